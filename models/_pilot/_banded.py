"""Moving averages of shocks, and their banded covariances.

A band has shape (lag, row), and holds the entry (row + lag, row) of a symmetric or a lower
triangular matrix, as LAPACK does.
"""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse

_BLOCK = 56


def product(polynomials: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.convolve, polynomials, np.ones(1))


class Filter:
    """Row t is ``sum(weights[i] * x[t + order - i])``, for x of ``length`` rows."""

    def __init__(self, weights: np.ndarray, order: int, length: int):
        self.weights, rows = np.pad(weights, (0, order + 1 - len(weights))), length - order
        lags = np.flatnonzero(self.weights)
        places = (np.arange(rows)[:, None] + order - lags).ravel()
        entries = np.tile(self.weights[lags], rows), places, np.arange(rows + 1) * len(lags)
        self.matrix = sparse.csr_array(entries, shape=(rows, length))
        self.transposed = self.matrix.T
        self._products = self.weights[:, None] * linalg.hankel(self.weights)  # (i, lag)

    def covariance(self, variances: np.ndarray) -> np.ndarray:
        """The band of F diag(variances) F'."""
        windows = sliding_window_view(variances, len(self.weights))[:, ::-1]
        return np.asarray((np.ascontiguousarray(windows) @ self._products).T)

    def diagonal(self, band: np.ndarray) -> np.ndarray:
        """Of F' S F, for S the symmetric matrix with this band."""
        terms = self._products @ np.vstack([band[:1], 2 * band[1:]])
        places = np.arange(band.shape[1]) + np.arange(len(terms))[::-1, None]
        return np.bincount(places.ravel(), terms.ravel())

    def gram(self, width: int) -> np.ndarray:
        """The band of F'F, with ``width`` rows."""
        rows, length = self.matrix.shape
        band, last = np.zeros((width, length)), len(self.weights) - 1
        for place, weight in enumerate(backwards := self.weights[::-1]):
            band[: last + 1 - place, place : place + rows] += weight * backwards[place:, None]
        return band


def solve(root: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """With a lower triangular band, for values of shape (row, column)."""
    if not values.size:
        return values
    return np.asarray(linalg.lapack.dtbtrs(root, values, "L", "T" if transposed else "N")[0])


def band_of_product(columns: np.ndarray, width: int) -> np.ndarray:
    """Of columns @ columns.T."""
    band, rows = np.zeros((width, len(columns))), len(columns)
    for lag in range(min(width, rows)):
        band[lag, : rows - lag] = np.einsum("ij,ij->i", columns[: rows - lag], columns[lag:])
    return band


def band_of_inverse(root: np.ndarray) -> np.ndarray:
    """Of (L L')^-1, by Takahashi's recursion over blocks of rows."""
    width, count = root.shape
    size = max(_BLOCK, width)
    band, corner = np.zeros_like(root), np.zeros((0, 0))
    for first in reversed(range(0, count, size)):
        height, below = min(size, count - first), len(corner)
        columns = np.arange(height)
        rows = columns + np.arange(width)[:, None]
        panel = np.zeros((height + width, height))
        panel[rows, columns] = root[:, first : first + height]
        inverse = linalg.lapack.dtrtri(panel[:height], lower=True)[0]
        link = panel[height : height + below] @ inverse
        panel[height:] = 0
        panel[height : height + below] = -corner @ link
        panel[:height] = inverse.T @ inverse - link.T @ panel[height : height + below]
        band[:, first : first + height] = panel[rows, columns]
        corner = panel[: min(width - 1, height), : min(width - 1, height)]
    return band
