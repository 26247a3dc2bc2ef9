"""The one driver of chains, and the runner of Gibbs sweeps, which needs nothing more."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._names import CALENDAR
from ...models._given._option import Priors
from ...models.base import Layout, Problem
from ...samplers._compiler import one_blas_thread
from ...series._checks import check_memory
from ...series._errors import ConvergenceWarning, DataWarning, InputError, first_few, warn
from ...series._input import CheckedSeries
from .._parallel._progress import progress_bar
from .._results import _diagnostics
from .._results._diagnostics import LEAST_ESS, MOST_R_HAT
from .._results._labels import assemble, components_of, label_draws
from .._results._replicates import posterior_groups
from .._results._result import SAMPLER_STATE, Groups, Result, row_labels
from ._chains import Chains, Snapshots, Steps, Stretch
from ._fitting import DRAWS, Fitting, Request

_MOST_LISTED = 8
_FEWEST_DRAWS = 100
_WARMUP_PER_THIN, _RESTART_WARMUP_PER_THIN = 100, 20
# Short series mix more slowly for each sweep, and their sweeps are cheap.
_POINTS_PER_DRAW, _MOST_THIN = 2400, 4
_MOST_GROWTH = 8  # of a default run, over the usual thinning
_UNSETTLED_SHARE = 1 / 3
_MOST_WORK = 3e7  # sweeps times points in one chain, which is about a minute
_MOST_BYTES = 2**30
_MOST_STALLED = 0.01
_STALLED = (
    "In {:.1%} of sweeps the correction for counts gave up, so the bands may be off. Run a longer "
    "warm-up, or exclude any long stretch of zeros."
)
_AFTER_DIVERGENCE = "Run a longer warm-up, or simplify the model."


class Run(NamedTuple):
    draws: dict[str, np.ndarray]
    diagnostics: pd.DataFrame
    warmup: int
    thin: int
    notes: list[str]


def run_gibbs(fitting: Fitting) -> Steps[Groups]:
    model, data, request = fitting.model, fitting.data, fitting.settings.request
    problem, snapshots = model.sweep(data), _snapshots(fitting)
    begin(fitting, problem)
    unjudged = model._unjudged(data)
    usual, warmup = problem.warmups[0], problem.warmups[bool(snapshots)]

    def remedy(outcome: Run) -> str:
        longer = f"draws={max(outcome.draws['trend'].shape[1], DRAWS)}, thin={outcome.thin * 4}"
        longer += f" and warmup={2 * max(outcome.warmup, usual)}" if usual else ""
        simpler = f" If that does not help, {model._simplify}" * bool(model._simplify)
        return f"Run longer, with {longer}." + simpler

    def is_precise(posterior: xr.Dataset, diagnostics: pd.DataFrame) -> bool:
        return _diagnostics.meets_goal(diagnostics) and _diagnostics.are_precise(
            posterior, unjudged
        )

    goal = is_precise if model._judges_parameters and request == Request() else None
    request = request if request.warmup is not None else replace(request, warmup=warmup)
    groups, details, notes = yield from sample(fitting, problem, request, goal, remedy, snapshots)
    more, remarks = model._review(data, groups["posterior"])
    groups = assemble(model, data, groups, details, remarks + notes, **more)
    if model._stores_checks:
        seed = fitting.settings.seed
        groups |= posterior_groups(Result.open(groups), seed)
        if fitting.with_prior:
            from ._prior import DRAWS as PRIOR_DRAWS  # NumPyro is slow to import.
            from ._prior import prior_groups

            groups |= prior_groups(model._function(data), data.series, PRIOR_DRAWS, seed, False)
    return groups


def begin(fitting: Fitting, layout: Layout | None) -> None:
    """The last checks before anything compiles, and the warnings on the data.

    ``layout`` is that of a draw, if any are to be stored.
    """
    chains, series = fitting.settings.chains, fitting.data.series
    if layout is not None:
        draws = fitting.settings.request.draws or _FEWEST_DRAWS
        check_memory(
            chains * draws * _bytes_per_draw(layout) // 8,
            f"draws is {draws} with {chains} chains",
            "Store fewer draws, and raise thin to run as long.",
        )
        has_effects = "regression" in layout.variables and "regressor" in layout.coords
        taken = {
            "holidays": ("holiday", series.holiday_columns),
            "calendar": (CALENDAR, series.calendar_columns),
        }
        for option, (name, columns) in taken.items():
            if columns and not (has_effects or name in layout.variables):
                raise InputError(
                    f"{option} adds columns to x, but the model does not say what they contribute. "
                    "Record 'regression', and 'coefficient' with a value for each column."
                )
    for note in fitting.data.series.notes:
        warn(note, DataWarning)


def sample(
    fitting: Fitting,
    problem: Problem,
    request: Request,
    goal: Callable[[xr.Dataset, pd.DataFrame], bool] | None = None,
    remedy: Callable[[Run], str] | None = None,
    snapshots: Snapshots = (),
) -> Steps[tuple[Groups, dict[str, Any], list[str]]]:
    """Run the chains. Returns their labelled draws, the run's details and notes on it.

    Args:
        goal: of the posterior and its diagnostics. The run goes on until that is met.
        remedy: the advice if the chains have not converged. Independent draws need none.
    """
    (method, count, seed, _), data = fitting.settings, fitting.data

    def posterior(draws: dict[str, np.ndarray]) -> xr.Dataset:
        _pin(problem, draws, fitting.model.priors)
        return label_draws(problem, draws, data.series)["posterior"]

    is_enough = None if goal is None else lambda draws, table: goal(posterior(draws), table)
    with progress_bar(fitting.progress, "sweep" if method == "gibbs" else "draw") as bar:
        chains = Chains(problem, count, seed, snapshots=snapshots)
        with one_blas_thread():
            components = partial(components_of, problem, data)
            outcome = yield from run(chains, components, request, bar, bool(snapshots), is_enough)
    _pin(problem, outcome.draws, fitting.model.priors)
    groups, notes = label_draws(problem, outcome.draws, data.series), outcome.notes
    if remedy is not None:
        faults, model = [], fitting.model
        if model._judges_parameters:
            faults = _diagnostics.doubtful_parameters(groups["posterior"], model._unjudged(data))
        if message := _advice(outcome, data.series, remedy(outcome), faults):
            warn(message, ConvergenceWarning)
    if (ends := chains.snapshots())[0]:
        groups[SAMPLER_STATE] = _label_snapshots(ends)
    if diverged := np.mean(outcome.draws.get("diverging", 0.0)):
        has_gibbs = method != "gibbs" and "gibbs" in fitting.model.methods
        advice = "Compare with method='gibbs'." if has_gibbs else _AFTER_DIVERGENCE
        notes = [f"{diverged:.1%} of NUTS transitions diverged. {advice}", *notes]
    if (stalled := np.mean(outcome.draws.get("stalled", 0.0))) > _MOST_STALLED:
        warn(note := _STALLED.format(stalled), ConvergenceWarning)
        notes = [note, *notes]
    details = {"method": method, "seed": seed, "warmup": outcome.warmup, "thin": outcome.thin}
    return (groups, details, notes)


def run(
    chains: Chains,
    components: Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]],
    request: Request,
    bar: Any,
    restarted: bool = False,
    is_enough: Callable[[dict[str, np.ndarray], pd.DataFrame], bool] | None = None,
) -> Steps[Run]:
    """Warm up and sample. If nothing was asked, start short and go on until the goal is met.

    ``components`` takes from the draws what is diagnosed. ``is_enough`` is another goal, of the
    draws and their diagnostics, and holds whatever was asked.

    Going on raises the thinning, so the number of stored draws, and memory, stay fixed.
    """
    size, notes, goes_on = chains.problem.work, [], is_enough is not None or request == Request()
    is_open = goes_on and request.thin is None and request.draws is None
    usual = request.thin or int(np.clip(round(_POINTS_PER_DRAW / size), 1, _MOST_THIN))
    thin, count = 1 if is_open else usual, request.draws or _affordable_draws(chains)
    each = _RESTART_WARMUP_PER_THIN if restarted else _WARMUP_PER_THIN
    warmup = each * min(usual, 2 * thin)
    if request.draws is None and count < DRAWS:
        thin, usual = (request.thin or one * round(DRAWS / count) for one in (thin, usual))
        warmup *= 1 + (request.thin is None)
        notes.append(f"To save memory, {count} draws a chain were stored. Pass draws= for more.")
    warmup = warmup if request.warmup is None else request.warmup

    draws = chains.allocate(count)
    yield Stretch(chains, warmup, max(warmup, 1), None, bar, "warming up")
    yield Stretch(chains, count * thin, thin, draws, bar, "sampling")
    for wider in _wider(thin, _MOST_GROWTH * usual) if goes_on else ():
        if (warmup + count * wider) * size > _MOST_WORK:
            break
        diagnostics = _diagnostics.diagnose(components(draws), stops_early=is_enough is None)
        if is_enough(draws, diagnostics) if is_enough else _diagnostics.meets_goal(diagnostics):
            return Run(draws, diagnostics, warmup, thin, notes)
        # Chains that disagree may not have settled, so their first draws become warm-up.
        first = 0 if _diagnostics.has_settled(diagnostics) else round(_UNSETTLED_SHARE * count)
        kept = _thinned(draws, first, wider / thin)
        warmup, thin = warmup + first * thin, wider
        room = {name: values[:, kept:] for name, values in draws.items()}
        yield Stretch(chains, (count - kept) * thin, thin, room, bar, "sampling on, to converge")
    return Run(draws, _diagnostics.diagnose(components(draws)), warmup, thin, notes)


def _wider(thin: int, most: int) -> list[int]:
    """The next thinnings: 2, 3, 4, 6, 8, 12 and so on times this one."""
    steps = (thin * each << power for power in range(most.bit_length()) for each in (2, 3))
    return [step for step in steps if step <= most]


def _thinned(draws: dict[str, np.ndarray], first: int, step: float) -> int:
    """Move about every ``step``-th draw from ``first`` on to the front, and count them.

    The last one is among them. Which are kept does not depend on their values, so no bias enters.
    """
    count = next(iter(draws.values())).shape[1]
    places = count - 1 - np.round(step * np.arange(int((count - first) / step))[::-1]).astype(int)
    for values in draws.values():
        for chain in values:
            chain[: len(places)] = chain[places]
    return len(places)


def _pin(layout: Layout, draws: dict[str, np.ndarray], priors: Priors) -> None:
    """Give a held parameter its very number, which changes of units have left a little off."""
    held = {row: value for row, value in priors if isinstance(value, float)}
    for name, variable in layout.variables.items() if held else ():
        if variable.group == "posterior" and "time" not in variable.dims:
            rows = row_labels(name, *(layout.coords[dim] for dim in variable.dims))
            for row, place in zip(rows, np.ndindex(layout.shape(name)), strict=True):
                if row in held:
                    draws[name][:, :, *place] = held[row]


def _bytes_per_draw(layout: Layout) -> int:
    return 8 * sum(math.prod(layout.shape(name)) for name in layout.variables)


def _affordable_draws(chains: Chains) -> int:
    one_draw = chains.count * _bytes_per_draw(chains.problem)
    return int(np.clip(_MOST_BYTES // one_draw // 2 * 2, _FEWEST_DRAWS, DRAWS))


def _advice(outcome: Run, series: CheckedSeries, remedy: str, others: Sequence[str] = ()) -> str:
    """The warning for chains that have not converged, or nothing. ``others`` are further faults."""
    faults = [
        f"{name} has R-hat {row.r_hat:.2f} ({row.worst_r_hat:.2f} at "
        f"{first_few([series.index[int(row.worst_at)]])}) and {row.ess:.0f} effective draws"
        for name, row in _diagnostics.doubtful(outcome.diagnostics).iterrows()
    ]
    faults += others
    if len(faults) > _MOST_LISTED:
        faults[_MOST_LISTED:] = [f"and {len(faults) - _MOST_LISTED} more, which the summary shows"]
    if not (listed := "; ".join(faults)):
        return ""
    return (
        f"The chains have not converged, so do not trust the bands: {listed}. "
        f"R-hat should be at most {MOST_R_HAT}, with at least {LEAST_ESS} effective draws. {remedy}"
    )


def _snapshots(fitting: Fitting) -> Snapshots:
    """Where the chains of a result that is being updated ended, if its model can restart."""
    result, is_continued = fitting.before, fitting.earlier and fitting.earlier.is_continued
    lacks_state = result and result.model._holds_code and SAMPLER_STATE not in result.groups
    if result is None or not is_continued or lacks_state or not result.model._restarts:
        return ()
    return last_states(result)


def last_states(result: Result) -> Snapshots:
    saved = result.whole(SAMPLER_STATE, "update")
    ends = [saved.sel(chain=chain) for chain in result.posterior["chain"].to_numpy()]
    return [{str(name): values.to_numpy() for name, values in end.items()} for end in ends]


def _label_snapshots(snapshots: Snapshots) -> xr.Dataset:
    variables = {}
    for name, first in snapshots[0].items():
        dims = ["chain", *(f"{name}_axis{axis}" for axis in range(first.ndim))]
        variables[name] = dims, np.stack([snapshot[name] for snapshot in snapshots])
    return xr.Dataset(variables, {"chain": np.arange(len(snapshots))})
