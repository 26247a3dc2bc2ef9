"""Settle every choice from the rows up to the validation date, and from nothing later."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...series._calendar._events import Calendar, Events
from ...series._calendar._units import calendar_months
from ...series._errors import first_few
from ...series._input import CheckedSeries
from ...series._periods import period_name, season_name
from ...series._spans import time_of
from . import _barnacle
from ._barnacle import Trial, Verdict
from ._loops import Decomposition, Part, Procedure, decompose, passes_to_settle, unseen_remainder
from ._plan import AUTO, BURN_IN_CYCLES, Options, Sample, for_period, plan, true_period
from ._subseries import Smoother, Subseries

_PILOT: dict[str, Any] = {
    "one_sided": False,
    "robust": True,
    "degree": 0,
    "inner_passes": 1,
    "outer_passes": 3,
}
_PILOT_SPAN = 15
# The second search sees seasons from which the first one's windows have been taken out.
_SEARCHES = 2
_LATER = (
    "Not adjusted, being new after the validation date: {}. To adjust one, add "
    "Holiday(name, country=..., window=(0, 0))."
)
_DROPPED = (
    "These holidays are not adjusted or forecast: {}. To keep one, give it a window, as in "
    "Holiday(name, window=(0, 0)). Adjust, Auto and Bastion pool rare holidays instead."
)
_MOST_AUTO_PASSES = 30
_UNSETTLED = f"outer_passes='auto' did not settle in {_MOST_AUTO_PASSES}, so the default is used."
_SEASONAL = Verdict(None, "part of the yearly season", True)

_GROWTH, _LONGEST = 1.35, 401
# MSTL's span. Cross-validation would pick the shortest for a season nested in a longer one.
_SHORTEST_INNER = 11
_FEWEST_BEFORE = 3  # cycles before the first that a one-sided fit is scored on


def learn(
    model: Options, series: CheckedSeries, is_sampled: bool
) -> tuple[Options, CheckedSeries, dict[str, Any], tuple[str, ...]]:
    """With the choices for the summary, and a warning of each holiday that is left out."""
    sample = Sample.of(model, series)
    history, calendar, verdicts = sample.history, None, dict[str, Verdict]()
    asked: tuple[Events, ...] = ()
    later: list[str] = []
    if model.holidays:
        calendar = Calendar.of(model._holidays, history.index)
        asked = calendar.events
        later = [events.label for events in Calendar.of(model._holidays, series.index).events]
        later = [label for label in later if label not in [events.label for events in asked]]
        verdicts, _ = select(model, history, asked)
    if is_sampled and history.units and history.units.step <= 1:  # Harmonics cannot fit a spike.
        fixed = [events for events in asked if verdicts[events.label] is _SEASONAL]
        verdicts |= {events.label: Verdict(events.usual, "fixed date") for events in fixed}
    kept = _with_windows(asked, verdicts)
    degree, errors = _cross_validate(model, history, kept)
    spans = {name: _best_span(by_span) for name, by_span in errors.items()}
    is_dated = model.validation_date is not None or not model.real_time
    resolved = replace(
        model,
        holidays=[events.holiday for events in kept],
        validation_date=model.validation_date
        if is_dated
        else time_of(series.index, sample.known - 1),
        seasonal_span={
            period: for_period(model.seasonal_span, period) or spans[season_name(period)]
            for period in model._periods
        },
        degree=degree,
        holiday_span=spans.get("holiday", model.holiday_span),
    )
    if model.outer_passes == AUTO:
        longest = replace(plan(resolved, history, kept), outer_passes=_MOST_AUTO_PASSES)
        resolved = replace(resolved, outer_passes=passes_to_settle(history.y, longest))
    procedure = plan(resolved, history, kept)
    choices = {
        "holidays": {
            events.label: _row(events, verdicts[events.label], history) for events in asked
        },
        "spans": _span_rows(procedure),
        "passes": [procedure.inner_passes, procedure.outer_passes],
        "errors": {
            k: [(span, e * sample.spread) for span, e in spans.items()]
            for k, spans in errors.items()
        },
    }
    findings = (*series.findings, *_notes(model, sample, is_sampled))
    if model.outer_passes == AUTO and resolved.outer_passes is None:
        findings += (_UNSETTLED,)
    if calendar is not None:
        calendar = replace(calendar, events=kept, lists=()).extended(series.index)
    dropped = [f"{k} ({v.reason})" for k, v in verdicts.items() if not v.window and not v.is_held]
    alerts = (_DROPPED.format(first_few(dropped, 12)),) * bool(dropped)
    alerts += (_LATER.format(first_few(later, 8)),) * bool(later)
    return resolved, replace(series, calendar=calendar, findings=findings), choices, alerts


def tables(choices: Mapping[str, Any]) -> dict[str, Any]:
    columns = ["kept", "first", "last", "events", "reason"]
    holidays = pd.DataFrame.from_dict(choices["holidays"], "index", columns=columns)
    names = ["subseries", "low_pass", "trend"]
    spans = pd.DataFrame.from_dict(choices["spans"], "index", columns=names)
    errors = {name: pd.Series(dict(pairs)) for name, pairs in choices["errors"].items()}
    return {
        "holidays": holidays.astype({"kept": bool, "first": "Int64", "last": "Int64"}),
        "spans": spans.astype("Int64"),
        "passes": dict(zip(("inner", "outer"), choices["passes"], strict=True)),
        "cross_validation": pd.DataFrame(errors).rename_axis("span"),
    }


def select(
    model: Options, history: Sample, asked: Sequence[Events]
) -> tuple[dict[str, Verdict], dict[str, Trial]]:
    """By label: a verdict for each holiday, and a trial for each that was searched."""
    units = history.units
    assert units is not None
    verdicts, trials = dict[str, Verdict](), dict[str, Trial]()
    if any(map(units.is_year, model._periods)):
        asked = [one._replace(usual=(0, 0)) if _barely_moves(one) else one for one in asked]
    for events in asked:
        earlier = _with_windows(asked, verdicts)
        verdicts[events.label] = _first_verdict(model, history, events, earlier)
    for _ in range(_SEARCHES):
        kept = _with_windows(asked, verdicts)
        searched = [one for one in asked if verdicts[one.label].window and not one.holiday.window]
        if not searched:
            break
        state, pilot = _pilot(model, history, kept)
        remainder = _barnacle.by_unit(unseen_remainder(state, pilot), units)
        for events in searched:
            others = [other for other in kept if other.label != events.label]
            errors = _barnacle.by_unit(state.remainder + state.holidays[events.label].values, units)
            anchors = _barnacle.observed_anchors(events, units)
            evidence = _barnacle.Evidence(anchors, errors, remainder)
            trial = trials[events.label] = Trial(evidence, _barnacle.reach(events, others, units))
            verdicts[events.label] = _barnacle.search(events, trial, units, model.holiday_level)
    return verdicts, trials


def _barely_moves(events: Events) -> bool:
    """Then the mean of its usual days cannot be told from the yearly season, as at Thanksgiving."""
    days = pd.DatetimeIndex(events.dates).day_of_year
    return bool(days.max() - days.min() < 2 * (events.usual[1] - events.usual[0] + 1))


def _first_verdict(
    model: Options, history: Sample, events: Events, earlier: Sequence[Events]
) -> Verdict:
    units = history.units
    assert units is not None
    if events.holiday.window:
        return Verdict(events.holiday.window, "window given")
    if len(_barnacle.observed_anchors(events, units)) < _barnacle.FEWEST_EVENTS:
        return _barnacle.TOO_FEW
    dates = pd.DatetimeIndex(events.dates)
    # Weeks shift against the dates, so in weekly data even Christmas moves.
    places = dates.month * 100 + dates.day * (units.step <= 1)
    years = [true_period(model, history, p) for p in model._periods if units.is_year(p)]
    is_by_date = any(units.step >= 28 or calendar_months(units, year) for year in years)
    if is_by_date and places.nunique() == 1:
        return _SEASONAL
    if same := [other.label for other in earlier if _barnacle.gap(events, other, units) == 0]:
        return Verdict(None, f"falls with {same[0]}", True)
    return Verdict(events.usual, "")


def _with_windows(asked: Sequence[Events], verdicts: Mapping[str, Verdict]) -> tuple[Events, ...]:
    """Those that have been given one."""
    return tuple(
        events._replace(holiday=replace(events.holiday, window=verdicts[events.label].window))
        for events in asked
        if events.label in verdicts and verdicts[events.label].window
    )


def _pilot(
    model: Options, history: Sample, events: Sequence[Events]
) -> tuple[Decomposition, Procedure]:
    """A robust, symmetric fit."""
    steady = replace(model, seasonal_span=_PILOT_SPAN, holiday_span=_PILOT_SPAN)
    procedure = replace(plan(steady, history, events), **_PILOT, starts_jointly=False)
    return decompose(history.y, procedure), procedure


def _cross_validate(
    model: Options, history: Sample, kept: Sequence[Events]
) -> tuple[int | None, dict[str, dict[int, float]]]:
    """The model's degree, and the errors of each span that is to be chosen, by component."""
    spans = {
        season_name(period): _candidate_spans(history.cycles(period), period < max(model._periods))
        for period in model._periods
        if for_period(model.seasonal_span, period) is None
    }
    if kept and model.holiday_span is None:
        assert history.units is not None
        counts = [len(_barnacle.observed_anchors(events, history.units)) for events in kept]
        spans["holiday"] = _candidate_spans(max(counts))
    if not spans:
        return model.degree, {}
    (state, pilot), degree = _pilot(model, history, kept), plan(model, history, kept).degree
    parts = {season_name(p): [(v.subseries, state.seasons[p])] for p, v in pilot.seasons.items()}
    parts["holiday"] = [(v.subseries, state.holidays[k]) for k, v in pilot.holidays.items()]
    is_open = model.degree is None and model.seasonal_span is None and not model.real_time
    errors = {
        order: {k: _span_errors(parts[k], spans[k], order, model.real_time) for k in spans}
        for order in ((0, 1) if is_open else (degree,))
    }
    totals = {k: sum(min(part.values()) for part in each.values()) for k, each in errors.items()}
    degree = min(totals, key=lambda order: round(totals[order], 9))
    return degree if is_open else model.degree, errors[degree]


