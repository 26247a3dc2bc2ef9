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
from . import _record
from ._assembly import Assembly, Data, Latent
from ._problem import shapes
from ._states import Moving
from ._term import Term, Values


def simulate(
    assembly: Assembly, data: Data, draws: Mapping[str, np.ndarray], seed: int
) -> np.ndarray | None:
    """y, or the link of counts, at the times of ``data`` beyond its length: (draw, horizon).

    It is None if a user's part does not say how its latent arrays go on.
    """
    last, count = int(data.setting.length) - 1, len(draws["trend"])
    latent, setting = shapes(assembly, data), assembly.setting(data)
    values = _record.values_at_end(assembly, data, latent, draws)
    times: dict[str, Any] = {name: getattr(setting, name)[last:] for name in ("time", "x")}
    rows = {name: getattr(data, name)[last:] for name in ("y", "sizes", "design")}
    data = data._replace(**rows, setting=data.setting._replace(**times))
    one = {name: each[0] for name, each in values.items()}
    extended = jax.eval_shape(partial(_extended, assembly), jax.random.key(0), one, data)
    if assembly.timed(setting) - extended.keys():
        return None
    ends = (draws.get(name, np.zeros((count, 0))) for name in (_record.COLUMNS, _record.LAST_STATE))
    return np.asarray(compiled(_paths, assembly)(np.uint32(seed), data, values, *ends))


def _extended(assembly: Assembly, key: Array, values: Values, data: Data) -> Values:
    keys, setting = split(key, len(assembly.terms)), assembly.setting(data)
    each = (
        term.ahead(term._key(k), values, setting)
        for term, k in zip(assembly.terms, keys, strict=True)
    )
    return {name: path for found in each for name, path in found.items()}


def _paths(assembly: Assembly, seed: Array, data: Data, *draws: Array) -> Array:
    setting = assembly.setting(data)

    def one_path(inputs: tuple[Array, Values, Array, Array]) -> Array:
        key, values, coefficients, state = inputs
        latent_key, shock_key, noise_key = split(light_key(key), 3)
        values = values | _extended(assembly, latent_key, values, data)
        blocks = assembly.blocks(values, setting)
        most: dict[Term, Array] = {
            t: t.largest_shock(setting) ** 2
            for t in blocks
            if isinstance(t, Moving) and t.shocks.is_sparse
        }
        variance = jnp.hstack(
            [jnp.minimum(s.variance, most.get(t, np.inf)) for t, (_, s) in blocks.items()]
        )
        shocks = jnp.sqrt(variance) * standard_normal(shock_key, variance.shape)
        transition = tuple(states.transition for _, states in blocks.values())
        states = run(transition, state, jnp.roll(shocks, -1, axis=0))
        path = setting.center + assembly.signal(Latent(values, coefficients, states, shocks), data)
        if assembly.counts is None:
            path += jnp.sqrt(assembly.noise_variance(values, setting)) * standard_normal(
                noise_key, path.shape
            )
        return jnp.asarray(path[1:])

    keys = jax.random.split(jax.random.key(seed), len(draws[-1]))
    return jnp.asarray(jax.lax.map(one_path, (keys, *draws)))
