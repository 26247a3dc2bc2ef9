"""New series from a result's posterior, and the density of the old one."""

import jax
import numpy as np
import xarray as xr
from scipy import stats

from ...models._components._names import LATENT, ORIGIN, OTHER_TERMS
from ...series._transform import BoxCox
from ._labels import where_observed
from ._result import LOG_LIKELIHOOD, POSTERIOR_PREDICTIVE, Result


def replicates(result: Result, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
    """New y and y's log density, given each draw's components: (chain, draw, time, [series])."""
    if POSTERIOR_PREDICTIVE in result.groups and LATENT in result.metadata:
        return result.groups[POSTERIOR_PREDICTIVE]["y"].to_numpy(), None
    posterior, rng, signal = result.posterior, np.random.default_rng(seed), signal_of(result)
    y = result.modelled.reshape(signal.shape[2:])
    with jax.enable_x64(True):
        found = result.model._replicates(result, result.data(), seed)
    if found is not None:
        new, density = found[0].reshape(signal.shape), found[1]
        if density is not None:
            density = density.reshape(signal.shape) - (y if result.model.log else 0.0)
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
        density += (power - 1) * np.log(result.series.usable).reshape(y.shape)
    return result.transform.inverse(signal.to_numpy() + noise), density


def signal_of(result: Result) -> xr.DataArray:
    posterior = result.posterior
    signal = sum((posterior[k] for k in OTHER_TERMS if k in posterior), posterior["trend"])
    signal = signal + (posterior["seasonal"].sum("period") if "seasonal" in posterior else 0.0)
    return signal.transpose("chain", "draw", "time", ...)


def posterior_groups(result: Result, seed: int) -> dict[str, xr.Dataset]:
    signal, is_seen = signal_of(result), ~np.isnan(result.series.usable)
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
