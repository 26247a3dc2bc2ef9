"""STAHL's inner and outer loops, and how much of the noise each of their fits takes up.

Holidays start from one regression with the season's phases. In weeks or months a holiday mostly
falls in the same phase, and fitting each in turn would take dozens of passes to part them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...series._calendar._units import Slots
from ._subseries import Smoother, Subseries, centered

# The least weight: after a level shift every past point may look like an outlier.
_LEAST_WEIGHT = 0.01
LEAST_SCALE = 1e-7  # of the series' spread: one that is mostly constant has a median error of 0
_WILD = 30  # spreads from the median
_SETTLED = 0.01  # the largest change in a pass, as a share of the component's range
_NEGLIGIBLE = 1e-3  # STL's: a weight is 1 and 0 this close to the biweight's ends

_RIDGE = 0.05  # in events; it leaves to the season what the data cannot divide
_HUBER, _ROUNDS = 2.0, 10  # the first in median absolute errors
_LEAST_LEFT = 0.05  # of the noise's variance, that smoothers are taken to leave in the remainder
_MOST_LEVERAGE = 0.6


class Season(NamedTuple):
    """One period, and the points in its three windows."""

    subseries: Subseries
    span: int
    low_pass_span: int
    trend_span: int


class Window(NamedTuple):
    """One holiday, and the events in its LOESS window."""

    subseries: Subseries
    span: int


@dataclass(frozen=True)
class Procedure:
    """Everything but the values. Seasons come shortest first."""

    seasons: Mapping[float, Season]
    holidays: Mapping[str, Window]
    trend_span: int
    degree: int  # of the subseries' fits
    one_sided: bool
    known: int  # rows from which scales are learned, and within which a fit may look ahead
    inner_passes: int
    outer_passes: int
    robust: bool
    starts_jointly: bool  # see `joint_start`

    @property
    def is_stl(self) -> bool:
        return len(self.seasons) == 1 and not (self.holidays or self.one_sided)

    def trend_smoother(self, span: int | None = None) -> Smoother:
        return Smoother(span or self.trend_span, 1, self.one_sided, self.known)

    def smoother(self, part: Season | Window) -> Smoother:
        return part.subseries.smoother(part.span, self.degree, self.one_sided)


@dataclass
class Part:
    """A season or a holiday, with what it was last fitted to. Arrays have shape (time,)."""

    values: np.ndarray  # NaN where its phase has never been observed
    weights: np.ndarray
    target: np.ndarray
    trend: np.ndarray  # that of a season's own inner loop
    errors: np.ndarray  # about that trend, which is quicker for a shorter season
    table: np.ndarray | None = None  # (cycle, phase)


@dataclass
class Decomposition:
    y: np.ndarray
    trend: np.ndarray
    seasons: dict[float, Part]
    holidays: dict[str, Part]
    weights: np.ndarray  # those of the trend

    @property
    def seasonal(self) -> np.ndarray:
        return self._total(self.seasons.values())

    @property
    def holiday(self) -> np.ndarray:
        return self._total(self.holidays.values())

    @property
    def remainder(self) -> np.ndarray:
        return np.asarray(self.y - self.seasonal - self.holiday - self.trend)

    def _total(self, parts: Iterable[Part]) -> np.ndarray:
        return sum((np.nan_to_num(part.values) for part in parts), np.zeros(len(self.y)))


def decompose(y: np.ndarray, procedure: Procedure) -> Decomposition:
    """``y`` is standardised, with NaN where it is not to be used."""
    *_, state = _after_each_pass(y, procedure)
    return state


def passes_to_settle(y: np.ndarray, procedure: Procedure) -> int | None:
    """The first outer pass that leaves the trend, seasons and holidays settled (section 5)."""
    before = None
    for done, state in enumerate(_after_each_pass(y, procedure)):
        now = np.stack([state.trend, state.seasonal, state.holiday])
        if before is not None:
            limits = np.maximum(_SETTLED * np.ptp(before, axis=1), LEAST_SCALE)
            if (np.abs(now - before).max(axis=1) < limits).all():
                return done
        before = now
    return None


def _after_each_pass(y: np.ndarray, procedure: Procedure) -> Iterator[Decomposition]:
    """The one state, which the next pass changes."""
    zeros, weights = np.zeros(len(y)), np.ones(len(y))
    if procedure.robust and not procedure.is_stl:  # A wild value would take many passes to undo.
        weights /= np.fmax(np.abs(y) / _WILD, 1) ** 2
    seasons = {period: Part(zeros, weights, y, zeros, y) for period in procedure.seasons}
    holidays = {label: Part(zeros, weights, y, zeros, y) for label in procedure.holidays}
    state = Decomposition(y, zeros, seasons, holidays, weights)
    # From zero, a steep trend leaves a sawtooth in the season that a few passes do not remove.
    for period, season in () if procedure.is_stl else procedure.seasons.items():
        seasons[period].trend = procedure.trend_smoother(season.trend_span)(y, weights)
    if procedure.starts_jointly:
        period, season = list(procedure.seasons.items())[-1]
        _inner_loop(state, seasons[period], season, procedure)
        events = [setting.subseries for setting in procedure.holidays.values()]
        starts = joint_start(seasons[period].target, season.subseries, events)
        for part, start in zip(holidays.values(), starts, strict=True):
            part.values = start
    for done in range(procedure.outer_passes + 1):
        if done and procedure.robust:
            _reweigh(state, procedure)
        for period, season in procedure.seasons.items():
            _inner_loop(state, seasons[period], season, procedure)
        if holidays or not seasons:
            _holiday_loop(state, procedure)
        yield state


def _inner_loop(state: Decomposition, part: Part, season: Season, procedure: Procedure) -> None:
    """Steps 1 to 6, on the series less the holidays and the other seasons."""
    y = state.y - state.holiday - state.seasonal + np.nan_to_num(part.values)
    cycles, smoother = season.subseries, procedure.smoother(season)
    for _ in range(procedure.inner_passes):
        part.target = y - part.trend - cycles.off_center(part.table)
        smoothed = smoother(cycles.table(part.target), cycles.table(part.weights))
        part.table = centered(smoothed, cycles, season.low_pass_span, procedure.one_sided)
        part.values = cycles.at_rows(part.table) + cycles.off_center(smoothed)
        adjusted = y - np.nan_to_num(part.values)
        part.trend = procedure.trend_smoother(season.trend_span)(adjusted, part.weights)
    state.trend, part.errors = part.trend, adjusted - part.trend


def _holiday_loop(state: Decomposition, procedure: Procedure) -> None:
    """Steps 8 to 12. Each holiday is fitted to what the others leave."""
    adjusted, smooth = state.y - state.seasonal, procedure.trend_smoother()
    if not state.seasons or list(procedure.seasons.values())[-1].trend_span != smooth.span:
        state.trend = smooth(adjusted - state.holiday, state.weights)
    for label, window in procedure.holidays.items():
        part, events = state.holidays[label], window.subseries
        part.target = adjusted - state.trend - state.holiday + part.values
        table = procedure.smoother(window)(events.table(part.target), events.table(part.weights))
        part.values = np.nan_to_num(events.at_rows(table))
    if state.holidays:
        state.trend = smooth(adjusted - state.holiday, state.weights)
    for part in list(state.seasons.values())[-1:]:
        part.trend = state.trend


def _reweigh(state: Decomposition, procedure: Procedure) -> None:
    """Half of a holiday counts as an outlier for the seasons and the trend, but not for itself."""
    remainder, half = state.remainder, state.holiday / 2
    state.weights, robustness = (_biweight(e, procedure) for e in (remainder + half, remainder))
    for part in state.holidays.values():
        part.weights = robustness
    parts = list(state.seasons.values())
    for part in parts[:-1]:
        part.weights = _biweight(part.errors + half, procedure)
    for part in parts[-1:]:
        part.weights = state.weights


def _biweight(errors: np.ndarray, procedure: Procedure) -> np.ndarray:
    """The scale is six times the median absolute error up to the validation date (section 8.3)."""
    share = np.abs(errors) / max(6 * np.nanmedian(np.abs(errors[: procedure.known])), LEAST_SCALE)
    weights = np.where(share <= 1 - _NEGLIGIBLE, (1 - share**2) ** 2, 0)
    weights[share <= _NEGLIGIBLE] = 1
    # The floor falls with the error, so that a wild value never counts as much as a mild one.
    return weights if procedure.is_stl else np.fmax(weights, _LEAST_WEIGHT / np.fmax(share, 1) ** 2)


def joint_start(
    detrended: np.ndarray, cycles: Subseries, holidays: Sequence[Subseries]
) -> list[np.ndarray]:
    """Each holiday's effect at every row, learned from the known rows alone."""
    rows = np.flatnonzero(~np.isnan(detrended[: cycles.known]))
    days = [one.phases[:, None] == np.arange(one.width) for one in holidays]
    phases = cycles.phases[rows, None] == np.arange(cycles.width)
    design = np.hstack([*(design[rows] for design in days), phases]).astype(float)
    ridges = np.full(design.shape[1] - cycles.width, _RIDGE)
    ridge = np.diag(np.append(ridges, np.full(cycles.width, 1e-9)))
    weights = np.ones(len(rows))
    for _ in range(_ROUNDS):
        weighted = design.T * weights
        effects = np.linalg.solve(weighted @ design + ridge, weighted @ detrended[rows])
        errors = np.abs(detrended[rows] - design @ effects)
        limit = max(_HUBER * float(np.median(errors)), 1e-9)
        weights = limit / np.maximum(errors, limit)
    each = np.split(effects, np.cumsum([one.width for one in holidays]))
    return [design @ effect for design, effect in zip(days, each, strict=False)]


