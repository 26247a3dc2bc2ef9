"""Run a method's chains on checked input, and label their draws."""

import json
import warnings
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ..models._protocol import Model, Problem
from ..series._coordinate import to_coordinate
from ..series._errors import DataWarning, first_few
from ..series._input import CheckedSeries
from ._chains import Chains, Snapshots
from ._diagnostics import LEAST_ESS, MOST_R_HAT, ConvergenceWarning, doubtful
from ._progress import progress_bar
from ._result import FORMAT_VERSION, METADATA, SAMPLER_STATE, InferenceData, container, import_arviz
from ._schedule import Request, Run, check_room, run
from ._threads import one_blas_thread

_APPROXIMATE = (
    "Approximate: these are variational draws, whose trend is too stiff and whose bands may be "
    "too narrow or too wide. "
    "Report results from method='gibbs'."
)


class Settings(NamedTuple):
    method: str
    chains: int
    seed: int
    request: Request


def sample_posterior(
    model: Model,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    snapshots: Snapshots = (),
) -> InferenceData:
    method, chains, seed, request = settings
    time, grid = to_coordinate(series.index)
    with jax.enable_x64(True):
        problem = model._problem(series.transformed(model._takes_log), x)
    check_room(problem, chains, request)
    for note in series.notes:
        warnings.warn(note, DataWarning, stacklevel=3)

    with progress_bar(progress) as bar:
        if method != "gibbs":
            kernel = import_module(f"._{method}", __package__)  # BlackJAX and Optax are slow.
            if request.warmup is None:
                request = replace(request, warmup=kernel.WARMUP)
            with jax.enable_x64(True):
                problem = kernel.rebind(problem, request.warmup)
        sampler = Chains(problem, chains, seed, snapshots=snapshots)
        sampler.wait_until_compiled(meanwhile=import_arviz)
        with one_blas_thread():
            outcome = run(sampler, request, bar, restarted=bool(snapshots))

    if not doubtful(outcome.diagnostics).empty:
        warnings.warn(_advice(method, outcome, series), ConvergenceWarning, stacklevel=3)
    metadata = {
        "format": FORMAT_VERSION,
        "version": version("seasonax"),
        "model": model._describe(),
        "grid": grid,
        "length": len(time),
        "name": series.name,
        "notes": [*_method_notes(method, outcome), *series.notes, *outcome.notes],
        "run": {"method": method, "seed": seed, "warmup": outcome.warmup, "thin": outcome.thin},
    }
    groups = _label(problem, outcome, time)
    attributes = {METADATA: json.dumps(metadata)}
    groups["observed_data"] = xr.Dataset({"y": ("time", series.values)}, {"time": time}, attributes)
    if x is not None:
        coords = {"time": time, "regressor": list(x)}
        groups["constant_data"] = xr.Dataset({"x": (tuple(coords), x.to_numpy())}, coords)
    if method == "gibbs":
        groups[SAMPLER_STATE] = _label_snapshots(sampler.snapshots())
    return container(groups)


def _label(problem: Problem, outcome: Run, time: np.ndarray) -> dict[str, xr.Dataset]:
    chains, draws = outcome.draws["trend"].shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "time": time, **problem.coords}
    groups: dict[str, dict[str, xr.DataArray]] = {}
    for name, variable in problem.variables.items():
        dims = ("chain", "draw", *variable.dims)
        values = outcome.draws[name].astype(bool) if name == "diverging" else outcome.draws[name]
        labelled = xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims)
        groups.setdefault(variable.group, {})[name] = labelled
    return {group: xr.Dataset(variables) for group, variables in groups.items()}


def _label_snapshots(snapshots: Snapshots) -> xr.Dataset:
    variables = {}
    for name, first in snapshots[0].items():
        dims = ["chain", *(f"{name}_axis{axis}" for axis in range(first.ndim))]
        variables[name] = dims, np.stack([snapshot[name] for snapshot in snapshots])
    return xr.Dataset(variables, {"chain": np.arange(len(snapshots))})


def _method_notes(method: str, outcome: Run) -> list[str]:
    if diverged := np.mean(outcome.draws.get("diverging", 0.0)):
        return [f"{diverged:.1%} of NUTS transitions diverged. Compare with method='gibbs'."]
    return [_APPROXIMATE] if method == "vi" else []


def _advice(method: str, outcome: Run, series: CheckedSeries) -> str:
    faults = [
        f"{name} has R-hat {row.r_hat:.2f} ({row.worst_r_hat:.2f} at "
        f"{first_few([series.index[int(row.worst_at)]])}) and {row.ess:.0f} effective draws"
        for name, row in doubtful(outcome.diagnostics).iterrows()
    ]
    longer = f"draws={max(outcome.draws['trend'].shape[1], 500)}, thin={outcome.thin * 4}"
    remedy = (
        f"Run longer, with {longer}. If that does not help, the model may not suit the data: "
        "check the periods, use log=True if the seasons grow with the level, or set the values "
        "around a troubled date to NaN."
    )
    if method != "gibbs":
        remedy = f"Use method='gibbs', or run longer with warmup={4 * max(outcome.warmup, 250)}."
    return (
        f"The chains have not converged, so do not trust the bands: {'; '.join(faults)}. "
        f"R-hat should be at most {MOST_R_HAT}, with at least {LEAST_ESS} effective draws. {remedy}"
    )
