"""Label a fit's arrays, and put its groups together."""

import functools
import json
from collections.abc import Container, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._names import CALENDAR, CALIBRATED, COUNTS, EFFECTS, SIZES, UNJUDGED
from ...models._function import identity
from ...models.base import Data, Layout, Model
from ...series._calendar._units import trading_days
from ...series._grid import to_coordinate
from ...series._input import CheckedSeries
from ._agreement import DIGEST, digest_of
from ._result import ESTIMATING, FORMAT_VERSION, METADATA, Groups, named_components


def label_draws(layout: Layout, draws: Mapping[str, np.ndarray], series: CheckedSeries) -> Groups:
    """Groups from arrays of shape (chain, draw, ...)."""
    chains, count = draws["trend"].shape[:2]
    time = to_coordinate(series.index)[0]
    coords = {"chain": np.arange(chains), "draw": np.arange(count), "time": time, **layout.coords}
    groups: dict[str, dict[str, Any]] = {}
    for name, variable in layout.variables.items():
        dims = ("chain", "draw", *variable.dims)
        values = draws[name].astype(bool) if name == "diverging" else draws[name]
        groups.setdefault(variable.group, {})[name] = dims, values
    return Groups(
        {
            group: (arrays, {dim: coords[dim] for dims, _ in arrays.values() for dim in dims})
            for group, arrays in groups.items()
        }
    )


def components_of(
    layout: Layout, data: Data, draws: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """As the result will hold them, so that a run and its summary reach one verdict."""
    if dated_columns(data.series, draws) or "trading_day" in draws:
        posterior = split_draws(label_draws(layout, draws, data.series)["posterior"], data)
        draws = {str(name): values.to_numpy() for name, values in posterior.items()}
    return named_components(draws, layout.coords.get("period", ()), layout.coords.get("series", ()))


def assemble(
    model: Model, data: Data, groups: Groups, run: dict[str, Any], notes: list[str], **more: Any
) -> Groups:
    """Add the data and the description of the fit, which ``more`` extends."""
    series, x = data.series, data.frame
    time, grid = to_coordinate(series.index)
    metadata = {
        "format": FORMAT_VERSION,
        "version": _version(),
        "model": model._describe(),
        "grid": grid,
        "length": len(time),
        "name": series.name,
        "notes": [*series.findings, *notes, *series.notes, *series.alerts],
        "findings": series.findings,
        "run": run,
        CALIBRATED: True,
    }
    metadata |= {"set_aside": series.set_aside} if series.set_aside else {}
    metadata |= {} if run["method"] in ESTIMATING else {"limits": model._limits(data)}
    metadata |= {"code": identity(model)} if model._holds_code else {}
    metadata |= {UNJUDGED: names} if (names := model._unjudged(data)) else {}
    if model._counts:
        metadata |= {COUNTS: model._counts, "power": 0.0}
        if ((sizes := model._sizes(data)) != 1).any():
            groups[SIZES] = {"size": ("time", sizes)}, {"time": time}
    if series.calendar is not None:
        metadata["calendar"] = series.calendar.describe()
    if series.calendar is not None or series.calendar_columns or model._has_trading_days:
        groups["posterior"] = split_draws(groups["posterior"], data)
    metadata |= {} if series.columns is None else {"columns": series.columns}
    groups.model = model
    observe(groups, series, metadata | more)
    if x is not None:
        coords = {"time": time, "regressor": list(x)}
        groups["constant_data"] = {"x": (tuple(coords), x.to_numpy())}, coords
    return groups


def observe(
    groups: Groups, series: CheckedSeries, metadata: dict[str, Any], notes: Sequence[str] = ()
) -> Groups:
    """Set the data, and with them the description of the fit, which gains any ``notes``."""
    axes = {"time": to_coordinate(series.index)[0]}
    axes |= {} if series.columns is None else {"series": np.array(series.names)}
    if series.effects:
        metadata = metadata | {EFFECTS: [each.describe() for each in series.effects]}
    groups.series, groups.metadata = series, metadata | {"notes": [*metadata["notes"], *notes]}
    groups.metadata[DIGEST] = digest_of(groups.metadata)
    attributes = {METADATA: json.dumps(groups.metadata)}
    groups["observed_data"] = {"y": (tuple(axes), series.values)}, axes, attributes
    return groups


@functools.cache
def _version() -> str:
    return version("seasonax")


def label_table(table: pd.DataFrame, dim: str, labels: Any = None) -> tuple[Any, ...]:
    """A variable for each column. The rows keep their own labels, unless others are given."""
    columns = {name: (dim, column.to_numpy()) for name, column in table.items()}
    return columns, {dim: table.index.to_numpy() if labels is None else labels}


def dated_columns(series: CheckedSeries, present: Container[Any]) -> dict[str, tuple[str, ...]]:
    """The regressors behind each component that is still to be parted from the regression."""
    columns = {CALENDAR: series.calendar_columns} if series.calendar_columns else {}
    columns |= {} if series.calendar is None else {"holiday": series.holiday_columns}
    return {name: each for name, each in columns.items() if name not in present}


def split_draws(posterior: xr.Dataset, data: Data) -> xr.Dataset:
    """The dates' columns have a median of zero, so no model has centred them."""
    x, split = data.frame, dated_columns(data.series, posterior)
    parts = {name: xr.zeros_like(posterior["trend"]) for name in split}
    for name, columns in split.items():
        if x is not None and columns:
            its = posterior["coefficient"].sel(regressor=list(columns)).transpose(..., "regressor")
            parts[name] = parts[name].copy(data=its.to_numpy() @ x[list(columns)].to_numpy().T)
    if "trading_day" in posterior:
        sizes, days = posterior["trading_day"].to_numpy()[..., :-1], trading_days(data.series.index)
        parts[CALENDAR] = posterior["trend"].copy(data=sizes @ days.T) + parts.get(CALENDAR, 0.0)
    if "regression" not in posterior or not ("trading_day" in posterior or any(split.values())):
        return posterior.assign(parts)
    rest = posterior["regression"] - sum(parts.values())
    if "trading_day" in posterior or len(data.regressors) > sum(map(len, split.values())):
        return posterior.assign(parts | {"regression": rest})
    if CALENDAR in parts:  # After an update, or with gaps, a median may have moved a little.
        parts[CALENDAR] = parts[CALENDAR] + rest
    return posterior.drop_vars("regression").assign(parts)


def where_observed(values: xr.DataArray, is_seen: np.ndarray) -> xr.Dataset:
    """ArviZ cannot skip NaN. Series with gaps of their own are put end to end."""
    rows = is_seen.reshape(len(is_seen), -1)
    if (rows == rows[:, :1]).all():
        return values.isel(time=rows[:, 0]).to_dataset(name="y")
    times, series = (xr.DataArray(places, dims="observation") for places in np.nonzero(rows))
    seen = values.isel(time=times, series=series)
    return seen.assign_coords(observation=np.arange(len(times))).to_dataset(name="y")
