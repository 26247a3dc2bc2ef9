"""``with_predictive``: the groups that ArviZ's model checks need."""

import functools

import numpy as np
import xarray as xr
from scipy import stats

from ..models._function import FunctionModel
from ..models._protocol import ORIGIN, JointModel
from ..series._checks import flag, whole
from ..series._errors import InputError
from ._result import (
    LOG_LIKELIHOOD,
    OTHER_TERMS,
    POSTERIOR_PREDICTIVE,
    InferenceData,
    Result,
    container,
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
    if isinstance(result.model, FunctionModel):
        return container(result.groups)
    if result.combination:
        raise InputError(
            "idata combines several models, and has no draws. Check its forecasts with compare, or "
            "fit one of summary(idata)['members']['model'] with method='nuts'."
        )
    if result.posterior.sizes["chain"] * result.posterior.sizes["draw"] == 1:
        raise InputError(
            "idata holds estimates, but predictive checks need draws. Fit with method='nuts'."
        )
    result.whole("posterior", "with_predictive")
    groups = dict(result.groups) | _from_posterior(result, np.random.default_rng(seed))
    if prior:
        from ._prior import prior_groups  # NumPyro is slow to import.

        function = functools.partial(result.model._proper, result.observed, result.regressors)
        groups |= prior_groups(function, result.series, prior_draws, seed, result.model.log)
    return container(groups)


def _from_posterior(result: Result, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    posterior, observed = result.posterior, result.groups["observed_data"]["y"]
    signal = sum((posterior[k] for k in OTHER_TERMS if k in posterior), posterior["trend"])
    signal = signal + (posterior["seasonal"].sum("period") if "seasonal" in posterior else 0.0)
    signal = signal.transpose("chain", "draw", "time", ...)
    y = result.modelled.reshape(signal.shape[2:])
    remainder = y - signal.to_numpy()
    if isinstance(result.model, JointModel):
        noise, density = _correlated(rng, remainder, posterior["noise_covariance"].to_numpy())
    else:
        origin = result.groups.get(ORIGIN, xr.Dataset())
        origin = origin.sel({k: posterior[k] for k in ("chain", "draw") if k in origin.dims})
        draws = {str(k): own.to_numpy() for k, own in (dict(origin) | dict(posterior)).items()}
        center, scale, freedom = result.model._errors(draws, remainder, result.series)
        errors = (
            stats.t(freedom, center, scale)
            if np.isfinite(freedom).any()
            else stats.norm(center, scale)
        )
        noise, density = errors.rvs(remainder.shape, rng), errors.logpdf(remainder)
    if (power := result.transform.power) is not None:
        density += (power - 1) * np.log(result.observed.to_numpy()).reshape(y.shape)
    new = signal.copy(data=result.transform.inverse(signal.to_numpy() + noise))
    pointwise = signal.copy(data=density)
    if "series" not in observed.dims and "series" in signal.dims:
        new, pointwise = (own.squeeze("series", drop=True) for own in (new, pointwise))
    return {
        POSTERIOR_PREDICTIVE: new.to_dataset(name="y"),
        LOG_LIKELIHOOD: _where_observed(pointwise, result.observed.notna().to_numpy()),
    }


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
        own = np.diagonal(precision, axis1=-2, axis2=-1)[..., None, :]
        errors = remainder[..., times, seen] @ precision / own
        density[..., times, seen] = stats.norm.logpdf(errors, scale=own**-0.5)
    return noise, density


def _where_observed(values: xr.DataArray, is_seen: np.ndarray) -> xr.Dataset:
    """ArviZ cannot skip NaN. Series with gaps of their own are put end to end."""
    rows = is_seen.reshape(len(is_seen), -1)
    if (rows == rows[:, :1]).all():
        return values.isel(time=rows[:, 0]).to_dataset(name="y")
    times, series = (xr.DataArray(own, dims="observation") for own in np.nonzero(rows))
    own = values.isel(time=times, series=series)
    return own.assign_coords(observation=np.arange(len(times))).to_dataset(name="y")
