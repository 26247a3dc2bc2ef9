"""Seasons as waves: which harmonics each period holds, and their values over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...series._checks import is_whole
from ...series._errors import InputError
from ...series._periods import period_name

# Seasons up to a year of weeks hold every harmonic, and so can take any shape.
LONGEST_SHORT_PERIOD = 53
_HARMONICS_OF_LONG_PERIOD = 20
_LONGEST_SHARP = 336  # a week of half hours, whose every harmonic a quick regression can afford
# A week of hours needs harmonics between those of the day, for the weekend's own shape.
_HARMONICS_PER_INNER_CYCLE = 6
_MOST_INNER_CYCLES = 8

# From this period on, steps such as opening hours would take too many harmonics to draw.
_SHORTEST_PERIOD_WITH_EDGES = 16

# A short season's first harmonics follow random walks, a step for each segment of time.
_MOST_DRIFTING = 6
_SHORTEST_SEGMENT = 24
# In these units, the smallest drift that N points can detect is about 4.
_DRIFT_SCALE = 0.1
# A long season's changes resemble the trend and must be drawn with it, so it gets regressors
# instead: (harmonic, k) is that harmonic times cos(pi k t / N), a random walk's k-th mode.
_SWAY = tuple((harmonic, k) for harmonic in (1, 2, 3) for k in (1, 2))
_SWAY_WEIGHT = 0.1

# The share of a column that the earlier ones must leave unexplained.
_DISTINCT = 1e-6


def waves(harmonics: np.ndarray, period: float, times: np.ndarray) -> np.ndarray:
    """The cosine and the sine of each harmonic of a period, shape (harmonic, 2, time)."""
    cycles = np.outer(harmonics, times) % period / period
    # The fastest harmonic's sine must be exactly zero, or it becomes a column of rounding errors.
    sines = np.sin(2 * np.pi * cycles) * (harmonics != period / 2)[:, None]
    return np.stack([np.cos(2 * np.pi * cycles), sines], axis=1)


@dataclass(frozen=True)
class Season:
    """A sum of terms, each a cosine and a sine of one harmonic of the period."""

    period: float
    harmonics: tuple[int, ...]  # cycles per period
    spacing: int  # times in each segment of the drift
    edges: int = 0  # phases at which the shape may jump: all or none
    is_fixed: bool = False  # the same in every cycle

    @property
    def drifting(self) -> int:
        """How many of the first terms drift."""
        drifts = self.period <= LONGEST_SHORT_PERIOD and not self.is_fixed
        return min(len(self.harmonics), _MOST_DRIFTING) if drifts else 0

    @property
    def drift_prior(self) -> np.ndarray:
        """Each A in ``drift scale ~ C+(0, A noise / N)``, shape (drifting,)."""
        return _DRIFT_SCALE * math.sqrt(self.spacing) * self.weights[: self.drifting]

    @property
    def weights(self) -> np.ndarray:
        """Each term's relative prior standard deviation, shape (term,)."""
        return np.array([(_SWAY_WEIGHT / k if k else 1) / j for j, k in self._terms])

    @property
    def edge_loadings(self) -> np.ndarray:
        """The terms' coefficients in a sawtooth that jumps by one, shape (2 * term, edge)."""
        if not self.edges:
            return np.zeros((2 * len(self._terms), 0))
        phase = np.arange(self.edges)
        waves = self.waves(self.edges, self.edges).reshape(-1, self.edges)
        teeth = (phase - phase[:, None] - 1) % self.edges / self.edges
        return waves @ teeth / np.maximum((waves**2).sum(axis=1, keepdims=True), 1)

    def segments(self, size: int) -> int:
        return math.ceil(size / self.spacing)

    def waves(self, length: int, size: int) -> np.ndarray:
        """The terms for a series of ``length`` at ``size`` times, shape (term, 2, size)."""
        harmonics, modes = np.array(self._terms).T
        time = np.arange(size)
        envelopes = np.cos(np.pi * np.outer(modes, np.minimum(time / length, 1)))
        terms = waves(harmonics, self.period, time)
        terms[:, 1] *= np.abs(terms[:, 1]) > 1e-15  # sin(pi)
        return terms * envelopes[:, None]

    def scaled_waves(self, length: int) -> np.ndarray:
        """The waves that are not zero, each times its weight, shape (wave, time)."""
        waves = (self.waves(length, length) * self.weights[:, None, None]).reshape(-1, length)
        return np.asarray(waves[waves.any(axis=1)])

    def drifting_waves(self, size: int) -> np.ndarray:
        """The drifting terms, shape (term, 2, segment, spacing)."""
        segments = self.segments(size)
        waves = self.waves(size, segments * self.spacing)[: self.drifting]
        return waves.reshape(self.drifting, 2, segments, self.spacing)

    @property
    def _terms(self) -> list[tuple[int, int]]:
        sways = not (self.drifting or self.is_fixed)
        sway = [term for term in _SWAY if sways and term[0] in self.harmonics]
        return [(harmonic, 0) for harmonic in self.harmonics] + sway


