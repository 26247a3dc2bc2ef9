"""How much of the noise each fit takes up, and so how large the noise is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ._loops import LEAST_SCALE, Decomposition, Part, Procedure, Season, Window

_LEAST_LEFT = 0.05  # of the noise's variance, that smoothers are taken to leave in the remainder
_MOST_LEVERAGE = 0.6


class Precision(NamedTuple):
    """Of one part, at each row. They are those of ``loess.Fit``, and zero outside a window."""

    scale: np.ndarray
    norm: np.ndarray
    leverage: np.ndarray

    def variance(self, noise: float) -> np.ndarray:
        """A window has few points, so its own scale may only widen the interval."""
        return np.asarray((self.norm * np.fmax(self.scale, noise)) ** 2)


def precisions(
    state: Decomposition, procedure: Procedure
) -> tuple[dict[float, Precision], dict[str, Precision]]:
    """Of each season and each holiday."""

    def of(part: Part, setting: Season | Window) -> Precision:
        own = setting.subseries
        fit = procedure.smoother(setting).fit(own.table(part.target), own.table(part.weights))
        return Precision(*map(own.at_rows, (fit.scale, fit.norm, fit.leverage)))

    return (
        {period: of(state.seasons[period], own) for period, own in procedure.seasons.items()},
        {label: of(state.holidays[label], own) for label, own in procedure.holidays.items()},
    )


def noise_scale(state: Decomposition, parts: Sequence[Precision], known: int) -> float:
    """From the median remainder up to the validation date, allowing for what the fits took."""
    left = np.prod([np.nan_to_num(1 - 2 * own.leverage + own.norm**2, nan=1) for own in parts], 0)
    scores = np.abs(state.remainder / np.sqrt(np.maximum(left, _LEAST_LEFT)))[:known]
    return max(float(np.nanmedian(scores) / special.ndtri(0.75)), LEAST_SCALE)


def unseen_remainder(state: Decomposition, procedure: Procedure) -> np.ndarray:
    """Each row's remainder had it not been part of its own seasonal and holiday factors."""
    shares = [own.leverage for group in precisions(state, procedure) for own in group.values()]
    leverage = np.nan_to_num(sum(shares, np.zeros(len(state.y))))
    return np.asarray(state.remainder / (1 - np.clip(leverage, 0, _MOST_LEVERAGE)))
