"""The terms that are fixed columns, whose normal coefficients the sweep draws all at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy import special

from ...samplers import horseshoe, spike_slab
from ...samplers._random import split
from ...series._periods import period_name, season_name
from .._components._seasons import Season
from .._components._sites import half_cauchy
from .._given._scalar import Scalar
from ..bastion._structure import HARMONIC_SCALE
from ..priors import LEVEL_PRIOR, MOST_MODES, trend_modes
from ._term import Parameter, Setting, Term, Values

# Given the places of some of a term's columns: their normal equations, with all others integrated.
Evidence = Callable[[np.ndarray], tuple[Array, Array]]
Scalars = Mapping[str, Scalar]


class Columns(Term, ABC):
    """Its parameters change only its coefficients' prior, and move with those integrated out."""

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def design(self, length: int, size: int, x: np.ndarray) -> np.ndarray:
        """Shape (size, width), for a series of ``length``. ``x`` is the regression's own."""

    @abstractmethod
    def scales(self, values: Values, setting: Setting) -> Array:
        """The coefficients' prior standard deviations."""

    def select(self, key: Array, values: Values, setting: Setting, evidence: Evidence) -> Values:
        """Move latent arrays before the coefficients are drawn."""
        return {}

    def shrink(
        self, key: Array, values: Values, setting: Setting, coefficients: Array, scalars: Scalars
    ) -> Values:
        """Move them given the coefficients."""
        return {}


@dataclass(frozen=True)
class Modes(Columns):
    """``priors.smooth_trend``: a line, and the slowest modes of normal second differences."""

    length: int

    @property
    def component(self) -> str:
        return "trend"

    @property
    def width(self) -> int:
        return trend_modes(self.length, MOST_MODES)[0].shape[1]

    def design(self, length: int, size: int, x: np.ndarray) -> np.ndarray:
        return np.pad(trend_modes(length, MOST_MODES)[0], ((0, size - length), (0, 0)))

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return {"trend_scale": Parameter(dist.HalfNormal(setting.scale), setting.scale / 5)}

    def scales(self, values: Values, setting: Setting) -> Array:
        line = setting.scale * np.array([LEVEL_PRIOR, 1])
        return jnp.append(line, values["trend_scale"] * trend_modes(self.length, MOST_MODES)[1])


@dataclass(frozen=True)
class Harmonics(Columns):
    """If it ``is_shrunken``, all but the first are under a horseshoe, as in BASTION."""

    season: Season
    is_shrunken: bool

    @property
    def component(self) -> str:
        return season_name(self.season.period)

    @property
    def width(self) -> int:
        return 2 * len(self.season.weights)

    def design(self, length: int, size: int, x: np.ndarray) -> np.ndarray:
        return self.season.waves(length, size).reshape(-1, size).T

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        # Under BASTION's tight prior, drift from zero would stand in for the harmonics themselves.
        share = setting.length**-0.5 if self.season.drifting else HARMONIC_SCALE / setting.length
        prior = dist.HalfCauchy(share * setting.noise)
        return {self._scale: Parameter(prior, setting.noise)} if self._shrunken else {}

    def latents(self, setting: Setting) -> Values:
        return {self._local: jnp.ones(self._shrunken)} if self._shrunken else {}

    def prior(self, values: Values, setting: Setting) -> Values:
        return {k: half_cauchy(k, shape=each.shape) for k, each in self.latents(setting).items()}

    def scales(self, values: Values, setting: Setting) -> Array:
        sizes = jnp.full(len(self.season.weights), setting.scale if self.is_shrunken else 1.0)
        if self._shrunken:
            sizes = sizes.at[1:].set(values[self._scale] * values[self._local])
        return jnp.repeat(sizes * self.season.weights, 2)

    def shrink(
        self, key: Array, values: Values, setting: Setting, coefficients: Array, scalars: Scalars
    ) -> Values:
        if not self._shrunken:
            return {}
        pairs = (coefficients.reshape(-1, 2) / self.season.weights[:, None])[1:]
        return _shrink(key, values, self._scale, self._local, pairs, scalars)

    @property
    def _unjudged(self) -> tuple[str, ...]:
        return (self._scale,)

    @property
    def _shrunken(self) -> int:
        return (len(self.season.weights) - 1) * self.is_shrunken

    @property
    def _scale(self) -> str:
        return f"seasonal_scale[{period_name(self.season.period)}]"

    @property
    def _local(self) -> str:
        return f"_seasonal_local[{period_name(self.season.period)}]"


