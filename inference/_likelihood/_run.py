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
    Maximum,
    Smoothing,
    Surface,
)
from ...series._coordinate import to_coordinate
from ...series._errors import DataWarning, InputError, warn
from ...series._input import CheckedSeries
from .._chains import Chains
from .._diagnostics import ConvergenceWarning, doubtful
from .._holidays import split_moments
from .._labels import Settings, assemble, label_draws, label_moments, label_table, row_labels
from .._parameters import doubtful_parameters
from .._posterior import advice, method_notes
from .._progress import progress_bar
from .._result import ESTIMATES, MOMENTS, ORDERS, RESIDUALS, Groups, Result
from .._schedule import Request, Run, check_room, run
from .._threads import one_blas_thread
from . import _kernels
from ._descents import Descents
from ._search import maximize

_NUTS_WARMUP = 500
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
    if method == "nuts" or request.draws:
        groups, outcome = _sample(choice, series, settings, progress)
        details |= {"warmup": outcome.warmup, "thin": outcome.thin}
        notes += method_notes(method, outcome, "Run a longer warm-up, or simplify the model.")
    else:
        groups = label_draws(surface, _as_one_draw(surface, estimates, smoothing), series)

    if method == "nuts":
        faults = doubtful_parameters(groups["posterior"])
        longer = f"warmup={2 * max(outcome.warmup, 250)} and thin={4 * outcome.thin}"
        remedy = f"Run longer, with {longer}. That will not mend several modes. {model._simplify}"
        if message := advice(outcome, series, remedy, faults):
            warn(message, ConvergenceWarning)
    elif not choice.converged:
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


def _sample(
    choice: Maximum, series: CheckedSeries, settings: Settings, progress: bool | None
) -> tuple[Groups, Run]:
    method, chains, seed, request = settings
    may_extend = method == "nuts" and request == Request(None, None, None)

    def has_converged(draws: dict[str, np.ndarray], diagnostics: pd.DataFrame) -> bool:
        posterior = label_draws(problem, draws, series)["posterior"]
        return doubtful(diagnostics).empty and not doubtful_parameters(posterior)

    with progress_bar(progress, "draw") as bar:
        with jax.enable_x64(True):
            if method == "nuts":
                warmup = _NUTS_WARMUP if request.warmup is None else request.warmup
                request = replace(request, warmup=warmup, thin=request.thin or 1)
                problem = _kernels.sampled(choice.surface, choice.position, warmup)
            else:
                request = Request(request.draws, 0, 1)
                problem = _kernels.held(choice.surface, choice.position)
        sampler = Chains(problem, chains, seed)
        sampler.wait_until_compiled()
        with one_blas_thread():
            outcome = run(sampler, request, bar, is_enough=has_converged if may_extend else None)
    return label_draws(problem, outcome.draws, series), outcome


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
