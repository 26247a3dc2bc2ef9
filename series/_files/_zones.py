"""A file's clock times in their zone."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, first_few

# As Europe's grid operators name them. Each city's clock has followed that zone since 1996.
_ZONES = {"C": "Europe/Brussels", "E": "Europe/Athens", "W": "Europe/Lisbon"}
_NAMED = re.compile(r"\b([CEW])ET\b(/[CEW]EST)?")
_UTC = re.compile(r"(?<![A-Za-z])UTC(?![A-Za-z]| ?[-+\N{MINUS SIGN}])", re.IGNORECASE)


def zone_in_header(index: pd.Index) -> str | None:
    """CET alone may be a clock that never changes, unless it repeats an hour."""
    found = _NAMED.search(str(index.name))
    is_clock = isinstance(index, pd.DatetimeIndex) and index.tz is None and index.hour.any()
    return _ZONES[found[1]] if found and is_clock and (found[2] or index.has_duplicates) else None


def with_stated_utc(index: pd.Index, zone: Any, notes: list[str]) -> pd.Index:
    """Times whose heading says UTC are converted to the zone that is asked for."""
    is_naive = isinstance(index, pd.DatetimeIndex) and index.tz is None and index.hour.any()
    if not (zone and is_naive and _UTC.search(str(index.name))):
        return index
    if str(zone) != "UTC":
        notes.append(f"its heading says that its times are in UTC, so they were moved to {zone}.")
    return index.tz_localize("UTC")


def in_zone(
    index: pd.Index, zone: Any, is_blank: np.ndarray, notes: list[str]
) -> tuple[pd.Index, np.ndarray]:
    """The times, and which rows they are: a blank row may stand for an hour that was skipped."""
    is_kept = np.ones(len(index), bool)
    if zone is None:
        return index, is_kept
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("timezone is given, but its times are not dates. Leave it out.")
    if index.tz is not None:
        return index.tz_convert(zone), is_kept
    step = -1 if index[0] > index[-1] else 1
    try:
        is_skipped = index.tz_localize(zone, is_kept, "NaT").isna()
        if (index == index.normalize()).all():  # A day starts when it can, and is one row.
            return index.tz_localize(zone, is_kept, "shift_forward"), is_kept
        is_kept = ~(is_skipped & is_blank)
        zoned = index[is_kept][::step].tz_localize(zone, ambiguous="infer")[::step]
    except Exception as error:  # Its class depends on the release of pandas.
        raise InputError(
            f"its times do not follow the clock of {zone} ({str(error).split('. ')[0]}). Pass the "
            "zone that they are in, or 'UTC' for a clock that never changes."
        ) from None
    if not is_kept.all():
        skipped = first_few(index[~is_kept])
        notes.append(f"empty rows were left out at {skipped}, which the clock of {zone} skips.")
    return zoned, is_kept
