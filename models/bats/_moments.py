"""The parts of a series at one position, in standardised units: their moments, and draws.

A position here ends with the noise's standard deviation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from scipy import linalg

from ...samplers._compiler import compiled
from ...samplers._loop import fused
from . import _filter
from ._frame import Frame
from ._structure import POWER, Data, Profile, Structure, system, transformed

_LEAST_STRENGTH = 1e-13  # of a direction that the data determine, with columns of unit length

_PATHS_AT_ONCE = 50


class Moments(NamedTuple):
    """In standardised units. Variances are relative to the innovations'."""

    mean: np.ndarray  # (time, readout)
    variance: np.ndarray
    errors: np.ndarray  # (time,), NaN where unobserved
    inflation: np.ndarray  # (time,), their variance, which unobserved shocks raise
    coefficients: np.ndarray  # (regressor,)
    covariance: np.ndarray


def membership(frame: Frame) -> np.ndarray:
    """The pairs of the trend and of each season, shape (part, pair)."""
    seasons = frame.seasons
    weights = np.zeros((1 + len(seasons.periods), len(seasons.cycles)))
    weights[0, 0] = 1
    for place in range(len(seasons.periods)):
        weights[1 + place, seasons.pairs(place)] = 1
    return weights


def before_start(frame: Frame) -> np.ndarray:
    """The parts before the first observed value, as sums of the first states: (time, part, state).

    The level is held, since a damped slope would explode if it were run backward.
    """
    waves = frame.seasons.waves(np.arange(-frame.lead, 0))
    parts = waves[:, None] * membership(frame)[:, None]
    return parts.reshape(*parts.shape[:2], 2 * waves.shape[-1])


def moments(frame: Frame, data: Data, position: np.ndarray, readouts: np.ndarray) -> Moments:
    """``readouts`` has a row of weights on the trend, each season, the ARMA part and regression."""
    length, states, observed = len(frame.y) - frame.lead, data.first_state.size, ~np.isnan(frame.y)
    program = compiled(responses, frame.structure)
    columns, shock, gaps = jax.device_get(program(position, data, membership(frame)))
    inflation = np.ones(length) if gaps is None else gaps.inflation[:length]
    used = np.flatnonzero(np.append(data.is_profiled, True))
    solution = np.zeros((columns.shape[-1], len(used)))
    solution[used] = _least_squares(columns[:length, -1, used] / np.sqrt(inflation)[:, None])

    # Each column is a direction of uncertainty, but for the last, which is the mean.
    parts = np.zeros((len(frame.y), columns.shape[1], len(used)))
    for part in range(columns.shape[1]):
        parts[frame.lead :, part] = columns[:length, part] @ solution
    errors = np.where(observed, parts[:, -1, -1], np.nan)
    first = solution[:states] + data.first_state.reshape(-1, 1) * solution[-1]
    parts[: frame.lead, :-2] = before_start(frame) @ first
    parts[:, -1] = np.nan_to_num(frame.regressors[0]) @ solution[states:-1]

    mean, variance = parts[..., -1] @ readouts.T, np.zeros((len(frame.y), len(readouts)))
    for place, weights in enumerate(readouts):
        variance[:, place] = np.square(weights @ parts[..., :-1]).sum(axis=-1)
    unseen, on_parts = np.minimum(_unseen_shocks(observed), len(shock) - 1), readouts[:, :-1]
    from_shocks = np.cumsum(np.square(shock[:, :-1] @ on_parts.T), axis=0)[unseen]
    if gaps is not None:
        exact = np.einsum("ri,tij,rj->tr", on_parts, gaps.covariance[:length], on_parts)
        from_shocks[frame.lead :] = np.maximum(exact, 0)
    inflation = np.pad(inflation, (frame.lead, 0), constant_values=1)
    effects = solution[states:-1]
    covariance = effects[:, :-1] @ effects[:, :-1].T
    return Moments(mean, variance + from_shocks, errors, inflation, effects[:, -1], covariance)


def _least_squares(columns: np.ndarray) -> np.ndarray:
    """Weights on ``columns``: a root of the covariance, then those that give the residuals."""
    weights = np.eye(columns.shape[1])
    if columns.shape[1] > 1:
        sizes = np.maximum(np.linalg.norm(columns[:, :-1], axis=0), 1e-300)
        scaled = columns[:, :-1] / sizes
        strengths, directions = linalg.eigh(scaled.T @ scaled)
        is_known = strengths > _LEAST_STRENGTH
        root = directions * is_known / np.sqrt(np.where(is_known, strengths, 1)) / sizes[:, None]
        weights[:-1, :-1] = root
        for _ in range(2):  # The second round regains what the normal equations lose.
            weights[:-1, -1] -= root @ (root.T @ (columns[:, :-1].T @ (columns @ weights[:, -1])))
    return weights


