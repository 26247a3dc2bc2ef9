"""``fit``: check the input, run the chains, label the draws."""

import json
import warnings
from importlib.metadata import version
from numbers import Integral
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..models._protocol import Model
from ..series._coordinate import to_coordinate
from ..series._errors import DataWarning, InputError, first_few
from ..series._input import CheckedSeries, check_series
from ._diagnostics import LEAST_ESS, MOST_R_HAT, ConvergenceWarning, doubtful
from ._gibbs import ACCEPTANCE, Chains
from ._progress import progress_bar
from ._result import FORMAT_VERSION, METADATA, InferenceData, container, import_arviz
from ._schedule import Request, Run, check_memory, run


def fit(
    model: Model,
    y: Any,
    x: Any = None,
    *,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> InferenceData:
    """Sample the posterior of ``model`` given the series ``y``.

    Chains start from dispersed points and run on all cores. If ``draws``, ``warmup`` and
    ``thin`` are all left out, the run is doubled up to three times, until the trend and the
    seasons have R-hat at most 1.02 and 400 effective draws.

    Args:
        model: such as ``Bastion(periods=(7, 365.25))``.
        y: a pandas Series or a one-dimensional array. NaN and absent dates are unobserved.
        x: regressors, for models that take them.
        method: how to fit; by default the model's own choice, ``"gibbs"`` for ``Bastion``.
        chains: the number of chains.
        draws: draws stored from each chain; by default 500.
        warmup: sweeps discarded first; by default 100 times ``thin``.
        thin: sweeps for each stored draw; by default 1 for long series and up to 4 for short.
        seed: from 0 to 2**32 - 1. The same seed gives the same result.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        ArviZ InferenceData (a DataTree on ArviZ 1). In ``posterior`` the components have
        dimensions (chain, draw, [period], time) and y's units, or log units if the model
        takes logs.

    Raises:
        InputError: for bad input, before anything compiles.

    Warns:
        ConvergenceWarning: if R-hat or the effective sample size is bad.
        DataWarning: if rows were sorted or absent dates restored.
    """
    _check_model(model, method, x)
    request = Request(
        None if draws is None else _whole("draws", draws, 4),
        None if warmup is None else _whole("warmup", warmup, 0),
        None if thin is None else _whole("thin", thin, 1),
    )
    chains, seed = _whole("chains", chains, 1), _whole("seed", seed, 0)
    series = check_series(y)
    time, grid = to_coordinate(series.index)
    with jax.enable_x64(True):
        problem = model._problem(series.transformed(model._takes_log))
    check_memory(problem, chains, request)
    for note in series.notes:
        warnings.warn(note, DataWarning, stacklevel=2)

    with progress_bar(progress) as bar:
        sampler = Chains(problem, chains, seed)
        sampler.wait_until_compiled(meanwhile=import_arviz)
        outcome = run(sampler, request, bar)

    if not doubtful(outcome.diagnostics).empty:
        warnings.warn(_advice(outcome, series), ConvergenceWarning, stacklevel=2)
    metadata = {
        "format": FORMAT_VERSION,
        "version": version("seasonax"),
        "model": model._describe(),
        "grid": grid,
        "name": series.name,
        "notes": [*series.notes, *outcome.notes],
        "run": {"method": "gibbs", "seed": seed, "warmup": outcome.warmup, "thin": outcome.thin},
    }
    observed = xr.Dataset({"y": ("time", series.values)}, {"time": time})
    groups = _label(sampler, outcome, time)
    return container(
        groups | {"observed_data": observed.assign_attrs({METADATA: json.dumps(metadata)})}
    )


def _check_model(model: object, method: str | None, x: object) -> None:
    if not isinstance(model, Model):
        shown = model.__name__ if isinstance(model, type) else f"a {type(model).__name__}"
        raise InputError(
            f"model is {shown}, not a model specification. Call fit(model, y), as in "
            "fit(Bastion(periods=12), y)."
        )
    name = type(model).__name__
    if method is not None and method not in model._methods:
        offered = " or ".join(map(repr, model._methods))
        raise InputError(f"method is {method!r}, which {name} does not offer. Pass {offered}.")
    if x is not None:
        raise InputError(f"x was given, but {name} takes no regressors. Leave x out.")


def _whole(name: str, value: object, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**32
    ):
        raise InputError(f"{name} is {value!r}. Pass a whole number from {least} to 2**32 - 1.")
    return int(value)


def _label(sampler: Chains, outcome: Run, time: np.ndarray) -> dict[str, xr.Dataset]:
    chains, draws = outcome.draws[ACCEPTANCE].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "time": time}
    coords |= sampler.problem.coords
    labelled = {}
    for name, variable in sampler.problem.variables.items():
        dims = ("chain", "draw", *variable.dims)
        labelled[name] = xr.DataArray(outcome.draws[name], {dim: coords[dim] for dim in dims}, dims)
    statistics = xr.Dataset({ACCEPTANCE: labelled.pop(ACCEPTANCE)})
    return {"posterior": xr.Dataset(labelled), "sample_stats": statistics}


def _advice(outcome: Run, series: CheckedSeries) -> str:
    faults = [
        f"{name} has R-hat {row.r_hat:.2f} ({row.worst_r_hat:.2f} at "
        f"{first_few([series.index[int(row.worst_at)]])}) and {row.ess:.0f} effective draws"
        for name, row in doubtful(outcome.diagnostics).iterrows()
    ]
    draws = outcome.draws[ACCEPTANCE].shape[1]
    longer = f"draws={max(draws, 500)}, thin={outcome.thin * 4}"
    return (
        f"The chains have not converged, so do not trust the bands: {'; '.join(faults)}. "
        f"R-hat should be at most {MOST_R_HAT}, with at least {LEAST_ESS} effective draws. "
        f"Run longer, with {longer}. If that does not help, the model may not suit the data: "
        "check the periods, use log=True if the seasons grow with the level, or set the values "
        "around a troubled date to NaN."
    )
