"""BASTION bound to one series, and a chain's last state carried over to a longer one."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import base
from .._components._scaling import center_and_spread, regressor_scaling, size_class
from .._given._option import units
from ..base import Density, GibbsStart, Problem, Trace
from . import _given, _harmonic_seasons, _sweep
from ._sites import sites_from_state, state_from_sites
from ._state import CycleSeasons, Data, HarmonicSeasons, State
from ._structure import LEAST_NOISE, Roughness, Structure
from ._sweep import Sweep

_SWEEPS_PER_NUTS_STEP = 100  # in cost
# Parts of the state that are in units of the spread, which new data change.
_HAS_UNITS = re.compile(
    r"path_.*|seasonal|seasons_(coefficients|edges|shocks|drift_.*|.*_global_scale)"
    r"|(slope|shift|outlier)_global_scale|regression_(coefficients|shrinkage_global_scale)"
)


@dataclass(frozen=True)
class BastionProblem(Problem):
    structure: Structure
    center: Any
    spread: Any

    @classmethod
    def bind(cls, structure: Structure, given: base.Data) -> "BastionProblem":
        y, columns = given.y, given.x
        sweep, size = Sweep(structure), size_class(len(y))
        center, spread = units(structure.priors, *center_and_spread(y))
        x_center, x_scale = regressor_scaling(columns)
        data = sweep.data((y - center) / spread, size, (columns - x_center) / x_scale)
        if structure.priors:
            data = data._replace(spread=jnp.asarray(spread, float), x_scale=jnp.asarray(x_scale))
        variables = _sweep.variables(structure, center, spread, columns, x_scale)
        coords = _sweep.coords(structure) | {"regressor": np.array(given.regressors)}
        return cls(len(y), size, variables, coords, sweep, data, size, structure, center, spread)

    def density(self) -> Density:
        """The NumPyro function on the standardised series."""
        from ._model import model  # Gibbs sampling does without NumPyro, which is slow to import.

        data, structure = self.data, self.structure
        y, observed, x = (np.asarray(a)[: self.length] for a in (data.y, data.observed, data.x))
        function = partial(model, structure, y, observed, x, Roughness(*map(float, data.roughness)))
        if structure.priors:
            function = _given.in_function(
                structure, float(self.spread), np.asarray(data.x_scale), function
            )

        def record(key: Array, trace: Trace) -> dict[str, Array]:
            sites = {name: site["value"] for name, site in trace.items()}
            return _sweep.record(structure, state_from_sites(structure, sites, data), data)

        work = _SWEEPS_PER_NUTS_STEP * self.work
        return Density(function, self, record, work, self.start(), acceptance=0.95)

    def start(self, center: Any = 0.0, scale: Any = 1.0) -> GibbsStart:
        """For a NumPyro function that observes ``center + scale *`` the standardised series."""
        gaps = np.flatnonzero(~np.asarray(self.data.observed)[: self.length])

        def sites(state: State) -> dict[str, Array]:
            found = sites_from_state(self.structure, state, self.data, self.length)
            found["y_missing"] = center + scale * found.pop("y")[gaps]
            return _given.with_own_sites(self.structure, found, self.spread, self.data.x_scale)

        return GibbsStart(self, sites, self._resolution)

    def _resolution(self, site: str) -> float:
        # A change of level or slope is pinned down only as far as the next one.
        points = {
            "outlier_shocks": 1,
            "shift_shocks": self.length / 20,
            "trend_shocks": (self.length / 10) ** 3,
        }
        other = self.length / 2 if site.endswith("coefficients") else self.length / 20
        return float(self.data.roughness.fast) / math.sqrt(points.get(site, other))

    def snapshot(self, state: State) -> dict[str, np.ndarray]:
        return snapshot(state, self.center, self.spread)

    def resume(self, fresh: State, snapshot: Mapping[str, np.ndarray]) -> State:
        return resume(self.structure, fresh, snapshot, self.data, self.center, self.spread)


def snapshot(state: State, center: float, spread: float) -> dict[str, np.ndarray]:
    """The state's arrays under flat names, with the units that they are in."""
    parts = {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(state)}
    units = {"center": np.asarray(center), "spread": np.asarray(spread)}
    return {name: part for name, part in parts.items() if part.size} | units


def resume(
    structure: Structure,
    fresh: State,
    saved: Mapping[str, np.ndarray],
    data: Data,
    center: float,
    spread: float,
) -> State:
    """Whatever the snapshot lacks keeps its fresh value, since any start is valid."""
    ratio = float(saved["spread"]) / spread

    def carry(path: Any, leaf: Array) -> np.ndarray:
        name, values = _name(path), np.array(leaf)
        if name in saved and saved[name].ndim == values.ndim:
            sizes = zip(saved[name].shape, values.shape, strict=True)
            shared = tuple(slice(min(pair)) for pair in sizes)
            values[shared] = saved[name][shared] * (ratio if _HAS_UNITS.fullmatch(name) else 1)
        return values

    state = jax.tree.map_with_path(carry, fresh)
    if isinstance(state.seasons, CycleSeasons):
        # These seasons are drawn given each other and the trend, so all must reach the new end.
        known, time = len(saved["path_level"]), np.arange(len(data.y))
        state.path.level[known:] = state.path.level[known - 1]
        state.path.level[:] += (saved["center"] - center) / spread
        for values, period in zip(state.seasonal, map(int, structure.periods), strict=True):
            values[known:] = values[known - period + (time[known:] - known) % period]
    settled: State = _settle(structure, state, data, ratio)
    return settled


@partial(jax.jit, static_argnums=0)
def _settle(structure: Structure, state: State, data: Data, ratio: float) -> State:
    """Restore what must agree with the new series: the seasons' values and the priors' bounds."""
    level = jnp.maximum(state.noise.level + 2 * jnp.log(ratio), 2 * np.log(1.01 * LEAST_NOISE))
    state = state._replace(noise=state.noise._replace(level=level))
    if isinstance(state.seasons, HarmonicSeasons):
        state = state._replace(seasonal=_harmonic_seasons.evaluate(structure, state.seasons, data))
    scale = jnp.minimum(
        state.slope.global_scale, 0.99 * structure.trend_limit * data.roughness.slow
    )
    state = state._replace(slope=state.slope._replace(global_scale=scale))
    if state.shift is not None:
        most = 0.99 * structure.shift_prior(data.roughness, data.length)[1]
        scale = jnp.minimum(state.shift.global_scale, most)
        state = state._replace(shift=state.shift._replace(global_scale=scale))
    if state.outlier is not None:
        limits = np.array([1.01 * structure.least_outlier, 0.99 * structure.most_outlier])
        scale = jnp.clip(state.outlier.global_scale, *limits * data.roughness.fast / data.length)
        state = state._replace(outlier=state.outlier._replace(global_scale=scale))
    return _given.started(structure, state, data)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="_")
