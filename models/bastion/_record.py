"""What a BASTION fit keeps of each state, and its dimensions and units."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._components._names import ORIGIN
from ..base import Variable
from . import _harmonic_seasons
from ._state import Data, HarmonicSeasons, State, centered
from ._structure import Structure


def record(structure: Structure, state: State, data: Data) -> dict[str, Array]:
    trend, seasonal = centered(structure, state.path.level, state.seasonal, data.length)
    values = {"trend": trend, "noise_scale": state.sigma, "trend_scale": state.slope.global_scale}
    values["slope"] = jnp.sum(state.path.slope_shock, where=data.within())
    if state.seasons is not None:
        values["seasonal"] = seasonal
        values["seasonal_scale"] = state.seasons.shrinkage.global_scale
    if isinstance(state.seasons, HarmonicSeasons):
        values |= _last_segments(structure, state.seasons, data)
    if state.shift is not None:
        values["shift_scale"] = state.shift.global_scale
    if state.regression is not None:
        values["regression"] = data.x @ state.regression.coefficients
        values["coefficient"] = state.regression.coefficients
        if (included := state.regression.included) is not None:
            values["included"] = jnp.ones(structure.regressors).at[: len(included)].set(included)
    if state.outlier is not None:
        values["outlier"] = state.path.outlier
        values["outlier_scale"] = state.outlier.global_scale
    if structure.ar_order:
        values["ar"] = state.predictor.predict(state.path.noise)
        values["ar_coefficient"] = state.predictor.coefficients[-1]
        values["noise"] = state.path.noise[data.length - 1 - jnp.arange(structure.ar_order)]
    if structure.volatility:
        values["volatility"] = jnp.exp(state.noise.log_variance / 2)
        values["volatility_persistence"] = state.noise.persistence
        values["volatility_scale"] = state.noise.scale
    return values


def _last_segments(structure: Structure, seasons: HarmonicSeasons, data: Data) -> dict[str, Array]:
    """Each term's coefficients as its last segment starts, and its drift over that segment."""
    begun, steps, scales = [], [], []
    for season, moves, scale in zip(
        structure.seasons, seasons.drift_steps, seasons.drift_scales, strict=True
    ):
        last, fixed = (data.length - 1) // season.spacing, len(season.weights) - season.drifting
        earlier = jnp.sum(moves * (jnp.arange(moves.shape[1]) < last)[:, None], axis=1)
        begun.append(jnp.pad(earlier, ((0, fixed), (0, 0))))
        steps.append(jnp.pad(moves[:, last], ((0, fixed), (0, 0))))
        scales.append(jnp.pad(scale, (0, fixed)))
    return {
        "harmonic": _harmonic_seasons.with_edges(structure, seasons) + jnp.concatenate(begun),
        "drift_step": jnp.concatenate(steps),
        "drift_scale": jnp.concatenate(scales),
    }


def coords(structure: Structure) -> dict[str, np.ndarray]:
    return {
        "period": np.array(structure.periods, float),
        "lag": np.arange(1, structure.ar_order + 1),
        "term": np.arange(sum(len(season.weights) for season in structure.seasons)),
        "wave": np.array(["cos", "sin"]),
    }


def variables(
    structure: Structure, center: Any, spread: Any, x: np.ndarray, x_scale: np.ndarray
) -> dict[str, Variable]:
    """Those that a sweep records, in the order of the result."""
    path, scale = Variable(("time",), spread), Variable((), spread)
    unknown = np.where(np.isnan(x).any(axis=1), np.nan, 0.0)
    table = [
        (True, "trend", Variable(("time",), spread, center)),
        (structure.periods, "seasonal", Variable(("period", "time"), spread)),
        (structure.outliers, "outlier", path),
        (structure.ar_order, "ar", path),
        (structure.regressors, "regression", path._replace(offset=unknown)),
        (structure.volatility, "volatility", path),
        (structure.regressors, "coefficient", Variable(("regressor",), spread / x_scale)),
        (structure.selected, "included", Variable(("regressor",))),
        (True, "noise_scale", scale),
        (structure.ar_order, "ar_coefficient", Variable(("lag",))),
        (structure.volatility, "volatility_persistence", Variable()),
        (structure.volatility, "volatility_scale", Variable()),
        (True, "trend_scale", scale),
        (structure.level_shifts, "shift_scale", scale),
        (structure.periods, "seasonal_scale", Variable(("period",), spread)),
        (structure.outliers, "outlier_scale", scale),
        (True, "slope", Variable((), spread, group=ORIGIN)),
        (structure.ar_order, "noise", Variable(("lag",), spread, group=ORIGIN)),
        (structure.seasons, "harmonic", Variable(("term", "wave"), spread, group=ORIGIN)),
        (structure.seasons, "drift_step", Variable(("term", "wave"), spread, group=ORIGIN)),
        (structure.seasons, "drift_scale", Variable(("term",), spread, group=ORIGIN)),
        (True, "acceptance_rate", Variable(group="sample_stats")),
    ]
    return {name: variable for present, name, variable in table if present}
