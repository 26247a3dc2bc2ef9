"""The move on the slow change of the recommended model's short seasons."""

import jax.numpy as jnp
from jax import Array

from ...samplers import _drift
from ...samplers._random import split
from . import _harmonic_seasons
from ._state import Data, HarmonicSeasons, State, noise_mask, trend_system
from ._structure import Structure, capped


def step(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw each drifting harmonic's path and scale, given the trend and outliers."""
    seasons = state.seasons
    assert isinstance(seasons, HarmonicSeasons)
    precision = noise_mask(structure, data) / trend_system(structure, state, data).noise_variance
    start_scale = _harmonic_seasons.prior_scale(structure, seasons.shrinkage)
    coefficients, noise = seasons.coefficients, state.path.noise
    keys = split(key, len(structure.seasons))
    seasonal, steps, scales = state.seasonal, list(seasons.drift_steps), list(seasons.drift_scales)
    for i, (season, rows) in enumerate(zip(structure.seasons, structure.rows, strict=True)):
        if not season.drifting:
            continue
        moving = slice(rows.start, rows.start + season.drifting)
        waves, ramp = data.drifting_waves[i], _drift.ramp(season.spacing, structure.ar_order)
        old = _drift.State(coefficients[moving], steps[i], scales[i])
        new = _drift.step(
            keys[i],
            old,
            waves,
            jnp.asarray(ramp),
            noise,
            state.predictor,
            precision,
            start_scale[moving],
            season.drift_prior * data.roughness.slow / capped(data.length),
        )
        change = _drift.value(new.start - old.start, new.steps - old.steps, waves, ramp)
        change = change[: noise.shape[0]]
        seasonal, noise = seasonal.at[i].add(change), noise - change
        coefficients, steps[i], scales[i] = coefficients.at[moving].set(new.start), *new[1:]
    seasons = seasons._replace(
        coefficients=coefficients, drift_steps=tuple(steps), drift_scales=tuple(scales)
    )
    return state._replace(path=state.path._replace(noise=noise), seasonal=seasonal, seasons=seasons)
