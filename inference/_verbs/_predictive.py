"""``with_predictive`` and ``to_sites``: new series from a result, for ArviZ and for NumPyro."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy import stats

from ...models._components._names import CORRECTIONS, LATENT, ORIGIN, OTHER_TERMS
from ...models._function import lacks_code, without_code
from ...models._prepare import NOISE, POWER, SIGNAL, UNITS
from ...series._checks import flag, whole
from ...series._errors import InputError
from ...series._transform import BoxCox
from .._results import _result
from .._results._labels import where_observed
from .._results._result import LOG_LIKELIHOOD, POSTERIOR_PREDICTIVE, InferenceData, Result
from .._results._views import corrected, local_grid
from ._arguments import open_with

_NOT_THE_FUNCTIONS = (
    "idata is not a posterior of the NumPyro function alone, which knows nothing of changes of the "
    "clock, of outliers='auto' or of a season under two cycles. Fit without those: see its notes."
)
_COMBINED = (
    "idata combines several models, and has no draws. Check its forecasts with compare, or "
    "fit one of summary(idata)['members']['model'] with method='nuts'."
)


def with_predictive(
    idata: InferenceData, *, prior: bool = True, prior_draws: int = 500, seed: int = 0
) -> InferenceData:
    """The result with new series from its posterior and its prior, for ArviZ's model checks.

    In ``posterior_predictive``, each draw's components get new noise. ``log_likelihood`` is each
    observed value's density given those components, for ``az.loo``. Both are in the data's units.
    They ask whether the noise has the right shape, not whether the model forecasts well: a flexible
    trend follows the very value that is judged. To choose between models, use ``compare``.

    Args:
        idata: a result that holds draws. It is left as it was. One from a NumPyro function, or for
            counts, has these groups already.
        prior: also add ``prior``, which holds the sites of the model's NumPyro function, and
            ``prior_predictive``. Priors take their location and unit from y. Where a fit's first
            states are flat, they are normal here, with y's standard deviation.
        prior_draws: how many of those. There may be fewer if the prior rejects most trials.
        seed: the same seed gives the same draws.
    """
    result, seed = Result.open(idata), whole("seed", seed, 0)
    prior, prior_draws = flag("prior", prior), whole("prior_draws", prior_draws, 1)
    has_all = lacks_code(result.model) and POSTERIOR_PREDICTIVE in result.groups
    if LATENT in result.metadata or (has_all):
        return _result.container(result.groups)
    if result.combination:
        raise InputError(_COMBINED)
    if result.count == 1:
        raise InputError(
            "idata holds estimates, but predictive checks need draws. Fit with method='nuts'."
        )
    result.whole("posterior", "with_predictive")
    if lacks_code(result.model):
        raise without_code(result.model, "with_predictive")
    groups = dict(result.groups) | _from_posterior(result, seed)
    if prior:
        from .._runners._prior import prior_groups  # NumPyro is slow to import.

        plain = corrected(result) if local_grid(result) is None else result
        model = replace(plain.model, lags=0) if not plain.model._holds_code else plain.model
        function = model._proper(plain.observed, plain.regressors, plain.data())
        groups |= prior_groups(function, result.series, prior_draws, seed, result.model.log)
    return _result.container(groups)


def to_sites(idata: InferenceData, *, model: Any = None) -> dict[str, np.ndarray]:
    """A result's draws as the latent sites of its NumPyro function, for ``Predictive``.

    ``Predictive(model, to_sites(idata))(key, length=len(y))`` then draws new series in y's units,
    or those of its log. The model must have no choices left, as ``summary(idata)["model"]`` has
    none. A model whose states are integrated out, such as ``Decomp``, is handed each draw's signal.
    A result of ``Bastion`` does not hold the local scales, which no component needs.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        model: your own function or sampler, if ``idata`` is a loaded result of one.

    Returns:
        An array for each site, whose first axis holds the draws of all chains.
    """
    result = open_with(idata, model)
    if result.combination:
        raise InputError(_COMBINED)
    grid = local_grid(result)
    if CORRECTIONS in result.metadata or (grid and (grid.is_skipped.any() or grid.is_repeat.any())):
        raise InputError(_NOT_THE_FUNCTIONS)
    with jax.enable_x64(True):
        sites = result.model._sites(result, result.data())
    if result.model._holds_code or LATENT in result.metadata or UNITS in sites:
        return sites
    draws, signal = result.draws(), _signal(result).to_numpy()
    sites[SIGNAL] = signal.reshape(result.count, len(result.observed), -1)
    squares = draws.get("noise_covariance", draws["noise_scale"].reshape(-1, 1, 1) ** 2)
    sites[NOISE] = np.linalg.cholesky(squares)
    if (power := result.transform.power) is not None and not result.model.log:
        sites[POWER] = np.full(result.count, power or 1e-9)  # The log is its limit at zero.
    return sites


def replicates(result: Result, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
    """New y and y's log density, given each draw's components: (chain, draw, time, [series])."""
    if POSTERIOR_PREDICTIVE in result.groups and LATENT in result.metadata:
        return result.groups[POSTERIOR_PREDICTIVE]["y"].to_numpy(), None
    posterior, rng, signal = result.posterior, np.random.default_rng(seed), _signal(result)
    y = result.modelled.reshape(signal.shape[2:])
    with jax.enable_x64(True):
        found = result.model._replicates(result, result.data(), seed)
    if found is not None:
        new, density = found[0].reshape(signal.shape), found[1]
        if density is not None:
            density = density.reshape(signal.shape) - result.model.log * y
        return BoxCox.of(result.model.log).inverse(new), density
    remainder = y - signal.to_numpy()
    if "series" in posterior.dims and "noise_covariance" in posterior:
        noise, density = _correlated(rng, remainder, posterior["noise_covariance"].to_numpy())
    else:
        origin = result.groups.get(ORIGIN, xr.Dataset())
        origin = origin.sel({k: posterior[k] for k in ("chain", "draw") if k in origin.dims})
        draws = {str(k): array.to_numpy() for k, array in (dict(origin) | dict(posterior)).items()}
        center, scale, freedom = result.model._errors(draws, remainder, result.series)
        is_normal = not np.isfinite(freedom).any()
        errors = stats.norm(center, scale) if is_normal else stats.t(freedom, center, scale)
        noise, density = errors.rvs(remainder.shape, rng), errors.logpdf(remainder)
    if (power := result.transform.power) is not None:
        density += (power - 1) * np.log(result.observed.to_numpy()).reshape(y.shape)
    return result.transform.inverse(signal.to_numpy() + noise), density


def _signal(result: Result) -> xr.DataArray:
    posterior = result.posterior
    signal = sum((posterior[k] for k in OTHER_TERMS if k in posterior), posterior["trend"])
    signal = signal + (posterior["seasonal"].sum("period") if "seasonal" in posterior else 0.0)
    return signal.transpose("chain", "draw", "time", ...)


def _from_posterior(result: Result, seed: int) -> dict[str, xr.Dataset]:
    signal, is_seen = _signal(result), ~np.isnan(result.series.usable)
    arrays = [signal.copy(data=part) for part in replicates(result, seed) if part is not None]
    if result.observed.ndim == 1 and "series" in signal.dims:
        arrays = [array.squeeze("series", drop=True) for array in arrays]
    groups = {POSTERIOR_PREDICTIVE: arrays[0].to_dataset(name="y")}
    if len(arrays) > 1:
        groups[LOG_LIKELIHOOD] = where_observed(arrays[1], is_seen)
    return groups


def _correlated(
    rng: np.random.Generator, remainder: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """New noise, and the density of each value given the other series' at that time."""
    noise = rng.normal(size=remainder.shape) @ np.linalg.cholesky(covariance).mT
    density = np.full(remainder.shape, np.nan)
    patterns, kinds = np.unique(~np.isnan(remainder[0, 0]), axis=0, return_inverse=True)
    for kind, pattern in enumerate(patterns):
        seen, times = np.flatnonzero(pattern), np.flatnonzero(kinds.ravel() == kind)[:, None]
        precision = np.linalg.inv(covariance[..., seen[:, None], seen])
        diagonal = np.diagonal(precision, axis1=-2, axis2=-1)[..., None, :]
        errors = remainder[..., times, seen] @ precision / diagonal
        density[..., times, seen] = stats.norm.logpdf(errors, scale=diagonal**-0.5)
    return noise, density
