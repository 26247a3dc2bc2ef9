"""The first-order conditions H x = b of section 3.1, under centring.

Components are interleaved by time, which makes H block banded. Centring is dense, and H may be
singular without it. So we factor H + U U', where U pins one entry for each singular direction,
and a small bordered system both removes the pins and imposes the centring.
"""

from collections.abc import Sequence

import jax
import numpy as np
from scipy import linalg, sparse

from ....samplers import banded
from ....series._checks import check_memory
from ....series._errors import InputError
from ._identifiability import free_directions
from ._operators import Component, dimension

# Arrays alive at the peak, each the size of the bands or of the draws.
_COPIES_OF_BANDS, _COPIES_OF_DRAWS = 8, 12
# Refinement's steps, relative to the solution: where it stops, and the most that is accepted.
_GOAL, _TOLERANCE, _MOST_STEPS = 1e-12, 1e-8, 40

_solve_each = jax.jit(jax.vmap(banded.solve, (None, 0)))


class Solver:
    """Paths have shape (count, time, component). Use it inside ``jax.enable_x64(True)``."""

    def __init__(self, components: Sequence[Component], observed: np.ndarray, count: int) -> None:
        length, size = len(observed), len(components)
        operators = [operator for each in components for operator in each.operators]
        reach = max(dimension(operator._kernel()) for operator in operators)
        _check_size(length, size, reach, count)
        self._observed, self._count = observed, count
        self._weights = [operator.weight for operator in operators]
        self._roots = [
            sparse.vstack([operator._root(length) for operator in each.operators], format="csr")
            for each in components
        ]

        pins = _choose_pins(free_directions(components, observed))
        blocks = np.zeros((reach + 1, length, size, size))
        blocks[0] = observed[:, None, None] + pins.sum(axis=0)[:, :, None] * np.eye(size)
        for place, root in enumerate(self._roots):
            lower = sparse.tril(root.T @ root, format="coo")
            blocks[lower.row - lower.col, lower.col, place, place] += lower.data
        self._factor = banded.factorize_blocks(jax.numpy.asarray(blocks))

        centered = np.eye(size)[[each.centered for each in components]]
        self._sums = np.repeat(centered[:, None], length, axis=1) / np.sqrt(length)
        self._border = np.concatenate([pins, self._sums])
        self._responses = self._solve_pinned(self._border)
        self._is_pin = np.arange(len(self._border)) < len(pins)
        self._schur = _inner(self._border, self._responses) - np.diag(self._is_pin)

    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        """Noise of covariance H. Added to b, it gives solutions the posterior's covariance."""
        noise = self._observed * rng.standard_normal((self._count, len(self._observed)))
        shocks = [rng.standard_normal((self._count, root.shape[0])) @ root for root in self._roots]
        return noise[..., None] + np.stack(shocks, axis=-1)

    def solve(self, linear: np.ndarray) -> np.ndarray:
        """The centred paths that minimise x' H x / 2 - b' x, for each b in ``linear``."""
        paths, multipliers = np.zeros(linear.shape), np.zeros((len(linear), len(self._sums)))
        previous = np.inf
        # Forming H rounds off digits when weights are far from 1. Residuals taken from the
        # operators themselves win them back, and show when that fails.
        for _ in range(_MOST_STEPS):
            residual = self._residual(linear, paths) - np.tensordot(multipliers, self._sums, 1)
            step, change = self._correction(residual, _inner(paths, self._sums))
            paths, multipliers = paths + step, multipliers + change
            error, scale = np.abs(step).max(), np.abs(paths).max()
            if not _GOAL * scale < error < previous:
                break
            previous = error
        if not error <= _TOLERANCE * scale:
            raise InputError(
                f"penalties has weights from {min(self._weights):g} to {max(self._weights):g}, "
                "and with them this series cannot be solved accurately in float64. "
                "Move the weights nearer to 1, or trim long runs of missing values."
            )
        return paths

    def _residual(self, linear: np.ndarray, paths: np.ndarray) -> np.ndarray:
        fitted = self._observed * paths.sum(axis=-1)
        pulls = [paths[..., place] @ root.T @ root for place, root in enumerate(self._roots)]
        return linear - fitted[..., None] - np.stack(pulls, axis=-1)

    def _correction(self, residual: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes to the paths and to the centring's multipliers that cancel both errors."""
        pinned = self._solve_pinned(residual)
        excess = _inner(pinned, self._border)
        excess[:, ~self._is_pin] += sums
        forces = np.linalg.solve(self._schur, excess.T).T
        return pinned - np.tensordot(forces, self._responses, 1), forces[:, ~self._is_pin]

    def _solve_pinned(self, linear: np.ndarray) -> np.ndarray:
        return np.asarray(_solve_each(self._factor, linear)) if len(linear) else linear


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.tensordot(first, second, ((1, 2), (1, 2)))


def _choose_pins(directions: np.ndarray) -> np.ndarray:
    """One unit path for each direction. Gaps can hide a direction from any fixed choice."""
    count, pins = len(directions), np.zeros(directions.shape)
    if count:
        _, order = linalg.qr(directions.reshape(count, -1), mode="r", pivoting=True)
        pins.reshape(count, -1)[np.arange(count), order[:count]] = 1.0
    return pins


def _check_size(length: int, size: int, reach: int, count: int) -> None:
    bands = _COPIES_OF_BANDS * (reach + 1) * length * size**2
    check_memory(
        bands,
        f"y has {length} steps and penalties has {size} components with lags up to {reach}",
        "Use shorter periods or fewer steps, or Bastion(periods), which takes any period.",
    )
    check_memory(
        bands + _COPIES_OF_DRAWS * count * length * size,
        f"draws is {count} for {size} components of {length} steps",
        "Take fewer draws.",
    )
