"""Label a fit's arrays, and put its groups together."""

import functools
import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._names import CALIBRATED
from ...models._function import identity
from ...models.base import Data, Layout, Model
from ...series._grid import to_coordinate
from ...series._input import CheckedSeries
from ._result import FORMAT_VERSION, METADATA, Groups, named_components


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
    series, x = data.series, data.frame
    if series.calendar is not None and "holiday" not in draws:
        posterior = label_draws(layout, draws, series)["posterior"]
        posterior = split_draws(posterior, x, series.calendar.columns)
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
    metadata |= {} if run["method"] in ("ml", "loess") else {"limits": model._limits(data)}
    metadata |= {"code": identity(model)} if model._holds_code else {}
    if series.calendar is not None:
        metadata["calendar"] = series.calendar.describe()
        if "holiday" not in groups["posterior"]:
            groups["posterior"] = split_draws(groups["posterior"], x, series.calendar.columns)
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
    groups.series, groups.metadata = series, metadata | {"notes": [*metadata["notes"], *notes]}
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


def split_draws(
    posterior: xr.Dataset, x: pd.DataFrame | None, columns: Sequence[str]
) -> xr.Dataset:
    """The holidays' columns are zero on most rows, so no model has centred them."""
    if x is None or not columns:
        return posterior.assign(holiday=xr.zeros_like(posterior["trend"]))
    effects = posterior["coefficient"].sel(regressor=list(columns)).transpose(..., "regressor")
    holiday = posterior["trend"].copy(data=effects.to_numpy() @ x[list(columns)].to_numpy().T)
    if x.shape[1] == len(columns) and "trading_day" not in posterior:
        return posterior.drop_vars("regression").assign(holiday=holiday)
    return posterior.assign(holiday=holiday, regression=posterior["regression"] - holiday)


def where_observed(values: xr.DataArray, is_seen: np.ndarray) -> xr.Dataset:
    """ArviZ cannot skip NaN. Series with gaps of their own are put end to end."""
    rows = is_seen.reshape(len(is_seen), -1)
    if (rows == rows[:, :1]).all():
        return values.isel(time=rows[:, 0]).to_dataset(name="y")
    times, series = (xr.DataArray(places, dims="observation") for places in np.nonzero(rows))
    seen = values.isel(time=times, series=series)
    return seen.assign_coords(observation=np.arange(len(times))).to_dataset(name="y")
