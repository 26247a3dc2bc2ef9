"""The published model's seasons (appendix B.3), drawn one at a time given the trend."""

import jax
import jax.numpy as jnp
from jax import Array

from ...samplers import horseshoe, seasonal
from ...samplers._random import split
from . import _given
from ._state import CycleSeasons, Data, State, adjusted
from ._structure import Structure

_STEP_SIZES = (1.0, 0.25)


def start(data: Data, global_scales: Array) -> CycleSeasons:
    shape = len(global_scales), data.y.shape[0]
    return CycleSeasons(jnp.zeros(shape), horseshoe.State(global_scales, jnp.ones(shape)))


def step(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw each season and its scales, with the outliers integrated out."""
    assert isinstance(state.seasons, CycleSeasons)
    noise_variance = jnp.exp(state.noise.log_variance)
    if state.outlier is not None:
        noise_variance = noise_variance + state.outlier.scale**2
    values, drawn = state.seasonal, []
    detrended = adjusted(state, data) + values.sum(axis=0) - state.path.level
    for i, season_key in enumerate(split(key, len(structure.periods))):
        path, shrinkage = _step_one(
            season_key,
            structure,
            int(structure.periods[i]),
            horseshoe.State(*(part[i] for part in state.seasons.shrinkage)),
            data._replace(y=detrended - values.sum(axis=0) + values[i]),
            data.observed / noise_variance,
            state.sigma / data.length,
            state.rigid_sweeps > 0,
        )
        values = values.at[i].set(path.value)
        drawn.append(CycleSeasons(path.shock, shrinkage))
    seasons = jax.tree.map(lambda *parts: jnp.stack(parts), *drawn)
    return state._replace(seasonal=values, seasons=seasons)


def shock_variance(structure: Structure, shrinkage: horseshoe.State, data: Data) -> Array:
    first = structure.first_level_sd * (data.time == 0)
    first += structure.first_slope_sd * (data.time == 1)
    return jnp.where(data.within(2), shrinkage.scale, first) ** 2


def _step_one(
    key: Array,
    structure: Structure,
    period: int,
    shrinkage: horseshoe.State,
    data: Data,
    precision: Array,
    prior_scale: Array,
    is_rigid: Array,
) -> tuple[seasonal.Path, horseshoe.State]:
    local_key, global_key, draw_key, conjugate_key = split(key, 4)
    changing = ~is_rigid | (data.time < period)
    free = data.within(2) & changing
    variance = changing * shock_variance(structure, shrinkage, data)
    priors = shrinkage.global_scale * free
    variance, _ = seasonal.step_scales(local_key, variance, period, data.y, precision, priors)
    local = jnp.where(free, jnp.sqrt(variance) / shrinkage.global_scale, shrinkage.local_scale)

    def variance_at(scale: Array) -> Array:
        return changing * shock_variance(structure, horseshoe.State(scale, local), data)

    def log_likelihood(scale: Array) -> Array:
        return jnp.asarray(seasonal.log_likelihood(period, variance_at(scale), data.y, precision))

    row, steps = _given.season_row(period), jnp.array(_STEP_SIZES)
    if is_given := row in dict(structure.priors):
        scale = _given.redraw(
            global_key, structure, data, row, shrinkage.global_scale, log_likelihood
        )
    else:
        scale, _ = horseshoe.step_global(
            global_key, shrinkage.global_scale, log_likelihood, prior_scale, steps
        )
    scale = jnp.where(is_rigid, shrinkage.global_scale, scale)
    path, _ = seasonal.step(draw_key, None, period, variance_at(scale), data.y, precision)
    shrinkage = horseshoe.State(scale, local)
    drawn, _ = horseshoe.step(conjugate_key, shrinkage, path.shock, free, prior_scale)
    return path, drawn._replace(
        global_scale=jnp.where(is_rigid | is_given, scale, drawn.global_scale)
    )
