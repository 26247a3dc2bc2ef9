"""The compiled work on a candidate at one position, in standardised units."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...samplers import kalman
from ...samplers._random import light_key
from ...samplers.kalman._filter import filter_track
from ...samplers.kalman._readouts import track
from ...samplers.kalman._smoother import smooth_track
from ._structure import Data, Structure, parameters


def component_names(structure: Structure) -> list[str]:
    return ["trend", *(season.name for season in structure.seasons), "ar", "regression"]


def smooth(structure: Structure, position: Array, data: Data) -> tuple[kalman.Smoothed, Array]:
    """The components, the totals of ``Smoothing``; and the standardised one-step errors."""
    system, weights = _system_and_readouts(structure, position, data)
    totals = [weights[..., part, :].sum(axis=-2) for part in (slice(1, -2), slice(-2), slice(None))]
    forward = track(system, data.y, jnp.concatenate([weights, jnp.stack(totals, -2)], axis=-2))
    least = forward._replace(means=forward.means[:, :1], variance=forward.variance[:, :1])
    filtered = filter_track(system, least)  # The errors need no filtered component.
    return smooth_track(system, forward), (filtered.error / jnp.sqrt(filtered.error_variance))[:, 0]


def draw(structure: Structure, key: Array, position: Array, data: Data) -> kalman.Draw:
    system, weights = _system_and_readouts(structure, position, data)
    drawn: kalman.Draw = kalman.draw(key, system, data.y, weights)
    return drawn


def draw_ahead(
    structure: Structure,
    horizon: int,
    count: int,
    seed: Array,
    positions: Array,
    data: Data,
    length: Array,
) -> Array:
    """Shape (position, horizon, count)."""

    def one(inputs: tuple[Array, Array]) -> Array:
        system = structure.system(parameters(inputs[1], data), data)
        return kalman.draw_ahead(light_key(inputs[0]), system, data.y, length, horizon, count)

    return lax.map(one, (jax.random.split(jax.random.key(seed), len(positions)), positions))


def _system_and_readouts(
    structure: Structure, position: Array, data: Data
) -> tuple[kalman.System, Array]:
    values = parameters(position, data)
    components = structure.components(values, data)
    readouts = components.readouts()
    weights = jnp.stack([readouts[name] for name in component_names(structure)], axis=-2)
    return components.system(values[0]), weights
