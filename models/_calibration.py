"""Widen a Gaussian forecast for what its estimates leave out, and give it the errors' tails."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ._futures import Gaussian, in_order_of
from .base import Future

_FEWEST_ERRORS = 3
_HALF_LIFE, _SHORTEST_HALF_LIFE = 1 / 6, 8  # of an error's weight: of the series; and in steps
_LEAST_RATIO = 0.7  # of the recent variance to the whole series'. A calm spell may end.
# The variances of the level's and the slope's shocks are the hardest to estimate, and often come
# out as zero. N errors leave them this uncertain, in one-step variances times (steps ahead / N)
# and times its square.
_LEVEL_DOUBT, _SLOPE_DOUBT = 3.0, 15.0
_LEAST_FREEDOM = 3.0
_MOST_EXCESS = 1.5  # of a score over the normal one, under a transform. No 95% band reaches it.


class HeavyTailed(NamedTuple):
    """Student-t once transformed. Its mean is the one at the estimates, since it has no other."""

    exact: Gaussian
    squared_scale: np.ndarray
    freedom: float

    def paths(self) -> np.ndarray:
        return in_order_of(self.exact.paths(), self)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        scores = special.stdtrit(self.freedom, shares)
        if self.exact.transform.power is not None:  # The exponential of a t's far tail is vast.
            reach = np.abs(special.ndtri(shares)) + _MOST_EXCESS
            scores = np.clip(scores, -reach, reach)
        return replace(self.exact, variance=self.squared_scale).at(scores)

    def mean(self) -> np.ndarray:
        return self.exact.mean()


def calibrated(exact: Gaussian, errors: np.ndarray, parameters: int) -> Future:
    """From the one-step errors, in any unit and with NaN, and the count of estimated parameters.

    To first order, k estimates from N errors raise a forecast's variance by k / N. The noise's
    scale is taken from recent errors, and the fewer those are in effect, the heavier the tails.
    """
    errors = errors[~np.isnan(errors)]
    if (count := len(errors)) < _FEWEST_ERRORS or not errors.any():
        return exact
    squares = (errors / np.abs(errors).max()) ** 2
    weights = 0.5 ** (np.arange(count)[::-1] / max(_HALF_LIFE * count, _SHORTEST_HALF_LIFE))
    ratio = max(np.average(squares, weights=weights) / squares.mean(), _LEAST_RATIO)
    excess = max(np.mean(squares**2) / squares.mean() ** 2 - 3, 0)
    of_tails = excess / (4 * excess + 6)  # one over the freedom of a t with this kurtosis
    of_scale = (1 + excess / 2) * (weights @ weights) / weights.sum() ** 2

    ahead = np.arange(1, len(exact.variance) + 1) / count
    doubt = (_LEVEL_DOUBT * ahead + _SLOPE_DOUBT * ahead**2) * bool(parameters)
    variance = ratio * (exact.variance * (1 + parameters / count) + doubt * exact.variance.min())
    freedom = max(1 / (of_tails + of_scale), _LEAST_FREEDOM)
    return HeavyTailed(exact, variance * (1 - 2 * of_tails), freedom)
