"""The terms that move: trends, cycles, drifting seasons and coefficients, outliers and noise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...samplers import kalman
from ...samplers._autoregression import stationary, to_coefficients, to_correlations
from ...samplers.shocks import Local
from ...series._periods import season_name
from .._components._seasons import Season
from .._given._option import POSITIVE, lag_domain, lag_rows
from .._given._sites import Restricted
from ..bastion._future import FEWEST_STEPS_TO_CROSS, RANGE
from ..bastion._structure import CORRELATION_CONCENTRATION, LEAST_NOISE, Structure, capped
from ._shocks import Shocks, signed_beta
from ._term import Drawn, Parameter, Setting, States, Term, Values, only_first

# Prior standard deviations in y's spread: of the first level, and of all that the first slope adds.
_FIRST_LEVEL, _FIRST_RISE = 10.0, 20.0
_SHARE_OF_NOISE, _SHARE_FOR_COEFFICIENTS = 0.3, 0.1  # of half-Cauchy priors on the shocks' scales
_DAMPING_PRIOR = 5.0, 1.0  # A cycle or a slope that dies at once could not be told from noise.
_SHORTEST_CYCLE, _CYCLE_IN_SEASONS = 3.0, 1.5
# The parts that BASTION's sweep also samples have its priors.
BASTION = Structure((), False, (), True, True, True, 0)


@dataclass(frozen=True)
class Moving(Term, ABC):
    """States, of which some take shocks."""

    shocks: Shocks

    @abstractmethod
    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        """The transition, the loadings and the start."""

    @abstractmethod
    def _usual_scale(self, setting: Setting) -> Array:
        """That of the half-Cauchy prior on the scale of shocks that are not sparse."""

    @property
    def weights(self) -> np.ndarray:
        """Each state's shock, relative to the scale."""
        return np.ones(1)

    @property
    def first_shock(self) -> int:
        return 1

    def reach(self, setting: Setting) -> Array | float:
        """How far y soon moves for a shock of one."""
        return 1.0

    def largest_shock(self, setting: Setting) -> Array:
        """The standard deviation that no future one exceeds, since Cauchy scales have no end."""
        return RANGE * setting.scale / self.reach(setting)

    def _scale(self, setting: Setting) -> Parameter:
        usual = self._usual_scale(setting) / (
            capped(setting.length) if self.shocks.is_sparse else 1
        )
        return Parameter(dist.HalfCauchy(usual), usual)

    def _first_size(self, values: Values, setting: Setting) -> Array:
        """Of the shocks before y began. A factor's kernel moves the scale without seeing those."""
        return setting.noise if self.shocks.factors else values[self.shocks.scale]

    def is_active(self, setting: Setting) -> Array:
        return (setting.time >= self.first_shock) & (setting.time < setting.length)

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return self.shocks.parameters(self._scale(setting))

    def states(self, values: Values, setting: Setting) -> States:
        transition, loadings, start = self._dynamics(values, setting)
        variance = (setting.time >= self.first_shock) * self.shocks.variance(values)
        return States(transition, loadings, variance[:, None] * self.weights**2, start)

    def latents(self, setting: Setting) -> Values:
        return self.shocks.latents(setting)

    def prior(self, values: Values, setting: Setting) -> Values:
        return self.shocks.prior(values, self.is_active(setting))

    def step(self, key: Array, values: Values, setting: Setting, drawn: Drawn) -> Values:
        places = np.flatnonzero(self.weights)
        errors = drawn.shocks[:, places] / self.weights[places]
        return self.shocks.step(key, values, errors, self.is_active(setting), drawn, setting.length)

    def ahead(self, key: Array, values: Values, setting: Setting) -> Values:
        return self.shocks.ahead(key, values, setting)

    def locals(self, values: Values, setting: Setting, first_state: int) -> dict[str, Local]:
        """The factors that can move with the states integrated out, by their latent's name.

        They have one more time, as the sum's system has.
        """
        places, found = np.flatnonzero(self.weights), {}
        size = self.reach(setting) * values[self.shocks.scale]
        for factor in (factor for factor in self.shocks.factors[:1] if factor.family):
            usual = self.is_active(setting) * self.shocks.variance(values, factor)
            found[factor.path] = Local(
                factor.family,
                tuple((first_state + places).tolist()),
                jnp.append(usual, 0.0)[:, None] * self.weights[places] ** 2,
                jnp.append(values[factor.path], 0.0),
                factor.shape(values),
                2 * jnp.log(setting.noise / size),
            )
        return found

    @property
    def _redrawn(self) -> tuple[str, ...]:
        return self.shocks.redrawn

    @property
    def _unjudged(self) -> tuple[str, ...]:
        return self.shocks.unjudged

    def _shown(self, values: Values, setting: Setting) -> Values:
        return self.shocks.shown(values)


