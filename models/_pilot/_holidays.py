"""The holidays in the pilot: a country's are pooled, and any may depend on the weekday.

On a country's list, day d of holiday h adds ``(a + a_hd) g + b + b_hd``, where g is how far that
day of the week is from a day off. The deviations a_hd and b_hd are normal, with variances that the
data choose, so a holiday that was seen once borrows from the rest, and a new one has ``a g + b``.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...series._calendar._effects import HOLIDAYS
from ...series._calendar._events import PREFIX, Events, day_label
from ...series._calendar._terms import AFTER, BEFORE, BRIDGE, COMMON, HOLIDAY, LISTED, Term
from ...series._calendar._units import Units
from .._components._seasons import is_distinct
from ._bench import Bench
from ._months import chi_squares, windows
from ._structural import NOISE, Shock
from ._structure import REGRESSION

OWN = "own"  # the block of the holidays that are on no whole list
_WEEKDAYS = "own by weekday"
COMMON_BLOCKS = "common", "common by weekday"
DEVIATIONS = "deviations", "deviations by weekday"
_VARIED = 0.4  # the range of g over a holiday's events that lets the data tell a from b
_BY_WEEKDAY = 2.8  # its t statistic
_LIKE_A_DAY_OFF = 0.4, 1.5  # an effect, over a day off's
_WORTH_OF_ANOTHER_WINDOW = 6.0  # in chi-square


def days_of(events: Events, units: Units) -> dict[str, Term]:
    """By the name of its regressor: each day or week of the window, or its share of a month."""
    if units.is_long:
        return {PREFIX + events.label: Term(HOLIDAY, (events.label,), *events.window)}
    days = {day_label(events, k): k * round(units.days) for k in units.offsets(events.window)}
    return {PREFIX + name: Term(HOLIDAY, (events.label,), day, day) for name, day in days.items()}


def pooled(bench: Bench) -> tuple[Events, ...]:
    """In months a country's few moving holidays have little in common."""
    calendar = bench.grid.calendar
    return () if calendar is None or bench.grid.units.is_long else calendar.pooled


def hold_all(bench: Bench, gap: float) -> None:
    """``gap`` is a day off less a working day, in y's units."""
    calendar, units, shared = bench.grid.calendar, bench.grid.units, pooled(bench)
    assert calendar is not None
    labels = {one.label for one in shared}
    alone = [one for one in calendar.distinct if one.label not in labels]
    unlisted = [term for one in alone for term in days_of(one, units).values()]
    bench.hold(OWN, HOLIDAYS, unlisted := _distinct(bench, unlisted))
    if bench.grid.weeks:
        twins = [term._replace(by_weekday=True) for term in unlisted]
        bench.hold(_WEEKDAYS, HOLIDAYS, [term for term in twins if _varies(bench, term)])
    days = [Term(HOLIDAY, (one.label,), k, k) for one in shared for k in _offsets(one)]
    if shared:
        size = 2 * np.log(max(abs(gap) / bench.scale.unit, 3))
        near = [Term(LISTED, (which,)) for which in (BEFORE, AFTER, BRIDGE)[2 * (units.days > 1) :]]
        for by_weekday in (False, True):
            common = Term(LISTED, (COMMON,), by_weekday=by_weekday)
            # Until a weekend shows otherwise, a holiday is a day off.
            prior = (size + 2, 3.0) if by_weekday else (size - 4, 4.0)
            bench.hold(COMMON_BLOCKS[by_weekday], HOLIDAYS, [common], prior)
            each = [term._replace(by_weekday=by_weekday) for term in days]
            bench.hold(DEVIATIONS[by_weekday], HOLIDAYS, each, (size - 5 + 2 * by_weekday, 2.5))
            beside = [term._replace(by_weekday=by_weekday) for term in near]
            bench.hold(f"near {by_weekday}", HOLIDAYS, beside, (size - 6 + 2 * by_weekday, 3.0))
    if not units.is_long:  # No two events of a holiday are quite alike.
        weights = np.minimum(bench.columns(unlisted + days).sum(axis=1), 1)
        shock = Shock(NOISE, np.ones(1), (-1.0, 2.0), weights)
        bench.model = replace(bench.model, shocks={**bench.model.shocks, "on holidays": shock})