def _row(events: Events, verdict: Verdict, history: Sample) -> list[Any]:
    assert history.units is not None
    count = len(_barnacle.observed_anchors(events, history.units))
    return [verdict.window is not None, *(verdict.window or (None, None)), count, verdict.reason]


def _span_rows(procedure: Procedure) -> dict[str, list[int | None]]:
    rows: dict[str, list[int | None]] = {
        season_name(period): list(setting[1:]) for period, setting in procedure.seasons.items()
    }
    for setting in list(procedure.holidays.values())[:1]:
        rows["holiday"] = [setting.span, None, procedure.trend_span]
    return rows or {"trend": [None, None, procedure.trend_span]}


def _notes(model: Options, sample: Sample, is_sampled: bool) -> list[str]:
    years = [period_name(p) for p in model._periods if true_period(model, sample, p) != p]
    notes = [f"The period {name} is taken as the calendar year." for name in years]
    if model.real_time:
        last = first_few(sample.index[sample.known - 1 : sample.known])
        notes.append(
            f"Burn-in: values up to {last} use each other. Each later one uses only its past, "
            "and update revises none."
        )
    cycles = sample.cycles(max(model._periods, default=1))
    if cycles < BURN_IN_CYCLES and not is_sampled:
        notes.append(
            f"The longest season is learned from {cycles} cycles, so it holds some of the noise."
        )
    return notes


