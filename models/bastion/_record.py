"""What a BASTION fit keeps of each state, and its dimensions and units."""

import jax.numpy as jnp
from jax import Array

from .._protocol import Variable
from ._state import Data, State, centered
from ._structure import Structure


def record(structure: Structure, state: State, data: Data) -> dict[str, Array]:
    trend, seasonal = centered(structure, state.path.level, state.seasonal, data.length)
    values = {"trend": trend, "noise_scale": state.sigma, "trend_scale": state.slope.global_scale}
    if state.seasons is not None:
        values["seasonal"] = seasonal
        values["seasonal_scale"] = state.seasons.shrinkage.global_scale
    if state.outlier is not None:
        values["outlier"] = state.path.outlier
        values["outlier_scale"] = state.outlier.global_scale
    if structure.ar_order:
        values["ar"] = state.predictor.predict(state.path.noise)
        values["ar_coefficient"] = state.predictor.coefficients[-1]
    if structure.volatility:
        values["volatility"] = jnp.exp(state.noise.log_variance / 2)
        values["volatility_persistence"] = state.noise.persistence
        values["volatility_scale"] = state.noise.scale
    return values


def variables(structure: Structure, center: float, spread: float) -> dict[str, Variable]:
    """Those that ``record`` returns, in the order of the result."""
    path, scale = Variable(("time",), spread), Variable((), spread)
    table = [
        (True, "trend", Variable(("time",), spread, center)),
        (structure.periods, "seasonal", Variable(("period", "time"), spread)),
        (structure.outliers, "outlier", path),
        (structure.ar_order, "ar", path),
        (structure.volatility, "volatility", path),
        (True, "noise_scale", scale),
        (structure.ar_order, "ar_coefficient", Variable(("lag",))),
        (structure.volatility, "volatility_persistence", Variable()),
        (structure.volatility, "volatility_scale", Variable()),
        (True, "trend_scale", scale),
        (structure.periods, "seasonal_scale", Variable(("period",), spread)),
        (structure.outliers, "outlier_scale", scale),
    ]
    return {name: variable for present, name, variable in table if present}