def plan_seasons(periods: tuple[float, ...], highest: dict[float, int]) -> tuple[Season, ...]:
    """One season for each period. A frequency that two could hold goes to the shorter.

    ``highest`` overrides the highest harmonic of the periods it names.
    """
    harmonics: dict[float, tuple[int, ...]] = {}
    for period in sorted(periods):
        taken = np.array([j / other for other, held in harmonics.items() for j in held])
        harmonics[period] = tuple(
            j
            for j in range(1, highest.get(period, _default_highest(period, periods)) + 1)
            if j == 1 or not np.isclose(taken, j / period, rtol=1e-9, atol=0).any()
        )

    def spacing(period: float) -> int:
        # Faster drift would imitate the neighbouring harmonics of a longer season.
        rivals = [other for other in periods if other <= period * harmonics[other][-1]]
        return max(math.ceil(2 * max(rivals)), _SHORTEST_SEGMENT)

    def edges(period: float) -> int:
        suits = _SHORTEST_PERIOD_WITH_EDGES <= period <= LONGEST_SHORT_PERIOD and period % 1 == 0
        return int(period) if suits and highest.get(period, period) >= period // 2 else 0

    return tuple(Season(k, harmonics[k], spacing(k), edges(k)) for k in periods)


def _default_highest(period: float, periods: tuple[float, ...]) -> int:
    if period <= LONGEST_SHORT_PERIOD:
        return math.floor(period / 2)
    ratios = [period / other for other in periods if period % other == 0]
    inner_cycles = [round(ratio) for ratio in ratios if ratio <= _MOST_INNER_CYCLES]
    wanted = max(_HARMONICS_OF_LONG_PERIOD, _HARMONICS_PER_INNER_CYCLE * max(inner_cycles))
    return min(wanted, math.floor(period / 2))


def frequencies(period: float, shorter: Sequence[float] = ()) -> np.ndarray:
    """Every term's harmonic, negative for a sine, less those of the ``shorter`` periods."""
    harmonics = np.arange(1, math.floor(period / 2) + 1)
    for other in shorter:
        cycles = harmonics * other / period
        harmonics = harmonics[~np.isclose(cycles, cycles.round(), rtol=1e-9, atol=0)]
    terms = np.stack([harmonics, -harmonics], axis=1).ravel()
    return terms[terms != -period / 2]  # The sine at the Nyquist frequency is zero at every time.


def distinct_harmonics(period: float, periods: Sequence[float]) -> np.ndarray:
    """The period's harmonics that no shorter one of ``periods`` has."""
    terms = frequencies(period, [other for other in periods if other < period])
    return terms[terms > 0]


def term_columns(terms: np.ndarray, period: float, length: int) -> np.ndarray:
    """Kitagawa's terms, numbered as in ``frequencies``, at times from 1: shape (time, term)."""
    cosines, sines = waves(np.abs(terms), period, np.arange(1, length + 1)).transpose(1, 2, 0)
    return np.ascontiguousarray(np.where(terms > 0, cosines, sines))


def seasonal_columns(periods: Sequence[float], length: int) -> np.ndarray:
    """Fixed seasons for a quick regression, shape (time, column). Long ones get the first terms."""
    blocks = [np.zeros((length, 0))]
    for period in periods:
        shorter = [other for other in periods if other < period]
        is_sharp = period <= _LONGEST_SHARP and (period % 1 == 0 or period <= LONGEST_SHORT_PERIOD)
        terms = frequencies(period, shorter)[: None if is_sharp else 2 * _HARMONICS_OF_LONG_PERIOD]
        blocks.append(term_columns(terms, period, length))
    return np.hstack(blocks)


def is_distinct(design: np.ndarray) -> np.ndarray:
    """Whether each column is independent of the earlier ones."""
    unexplained = np.abs(np.diag(linalg.qr(design, mode="r")[0]))
    # A wave that is zero wherever y is observed is not quite zero in floating point.
    sizes = np.maximum(np.linalg.norm(design, axis=0), 1)
    return np.pad(unexplained, (0, len(sizes) - len(unexplained))) > _DISTINCT * sizes


def check_terms(name: str, count: object, period: float, shorter: Sequence[float] = ()) -> None:
    most = len(frequencies(period, shorter))
    if not is_whole(count, 0, most):
        raise InputError(
            f"{name} gives {count!r} for period {period_name(period)}. Pass a whole number from 0 "
            f"to {most}: each cosine and each sine is a term."
        )
