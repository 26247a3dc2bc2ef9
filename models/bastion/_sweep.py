"""BASTION's Gibbs sweep, and what a fit keeps of each of its states."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...samplers import horseshoe, metropolis, trend, volatility
from ...samplers._loop import when
from ...samplers._random import light_key, open_uniform, split
from .._components._names import ORIGIN
from .._components._scaling import nan_where_unknown
from .._given._option import names_lags
from ..base import Variable
from . import _cycle_seasons, _given, _harmonic_seasons, _moves, _state, _whole_seasons
from ._state import CycleSeasons, Data, HarmonicSeasons, Regression, State
from ._structure import Structure, roughness_for

# A value this many spreads from the median starts as an outlier, before it can bend the trend.
_WILD = 10.0
# In warm-up's first stage, seasons repeat exactly and the noise's correlations are held. If free
# from the start, either can take a part of the trend and never give it back.
_RIGID_SWEEPS, _PUBLISHED_RIGID_SWEEPS = 25, 60


def record(structure: Structure, state: State, data: Data) -> dict[str, Array]:
    trend, seasonal = _state.centered(structure, state.path.level, state.seasonal, data.length)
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
            included = included | _given.is_named(structure)[: len(included)]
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
    drifts = zip(structure.seasons, seasons.drift_steps, seasons.drift_scales, strict=True)
    for season, moves, scale in drifts:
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
    unknown = nan_where_unknown(x)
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


class Info(NamedTuple):
    acceptance: Array  # of each move on a global parameter


@dataclass(frozen=True)
class Sweep:
    """Equal sweeps share one compiled program."""

    structure: Structure

    def data(self, y: Any, size: int, x: np.ndarray) -> Data:
        """Pad a standardised NumPy or JAX series, which has NaN where it is unobserved."""
        xp, seasons = y.__array_namespace__(), self.structure.seasons
        padded = xp.pad(y, (0, size - len(y)), constant_values=np.nan)
        waves = [season.waves(len(y), size).reshape(-1, size) for season in seasons]
        arrays = {
            "y": xp.where(xp.isnan(padded), 0.0, padded),
            "observed": ~xp.isnan(padded),
            "x": xp.pad(xp.nan_to_num(x), ((0, size - len(y)), (0, 0))),
            "length": np.int64(len(y)),
            "roughness": roughness_for(self.structure, y),
            "columns": tuple(wave.T.copy() for wave in waves),
            "drifting_waves": tuple(season.drifting_waves(size) for season in seasons),
        }
        return Data(**jax.tree.map(jax.device_put if xp is np else jnp.asarray, arrays))

    def init(self, key: Array, data: Data) -> State:
        """A dispersed start. Its trend is stiff, so that the seasons claim their share first."""
        structure, count = self.structure, len(self.structure.periods)
        spread = 2 * open_uniform(light_key(key), (5 + count,)) - 1
        factors = jnp.exp(2 * spread)
        sigma = 0.3 * jnp.exp(spread[0])
        zeros, ones = jnp.zeros_like(data.y), jnp.ones_like(data.y)
        sparse = sigma / data.length

        seasons: HarmonicSeasons | CycleSeasons | None = None
        if structure.seasons:
            seasons = _harmonic_seasons.start(structure, data, factors[5:] / 2)
        elif count:
            seasons = _cycle_seasons.start(data, factors[5:] * sigma / 20)
        least = structure.least_outlier * data.roughness.fast / data.length
        outlier_scale = least + factors[2] * data.roughness.fast / 200
        most = structure.most_outlier * data.roughness.fast / data.length
        outlier_scale = jnp.minimum(outlier_scale, 0.9 * most)
        wild = jnp.where(jnp.abs(data.y) > _WILD, jnp.abs(data.y) / outlier_scale, 1.0)
        outlier = horseshoe.PlusState(outlier_scale, wild, ones)
        shift = horseshoe.State(structure.shift_prior(data.roughness, data.length)[1] / 2, ones)
        columns = jnp.ones(structure.regressors)
        included = jnp.zeros(structure.selected, bool) if structure.selected else None
        regression = Regression(0 * columns, horseshoe.State(sigma, columns), included)
        turns = factors[1] * sparse / 20
        correlations = (0.2 + 0.4 * spread[3]) * (jnp.arange(structure.ar_order) == 0)
        if structure.is_smooth:
            turns = data.roughness.slow * structure.trend_limit * factors[1] / 8
            correlations = jnp.zeros(structure.ar_order).at[0].set(0.97 + 0.02 * spread[3])
            sigma = data.roughness.fast * jnp.exp(spread[0])
        state = State(
            path=trend.Path(*[zeros] * 5),
            seasonal=jnp.zeros((count, len(zeros))),
            seasons=seasons,
            slope=horseshoe.State(turns, ones),
            shift=shift if structure.level_shifts else None,
            outlier=outlier if structure.outliers else None,
            regression=regression if structure.regressors else None,
            correlations=correlations,
            noise=volatility.State(
                2 * jnp.log(sigma),
                0.8 + spread[4] / 10,
                jnp.full((), 0.1 * structure.volatility),
                zeros,
            ),
            step_sizes=jnp.zeros(0),
            turn=jnp.zeros((), int),
            rigid_sweeps=jnp.asarray(
                _PUBLISHED_RIGID_SWEEPS if structure.published else _RIGID_SWEEPS, int
            ),
        )
        state = _given.started(structure, state, data)
        return state._replace(step_sizes=jnp.full_like(_moves.position(state), 0.5))

    def step(self, key: Array, state: State, data: Data) -> tuple[State, Info]:
        """One sweep.

        The order matters. The first moves integrate out the trend or the outliers, so those
        are drawn afresh before any move that conditions on them (van Dyk and Park 2008).
        """
        structure, keys = self.structure, split(light_key(key), 10)
        is_rigid, first_correlations = state.rigid_sweeps > 0, state.correlations

        def held(state: State) -> State:
            correlations = jnp.where(is_rigid, first_correlations, state.correlations)
            return state._replace(correlations=correlations)

        if isinstance(state.seasons, CycleSeasons):
            state = _cycle_seasons.step(keys[8], structure, state, data)
        if structure.seasons or structure.regressors:
            move = partial(_moves.step_coefficients, keys[0], structure, data=data)
            state = _state.every(2, move, state, state, data)
        if turns := _whole_seasons.turns(structure, data):
            move = partial(_whole_seasons.step, keys[8], structure, data=data)
            state = when((state.turn % turns == 0) & ~is_rigid, move, state)

        state = _moves.step_local(keys[1], structure, state, data)
        if structure.adaptive and not (structure.published or structure.priors or data.is_long):
            state = _moves.step_small_shocks(keys[9], structure, state, data)

        def step_global(current: tuple[State, Array]) -> tuple[State, Array]:
            return _moves.step_global(keys[2], structure, current[0], data)

        current = state, jnp.full_like(state.step_sizes, np.nan)
        if data.is_very_long:  # So many values pin those scales down, but not the local ones.
            state, acceptance = _state.every(3, step_global, current, state, data)
        else:
            state, acceptance = step_global(current)
        if names_lags(structure.priors):
            state = _moves.step_given_lags(split(keys[7])[0], structure, state, data)
        state = held(state)
        system = _state.trend_system(structure, state, data)
        path, _ = trend.step(keys[3], state.path, system, _state.adjusted(state, data))
        state = state._replace(path=path)
        if structure.seasons:
            drift = partial(_harmonic_seasons.step_drift, keys[4], structure, data=data)
            state = lax.cond(is_rigid, lambda state: state, drift, state)
        if structure.outliers and structure.published:  # That draw ignores any truncation.
            state = _moves.step_outlier_scales(keys[5], structure, state, data)
        if structure.volatility:
            state = _moves.step_volatility(keys[6], structure, state, data)
        if structure.ar_order and not names_lags(structure.priors):
            state = held(_moves.step_correlations(keys[7], state, data))
        return state._replace(turn=state.turn + 1), Info(acceptance)

    def tune(self, state: State, info: Info, rate: Array) -> State:
        """Adapt the step sizes during warm-up, and count down its first stage."""
        return state._replace(
            step_sizes=metropolis.tune(state.step_sizes, info.acceptance, rate),
            rigid_sweeps=jnp.maximum(state.rigid_sweeps - 1, 0) * (rate > 0),
        )

    def record(self, state: State, info: Info, data: Data) -> dict[str, Array]:
        statistics = {"acceptance_rate": jnp.nan_to_num(jnp.nanmean(info.acceptance), nan=1.0)}
        return record(self.structure, state, data) | statistics
