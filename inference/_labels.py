"""Label a fit's arrays, and put its groups together."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..models._protocol import Layout, Model
from ..series._coordinate import to_coordinate
from ..series._input import CheckedSeries
from ..series._periods import period_name
from ._holidays import split_draws
from ._result import FORMAT_VERSION, METADATA, InferenceData, container
from ._schedule import Request


class Settings(NamedTuple):
    method: str
    chains: int
    seed: int
    request: Request


def label_draws(
    layout: Layout, draws: Mapping[str, np.ndarray], series: CheckedSeries
) -> dict[str, xr.Dataset]:
    """Groups from arrays of shape (chain, draw, ...)."""
    chains, count = draws["trend"].shape[:2]
    time = to_coordinate(series.index)[0]
    coords = {"chain": np.arange(chains), "draw": np.arange(count), "time": time, **layout.coords}
    groups: dict[str, dict[str, xr.DataArray]] = {}
    for name, variable in layout.variables.items():
        dims = ("chain", "draw", *variable.dims)
        values = draws[name].astype(bool) if name == "diverging" else draws[name]
        labelled = xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims)
        groups.setdefault(variable.group, {})[name] = labelled
    return {group: xr.Dataset(variables) for group, variables in groups.items()}


def label_moments(mean: pd.DataFrame, variance: pd.DataFrame, time: Any) -> xr.Dataset:
    parts = {"mean": mean, "variance": variance}
    moments = {name: (("time", "component"), own.to_numpy()) for name, own in parts.items()}
    return xr.Dataset(moments, {"time": time, "component": list(mean)})


def assemble(
    model: Model,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    groups: dict[str, xr.Dataset],
    run: dict[str, Any],
    notes: list[str],
    **more: Any,
) -> InferenceData:
    """Add the data and the description of the fit, which ``more`` extends."""
    time, grid = to_coordinate(series.index)
    metadata = {
        "format": FORMAT_VERSION,
        "version": version("seasonax"),
        "model": model._describe(),
        "grid": grid,
        "length": len(time),
        "name": series.name,
        "notes": [*series.findings, *notes, *series.notes],
        "findings": series.findings,
        "run": run,
    }
    if series.calendar is not None:
        metadata["calendar"] = series.calendar.describe()
        if "holiday" not in groups["posterior"]:
            groups["posterior"] = split_draws(groups["posterior"], x, series.calendar.columns)
    axes = {"time": time}
    if series.columns is not None:
        metadata["columns"], axes["series"] = series.columns, np.array(series.names)
    attributes = {METADATA: json.dumps(metadata | more)}
    data = {"observed_data": xr.Dataset({"y": (tuple(axes), series.values)}, axes, attributes)}
    if x is not None:
        coords = {"time": time, "regressor": list(x)}
        data["constant_data"] = xr.Dataset({"x": (tuple(coords), x.to_numpy())}, coords)
    return container(groups | data)


def row_labels(name: str, *coordinates: np.ndarray) -> list[str]:
    """A parameter's rows in the summary, such as ``ar_coefficient[1]`` or ``coefficient[a,x]``."""
    axes = [[c if isinstance(c, str) else period_name(c) for c in own] for own in coordinates]
    return [f"{name}[{','.join(labels)}]" for labels in product(*axes)] if axes else [name]


def parameter_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each row's draws, shape (chain, draw)."""
    draws: dict[str, np.ndarray] = {}
    for name, values in posterior.drop_dims("time").items():
        labels = row_labels(str(name), *(values[dim].to_numpy() for dim in values.dims[2:]))
        columns = values.to_numpy().reshape(*values.shape[:2], -1)
        places = np.arange(len(labels)).reshape(values.shape[2:])
        if "other_series" in values.dims:  # The matrix is symmetric.
            places = places[np.triu_indices_from(places, int(name == "noise_correlation"))]
        draws |= {labels[i]: columns[:, :, i] for i in places.ravel()}
    return draws
