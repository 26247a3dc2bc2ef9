"""Label a fit's arrays, and put its groups together."""

import functools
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
from ._result import FORMAT_VERSION, METADATA, Groups, named_components
from ._schedule import DRAWS, Request

_BYTES_PER_TIME, _BYTES_PER_DRAW = 30_000, 100


class Settings(NamedTuple):
    method: str
    chains: int
    seed: int
    request: Request

    @property
    def is_light(self) -> bool:
        """Whether a fit draws nothing, and so spends much of its time in Python."""
        return self.method in ("ml", "loess") and self.request.draws is None

    @property
    def stored_draws(self) -> int:
        """Over all chains."""
        return 1 if self.is_light else self.chains * (self.request.draws or DRAWS)

    def memory(self, length: int) -> int:
        """Roughly the most bytes that a fit takes."""
        return length * (_BYTES_PER_TIME + _BYTES_PER_DRAW * self.stored_draws)


def label_draws(layout: Layout, draws: Mapping[str, np.ndarray], series: CheckedSeries) -> Groups:
    """Groups from arrays of shape (chain, draw, ...)."""
    chains, count = draws["trend"].shape[:2]
    time = to_coordinate(series.index)[0]
    coords = {"chain": np.arange(chains), "draw": np.arange(count), "time": time, **layout.coords}
    groups: dict[str, dict[str, Any]] = {}
    for name, variable in layout.variables.items():
        dims = ("chain", "draw", *variable.dims)
        values = draws[name].astype(bool) if name == "diverging" else draws[name]
        groups.setdefault(variable.group, {})[name] = dims, values
    return Groups(
        {
            group: (own, {dim: coords[dim] for dims, _ in own.values() for dim in dims})
            for group, own in groups.items()
        }
    )


def components_of(
    layout: Layout, series: CheckedSeries, x: pd.DataFrame | None, draws: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """As the result will hold them, so that a run and its summary reach one verdict."""
    if series.calendar is not None and "holiday" not in draws:
        posterior = label_draws(layout, draws, series)["posterior"]
        posterior = split_draws(posterior, x, series.calendar.columns)
        draws = {str(name): values.to_numpy() for name, values in posterior.items()}
    return named_components(draws, layout.coords.get("period", ()), layout.coords.get("series", ()))


def label_moments(mean: pd.DataFrame, variance: pd.DataFrame, time: Any) -> tuple[Any, ...]:
    parts = {"mean": mean, "variance": variance}
    moments = {name: (("time", "component"), own.to_numpy()) for name, own in parts.items()}
    return moments, {"time": time, "component": list(mean)}


def assemble(
    model: Model,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    groups: Groups,
    run: dict[str, Any],
    notes: list[str],
    **more: Any,
) -> Groups:
    """Add the data and the description of the fit, which ``more`` extends."""
    time, grid = to_coordinate(series.index)
    metadata = {
        "format": FORMAT_VERSION,
        "version": _version(),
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
    groups.model, groups.series, groups.metadata = model, series, metadata | more
    attributes = {METADATA: json.dumps(groups.metadata)}
    groups["observed_data"] = {"y": (tuple(axes), series.values)}, axes, attributes
    if x is not None:
        coords = {"time": time, "regressor": list(x)}
        groups["constant_data"] = {"x": (tuple(coords), x.to_numpy())}, coords
    return groups


@functools.cache
def _version() -> str:
    return version("seasonax")


def label_table(table: pd.DataFrame, dim: str) -> tuple[Any, ...]:
    """A variable for each column."""
    columns = {name: (dim, column.to_numpy()) for name, column in table.items()}
    return columns, {dim: table.index.to_numpy()}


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
