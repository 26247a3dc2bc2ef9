"""BASTION as a NumPyro model function: the specification that the sweep is tested against."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...samplers._autoregression import predictor
from ...series._periods import season_name
from .._components import _sites
from .._components._distributions import Autoregressive
from .._prepare import Conditional
from . import _structure
from ._state import centered, prior_unit
from ._structure import Roughness, Structure, capped


def model(
    structure: Structure,
    y: Array | np.ndarray | None,
    observed: np.ndarray,
    x: np.ndarray,
    roughness: Roughness,
    center: float = 0.0,
    scale: float = 1.0,
    x_scale: np.ndarray | float = 1.0,
) -> Callable[[Array], Conditional]:
    """y = trend + seasons + outliers + noise (appendix B.1), with ``observed`` of shape (time,).

    ``x`` holds standardised regressors, shape (time, regressor). Latent sites describe
    (y - center) / scale. Deterministic sites and y are in y's units. It returns what follows from
    the sites, for which ``x_scale`` has the regressors' own units.
    """
    length = len(observed)
    lowest = 2 * np.log(_structure.LEAST_NOISE)
    level_prior = dist.TruncatedNormal(*structure.log_variance_prior(roughness.fast), low=lowest)
    sigma = jnp.exp(numpyro.sample("log_variance", level_prior) / 2)
    unit, slow_unit = (prior_unit(structure, sigma, guess) for guess in roughness)
    start = structure.first_level_sd, structure.first_slope_sd

    turns = slow_unit * structure.trend_prior(length)
    if structure.adaptive:
        trend = _sites.adaptive_trend("trend", length, turns, *start)
    else:
        most = slow_unit * structure.trend_limit if structure.is_smooth else None
        trend = _sites.gaussian_trend("trend", length, turns, *start, most)
    if structure.level_shifts:
        trend += _sites.level_shifts("shift", length, *structure.shift_prior(roughness, length))

    edges = jnp.zeros(0)
    if count := sum(plan.edges for plan in structure.seasons):
        edge_scale = _sites.horseshoe("edge", _structure.EDGE_SCALE * unit / length, count)
        edges = _sites.normal("edges", edge_scale)
    seasonal = jnp.zeros((len(structure.periods), length))
    for i, period in enumerate(structure.periods):
        name = f"season{i}"
        if structure.published:
            season = _sites.adaptive_season(name, length, int(period), unit / length, *start)
        else:
            plan, order = structure.seasons[i], structure.ar_order
            its_edges, edges = jnp.split(edges, [plan.edges])
            scales = _structure.HARMONIC_SCALE * unit / length, slow_unit / capped(length)
            season = _sites.harmonic_season(name, length, plan, *scales, order, its_edges)
        seasonal = seasonal.at[i].set(season)

    signal = trend + seasonal.sum(axis=0)
    trend, seasonal = centered(structure, trend, seasonal, length)
    numpyro.deterministic("trend", center + scale * trend)
    numpyro.deterministic("seasonal", scale * seasonal)
    effect = jnp.zeros(length)
    if structure.regressors:
        candidates, others = np.hsplit(x, [structure.selected])
        if candidates.size:
            effect += _sites.selection(candidates, structure.inclusion)
        if others.size:
            effect += _sites.regression("regression", others)
        signal += numpyro.deterministic("regression", scale * effect) / scale
    if structure.outliers:
        prior = structure.outlier_prior * unit, structure.least_outlier * unit / length
        most = structure.most_outlier * unit / length if structure.is_smooth else None
        outlier = observed * _sites.outliers("outlier", length, *prior, most)
        signal += numpyro.deterministic("outlier", scale * outlier) / scale

    noise_scale = jnp.full(length, numpyro.deterministic("noise_scale", scale * sigma))
    if structure.volatility:
        limits = structure.volatility_prior, structure.volatility_limit
        noise_scale *= jnp.exp(_sites.log_volatility("volatility", length, *limits) / 2)
        numpyro.deterministic("volatility", noise_scale)

    correlations = jnp.zeros(0)
    if structure.ar_order:
        shape = _structure.CORRELATION_CONCENTRATION
        correlations = _sites.correlations("ar_correlations", shape, shape, structure.ar_order)

    if y is not None and not observed.all():
        # Missing values are latent. Their density is part of y's, so this site adds none.
        gaps = np.flatnonzero(~observed)
        free = dist.Normal(center, scale).expand([len(gaps)]).to_event(1).mask(False)
        y = jnp.asarray(y).at[gaps].set(numpyro.sample("y_missing", free))
    numpyro.sample("y", Autoregressive(center + scale * signal, noise_scale, correlations), obs=y)

    def conditional(key: Array) -> Conditional:
        mean, steps = center + scale * signal, predictor(correlations, length)
        sites = dict(zip(map(season_name, structure.periods), scale * seasonal, strict=True))
        assert y is not None
        ar = steps.predict(y - mean)
        if structure.ar_order:
            sites |= {"ar": ar, "ar_coefficient": steps.coefficients[-1]}
        if structure.regressors:
            sites["coefficient"] = np.linalg.pinv(x) @ effect * scale / x_scale
        noise = dist.Normal(mean + ar, noise_scale * jnp.sqrt(steps.inflation))
        replicate = jnp.where(observed, noise.sample(key), jnp.asarray(y))
        return Conditional(sites, replicate, noise.log_prob(y))

    return conditional
