"""The reference model: a regression whose errors are a sum of kernels, in dense algebra."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

DECAY = 0.7  # of a temporary change at each step, as in X-13
_LEAST_NOISE = 1e-6  # of the largest variance, which keeps the covariance well conditioned
_DISTINCT = 1e-8


def trend_kernels(times: np.ndarray) -> list[np.ndarray]:
    """White noise, a random walk, an integrated one, and AR(1) noise, all with unit shocks."""
    time = times - times[0] + 1.0
    first, gap = np.minimum.outer(time, time), np.abs(np.subtract.outer(time, time))
    return [np.eye(len(time)), first, first**2 * (first / 3 + gap / 2), DECAY**gap]


def seasonal_kernel(times: np.ndarray, period: int) -> np.ndarray:
    """Each phase takes a step of a random walk in each cycle."""
    cycles = (times - times[0]) // period
    return np.minimum.outer(cycles, cycles) * (np.subtract.outer(times, times) % period == 0)


def basis_of(design: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span these, which need not be independent."""
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-6)
    basis, strengths, _ = linalg.svd(scaled, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(basis[:, strengths > _DISTINCT * strengths[0]])


class Reference(NamedTuple):
    y: np.ndarray  # (row,), all observed
    basis: np.ndarray  # (row, column), of the terms that have a flat prior
    kernels: np.ndarray  # (kernel, row, row); the first is the noise's

    def precision(self, variances: np.ndarray, more: np.ndarray | None = None) -> np.ndarray:
        """V^-1 - V^-1 X (X' V^-1 X)^-1 X' V^-1, for X the basis and any ``more`` columns."""
        covariance = np.tensordot(variances, self.kernels, 1)
        covariance += _LEAST_NOISE * variances.max() * self.kernels[0]
        root = linalg.lapack.dtrtri(linalg.cholesky(covariance, lower=True), lower=True)[0]
        design = self.basis if more is None else np.hstack([self.basis, more])
        directions = linalg.qr(root @ design, mode="economic")[0]
        root -= directions @ (directions.T @ root)
        return np.asarray(root.T @ root)

    def variances(
        self, start: np.ndarray, rounds: int, more: np.ndarray | None = None
    ) -> np.ndarray:
        """Climb the restricted likelihood by the multiplicative rule of Zhou et al. (2019).

        Its square is taken, which has the same fixed points and reaches them in half the rounds.
        """
        variances = start
        for _ in range(rounds):
            precision = self.precision(variances, more)
            weights = precision @ self.y
            seen, expected = self.kernels @ weights @ weights, np.tensordot(self.kernels, precision)
            is_shown = (expected > 0) & (seen > 0)
            variances = variances * np.divide(seen, expected, np.ones_like(seen), where=is_shown)
        return variances
