"""One-step errors of a sampled model, from the filter's predictions at some posterior draws."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from ..samplers.kalman._one_step import OneStep

# While the first state's prior makes more of the variance, an error says nothing of the fit.
_MOST_FROM_START = 0.8
_GRID = np.linspace(-8, 8, 401)  # standard deviations of a count's signal


class Predictions(NamedTuple):
    """Each has shape (draw, time, series)."""

    y: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    from_start: np.ndarray

    @classmethod
    def of(cls, each: Sequence[tuple[Any, OneStep]], rows: slice) -> "Predictions":
        """From each draw's filtered series and predictions, of which ``rows`` are no padding."""
        arrays = [(y.reshape(len(y), -1), *found) for y, found in jax.device_get(each)]
        return cls(*np.swapaxes(arrays, 0, 1)[:, :, rows])

    def normal_errors(self) -> np.ndarray:
        """The posterior mean of each error over its standard deviation: (time, series)."""
        return self._determined(np.mean((self.y - self.mean) / np.sqrt(self.variance), axis=0))

    def count_errors(self, counts_at: Callable[[np.ndarray], Any], seed: int) -> np.ndarray:
        """Randomised quantile residuals (Dunn and Smyth 1996). ``counts_at`` gives SciPy's."""
        y, spread = self.y[0, :, 0], np.sqrt(np.median(self.variance, axis=0))
        counts = counts_at((self.mean.mean(axis=0) + spread * _GRID).T)
        weights = special.softmax(-(_GRID**2) / 2)
        below, at, above = (weights @ k for k in (counts.cdf(y - 1), counts.pmf(y), counts.sf(y)))
        place = np.random.default_rng(seed).random(len(y))
        tails = np.maximum([below + place * at, above + (1 - place) * at], np.finfo(float).tiny)
        errors = np.sign(tails[0] - tails[1]) * -special.ndtri(
            tails.min(axis=0) / tails.sum(axis=0)
        )
        return self._determined(errors[:, None])

    def _determined(self, errors: np.ndarray) -> np.ndarray:
        return np.where(self.from_start.mean(axis=0) > _MOST_FROM_START, np.nan, errors)
