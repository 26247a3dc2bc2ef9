"""The runner that combines models: fit each member, weigh them, and pool their forecasts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models._components._names import RESIDUALS
from ...models._components._scaling import WHOLE_LENGTH
from ...models._futures import Counted, Gaussian, Pooled
from ...models.base import Future, Member, Model, Pool
from ...samplers._compiler import Workers
from ...series import _errors
from ...series._errors import ConvergenceWarning, DataWarning, InputError, first_few
from ...series._input import CheckedSeries
from ...series._screening import are_lumps, usual_size
from ...series._spans import time_of
from .. import _scores
from .._parallel._progress import progress_bar
from .._results import _members
from .._results._labels import observe
from .._results._result import COMBINATION, Groups, Result
from .._scores import scores, shares_for
from ._estimate import run_estimator
from ._fitting import Fitting, Request
from ._origins import Rows, backtest, member_future

# A short backtest is noisy, so the weights and the bands' scale are shrunk to their priors.
_WEIGHT_POWER, _STRETCH_POWER = 2.0, 0.3
_SCORES = np.linspace(-6, 6, 49)
_LEAST_ERROR = 0.2  # in standard deviations

_ROLES = "has_drift", "only_forecasts"
_WILD = 8  # in standard deviations


def weigh(
    pool: Pool,
    forecasts: Mapping[str, Sequence[Gaussian]],
    y: np.ndarray,
    ends: Sequence[int],
    period: int,
) -> tuple[pd.DataFrame, float]:
    """Each member's ``weight`` and scores, and the stretch of the bands."""
    table = pd.DataFrame(np.nan, list(forecasts), ["weight", "mase", "crps", "coverage"])
    priors = np.array([member.prior for member in pool.members if member.name in forecasts])
    if not ends:
        return table.assign(weight=priors / priors.sum()), pool.stretch
    first = next(iter(forecasts.values()))
    pairs = zip(ends, first, strict=True)
    actual = np.concatenate([y[end:][: future.at(np.zeros(1)).size] for end, future in pairs])
    is_seen, changes = ~np.isnan(actual), np.abs(_scores.seasonal_changes(y, period))
    scale = changes.mean() if changes.any() else np.nan
    for name, futures in forecasts.items():
        quantiles = np.vstack([ahead.quantiles(shares_for(0.95)).T for ahead in futures])
        table.loc[name] = scores(quantiles[is_seen], actual[is_seen], scale).mean()
    loss = np.maximum(table["crps"].to_numpy(), np.finfo(float).tiny)
    weights = priors * (loss.min() / loss) ** _WEIGHT_POWER
    table["weight"] = weights = weights / weights.sum()

    by_origin = zip(*forecasts.values(), strict=True)
    grids = np.vstack([Pooled(futures, weights).at(_SCORES).T for futures in by_origin])
    errors = list(map(np.interp, actual[is_seen], grids[is_seen], [_SCORES] * is_seen.sum()))
    size = max(np.mean(np.abs(errors)) * np.sqrt(np.pi / 2), _LEAST_ERROR)
    return table, float(pool.stretch * size**_STRETCH_POWER)


