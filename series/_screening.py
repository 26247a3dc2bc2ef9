"""What a person would notice in a series before fitting it: odd last values, and closed times."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from ._calendar._units import Units

FEW_COUNTS, _LUMP = 10, 4
MEDIAN_TO_SD = 1.4826  # for the absolute values of normal errors

_WILD = 6.0  # in standard deviations of the errors
_USUAL_SHARE = 0.9  # of the errors. A median would make every sale of a slow item wild.
_MOST_AS_WILD = 0.02  # of the earlier errors may be half as large
_CYCLES, _NEIGHBOURS = 5, 3  # that predict a value
_FEWEST_ERRORS, _MOST_ERRORS = 12, 300
_FEWEST_PHASES = 12
_COLLAPSE = 8.0  # a fall over a cycle, in median changes. It must also halve y.
_MOST_COLLAPSES = 2
_RECENT = 3  # values that are screened

_FEWEST_CLOSED, _MOST_CLOSED = 3, 26  # cycles in which a time must have been zero
_BY_CHANCE = 0.01


def usual_size(errors: np.ndarray) -> float:
    """A standard deviation that a few wild errors do not raise. NaN is left out."""
    size = np.nanquantile(np.abs(errors), _USUAL_SHARE)
    return float(size / special.ndtri((1 + _USUAL_SHARE) / 2))


def odd_values(y: np.ndarray, periods: Iterable[float]) -> dict[int, float]:
    """The last few observed rows that stand alone far from their course, with what was expected.

    A value is odd only if no period explains it, on the data's scale and on that of their log. Two
    in a row on one side are a shift, which the models are left to follow.
    """
    seen = np.flatnonzero(~np.isnan(y))
    lags = [0, *{round(period) for period in periods}]
    first = max(seen[-1] - _MOST_ERRORS - _CYCLES * max(lags), 0)
    y, recent = y[first : seen[-1] + 1], seen[-_RECENT - 1 :] - first
    if recent[0] < 0:
        return {}
    views = [(y, _predicted(y, lag), False) for lag in lags]
    if (y[: recent[1]][~np.isnan(y[: recent[1]])] > 0).all():
        logs = np.log(np.maximum(y, np.nanmin(y[: recent[1]]) / 1000))
        views += [(logs, _predicted(logs, lag), True) for lag in lags]
    best: dict[bool, tuple[float, np.ndarray, np.ndarray]] = {}
    for values, predicted, is_log in views:
        errors = values - predicted
        earlier = np.abs(errors[: recent[1]])
        if len(earlier := earlier[~np.isnan(earlier)][-_MOST_ERRORS:]) < _FEWEST_ERRORS:
            continue
        usual = usual_size(earlier)
        limit = max(_WILD * usual, 2 * np.quantile(earlier, 1 - _MOST_AS_WILD, method="lower"))
        if np.isnan(errors[recent[-1]]) or limit >= best.get(is_log, [np.inf])[0]:
            continue
        limit = max(limit, 1e-9 * np.nanmax(np.abs(values)))
        expected = np.exp(predicted) if is_log else predicted
        best[is_log] = limit, errors[recent] / limit, expected[recent]
    if not best:
        return {}
    _, scores, expected = best[max(best)]
    least = np.min([np.abs(view[1]) for view in best.values()], axis=0)
    # On the data's own scale a fall cannot be larger than the level, so the log alone judges it.
    is_wild = np.where(scores < 0, np.abs(scores), least) > 1
    for lag in (lag for lag in lags if lag >= _FEWEST_PHASES and recent[0] >= lag):
        errors = y - _predicted(y, lag)  # A peak that the last cycle had too is a new season.
        is_wild &= ~(errors[recent - lag] * np.sign(errors[recent]) > np.abs(errors[recent]) / 2)
    sides = np.append(np.nan_to_num(scores), 0)
    return {
        int(first + recent[k]): float(expected[k])
        for k in range(1, len(recent))
        if is_wild[k] and (sides[[k - 1, k + 1]] / sides[k] < 1 / 3).all()
    }


def collapse(y: np.ndarray, periods: Iterable[float]) -> int | None:
    """The first row of any stretch far below the cycle before, or of the surge that it follows."""
    lag = round(max(periods, default=0))
    if (lag < _FEWEST_PHASES and lag != 4) or len(y) < 3 * lag or not np.nanmin(y) > 0:
        return None
    changes = pd.Series(np.log(y)).diff(lag)
    changes -= changes.median()
    least, width = max(_COLLAPSE * changes.abs().median(), np.log(2)), max(_RECENT, lag // 6)
    falls, rises = (
        np.flatnonzero(k.rolling(width).sum() == width) for k in (changes < -least, changes > least)
    )
    # Falls that keep coming are a season that the model lacks, such as the weekend.
    if not len(falls) or np.sum(np.diff(falls) > lag) >= _MOST_COLLAPSES:
        return None
    return int(min(falls[0], *rises[:1], len(y))) - width + 1


def _predicted(y: np.ndarray, lag: int) -> np.ndarray:
    """The median of a few earlier values, each moved on as it was in earlier cycles."""

    def back(values: np.ndarray, steps: int) -> np.ndarray:
        return np.concatenate([np.full(steps, np.nan), values])[: len(values)]

    guesses = []
    for steps in range(1, _NEIGHBOURS + 1):
        changes = y - back(y, steps)
        cycles = [back(changes, lag * k) for k in range(1, _CYCLES + 1)]
        guesses.append(back(y, steps) + (median_by_column(cycles) if lag else 0.0))
    return median_by_column(guesses)


def median_by_column(rows: list[np.ndarray]) -> np.ndarray:
    """Of each column's values. NumPy's own warns of a column of NaN, and is slow on short ones."""
    ordered, columns = np.sort(rows, axis=0), np.arange(len(rows[0]))
    count = np.sum(~np.isnan(ordered), axis=0)
    return np.asarray(ordered[(count - 1) // 2, columns] / 2 + ordered[count // 2, columns] / 2)


def closed_times(y: np.ndarray, index: pd.Index, periods: Iterable[float]) -> np.ndarray:
    """Whether each row of ``index`` beyond y's falls at a time of the cycle that is always zero.

    The cycles are the whole periods, the week and the year's months. Zeros that are so common
    elsewhere that they could line up by chance close nothing.
    """
    closed, rows = np.zeros(len(index) - len(y), bool), np.arange(len(index))
    if not (y == 0).any():
        return closed
    cycles = [rows % int(period) for period in periods if period % 1 == 0]
    if (units := Units.of(index)) is not None:
        clock = pd.DatetimeIndex(units.clock)
        in_week = (clock.day_of_week * 24 + clock.hour) * 60 + clock.minute
        cycles += [np.asarray(in_week)] * (units.step <= 1) + [np.asarray(clock.month)] * (
            units.step > 27
        )
    for phases in cycles:
        is_zero = pd.Series(y == 0, phases[: len(y)])[~np.isnan(y)]
        recent = is_zero.groupby(level=0).tail(_MOST_CLOSED).groupby(level=0).agg(["mean", "size"])
        always = recent[(recent["mean"] == 1) & (recent["size"] >= _FEWEST_CLOSED)]
        if len(others := recent.drop(always.index)):
            chance = len(recent) * others["mean"].mean() ** always["size"]
            closed |= np.isin(phases[len(y) :], always.index[chance < _BY_CHANCE])
    return closed


def is_yes_or_no(y: np.ndarray) -> bool:
    """Whether y has only zeros and ones, and so many ones that counts would have shown a two."""
    seen = y[~np.isnan(y)]
    if not np.array_equal(np.unique(seen), [0, 1]):
        return False
    rate = -np.log1p(-seen.mean())  # of Poisson counts with as many zeros
    return bool((rate / np.expm1(rate)) ** seen.sum() < _BY_CHANCE)


def are_lumps(y: np.ndarray, known: int) -> np.ndarray:
    """Among small counts any sale is far from a run of zeros, so only these can be odd.

    They are many times the largest of the first ``known`` values.
    """
    return np.asarray(y > max(_LUMP * np.nanmax(y[:known], initial=0), FEW_COUNTS))
