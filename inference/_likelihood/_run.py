"""Fit checked input through the likelihood, and label the result."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ...models._surface import Candidates, LikelihoodModel, Smoothing, Surface
from ...series._errors import DataWarning, InputError
from ...series._input import CheckedSeries
from .._chains import Chains
from .._compile import collector_paused
from .._diagnostics import ConvergenceWarning
from .._labels import Settings, assemble, label_draws, row_labels
from .._posterior import advice, method_notes
from .._progress import progress_bar
from .._result import ESTIMATES, MOMENTS, ORDERS, RESIDUALS, InferenceData, Result, import_arviz
from .._schedule import Request, Run, check_room, run
from .._summary import doubtful_parameters
from .._threads import in_background, one_blas_thread, wait_for
from . import _kernels
from ._optimizer import Optimizer
from ._search import Choice, Search

_NUTS_WARMUP = 500
_STOPPED_SHORT = (
    "The optimiser stopped where the likelihood still rises, so the estimates may be off. Lower "
    "ar_order or trend_order, use log=True if the seasons grow with the level, or hold a troubled "
    "parameter with fixed=."
)


class _Earlier(NamedTuple):
    """An earlier fit of the same model."""

    estimates: pd.DataFrame  # `mean` and `sd`
    converged: bool
    is_held: bool  # or only a start


def fit_likelihood(
    model: LikelihoodModel,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    earlier: _Earlier | None = None,
) -> InferenceData:
    method, chains, seed, request = settings
    candidates = model._candidates(series.transformed(model._takes_log), x, series.index)
    largest = candidates.surface({name: orders[-1] for name, orders in candidates.axes.items()})
    if method == "nuts" and not largest.units.any():
        raise InputError("method is 'nuts', but no parameter is left to sample. Use 'ml'.")
    if method == "nuts" or request.draws:
        check_room(largest, chains, request)
    for note in series.notes:
        warnings.warn(note, DataWarning, stacklevel=3)

    with progress_bar(progress, "model") as bar, jax.enable_x64(True):
        choice, estimates, smoothing = _maximize(candidates, largest, earlier, bar)
    surface = choice.surface
    notes = choice.notes + _search_notes(choice)
    notes += surface.notes(choice.optimum.position) if method == "ml" else []
    details: dict[str, Any] = {"method": method, "seed": seed, "warmup": 0, "thin": 1}
    if method == "nuts" or request.draws:
        groups, outcome = _sample(choice, series, settings, progress)
        details |= {"warmup": outcome.warmup, "thin": outcome.thin}
        notes += method_notes(method, outcome, "Run a longer warm-up, or lower the AR order.")
    else:
        groups = label_draws(surface, _as_one_draw(surface, estimates, smoothing), series)

    if method == "nuts":
        faults = doubtful_parameters(groups["posterior"])
        if message := advice(outcome, series, _nuts_remedy(outcome), faults):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
    elif not choice.optimum.converged:
        warnings.warn(_STOPPED_SHORT, ConvergenceWarning, stacklevel=3)

    time = groups["posterior"]["time"]
    groups[ESTIMATES] = estimates.rename_axis("parameter").to_xarray()
    groups[ORDERS] = choice.table.rename_axis("candidate").to_xarray()
    groups[RESIDUALS] = xr.Dataset({"residual": ("time", smoothing.residuals)}, {"time": time})
    if method == "ml":
        moments = {
            name: (("time", "component"), getattr(smoothing, name)) for name in ("mean", "variance")
        }
        groups[MOMENTS] = xr.Dataset(moments, {"time": time, "component": list(smoothing.mean)})
    likelihood = {
        "log_likelihood": choice.score.log_likelihood,
        "aic": choice.score.aic,
        "conditioned_on": surface.conditioned_on,
        "free": int(np.count_nonzero(surface.units)),
        "converged": choice.optimum.converged,
    }
    return assemble(surface.model, series, x, groups, details, notes, likelihood=likelihood)


def update_likelihood(
    result: Result,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    reestimate: bool,
) -> InferenceData:
    """Fit the result's model to a longer series, from its estimates or at them."""
    assert isinstance(result.model, LikelihoodModel)
    result.whole(ESTIMATES, "update")
    likelihood, draws = result.metadata["likelihood"], result.posterior.sizes["draw"]
    if result.method == "ml" and settings.request.draws is None and draws > 1:
        settings = settings._replace(request=replace(settings.request, draws=draws))
    # A series that had no noise gave no estimates to keep.
    is_held = result.method == "ml" and not reestimate and likelihood["free"] > 0
    earlier = _Earlier(result.table(ESTIMATES), likelihood["converged"], is_held)
    return fit_likelihood(result.model, series, x, settings, progress, earlier)