def run_combination(fitting: Fitting) -> Groups:
    """The result is that of the best member, with the combination in its metadata."""
    series, x, settings = fitting.data.series, fitting.data.frame, fitting.settings
    if settings.request != Request():
        raise InputError("draws, warmup and thin are for samplers, and Auto has none. Omit them.")
    if fitting.before is not None:
        anew = bool(fitting.earlier and fitting.earlier.reestimate)
        return _again(fitting.before, series, x, anew)
    pool = model, members, horizon, _, notes = fitting.model._pool(fitting.data)
    rows = Rows.of(series, x, model, horizon) if len(members) > 1 else Rows(0, [], horizon)
    fits, forecasts, failures, refusal = {}, {}, dict[str, Exception](), None
    with progress_bar(fitting.progress, "model") as bar:
        bar.reset(total=len(members))

        def attempt(member: Member) -> tuple[Groups, list[Gaussian], InputError | None] | Exception:
            member = member._replace(model=_excluding(member.model, series))
            token = WHOLE_LENGTH.set(len(series.index) - rows.start)
            try:
                return backtest(member, series.to_pandas(), x, rows, settings.seed)
            except (InputError, FloatingPointError) as error:
                return error
            finally:
                WHOLE_LENGTH.reset(token)
                bar.update()

        # One member's Python then runs while another's program compiles or runs.
        for member, outcome in zip(members, Workers().map(attempt, members), strict=True):
            if isinstance(outcome, Exception):
                failures[member.name] = outcome
            else:
                fits[member.name], forecasts[member.name], early = outcome
                refusal = refusal or early
    roles = {member.name: {role: getattr(member, role) for role in _ROLES} for member in members}
    if not (leads := {name for name in fits if _can_lead(roles[name])}):
        raise next(iter(failures.values()))
    notes += _left_out(failures)
    if leads.difference(stalled := _stalled(fits, fits)):
        notes += [f"{name} is left out, since its optimiser stopped short." for name in stalled]
        forecasts = {name: futures for name, futures in forecasts.items() if name not in stalled}
    ends = [] if refusal else rows.ends

    period = round(min(model._periods, default=1))
    table, stretch = weigh(pool, forecasts, series.usable, ends, period)
    table = table.join(pd.DataFrame.from_dict(roles, "index")).sort_values(
        "weight", ascending=False, kind="stable"
    )
    if ends:
        notes.append(_backtest_note(series, ends, horizon, stretch))
        since = first_few(series.index[[rows.start]])
        notes += [f"To save time, the members' parameters rest on the rows from {since}."] * bool(
            rows.start
        )
    elif len(members) > 1:
        notes.append(_no_backtest(refusal, x is not None))
    combination = {"members": table.to_dict("index"), "stretch": stretch, "notes": notes}
    return _assemble(model, series, fits, combination)


def pooled_future(result: Result, times: pd.Index, x: pd.DataFrame | None, seed: int) -> Future:
    assert result.combination is not None
    members, futures = result.combination["members"].values(), []
    for member in members:
        later = _members.with_drift(x, times, len(result.observed), member["has_drift"])
        futures.append(member_future(_members.restore(result, member), times, later, seed))
    if len(futures) == 1 and isinstance(futures[0], Counted):  # Its own tails are right.
        return futures[0]
    weights = np.array([member["weight"] for member in members])
    return Pooled(futures, weights, result.combination["stretch"])


def _excluding(member: Model, series: CheckedSeries) -> Model:
    """Without the rows that the combination leaves out."""
    rows = np.array(sorted({*series.excluded, *dict(series.set_aside)}), int)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
    spans = [(time_of(series.index, run[0]), time_of(series.index, run[-1])) for run in runs]
    return replace(member, exclude=spans)


def _again(result: Result, series: CheckedSeries, x: pd.DataFrame | None, anew: bool) -> Groups:
    """The same members and weights on another series. ``anew`` estimates their parameters again."""
    assert result.combination is not None
    y, members, fits, failures = series.to_pandas(), result.combination["members"], {}, {}
    for name, member in members.items():
        columns = _members.with_drift(x, y.index, 0, member["has_drift"])
        try:
            with _errors.collected_warnings():
                earlier = _members.restore(result, member)
                earlier = replace(earlier, model=_excluding(earlier.model, series))
                fits[name] = run_estimator(Fitting.again(earlier, y, columns, anew))
        except (InputError, FloatingPointError) as error:
            failures[name] = error
    if not any(_can_lead(members[name]) for name in fits):
        raise next(iter(failures.values()))
    total = sum(members[name]["weight"] for name in fits) if failures else 1.0
    kept = {name: members[name] | {"weight": members[name]["weight"] / total} for name in fits}
    for note in (notes := _left_out(failures)):
        _errors.warn(note, DataWarning)
    changed = {"members": kept, "notes": [*result.combination["notes"], *notes]}
    return _assemble(result.specification, series, fits, {**result.combination, **changed})


