"""Fit a zoned series on the local clock, and give the result the user's own times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._names import LOCAL, RESIDUALS
from ...models.base import Model
from ...series import _clock
from ...series._clock import LocalGrid
from ...series._errors import first_few
from ...series._grid import to_coordinate
from ...series._input import CheckedSeries
from .._results._labels import observe
from .._results._result import LOG_LIKELIHOOD, Groups

SPLIT_STEP = (
    "The clock changes at {} by part of a step, so the seasons cannot follow it and will be off "
    "afterwards. Resample y to shorter steps, or pass clock='utc' if they follow the sun."
)
_FOLLOWED = "The seasons follow the local clock, which changes at {}."
_REPEATED = " Times that it repeats share their components, which are learned from the first."


def to_local(
    model: Model, series: CheckedSeries, x: pd.DataFrame | None
) -> tuple[Model, CheckedSeries, pd.DataFrame | None]:
    """The series comes back with no zone, unless no season of the model needs the clock."""
    index = series.index
    if model.clock != "local" or _clock.step_of(index) is None:
        return model, series, x
    settled = model._with_steps(index)
    if not (settled._detects or _clock.has_daily_cycle(index, settled._periods)):
        return model, series, x
    changes = _clock.changes(index)
    if (grid := LocalGrid.of(index)) is None:
        notes = (*series.notes, SPLIT_STEP.format(first_few(changes)))
        return model, replace(series, notes=notes), x
    if len(changes):
        finding = _FOLLOWED.format(first_few(changes)) + _REPEATED * bool(grid.is_repeat.any())
        earlier = (note for note in series.findings if not note.startswith(_FOLLOWED[:30]))
        series = replace(series, findings=(*earlier, finding))
    if model.exclude:
        model = replace(model, exclude=_clock.in_zone(model.exclude, index))
    return model, grid.series(series), grid.regressors(x)


def on_given_clock(groups: Groups, series: CheckedSeries, x: pd.DataFrame | None) -> Groups:
    """``series`` and ``x`` are the user's own."""
    grid, (time, description) = LocalGrid.of(series.index), to_coordinate(series.index)
    assert grid is not None
    is_plain = np.array_equal(grid.places, np.arange(len(grid.index)))

    def moved(name: str, group: xr.Dataset) -> xr.Dataset:
        if "time" not in group.coords:
            return group
        if name == LOG_LIKELIHOOD:  # It has only the times that were observed, once each.
            rows = grid.sources[grid.index.get_indexer(group["time"].to_numpy())]
            return group.assign_coords(time=(group["time"].dims, time[rows]))
        group = (group if is_plain else group.isel(time=grid.places)).assign_coords(time=time)
        return (
            group.where(xr.DataArray(~grid.is_repeat, dims="time")) if name == RESIDUALS else group
        )

    for name in list(groups):
        groups[name] = moved(name, groups[name])
    if x is not None:
        groups["constant_data"] = constant = groups["constant_data"].copy(deep=True)
        constant["x"].loc[{"regressor": list(x)}] = x.to_numpy()
    local = {key: groups.metadata.get(key, ()) for key in ("grid", "length", "set_aside")}
    odd = [(int(grid.sources[row]), value) for row, value in local["set_aside"]]
    changed = {"grid": description, "length": len(time), "set_aside": odd, LOCAL: local}
    return observe(groups, series, groups.metadata | changed)
