"""``fit``, ``update`` and ``refit``: check the input, then hand it to the model's runner."""

from dataclasses import replace
from typing import Any

from ..models._combination import CombinedModel
from ..models._function import Function, FunctionModel
from ..models._procedure import ProcedureModel
from ..models._protocol import Model
from ..models._surface import LikelihoodModel
from ..series._append import append
from ..series._checks import flag
from ..series._coordinate import to_coordinate
from ..series._input import CheckedSeries
from ..series._regressors import check_regressors
from ._arguments import check_request, check_settings, is_function, settings_of
from ._binding import check_y, prepare
from ._labels import Settings
from ._likelihood._run import fit_likelihood, update_likelihood
from ._posterior import sample_posterior
from ._procedure._run import fit_procedure
from ._result import SAMPLER_STATE, Groups, InferenceData, Result, container
from ._schedule import Request


def fit(
    model: Any,
    y: Any,
    x: Any = None,
    *,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> InferenceData:
    """Fit ``model`` to the series ``y``, by sampling, by maximum likelihood or by smoothing.

    Chains start from dispersed points and run on all cores. If ``draws``, ``warmup`` and
    ``thin`` are all left out, a Gibbs run is doubled up to three times, until the trend and the
    seasons have R-hat at most 1.02 and 400 effective draws. NUTS on a likelihood is doubled
    likewise, until it has converged.

    Args:
        model: such as ``Bastion(periods=(7, 365.25))``, ``Auto()`` or a sum of ``parts``. Or your
            own NumPyro function, which is called with y, and with x if that is given.
        y: a pandas Series or a one-dimensional array; for ``Mbsts``, also a DataFrame or an array
            of shape (time, series). NaN and absent dates are unobserved.
        x: regressors: a DataFrame or Series, aligned on time, or an array with a row for each
            of y's. They may be missing only where y is.
        method: for ``Bastion``, ``"gibbs"`` (the default); ``"nuts"``, which is far slower; or
            ``"vi"``, an approximation in which each chain is a separate optimisation. For
            ``Decomp``, ``Bats`` and ``Tbats``, ``"ml"`` (the default), or ``"nuts"`` on the
            structure that AIC chooses. For ``Mbsts``, ``"gibbs"``. For ``Stahl``, ``"loess"`` (the
            default), or ``"nuts"`` with the holidays and windows that it finds.
        chains: the number of chains.
        draws: draws stored from each chain; by default 500. ``"ml"`` gives exact means and
            variances, and draws of the components at its estimates only if this is given.
        warmup: sweeps discarded first; by default 100 times ``thin`` for BASTION's Gibbs, 500 for
            ``Mbsts`` and for NUTS, and 10,000 steps of optimisation for VI. ``"ml"`` uses neither
            this nor ``thin``.
        thin: sweeps for each stored draw; by default 1 for long series and up to 4 for short.
        seed: from 0 to 2**32 - 1. The same seed gives the same result.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        ArviZ InferenceData (a DataTree on ArviZ 1). In ``posterior`` the components have
        dimensions (chain, draw, [series], [period], time) and y's units, or those of its log or
        its Box-Cox transform if the model has one.

    Raises:
        InputError: for bad input, before anything compiles.

    Warns:
        ConvergenceWarning: if R-hat or ESS is bad, or an optimiser stops short.
        DataWarning: if rows were sorted or absent dates restored.
    """
    model = Function.of(model) if is_function(model) else model
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    return container(fit_groups(model, y, x, settings, progress))


def fit_groups(
    model: Model, y: Any, x: Any, settings: Settings, progress: bool | None = False
) -> Groups:
    series = check_y(model, y)
    table = check_regressors(x, series)
    to_coordinate(series.index)  # A zone that cannot be stored is refused now, not after the fit.
    if isinstance(model, ProcedureModel) and settings.method == "nuts":
        model = model._in_sample()
    return _run(*prepare(model, series, table), settings, progress)


def _run(
    model: Model, series: CheckedSeries, x: Any, settings: Settings, progress: bool | None
) -> Groups:
    """Hand a model whose periods are settled to the runner for its kind."""
    if isinstance(model, ProcedureModel):
        return fit_procedure(model, series, settings, progress)
    if isinstance(model, LikelihoodModel):
        return fit_likelihood(model, series, x, settings, progress)
    if isinstance(model, CombinedModel):
        from ._auto._run import fit_combined  # It fits its members through this module.

        return fit_combined(model, series, x, settings, progress)
    if isinstance(model, FunctionModel):
        from ._function._run import fit_function  # NumPyro and BlackJAX are slow to import.

        return fit_function(model, series, x, settings, progress)
    return sample_posterior(model, series, x, settings, progress)


def update(
    idata: InferenceData,
    y_new: Any,
    x: Any = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    progress: bool | None = None,
    reestimate: bool = False,
) -> InferenceData:
    """The result for the old series and ``y_new`` together. ``idata`` is left as it was.

    Gibbs chains restart from their last states, and so need a fifth of the warm-up. Other
    samplers start afresh, and ``"ml"`` keeps its estimates. Orders are not searched again.
    Past components change, as they would in a new fit, except for ``Stahl`` in real time, which
    keeps every one. Holidays keep the dates that were used.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        y_new: a Series of later times, or an array of the next values, in the data's units.
            For several series, a frame with any of their columns.
        x: the regressors at the new times, if the fit had any.
        draws: as in ``fit``, and so are ``warmup``, ``thin`` and ``progress``.
        reestimate: for ``"ml"``, maximise the likelihood again. Samplers always do as much.
    """
    result, request = Result.open(idata), check_request(draws, warmup, thin)
    return container(update_groups(result, y_new, x, request, progress, reestimate))


def update_groups(
    result: Result,
    y_new: Any,
    x: Any,
    request: Request,
    progress: bool | None = False,
    reestimate: bool = False,
) -> Groups:
    settings = settings_of(result, request, "update")
    reestimate, snapshots = flag("reestimate", reestimate), []
    if result.method == "gibbs":
        saved = result.whole(SAMPLER_STATE, "update")
        for chain in result.posterior["chain"].to_numpy():
            snapshots.append({str(k): v.to_numpy() for k, v in saved.sel(chain=chain).items()})
    series, table = append(result.observed, y_new, result.regressors, x)
    findings = tuple(result.metadata.get("findings", ()))
    series = replace(series, calendar=result.calendar, findings=findings)
    if result.combination:
        return _refit_combined(result, series, table, request, reestimate)
    series, table = result.model._with_holidays(series, table)
    if isinstance(result.model, ProcedureModel):
        result.whole("posterior", "update")
        return fit_procedure(result.model, series, settings, progress, result)
    if isinstance(result.model, LikelihoodModel):
        return update_likelihood(result, series, table, settings, progress, reestimate)
    if snapshots:
        return sample_posterior(result.model, series, table, settings, progress, snapshots)
    return _run(result.model, series, table, settings, progress)


def refit(
    idata: InferenceData,
    y: Any,
    x: Any = None,
    *,
    reestimate: bool = False,
    progress: bool | None = None,
) -> InferenceData:
    """Fit the structure that ``idata`` chose to another series, with no new search.

    A maximum-likelihood fit keeps its parameters, and finds the first state and the regression
    coefficients anew. So does the noise's scale in ``Bats`` and ``Tbats``. A sampled fit is sampled
    afresh, with the same method, chains and seed. ``Stahl`` keeps its windows and spans, and its
    validation date if that suits the series.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``. It is left as it was.
        y: any series, as in ``fit``, and so are ``x`` and ``progress``.
        reestimate: for ``"ml"``, maximise the likelihood again, with the old estimates as a start.
    """
    result, reestimate = Result.open(idata), flag("reestimate", reestimate)
    return container(refit_groups(result, y, x, reestimate, progress))


def refit_groups(result: Result, y: Any, x: Any, reestimate: bool, progress: bool | None) -> Groups:
    settings = settings_of(result, Request(None, None, None), "refit")
    series = check_y(result.model, y)
    table, _ = check_regressors(x, series), to_coordinate(series.index)
    if result.combination:
        return _refit_combined(result, series, table, settings.request, reestimate)
    series, table = result.model._with_holidays(series, table)
    if isinstance(result.model, LikelihoodModel):
        return update_likelihood(result, series, table, settings, progress, reestimate)
    model = (
        result.model._suited_to(series)
        if isinstance(result.model, ProcedureModel)
        else result.model
    )
    return _run(model, series, table, settings, progress)


def _refit_combined(*arguments: Any) -> Groups:
    from ._auto._run import refit_combined  # It fits its members through this module.

    return refit_combined(*arguments)
