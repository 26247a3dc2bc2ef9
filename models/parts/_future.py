"""Run any sum on from the end of each posterior draw."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers._compiler import compiled
from ...samplers._random import light_key, split, standard_normal
from ...samplers.kalman._simulation import run
from .._components._names import OTHER_TERMS
from . import _record
from ._assembly import Assembly, Data, Latent
from ._problem import shapes
from ._states import Moving
from ._term import Setting, Term, Values

_ROUNDING = 1e-6  # of y's scale


def simulate(
    assembly: Assembly, data: Data, draws: Mapping[str, np.ndarray], seed: int
) -> np.ndarray | None:
    """y, or the link of counts, at the times of ``data`` beyond its length: (draw, horizon).

    It is None if a user's part cannot go on from the last row of its latent arrays.
    """
    last, count = int(data.setting.length) - 1, len(draws["trend"])
    values = _record.values_at_end(assembly, data, shapes(assembly, data), draws)
    ahead, one = _from(last, data), {name: each[0] for name, each in values.items()}
    extended = jax.eval_shape(partial(_extended, assembly), jax.random.key(0), one, ahead)
    if assembly.timed(assembly.setting(data)) - extended.keys():
        return None
    is_ours = not any(term._is_users for term in assembly.terms)  # A user's may read earlier rows.
    ends = (draws.get(name, np.zeros((count, 0))) for name in (_record.COLUMNS, _record.LAST_STATE))
    program = compiled(_paths, assembly)
    paths, at_end = jax.device_get(
        program(np.uint32(seed), ahead if is_ours else data, ahead, values, *ends)
    )
    if is_ours:
        return np.asarray(paths)
    names = (name for name in ("trend", "seasonal", *OTHER_TERMS) if name in draws and name != "ar")
    fitted = sum(draws[name][..., -1].reshape(count, -1).sum(axis=1) for name in names)
    return (
        np.asarray(paths)
        if np.allclose(at_end, fitted, 0, _ROUNDING * data.setting.scale)
        else None
    )


def _from(first: int, data: Data) -> Data:
    times: dict[str, Any] = {name: getattr(data.setting, name)[first:] for name in ("time", "x")}
    rows = {name: getattr(data, name)[first:] for name in ("y", "sizes", "design")}
    return data._replace(**rows, setting=data.setting._replace(**times))


def _extended(assembly: Assembly, key: Array, values: Values, data: Data) -> Values:
    pairs, setting = (
        zip(assembly.terms, split(key, len(assembly.terms)), strict=True),
        assembly.setting(data),
    )
    each = (term.ahead(term._key(its_key), values, setting) for term, its_key in pairs)
    return {name: path for found in each for name, path in found.items()}


def _paths(
    assembly: Assembly, seed: Array, data: Data, ahead: Data, *draws: Array
) -> tuple[Array, Array]:
    """And the signal at the last fitted time, without AR. ``ahead`` is ``data`` from there."""
    setting, last = assembly.setting(data), len(data.y) - len(ahead.y)

    def from_start(rows: Array) -> Array:
        return jnp.pad(rows, [(last, 0), *[(0, 0)] * (rows.ndim - 1)])

    def one_path(inputs: tuple[Array, Values, Array, Array]) -> tuple[Array, Array]:
        key, values, coefficients, state = inputs
        latent_key, shock_key, noise_key = split(light_key(key), 3)
        values = values | jax.tree.map(from_start, _extended(assembly, latent_key, values, ahead))
        blocks = assembly.blocks(values, setting)
        variance = jnp.hstack(
            [_capped(term, each.variance[last:], setting) for term, (_, each) in blocks.items()]
        )
        shocks = jnp.sqrt(variance) * standard_normal(shock_key, variance.shape)
        transition = tuple(states.transition for _, states in blocks.values())
        states = from_start(run(transition, state, jnp.roll(shocks, -1, axis=0)))
        parts = assembly.parts(Latent(values, coefficients, states, 0 * states), data)
        path = setting.center + sum(part for name, part in parts.items() if name != "ar")
        rest = parts.get("ar", 0.0)
        if assembly.counts is None:
            sizes = jnp.sqrt(assembly.noise_variance(values, setting))
            rest += sizes * standard_normal(noise_key, sizes.shape)
        return (path + rest)[last + 1 :], path[last]

    keys = jax.random.split(jax.random.key(seed), len(draws[-1]))
    found: tuple[Array, Array] = jax.lax.map(one_path, (keys, *draws))
    return found


def _capped(term: Term, variance: Array, setting: Setting) -> Array:
    if isinstance(term, Moving) and term.shocks.is_sparse:
        return jnp.minimum(variance, term.largest_shock(setting) ** 2)
    return variance
