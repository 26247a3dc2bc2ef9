"""The three kinds of ``Future``: sampled, Gaussian, and pooled from several Gaussian ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..series._transform import BoxCox

# The midpoints of 200 equal shares. The mean of their quantiles survives heavy tails.
EVEN_SHARES = (np.arange(200) + 0.5) / 200
_TRIMMED_DRAWS = 0.01  # at each end
# The share of the weight that is trimmed at each end, so that a light member cannot dominate.
_TRIMMED_WEIGHT = 0.25
# Estimated models have heavier tails than they claim. These are a Student-t's, of unit variance.
_FREEDOM = 6


class Sampled(NamedTuple):
    """Arrays have shape (draw, horizon, [series]). The mean is a 1% trimmed mean."""

    values: np.ndarray
    # E[y] for each draw. A trimmed mean of small counts themselves would often be zero.
    expected: np.ndarray | None = None

    def paths(self) -> np.ndarray:
        return self.values

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(np.quantile(self.values, shares, axis=0))

    def mean(self) -> np.ndarray:
        ordered = np.sort(self.values if self.expected is None else self.expected, axis=0)
        cut = min(math.ceil(_TRIMMED_DRAWS * len(ordered)), (len(ordered) - 1) // 2)
        return np.asarray(ordered[cut : len(ordered) - cut].mean(axis=0))


@dataclass(frozen=True)
class Gaussian:
    """Future values that are normal once transformed."""

    center: np.ndarray
    variance: np.ndarray
    transform: BoxCox
    paths: Callable[[], np.ndarray]  # The moments do not say how the times are correlated.

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self.at(special.ndtri(shares))

    def mean(self) -> np.ndarray:
        return self.transform.mean(self.center, self.variance)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at standard normal scores, shape (score, horizon)."""
        return self.transform.inverse(self.center + np.outer(scores, np.sqrt(self.variance)))


class Pooled(NamedTuple):
    """Each quantile is the weighted, 25% trimmed mean of the members'. The best comes first."""

    members: Sequence[Gaussian]
    weights: np.ndarray
    stretch: float = 1.0  # of every member's standard deviation
    floor: float = -np.inf

    def paths(self) -> np.ndarray:
        """The pool's own values at each time, in the order of the best member's paths."""
        ranks = self.members[0].paths().argsort(axis=0).argsort(axis=0)
        values = self.quantiles((np.arange(len(ranks)) + 0.5) / len(ranks))
        return np.take_along_axis(values, ranks, axis=0)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        scores = special.stdtrit(_FREEDOM, shares) * np.sqrt(1 - 2 / _FREEDOM)
        return np.maximum(self.at(self.stretch * scores), self.floor)

    def mean(self) -> np.ndarray:
        return np.asarray(self.quantiles(EVEN_SHARES).mean(axis=0))

    def at(self, scores: np.ndarray) -> np.ndarray:
        values, cut = np.array([member.at(scores) for member in self.members]), _TRIMMED_WEIGHT
        order = np.argsort(values, axis=0)
        totals = np.clip(np.cumsum(self.weights[order], axis=0), cut, 1 - cut)
        shares = np.diff(totals, axis=0, prepend=cut) / (1 - 2 * cut)
        return np.asarray(np.sum(np.take_along_axis(values, order, axis=0) * shares, axis=0))
