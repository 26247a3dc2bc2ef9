"""The structural model for one series: its parts, its priors, and weights that make it robust."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from ...series._periods import season_name
from ...series._screening import MEDIAN_TO_SD
from .._components._seasons import frequencies, term_columns
from ._structural import GAP, NOISE, Block, Frame, Shock, Structural

LEVEL, REGRESSION = "level", "regression"
LONGEST_MOVING = 24  # A whole period up to this takes shocks. Longer ones are sums of waves.
GREAT = 2.0  # an effect, in standard deviations of the noise
REACH_IN_DAYS = 30  # over which the noise's size is taken as steady
LEAST_YEARS = 1.25  # for the model to hold a year of days or weeks
_PERSISTENCE = 0.75  # of the AR(1) part of days and weeks
_BANDS = (2, 6, 13, 30)  # the last harmonic of each group that shares a variance
_HARMONICS_IF_FAST = 4  # of a month in the pilot, which leaves sharp shapes to the dates
_MOST_MODES, _CYCLES_PER_MODE = 8, 2.5  # of a season's slow changes
_LEAST_UNIT, _WILDEST = 1e-3, 30  # in widths of the bulk of y
_ROWS_PER_FREE_COLUMN = 8
# In standard deviations. Two values can show an effect plainly enough, if they are days; and there
# a jump must be vast, since a fortnight of holidays would otherwise pass for two.
_WILD, _WILD_IF_FAST, _JUMP_IF_FAST = 2.75, 3.3, 12.0
_MOST_SQUARE, _EVEN_VALUES, _LOCAL_POWER = 9.0, 20, 0.8
_PHASE_ROUNDS = 4


class Scale(NamedTuple):
    """The model sees ``(y - center) / unit``, where the unit is about the noise's size."""

    center: float
    unit: float

    @classmethod
    def of(cls, y: np.ndarray, periods: Sequence[float]) -> "Scale":
        lag = moving_period(periods) or 0
        changes = np.abs(np.diff(y[lag:] - y[:-lag] if lag else y[~np.isnan(y)]))
        changes = changes[changes > 0]
        usual = MEDIAN_TO_SD * np.median(changes) / (1.5 if lag else 1) if len(changes) else 0.0
        return cls(float(np.nanmedian(y)), float(max(usual, _LEAST_UNIT * _width(y))))

    def standardised(self, y: np.ndarray) -> np.ndarray:
        """Values that are wild beyond all doubt are gaps, since rounding could not bear them."""
        is_wild = np.abs(y - self.center) > _WILDEST * _width(y)
        return np.where(is_wild, np.nan, (y - self.center) / self.unit)


def _width(y: np.ndarray) -> float:
    low, high = np.nanquantile(y, [0.05, 0.95])
    return float(high - low or np.nanmax(y) - np.nanmin(y) or 1.0)


def moving_period(periods: Sequence[float]) -> int | None:
    shortest = min(periods, default=np.inf)
    return int(shortest) if shortest <= LONGEST_MOVING and shortest % 1 == 0 else None


def wide(y: np.ndarray) -> tuple[float, float]:
    """The prior of a block that the data alone should settle, if its columns are of size one."""
    return 2 * float(np.log(2 * max(np.nanmax(y) - np.nanmin(y), 1))), 0.0


def structure(
    y: np.ndarray, periods: Sequence[float], x: np.ndarray, past: int | None = None
) -> Structural:
    """For a standardised series. With ``past``, the rows that are known, it is the fuller model
    whose long seasons change too. A season's part, or its blocks' first word, is its name."""
    one, length, lag = np.ones(1), len(y), moving_period(periods)
    is_fast = max(periods, default=0) > LONGEST_MOVING or lag in (5, 6, 7)
    differences = {"trend": np.array([1.0, -2, 1])}
    shocks = {
        NOISE: Shock(NOISE, one, (-1.5, 2)),
        LEVEL: Shock("trend", np.array([1.0, -1]), (-4 if is_fast else -1.5, 2)),
        "slope": Shock("trend", one, (-12 if is_fast else -6, 2.5)),
    }
    if is_fast:
        differences["ar"] = np.array([1, -_PERSISTENCE])
        shocks["ar"] = Shock("ar", one, (-2, 2))
    if lag:
        # The first shock moves one phase, and so all harmonics alike. The other moves the slowest.
        differences[name := season_name(lag)] = np.ones(lag)
        even = np.arange(lag - 1, 0, -1) / lag
        smooth = np.cumsum(even - even.sum() / lag) * 6 / lag
        shocks[name] = Shock(name, even, (-5, 2) if is_fast else (-2.6, 1.2))
        shocks[f"{name} smooth"] = Shock(name, smooth, (-7, 2) if is_fast else (-3.6, 1.2))
    blocks: dict[str, Block] = {}
    for period in sorted(set(periods) - {lag}):
        blocks |= _waves(period, [other for other in periods if other < period], length, past)
    if x.shape[1]:
        is_few = x.shape[1] * _ROWS_PER_FREE_COLUMN <= np.sum(~np.isnan(y))
        blocks[REGRESSION] = Block(np.nan_to_num(x), wide(y) if is_few else (-2, 3))
    return Structural(y, Frame(differences, length), shocks, blocks)