def _candidate_spans(cycles: int, is_inner: bool = False) -> list[int]:
    """Odd spans up to the history. Below 7, a fit would copy the noise into the season."""
    longest = int(np.clip(cycles, BURN_IN_CYCLES, _LONGEST))
    shortest = min(_SHORTEST_INNER, longest) if is_inner else BURN_IN_CYCLES
    count = int(np.ceil(np.log(longest / shortest) / np.log(_GROWTH))) + 1
    spans = np.geomspace(shortest, longest, count).round().astype(int)
    return sorted(set(((spans - 1) // 2 * 2 + 1).tolist()))


def _span_errors(
    parts: Sequence[tuple[Subseries, Part]], spans: list[int], degree: int, one_sided: bool
) -> dict[int, float]:
    """Each span's mean absolute error in predicting a value from earlier ones, or all others."""
    errors: list[list[np.ndarray]] = [[] for _ in spans]
    for subseries, part in parts:
        table, weights = subseries.table(part.target), subseries.table(part.weights)
        is_scored = np.cumsum(~np.isnan(table), axis=0) > _FEWEST_BEFORE * one_sided
        for found, span in zip(errors, spans, strict=True):
            predicted = Smoother(span, degree, one_sided).predict(table, weights)
            found.append(np.abs(table - predicted)[is_scored])
    joined = np.array([np.concatenate(found) for found in errors])
    joined = joined[:, ~np.isnan(joined).any(axis=0)]
    return dict(zip(spans, (joined.sum(axis=1) / max(joined.shape[1], 1)).tolist(), strict=True))


def _best_span(errors: dict[int, float]) -> int:
    """The longest, if rounding is all that separates them."""
    least = min(errors.values())
    return max(span for span, error in errors.items() if error <= least + 1e-9)
