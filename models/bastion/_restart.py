"""Carry a chain's last state over to a longer series."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _harmonic_seasons
from ._state import CycleSeasons, Data, HarmonicSeasons, State
from ._structure import LEAST_NOISE, Structure, shift_prior

# Parts of the state that are in units of the spread, which new data change.
_HAS_UNITS = re.compile(
    r"path_.*|seasonal|seasons_(coefficients|edges|shocks|drift_.*|.*_global_scale)"
    r"|(slope|shift|outlier)_global_scale|regression_(coefficients|shrinkage_global_scale)"
)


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
            shared = tuple(
                slice(min(pair)) for pair in zip(saved[name].shape, values.shape, strict=True)
            )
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
    if state.shift is not None:
        most = 0.99 * shift_prior(data.roughness, data.length)[1]
        scale = jnp.minimum(state.shift.global_scale, most)
        state = state._replace(shift=state.shift._replace(global_scale=scale))
    if state.outlier is not None:
        least = 1.01 * structure.least_outlier * data.roughness.fast / data.length
        scale = jnp.maximum(state.outlier.global_scale, least)
        state = state._replace(outlier=state.outlier._replace(global_scale=scale))
    return state


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="_")