def _waves(
    period: float, shorter: Sequence[float], length: int, past: int | None
) -> dict[str, Block]:
    terms, name, blocks = frequencies(period, shorter), season_name(period), {}
    most = _HARMONICS_IF_FAST if past is None and shorter and period < 100 else _BANDS[-1]
    terms = terms[np.abs(terms) <= most]
    columns = term_columns(terms, period, length) / np.abs(terms)
    for band in np.unique(bands := np.searchsorted(_BANDS, np.abs(terms))):
        blocks[f"{name} band {band}"] = Block(columns[:, bands == band], (1, 3))
    if past is not None and past >= 3 * period and len(terms):
        # The days of a week change by their own shocks, and a year's fine detail with them.
        slow = columns[:, np.abs(terms) <= (_BANDS[1] if shorter else most)]
        blocks[f"{name} drift"] = Block(drifting(slow, past, period), (-2, 3))
    return blocks


def drifting(columns: np.ndarray, past: int, period: float) -> np.ndarray:
    """Each column times a random walk's first modes, which stand still after the ``past`` rows."""
    modes = np.arange(1, np.clip(past // (_CYCLES_PER_MODE * period), 1, _MOST_MODES) + 1)
    time = np.minimum(np.arange(len(columns)) / past, 1)
    return np.hstack([columns * (np.cos(np.pi * mode * time) / mode)[:, None] for mode in modes])


def reweighted(model: Structural, limit: float | None = None, share: float = 1.0) -> Structural:
    """Give each wild value and each jump of the level so much variance that it is ``limit``
    standard deviations from what the rest predicts, or a ``share`` of that variance."""
    squares, spare, is_fast = {}, {}, "ar" in model.shocks
    limit = limit or (_WILD_IF_FAST if is_fast else _WILD)
    limits = {NOISE: limit, LEVEL: _JUMP_IF_FAST if is_fast else limit}
    for name in (NOISE, LEVEL):
        scores, precisions = model.scores(name)
        spare[name] = np.maximum(1 / precisions - model.extra.get(name, 0.0), 1e-9)
        squares[name] = (scores / precisions) ** 2 / spare[name] * (spare[name] < GAP / 100)
    # A wild value looks like two jumps, and a jump like two wild values. The likelier is taken.
    noise, level = squares[NOISE], squares[LEVEL]
    squares[LEVEL] = level * (level > np.maximum(noise, np.roll(noise, 1)))
    extra = {k: share * spare[k] * np.maximum(squares[k] / limits[k] ** 2 - 1, 0) for k in squares}
    return replace(model, extra={name: np.minimum(each, GAP) for name, each in extra.items()})


def robust(model: Structural, rounds: int = 2) -> Structural:
    for _ in range(rounds):
        model = reweighted(reweighted(model.fitted()))
    return model


def rescaled(model: Structural) -> Structural:
    """With every variance times one factor, in place of a fit."""
    size = MEDIAN_TO_SD * np.nanmedian(np.abs(model.innovations))
    return model.moved(np.full(len(model.free), 2 * np.log(max(size, 1e-2))))


def evidence(model: Structural) -> float:
    """The height, less a price for each variance that was raised. That is about a Student-t's."""
    price = 0.0
    for name, extra in model.extra.items():
        price += 1.5 * np.log1p(extra / np.maximum(1 / model.scores(name)[1] - extra, 1e-9)).sum()
    return model.height - price


def with_uneven_noise(
    model: Structural, reach: float, lag: int | None, is_stirred: np.ndarray | None = None
) -> Structural:
    """Let the noise and the trend's shocks follow the size of the errors within about ``reach``
    rows, and the noise that of each phase. Gaps that ``is_stirred`` marks count as large errors."""
    scores, precisions = model.scores(NOISE)
    is_gap, extra = np.isnan(model.y), model.extra.get(NOISE, 0.0)
    squares = (scores / precisions) ** 2 / np.maximum(1 / precisions - extra, 1e-9)
    squares = np.where(is_gap, np.nan, np.minimum(squares, _MOST_SQUARE))
    phases = pd.Series(squares).groupby(np.arange(len(squares)) % (lag or 1))
    usual = np.nanmean(squares) or 1.0
    by_phase = phases.transform("sum") / usual + _EVEN_VALUES
    by_phase = (by_phase / (phases.transform("count") + _EVEN_VALUES)).to_numpy()
    filling = usual if is_stirred is None else np.where(is_stirred, _MOST_SQUARE, usual)
    local = np.where(is_gap, filling, squares / by_phase)
    local = ndimage.gaussian_filter1d(np.maximum(local, usual / 10), reach)
    local = (local / np.median(local)) ** _LOCAL_POWER
    weights = {name: local for name in (LEVEL, "slope", "ar") if name in model.shocks}
    weights[NOISE] = local * by_phase
    return with_weights(model, {k: each * model.shocks[k].weights for k, each in weights.items()})


def with_phases(model: Structural, lag: int) -> Structural:
    """Give the noise and the season's shocks a variance for each phase. A quiet Sunday's log moves
    far more than a Tuesday's, and one variance would let the season follow Tuesday's noise."""
    phases = np.arange(len(model.y)) % lag
    for _ in range(_PHASE_ROUNDS):
        weights = {}
        for name in (NOISE, season_name(lag)):
            (scores, precisions), shock = model.scores(name), model.shocks[name]
            usual = np.exp(model.log_variance(name)) * shock.weights
            seen, expected = (np.bincount(phases, usual * each) for each in (scores**2, precisions))
            ratios = np.clip(((seen + 1) / (expected + 1)) ** 2, 0.1, 10)
            weights[name] = shock.weights * ratios[phases]
        model = reweighted(with_weights(model, weights))
    return model


def with_weights(model: Structural, weights: Mapping[str, np.ndarray]) -> Structural:
    changed = {name: model.shocks[name]._replace(weights=each) for name, each in weights.items()}
    return replace(model, shocks={**model.shocks, **changed})
