"""A fit's findings as sentences, and its numbers and times as people write them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..inference._verbs._quality import DOUBTFUL, FAIL, PASS
from ..series._errors import first_few
from ..series._grid import as_dates, is_dated
from ..series._row_names import row_of
from ..series._spans import within
from ._facts import Facts

_DIGITS = 4
_FORMATS = {"month": "%B %Y", "year": "%Y", "hour": "%d %b %Y %H:%M", "step": "%d %b %Y %H:%M"}


def number_format(values: Any) -> Callable[[float], str]:
    """With the decimals that show four digits of the largest value, and two of the usual change."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    largest, change = (
        np.abs(values).max(initial=0),
        np.abs(np.diff(values)).sum() / max(len(values), 1),
    )
    if not 1e-6 < largest < 1e15:
        return lambda value: "" if np.isnan(value) else f"{value:.{_DIGITS}g}"
    needed = max(
        _DIGITS - 1 - math.floor(math.log10(largest)), 1 - math.floor(math.log10(change or largest))
    )
    decimals = min(max(needed, 0), 12)
    return lambda value: "" if np.isnan(value) else f"{value:,.{decimals}f}"


def percent(value: float) -> str:
    return "" if np.isnan(value) else f"{value:+,.{1 + (abs(value) < 0.095)}f}%"


def time_format(index: pd.Index) -> Callable[[Any], str]:
    if not is_dated(index):
        return lambda time: f"time {time}"
    row = row_of(index)[0]

    def written(time: Any) -> str:
        if row == "quarter" and isinstance(time, pd.Period):
            return f"{time.qyear} Q{time.quarter}"
        stamp = as_dates(pd.Index([time]))[0]
        if row == "quarter":
            return f"{stamp.year} Q{stamp.quarter}"
        return str(stamp.strftime(_FORMATS.get(row, "%d %b %Y"))).lstrip("0")

    return written


def headline(facts: Facts, leads_with_forecast: bool) -> list[str]:
    sentences = [_latest(facts), _forecast(facts)]
    return [each for each in sentences[:: -1 if leads_with_forecast else 1] if each]


def _latest(facts: Facts) -> str:
    observed = facts.result.observed
    number, time = number_format(observed), observed.dropna().index[-1]
    when, row = time_format(observed.index)(time), row_of(observed.index)[0]
    words = f"The latest value, for {when}, is {number(observed[time])}."
    if facts.table is None:
        return words
    last, has_season = facts.table.loc[time], "seasonal" in facts.result.posterior
    change = last["growth" if "growth" in last else "change"]
    size = percent(abs(change))[1:] if "growth" in last else number(abs(change))
    moved = (
        "" if np.isnan(change) else f"{'up' if change > 0 else 'down'} {size} on the {row} before"
    )
    if has_season:
        words += (
            f" Seasonally adjusted, it is {number(last['adjusted'])}{', ' * bool(moved)}{moved}."
        )
    elif not np.allclose(facts.table["adjusted"], observed.fillna(facts.table["adjusted"])):
        words += f" Adjusted for the calendar, it is {number(last['adjusted'])}"
        words += f"{', ' * bool(moved)}{moved}. No season was removed."
    elif moved:
        words += f" That is {moved}. No season was removed."
    if moved and last.get("growth_lower", 1) < 0 < last.get("growth_upper", -1):
        words += " That change is within the uncertainty of the adjustment."
    return words


def _forecast(facts: Facts) -> str:
    if facts.ahead is None:
        return ""
    observed, band = facts.result.observed, facts.band_ahead
    number, when = number_format(observed), time_format(observed.index)
    (first, lower, upper), (last, low, high) = (map(number, band.iloc[row]) for row in (0, -1))
    words = (
        f"The forecast for {when(band.index[0])} is {first}, with a {100 * facts.level:g}% chance "
        f"of lying between {lower} and {upper}."
    )
    return words + f" For {when(band.index[-1])} it is {last} ({low} to {high})." * (len(band) > 1)


def settings(facts: Facts) -> str:
    """What the user's options did, which the pictures do not show."""
    model, regressors, words = facts.result.specification, facts.result.given_regressors, []
    index = facts.result.observed.index
    if model.exclude and len(excluded := index[within(index, model.exclude, "exclude")]):
        first, last = map(time_format(index), excluded[[0, -1]])
        count = f"{len(excluded):,} value{'s' * (len(excluded) > 1)}"
        words.append(f"As asked, the model did not learn from {count} between {first} and {last}.")
    elif model.exclude:
        words.append("The times that were to be excluded lie outside the data.")
    if regressors is not None:
        names = first_few(list(regressors), 5)
        words.append(f"The model allows for {names}, whose effect stays in the adjusted series.")
    if isinstance(model.bounds, tuple) and facts.ahead is not None:
        sides = zip(("at least", "at most"), model.bounds, strict=True)
        limits = [f"{side} {end:g}" for side, end in sides if end is not None and np.isfinite(end)]
        words += [f"As asked, forecasts are {' and '.join(limits)}."] * bool(limits)
    return " ".join(words)


def verdict(tests: pd.DataFrame) -> tuple[str, str]:
    """The worst of the tests' verdicts, and a sentence."""
    counts = tests["verdict"].value_counts().reindex([FAIL, DOUBTFUL, PASS], fill_value=0)
    if counts[FAIL]:
        return FAIL, f"The adjustment fails {counts[FAIL]} of {counts.sum()} tests."
    if counts[DOUBTFUL]:
        doubts = f"{counts[DOUBTFUL]} of {counts.sum()}"
        return DOUBTFUL, f"The adjustment fails no test, but is doubtful in {doubts}."
    return PASS, f"The adjustment passes all {counts[PASS]} tests that were made."
