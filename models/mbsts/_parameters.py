"""The state-space system at given parameters, their prior, and their coordinates for Metropolis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import covariance, kalman
from ._data import Data
from ._structure import Structure

# Damping is Beta(this, 1). A cycle that dies at once could not be told from the noise.
DAMPING_CONCENTRATION = 5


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
    blocks: list[Any] = [
        kalman.Identity(structure.size - len(structure.slopes)),
        kalman.Slope(persistence),
        kalman.Rotation(radii * jnp.cos(angles), radii * jnp.sin(angles)),
        *(kalman.Companion(-jnp.ones(int(m) - 1)) for _, m, own in structure.seasons if not own),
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
