"""Label a fit's arrays, and put its groups together."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..models._protocol import Layout, Model
from ..series._coordinate import to_coordinate
from ..series._input import CheckedSeries
from ..series._periods import period_name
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
        "notes": [*notes, *series.notes],
        "run": run,
    }
    attributes = {METADATA: json.dumps(metadata | more)}
    data = {"observed_data": xr.Dataset({"y": ("time", series.values)}, {"time": time}, attributes)}
    if x is not None:
        coords = {"time": time, "regressor": list(x)}
        data["constant_data"] = xr.Dataset({"x": (tuple(coords), x.to_numpy())}, coords)
    return container(groups | data)


def row_labels(name: str, coordinate: np.ndarray | None = None) -> list[str]:
    """A parameter's rows in the summary, such as ``ar_coefficient[1]``."""
    if coordinate is None:
        return [name]
    return [
        f"{name}[{label if isinstance(label, str) else period_name(label)}]" for label in coordinate
    ]


def parameter_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each row's draws, shape (chain, draw)."""
    draws: dict[str, np.ndarray] = {}
    for name, values in posterior.drop_dims("time").items():
        labels = row_labels(str(name), *(values[dim].to_numpy() for dim in values.dims[2:]))
        columns = values.to_numpy().reshape(*values.shape[:2], -1)
        draws |= {label: columns[:, :, i] for i, label in enumerate(labels)}
    return draws
