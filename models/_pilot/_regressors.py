"""What the pilot has learned, as regressors whose sizes any model can estimate again."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...series._calendar._effects import HOLIDAYS, OF_DAYS, STOCK, TRADING, Column, Effect, Effects
from ...series._calendar._events import CALENDAR_PREFIX, PREFIX
from ...series._calendar._terms import COMMON, HOLIDAY, LISTED, WORKING_DAYS, Grid, Term
from ._holidays import days_of

POOLED = f"{PREFIX}pooled"
_FEWEST_EVENTS = 3  # on working days, for a listed holiday to have a regressor of its own
_NEGLIGIBLE = 0.02  # of the largest effect


def of_calendar(found: Effects, index: pd.Index) -> dict[str, Column]:
    """In months each term has its own. In days and weeks each kind has one, of its whole shape."""
    columns = {}
    for kind in found.kinds:
        effects = [one for one in found.effects if one.kind == kind]
        terms = [one.term for one in effects if kind != TRADING or one.term.rule != WORKING_DAYS]
        if kind in OF_DAYS:
            columns[kind] = _sum(effects)
        elif kind in (TRADING, STOCK):  # Each day is set against Sunday.
            columns |= {term.label: Column((term, terms[-1]), (1.0, -1.0)) for term in terms[:-1]}
        else:
            columns |= {term.label: Column((term,), (1.0,)) for term in terms}
    grid = found.grid(index)
    # Models measure an effect from the median row.
    return {
        CALENDAR_PREFIX + name: column._replace(
            center=float(np.quantile(column.values(grid), 0.5, method="lower"))
        )
        for name, column in columns.items()
    }


def of_holidays(
    found: Effects, grid: Grid, is_seen: np.ndarray, is_plain: bool
) -> dict[str, dict[str, Column]]:
    """By holiday, a column for each day of its window, scaled to be 1 on a working day.

    A listed holiday that was seen too rarely has none, and takes the mean of the others' sizes.
    With ``is_plain`` a column is 1 on every weekday, as it must be if several series share it.
    """
    assert grid.calendar is not None
    shared = {one.label for one in grid.calendar.pooled} if not grid.units.is_long else set()
    sizes = {one.term: one.size for one in found.effects}
    common = _by_weekday(Term(LISTED, (COMMON,)), {} if is_plain else sizes)
    every, listed = dict[str, dict[str, Column]](), list[Column]()
    for one in grid.calendar.distinct:
        days = days_of(one, grid.units)
        if one.label not in shared:
            chosen = [k for k in sizes if k.rule == HOLIDAY and k.key == (one.label,)]
            days = dict.fromkeys(days, chosen[0]) if grid.units.is_long and chosen else days
            every[one.label] = {
                k: _by_weekday(v, {} if is_plain else sizes) for k, v in days.items()
            }
            continue
        for name, term in days.items():
            column = Column(
                tuple(term._replace(by_weekday=k.by_weekday) for k in common.terms), common.weights
            )
            values = column.values(grid) * is_seen
            if len(np.unique(grid.units.of_rows[values > 0.5])) >= _FEWEST_EVENTS:
                every.setdefault(one.label, {})[name] = column
                listed.append(column)
    if grid.units.days > 1 or not listed:
        return every
    rare = Column.total([common, *listed], [1 / len(listed), *[-1 / len(listed)] * len(listed)])
    return {
        label: {k: Column.total([v, rare], [1, label in shared]) for k, v in columns.items()}
        for label, columns in every.items()
    }


def rest_of_holidays(
    found: Effects, grid: Grid, is_seen: np.ndarray, by_day: Mapping[str, Column]
) -> Column | None:
    """What the holidays' own columns leave: bridge days, wider windows, and rare holidays."""
    whole = _sum([one for one in found.effects if one.kind == HOLIDAYS])
    values = whole.values(grid)[is_seen]
    design = np.column_stack(
        [values[:, None][:, :0], *(k.values(grid)[is_seen] for k in by_day.values())]
    )
    sizes = np.linalg.lstsq(design, values)[0]
    if not np.abs(values - design @ sizes).max() > _NEGLIGIBLE * np.abs(values).max():
        return None
    rest = Column.total([whole, *by_day.values()], [1.0, *(-sizes).tolist()])
    return rest._replace(center=float(np.quantile(rest.values(grid), 0.5, method="lower")))


def _sum(effects: Sequence[Effect]) -> Column:
    return Column(tuple(one.term for one in effects), tuple(one.size for one in effects))


def _by_weekday(term: Term, sizes: Mapping[Term, float]) -> Column:
    """The term and its twin, in the shares that they have of the effect on a working day."""
    twin = term._replace(by_weekday=True)
    plain, weighed = sizes.get(term, 0.0), sizes.get(twin, 0.0)
    share = float(np.clip(weighed / (plain + weighed), 0, 1)) if plain + weighed else 0.0
    return Column.total([Column((term,), (1.0,)), Column((twin,), (1.0,))], [1 - share, share])
