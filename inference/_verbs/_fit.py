"""``fit``, ``update`` and ``refit``: check the input, then hand it to the method's runner."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...models._given._option import check_priors
from ...models.base import Earlier
from ...series._checks import flag
from ...series._errors import DataWarning, InputError, warn
from ...series._regressors import append
from .._results._result import Groups, InferenceData, Result, container
from .._runners._dispatch import run
from .._runners._fitting import Fitting, Request, Settings
from ._arguments import check_model, check_request, check_settings, open_with
from ._predictive import with_predictive


def fit(
    model: Any,
    y: Any,
    x: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    predictive: bool = False,
    progress: bool | None = None,
) -> InferenceData:
    """Fit ``model`` to the series ``y``, by sampling, by maximum likelihood or by smoothing.

    Chains start from dispersed points and run on all cores. If ``draws``, ``warmup`` and
    ``thin`` are all left out, a Gibbs run starts short and goes on, within limits, until the
    trend and the seasons have R-hat at most 1.02 and 400 effective draws. NUTS on a likelihood goes
    on likewise, until it has converged.

    Args:
        model: such as ``Bastion(periods=(7, 365.25))``, ``Auto()`` or a sum of ``parts``. Or your
            own: an ``inference.Gibbs``, or a NumPyro function of y, and of x if that is given.
        y: a pandas Series or a one-dimensional array; for ``Mbsts`` or your own model, also a
            DataFrame or an array of shape (time, series). NaN and absent dates are gaps.
        x: regressors: a DataFrame or Series, aligned on time, or an array with a row for each
            of y's. They may be missing only where y is.
        priors: NumPyro distributions, or numbers to hold, by the summary's rows and in the data's
            units. They join the model's own ``priors``, and make NUTS the default in place of
            ``"ml"`` or ``"loess"``. The function ``priors`` lists the names.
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
        predictive: add the groups that ``az.loo`` and ``az.plot_ppc`` need, as ``with_predictive``
            does.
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
    model = check_model(model)
    if priors is not None:
        model = replace(model, priors=dict(model.priors) | dict(check_priors(priors)))
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    if flag("predictive", predictive) and (settings.is_light or model._runner):
        remedy = "Pass method='nuts'" if "nuts" in model.methods else "Use a model such as Bastion"
        raise InputError(f"predictive is True, but this fit would have no draws. {remedy}.")
    groups = run(Fitting.of(model, y, x, settings, progress))
    if not predictive:
        return container(groups)
    for has_prior in (True, False):  # The fit is not lost if those draws fail.
        try:
            return with_predictive(groups, prior=has_prior, seed=settings.seed)
        except InputError as error:
            lacking = "prior" if has_prior else "predictive"
            warn(f"The result has no {lacking} groups. {error}", DataWarning)
    return container(groups)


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
    model: Any = None,
) -> InferenceData:
    """The result for the old series and ``y_new`` together. ``idata`` is left as it was.

    Our Gibbs chains restart from their last states, and so need a fifth of the warm-up. Other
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
        model: your own function or sampler, if ``idata`` is a loaded result of one.
    """
    result, request = open_with(idata, model), check_request(draws, warmup, thin)
    return container(update_groups(result, y_new, x, request, progress, reestimate))


def update_groups(
    result: Result,
    y_new: Any,
    x: Any,
    request: Request,
    progress: bool | None = False,
    reestimate: bool = False,
) -> Groups:
    settings = Settings.of(result, request, "update")
    earlier = Earlier(result, True, flag("reestimate", reestimate))
    series, table = append(result.observed, y_new, result.given_regressors, x)
    findings = tuple(result.metadata.get("findings", ()))
    series = replace(series, calendar=result.calendar, effects=result.effects, findings=findings)
    model = result.specification._for_call()
    return run(Fitting.checked(model, series, table, settings, progress, earlier))


def refit(
    idata: InferenceData,
    y: Any,
    x: Any = None,
    *,
    reestimate: bool = False,
    progress: bool | None = None,
    model: Any = None,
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
        model: your own function or sampler, if ``idata`` is a loaded result of one.
    """
    result, reestimate = open_with(idata, model), flag("reestimate", reestimate)
    return container(run(Fitting.again(result, y, x, reestimate, progress)))
