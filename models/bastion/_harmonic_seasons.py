"""The recommended model's seasons: shrunken harmonics, sparse edges and slow drift."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import _drift, horseshoe
from ...samplers._random import split
from . import _given
from ._state import Data, HarmonicSeasons, State, noise_mask, trend_system
from ._structure import HARMONIC_SCALE, Structure, capped

# A scale that starts at a tiny noise would leave the higher harmonics to the drift, for good.
_LEAST_FIRST_SCALE = 0.05


def start(structure: Structure, data: Data, global_scales: Array) -> HarmonicSeasons:
    present, edges = _present(structure), structure.edge_loadings.shape[1]
    room = jnp.maximum(data.roughness.fast, _LEAST_FIRST_SCALE)
    return HarmonicSeasons(
        coefficients=jnp.zeros((present.sum(), 2)),
        shrinkage=horseshoe.State(global_scales * room, jnp.ones(present.shape)),
        edges=jnp.zeros(edges),
        edge_shrinkage=horseshoe.State(global_scales[0] * data.roughness.fast / 5, jnp.ones(edges)),
        drift_steps=tuple(jnp.zeros((w.shape[0], w.shape[2], 2)) for w in data.drifting_waves),
        drift_scales=tuple(
            jnp.full(w.shape[0], scale / data.length)
            for w, scale in zip(data.drifting_waves, global_scales, strict=True)
        ),
    )


def prior_scale(structure: Structure, shrinkage: horseshoe.State) -> Array:
    """The prior standard deviation of each term's two coefficients, shape (term,)."""
    scale = (shrinkage.global_scale[:, None] * shrinkage.local_scale).at[:, 0].set(1.0)
    return scale[_present(structure)] * _weights(structure)


def step_shrinkage(
    key: Array, structure: Structure, seasons: HarmonicSeasons, data: Data
) -> horseshoe.State:
    """Draw the horseshoe scales of every season, given the coefficients."""
    present = _present(structure)
    position = np.cumsum(present).reshape(present.shape) - 1
    by_season = (seasons.coefficients / _weights(structure)[:, None])[position]
    keys = split(key, len(present))
    step = partial(horseshoe.step, prior_scale=HARMONIC_SCALE * data.roughness.fast / data.length)
    shrunken = present & (np.arange(present.shape[1]) > 0)
    shrinkage: horseshoe.State = jax.vmap(step)(keys, seasons.shrinkage, by_season, shrunken)[0]
    if structure.priors:
        return _given.with_season_scales(
            split(key, len(present) + 1)[-1],
            structure,
            data,
            seasons.shrinkage,
            shrinkage,
            shrunken,
        )
    return shrinkage


def kept_wide(drawn: horseshoe.State, state: State, data: Data) -> horseshoe.State:
    """Hold a quiet series' scales early in warm-up, until sigma falls and shows the season."""
    assert isinstance(state.seasons, HarmonicSeasons)
    is_held = (state.rigid_sweeps > 0) & (data.roughness.fast < _LEAST_FIRST_SCALE)
    kept: horseshoe.State = jax.tree.map(
        partial(jnp.where, is_held), state.seasons.shrinkage, drawn
    )
    return kept


def with_edges(structure: Structure, seasons: HarmonicSeasons) -> Array:
    """The coefficients at time zero of harmonics and edges together, shape (term, 2)."""
    return seasons.coefficients + (structure.edge_loadings @ seasons.edges).reshape(-1, 2)


def fixed_part(structure: Structure, coefficients: Array, data: Data) -> Array:
    """The seasons that these coefficients make without drift, shape (period, time)."""
    pairs = zip(data.columns, structure.rows, strict=True)
    return jnp.stack([columns @ coefficients[rows].ravel() for columns, rows in pairs])


def evaluate(structure: Structure, seasons: HarmonicSeasons, data: Data) -> Array:
    """The seasons, shape (period, time)."""
    values = fixed_part(structure, with_edges(structure, seasons), data)
    for i, season in enumerate(structure.seasons):
        ramp = _drift.ramp(season.spacing, structure.ar_order)
        origin = jnp.zeros((season.drifting, 2))
        if season.drifting:
            drift = _drift.value(origin, seasons.drift_steps[i], data.drifting_waves[i], ramp)
            values = values.at[i].add(drift[: values.shape[1]])
    return values


def _present(structure: Structure) -> np.ndarray:
    """(period, most terms): the seasons are padded alike so that one kernel serves all."""
    counts = np.array([len(season.weights) for season in structure.seasons])
    return np.arange(counts.max()) < counts[:, None]


def _weights(structure: Structure) -> np.ndarray:
    return np.concatenate([season.weights for season in structure.seasons])


def step_drift(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw each drifting harmonic's path and scale, given the trend and outliers."""
    seasons = state.seasons
    assert isinstance(seasons, HarmonicSeasons)
    precision = noise_mask(structure, data) / trend_system(structure, state, data).noise_variance
    start_scale = prior_scale(structure, seasons.shrinkage)
    coefficients, noise = seasons.coefficients, state.path.noise
    keys = split(key, len(structure.seasons))
    seasonal, steps, scales = state.seasonal, list(seasons.drift_steps), list(seasons.drift_scales)
    for i, (season, rows) in enumerate(zip(structure.seasons, structure.rows, strict=True)):
        if not season.drifting:
            continue
        moving = slice(rows.start, rows.start + season.drifting)
        waves, ramp = data.drifting_waves[i], _drift.ramp(season.spacing, structure.ar_order)
        old = _drift.State(coefficients[moving], steps[i], scales[i])
        new, _ = _drift.step(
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
    drift: Any = {"drift_steps": tuple(steps), "drift_scales": tuple(scales)}
    seasons = seasons._replace(coefficients=coefficients, **drift)
    return state._replace(path=state.path._replace(noise=noise), seasonal=seasonal, seasons=seasons)
