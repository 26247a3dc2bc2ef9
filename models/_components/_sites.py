"""Components as NumPyro priors. Each samples sites that start with ``name``.

The numbers are those of sections and appendices in Cho and Matteson's BASTION.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...samplers import _drift
from ...samplers.volatility import PERSISTENCE_PRIOR
from ._distributions import Autoregressive
from ._seasons import Season

Scale = Array | float


def normal(name: str, scale: Scale) -> Array:
    value: Array = numpyro.sample(name, dist.Normal(0.0, scale).to_event(jnp.ndim(scale)))
    return value


def half_cauchy(name: str, scale: Scale = 1.0, shape: tuple[int, ...] = ()) -> Array:
    value: Array = numpyro.sample(name, dist.HalfCauchy(scale).expand(shape).to_event(len(shape)))
    return value


def horseshoe(name: str, prior_scale: Scale, size: int) -> Array:
    """Standard deviations tau * eta[t], with tau ~ C+(0, prior_scale) and eta ~ C+(0, 1) (4.1)."""
    return half_cauchy(f"{name}_global", prior_scale) * half_cauchy(f"{name}_local", shape=(size,))


def adaptive_trend(
    name: str, length: int, prior_scale: Scale, level_sd: float, slope_sd: float
) -> Array:
    """A path with a horseshoe on its second differences (B.1)."""
    shocks = _horseshoe_shocks(name, length, prior_scale, level_sd, slope_sd)
    return _integrate_twice(shocks)


def gaussian_trend(
    name: str,
    length: int,
    prior_scale: Scale,
    level_sd: float,
    slope_sd: float,
    most_scale: Scale | None = None,
) -> Array:
    """A path whose second differences are normal, with one scale (Kitagawa's equation 2)."""
    prior = dist.HalfCauchy(prior_scale)
    if most_scale is not None:
        prior = dist.TruncatedCauchy(0.0, prior_scale, low=0.0, high=most_scale)
    shared = jnp.full(length - 2, numpyro.sample(f"{name}_global", prior))
    scale = jnp.append(jnp.array([level_sd, slope_sd]), shared)
    return _integrate_twice(normal(f"{name}_shocks", scale))


def level_shifts(name: str, length: int, prior_scale: Scale, most_scale: Scale) -> Array:
    """A path from zero with a horseshoe on its first differences, whose global scale is bounded."""
    prior = dist.TruncatedCauchy(0.0, prior_scale, low=0.0, high=most_scale)
    global_scale = numpyro.sample(f"{name}_global", prior)
    local = half_cauchy(f"{name}_local", shape=(length - 1,))
    return jnp.cumsum(jnp.append(0.0, normal(f"{name}_shocks", global_scale * local)))


def adaptive_season(
    name: str, length: int, period: int, prior_scale: Scale, level_sd: float, slope_sd: float
) -> Array:
    """A horseshoe on second differences in the first cycle, then on seasonal ones (B.1)."""
    shocks = _horseshoe_shocks(name, length, prior_scale, level_sd, slope_sd)
    changes = jnp.pad(shocks, (0, -length % period)).reshape(-1, period)
    return jnp.cumsum(changes.at[0].set(_integrate_twice(changes[0])), axis=0).ravel()[:length]


def harmonic_season(
    name: str,
    length: int,
    season: Season,
    prior_scale: Scale,
    drift_unit: Scale,
    ar_order: int,
    edges: Array,
) -> Array:
    """Harmonics, of which the first few drift, and the jump at each of ``season.edges`` phases.

    The first harmonic is N(0, 1). The rest are under a horseshoe, shared by cosine and sine.
    """
    scale = jnp.append(1.0, horseshoe(name, prior_scale, len(season.weights) - 1)) * season.weights
    coefficients = normal(f"{name}_coefficients", scale[:, None] * jnp.ones(2))
    coefficients = coefficients + (season.edge_loadings @ edges).reshape(-1, 2)
    value = jnp.tensordot(coefficients, season.waves(length, length))
    if not season.drifting:
        return value
    waves = jnp.asarray(season.drifting_waves(length))
    scale = half_cauchy(f"{name}_drift_scale", season.drift_prior * drift_unit, (season.drifting,))
    steps = normal(f"{name}_drift_steps", scale[:, None, None] * jnp.ones((waves.shape[2], 2)))
    ramp = _drift.ramp(season.spacing, ar_order)
    return value + _drift.value(jnp.zeros((season.drifting, 2)), steps, waves, ramp)[:length]


def piecewise_trend(name: str, length: int, pieces: int) -> Array:
    """A path that is linear between even knots, whose values take N(0, 1) steps from zero."""
    knots = numpyro.sample(f"{name}_knots", dist.GaussianRandomWalk(1.0, pieces + 1))
    return jnp.asarray(interpolated(knots, length))


def interpolated(knots: Any, length: int) -> Any:
    """Lines between evenly spaced knots, along the first axis."""
    position = np.linspace(0, len(knots) - 1, length)
    place = np.minimum(position.astype(int), len(knots) - 2)
    return (knots[place].T * (1 - (position - place)) + knots[place + 1].T * (position - place)).T


def fixed_season(name: str, waves: np.ndarray) -> Array:
    """Waves of shape (term, time), with N(0, 1) coefficients."""
    return normal(f"{name}_coefficients", jnp.ones(len(waves))) @ waves


def holiday_windows(name: str, falls_on: np.ndarray, prior_scale: Array) -> Array:
    """A normal effect for each day of the holidays' windows. Overlapping effects add.

    ``falls_on`` has shape (holiday, time), and holds each row's day, or -1 outside a window.
    """
    return jnp.append(normal(f"{name}_effect", prior_scale), 0.0)[falls_on].sum(axis=0)


def regression(name: str, x: np.ndarray) -> Array:
    """The effect of standardised columns, shape (time, regressor), under a horseshoe."""
    return jnp.asarray(x) @ normal(f"{name}_coefficients", horseshoe(name, 1.0, x.shape[1]))


def selection(x: np.ndarray, inclusion: float) -> Array:
    """The effect of standardised columns, whose coefficients are zero or N(0, 1)."""
    with numpyro.plate("candidate", x.shape[1]):
        included = numpyro.sample("included", dist.Bernoulli(inclusion))
    return jnp.asarray(x) @ (included * normal("slab", jnp.ones(x.shape[1])))


def outliers(
    name: str, length: int, prior_scale: Scale, least_scale: Scale, most_scale: Scale | None = None
) -> Array:
    """The horseshoe+ (4.2), with its global scale truncated."""
    prior = dist.TruncatedCauchy(0.0, prior_scale, low=least_scale, high=most_scale)
    scale = numpyro.sample(f"{name}_global", prior)
    local, mixing = (half_cauchy(f"{name}_{part}", shape=(length,)) for part in ("local", "mixing"))
    return normal(f"{name}_shocks", scale * local * mixing)


def log_volatility(name: str, length: int, prior_scale: float, max_scale: float) -> Array:
    """log(nu[t]^2), a stationary AR(1) path with mean zero (4.3)."""
    persistence = correlations(f"{name}_persistence", *PERSISTENCE_PRIOR, 1)
    prior = dist.HalfNormal(prior_scale)
    if max_scale < jnp.inf:
        prior = dist.TruncatedNormal(0.0, prior_scale, low=0.0, high=max_scale)
    scale: Array = numpyro.sample(f"{name}_scale", prior)
    path = Autoregressive(jnp.zeros(length), jnp.ones(length), persistence)
    return scale * numpyro.sample(f"{name}_path", path)


def correlations(name: str, above: float, below: float, size: int) -> Array:
    """Values r in (-1, 1) with (r + 1) / 2 ~ Beta(above, below)."""
    stretch = dist.transforms.AffineTransform(-1.0, 2.0, domain=dist.constraints.unit_interval)
    prior = dist.TransformedDistribution(dist.Beta(above, below).expand([size]), stretch)
    value: Array = numpyro.sample(name, prior.to_event(1))
    return value


def _horseshoe_shocks(
    name: str, length: int, prior_scale: Scale, level_sd: float, slope_sd: float
) -> Array:
    scale = jnp.append(jnp.array([level_sd, slope_sd]), horseshoe(name, prior_scale, length - 2))
    return normal(f"{name}_shocks", scale)


def _integrate_twice(shocks: Array) -> Array:
    """From the first value, the first difference and the second differences."""
    return shocks[0] + jnp.cumsum(jnp.cumsum(shocks.at[0].set(0.0)))
