"""Counts with a smooth trend and nothing else that moves: their NumPyro function and future."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from .. import priors
from .._components._names import OF_REGRESSORS
from .._components._seasons import Season
from .._futures import Counted
from ..base import Data
from ._noise import HIGHEST_LOG_MEAN

# Over N times, the slowest mode of normal second differences has the precision (this / N)^4.
_SLOWEST_MODE = 4.73


def model(
    seasons: tuple[Season, ...],
    is_overdispersed: bool,
    data: Data,
    y: Any,
    center: float | None,
    scale: float | None,
) -> None:
    """The priors are on the log of the mean, where one is a large change."""
    length, seen = len(data.y), data.y[~np.isnan(data.y)]
    usual = np.mean(np.abs(seen))
    noise = np.sqrt(1 / usual + is_overdispersed * np.mean(np.diff(seen) ** 2) / 4 / usual**2)
    center, scale = np.log(usual) if center is None else center, 1.0 if scale is None else scale
    log_mean = priors.smooth_trend(length, center, scale, noise=noise)
    for season in seasons:
        log_mean += priors.trigonometric(season.period, length, season.harmonics)
    if data.regressors:
        log_mean += priors.regression(data.x)
    counts = dist.Poisson(jnp.exp(log_mean))
    if is_overdispersed:
        excess = numpyro.sample("overdispersion", dist.HalfNormal(1.0))
        counts = dist.NegativeBinomial2(jnp.exp(log_mean), excess**-2)
    numpyro.sample("y", counts, obs=y)


def ahead(
    seasons: tuple[Season, ...],
    rng: np.random.Generator,
    draws: Mapping[str, np.ndarray],
    horizon: int,
    x: np.ndarray,
) -> Counted:
    """``x`` holds the past and the future. The trend goes on with normal second differences."""
    trend = draws["trend"]
    count, length = trend.shape
    shock_scale = draws["trend_scale"][:, None] * _SLOWEST_MODE**2 / length**1.5
    slope = np.diff(trend[:, -2:]) + shock_scale * rng.normal(size=(horizon, count)).cumsum(0).T
    log_mean = trend[:, -1:] + slope.cumsum(axis=1)
    for place, season in enumerate(sorted(seasons, key=lambda season: season.period)):
        waves = season.scaled_waves(length + horizon)
        past = draws["seasonal"][:, place]
        log_mean += past @ np.linalg.pinv(waves[:, :length]) @ waves[:, length:]
    if x.size:
        last = sum(draws[name][:, -1:] for name in OF_REGRESSORS if name in draws)
        log_mean += last + draws["coefficient"] @ (x[length:] - x[length - 1]).T
    mean = rate = np.exp(np.minimum(log_mean, HIGHEST_LOG_MEAN))
    if "overdispersion" in draws:
        variance = draws["overdispersion"][:, None] ** 2
        rate = np.minimum(rng.gamma(1 / variance, mean * variance), np.exp(HIGHEST_LOG_MEAN))
    return Counted(rng.poisson(rate).astype(float), mean)
