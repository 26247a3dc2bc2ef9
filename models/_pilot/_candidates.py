"""The terms that are tried in days and weeks, each with the t statistic that it must reach."""

import datetime
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ...series._calendar._effects import HOLIDAYS, MONTH_DAYS, MOVING_DAYS, YEAR_DAYS
from ...series._calendar._events import Events
from ...series._calendar._feasts import MOVING, NAMED
from ...series._calendar._holiday import LONGEST_REACH
from ...series._calendar._terms import (
    DATE,
    DAY,
    FEAST,
    HOLIDAY,
    NTH_WEEKDAY,
    PAYDAY,
    WAVE,
    WORKING_DAY,
    Term,
    covers,
)
from ...series._calendar._units import Units

# For a few terms that are often real; for dozens; and for hundreds. Together they keep an effect in
# about one series in twenty that has none. The last is for the neighbours of a term that is in.
LIKELY, FEW, MANY, BESIDE = 3.3, 3.9, 4.4, 3.2
_PLACES = 1, 2, 3, 4, -1
_PAYDAYS = 5, 10, 15, 20, 25, 27, 28
# From Easter: Carnival, Holy Week, Ascension, Whitsun and Corpus Christi.
_FROM_EASTER = -48, -47, -3, -2, -1, 0, 1, 39, 49, 50, 60
_SOME_YEAR = datetime.date(2001, 1, 1)


class Candidate(NamedTuple):
    term: Term
    kind: str
    threshold: float


def of_calendar(units: Units, kinds: Collection[str], has_month: bool) -> Iterator[Candidate]:
    """``has_month`` says that the model has a season for a month's smooth shape."""
    is_daily = units.days == 1
    each = {
        MONTH_DAYS: _of_month(is_daily, has_month),
        YEAR_DAYS: _of_year(is_daily),
        MOVING_DAYS: _moving(units),
    }
    for kind in (kind for kind in each if kind in kinds):
        yield from (Candidate(term, kind, threshold) for term, threshold in each[kind])


def of_holiday(events: Events, units: Units) -> Iterator[Candidate]:
    """The days beside its usual window, and the slow run-up and recovery of a great feast."""
    for term, threshold in _around(Term(HOLIDAY, (events.label,), *events.usual), units):
        yield Candidate(term, HOLIDAYS, threshold)


def beside(chosen: Candidate, units: Units) -> Iterator[Candidate]:
    term, step = chosen.term, round(units.days)
    near = [] if step > 1 else [term._replace(by_weekday=not term.by_weekday)]
    offsets = [term.first - step, term.last + step]
    offsets += [term.first - 2, term.last + 2, *range(term.first, term.last + 1)] * (step == 1)
    if term.rule == WAVE or (step > 1 and term.rule == DAY):
        offsets = []
    for offset in (offset for offset in offsets if abs(offset) <= LONGEST_REACH + 15):
        near += [
            _on_day(term, offset)._replace(by_weekday=k) for k in (False, True)[: 2 - (step > 1)]
        ]
    yield from (Candidate(other, chosen.kind, BESIDE) for other in near)


def _on_day(term: Term, offset: int) -> Term:
    if term.rule == DATE:
        day = _SOME_YEAR.replace(month=term.key[0], day=term.key[1]) + datetime.timedelta(offset)
        return Term(DATE, (day.month, day.day))
    if term.rule == DAY:
        place = term.key[0] - (term.key[0] > 0) + offset
        return Term(DAY, (place + (place >= 0),))
    return Term(term.rule, term.key, offset, offset)


def _both(term: Term, threshold: float, is_daily: bool) -> Iterator[tuple[Term, float]]:
    yield term, threshold
    if is_daily:
        yield term._replace(by_weekday=True), max(threshold, FEW)


def _of_month(is_daily: bool, has_month: bool) -> Iterator[tuple[Term, float]]:
    for place in (1, -1, 15):
        yield from _both(Term(DAY, (place,)), LIKELY, is_daily)
    if not has_month:
        for cycles in (1, 2, 3, 4)[: 4 if is_daily else 1]:
            yield from ((Term(WAVE, (sign * cycles,)), FEW) for sign in (1, -1))
    if not is_daily:
        return
    yield from ((Term(WORKING_DAY, (place,)), LIKELY) for place in (1, -1))
    yield from ((Term(WORKING_DAY, (place,)), MANY) for place in (2, 3, 4, 5, -2, -3))
    for place in (*range(2, 31), -2, -3, -4):
        yield from _both(Term(DAY, (place,)), MANY, True)
    for day in _PAYDAYS:
        for roll in ("backward", "forward"):
            yield Term(PAYDAY, (day, roll)), MANY
        yield Term(PAYDAY, (day, "backward"), 0, 5, fades=True), MANY
    yield from ((Term(NTH_WEEKDAY, (0, day, k)), MANY) for day in range(7) for k in _PLACES)
    yield Term(DAY, (1,), 0, 5, fades=True), FEW
    yield Term(DAY, (-1,), -5, 0, fades=True), FEW


def _of_year(is_daily: bool) -> Iterator[tuple[Term, float]]:
    yield from _both(Term(DATE, (12, 25)), LIKELY, is_daily)
    yield from _both(Term(DATE, (1, 1)), LIKELY, is_daily)
    yield from _both(Term(DATE, (12, 24), 0, 8), LIKELY, is_daily)
    yield Term(DATE, (12, 24), -20, 0, fades=True), FEW
    if is_daily:
        yield from _both(Term(DATE, (12, 24), 0, 2), LIKELY, True)
        yield from _both(Term(DATE, (12, 31), 0, 2), FEW, True)
        for offset in range(365):
            yield from _both(_on_day(Term(DATE, (1, 1)), offset), MANY, True)


def _moving(units: Units) -> Iterator[tuple[Term, float]]:
    for name in (name for name in MOVING if covers(name, units)):
        usual, least = Term(FEAST, (name,), *NAMED[name].window), FEW if name == "easter" else MANY
        days = _FROM_EASTER if "easter" in name else range(usual.first, usual.last + 1)
        yield from ((Term(FEAST, (name,), day, day), least) for day in days)
        yield from ((term, max(each, least)) for term, each in _around(usual, units))
    for month in range(1, 13) if units.days == 1 else ():
        for day in (0, 3, 6):  # Holidays by such a rule fall on Monday, Thursday or Sunday.
            yield from ((Term(NTH_WEEKDAY, (month, day, place)), MANY) for place in _PLACES)


def _around(usual: Term, units: Units) -> Iterator[tuple[Term, float]]:
    first, last, is_daily = usual.first, usual.last, units.days == 1
    if is_daily:
        for offset in (first - 1, last + 1, first - 2, last + 2, first - 3, last + 3):
            threshold = LIKELY if offset in (first - 1, last + 1) else FEW
            yield from _both(usual._replace(first=offset, last=offset), threshold, True)
    windows = [(first - 7, first - 1), (last + 1, last + 7)] + [(first, last)] * (last > first)
    for low, high in windows:
        yield usual._replace(first=low, last=high), FEW if is_daily else LIKELY
        yield usual._replace(first=low, last=high, by_weekday=True), FEW
    for reach in (10, 20):
        yield usual._replace(first=first - reach, last=first - 1, fades=True), FEW
        yield usual._replace(first=last + 1, last=last + reach, fades=True), FEW
