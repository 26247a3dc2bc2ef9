"""A result as its model saw the data: on the local clock, and without what was taken out first."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ...models._components._names import CORRECTIONS, IS_VIEW, LOCAL
from ...models._preadjustment._corrections import Corrections
from ...models._prepare import without_corrections
from ...series._clock import LocalGrid
from ._result import Result


def corrections_of(result: Result) -> Corrections | None:
    """Their rows are those of the local clock, if the fit followed that."""
    stored = result.metadata.get(CORRECTIONS)
    return None if stored is None else Corrections.restore(stored)


def local_grid(result: Result) -> LocalGrid | None:
    if LOCAL not in result.metadata:
        return None
    result.whole("posterior", "a fit on the local clock")
    return LocalGrid.of(result.observed.index)


def on_local_clock(result: Result) -> Result:
    """A time that the clock skipped has the next one's components."""
    if (grid := local_grid(result)) is None:
        return result
    is_plain = np.array_equal(grid.sources, np.arange(len(grid.places)))

    def moved(group: xr.Dataset) -> xr.Dataset:
        if group.sizes.get("time") != len(grid.places):
            return group
        return (group if is_plain else group.isel(time=grid.sources)).assign_coords(time=time)

    time = grid.index.to_numpy()
    observed = result.observed.iloc[grid.sources].set_axis(grid.index)
    observed.iloc[grid.is_skipped] = np.nan
    metadata = result.metadata | result.metadata[LOCAL] | {IS_VIEW: True}
    del metadata[LOCAL]
    groups = {name: moved(group) for name, group in result.groups.items() if name != "posterior"}
    groups["posterior"] = posterior = moved(result.posterior)
    return replace(result, observed=observed, posterior=posterior, metadata=metadata, groups=groups)


def corrected(result: Result) -> Result:
    """Its model and its series are those that the estimator had. Events stay in the components."""
    if (corrections := corrections_of(result)) is None:
        return result
    result.whole("posterior", "a fit with events or a scarce season")
    observed = result.observed.copy()
    corrections = corrections.with_dates(result.effects, observed.index)
    observed[:] = corrections.corrected(observed.to_numpy())
    metadata = {key: value for key, value in result.metadata.items() if key != CORRECTIONS}
    scarce = None if corrections.season is None else corrections.season.period
    posterior = result.posterior if scarce is None else result.posterior.drop_sel(period=scarce)
    changed = {"observed": observed, "posterior": posterior, "metadata": metadata | {IS_VIEW: True}}
    return replace(result, model=without_corrections(result.model, scarce), **changed)
