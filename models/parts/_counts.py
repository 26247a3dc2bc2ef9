"""The NumPyro function of a sum of parts for counts."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

from .. import priors
from .._harmonics import Season


def model(
    seasons: tuple[Season, ...], is_overdispersed: bool, y: np.ndarray, x: pd.DataFrame | None
) -> None:
    """The priors are on the log of the mean, where one is a large change."""
    usual = np.nanmean(np.abs(y))
    noise = np.sqrt(1 / usual + is_overdispersed * np.nanmean(np.diff(y) ** 2) / 4 / usual**2)
    log_mean = priors.smooth_trend(len(y), np.log(usual), noise=noise)
    for season in seasons:
        log_mean += priors.trigonometric(season.period, len(y), season.harmonics)
    if x is not None:
        log_mean += priors.regression(x)
    counts = dist.Poisson(jnp.exp(log_mean))
    if is_overdispersed:
        excess = numpyro.sample("overdispersion", dist.HalfNormal(1.0))
        counts = dist.NegativeBinomial2(jnp.exp(log_mean), excess**-2)
    numpyro.sample("y", counts, obs=y)
