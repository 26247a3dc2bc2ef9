"""BASTION's Gibbs sweep, in the form that the Gibbs runner drives."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import _metropolis, horseshoe, trend, volatility
from ...samplers._random import light_key
from . import _cycle_seasons, _harmonic_seasons, _noise_moves, _record, _scale_moves
from ._state import CycleSeasons, Data, HarmonicSeasons, State, trend_system
from ._structure import SHIFT_SCALE, Structure, guess_roughness

# A value this many spreads from the median starts as an outlier, before it can bend the trend.
_WILD = 10.0


class Info(NamedTuple):
    acceptance: Array  # of each move on a global parameter


@dataclass(frozen=True)
class Sweep:
    """Equal sweeps share one compiled program."""

    structure: Structure

    def data(self, y: np.ndarray, size: int) -> Data:
        """Pad a standardised series, which has NaN where it is unobserved."""
        seasons = self.structure.seasons
        padded = np.pad(y, (0, size - len(y)), constant_values=np.nan)
        waves = [season.waves(len(y), size).reshape(-1, size) for season in seasons]
        arrays = {
            "y": np.nan_to_num(padded),
            "observed": ~np.isnan(padded),
            "length": np.int64(len(y)),
            "roughness": guess_roughness(y, self.structure.periods),
            "columns": tuple(wave.T.copy() for wave in waves),
            "drifting_waves": tuple(season.drifting_waves(size) for season in seasons),
        }
        return Data(**jax.device_put(arrays))

    def init(self, key: Array, data: Data) -> State:
        """A dispersed start. Its trend is stiff, so that the seasons claim their share first."""
        structure, count = self.structure, len(self.structure.periods)
        spread = jax.random.uniform(light_key(key), (5 + count,), minval=-1.0)
        factors = jnp.exp(2 * spread)
        sigma = 0.3 * jnp.exp(spread[0])
        zeros, ones = jnp.zeros_like(data.y), jnp.ones_like(data.y)
        sparse = sigma / data.length

        seasons: HarmonicSeasons | CycleSeasons | None = None
        if structure.seasons:
            seasons = _harmonic_seasons.start(structure, data, factors[5:] / 2)
        elif count:
            seasons = _cycle_seasons.start(data, factors[5:] * sigma / 20)
        least = structure.least_outlier * data.roughness / data.length
        outlier_scale = least + factors[2] * data.roughness / 200
        wild = jnp.where(jnp.abs(data.y) > _WILD, jnp.abs(data.y) / outlier_scale, 1.0)
        outlier = horseshoe.PlusState(outlier_scale, wild, ones)
        shift = horseshoe.State(SHIFT_SCALE * data.roughness / data.length, ones)
        state = State(
            path=trend.Path(*[zeros] * 5),
            seasonal=jnp.zeros((count, len(zeros))),
            seasons=seasons,
            slope=horseshoe.State(factors[1] * sparse / 20, ones),
            shift=shift if structure.level_shifts else None,
            outlier=outlier if structure.outliers else None,
            correlations=(0.2 + 0.4 * spread[3]) * (jnp.arange(structure.ar_order) == 0),
            noise=volatility.State(
                2 * jnp.log(sigma),
                0.8 + spread[4] / 10,
                jnp.full((), 0.1 * structure.volatility),
                zeros,
            ),
            step_sizes=jnp.zeros(0),
        )
        return state._replace(step_sizes=jnp.full_like(_scale_moves.position(state), 0.5))

    def step(self, key: Array, state: State, data: Data) -> tuple[State, Info]:
        """One sweep.

        The order matters. The first moves integrate out the trend or the outliers, so those
        are drawn afresh before any move that conditions on them (van Dyk and Park 2008).
        """
        structure, keys = self.structure, jax.random.split(light_key(key), 8)
        if structure.seasons:
            state = _harmonic_seasons.step_coefficients(keys[0], structure, state, data)
        elif structure.periods:
            state = _cycle_seasons.step(keys[0], structure, state, data)
        state = _scale_moves.step_local(keys[1], structure, state, data)
        state, acceptance = _scale_moves.step_global(keys[2], structure, state, data)
        adjusted = data.y - state.seasonal.sum(axis=0)
        state = state._replace(
            path=trend.draw(keys[3], trend_system(structure, state, data), adjusted)
        )
        if structure.seasons:
            state = _harmonic_seasons.step_drift(keys[4], structure, state, data)
        if structure.outliers:
            state = _noise_moves.step_outlier_scales(keys[5], structure, state, data)
        if structure.volatility:
            state = _noise_moves.step_volatility(keys[6], structure, state, data)
        if structure.ar_order:
            state = _noise_moves.step_correlations(keys[7], state, data)
        return state, Info(acceptance)

    def tune(self, state: State, info: Info, rate: Array) -> State:
        """Adapt the step sizes during warm-up."""
        return state._replace(step_sizes=_metropolis.tune(state.step_sizes, info.acceptance, rate))

    def record(self, state: State, data: Data) -> dict[str, Array]:
        return _record.record(self.structure, state, data)
