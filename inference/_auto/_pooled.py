"""Combine the members' forecasts, quantile by quantile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...models._surface import Ahead

# The weight left out at each end, so that a lighter member cannot carry the forecast away.
_TRIMMED = 0.25
# Estimated models have heavier tails than they claim. These are a Student-t's, of unit variance.
_FREEDOM = 6


class Pooled(NamedTuple):
    members: Sequence[Ahead]
    weights: np.ndarray
    stretch: float = 1.0  # of every member's standard deviation
    floor: float = -np.inf

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Shape (horizon, share)."""
        scores = special.stdtrit(_FREEDOM, shares) * np.sqrt(1 - 2 / _FREEDOM)
        return np.maximum(self.at(self.stretch * scores), self.floor)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The trimmed, weighted mean of the members' values at these normal scores."""
        values = np.array([own.at(scores) for own in self.members])
        order = np.argsort(values, axis=0)
        totals = np.clip(np.cumsum(self.weights[order], axis=0), _TRIMMED, 1 - _TRIMMED)
        shares = np.diff(totals, axis=0, prepend=_TRIMMED) / (1 - 2 * _TRIMMED)
        return np.asarray(np.sum(np.take_along_axis(values, order, axis=0) * shares, axis=0))