@dataclass(frozen=True)
class Level(Moving):
    """A random walk. Only one of a sum's trends ``has_start``, and the others begin at zero."""

    has_start: bool

    @property
    def component(self) -> str:
        return "trend"

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        return (
            kalman.Identity(1),
            1.0,
            jnp.full((1, 1), _FIRST_LEVEL * setting.scale * self.has_start),
        )

    def _usual_scale(self, setting: Setting) -> Array:
        return _SHARE_OF_NOISE * setting.slow_noise


@dataclass(frozen=True)
class Shifts(Level):
    def _scale(self, setting: Setting) -> Parameter:
        usual, most = BASTION.shift_prior((setting.noise, setting.slow_noise), setting.length)
        return Parameter(dist.TruncatedCauchy(0.0, usual, low=0.0, high=most), most / 2, POSITIVE)


@dataclass(frozen=True)
class Slope(Level):
    """A level that rises by a slope, which takes the shocks and may fade."""

    damping: float | None = 1.0  # None if it is sampled

    @property
    def weights(self) -> np.ndarray:
        return np.array([0.0, 1.0])

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        damping = {"slope_damping": Parameter(dist.Beta(*_DAMPING_PRIOR), 0.85)}
        return super().parameters(setting) | (damping if self.damping is None else {})

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        kept = values["slope_damping"] if self.damping is None else self.damping
        sizes = _FIRST_LEVEL * self.has_start, jnp.minimum(_FIRST_RISE / setting.length, 1)
        transition = kalman.Dense(jnp.array([[1.0, 1.0], [0.0, kept]]))
        return transition, only_first(2), setting.scale * jnp.diag(jnp.array(sizes))

    def largest_shock(self, setting: Setting) -> Array:
        return super().largest_shock(setting) / FEWEST_STEPS_TO_CROSS

    def _usual_scale(self, setting: Setting) -> Array:
        steps = capped(setting.length) * (4 if self.shocks.is_sparse else 1)
        # A slope that fades adds up only once, and so needs larger shocks to matter.
        return setting.slow_noise / (steps if self.damping == 1 else 1 / _SHARE_FOR_COEFFICIENTS)


@dataclass(frozen=True)
class Outliers(Moving):
    @property
    def component(self) -> str:
        return "outlier"

    @property
    def first_shock(self) -> int:
        return 0

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        return kalman.Dense(jnp.zeros((1, 1))), 1.0, jnp.zeros((1, 1))

    def _usual_scale(self, setting: Setting) -> Array:
        return BASTION.outlier_prior * setting.noise

    def _scale(self, setting: Setting) -> Parameter:
        least = BASTION.least_outlier * setting.noise / setting.length
        prior = dist.TruncatedCauchy(0.0, self._usual_scale(setting), low=least)
        return Parameter(prior, least + setting.noise / 200, POSITIVE)


@dataclass(frozen=True)
class Cycle(Moving):
    """Harvey's damped cycle, started stationary."""

    period: float | tuple[float, float] | None  # held, sampled between bounds, or left to us
    longest_season: float

    @property
    def component(self) -> str:
        return "cycle"

    @property
    def weights(self) -> np.ndarray:
        return np.ones(2)

    @property
    def first_shock(self) -> int:
        return 0

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        found = super().parameters(setting)
        found["cycle_damping"] = Parameter(dist.Beta(*_DAMPING_PRIOR), 0.7)
        if not isinstance(self.period, float):
            high = jnp.maximum(setting.length / 2, 2 * _SHORTEST_CYCLE)
            low = jnp.clip(_CYCLE_IN_SEASONS * self.longest_season, _SHORTEST_CYCLE, high / 2)
            low, high = map(jnp.asarray, self.period or (low, high))
            middle = jnp.sqrt(low * high)
            found["cycle_period"] = Parameter(dist.LogUniform(low, high), middle, (2.0, np.inf))
        return found

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        kept, angle = (
            values["cycle_damping"],
            2 * jnp.pi / jnp.asarray(values.get("cycle_period", self.period)),
        )
        transition = kalman.Rotation((kept * jnp.cos(angle))[None], (kept * jnp.sin(angle))[None])
        size = self._first_size(values, setting)
        return transition, only_first(2), jnp.eye(2) * size / jnp.sqrt(1 - kept**2)

    def _usual_scale(self, setting: Setting) -> Array:
        return _SHARE_OF_NOISE * setting.slow_noise


@dataclass(frozen=True)
class Drift(Moving):
    """Random walks from zero in the coefficients of a season's first harmonics."""

    season: Season

    @property
    def component(self) -> str:
        return season_name(self.season.period)

    @property
    def weights(self) -> np.ndarray:
        return 1 / self._waves[0]

    @property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Each state's harmonic, and its phase: a cosine's, or a sine's."""
        harmonics = np.array(self.season.harmonics[: self.season.drifting], float)
        of_sines = harmonics[harmonics != self.season.period / 2]
        phases = np.repeat([0.0, np.pi / 2], [len(harmonics), len(of_sines)])
        return np.append(harmonics, of_sines), phases

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        (harmonics, phases), period = self._waves, self.season.period
        angles = 2 * jnp.pi * (setting.time[:, None] * harmonics % period) / period
        return kalman.Identity(len(phases)), jnp.cos(angles - phases), jnp.zeros((len(phases),) * 2)

    def _usual_scale(self, setting: Setting) -> Array:
        return setting.slow_noise / capped(setting.length)