def _maximize(
    candidates: Candidates, example: Surface, earlier: _Earlier | None, bar: Any
) -> tuple[Choice, pd.DataFrame, Smoothing]:
    optimizer = Optimizer(example)
    with collector_paused():
        smoother = in_background(example.lower_smoother().compile)
        import_arviz()  # while the compiler leaves Python idle
    wait_for(smoother)
    optimizer.wait_until_compiled()

    bar.set_description("fitting")
    with one_blas_thread():
        search = Search(candidates, optimizer, bar)
        if earlier is not None and earlier.is_held:
            choice = search.hold(earlier.estimates["mean"], earlier.converged)
        else:
            choice = search.run(None if earlier is None else earlier.estimates["mean"])
        surface, position = choice.surface, choice.optimum.position
        estimates = surface.estimates(position).to_frame("mean")
        if earlier is not None and earlier.is_held:
            estimates = earlier.estimates.loc[estimates.index]
        else:
            estimates["sd"] = optimizer.standard_errors(surface, position)
        smoothing = surface.smooth(position)
    parts = [part for part in (estimates, smoothing.coefficients) if len(part)]
    return choice, pd.concat(parts), smoothing


def _sample(
    choice: Choice, series: CheckedSeries, settings: Settings, progress: bool | None
) -> tuple[dict[str, xr.Dataset], Run]:
    method, chains, seed, request = settings
    with progress_bar(progress, "draw") as bar:
        with jax.enable_x64(True):
            if method == "nuts":
                warmup = _NUTS_WARMUP if request.warmup is None else request.warmup
                request = replace(request, warmup=warmup, thin=request.thin or 1)
                problem = _kernels.sampled(choice.surface, choice.optimum.position, warmup)
            else:
                request = Request(request.draws, 0, 1)
                problem = _kernels.held(choice.surface, choice.optimum.position)
        sampler = Chains(problem, chains, seed)
        sampler.wait_until_compiled()
        with one_blas_thread():
            outcome = run(sampler, request, bar)
    return label_draws(problem, outcome.draws, series), outcome


def _as_one_draw(
    surface: Surface, estimates: pd.DataFrame, smoothing: Smoothing
) -> dict[str, np.ndarray]:
    """The estimates and the smoothed means, with the dimensions of a sampled posterior."""
    draws = {}
    for name, variable in surface.variables.items():
        if name == "seasonal":
            values = smoothing.mean.filter(like="seasonal_").to_numpy().T
        elif "time" in variable.dims:
            values = smoothing.mean[name].to_numpy()
        else:
            labels = row_labels(name, *(surface.coords[dim] for dim in variable.dims))
            values = estimates.loc[labels, "mean"].to_numpy()
        draws[name] = values.reshape(1, 1, *surface.shape(name)).copy()
    return draws


def _search_notes(choice: Choice) -> list[str]:
    if (short := int((~choice.table["converged"]).sum())) and len(choice.table) > 1:
        return [f"The optimiser stopped short on {short} candidates, whose AIC may be too high."]
    return []


def _nuts_remedy(outcome: Run) -> str:
    return (
        f"Run longer, with warmup={2 * max(outcome.warmup, 250)} and thin={4 * outcome.thin}. A "
        "posterior with several modes needs a lower ar_order, or a parameter held by fixed=."
    )
