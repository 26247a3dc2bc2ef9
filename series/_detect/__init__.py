"""Find a series' seasonal periods, by a permutation test that trends cannot fool."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._checks import flag
from .._input import check_series
from .._periods import period_name
from ._lines import UNDATED, Changes, calendar_periods, permuted_maxima, proposals

LEVEL = 0.01  # the second largest of 200 shuffles
_MOST_UNDATED = 3
_NESTED = (7, 5)  # days in a week
_ENCLOSED = (12, 24)  # months in a year, and hours in a day
_LATER_PRICE = 4  # Seasons and holidays that interact leave lines of their own.


def detect_periods(y: Any, *, log: bool = False) -> pd.DataFrame:
    """Test a series for seasons, as ``periods="auto"`` does (section 4.1 of STAHL).

    A season puts lines in the spectrum of y's changes. Each is compared with the frequencies
    beside it, so that a trend or a random walk is no evidence, and their joint strength with the
    greatest in each of 200 shuffles. The candidates are the calendar's cycles that y holds twice.
    With no dates, or if none of those is found, they are the spectrum's peaks.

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
    if not any(strength > least for strength in strengths.values()):
        strengths |= _searched(changes, [] if dated else usual, least)
    table = pd.DataFrame({"strength": strengths}, dtype=float).sort_index()
    table["p_value"] = [_p_value(strength, maxima) for strength in table["strength"]]
    return table.assign(found=table["p_value"] <= LEVEL).set_axis(
        pd.Index(table.index, float, name="period")
    )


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
    # The highest of N peaks is log N higher by chance. Off the calendar, more is asked.
    search = math.log(len(changes)) * (1 if usual else 2)
    while len(found) < _MOST_UNDATED:
        prices = dict.fromkeys(proposals(changes, found), search * (_LATER_PRICE if found else 1))
        prices |= dict.fromkeys((own * count for own in found[:1] for count in _NESTED), search)
        prices |= dict.fromkeys(usual, 0.0)
        strengths = {own: changes.strength(own, found) - price for own, price in prices.items()}
        best = max(strengths, key=strengths.__getitem__, default=None)
        if best is None or strengths[best] <= least:
            return
        for part in sorted(own for own in strengths if 1.5 * own < best and strengths[own] > least):
            if changes.strength(best, [*found, part]) - prices[best] <= least:
                best = part  # A multiple can fit the same lines a little better by chance.
                break
        inner = [best / count for count in _NESTED if best % count == 0 and best / count >= 7]
        for period in inner:
            if period not in found and (own := changes.strength(period, found, best)) > least:
                found.append(period)
                yield period, own
        found.append(best)
        yield best, strengths[best]