@dataclass(frozen=True)
class MovingCoefficient(Moving):
    """A random walk from zero, which adds to the coefficient that the regression gives a column."""

    name: str

    def reach(self, setting: Setting) -> Array:
        return setting.x_size[setting.regressors.index(self.name)]

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        return kalman.Identity(1), setting.column(self.name)[:, None], jnp.zeros((1, 1))

    def _usual_scale(self, setting: Setting) -> Array:
        return _SHARE_FOR_COEFFICIENTS * setting.slow_noise / self.reach(setting)


@dataclass(frozen=True)
class Autoregression(Moving):
    """A stationary AR process. If it ``is_noise``, its shocks are the noise, and y has no other."""

    order: int
    is_noise: bool
    start: tuple[float, ...] = ()  # of the coefficients, if those have the priors

    @property
    def component(self) -> str:
        return "ar"

    @property
    def weights(self) -> np.ndarray:
        return only_first(self.order)

    @property
    def first_shock(self) -> int:
        return 0

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        if self.start:
            pairs, domain = zip(self._rows, self.start, strict=True), lag_domain(self.order)
            lags = {row: Parameter(dist.Normal(), start, domain) for row, start in pairs}
        else:
            prior = signed_beta(CORRELATION_CONCENTRATION, CORRELATION_CONCENTRATION)
            lags = {row: Parameter(prior, 0.0) for row in self._rows}
        return super().parameters(setting) | lags

    def prior(self, values: Values, setting: Setting) -> Values:
        if self.start:
            numpyro.factor("ar_is_stable", self._log_prior(values, setting))
        return super().prior(values, setting)

    def locals(self, values: Values, setting: Setting, first_state: int) -> dict[str, Local]:
        return {} if self.is_noise else super().locals(values, setting, first_state)

    def _scale(self, setting: Setting) -> Parameter:
        return noise_scale(setting) if self.is_noise else super()._scale(setting)

    def _usual_scale(self, setting: Setting) -> Array:
        return _SHARE_OF_NOISE * setting.slow_noise

    def _dynamics(self, values: Values, setting: Setting) -> tuple[Any, Any, Any]:
        correlations = self._correlations(values)
        coefficients, root = stationary(jnp.where(jnp.abs(correlations) < 1, correlations, 0.0))
        start = self._first_size(values, setting) * root
        return kalman.Companion(coefficients), only_first(self.order), start

    def _log_prior(self, values: Values, setting: Setting) -> Array:
        return jnp.where(jnp.all(jnp.abs(self._correlations(values)) < 1), 0.0, -jnp.inf)

    def _shown(self, values: Values, setting: Setting) -> Values:
        coefficients = to_coefficients(self._correlations(values))
        lags = {} if self.start else dict(zip(lag_rows(self.order), coefficients, strict=True))
        return super()._shown(values, setting) | lags

    @property
    def _rows(self) -> list[str]:
        hidden = [f"_ar_correlation[{lag}]" for lag in range(1, self.order + 1)]
        return lag_rows(self.order) if self.start else hidden

    def _correlations(self, values: Values) -> Array:
        given = jnp.stack([values[row] for row in self._rows])
        return jnp.asarray(to_correlations(given) if self.start else given)


def noise_scale(setting: Setting) -> Parameter:
    """BASTION's prior, with its floor."""
    mean, sd = BASTION.log_variance_prior(setting.noise)
    prior = Restricted(dist.LogNormal(mean / 2, sd / 2), LEAST_NOISE * setting.scale, np.inf)
    return Parameter(prior, setting.noise + LEAST_NOISE * setting.scale, POSITIVE)


@dataclass(frozen=True)
class WhiteNoise(Term):
    shocks: Shocks

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return self.shocks.parameters(noise_scale(setting))

    def latents(self, setting: Setting) -> Values:
        return self.shocks.latents(setting)

    def prior(self, values: Values, setting: Setting) -> Values:
        return self.shocks.prior(values, setting.time < setting.length)

    def step(self, key: Array, values: Values, setting: Setting, drawn: Drawn) -> Values:
        errors = drawn.residual
        return self.shocks.step(
            key, values, errors[:, None], ~jnp.isnan(errors), drawn, setting.length
        )

    def ahead(self, key: Array, values: Values, setting: Setting) -> Values:
        return self.shocks.ahead(key, values, setting)

    @property
    def _redrawn(self) -> tuple[str, ...]:
        return self.shocks.redrawn

    def _shown(self, values: Values, setting: Setting) -> Values:
        return self.shocks.shown(values)
