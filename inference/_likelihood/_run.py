"""Fit checked input through the likelihood, and label the result."""

from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np
import pandas as pd

from ...models._surface import (
    Earlier,
    Grid,
    GridSurface,
    LikelihoodModel,
    Smoothing,
    Surface,
)
from ...series._coordinate import to_coordinate
from ...series._errors import DataWarning, InputError, warn
from ...series._input import CheckedSeries
from .._diagnostics import ConvergenceWarning
from .._holidays import split_moments
from .._labels import Settings, assemble, label_draws, label_moments, label_table, row_labels
from .._progress import progress_bar
from .._result import ESTIMATES, MOMENTS, ORDERS, RESIDUALS, Groups, Result
from .._schedule import check_room
from .._threads import one_blas_thread
from . import _sampling
from ._descents import Descents
from ._search import maximize

_STOPPED_SHORT = (
    "The optimiser stopped where the likelihood still rises, so the estimates may be off."
)


def fit_likelihood(
    model: LikelihoodModel,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    earlier: Earlier | None = None,
) -> Groups:
    method, chains, seed, request = settings
    candidates = model._candidates(series.transformed(model.log), x, series.index)
    largest = candidates.largest()
    if method == "nuts" and not largest.free:
        raise InputError("method is 'nuts', but no parameter is left to sample. Use 'ml'.")
    if method == "nuts" or request.draws:
        check_room(largest, chains, request)
    for note in series.notes:
        warn(note, DataWarning)

    with progress_bar(progress, "model") as bar, jax.enable_x64(True):
        if isinstance(candidates, Grid):
            choice = maximize(candidates, cast(GridSurface, largest), earlier, bar)
        else:
            with one_blas_thread():
                choice = candidates.maximize(Descents(bar), earlier)
        surface = choice.surface
        with one_blas_thread():
            smoothing = surface.smooth(choice.position)
    estimates = choice.estimates
    if len(smoothing.coefficients):
        estimates = pd.concat([estimates, smoothing.coefficients])
    for alert in choice.alerts:
        warn(alert, DataWarning)
    notes = [*choice.alerts, *choice.notes]
    notes += surface.notes(choice.position) if method == "ml" else []
    details: dict[str, Any] = {"method": method, "seed": seed, "warmup": 0, "thin": 1}
    if method == "nuts":
        groups, details, more_notes = _sampling.sampled(choice, series, x, settings, progress)
        notes += more_notes
    elif request.draws:
        groups = _sampling.held(choice, series, settings, progress)
    else:
        groups = label_draws(surface, _as_one_draw(surface, estimates, smoothing), series)
    if method == "ml" and not choice.converged:
        warn(f"{_STOPPED_SHORT} {model._simplify}", ConvergenceWarning)

    time = to_coordinate(series.index)[0]
    groups[ESTIMATES] = label_table(estimates, "parameter")
    groups[ORDERS] = label_table(choice.table, "candidate")
    groups[RESIDUALS] = {"residual": ("time", smoothing.residuals)}, {"time": time}
    if method == "ml":
        if series.calendar is not None:
            smoothing = split_moments(smoothing, x, series.calendar.columns)
        groups[MOMENTS] = label_moments(smoothing.mean, smoothing.variance, time)
    likelihood = choice.figures | {"free": surface.free, "converged": choice.converged}
    more = {"likelihood": likelihood, "power": surface.transform.power}
    return assemble(surface.model, series, x, groups, details, notes, **more)


def update_likelihood(
    result: Result,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    reestimate: bool,
) -> Groups:
    """Fit the result's model to another series, from its estimates or at them."""
    assert isinstance(result.model, LikelihoodModel)
    result.whole(ESTIMATES, "update")
    likelihood, draws = result.metadata["likelihood"], result.posterior.sizes["draw"]
    if result.method == "ml" and settings.request.draws is None and draws > 1:
        settings = settings._replace(request=replace(settings.request, draws=draws))
    # A series that had no noise gave no estimates to keep.
    is_held = result.method == "ml" and not reestimate and likelihood["free"] > 0
    earlier = Earlier(result.table(ESTIMATES), likelihood["converged"], is_held)
    return fit_likelihood(result.model, series, x, settings, progress, earlier)


def _as_one_draw(
    surface: Surface, estimates: pd.DataFrame, smoothing: Smoothing
) -> dict[str, np.ndarray]:
    """The estimates and the smoothed means, with the dimensions of a sampled posterior."""
    draws, mean = {}, smoothing.mean.to_numpy()
    columns, values_of = smoothing.mean.columns, estimates["mean"].to_dict()
    for name, variable in surface.variables.items():
        if name == "seasonal":
            values = mean[:, [own.startswith("seasonal_") for own in columns]].T
        elif "time" in variable.dims:
            values = mean[:, columns.get_loc(name)]
        else:
            labels = row_labels(name, *(surface.coords[dim] for dim in variable.dims))
            values = np.array([values_of[label] for label in labels])
        draws[name] = values.reshape(1, 1, *surface.shape(name)).copy()
    return draws
