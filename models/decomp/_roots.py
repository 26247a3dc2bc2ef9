"""Whether an estimated AR process acts as a season or as a trend."""

from typing import NamedTuple

import numpy as np

from ...samplers._autoregression import to_coefficients
from .._components._seasons import frequencies
from ._frame import Frame
from ._options import Season

_UNDAMPED = 0.9999
# An AR cycle is a season's if it keeps in step with one, and so much of it is left after a period.
_SEASON_REACH, _LEFT_AFTER_A_CYCLE, _LEAST_CYCLE = 1.0, 0.6, 12
# An AR root is a trend's if the series holds fewer of its cycles, and of its times to decay by e.
_TREND_CYCLES, _TREND_LIVES = 2, 6


class Roots(NamedTuple):
    """There are none unless some coefficient was estimated."""

    moduli: np.ndarray
    frequencies: np.ndarray  # in cycles per step
    is_undamped: bool
    frame: Frame

    @classmethod
    def of(cls, correlations: np.ndarray, is_free: np.ndarray, frame: Frame) -> "Roots":
        roots = np.roots([1, *-to_coefficients(correlations)]) if is_free.any() else np.zeros(0)
        is_undamped = bool((np.abs(correlations[is_free]) >= _UNDAMPED).any())
        return cls(np.abs(roots), np.abs(np.angle(roots)) / (2 * np.pi), is_undamped, frame)

    def notes(self) -> list[str]:
        if not self.is_undamped:
            return []
        cause, frequency = "acts as a second trend", self.frequencies[self.moduli.argmax()]
        if season := self.season_taken():
            cause = (
                f"takes part of {season}, which then stays in adjusted. If the season grows with "
                "the level, pass log=True"
            )
        elif frequency * len(self.frame.y) > 1:
            cause = (
                f"repeats every {1 / frequency:.3g} steps. That may be a season that is "
                "missing from the model, trading days (2.87 months), or chance"
            )
        return [f"The AR process is all but undamped, so its intervals are too narrow. It {cause}."]

    def objection(self, has_trend: bool) -> str | None:
        if season := self.season_taken():
            return f"Its AR process would take part of {season}. To allow that, pass ar_order."
        length = len(self.frame.y)
        is_lasting = self.moduli > np.exp(-_TREND_LIVES / length)
        if has_trend and (is_lasting & (self.frequencies * length < _TREND_CYCLES)).any():
            return "Its AR process would stand in for the trend. To allow that, pass ar_order."
        return None

    def season_taken(self) -> str | None:
        """One with a term at whose frequency the AR process has a cycle that lasts."""
        for modulus, frequency in zip(self.moduli, self.frequencies, strict=True):
            reach = max(_SEASON_REACH, (1 - modulus) * len(self.frame.y) / (2 * np.pi))
            season = self._season_at(frequency, reach)
            if season and modulus ** max(season.period, _LEAST_CYCLE) > _LEFT_AFTER_A_CYCLE:
                return season.name
        return None

    def _season_at(self, frequency: float, reach: float) -> Season | None:
        """The one with a term that stays within so many cycles of this wave, over the series."""
        for season in self.frame.structure.seasons:
            terms = frequencies(season.period, season.shorter)[
                : self.frame.highest.get(season.axis)
            ]
            gaps = np.abs(np.abs(terms) / season.period - frequency)
            if (gaps * len(self.frame.y) < reach).any():
                return season
        return None
