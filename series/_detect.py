"""Find a series' seasonal periods, by a permutation test that trends cannot fool."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, ndimage, special

from ._calendar._units import Units
from ._checks import flag
from ._few_cycles import repeats_by_date, scarce_year, slow_strength, slow_threshold
from ._grid import skips_holidays
from ._input import check_series
from ._periods import period_name

_PERMUTATIONS, _VALUES_AT_ONCE = 200, 2**19
_MOST_HARMONICS, _MOST_NEIGHBOURS = 24, 12  # the second on each side
_CLIP = 0.05  # of the changes, at each end
_SHARED_WITHIN = 2.5  # cycles over the whole series

UNDATED = (4, 7, 12, 24, 52.18, 168, 365.25)
_FRACTIONAL = (52.18, 365.25)
_OVERSAMPLING, _BACKGROUND = 16, 41
_FEWEST_CYCLES, _HIGHEST_HARMONIC = 4, 12
_RESOLUTION = 0.3  # cycles over the whole series
LEVEL = 0.01  # the second largest of 200 shuffles
_MOST_UNDATED = 3
_NESTED = (7, 5)  # days in a week
_ENCLOSED = (12, 24)  # months in a year, and hours in a day
_LATER_PRICE = 4  # Seasons and holidays that interact leave lines of their own.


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
    rounded = round(length / peak, max(math.ceil(math.log10(20 * peak**2 / length)), 0))
    near = [
        period
        for harmonic in range(1, _HIGHEST_HARMONIC + 1)
        for period in (round(harmonic * length / peak), *_FRACTIONAL)
        if abs(harmonic * length / period - peak) < _RESOLUTION and 3 * period <= length
    ]
    is_near = any(abs(length / period - peak) < _RESOLUTION for period in near)
    return near if is_near else [float(rounded), *near]


def detect_periods(y: Any, *, log: bool = False) -> pd.DataFrame:
    """Test a series for seasons, as ``periods="auto"`` does (section 4.1 of STAHL).

    A season puts lines in the spectrum of y's changes. Each is compared with the frequencies
    beside it, so that a trend or a random walk is no evidence, and their joint strength with the
    greatest in each of 200 shuffles. A cycle that y holds under seven times is also tested by
    its likelihood, against a trend in its place. The candidates are the calendar's cycles that y
    holds twice, and a year from 1.25 on. With no dates, or if none of those is found, they are the
    spectrum's peaks.

    Args:
        y: as in ``fit``.
        log: test log(y).

    Returns:
        A row for each candidate ``period``, in steps: its ``strength``, which is minus the log of
        a nominal p-value; the ``p_value`` from the shuffles, which allows for the other
        candidates and is at least 1/201; and whether it was ``found``, at the level 0.01.

    >>> import seasonax as sx
    >>> sx.detect_periods(sx.us_births()["2010":])["found"].to_dict()
    {7.0: True, 30.44: False, 365.25: True}
    """
    series = check_series(y)
    return detect(series.transformed(flag("log", log)), series.index)


def detect(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    changes = Changes.of(values)
    dated = calendar_periods(index, len(changes))
    usual = dated or [period for period in UNDATED if 2 * period <= len(changes)]
    maxima = permuted_maxima(changes, usual)

    least, strengths = np.sort(maxima)[-2], dict[float, float]()
    for period in dated:
        shorter = [other for other in strengths if strengths[other] > least]
        strengths[period] = changes.strength(period, shorter, _enclosing(period, dated))
        if strengths[period] <= least and _enclosing(period, dated) is None:
            # That test has a threshold of its own, which is put in line with the shuffles'.
            credit = max(least - slow_threshold(values), 0)
            slow = slow_strength(values, period, shorter)
            strengths[period] = max(strengths[period], slow + credit * (slow > 0))
    if (year := scarce_year(values, index)) is not None:
        shorter = [other for other in strengths if strengths[other] > least]
        slow = slow_strength(values, year, shorter) + least - slow_threshold(values)
        strengths[year] = max(slow, 0, (maxima.max() + 1) * repeats_by_date(values, index))
    if not any(strength > least for strength in strengths.values()):
        strengths |= _searched(changes, [] if dated else usual, least)
    table = pd.DataFrame({"strength": strengths}, dtype=float).sort_index()
    table["p_value"] = [_p_value(strength, maxima) for strength in table["strength"]]
    periods = pd.Index(table.index, float, name="period")
    return table.assign(found=table["p_value"] <= LEVEL).set_axis(periods)


def found_periods(values: np.ndarray, index: pd.Index) -> tuple[float, ...]:
    table = detect(values, index)
    return tuple(table.index[table["found"]])


def line_test(values: np.ndarray, period: float, periods: Iterable[float]) -> tuple[float, float]:
    """One period's strength, beyond the harmonics of any shorter ones, and its p-value."""
    changes = Changes.of(values)
    strength = changes.strength(period, [other for other in periods if other < period])
    return strength, _p_value(strength, permuted_maxima(changes, [period]))


def finding(periods: Iterable[float], where: str = "") -> str:
    """For a result's notes."""
    names = list(map(period_name, periods))
    if not names:
        return f"periods='auto' found no season{where}. If there is one, give its period."
    return f"periods='auto' found the period{'s' * (len(names) > 1)} {', '.join(names)}{where}."


def _p_value(strength: float, maxima: np.ndarray) -> float:
    return float(1 + np.sum(maxima >= strength)) / (1 + len(maxima))


def _enclosing(period: float, dated: list[float]) -> float | None:
    """A sharp yearly pattern has lines at a month's harmonics too, and at all of its others."""
    return next((other for other in dated if round(other / period) in _ENCLOSED), None)


def _searched(changes: Changes, usual: list[float], least: float) -> Iterator[tuple[float, float]]:
    """The strongest first, since a period's multiples and harmonics explain less of its lines."""
    found: list[float] = []
    # The highest of N peaks is log N higher by chance, so periods off the calendar need more.
    search = math.log(len(changes)) * (1 if usual else 2)
    while len(found) < _MOST_UNDATED:
        prices = dict.fromkeys(proposals(changes, found), search * (_LATER_PRICE if found else 1))
        prices |= dict.fromkeys((period * n for period in found[:1] for n in _NESTED), search)
        prices |= dict.fromkeys(usual, 0.0)
        strengths = {p: changes.strength(p, found) - price for p, price in prices.items()}
        best = max(strengths, key=strengths.__getitem__, default=None)
        if best is None or strengths[best] <= least:
            return
        for part in sorted(p for p in strengths if 1.5 * p < best and strengths[p] > least):
            if changes.strength(best, [*found, part]) - prices[best] <= least:
                best = part  # A multiple can fit the same lines a little better by chance.
                break
        inner = [best / count for count in _NESTED if best % count == 0 and best / count >= 7]
        for period in inner:
            if period not in found and (strength := changes.strength(period, found, best)) > least:
                found.append(period)
                yield period, strength
        found.append(best)
        yield best, strengths[best]
