"""Draws given the states: steps 2 to 5 of the paper's Algorithm 1."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import covariance, metropolis
from ...samplers.kalman import Path
from . import _parameters
from ._data import Data
from ._parameters import Parameters
from ._structure import Structure

# In logits. Given the states, a persistence is vague and a strong cycle's period is sharp.
_STEPS = (0.5, 0.1, 0.02)


def regression(structure: Structure, coefficients: Array, data: Data) -> Array:
    """Shape (time, series)."""
    return jnp.asarray(data.x @ (structure.membership * coefficients).T)


def scales(key: Array, structure: Structure, now: Parameters, path: Path, data: Data) -> Array:
    """Equation 30. A stationary first state counts as one more shock."""
    first = path.states[0] ** 2 * (1 - _parameters.retention(structure, now.dynamics, data) ** 2)
    squares = _is_transition(data) @ path.shocks**2 + data.is_stationary * first
    sums = jnp.stack([squares, data.length - 1.0 + data.is_stationary]) @ structure.shocked_by
    return covariance.step_scales(key, now.scales, data.scale_prior, sums[0], sums[1])[0]


def dynamics(key: Array, structure: Structure, now: Parameters, path: Path, data: Data) -> Array:
    """Persistences, dampings and periods, which the paper holds fixed."""
    if not (count := sum(structure.is_sampled)):
        return now.dynamics
    # A slope's excess is a cycle that does not turn, and has no second state.
    excess, cycle = (np.flatnonzero(structure.where(kind)) for kind in ("excess", "cycle"))
    places, cycles = np.append(excess, cycle[: len(cycle) // 2]), len(cycle) // 2
    first = path.states[:, places]
    second = jnp.pad(path.states[:, cycle[cycles:]], ((0, 0), (len(excess), 0)))
    after = [jnp.roll(part, -1, axis=0) for part in (first, second)]
    sizes = first**2 + second**2
    along, across = first * after[0] + second * after[1], second * after[0] - first * after[1]
    energy, along, across = _is_transition(data) @ jnp.stack([sizes, along, across])
    variance = (structure.shocked_by[places] @ now.scales) ** 2
    states = np.repeat([1, 2], [len(excess), cycles])

    def log_density(logits: Array) -> Array:
        values = _parameters.from_logits(structure, logits, data)
        persistence, damping, period = _parameters.split_dynamics(structure, values)
        kept = jnp.append(persistence, damping) * data.is_stationary[places]
        angle = jnp.pad(2 * jnp.pi / period, (len(excess), 0))
        turned = jnp.cos(angle) * along + jnp.sin(angle) * across
        squares = kept**2 * (energy - sizes[0]) - 2 * kept * turned
        total = jnp.sum(states * jnp.log1p(-(kept**2)) - squares / variance) / 2
        return total + _parameters.log_prior_of_logits(structure, logits)

    start = _parameters.to_logits(structure, now.dynamics, data)
    steps = jnp.asarray(np.vstack([size * np.eye(count) for size in _STEPS]))
    return _parameters.from_logits(
        structure, metropolis.step(key, start, log_density, steps)[0], data
    )


def normal_equations(
    structure: Structure, now: Parameters, unexplained: Array, data: Data
) -> tuple[Array, Array]:
    """Equation 19's X'X and X'y, where y is ``unexplained`` by the states and has no gaps."""
    precision, owners = covariance.precision(now.noise), structure.owners
    weighted = (_is_observed(data) * unexplained) @ precision
    score = jnp.sum(data.x * weighted[:, owners], axis=0)
    return precision[np.ix_(owners, owners)] * data.cross, score


def noise(key: Array, now: Parameters, errors: Array, data: Data) -> Array:
    """Equation 27, over the times at which any series is observed."""
    errors *= (is_observed := _is_observed(data))
    return covariance.step(key, now.noise, data.noise_prior, errors.T @ errors, is_observed.sum())[
        0
    ]


def _is_transition(data: Data) -> Array:
    return (jnp.arange(len(data.y)) < data.length - 1).astype(float)


def _is_observed(data: Data) -> Array:
    return ~jnp.isnan(data.y).all(axis=1, keepdims=True)
