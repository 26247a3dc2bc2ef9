"""Models as a user would write them, with public names only."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from seasonax.inference import Gibbs
from seasonax.samplers import covariance, regression, trend

FIRST_LEVEL = 3.0  # its prior standard deviation
SCALE_PRIOR = covariance.half_t(0.5)


def level_system(state, y):
    is_first, zeros = jnp.arange(len(y)) == 0, jnp.zeros(len(y))
    steps = jnp.where(is_first, FIRST_LEVEL, state["trend_scale"]) ** 2
    return trend.System(zeros, steps, zeros + state["noise_scale"] ** 2, ~jnp.isnan(y))


def init(key, y):
    scales = 0.5 * jnp.exp(jax.random.normal(key, (2,)) / 2)
    return {"trend_scale": scales[0], "noise_scale": scales[1]}


def draw_trend(key, state, y):
    return {"trend": trend.draw(key, level_system(state, y), y - state.get("regression", 0)).level}


def draw_scales(key, state, y):
    noise = y - state["trend"] - state.get("regression", 0)
    squares = jnp.array([jnp.sum(jnp.diff(state["trend"]) ** 2), jnp.nansum(noise**2)])
    counts = jnp.array([len(y) - 1, jnp.sum(~jnp.isnan(y))])
    scales = jnp.array([state["trend_scale"], state["noise_scale"]])
    scales, _ = covariance.step_scales(key, scales, SCALE_PRIOR, squares, counts)
    return {"trend_scale": scales[0], "noise_scale": scales[1]}


def draw_effects(key, state, y, x):
    equations = regression.normal_equations(x, y - state["trend"], state["noise_scale"] ** 2)
    coefficient, _ = regression.step(key, None, *equations, 2.0)
    return {"coefficient": coefficient, "regression": x @ coefficient}


def random_walk(key, state, y, horizon):
    steps, noise = jax.random.normal(key, (2, horizon))
    return state["trend"][-1] + state["trend_scale"] * steps.cumsum() + state["noise_scale"] * noise


def local_level(y, x=None):
    half_t = dist.FoldedDistribution(dist.StudentT(2, 0, 0.5))
    step, noise = (numpyro.sample(name, half_t) for name in ("trend_scale", "noise_scale"))
    steps = jnp.where(np.arange(len(y)) == 0, FIRST_LEVEL, step)
    walk = dist.MultivariateNormal(scale_tril=jnp.tril(jnp.ones((len(y), 1)) * steps))
    center = numpyro.sample("trend", walk)
    if x is not None:
        coefficient = numpyro.sample("coefficient", dist.Normal(0, 2).expand(x.shape[1:]))
        center += numpyro.deterministic("regression", x @ coefficient)
    numpyro.sample("y", dist.Normal(center, noise), obs=y)


def sampler(**options):
    blocks = [draw_trend, draw_scales, *[draw_effects] * options.get("regressors", False)]
    return Gibbs(init, blocks, **options)


def columns(length):
    """A line, and a season of 12 steps."""
    time = np.arange(length)
    return np.column_stack(
        [time**0, time / 100, np.cos(time * np.pi / 6), np.sin(time * np.pi / 6)]
    )


def record(y, effects):
    line, season = (columns(len(y))[:, part] @ effects[part] for part in (slice(2), slice(2, 4)))
    return {"trend": jnp.nanmean(y) + line, "seasonal_12": season}


def draw_line_and_season(key, state, y):
    variance = state["noise_scale"] ** 2
    equations = regression.normal_equations(columns(len(y)), y - jnp.nanmean(y), variance)
    return record(y, regression.step(key, None, *equations, 3 * jnp.nanstd(y))[0])


def draw_noise(key, state, y):
    squares = jnp.nansum((y - state["trend"] - state["seasonal_12"]) ** 2)
    prior, count = covariance.half_t(jnp.nanstd(y)), jnp.sum(~jnp.isnan(y))
    scale, _ = covariance.step_scales(key, state["noise_scale"], prior, squares, count)
    return {"noise_scale": scale}


def line_and_season(y):
    unit = jnp.nanstd(y)
    parts = record(y, unit * numpyro.sample("_effects", dist.Normal(0, 3).expand([4])))
    noise = numpyro.sample("noise_scale", dist.HalfNormal(unit))
    center = sum(numpyro.deterministic(name, part) for name, part in parts.items())
    numpyro.sample("y", dist.Normal(center, noise), obs=y)


SEASONAL_SAMPLER = Gibbs(
    lambda key, y: {"noise_scale": jnp.nanstd(y)}, [draw_line_and_season, draw_noise]
)
