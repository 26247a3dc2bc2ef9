"""The compiled work on a candidate at one position, in standardised units.

A position here ends with the noise's standard deviation.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ...samplers._loop import fused
from . import _filter
from ._structure import POWER, Data, Profile, Structure, system, transformed

_PATHS_AT_ONCE = 50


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


def draw(
    structure: Structure, key: Array, position: Array, data: Data, membership: Any
) -> tuple[Array, Array]:
    """The parts, shape (time, part), and the unknowns that they start from."""
    fit = structure.profile(position[:-1], data)
    parts, unknowns = _draw(key, position, data, fit, membership, 1)
    return parts[..., 0], unknowns[:, 0]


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
    own = _simulated(position, data, shocks, membership)
    rest = y - own.sum(axis=1), data.observed, 0 * shocks, membership, fit.gaps
    return own + _parts(position, data, starts, *rest), unknowns


def _simulated(position: Array, data: Data, shocks: Array, membership: Array) -> Array:
    """The parts of a series that starts from zero."""
    start, unseen = jnp.zeros((*data.first_state.shape, shocks.shape[1])), jnp.zeros(len(shocks))
    return _parts(position, data, start, unseen, unseen > 0, shocks, membership)


def _parts(position: Array, data: Data, *arguments: Any) -> Array:
    return fused(_filter.parts, system(position[:-1], data.turns, data.loadings), *arguments)
