"""``impact``: fit before an event, and set what followed against the forecast."""

from collections.abc import Callable, Hashable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ....models._function import Function
from ....models._prepare import check_y
from ....models.base import Model
from ....series._checks import FEWEST_VALUES, check_probability, whole
from ....series._errors import DataWarning, InputError, first_few, warn
from ....series._grid import as_dates, is_dated
from ....series._regressors import align_regressors
from ....series._spans import check_time, within
from ..._results._result import Result, container
from ..._runners._dispatch import run
from ..._runners._fitting import Fitting
from .._arguments import check_model, check_settings
from .._summary import by_predictor, has_converged
from ._default import default_model, warn_if_logs_fit_better
from ._effects import Effects, effects_of
from ._placebos import bands_fail, placebo_table, run_placebos, windows
from ._report import Findings, Impact, placebo_words

_MOST_PLACEBOS = 1000
_UNCHECKED = "No false event could be fitted in the earlier data, so the bands are unchecked."


def impact(
    y: Any,
    start: Any,
    x: Any = None,
    *,
    model: Model | Callable[..., Any] | None = None,
    end: Any = None,
    level: float = 0.95,
    placebos: int = 10,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Impact:
    """The effect of an event: what followed it, less what a fit from before it predicts.

    This is the method of Brodersen and others (2015). It holds if the event left the controls
    alone, and if they would have gone on following y as before.

    Args:
        y: a series, as in ``fit``, or a frame of several that the event touched.
        start: the first time under the event: a date, ISO text, or a number if y has no dates.
        x: controls, before the event and after it.
        model: any that forecasts. The default is ``Mbsts``, which chooses among the controls by
            spike and slab. It takes logs of y and of the positive controls if that fits better.
        end: the last time to count; by default y's.
        level: the probability within each band.
        placebos: how many false events to try in the earlier data, each with a fit of its own.
        method: as in ``fit``, and so are the rest.

    Returns:
        ``summary``, ``table``, ``tail_probability``, ``placebos``, ``text`` and ``plot()``.

    Warns:
        DataWarning: if the bands fail at the false events, or y has gaps after the event.
    """
    level, count = check_probability("level", level), whole("placebos", placebos, 0, _MOST_PLACEBOS)
    model = None if model is None else check_model(model)
    series = check_y(Function(name="any") if model is None else model, y)
    first, stop = _rows_of(series.index, start, end)
    if x is not None:
        is_needed = series.is_observed & (np.arange(len(series.index)) < stop)
        x = align_regressors(x, series.index, series.rows, is_needed)
    values = series.to_pandas()
    later = pd.DataFrame(values).iloc[first:stop]
    notes = [*series.notes, *_gaps(later)]
    if model is None:
        model, x = default_model(pd.DataFrame(values), None if x is None else x.iloc[:stop], first)
    elif model.log is True and x is not None:
        warn_if_logs_fit_better(pd.DataFrame(values).iloc[:first], x)
    model = model._with_rows(series)
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    for note in notes:
        warn(note, DataWarning)

    past, past_x = values.iloc[:first], None if x is None else x.iloc[:first]
    try:
        groups = run(Fitting.of(model, past, past_x, settings, progress))
    except InputError as error:
        raise InputError(f"Before the event, which leaves {first} rows: {error}") from None
    result = Result.open(groups)
    effects = effects_of(result, later, None if x is None else x.iloc[first:stop])
    spans = windows(first, stop - first, count, result.periods.tolist())
    tried = run_placebos(model, past, past_x, spans, settings, progress)
    findings = {
        label: _findings(result, place, effects[place], [each[place] for each in tried], level)
        for place, label in enumerate(result.labels)
    }
    if not has_converged(groups):
        notes.append("The fit has not converged, so do not trust these figures.")
    if count and all(found.placebos.empty for found in findings.values()):
        notes.append(_UNCHECKED)
        warn(f"{_UNCHECKED} Give a longer past, or pass placebos=0.", DataWarning)
    _warn_if_bands_fail(findings)
    return _assembled(result, container(groups), findings, level, notes)


def _rows_of(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """The event's first row, and the one after its last."""
    start = check_time("start", start, is_last=False)
    first = len(index) - int(within(index, [(start, None)], "start").sum())
    stop = len(index)
    if end is not None:
        last = check_time("end", end)
        if isinstance(end, datetime | np.datetime64) and _has_clock(index):
            last = pd.Timestamp(end).isoformat()  # Midnight is then one row, and not its day.
        stop = int(within(index, [(None, last)], "end").sum())
    span = f"y runs from {first_few(index[:1])} to {first_few(index[-1:])}"
    if not FEWEST_VALUES <= first < len(index):
        raise InputError(
            f"start is {start!r}, but {span}. Pass a time in it, with at least {FEWEST_VALUES} "
            "rows before."
        )
    if stop <= first:
        raise InputError(
            f"end is {end!r}, which leaves no row from {start!r} on. Pass a later one."
        )
    if not (within(index, [(start, start)], "start").any() or _opens_row(index, first, start)):
        before, after = (first_few(index[[row]]) for row in (first - 1, first))
        warn(
            f"start falls between two rows, so the effect is counted from {after}, and {before} is "
            f"taken as untouched. If the event touched it, pass start='{before}'.",
            DataWarning,
        )
    return first, stop


def _has_clock(index: pd.Index) -> bool:
    return is_dated(index) and not as_dates(index[:64]).normalize().is_unique


def _opens_row(index: pd.Index, row: int, start: str | int) -> bool:
    """Whether the row before is stamped at a month's end, and ``start`` is the next day."""
    if not isinstance(start, str):
        return False
    before = as_dates(index[[row - 1]]).tz_localize(None).normalize()[0]
    return bool(
        before.is_month_end and pd.Period(start).start_time - before == pd.Timedelta(days=1)
    )


def _gaps(later: pd.DataFrame) -> list[str]:
    notes = []
    for name, values in later.items():
        label = "y" + f"[{name!r}]" * (later.shape[1] > 1)
        if values.isna().all():
            raise InputError(f"{label} has no value after the event. Check start and end.")
        if values.isna().any():
            where = first_few(values.index[values.isna()])
            notes.append(f"{label} is missing at {where}, so the effects leave that out.")
    return notes


def _findings(
    result: Result, place: int, effects: Effects, tried: list[Effects], level: float
) -> Findings:
    tried = [each for each in tried if each.observed.notna().any()]
    table, (share, error), controls = placebo_table(tried, level), effects.share_below(), None
    if "included" in result.posterior and result.regressors is not None:
        chances = by_predictor(result, "included").iloc[:, place].filter(list(result.regressors))
        likely = chances[chances > 0.5].sort_values(ascending=False)
        # Controls that are alike may share the chance, so that none of them is likely alone.
        controls = list(likely.index) or (None if chances.sum() > 0.5 else [])
    return Findings(
        pd.DataFrame(result.observed).iloc[:, place],
        effects.table(level),
        effects.summary(level),
        (min(share, 1 - share), error),
        controls,
        table,
        [each.table(level) for each in tried],
        bands_fail(tried, table),
    )


def _warn_if_bands_fail(findings: dict[Hashable, Findings]) -> None:
    for name, found in findings.items():
        if found.bands_fail:
            warn(
                f"For {name}: {placebo_words(found)} Look at the result's `placebos`. Add "
                "controls or holidays, exclude earlier events, or try another model.",
                DataWarning,
            )


def _assembled(
    result: Result, idata: Any, findings: dict[Hashable, Findings], level: float, notes: list[str]
) -> Impact:
    def joined(name: str) -> pd.DataFrame:
        return result.joined({k: getattr(found, name) for k, found in findings.items()})

    tails = pd.DataFrame({name: found.tail for name, found in findings.items()})
    tail, error = (row if result.observed.ndim > 1 else row.item() for _, row in tails.iterrows())
    verdicts = [not found.bands_fail for found in findings.values() if len(found.placebos)]
    passed = all(verdicts) if verdicts else None
    tables = joined("summary"), joined("table"), tail, error, joined("placebos")
    return Impact(*tables, passed, idata, level, findings, tuple(notes))