def _assemble(
    model: Any, series: CheckedSeries, fits: Mapping[str, Groups], combination: Mapping[str, Any]
) -> Groups:
    members = {k: row | _members.describe(fits[k]) for k, row in combination["members"].items()}
    lead = next(name for name, row in members.items() if _can_lead(row))
    groups, alerts = fits[lead], [*series.notes]
    filtered = [fits[name] for name in members if RESIDUALS in fits[name]]
    if filtered:
        groups[RESIDUALS] = filtered[0][RESIDUALS]
        errors = groups[RESIDUALS]["residual"].to_numpy()
        if model._why_no_events:
            errors = np.where(
                are_lumps(series.usable, len(errors) - model.horizon), errors, np.sign(errors)
            )
        alerts += _wild_values(errors, series, model.horizon)
    for note in alerts:
        _errors.warn(note, DataWarning)
    if stalled := _stalled(fits, members):
        _errors.warn(
            f"The optimiser stopped short for {first_few(stalled)}, so the forecasts may be off. "
            "Look for wild values, and set them to NaN.",
            ConvergenceWarning,
        )
    # A member's findings are of its holidays. Its other notes advise options that only it has.
    findings = dict.fromkeys(note for fitted in filtered for note in fitted.metadata["findings"])
    shown = f"components and plot show the decomposition of {lead}, on its scale."
    metadata = groups.metadata | {
        "model": model._describe(),
        "findings": series.findings,
        "notes": [
            *series.findings,
            *findings,
            *combination["notes"],
            shown,
            *series.alerts,
            *alerts,
        ],
        "set_aside": series.set_aside,
        COMBINATION: {**combination, "members": members, "lead": lead},
    }
    groups.model = model
    return observe(groups, series, metadata | {"likelihood": {}})


def _can_lead(member: Mapping[str, Any]) -> bool:
    """Whether its decomposition may be the one that a result shows."""
    return not any(map(member.get, _ROLES))


def _stalled(fits: Mapping[str, Groups], names: Iterable[str]) -> list[str]:
    return [name for name in names if not _members.has_converged(fits[name].metadata)]


def _left_out(failures: Mapping[str, Exception]) -> list[str]:
    return [f"{name} is left out: {_cause(error)}" for name, error in failures.items()]


def _backtest_note(series: CheckedSeries, ends: list[int], horizon: int, stretch: float) -> str:
    steps, first = min(horizon, len(series.index) - ends[0]), series.index[ends[0] - 1 : ends[0]]
    return (
        "Weights are a member's prior weight over the square of its CRPS, in a backtest of up to "
        f"{steps} steps from {len(ends)} origins, the first at {first_few(first)}. The members' "
        f"standard deviations are multiplied by {stretch:.2f}, given their errors there."
    )


def _no_backtest(refusal: Exception | None, has_x: bool) -> str:
    cause = "y is too short" + ", or a regressor first moves at its end" * has_x + "."
    if refusal is not None:
        cause = f"On y's earlier rows alone, {_cause(refusal)}"
    return f"There is no backtest, so the members keep their prior weights. {cause}"


def _wild_values(errors: np.ndarray, series: CheckedSeries, recent: int) -> list[str]:
    """Of the ``recent`` rows, from a member's one-step errors."""
    sizes = np.abs(errors)
    if np.isnan(sizes[-recent:]).all():
        return []
    usual = usual_size(errors)
    # Only the first is named, since a wild value spoils the predictions after it.
    wild = series.index[-recent:][sizes[-recent:] > _WILD * usual][:1]
    return [
        f"y is far from its course at {first_few(wild)}, and recent values steer the forecast. If "
        "that is an error or a one-off, set it to NaN. If it is a holiday, pass holidays."
    ] * bool(usual and len(wild))


def _cause(error: Exception) -> str:
    """Without the remedy, which is an option that only the member has."""
    return str(error).partition(". ")[0].rstrip(".") + "."