def _shrink(
    key: Array, values: Values, overall: str, local: str, coefficients: Array, scalars: Scalars
) -> Values:
    """A horseshoe's local scales, and then its global one with their products held."""
    (local_key, global_key), state = split(key), horseshoe.State(values[overall], values[local])
    # The kernel draws the local scales first, so its draw of the global one can be left aside.
    drawn, _ = horseshoe.step(local_key, state, coefficients, state.local_scale > 0)
    products = state.global_scale * drawn.local_scale
    scale = scalars[overall].redraw(
        global_key, state.global_scale, lambda scale: horseshoe.log_prior(products, scale).sum()
    )
    return {overall: scale, local: products / scale}


@dataclass(frozen=True)
class Regression(Columns):
    """Standardised columns. A coefficient is normal, selected, shrunken, or has a given prior."""

    names: tuple[str, ...]
    selected: tuple[int, ...]  # places
    shrunken: tuple[int, ...]
    given: tuple[int, ...]
    inclusion: float
    is_on_link: bool  # of counts, where one is a large effect whatever y's scale

    @property
    def width(self) -> int:
        return len(self.names)

    def design(self, length: int, size: int, x: np.ndarray) -> np.ndarray:
        return x

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return {"_regression_scale": Parameter(dist.HalfCauchy(1.0), 0.3)} if self.shrunken else {}

    def latents(self, setting: Setting) -> Values:
        counts = {"_regression_local": len(self.shrunken), "_included": len(self.selected)}
        return {name: jnp.ones(count) for name, count in counts.items() if count}

    def prior(self, values: Values, setting: Setting) -> Values:
        drawn = {}
        if self.shrunken:
            drawn["_regression_local"] = half_cauchy(
                "_regression_local", shape=(len(self.shrunken),)
            )
        if self.selected:
            with numpyro.plate("candidate", len(self.selected)):
                drawn["_included"] = 1.0 * numpyro.sample(
                    "included", dist.Bernoulli(self.inclusion)
                )
        return drawn

    def scales(self, values: Values, setting: Setting) -> Array:
        sizes = jnp.ones(self.width).at[np.array(self.given, int)].set(0.0)
        if self.shrunken:
            shrunk = values["_regression_scale"] * values["_regression_local"]
            sizes = sizes.at[np.array(self.shrunken)].set(shrunk)
        if self.selected:
            sizes = sizes.at[np.array(self.selected)].set(values["_included"])
        return self.unit(setting) * sizes

    def select(self, key: Array, values: Values, setting: Setting, evidence: Evidence) -> Values:
        if not (count := len(self.selected)):
            return {}
        odds = jnp.full(count, special.logit(self.inclusion))
        prior = spike_slab.Prior(odds, jnp.eye(count) / self.unit(setting) ** 2)
        state = spike_slab.State(values["_included"] > 0, jnp.zeros(count))
        state, _ = spike_slab.step(key, state, prior, *evidence(np.array(self.selected)))
        return {"_included": 1.0 * state.included}

    def shrink(
        self, key: Array, values: Values, setting: Setting, coefficients: Array, scalars: Scalars
    ) -> Values:
        if not self.shrunken:
            return {}
        mine = coefficients[np.array(self.shrunken)] / self.unit(setting)
        return _shrink(key, values, "_regression_scale", "_regression_local", mine, scalars)

    def included(self, values: Values) -> Array:
        return jnp.ones(self.width).at[np.array(self.selected)].set(values["_included"])

    def unit(self, setting: Setting) -> Array | float:
        return 1.0 if self.is_on_link else setting.scale
