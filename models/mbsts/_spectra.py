"""What each variance adds to its series' spectrum, at the Fourier frequencies."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...samplers._pivot import pivot
from . import _parameters
from ._parameters import Parameters
from ._structure import Structure


def shapes(structure: Structure, dynamics: Array, length: int) -> Array:
    """For unit variances of the errors and then the states' shocks: (variance, frequency).

    A unit root is damped a little, since so many values could not tell the difference.
    """
    angles, nearly = 2 * np.pi * (np.arange(length // 2) + 0.5) / length, 1 - 1 / length

    def gain(kept: Array | float, turn: Array | float = 0.0) -> Array:
        """Of a pair of states that turns and shrinks at each step, or of an AR(1)."""
        kept, turn = jnp.asarray(kept)[..., None], jnp.asarray(turn)[..., None]
        along, across = np.cos(angles) * jnp.cos(turn), np.sin(angles) * jnp.sin(turn)
        both = [(1 - kept) ** 2 + 2 * kept * (1 - along + side * across) for side in (-1, 1)]
        return (1 / both[0] + 1 / both[1]) / 2

    def of_season(period: float, harmonics: tuple[int, ...] | None) -> np.ndarray:
        turns = np.arange(1, period) if harmonics is None else np.outer(harmonics, [-1, 1]).ravel()
        gaps = np.abs(1 - nearly * np.exp(1j * (angles - 2 * np.pi * turns[:, None] / period)))
        return np.asarray(
            np.prod(gaps**-2, axis=0) if harmonics is None else np.sum(gaps**-2, axis=0) / 2
        )

    persistence, damping, period = _parameters.split_dynamics(structure, dynamics)
    walk = np.abs(1 - nearly * np.exp(1j * angles)) ** -2
    return jnp.vstack(
        [
            np.ones((structure.size, len(angles))),
            np.tile(walk, (len(structure.scales["level"]), 1)),
            walk * gain(nearly * persistence),
            *(of_season(*season[1:]) for season in structure.seasons),
            gain(nearly * damping, 2 * jnp.pi / period),
        ]
    )


def precisions(structure: Structure, parameters: Parameters, length: int) -> Array:
    """One over each series' spectrum given the other series, shape (series, frequency)."""
    size, noise = structure.size, parameters.noise @ parameters.noise.T
    owners = structure.scale_series == np.arange(size)[:, None]
    states = (owners * parameters.scales**2) @ shapes(structure, parameters.dynamics, length)[size:]
    spectra = noise + states.T[:, None] * np.eye(size)
    swept = lax.fori_loop(0, size, lambda index, matrices: pivot(matrices, index), spectra)
    return -jnp.diagonal(swept, axis1=1, axis2=2).T