def settle_weekdays(bench: Bench, gap: float) -> None:
    """Keep an own holiday's dependence on the weekday if it is plain. If no event has fallen on a
    weekend yet, one that acts like a day off is taken as one."""
    sizes = zip(bench.held(_WEEKDAYS), np.abs(bench.statistics(_WEEKDAYS)), strict=True)
    bench.hold(_WEEKDAYS, HOLIDAYS, [term for term, size in sizes if size > _BY_WEEKDAY])
    if not bench.grid.weeks or not (unlisted := bench.held(OWN)):
        return
    shares = bench.model.coefficients[bench.model.places[OWN]] * bench.scale.unit / gap
    for place, (term, share) in enumerate(zip(unlisted := list(unlisted), shares, strict=True)):
        twin = term._replace(by_weekday=True)
        weekdays = bench.grid.weekdays[bench.grid.by_day([term]).indices]
        is_off = _LIKE_A_DAY_OFF[0] < share < _LIKE_A_DAY_OFF[1] and len(set(weekdays)) > 1
        if is_off and not _varies(bench, twin) and _gaps(bench, twin).min() > 1 - _VARIED:
            unlisted[place] = twin
    bench.hold(OWN, HOLIDAYS, unlisted)


def settle_windows(bench: Bench) -> None:
    """In months: another window for a holiday that was given none, if it is plainly better."""
    assert bench.grid.calendar is not None
    free = {one.label for one in bench.grid.calendar.events if one.holiday.window is None}
    for term in [term for term in bench.held(OWN) if term.key[0] in free]:
        others = [other for other in bench.held(OWN) if other != term]
        bench.hold(OWN, HOLIDAYS, others)
        rivals = [term._replace(first=a, last=b) for a, b in windows((term.first, term.last))]
        tests = zip(rivals, chi_squares(bench, [[rival] for rival in rivals]), strict=True)
        gains = [gain - _WORTH_OF_ANOTHER_WINDOW * (rival != term) for rival, (gain, _) in tests]
        bench.hold(OWN, HOLIDAYS, [*others, rivals[int(np.argmax(gains))]])


def on_working_days(bench: Bench) -> Iterator[tuple[str, list[float]]]:
    """Each day of each window: its effect where g is 1, and that effect's standard error."""
    assert bench.grid.calendar is not None
    model, unit, labels = bench.model, bench.scale.unit, {one.label for one in pooled(bench)}
    places = [(term, bench.place(name, term)) for name in bench.terms for term in bench.held(name)]
    for one in bench.grid.calendar.distinct:
        for name, day in days_of(one, bench.grid.units).items():
            weights = np.zeros(len(model.coefficients))
            for term, place in places:
                is_inside = term.first <= day.first <= term.last and not term.fades
                is_its = term.rule == HOLIDAY and term.key == day.key
                is_its &= is_inside or bench.grid.units.is_long
                weights[place] = is_its or (term.key == (COMMON,) and one.label in labels)
            if weights.any():
                error = np.sqrt(weights @ model.covariance @ weights)
                yield name, [float(unit * weights @ model.coefficients), float(unit * error)]


def _offsets(events: Events) -> range:
    return range(events.window[0], events.window[1] + 1)


def _gaps(bench: Bench, term: Term) -> np.ndarray:
    """g at each of its observed rows."""
    plain, weighed = bench.columns([term._replace(by_weekday=False), term]).toarray().T
    return np.asarray(weighed[plain > 0] / plain[plain > 0])


def _varies(bench: Bench, term: Term) -> bool:
    return len(gaps := _gaps(bench, term)) > 2 and bool(np.ptp(gaps) > _VARIED)


def _distinct(bench: Bench, terms: list[Term]) -> list[Term]:
    """Those that can be told from the short season, the regressors and the earlier ones."""
    model = bench.model
    known = model.blocks[REGRESSION].columns if REGRESSION in model.blocks else model.design[:, :0]
    basis, kept = model.whitened(known), list[Term]()
    for term, column in zip(terms, model.whitened(bench.columns(terms).toarray()).T, strict=True):
        grown = np.column_stack([basis, column])
        if column @ column > 1e-4 and is_distinct(grown)[-1]:
            basis, kept = grown, [*kept, term]
    return kept
