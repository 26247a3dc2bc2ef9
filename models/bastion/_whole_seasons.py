"""A move of a short series' seasons as a whole: their starts, their drifts and the scales of both.

The other moves change a season's start given its drift, and its drift given the trend. They cross
slowly between a season that starts large and one that starts at nothing and drifts, and between a
first harmonic that drifts and a trend that waves.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ...samplers import _drift, horseshoe, metropolis, regression
from ...samplers._random import split
from ...samplers.trend import cross_products
from . import _harmonic_seasons, _state
from ._state import Data, HarmonicSeasons, State
from ._structure import HARMONIC_SCALE, Structure, capped

# The move's cost in sweeps grows with the square of the number of coefficients and steps. It is
# made seldom enough to add about a fifth to a sweep.
_FEWEST_TURNS, _TURN_UNIT, _MOST_COEFFICIENTS = 4, 70, 400
# In the log of a scale. The widest cross from a scale that the data cannot show to one they need.
_SEASON_STEPS, _DRIFT_STEPS = (7.0, 3.0, 7.0, 1.0) * 4, (4.0, 1.0) * 2


def turns(structure: Structure, data: Data) -> int | None:
    """The move is made in one of this many sweeps, or never."""
    steps = sum(int(np.prod(waves.shape[:-1])) for waves in data.drifting_waves)
    count = steps + sum(columns.shape[1] for columns in data.columns)
    if not steps or count > _MOST_COEFFICIENTS or structure.priors or data.is_long:
        return None
    return max(_FEWEST_TURNS, round((count / _TURN_UNIT) ** 2))


def step(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Move each season's global scale and its first harmonic's drift scale, then draw the seasons.

    The trend, the outliers, the harmonics and their drifts are integrated out. Edges are held.
    """
    old = state.seasons
    assert isinstance(old, HarmonicSeasons)
    scale_key, draw_key = split(key)
    values, unravel = ravel_pytree((old.coefficients, old.drift_steps))
    products = cross_products(
        _state.trend_system(structure, state, data),
        [*data.columns, *_drift_columns(structure, data)],
        _state.adjusted(state, data),
    )
    gram = products[:-1, :-1]
    score = products[:-1, -1] + gram @ values
    new = _step_scales(scale_key, structure, old, data, gram, score)
    drawn, _ = regression.step(draw_key, values, gram, score, _prior_scale(structure, new))
    coefficients, steps = unravel(drawn)
    new = new._replace(coefficients=coefficients, drift_steps=steps)
    # With no noise, rounding can spoil the filter or the factorisation.
    is_sound = jnp.isfinite(drawn).all()
    new = jax.tree.map(lambda moved, kept: jnp.where(is_sound, moved, kept), new, old)
    return state._replace(seasons=new, seasonal=_harmonic_seasons.evaluate(structure, new, data))


def _step_scales(
    key: Array, structure: Structure, old: HarmonicSeasons, data: Data, gram: Array, score: Array
) -> HarmonicSeasons:
    count = len(structure.seasons)
    drifting = [i for i, season in enumerate(structure.seasons) if season.drifting]

    def at(logs: Array) -> HarmonicSeasons:
        scales = list(old.drift_scales)
        for i, log in zip(drifting, logs[count:], strict=True):
            scales[i] = scales[i].at[0].set(jnp.exp(log))
        shrinkage = old.shrinkage._replace(global_scale=jnp.exp(logs[:count]))
        return old._replace(shrinkage=shrinkage, drift_scales=tuple(scales))

    # The later harmonics' steps keep their scales, so they are integrated out only once.
    of_first = [np.indices(steps.shape)[0].ravel() == 0 for steps in old.drift_steps]
    is_rescaled = np.concatenate([np.ones(old.coefficients.size, bool), *of_first])
    others = _prior_scale(structure, old) * ~is_rescaled
    evidence = regression.integrate(gram, score, others, np.eye(len(score))[:, is_rescaled])
    of_seasons = jnp.full(count, HARMONIC_SCALE * data.roughness.fast / data.length)
    of_drifts = np.array([structure.seasons[i].drift_prior[0] for i in drifting])
    priors = jnp.concatenate([of_seasons, of_drifts * data.roughness.slow / capped(data.length)])

    def log_density(logs: Array) -> Array:
        fit = regression.log_likelihood(*evidence, _prior_scale(structure, at(logs))[is_rescaled])
        return fit + jnp.sum(horseshoe.log_prior(jnp.exp(logs), priors) + logs)

    scales = [old.shrinkage.global_scale, *(old.drift_scales[i][:1] for i in drifting)]
    axes = np.eye(len(priors))
    steps = [size * axes[count:] for size in _DRIFT_STEPS]
    steps += [size * axes[:count] for size in _SEASON_STEPS]
    start = jnp.log(jnp.concatenate(scales))
    return at(metropolis.step(key, start, log_density, jnp.asarray(np.concatenate(steps)))[0])


def _drift_columns(structure: Structure, data: Data) -> list[Array]:
    """What a unit of each step adds to its season: (time, harmonic * segment * 2) for each."""
    columns, size = [], len(data.y)
    for season, waves in zip(structure.seasons, data.drifting_waves, strict=True):
        if season.drifting:
            segment, place = np.divmod(np.arange(size)[:, None], season.spacing)
            ramp, each = _drift.ramp(season.spacing, structure.ar_order), np.arange(waves.shape[2])
            made = np.where(each == segment, ramp[place], each < segment)
            by_time = waves.reshape(season.drifting, 2, -1).transpose(2, 0, 1)[:size]
            columns.append((by_time[:, :, None] * made[:, None, :, None]).reshape(size, -1))
    return columns


def _prior_scale(structure: Structure, seasons: HarmonicSeasons) -> Array:
    """The prior standard deviation of each coefficient, and then of each step."""
    starts = jnp.repeat(_harmonic_seasons.prior_scale(structure, seasons.shrinkage), 2)
    drifts = zip(seasons.drift_scales, seasons.drift_steps, strict=True)
    return jnp.concatenate([starts, *(jnp.repeat(scale, 2 * s.shape[1]) for scale, s in drifts)])
