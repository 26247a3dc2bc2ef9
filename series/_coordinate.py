"""Store a time grid as a plain coordinate and a few strings, and get it back.

Zone-aware stamps and periods break ArviZ and netCDF, so coordinates are naive UTC stamps.
"""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd

from ._errors import InputError


def to_coordinate(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """The coordinate's values, and the JSON description that ``from_coordinate`` needs."""
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        grid: dict[str, Any] = {"kind": "period", "name": name, "frequency": index.freqstr}
        return index.to_timestamp().to_numpy(), grid
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index.tz)
        grid = {"kind": "date", "name": name, "frequency": index.freqstr, "zone": zone}
        if type(index.freq) is pd.DateOffset and all(
            type(v) is int for v in index.freq.kwds.values()
        ):
            grid["frequency"] = {"n": index.freq.n, **index.freq.kwds}  # Its name does not parse.
        if isinstance(index.freq, pd.offsets.CustomBusinessDay):
            days = index.freq.calendar
            grid["open"] = {
                "weekmask": "".join(str(int(own)) for own in days.weekmask),
                "holidays": days.holidays.astype(str).tolist(),
            }
        naive = index if zone is None else index.tz_convert(None)
        return naive.to_numpy(), grid | {"unit": index.unit}
    return index.to_numpy(), {"kind": "integer", "name": name}


def from_coordinate(values: np.ndarray, grid: dict[str, Any]) -> pd.Index:
    if grid["kind"] == "integer":
        return pd.Index(values, name=grid["name"])
    index = pd.DatetimeIndex(values, name=grid["name"])
    if grid["kind"] == "period":
        return index.to_period(grid["frequency"])
    index = index.as_unit(grid["unit"])
    if grid["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(grid["zone"])
    # A selection of times has no such frequency.
    frequency = grid["frequency"]
    with contextlib.suppress(ValueError):
        offset = pd.DateOffset(**frequency) if isinstance(frequency, dict) else frequency
        offset = offset and pd.tseries.frequencies.to_offset(offset)
        if isinstance(offset, pd.offsets.CustomBusinessDay):
            offset = type(offset)(offset.n, **grid["open"]) if "open" in grid else None
        index = pd.DatetimeIndex(index, freq=offset)
    return index


def _zone_name(zone: datetime.tzinfo) -> str:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is not None:
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    raise InputError(
        f"y's time zone {zone!r} has no name to store. Give it one, as in "
        "y.tz_convert('Europe/London')."
    )
