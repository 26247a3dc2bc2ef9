"""BASTION bound to one series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from .._protocol import GibbsProblem
from .._scaling import center_and_spread, regressor_scaling, size_class
from . import _record, _restart
from ._roughness import Roughness
from ._sites import sites_from_state, state_from_sites
from ._state import State
from ._structure import Structure
from ._sweep import Sweep


@dataclass(frozen=True)
class BastionProblem(GibbsProblem):
    structure: Structure
    center: Any
    spread: Any

    @classmethod
    def bind(cls, structure: Structure, y: Any, x: pd.DataFrame | None) -> "BastionProblem":
        sweep, size = Sweep(structure), size_class(len(y))
        center, spread = center_and_spread(y)
        columns = np.zeros((len(y), 0)) if x is None else x.to_numpy()
        x_center, x_scale = regressor_scaling(columns)
        data = sweep.data((y - center) / spread, size, (columns - x_center) / x_scale)
        variables = _record.variables(structure, center, spread, columns, x_scale)
        coords = _record.coords(structure) | {"regressor": np.array([] if x is None else list(x))}
        return cls(len(y), size, variables, coords, sweep, data, size, structure, center, spread)

    def model(self) -> None:
        from ._model import model  # Gibbs sampling does without NumPyro, which is slow to import.

        y, observed, x = (
            np.asarray(part)[: self.length]
            for part in (self.data.y, self.data.observed, self.data.x)
        )
        model(self.structure, y, observed, x, Roughness(*map(float, self.data.roughness)))

    def resolution(self, site: str) -> float:
        # A change of level or slope is pinned down only as far as the next one.
        points = {
            "outlier_shocks": 1,
            "shift_shocks": self.length / 20,
            "trend_shocks": (self.length / 10) ** 3,
        }
        other = self.length / 2 if site.endswith("coefficients") else self.length / 20
        return float(self.data.roughness.fast) / math.sqrt(points.get(site, other))

    def sites(self, state: State) -> dict[str, Array]:
        sites = sites_from_state(self.structure, state, self.data, self.length)
        gaps = np.flatnonzero(~np.asarray(self.data.observed)[: self.length])
        sites["y_missing"] = sites.pop("y")[gaps]
        return sites

    def record_sites(self, sites: Mapping[str, Array]) -> dict[str, Array]:
        state = state_from_sites(self.structure, sites, self.data)
        return _record.record(self.structure, state, self.data)

    def snapshot(self, state: State) -> dict[str, np.ndarray]:
        return _restart.snapshot(state, self.center, self.spread)

    def resume(self, fresh: State, snapshot: Mapping[str, np.ndarray]) -> State:
        return _restart.resume(self.structure, fresh, snapshot, self.data, self.center, self.spread)
