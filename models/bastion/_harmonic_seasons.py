"""The recommended model's seasons: shrunken harmonics, drawn jointly with the trend."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...samplers import _drift, _regression, horseshoe
from ...samplers._trend_filter import cross_products
from ._state import Data, HarmonicSeasons, State, noise_mask, trend_system
from ._structure import Structure

# Once the normal equations are formed, a round costs nothing that grows with the series.
_SHRINKAGE_ROUNDS = 5


def start(structure: Structure, data: Data, global_scales: Array) -> HarmonicSeasons:
    present = _present(structure)
    return HarmonicSeasons(
        coefficients=jnp.zeros((present.sum(), 2)),
        shrinkage=horseshoe.State(global_scales, jnp.ones(present.shape)),
        drift_steps=tuple(jnp.zeros((w.shape[0], w.shape[2], 2)) for w in data.drifting_waves),
        drift_scales=tuple(
            jnp.full(w.shape[0], scale / data.length)
            for w, scale in zip(data.drifting_waves, global_scales, strict=True)
        ),
    )


def step_coefficients(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw all seasons' coefficients and their scales, with trend and outliers integrated out."""
    seasons = state.seasons
    assert isinstance(seasons, HarmonicSeasons)
    gram, score = normal_equations(structure, state, data)
    present, weights = _present(structure), _weights(structure)
    position = np.cumsum(present).reshape(present.shape) - 1

    def one_round(
        current: tuple[Array, horseshoe.State], key: Array
    ) -> tuple[tuple[Array, horseshoe.State], None]:
        draw_key, scale_key = jax.random.split(key)
        shrinkage = current[1]
        scale = jnp.repeat(prior_scale(structure, shrinkage), 2)
        normals = jax.random.normal(draw_key, scale.shape)
        coefficients = _regression.from_normals(normals, gram, score, scale).reshape(-1, 2)
        by_season = (coefficients / weights[:, None])[position]
        keys = jax.random.split(scale_key, len(present))
        return (
            coefficients,
            jax.vmap(horseshoe.step)(keys, shrinkage, by_season, present)[0],
        ), None

    keys = jax.random.split(key, _SHRINKAGE_ROUNDS)
    coefficients, shrinkage = lax.scan(one_round, seasons[:2], keys)[0]
    return state._replace(
        seasons=seasons._replace(coefficients=coefficients, shrinkage=shrinkage),
        seasonal=state.seasonal + _evaluate(structure, coefficients - seasons.coefficients, data),
    )


def step_drift(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw each drifting harmonic's path and scale, given the trend and outliers."""
    seasons = state.seasons
    assert isinstance(seasons, HarmonicSeasons)
    precision = noise_mask(structure, data) / trend_system(structure, state, data).noise_variance
    start_scale = prior_scale(structure, seasons.shrinkage)
    coefficients, noise = seasons.coefficients, state.path.noise
    keys = jax.random.split(key, len(structure.seasons))
    seasonal, steps, scales = state.seasonal, list(seasons.drift_steps), list(seasons.drift_scales)
    for i, (season, rows) in enumerate(zip(structure.seasons, _rows(structure), strict=True)):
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
            season.drift_prior * data.roughness / data.length,
        )
        change = _drift.value(new.start - old.start, new.steps - old.steps, waves, ramp)
        change = change[: noise.shape[0]]
        seasonal, noise = seasonal.at[i].add(change), noise - change
        coefficients, steps[i], scales[i] = coefficients.at[moving].set(new.start), *new[1:]
    return state._replace(
        path=state.path._replace(noise=noise),
        seasonal=seasonal,
        seasons=HarmonicSeasons(coefficients, seasons.shrinkage, tuple(steps), tuple(scales)),
    )


def normal_equations(structure: Structure, state: State, data: Data) -> tuple[Array, Array]:
    """X' V^-1 X and X' V^-1 (y - drift), for V the covariance of trend, noise and outliers."""
    assert isinstance(state.seasons, HarmonicSeasons)
    adjusted = data.y - state.seasonal.sum(axis=0)
    products = cross_products(trend_system(structure, state, data), data.columns, adjusted)
    gram = products[:-1, :-1]
    return gram, products[:-1, -1] + gram @ state.seasons.coefficients.ravel()


def prior_scale(structure: Structure, shrinkage: horseshoe.State) -> Array:
    """The prior standard deviation of each harmonic's two coefficients, shape (harmonic,)."""
    scale = shrinkage.global_scale[:, None] * shrinkage.local_scale
    return scale[_present(structure)] * _weights(structure)


def _evaluate(structure: Structure, coefficients: Array, data: Data) -> Array:
    pairs = zip(data.columns, _rows(structure), strict=True)
    return jnp.stack([columns @ coefficients[rows].ravel() for columns, rows in pairs])


def _present(structure: Structure) -> np.ndarray:
    """(period, most terms): the seasons are padded alike so that one kernel serves all."""
    counts = np.array([len(season.weights) for season in structure.seasons])
    return np.arange(counts.max()) < counts[:, None]


def _weights(structure: Structure) -> np.ndarray:
    return np.concatenate([season.weights for season in structure.seasons])


def _rows(structure: Structure) -> list[slice]:
    ends = np.cumsum([len(season.weights) for season in structure.seasons])
    return [slice(first, end) for first, end in zip([0, *ends], ends, strict=False)]
