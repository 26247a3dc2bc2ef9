"""The compiled work on a candidate at one position, in standardised units.

A position here ends with the noise's standard deviation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ...samplers._compiler import compiler_options
from ...samplers._loop import fused
from . import _filter
from ._structure import POWER, Data, Profile, Structure, system, transformed

_PATHS_AT_ONCE = 50


@functools.cache
def compiled(function: Callable[..., Any], *static: int) -> Callable[..., Any]:
    """The options keep large sums out of library calls, which a fused loop cannot hold."""
    return jax.jit(function, static_argnums=static, compiler_options=compiler_options())


def responses(position: Array, data: Data, membership: Array) -> tuple[Array, Array]:
    """``_filter.parts`` for a unit of each unknown and then for y; and for one unobserved shock."""
    states, regressors = data.first_state.size, data.x.shape[1]
    y = transformed(data.y, position[POWER], data.stretch)
    inputs = jnp.pad(jnp.column_stack([-data.x, y]), ((0, 0), (states, 1)))
    units = np.eye(states, states + regressors).reshape(2, states // 2, -1)
    starts = jnp.dstack([units, data.first_state, jnp.zeros_like(data.first_state)])
    is_shock = np.arange(inputs.shape[1]) == inputs.shape[1] - 1
    shocks = (jnp.arange(len(y)) == 0)[:, None] * is_shock * 1.0
    observed = data.observed[:, None] & ~is_shock
    both = _parts(position, data, starts, inputs, observed, shocks, membership)
    return both[..., :-1], both[..., -1]


def draw(
    structure: Structure, key: Array, position: Array, data: Data, membership: Any
) -> tuple[Array, Array]:
    """The parts, shape (time, part), and the unknowns that they start from."""
    fit = structure.profile(position[:-1], data)
    parts, unknowns = _draw(key, position, data, fit, membership, 1)
    return parts[..., 0], unknowns[:, 0]


def draw_ahead(
    structure: Structure,
    seed: Array,
    positions: Array,
    data: Data,
    first: Array,
    horizon: int,
    count: int,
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
    return _parts(position, data, starts, y, data.observed, shocks, membership), unknowns


def _parts(position: Array, data: Data, *arguments: Array) -> Array:
    return fused(_filter.parts, system(position[:-1], data.turns, data.loadings), *arguments)
