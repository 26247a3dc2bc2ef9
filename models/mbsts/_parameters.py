"""The parameters: their system, their prior, and their draws given the states (Algorithm 1)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import covariance, kalman, metropolis
from ...samplers.kalman import Path
from ._data import Data
from ._structure import Structure

# Damping is Beta(this, 1). A cycle that dies at once could not be told from the noise.
DAMPING_CONCENTRATION = 5
# In logits. Given the states, a persistence is vague and a strong cycle's period is sharp.
_STEPS = (0.5, 0.1, 0.02)


class Parameters(NamedTuple):
    noise: Array  # (series, series), the Cholesky factor of the error covariance
    scales: Array  # of the states' shocks, in the order of `Structure.scales`
    dynamics: Array  # each persistence, then each damping, then each cycle's log period


def split_dynamics(structure: Structure, dynamics: Any) -> list[Array]:
    """Persistences, dampings and periods."""
    ends = np.cumsum([len(structure.slopes), len(structure.cycles)])
    persistence, damping, log_period = jnp.split(dynamics, ends)
    return [persistence, damping, jnp.exp(log_period)]


def retention(structure: Structure, dynamics: Array, data: Data) -> Array:
    """The share of itself that each stationary state keeps, and zero for the others."""
    persistence, damping, _ = split_dynamics(structure, dynamics)
    shares = jnp.zeros(len(structure.states)).at[structure.where("excess")].set(persistence)
    return shares.at[structure.where("cycle")].set(jnp.tile(damping, 2)) * data.is_stationary


def system(structure: Structure, parameters: Parameters, data: Data) -> kalman.System:
    """Equations 4 to 8, without the regression."""
    persistence, damping, period = split_dynamics(structure, parameters.dynamics)
    angles = jnp.append(structure.angles, 2 * jnp.pi / period)
    radii = jnp.append(np.ones(len(structure.angles)), damping)
    classical = [int(period) for _, period, harmonics in structure.seasons if not harmonics]
    blocks: list[Any] = [
        kalman.Identity(structure.size - len(structure.slopes)),
        kalman.Slope(persistence),
        kalman.Rotation(radii * jnp.cos(angles), radii * jnp.sin(angles)),
        *(kalman.Companion(-jnp.ones(period - 1)) for period in classical),
    ]
    shocks = structure.shocked_by @ parameters.scales
    stationary = shocks / jnp.sqrt(1 - retention(structure, parameters.dynamics, data) ** 2)
    covariance = parameters.noise @ parameters.noise.T
    variance = jnp.diag(covariance)
    correlation = covariance / jnp.sqrt(variance) / jnp.sqrt(variance)[:, None]
    return kalman.System(
        transition=tuple(block for block in blocks if block.size),
        shock_variance=shocks**2,
        loadings=jnp.asarray(structure.loadings),
        noise_variance=variance,
        initial_factor=jnp.diag(jnp.where(data.is_stationary, stationary, data.first_scale)),
        diffuse=jnp.zeros((len(shocks), 0)),
        noise_correlation=correlation if structure.size > 1 else None,
    )


def to_position(structure: Structure, parameters: Parameters, data: Data) -> Array:
    """The covariance's entries, the states' variances, and the logits."""
    entries = (parameters.noise @ parameters.noise.T)[np.tril_indices(structure.size)]
    logits = to_logits(structure, parameters.dynamics, data)
    return jnp.concatenate([entries, parameters.scales**2, logits])


def from_position(structure: Structure, position: Array, data: Data) -> Parameters:
    """NaN outside the support."""
    entries, variances, logits = _split_position(structure, position)
    places = np.zeros((structure.size,) * 2, int)
    places[np.tril_indices(structure.size)] = np.arange(len(entries))
    noise = jnp.linalg.cholesky(entries[np.maximum(places, places.T)])
    return Parameters(noise, jnp.sqrt(variances), from_logits(structure, logits, data))


def is_variance(structure: Structure) -> np.ndarray:
    """Of each coordinate of a position."""
    counts = len(structure.scale_series), sum(structure.is_sampled)
    return np.append(np.equal(*np.tril_indices(structure.size)), np.repeat([True, False], counts))


def log_prior(structure: Structure, position: Array, data: Data) -> Array:
    """Of a position, up to a constant."""
    noise, scales, _ = from_position(structure, position, data)
    total = covariance.log_prior(noise, data.noise_prior)
    total += covariance.log_prior_of_scales(scales, data.scale_prior) - jnp.log(scales).sum()
    return total + log_prior_of_logits(structure, _split_position(structure, position)[2])


def to_logits(structure: Structure, dynamics: Array, data: Data) -> Array:
    """Of those that are sampled, within their bounds."""
    places = np.flatnonzero(structure.is_sampled)
    lower, upper = data.bounds[:, places]
    return jnp.log((dynamics[places] - lower) / (upper - dynamics[places]))


def from_logits(structure: Structure, logits: Array, data: Data) -> Array:
    shares = jnp.zeros(len(structure.is_sampled))
    shares = shares.at[np.flatnonzero(structure.is_sampled)].set(jax.nn.sigmoid(logits))
    return jnp.asarray(data.bounds[0] + shares * (data.bounds[1] - data.bounds[0]))


def log_prior_of_logits(structure: Structure, logits: Array) -> Array:
    counts = len(structure.slopes), len(structure.cycles), len(structure.cycles)
    powers = np.repeat([1, DAMPING_CONCENTRATION, 1], counts)[np.flatnonzero(structure.is_sampled)]
    return jnp.sum(powers * jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits))


def _split_position(structure: Structure, position: Array) -> list[Array]:
    entries = structure.size * (structure.size + 1) // 2
    parts = jnp.split(position, [entries, entries + len(structure.scale_series)])
    # On a machine with one core, XLA fails to compile an empty slice of joined arrays.
    return [part if part.size else jnp.zeros(0) for part in parts]


def regression(structure: Structure, coefficients: Array, data: Data) -> Array:
    """Shape (time, series)."""
    return jnp.asarray(data.x @ (structure.membership * coefficients).T)


def draw_scales(key: Array, structure: Structure, now: Parameters, path: Path, data: Data) -> Array:
    """Equation 30. A stationary first state counts as one more shock."""
    first = path.states[0] ** 2 * (1 - retention(structure, now.dynamics, data) ** 2)
    squares = _is_transition(data) @ path.shocks**2 + data.is_stationary * first
    sums = jnp.stack([squares, data.length - 1.0 + data.is_stationary]) @ structure.shocked_by
    return covariance.step_scales(key, now.scales, data.scale_prior, sums[0], sums[1])[0]


def draw_dynamics(
    key: Array, structure: Structure, now: Parameters, path: Path, data: Data
) -> Array:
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
        values = from_logits(structure, logits, data)
        persistence, damping, period = split_dynamics(structure, values)
        kept = jnp.append(persistence, damping) * data.is_stationary[places]
        angle = jnp.pad(2 * jnp.pi / period, (len(excess), 0))
        turned = jnp.cos(angle) * along + jnp.sin(angle) * across
        squares = kept**2 * (energy - sizes[0]) - 2 * kept * turned
        total = jnp.sum(states * jnp.log1p(-(kept**2)) - squares / variance) / 2
        return total + log_prior_of_logits(structure, logits)

    start = to_logits(structure, now.dynamics, data)
    steps = jnp.asarray(np.vstack([size * np.eye(count) for size in _STEPS]))
    return from_logits(structure, metropolis.step(key, start, log_density, steps)[0], data)


def normal_equations(
    structure: Structure, now: Parameters, unexplained: Array, data: Data
) -> tuple[Array, Array]:
    """Equation 19's X'X and X'y, where y is ``unexplained`` by the states and has no gaps."""
    precision, owners = covariance.precision(now.noise), structure.owners
    weighted = (_is_observed(data) * unexplained) @ precision
    score = jnp.sum(data.x * weighted[:, owners], axis=0)
    return precision[np.ix_(owners, owners)] * data.cross, score


def draw_noise(key: Array, now: Parameters, errors: Array, data: Data) -> Array:
    """Equation 27, over the times at which any series is observed."""
    errors *= (is_observed := _is_observed(data))
    count = is_observed.sum()
    return covariance.step(key, now.noise, data.noise_prior, errors.T @ errors, count)[0]


def _is_transition(data: Data) -> Array:
    return (jnp.arange(len(data.y)) < data.length - 1).astype(float)


def _is_observed(data: Data) -> Array:
    return ~jnp.isnan(data.y).all(axis=1, keepdims=True)
