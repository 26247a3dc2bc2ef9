"""What the BASTION sweep conditions on and carries. Units are the data's spread."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ...samplers import horseshoe, trend, volatility
from ...samplers._autoregression import Predictor, predictor
from ...samplers._loop import when
from ._structure import Roughness, Structure

T = TypeVar("T")

# Each collapsed move costs a pass over the data, so longer series make some less often.
_LONG, _VERY_LONG = 2048, 30_000


class Data(NamedTuple):
    """A standardised series, padded to its size class."""

    y: Array  # (time,), zero where unobserved
    observed: Array  # (time,)
    x: Array  # (time, regressor), standardised
    length: Array  # (), the times before the padding
    roughness: Roughness
    columns: tuple[Array, ...]  # (time, 2 * term) for each harmonic season
    drifting_waves: tuple[Array, ...]  # for each harmonic season
    # The units of y and of x, if there are priors in those.
    spread: Any = None
    x_scale: Any = None

    @property
    def time(self) -> Array:
        return jnp.arange(self.y.shape[0])

    @property
    def is_long(self) -> bool:
        return self.y.shape[0] > _LONG

    @property
    def is_very_long(self) -> bool:
        return self.y.shape[0] > _VERY_LONG

    def within(self, first: int = 0) -> Array:
        """True from time ``first`` up to the padding."""
        return (self.time >= first) & (self.time < self.length)


class HarmonicSeasons(NamedTuple):
    """The recommended model's seasons."""

    coefficients: Array  # (term, 2), of all seasons at time zero
    shrinkage: horseshoe.State  # (period,) and (period, most terms)
    edges: Array  # (edge,), of all seasons: the jump at each phase
    edge_shrinkage: horseshoe.State  # () and (edge,)
    drift_steps: tuple[Array, ...]  # (drifting, segment, 2) for each season
    drift_scales: tuple[Array, ...]  # (drifting,) for each season


class CycleSeasons(NamedTuple):
    """The published model's seasons."""

    shocks: Array  # (period, time)
    shrinkage: horseshoe.State  # (period,) and (period, time)


class Regression(NamedTuple):
    coefficients: Array  # (regressor,)
    shrinkage: horseshoe.State
    included: Array | None = None  # (selected,), booleans


class State(NamedTuple):
    """Global scales are absolute: the paper's tau times sigma. Absent terms are None."""

    path: trend.Path
    seasonal: Array  # (period, time)
    seasons: HarmonicSeasons | CycleSeasons | None
    slope: horseshoe.State
    shift: horseshoe.State | None
    outlier: horseshoe.PlusState | None
    regression: Regression | None
    correlations: Array  # (lag,), partial autocorrelations of the noise
    noise: volatility.State  # with a scale of zero when volatility is constant
    step_sizes: Array  # of the Metropolis moves on the global parameters
    turn: Array  # (), sweeps made, which schedules the moves that not every sweep makes
    rigid_sweeps: Array  # (), sweeps left in warm-up's first stage

    @property
    def sigma(self) -> Array:
        return jnp.exp(self.noise.level / 2)

    @property
    def predictor(self) -> Predictor:
        return predictor(self.correlations, self.path.level.shape[0])


def every(turns: int, move: Callable[[T], T], value: T, state: State, data: Data) -> T:
    """Apply a move in each sweep of a short series, and in one of ``turns`` for a long one."""
    return when(state.turn % turns == 0, move, value) if data.is_long else move(value)


def adjusted(state: State, data: Data) -> Array:
    """The data less the seasons and the regression."""
    rest = data.y - state.seasonal.sum(axis=0)
    return rest if state.regression is None else rest - data.x @ state.regression.coefficients


def trend_system(structure: Structure, state: State, data: Data) -> trend.System:
    """The distribution of the adjusted data, given every scale."""
    first = structure.first_slope_sd * (data.time == 1)
    slope = jnp.where(data.within(2), state.slope.scale, first)
    shift = 0.0 if state.shift is None else state.shift.scale
    level = jnp.where(data.within(1), shift, structure.first_level_sd * (data.time == 0))
    coefficients, inflation = state.predictor
    return trend.System(
        slope_variance=slope**2,
        level_variance=level**2,
        noise_variance=jnp.exp(state.noise.log_variance) * inflation,
        observed=data.observed,
        outlier_variance=None if state.outlier is None else state.outlier.scale**2,
        ar_coefficients=coefficients,
    )


def prior_unit(structure: Structure, sigma: Array, roughness: Array | float) -> Array | float:
    """What the half-Cauchy priors of the global scales are relative to.

    The paper uses sigma. But persistent volatility leaves sigma almost free, and those priors
    then drag it far from the noise's real size, so the recommended model uses a fixed guess.
    """
    return sigma if structure.published else roughness


def noise_mask(structure: Structure, data: Data) -> Array:
    """Where the noise is conditioned on. Only AR noise links a gap to the data around it."""
    return data.within() if structure.ar_order else data.observed


def centered(
    structure: Structure, trend: Array, seasonal: Array, length: Array | int
) -> tuple[Array, Array]:
    """Move each season's mean over its whole cycles into the trend. Harmonics have none."""
    if not structure.published:
        return trend, seasonal
    periods = jnp.array(structure.periods, int)[:, None]
    whole_cycles = jnp.arange(trend.shape[0]) < length - length % periods
    means = jnp.mean(seasonal, axis=1, where=whole_cycles, keepdims=True)
    return trend + means.sum(), seasonal - means
