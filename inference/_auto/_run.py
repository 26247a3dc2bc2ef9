"""Fit each member, and label the result as that of the best one, with the combination beside it."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ...models._combination import CombinedModel, Member
from ...models._surface import Ahead
from ...series._errors import DataWarning, InputError, collected_warnings, first_few, warn
from ...series._input import CheckedSeries
from .._arguments import check_settings
from .._diagnostics import ConvergenceWarning
from .._fit import fit_groups, refit_groups
from .._forecast import moments
from .._labels import Settings
from .._progress import progress_bar
from .._result import COMBINATION, METADATA, RESIDUALS, Groups, Result
from .._schedule import Request
from . import _members, _notes, _weights

# On a longer series, the backtest's last rows would hardly change the estimates.
_LONGEST_SEARCHED_TWICE = 500


def fit_combined(
    model: CombinedModel,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
) -> Groups:
    _check_request(settings.request)
    model, pool = model._pool(series, x is not None)
    members, horizon, _, notes = pool
    ends = _weights.origins(series.values, x, model._periods, horizon)
    fits, forecasts, failures, refusal = {}, {}, dict[str, Exception](), None
    with progress_bar(progress, "model") as bar:
        bar.reset(total=len(members))
        for member in members:
            bar.set_description(member.name)
            try:
                fits[member.name], forecasts[member.name], early = _backtest(
                    member, series.to_pandas(), x, ends, horizon, settings.seed
                )
                refusal = refusal or early
            except (InputError, FloatingPointError) as error:
                failures[member.name] = error
            bar.update()
    if not (leads := {own.name for own in members if not own.has_drift} & fits.keys()):
        raise next(iter(failures.values()))
    notes += _notes.left_out(failures)
    if leads.difference(stalled := _stalled(fits, fits)):
        notes += [f"{name} is left out, since its optimiser stopped short." for name in stalled]
        forecasts = {name: own for name, own in forecasts.items() if name not in stalled}
    ends = [] if refusal else ends

    period = round(min(model._periods, default=1))
    table, stretch = _weights.weigh(pool, forecasts, series.values, ends, period)
    table["has_drift"] = pd.Series({own.name: own.has_drift for own in members})
    table = table.sort_values("weight", ascending=False, kind="stable")
    if ends:
        notes.append(_notes.backtest(series, ends, horizon, stretch))
    else:
        notes.append(_notes.no_backtest(refusal, x is not None))
    combination = {"members": table.to_dict("index"), "stretch": stretch, "notes": notes}
    return _assemble(model, series, fits, combination)


def refit_combined(
    result: Result, series: CheckedSeries, x: pd.DataFrame | None, request: Request, anew: bool
) -> Groups:
    """The same members and weights on another series. ``anew`` estimates their parameters again."""
    _check_request(request)
    assert result.combination is not None
    series.transformed(bool(result.specification.log))
    y, members, fits, failures = series.to_pandas(), result.combination["members"], {}, {}
    for name, member in members.items():
        own = _members.with_drift(x, y.index, 0, member["has_drift"])
        try:
            with collected_warnings():
                fits[name] = refit_groups(_members.restore(result, member), y, own, anew, False)
        except (InputError, FloatingPointError) as error:
            failures[name] = error
    if all(members[name]["has_drift"] for name in fits):
        raise next(iter(failures.values()))
    total = sum(members[name]["weight"] for name in fits) if failures else 1.0
    kept = {name: members[name] | {"weight": members[name]["weight"] / total} for name in fits}
    for note in (notes := _notes.left_out(failures)):
        warn(note, DataWarning)
    changed = {"members": kept, "notes": [*result.combination["notes"], *notes]}
    return _assemble(result.specification, series, fits, {**result.combination, **changed})


def _backtest(
    member: Member, y: pd.Series, x: pd.DataFrame | None, ends: list[int], horizon: int, seed: int
) -> tuple[Groups, list[Ahead], InputError | None]:
    """The fit to all of y; and each origin's forecast, with the first's estimates, or why not."""
    x = _members.with_drift(x, y.index, 0, member.has_drift)
    settings = check_settings(member.model, None, 1, seed, None, None, None)

    def fit(end: int, earlier: Groups | None) -> Groups:
        past = y.iloc[:end], None if x is None else x.iloc[:end]
        if earlier is None:
            return fit_groups(member.model, *past, settings)
        return refit_groups(Result.open(earlier), *past, False, False)

    groups, forecasts, refusal = None, [], None
    with collected_warnings():
        try:
            for end in ends:
                groups, count = fit(end, groups), min(horizon, len(y) - end)
                # A regressor may be missing only where y is, and no such time is scored.
                later = None if x is None else x.iloc[end : end + count].fillna(0.0)
                forecasts.append(moments(Result.open(groups), count, later)[1])
        except InputError as error:
            groups, forecasts, refusal = None, [], error
        whole = fit(len(y), groups if len(y) > _LONGEST_SEARCHED_TWICE else None)
    return whole, forecasts, refusal


def _assemble(
    model: Any, series: CheckedSeries, fits: Mapping[str, Groups], combination: Mapping[str, Any]
) -> Groups:
    members = {
        name: row | _members.describe(fits[name]) for name, row in combination["members"].items()
    }
    lead = next(name for name, row in members.items() if not row["has_drift"])
    groups, alerts = fits[lead], [*series.notes]
    filtered = [fits[name] for name in members if RESIDUALS in fits[name]]
    if filtered:
        groups[RESIDUALS] = filtered[0][RESIDUALS]
        alerts += _notes.wild_values(
            groups[RESIDUALS]["residual"].to_numpy(), series, model.horizon
        )
    for note in alerts:
        warn(note, DataWarning)
    if stalled := _stalled(fits, members):
        warn(
            f"The optimiser stopped short for {first_few(stalled)}, so the forecasts may be off. "
            "Look for wild values, and set them to NaN.",
            ConvergenceWarning,
        )
    # A member's findings are of its holidays. Its other notes advise options that only it has.
    findings = dict.fromkeys(note for own in filtered for note in own.metadata["findings"])
    shown = f"components and plot show the decomposition of {lead}, on its scale."
    metadata = groups.metadata | {
        "model": model._describe(),
        "findings": series.findings,
        "notes": [*series.findings, *findings, *combination["notes"], shown, *alerts],
        COMBINATION: {**combination, "members": members, "lead": lead},
    }
    groups["observed_data"].attrs[METADATA] = json.dumps(metadata)
    groups.model, groups.metadata = model, metadata | {"likelihood": {}}
    return groups


def _stalled(fits: Mapping[str, Groups], names: Iterable[str]) -> list[str]:
    return [name for name in names if not _members.has_converged(fits[name].metadata)]


def _check_request(request: Request) -> None:
    if request != Request(None, None, None):
        raise InputError("draws, warmup and thin are for samplers, and Auto has none. Omit them.")
