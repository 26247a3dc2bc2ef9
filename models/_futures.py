"""The kinds of ``Future``: sampled, Gaussian or pooled; and any of those shifted or bounded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..series._transform import BoxCox
from .base import Future

# The midpoints of 200 equal shares. The mean of their quantiles survives heavy tails.
EVEN_SHARES = (np.arange(200) + 0.5) / 200
_TRIMMED_DRAWS = 0.01  # at each end
# The share of the weight that is trimmed at each end, so that a light member cannot dominate.
_TRIMMED_WEIGHT = 0.25
# Estimated models have heavier tails than they claim. These are a Student-t's, of unit variance.
_FREEDOM = 6


def in_order_of(paths: np.ndarray, future: Future) -> np.ndarray:
    """The future's own quantiles at each time, ranked as these paths are there."""
    ranks = paths.argsort(axis=0).argsort(axis=0)
    values = future.quantiles((np.arange(len(ranks)) + 0.5) / len(ranks))
    return np.take_along_axis(values, ranks, axis=0)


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


class Counted(Sampled):
    """Its quantiles are among its values, and so are whole numbers."""

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(np.quantile(self.values, shares, axis=0, method="inverted_cdf"))

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at standard normal scores, shape (score, horizon)."""
        return super().quantiles(special.ndtr(scores))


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

    members: Sequence[Gaussian | Counted]
    weights: np.ndarray
    stretch: float = 1.0  # of every member's standard deviation

    def paths(self) -> np.ndarray:
        """The pool's own values at each time, in the order of the best member's paths."""
        return in_order_of(self.members[0].paths(), self)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        scores = special.stdtrit(_FREEDOM, shares) * np.sqrt(1 - 2 / _FREEDOM)
        return self.at(self.stretch * scores)

    def mean(self) -> np.ndarray:
        return np.asarray(self.quantiles(EVEN_SHARES).mean(axis=0))

    def at(self, scores: np.ndarray) -> np.ndarray:
        values, cut = np.array([member.at(scores) for member in self.members]), _TRIMMED_WEIGHT
        order = np.argsort(values, axis=0)
        totals = np.clip(np.cumsum(self.weights[order], axis=0), cut, 1 - cut)
        shares = np.diff(totals, axis=0, prepend=cut) / (1 - 2 * cut)
        return np.asarray(np.sum(np.take_along_axis(values, order, axis=0) * shares, axis=0))


@dataclass(frozen=True)
class Corrected:
    """With what was taken out before the fit put back, and the uncertainty that goes with it."""

    plain: Future
    log: bool  # whether the rest is on that scale
    effects: np.ndarray  # (horizon,)
    variance: np.ndarray  # of their errors
    turbulence: np.ndarray  # the variance of each further shock to the level
    seed: int

    def paths(self) -> np.ndarray:
        paths = self._moved(self.plain.paths(), self.effects)
        if not self._spread.any():
            return paths
        errors, shocks = np.random.default_rng([self.seed, 4]).normal(size=(2, *paths.shape))
        more = errors * np.sqrt(self.variance) + np.cumsum(
            shocks * np.sqrt(self.turbulence), axis=1
        )
        return in_order_of(self._moved(paths, more), self)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """A quantile's distances from the median, for each of the two causes, add as squares."""
        every = self._moved(self.plain.quantiles(np.append(0.5, shares)), self.effects)
        median, values = every[0], every[1:]
        sides, more = np.sign(shares - 0.5)[:, None], np.outer(special.ndtri(shares), self._spread)
        added = median + sides * np.hypot(values - median, self._moved(median, more) - median)
        if not self.log:
            return np.asarray(added)
        # A model with no log can give values that have none. Those stay as low as they were.
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = median * np.exp(sides * np.hypot(np.log(values / median), more))
        return np.where((values > 0) & (median > 0), scaled, np.where(median > 0, values, added))

    def mean(self) -> np.ndarray:
        """As a shift's chance does not, the added uncertainty does not move it."""
        return self._moved(self.plain.mean(), self.effects)

    @property
    def _spread(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.variance + np.cumsum(self.turbulence)))

    def _moved(self, values: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return np.asarray(values * np.exp(effects) if self.log else values + effects)


class Rounded(NamedTuple):
    """Whole numbers. The mean is still that of the values before rounding."""

    exact: Future

    def paths(self) -> np.ndarray:
        return np.round(self.exact.paths())

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return np.round(self.exact.quantiles(shares))

    def mean(self) -> np.ndarray:
        return self.exact.mean()


class AtRows(NamedTuple):
    """Some times of another future, which may repeat."""

    whole: Future
    rows: np.ndarray

    def paths(self) -> np.ndarray:
        return self.whole.paths()[:, self.rows]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self.whole.quantiles(shares)[:, self.rows]

    def mean(self) -> np.ndarray:
        return self.whole.mean()[self.rows]


class Shifted(NamedTuple):
    """With this ``chance``, the whole path is ``factor * path + offset``. The mean ignores that."""

    usual: Future
    chance: float
    factor: float
    offset: float

    def paths(self) -> np.ndarray:
        paths, every = self.usual.paths().copy(), round(1 / self.chance)
        paths[::every] = self.factor * paths[::every] + self.offset
        return paths

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        grid = self.usual.quantiles((np.arange(2000) + 0.5) / 2000)
        return Sampled(self._replace(usual=Sampled(grid)).paths()).quantiles(shares)

    def mean(self) -> np.ndarray:
        return self.usual.mean()


class Bounded(NamedTuple):
    """Values beyond a bound count as that bound. Bounds have shape (horizon, series)."""

    free: Future
    low: np.ndarray
    high: np.ndarray
    # For each series. If so, its model's mean has allowed for the bound already.
    is_often_at_bound: np.ndarray

    def paths(self) -> np.ndarray:
        return self._clipped(self.free.paths())

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self._clipped(self.free.quantiles(shares))

    def mean(self) -> np.ndarray:
        # The outermost shares are left out, as they are of a trimmed mean.
        grid = self.free.quantiles(EVEN_SHARES[2:-2])
        gain = np.mean(self._clipped(grid) - grid, axis=0) * ~self.is_often_at_bound
        return np.asarray(self._clipped((self.free.mean() + gain)[None])[0])

    def _clipped(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, *(end.reshape(values.shape[1:]) for end in (self.low, self.high)))