def _unseen_shocks(observed: np.ndarray) -> np.ndarray:
    """How many unobserved times come just before each, or lie between it and the first value."""
    times = np.arange(len(observed))
    latest = np.maximum.accumulate(np.where(observed, times, -1))
    before = np.append(-1, latest[:-1])
    return np.where(before < 0, observed.argmax() - times, times - before - 1)


def responses(structure: Structure, position: Array, data: Data, membership: Array) -> Any:
    """``_filter.parts`` for a unit of each unknown and for y; for a lone shock; and any gaps."""
    dynamics = system(position[:-1], data.turns, data.loadings)
    gaps = None
    if structure.has_gaps:
        gaps = fused(_filter.find_gaps, dynamics, data.observed, membership)
    states, regressors = data.first_state.size, data.x.shape[1]
    y = transformed(data.y, position[POWER], data.stretch)
    inputs = jnp.pad(jnp.column_stack([-data.x, y]), ((0, 0), (states, 0)))
    units = np.eye(states, states + regressors).reshape(2, states // 2, -1)
    starts, first = jnp.dstack([units, data.first_state]), jnp.zeros(len(y)).at[0].set(1)
    held = gaps and gaps._replace(covariance=None)
    columns = _parts(position, data, starts, inputs, data.observed, 0 * first, membership, held)
    return columns, _simulated(position, data, first[:, None], membership)[..., 0], gaps


def draw_parts(frame: Frame, key: Array, position: Array, data: Data) -> tuple[Array, Array, Array]:
    """The parts as in ``_filter.parts``, shape (time, part); the regression; its coefficients."""
    fit, states = frame.structure.profile(position[:-1], data), data.first_state.size
    drawn = _draw(key, position, data, fit, jnp.asarray(membership(frame)), 1)
    parts, unknowns = (each[..., 0] for each in drawn)
    earlier = before_start(frame) @ (data.first_state.ravel() + unknowns[:states])
    parts = jnp.vstack([jnp.pad(earlier, ((0, 0), (0, 2))), parts])
    x = jnp.vstack([np.nan_to_num(frame.regressors[0][: frame.lead]), data.x])
    return parts, x @ unknowns[states:], unknowns[states:] / frame.regressors[1]


def draw_ahead(
    structure: Structure,
    horizon: int,
    count: int,
    seed: Array,
    positions: Array,
    data: Data,
    first: Array,
) -> Array:
    """Shape (position, at least ``count``, horizon), from time ``first`` on."""
    width, whole = min(count, _PATHS_AT_ONCE), jnp.ones((1, data.turns.shape[1]))

    def one(inputs: tuple[Array, Array]) -> Array:
        key, position = inputs
        fit = structure.profile(position[:-1], data)

        def some(key: Array) -> Array:
            parts, unknowns = _draw(key, position, data, fit, whole, width)
            values = parts.sum(axis=1) + data.x @ unknowns[data.first_state.size :]
            return lax.dynamic_slice_in_dim(values, first, horizon).T

        return lax.map(some, jax.random.split(key, -(-count // width))).reshape(-1, horizon)

    return lax.map(one, (jax.random.split(jax.random.key(seed), len(positions)), positions))


def _draw(
    key: Array, position: Array, data: Data, fit: Profile, membership: Array, count: int
) -> tuple[Array, Array]:
    states = data.first_state.size
    normals = position[-1] * jax.random.normal(key, (len(fit.best) + len(data.y), count))
    errors = solve_triangular(fit.factor, normals[: len(fit.best)], lower=True, trans=1)
    unknowns = fit.best[:, None] + fit.scales[:, None] * errors
    starts = data.first_state[..., None] + unknowns[:states].reshape(2, -1, count)
    y = transformed(data.y, position[POWER], data.stretch)[:, None] - data.x @ unknowns[states:]
    shocks = normals[len(fit.best) :]
    if fit.gaps is None:
        return _parts(position, data, starts, y, data.observed, shocks, membership), unknowns
    # The filter errs on the data as it does on a simulated series.
    simulated = _simulated(position, data, shocks, membership)
    rest = y - simulated.sum(axis=1), data.observed, 0 * shocks, membership, fit.gaps
    return simulated + _parts(position, data, starts, *rest), unknowns


def _simulated(position: Array, data: Data, shocks: Array, membership: Array) -> Array:
    """The parts of a series that starts from zero."""
    start, unseen = jnp.zeros((*data.first_state.shape, shocks.shape[1])), jnp.zeros(len(shocks))
    return _parts(position, data, start, unseen, unseen > 0, shocks, membership)


def _parts(position: Array, data: Data, *arguments: Any) -> Array:
    return fused(_filter.parts, system(position[:-1], data.turns, data.loadings), *arguments)
