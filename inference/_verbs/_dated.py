"""The summary's tables of holidays and calendar effects."""

from typing import Any

import pandas as pd
from scipy import special

from ...series._calendar._effects import Effects
from ...series._calendar._terms import HOLIDAY
from .._results._result import Result


def tables(result: Result) -> dict[str, Any]:
    every, found = (
        dict(zip(result.metadata.get("columns", ["y"]), result.effects, strict=False)),
        {},
    )
    first = next(iter(every.values()), Effects(False))
    if (calendar := result.calendar or first.calendar) is not None:
        found["holiday_dates"] = {k.label: pd.DatetimeIndex(k.dates) for k in calendar.events}
        windows = {one.label: _window(one.label, one.window, result) for one in calendar.events}
        found["holidays"] = pd.DataFrame.from_dict(windows, "index", columns=["first", "last"])
    for name, table in (("calendar", _tests), ("date_effects", _sizes)):
        each = {label: rows for label in every if len(rows := table(every[label]))}
        if each:
            found[name] = pd.concat(each, names=["series"]) if len(every) > 1 else each.popitem()[1]
    return found


def with_holiday_rows(parameters: pd.DataFrame, result: Result) -> pd.DataFrame:
    """A holiday's day that has no regressor of its own has the pilot's estimate."""
    if len(result.effects) != 1:
        return parameters
    days = {f"coefficient[{name}]": row for name, row in result.effects[0].days.items()}
    rows = pd.DataFrame.from_dict(days, "index", float, ["mean", "sd"])
    rows = rows[~rows.index.isin(parameters.index)]
    reach = special.ndtri(0.975) * rows["sd"]
    rows = rows.assign(lower=rows["mean"] - reach, upper=rows["mean"] + reach)
    return pd.concat([parameters, rows]) if len(rows) else parameters


def _window(label: str, usual: tuple[int, int], result: Result) -> tuple[int, int]:
    terms = [one.term for each in result.effects for one in each.effects]
    terms = [term for term in terms if term.rule == HOLIDAY and term.key == (label,)]
    if not terms or label in _given(result):
        return usual
    return min(term.first for term in terms), max(term.last for term in terms)


def _given(result: Result) -> list[str]:
    calendar = result.calendar or result.effects[0].calendar
    return [one.label for one in (calendar.events if calendar else ()) if one.holiday.window]


def _tests(found: Effects) -> pd.DataFrame:
    table = pd.DataFrame({"p_value": found.tests}, dtype=float)
    return table.assign(kept=table.index.isin(found.kinds))[["kept", "p_value"]]


def _sizes(found: Effects) -> pd.DataFrame:
    rows = [(one.kind, one.term.label, one.size, one.error) for one in found.effects]
    return pd.DataFrame(rows, columns=["kind", "term", "size", "sd"]).set_index(["kind", "term"])
