"""Run a method's chains on checked input, and say what went wrong."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ..models._protocol import JointModel, Model, Problem
from ..series._errors import DataWarning, first_few, warn
from ..series._input import CheckedSeries
from ._binding import bind
from ._chains import Chains, Snapshots
from ._diagnostics import LEAST_ESS, MOST_R_HAT, ConvergenceWarning, doubtful, meets_goal
from ._labels import Settings, assemble, components_of, label_draws
from ._parameters import are_precise, doubtful_parameters
from ._progress import progress_bar
from ._result import SAMPLER_STATE, Groups
from ._schedule import Request, Run, check_room, run
from ._threads import one_blas_thread

_MOST_LISTED = 8
_APPROXIMATE = (
    "Approximate: these are variational draws, whose trend is too stiff and whose bands may be "
    "too narrow or too wide. "
    "Report results from method='gibbs'."
)


def sample_posterior(
    model: Model,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    snapshots: Snapshots = (),
) -> Groups:
    method, chains, seed, request = settings
    with jax.enable_x64(True):
        problem: Problem = bind(model, series, x)
    check_room(problem, chains, request)
    for note in series.notes:
        warn(note, DataWarning)

    def is_enough(draws: dict[str, np.ndarray], diagnostics: pd.DataFrame) -> bool:
        return meets_goal(diagnostics) and are_precise(
            label_draws(problem, draws, series)["posterior"]
        )

    # A joint model is fitted for its parameters as much as for its components.
    is_joint = isinstance(model, JointModel)
    goal = is_enough if is_joint and request == Request(None, None, None) else None
    if isinstance(model, JointModel) and request.warmup is None:
        request = replace(request, warmup=model._warmups[bool(snapshots)])

    with progress_bar(progress) as bar:
        if method != "gibbs":
            kernel = import_module(f"._{method}", __package__)  # BlackJAX and Optax are slow.
            if request.warmup is None:
                request = replace(request, warmup=kernel.WARMUP)
            with jax.enable_x64(True):
                problem = kernel.rebind(problem, request.warmup)
        sampler = Chains(problem, chains, seed, snapshots=snapshots)
        sampler.wait_until_compiled()
        with one_blas_thread():
            components = partial(components_of, problem, series, x)
            outcome = run(sampler, components, request, bar, bool(snapshots), goal)

    groups = label_draws(problem, outcome.draws, series)
    faults = doubtful_parameters(groups["posterior"]) if is_joint else []
    if message := advice(outcome, series, _remedy(method, outcome, is_joint), faults):
        warn(message, ConvergenceWarning)
    if method == "gibbs":
        groups[SAMPLER_STATE] = _label_snapshots(sampler.snapshots())
    details = {"method": method, "seed": seed, "warmup": outcome.warmup, "thin": outcome.thin}
    notes = method_notes(method, outcome, "Compare with method='gibbs'.")
    return assemble(model, series, x, groups, details, notes)


def method_notes(method: str, outcome: Run, if_divergent: str) -> list[str]:
    notes = [_APPROXIMATE] if method == "vi" else []
    if diverged := np.mean(outcome.draws.get("diverging", 0.0)):
        notes.append(f"{diverged:.1%} of NUTS transitions diverged. {if_divergent}")
    return notes + outcome.notes


def advice(outcome: Run, series: CheckedSeries, remedy: str, others: Sequence[str] = ()) -> str:
    """The warning for chains that have not converged, or nothing. ``others`` are further faults."""
    faults = [
        f"{name} has R-hat {row.r_hat:.2f} ({row.worst_r_hat:.2f} at "
        f"{first_few([series.index[int(row.worst_at)]])}) and {row.ess:.0f} effective draws"
        for name, row in doubtful(outcome.diagnostics).iterrows()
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


def _remedy(method: str, outcome: Run, is_joint: bool) -> str:
    if method != "gibbs":
        return f"Use method='gibbs', or run longer with warmup={4 * max(outcome.warmup, 250)}."
    longer = f"draws={max(outcome.draws['trend'].shape[1], 500)}, thin={outcome.thin * 4}"
    if is_joint:
        return (
            f"Run longer, with {longer} and warmup={2 * max(outcome.warmup, 500)}. If that does "
            "not help, fix a troubled persistence, damping or period, or leave out its component."
        )
    return (
        f"Run longer, with {longer}. If that does not help, the model may not suit the data: "
        "check the periods, use log=True if the seasons grow with the level, or set the values "
        "around a troubled date to NaN."
    )


def _label_snapshots(snapshots: Snapshots) -> xr.Dataset:
    variables = {}
    for name, first in snapshots[0].items():
        dims = ["chain", *(f"{name}_axis{axis}" for axis in range(first.ndim))]
        variables[name] = dims, np.stack([snapshot[name] for snapshot in snapshots])
    return xr.Dataset(variables, {"chain": np.arange(len(snapshots))})
