"""Joint forecasts (equation 31), which may be conditioned on some of the future values."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from ...samplers._compiler import compiled
from ...samplers._random import light_key, split
from ...samplers.kalman import _simulation
from ...samplers.kalman._likelihood import normal_equations
from ...samplers.kalman._one_step import OneStep, one_step
from ...series._errors import ConvergenceWarning, warn
from .. import base
from .._components._scaling import size_class
from . import _parameters, _record
from ._data import Data, Scaling, arrays
from ._options import Plan
from ._structure import Structure

Draws = Mapping[str, Any]

_LEAST_EFFECTIVE_DRAWS = 100


def simulate(plan: Plan, seed: int, draws: Draws, whole: base.Data, horizon: int) -> np.ndarray:
    """The last ``horizon`` times, given any values there: shape (draw, horizon, series)."""
    structure, length = plan.structure, len(whole.y) - horizon
    (y, given), x = np.split(whole.y.reshape(len(whole.y), -1), [length]), whole.x
    scaling = Scaling.of(y, x[:length], plan.model.standardize)
    data = arrays(plan, scaling, np.vstack([y, given]), x, size_class(len(x)))
    draws = {
        name: (draws[name] - variable.offset) / variable.factor
        for name, variable in _record.variables(structure, scaling, x).items()
        if "time" not in variable.dims
    }
    count = worth = len(draws["last_state"])
    with jax.enable_x64(True):
        if np.isnan(given).all():
            ahead = data._replace(y=None, x=data.x[length : length + horizon])
            paths = compiled(_run_on, structure)(np.uint32(seed), draws, ahead)
        else:
            # The known values say a little about the parameters too, so the draws are resampled.
            weights = special.softmax(compiled(_log_weights, structure)(draws, data, length))
            marks = (np.random.default_rng(seed).random() + np.arange(count)) / count
            chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)
            draws = {name: values[chosen] for name, values in draws.items()}
            worth = 1 / (weights @ weights)
            paths = compiled(_fill_in, structure, horizon)(np.uint32(seed), draws, data)
    if worth < min(_LEAST_EFFECTIVE_DRAWS, count / 2):
        warn(
            f"given is so unexpected or so long that only about {worth:.0f} posterior draws suit "
            "it, so the bands are rough. Check its values, or pass its first rows to update.",
            ConvergenceWarning,
        )
    return np.asarray(scaling.center + scaling.unit * np.asarray(paths))


def predictions(
    structure: Structure, parameters: _parameters.Parameters, coefficients: Array, data: Data
) -> tuple[Array, OneStep]:
    """Of each time of the fit from the earlier ones, for the series less their regression."""
    y = data.y - _parameters.regression(structure, coefficients, data)
    return y, one_step(_parameters.system(structure, parameters, data), y)


def _run_on(structure: Structure, seed: Array, draws: Draws, data: Data) -> Array:
    def one(key: Array, values: Draws) -> Array:
        parameters, coefficients = _record.parameters(structure, values)
        system = _parameters.system(structure, parameters, data)
        shape = len(data.x) + 1, structure.size
        path = _simulation.from_prior(key, system, shape, values["last_state"])
        effect = _parameters.regression(structure, coefficients, data)
        return _simulation.series(system, path)[1:] + effect

    return _for_each(one, seed, draws)


def _log_weights(structure: Structure, draws: Draws, data: Data, length: Array) -> Array:
    def one(values: Draws) -> Array:
        parameters, coefficients = _record.parameters(structure, values)
        y = data.y - _parameters.regression(structure, coefficients, data)
        both = jnp.stack([y, jnp.where(jnp.arange(len(y))[:, None] < length, y, jnp.nan)])
        equations = partial(normal_equations, _parameters.system(structure, parameters, data))
        squares, constants = lax.map(equations, both)
        return jnp.diff(squares[:, 0, 0] + constants)[0] / 2

    return jnp.asarray(lax.map(one, draws))


def _fill_in(structure: Structure, horizon: int, seed: Array, draws: Draws, data: Data) -> Array:
    def one(key: Array, values: Draws) -> Array:
        parameters, coefficients = _record.parameters(structure, values)
        system = _parameters.system(structure, parameters, data)
        effect = _parameters.regression(structure, coefficients, data)
        y = (
            _simulation.series(system, _simulation.step(key, None, system, data.y - effect)[0])
            + effect
        )
        y += jnp.arange(len(y))[:, None] * data.known_slope
        return lax.dynamic_slice_in_dim(y, data.length - horizon, horizon)

    return _for_each(one, seed, draws)


def _for_each(function: Any, seed: Array, draws: Draws) -> Array:
    keys = split(light_key(jax.random.key(seed)), len(draws["last_state"]))
    return jnp.asarray(lax.map(lambda pair: function(*pair), (keys, draws)))
