"""What a fit keeps of each sweep, with its dimensions and units."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import spike_slab
from ...series._periods import period_name
from .._components._names import ORIGIN
from ..base import Variable
from . import _parameters
from ._data import Data, Scaling
from ._parameters import Parameters
from ._structure import DYNAMICS, Structure

_SCALE_DIMS = {
    "level": "level_series",
    "slope": "slope_series",
    "seasonal": "season",
    "cycle": "cycle_series",
}


def record(
    structure: Structure, now: Parameters, selection: spike_slab.State, states: Array, data: Data
) -> dict[str, Array]:
    states += known_states(structure, jnp.arange(len(states))[:, None], data)
    values = {name: weights @ states.T for name, weights in structure.readouts.items()}
    if structure.regressors:
        values["regression"] = _parameters.regression(structure, selection.coefficients, data).T
        empty = jnp.zeros((structure.size, structure.regressors))
        places = structure.owners, structure.columns
        values["coefficient"] = empty.at[places].set(selection.coefficients)
        values["included"] = empty.at[places].set(selection.included)
    covariance = now.noise @ now.noise.T
    scale = jnp.sqrt(jnp.diag(covariance))
    values |= {"noise_scale": scale, "noise_covariance": covariance}
    if structure.size > 1:
        correlation = covariance / scale / scale[:, None]
        values["noise_correlation"] = jnp.where(np.eye(structure.size), 1, correlation)
    ends = np.cumsum([len(members) for members in structure.scales.values()])
    for kind, scales in zip(structure.scales, jnp.split(now.scales, ends[:-1]), strict=True):
        values[f"{kind}_scale"] = scales
    values |= zip(DYNAMICS, _parameters.split_dynamics(structure, now.dynamics), strict=True)
    values["long_run_slope"] = states[0, structure.where("long_run")]
    values["last_state"] = states[data.length - 1]
    return {name: value for name, value in values.items() if value.size}


def known_states(structure: Structure, time: Any, data: Data) -> Any:
    """The line of any slope that was given, which the filter never sees."""
    weights = time * structure.where("level") + structure.where("long_run")
    return weights * data.known_slope[structure.state_series]


def parameters(structure: Structure, values: Mapping[str, Array]) -> tuple[Parameters, Array]:
    """With the candidates' coefficients, from one record."""
    names = [f"{kind}_scale" for kind in structure.scales]
    scales, dynamics = ([values.get(k, jnp.zeros(0)) for k in group] for group in (names, DYNAMICS))
    dynamics[-1] = jnp.log(dynamics[-1])
    noise = jnp.linalg.cholesky(values["noise_covariance"])
    coefficients = values.get("coefficient", jnp.zeros((0, 0)))
    places = structure.owners, structure.columns
    selection = coefficients[places] if structure.candidates else jnp.zeros(0)
    return Parameters(noise, jnp.concatenate(scales), jnp.concatenate(dynamics)), selection


def sites(structure: Structure, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The NumPyro function's latent sites, which hold only the dynamics that are sampled."""
    names = ["noise_covariance", "coefficient", *(f"{kind}_scale" for kind in structure.scales)]
    found = {name: draws[name] for name in names if name in draws}
    if structure.candidates:
        found["included"] = draws["included"].astype(int)
    ends = np.cumsum([len(structure.scales[kind]) for kind in DYNAMICS.values()])
    masks = zip(DYNAMICS, np.split(np.array(structure.is_sampled, bool), ends), strict=False)
    return found | {name: draws[name][:, mask] for name, mask in masks if mask.any()}


def variables(structure: Structure, scaling: Scaling, x: Any) -> dict[str, Variable]:
    unit, by_time, pair = scaling.unit, ("series", "time"), ("series", "other_series")
    column, by_regressor = unit[:, None], ("series", "regressor")
    found = {"trend": Variable(by_time, column, scaling.center[:, None])}
    if structure.seasons:
        found["seasonal"] = Variable(("series", "period", "time"), column[..., None])
    if structure.cycles:
        found["cycle"] = Variable(by_time, column)
    if structure.regressors:
        xp = x.__array_namespace__()
        is_unknown = structure.membership @ xp.isnan(x[:, structure.columns]).T > 0
        found["regression"] = Variable(by_time, column, xp.where(is_unknown, np.nan, 0.0))
        found["coefficient"] = Variable(by_regressor, column / scaling.x_unit)
        found["included"] = Variable(by_regressor)
    found["noise_scale"] = Variable(("series",), unit)
    found["noise_covariance"] = Variable(pair, column * unit)
    if structure.size > 1:
        found["noise_correlation"] = Variable(pair)
    for kind, members in structure.scales.items():
        if members:
            dims = (_SCALE_DIMS[kind],)
            found[f"{kind}_scale"] = Variable(dims, unit[np.array(members)])
            found |= {name: Variable(dims) for name, of in DYNAMICS.items() if of == kind}
        if members and kind == "slope":
            found["long_run_slope"] = found["slope_scale"]
    series = structure.state_series
    levels = scaling.center[series] * structure.where("level")
    return found | {"last_state": Variable(("state",), unit[series], levels, ORIGIN)}


def coords(
    structure: Structure, labels: tuple[str, ...], regressors: tuple[str, ...]
) -> dict[str, np.ndarray]:
    names = np.array(labels)
    seasons = [f"{names[series]},{period_name(period)}" for series, period, _ in structure.seasons]
    return {_SCALE_DIMS[kind]: names[members] for kind, members in structure.scales.items()} | {
        "series": names,
        "other_series": names,
        "season": np.array(seasons),
        "period": np.array(structure.periods, float),
        "regressor": np.array(regressors),
        "state": np.arange(len(structure.states)),
    }
