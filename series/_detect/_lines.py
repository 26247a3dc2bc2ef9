"""The periods that are worth testing, and how far their harmonics stand out in the spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, ndimage, special

from .._calendar._units import Units
from .._grid import skips_holidays

_PERMUTATIONS, _VALUES_AT_ONCE = 200, 2**19
_MOST_HARMONICS, _MOST_NEIGHBOURS = 24, 12  # the second on each side
_CLIP = 0.05  # of the changes, at each end
_SHARED_WITHIN = 2.5  # cycles over the whole series

UNDATED = (4, 7, 12, 24, 52.18, 168, 365.25)
_FRACTIONAL = (52.18, 365.25)
_OVERSAMPLING, _BACKGROUND = 16, 41
_FEWEST_CYCLES, _HIGHEST_HARMONIC = 4, 12
_RESOLUTION = 0.3  # cycles over the whole series


def bridged_changes(values: np.ndarray) -> np.ndarray:
    """First differences from the first observed value to the last, along a line across each gap."""
    seen = np.flatnonzero(~np.isnan(values))
    return np.diff(np.interp(np.arange(seen[0], seen[-1] + 1), seen, values[seen]))


@dataclass(frozen=True)
class Changes:
    """Standardised first differences: as they are, and clipped, so that outliers hide no season."""

    views: np.ndarray  # (view, time)

    @classmethod
    def of(cls, values: np.ndarray) -> "Changes":
        steps = bridged_changes(values)
        views = np.stack([steps, np.clip(steps, *np.quantile(steps, [_CLIP, 1 - _CLIP]))])
        views -= views.mean(axis=1, keepdims=True)
        # The changes of a straight line are rounding errors, which may well be periodic.
        spread, least = views.std(axis=1, keepdims=True), 1e-11 * np.nanmax(np.abs(values))
        views = views / np.where(spread > least, spread, np.inf)
        return cls(np.pad(views, ((0, 0), (1, 0))))  # Two cycles of values give two of changes.

    def __len__(self) -> int:
        return int(self.views.shape[1])

    def strength(
        self, period: float, others: Sequence[float] = (), within: float | None = None
    ) -> float:
        """Minus the log of a nominal p-value, for the best number of first harmonics.

        Those that ``others`` share are passed over. With ``within``, a multiple of the period,
        the neighbours are its harmonics.
        """
        return float(self._strengths(period, others, within).max())

    def _strengths(
        self, period: float, others: Sequence[float] = (), within: float | None = None
    ) -> np.ndarray:
        cycles = int(len(self) / (within or period) + 1e-9)
        harmonics = np.arange(1, min(int(period / 2), _MOST_HARMONICS) + 1)
        harmonics = harmonics[~is_shared(harmonics * len(self) / period, len(self), others)]
        if cycles < 2 or not len(harmonics):
            return np.zeros(len(self.views))
        length = round(cycles * (within or period))  # Whole cycles put each line in one bin.
        power = np.abs(fft.fft(self.views[:, -length:])) ** 2 / length
        count = round(within / period) if within else cycles
        power = power[:, :: cycles if within else 1]
        lines = count * harmonics[:, None]
        offsets = np.array([k for k in range(1, 2 * _MOST_NEIGHBOURS) if k % count])
        offsets = offsets[:_MOST_NEIGHBOURS]
        # Pairs keep the mean of a sloping spectrum right, and err high on a steep one.
        is_used = offsets < lines
        pairs = sum(power[:, (lines + side * offsets) % power.shape[1]] for side in (-1, 1))
        ratio = power[:, lines[:, 0]] / np.maximum((pairs * is_used).sum(axis=-1), 1e-20)
        # In white noise each term is a standard exponential.
        terms = 2 * is_used.sum(axis=-1) * np.log1p(ratio)
        return np.asarray(_surprise(np.cumsum(terms, axis=-1)).max(axis=-1))


def is_shared(cycles: np.ndarray, length: int, periods: Sequence[float]) -> np.ndarray:
    """Whether frequencies, in cycles over ``length``, lie at a harmonic of one of ``periods``."""
    shared = np.zeros(len(cycles), bool)
    for spacing in (length / period for period in periods):
        nearest = np.maximum(np.round(cycles / spacing), 1) * spacing
        shared |= np.abs(cycles - nearest) < min(_SHARED_WITHIN, spacing / 4)
    return shared


def permuted_maxima(changes: Changes, periods: Sequence[float]) -> np.ndarray:
    """The greatest strength in each shuffle. The stream is fixed, so that a result repeats."""
    rng, maxima = np.random.default_rng(0), []
    batches = min(_PERMUTATIONS * len(changes) // _VALUES_AT_ONCE + 1, _PERMUTATIONS)
    for batch in np.array_split(np.arange(_PERMUTATIONS), batches):
        shuffled = Changes(np.vstack([rng.permutation(changes.views, axis=1) for _ in batch]))
        strengths = np.max([shuffled._strengths(period) for period in periods or [2]], axis=0)
        maxima.append(strengths.reshape(len(batch), -1).max(axis=1))
    return np.concatenate(maxima)


def _surprise(sums: np.ndarray) -> np.ndarray:
    """Minus the log of the chance that 1, 2, ... standard exponentials add up to so much."""
    counts = np.arange(1, sums.shape[-1] + 1)
    chance = special.gammaincc(counts, sums)
    far_tail = sums - special.xlogy(counts - 1, sums) + special.gammaln(counts)
    return np.where(chance > 1e-300, -np.log(np.maximum(chance, 1e-300)), far_tail)


def calendar_periods(index: pd.Index, length: int) -> list[float]:
    """The calendar's cycles that ``length`` rows hold twice, in rows and shortest first."""
    units = Units.of(index)
    if units is None or skips_holidays(index):
        return []
    names = ["day", "week", "year"] + ["hour"] * (units.period("hour") > 3)
    if units.step == 1:  # A year holds a quarter's harmonics.
        names += ["month"] + ["quarter"] * (length < 2 * units.year)
    periods = sorted(set(map(units.period, names)))
    return [period for period in periods if period >= 2 and length >= 2 * period]


def proposals(changes: Changes, found: list[float]) -> list[float]:
    """The highest line that ``found`` leave, and the periods of which it may be a harmonic."""
    values, length = changes.views[-1], len(changes)
    power = np.abs(fft.rfft(values * np.hanning(length), _OVERSAMPLING * length)) ** 2
    background = ndimage.median_filter(power[::_OVERSAMPLING], _BACKGROUND, mode="mirror")
    cycles = np.arange(len(power)) / _OVERSAMPLING
    ratio = power / np.maximum(np.interp(cycles, cycles[::_OVERSAMPLING], background), 1e-6)
    is_open = (cycles >= _FEWEST_CYCLES) & ~is_shared(cycles, length, found)
    if not is_open.any():
        return []
    peak = cycles[np.argmax(np.where(is_open, ratio, -1))]
    own = round(length / peak, max(math.ceil(math.log10(20 * peak**2 / length)), 0))
    near = [
        period
        for harmonic in range(1, _HIGHEST_HARMONIC + 1)
        for period in (round(harmonic * length / peak), *_FRACTIONAL)
        if abs(harmonic * length / period - peak) < _RESOLUTION and 3 * period <= length
    ]
    is_near = any(abs(length / period - peak) < _RESOLUTION for period in near)
    return near if is_near else [float(own), *near]
