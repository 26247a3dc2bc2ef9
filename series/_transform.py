"""The scales on which models work: the data's own, the Box-Cox family, the log and the logit."""

from typing import NamedTuple

import numpy as np
from scipy import special

_LARGEST_LOG = np.log(np.finfo(float).max) - 25  # leaves room to add up draws
# The mean's expansion fails beyond these spreads, relative to the distance to zero and the median.
_WIDEST_TO_ZERO, _WIDEST_TO_MEDIAN = 1 / 3, 1 / 2
_QUANTILES = special.ndtri((np.arange(2000) + 0.5) / 2000)


class BoxCox(NamedTuple):
    """``((y / scale)^power - 1) / power``: the log at a power of 0, and y itself at None."""

    power: float | None = None
    scale: float = 1.0

    @classmethod
    def of(cls, log: bool) -> "BoxCox":
        return cls(0.0 if log else None)

    def forward(self, y: np.ndarray) -> np.ndarray:
        return y if self.power is None else np.asarray(special.boxcox(y / self.scale, self.power))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Values beyond the transform's range give zero, or a vast number for a negative power."""
        if self.power is None:
            return values
        with np.errstate(divide="ignore"):
            power = self.power
            logs = np.log1p(np.maximum(power * values, -1)) / power if power else values
        return np.asarray(np.exp(np.minimum(logs + np.log(self.scale), _LARGEST_LOG)))

    def mean(self, center: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of y, if its transform is normal: exact for the log, and otherwise to second order."""
        if not self.power:
            return center if self.power is None else self.inverse(center + variance / 2)
        base, spread = 1 + self.power * center, np.sqrt(variance)
        widest = min(_WIDEST_TO_ZERO / self.power, _WIDEST_TO_MEDIAN)
        is_wide = (self.power > 0) & (spread >= widest * base)
        bias = variance * (1 - self.power) / (2 * np.where(is_wide, 1, base) ** 2)
        mean: np.ndarray = self.inverse(center) * (1 + bias)
        for time in np.flatnonzero(is_wide):
            mean[time] = self.inverse(center[time] + spread[time] * _QUANTILES).mean()
        return mean

    def remove(self, y: np.ndarray | float, part: np.ndarray) -> np.ndarray:
        """``inverse(forward(y) - part)``, without the digits that the round trip would lose."""
        if self.power is None:
            return np.asarray(y - part)
        return np.asarray(y * BoxCox(self.power).inverse(-part / (y / self.scale) ** self.power))

    def mean_factor(self, y: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """What the seasons multiply a typical y by, on average over the last axis."""
        if self.power is None:
            return np.ones((*seasonal.shape[:-1], 1))
        typical = np.nanmedian(y) if self.power else 1.0  # The median of counts may be zero.
        return np.asarray(self.remove(typical, -seasonal).mean(axis=-1, keepdims=True) / typical)

    def name(self, series: str) -> str:
        if self.power is None:
            return series
        return f"Box-Cox({self.power:.3f}) of {series}" if self.power else f"log {series}"


class Logit(BoxCox):
    """The log odds of a share."""

    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(special.logit(y))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(special.expit(values))

    def remove(self, y: np.ndarray | float, part: np.ndarray) -> np.ndarray:
        return self.inverse(self.forward(np.asarray(y)) - part)

    def mean_factor(self, y: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """One, since a share that was rescaled could exceed the whole."""
        return np.ones((*seasonal.shape[:-1], 1))

    def name(self, series: str) -> str:
        return f"log odds of {series}"