def resample(values: np.ndarray, count: int) -> np.ndarray:
    """The same span of time at ``count`` points, by padding or cutting the spectrum.

    The line from the first value to the last is set aside, since the transform joins the ends.
    """
    slope = (values[-1] - values[0]) / (len(values) - 1)
    spectrum = fft.rfft(values - slope * np.arange(len(values)), norm="forward")
    shorter = min(len(values), count)
    if shorter % 2 == 0 and count != len(values):  # The Nyquist wave has one FFT bin, others two.
        spectrum[shorter // 2] *= 2 if count < len(values) else 0.5
    times = np.arange(count) * len(values) / count
    return np.asarray(fft.irfft(spectrum, count, norm="forward") + slope * times)


def refit_season(state: Decomposition, procedure: Procedure) -> None:
    """Replace the one season and the trend. Holidays and the filling of gaps stay as they are."""
    ((period, season),), part = procedure.seasons.items(), next(iter(state.seasons.values()))
    width, y = math.ceil(period), state.y - state.holiday
    count = round(len(y) * width / period)
    filled = resample(np.where(np.isnan(y), state.trend + state.seasonal, y), count)
    whole = season._replace(subseries=Subseries(Slots(width, np.arange(count)), count))
    coarse = replace(procedure, seasons={period: whole}, holidays={})
    coarse = replace(coarse, known=count, starts_jointly=False)
    part.values = resample(decompose(filled, coarse).seasonal, len(y))
    state.trend = procedure.trend_smoother()(y - part.values, state.weights)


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
        subseries = setting.subseries
        smoother = procedure.smoother(setting)
        fit = smoother.fit(subseries.table(part.target), subseries.table(part.weights))
        return Precision(*map(subseries.at_rows, (fit.scale, fit.norm, fit.leverage)))

    seasons = {k: of(state.seasons[k], setting) for k, setting in procedure.seasons.items()}
    return seasons, {k: of(state.holidays[k], setting) for k, setting in procedure.holidays.items()}


def noise_scale(state: Decomposition, parts: Sequence[Precision], known: int) -> float:
    """From the median remainder up to the validation date, allowing for what the fits took."""
    left = np.prod([np.nan_to_num(1 - 2 * one.leverage + one.norm**2, nan=1) for one in parts], 0)
    scores = np.abs(state.remainder / np.sqrt(np.maximum(left, _LEAST_LEFT)))[:known]
    return max(float(np.nanmedian(scores) / special.ndtri(0.75)), LEAST_SCALE)


def unseen_remainder(state: Decomposition, procedure: Procedure) -> np.ndarray:
    """Each row's remainder had it not been part of its own seasonal and holiday factors."""
    shares = [part.leverage for group in precisions(state, procedure) for part in group.values()]
    leverage = np.nan_to_num(sum(shares, np.zeros(len(state.y))))
    return np.asarray(state.remainder / (1 - np.clip(leverage, 0, _MOST_LEVERAGE)))
