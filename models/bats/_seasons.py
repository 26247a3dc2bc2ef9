"""Seasons as harmonics: which ones each period holds, and how its gammas drive them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...series._periods import period_name
from .._components._seasons import distinct_harmonics, waves

# A search screens at most this many harmonics: of one period, and of all.
_MOST_OF_A_PERIOD, _MOST_OF_ALL = 44, 63
_OBSERVATIONS_PER_HARMONIC = 4


class Seasons(NamedTuple):
    """Pair 0 is the trend's. Each period's harmonics follow, in the order of ``periods``."""

    periods: tuple[float, ...]
    counts: tuple[int, ...]  # of each period's harmonics
    is_trigonometric: bool
    cycles: np.ndarray  # (pair,), a step; zero for the trend and for padding
    loadings: np.ndarray  # (2, pair, gamma); each period has two gammas, of which BATS uses one

    @classmethod
    def plan(cls, counts: Mapping[float, int], is_trigonometric: bool) -> "Seasons":
        periods = tuple(counts)
        own = [distinct_harmonics(period, periods)[: counts[period]] / period for period in periods]
        cycles = np.concatenate([[0.0], *own])
        used, cycles = len(cycles), np.pad(cycles, (0, -len(cycles) % 8))
        loadings = np.zeros((2, len(cycles), 2 * max(len(periods), 1)))
        seasons = cls(periods, tuple(counts.values()), is_trigonometric, cycles, loadings)
        for place, period in enumerate(periods):
            if is_trigonometric:
                pairs = seasons.pairs(place)
                loadings[0, pairs, 2 * place] = 1
                loadings[1, pairs, 2 * place + 1] = cycles[pairs] != 0.5
            else:  # d returns after each whole period: an impulse with a share in every harmonic.
                impulse = np.arange(period) == period - 1
                loadings[:, :used, 2 * place] = seasons.as_pairs(impulse)[:, :used]
        return seasons

    def pairs(self, place: int, count: int | None = None) -> slice:
        """The first ``count`` harmonics of a period."""
        first = 1 + sum(self.counts[:place])
        return slice(first, first + (self.counts[place] if count is None else count))

    def waves(self, times: np.ndarray) -> np.ndarray:
        """What each state adds ``times`` steps on, leaving out the slope: (time, 2, pair)."""
        return np.ascontiguousarray(waves(self.cycles, 1.0, times).T)

    def as_pairs(self, pattern: np.ndarray) -> np.ndarray:
        """The states, shape (2, pair), that repeat ``pattern``. Its mean goes to the level."""
        turns = self.cycles * len(pattern)
        is_held = np.isclose(turns, turns.round(), rtol=1e-9, atol=0)
        is_held[1 + sum(self.counts) :] = False
        weights = np.where(self.cycles % 0.5 == 0, 1, 2) * is_held / len(pattern)
        return np.asarray(weights * np.tensordot(pattern, self.waves(np.arange(len(pattern))), 1))

    def gammas(self, counts: Sequence[int]) -> dict[str, int]:
        """Each gamma's label and place, for the periods that have harmonics."""
        names = ("gamma1", "gamma2") if self.is_trigonometric else ("gamma",)
        return {
            f"{name}[{period_name(period)}]": 2 * place + side
            for place, period in enumerate(self.periods)
            for side, name in enumerate(names)
            if counts[place] and (period > 2 or not side)
        }

    def state_length(self, counts: Sequence[int]) -> int:
        """As the paper counts it, redundant states included."""
        pairs = zip(self.periods, counts, strict=True)
        return sum(2 * k if self.is_trigonometric else int(period) * (k > 0) for period, k in pairs)


def screened_counts(
    periods: tuple[float, ...], given: Mapping[float, int], observations: int
) -> dict[float, int]:
    """The most harmonics that a search considers. Short periods take their share first."""
    counts = dict(given)
    room = min(_MOST_OF_ALL, max(observations // _OBSERVATIONS_PER_HARMONIC, 1))
    searched = sorted(period for period in periods if period not in given)
    for place, period in enumerate(searched):
        share = max(room // (len(searched) - place), 1)
        counts[period] = min(len(distinct_harmonics(period, periods)), _MOST_OF_A_PERIOD, share)
        room -= counts[period]
    return {period: counts[period] for period in periods}
