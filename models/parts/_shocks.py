"""The kinds of shock: a scale, and any factors that change its variance from time to time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.special import gammaln

from ...samplers import shocks, volatility
from ...samplers._random import any_chi_square, open_uniform, split, standard_normal
from .._components._distributions import Autoregressive
from .._given._option import CORRELATION, POSITIVE
from ._term import Drawn, Parameter, Setting, Values

_FREEDOM_PRIOR, _LEAST_FREEDOM = (2.0, 0.1), 2.0  # Juárez and Steel's gamma, on the excess
_SHRINKAGE_PERSISTENCE_PRIOR = 10.0, 2.0  # Kowal, Matteson and Ruppert's
_REDRAWS = 2


class Seen(NamedTuple):
    """Shocks as one of their factors sees them."""

    scale: str  # its row
    errors: Array  # (time, shock), with the variance scale^2 exp(h)
    is_active: Array  # (time,)
    drawn: Drawn
    length: Array


@dataclass(frozen=True)
class Factor(ABC):
    """exp(h[t]), which multiplies a shock's variance. ``pattern`` makes its names, as in "a_{}"."""

    pattern: str

    family: ClassVar[str] = ""  # in `samplers.shocks`, if that can move it

    @property
    @abstractmethod
    def path(self) -> str:
        """The name of its latent array."""

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def log_factor(self, values: Values) -> Array:
        return values[self.path]

    def shape(self, values: Values) -> Array:
        return jnp.zeros(())

    @abstractmethod
    def prior(self, values: Values, is_active: Array) -> Array:
        """The latent array. At times with no shock it has no meaning."""

    @abstractmethod
    def ahead(self, key: Array, values: Values, horizon: int) -> Array:
        """Its next values."""

    def step(self, key: Array, values: Values, seen: Seen) -> Values:
        """Its latent array and its parameters, given the shocks."""
        return {}

    def _named(self, name: str) -> str:
        return self.pattern.format(name)


def signed_beta(above: float, below: float) -> dist.Distribution:
    stretch = dist.transforms.AffineTransform(-1.0, 2.0, domain=dist.constraints.unit_interval)
    return dist.TransformedDistribution(dist.Beta(above, below), stretch)


def _log_of(base: dist.Distribution, power: float, shape: tuple[int, ...]) -> dist.Distribution:
    steps = [dist.transforms.ExpTransform().inv, dist.transforms.AffineTransform(0.0, power)]
    return dist.TransformedDistribution(base.expand(shape), steps).to_event(len(shape))


def _log_cauchy_squares(key: Array, count: int) -> Array:
    return 2 * jnp.log(jnp.tan(jnp.pi / 2 * open_uniform(key, (count,))))


def _autoregress(last: Array, persistence: Array, steps: Array) -> Array:
    return lax.scan(lambda h, step: (persistence * h + step,) * 2, last, steps)[1]


@dataclass(frozen=True)
class Student(Factor):
    family = "student"

    @property
    def path(self) -> str:
        return "_" + self._named("log_mixing")

    @property
    def freedom(self) -> str:
        return self._named("freedom") if self.pattern != "{}" else "tail_freedom"

    def parameters(self) -> dict[str, Parameter]:
        shift = dist.transforms.AffineTransform(_LEAST_FREEDOM, 1.0, dist.constraints.positive)
        prior = dist.TransformedDistribution(dist.Gamma(*_FREEDOM_PRIOR), shift)
        return {self.freedom: Parameter(prior, 6.0, POSITIVE)}

    def shape(self, values: Values) -> Array:
        return values[self.freedom]

    def prior(self, values: Values, is_active: Array) -> Array:
        half = values[self.freedom] / 2
        path: Array = numpyro.sample(
            self.path, _log_of(dist.Gamma(half, half), -1.0, is_active.shape)
        )
        return path

    def ahead(self, key: Array, values: Values, horizon: int) -> Array:
        freedom = jnp.full(horizon, values[self.freedom])
        return jnp.log(freedom / any_chi_square(key, freedom))

    def step(self, key: Array, values: Values, seen: Seen) -> Values:
        """The degrees of freedom and the scale with the factors integrated out, and then those."""
        scale, errors, is_active, drawn, _ = seen
        keys, count, squares = split(key, 3), errors.shape[1], jnp.sum(errors**2, axis=1)

        def log_likelihood(freedom: Array, size: Array) -> Array:
            each = gammaln((freedom + count) / 2) - gammaln(freedom / 2)
            each -= count * jnp.log(size * jnp.sqrt(freedom))
            tails = jnp.sum(jnp.log1p(squares / (freedom * size**2)), where=is_active)
            return is_active.sum() * each - (freedom + count) / 2 * tails

        freedom = drawn.redraw(
            keys[0], self.freedom, values, lambda v: log_likelihood(v, values[scale])
        )
        size = drawn.redraw(keys[1], scale, values, lambda v: log_likelihood(freedom, v))
        chi_squares = any_chi_square(keys[2], jnp.full(len(squares), freedom + count))
        path = jnp.where(is_active, jnp.log((freedom + squares / size**2) / chi_squares), 0.0)
        return {self.freedom: freedom, scale: size, self.path: path}


@dataclass(frozen=True)
class Horseshoe(Factor):
    family = "horseshoe"
    _cauchys: ClassVar[int] = 1

    @property
    def path(self) -> str:
        return "_" + self._named("log_local")

    def prior(self, values: Values, is_active: Array) -> Array:
        shape = self._cauchys, len(is_active)
        logs: Array = numpyro.sample(
            f"{self.path}_factors", _log_of(dist.HalfCauchy(1.0), 2.0, shape)
        )
        return logs.sum(axis=0)

    def ahead(self, key: Array, values: Values, horizon: int) -> Array:
        return _log_cauchy_squares(key, self._cauchys * horizon).reshape(-1, horizon).sum(axis=0)


@dataclass(frozen=True)
class HorseshoePlus(Horseshoe):
    family = "horseshoe_plus"
    _cauchys = 2


@dataclass(frozen=True)
class DynamicHorseshoe(Horseshoe):
    """Large shocks come in runs, since the log factor is an AR(1) process."""

    @property
    def persistence(self) -> str:
        return self._named("shrinkage_persistence")

    def parameters(self) -> dict[str, Parameter]:
        return {self.persistence: Parameter(signed_beta(*_SHRINKAGE_PERSISTENCE_PRIOR), 0.5)}

    def shape(self, values: Values) -> Array:
        return values[self.persistence]

    def prior(self, values: Values, is_active: Array) -> Array:
        steps = is_active * super().prior(values, is_active)
        return _autoregress(jnp.zeros(()), values[self.persistence], steps)

    def ahead(self, key: Array, values: Values, horizon: int) -> Array:
        steps = super().ahead(key, values, horizon)
        return _autoregress(values[self.path][0], values[self.persistence], steps)

    def step(self, key: Array, values: Values, seen: Seen) -> Values:
        """The scale and then the persistence, with each shock's own variance held."""
        scale, _, is_active, drawn, _ = seen

        def path_at(size: Array) -> Array:
            return is_active * (values[self.path] + 2 * jnp.log(values[scale] / size))

        def log_prior(size: Array, persistence: Array) -> Array:
            arrays = is_active[:, None] * 1.0, path_at(size), persistence, jnp.zeros(())
            return shocks.log_prior(shocks.Local(self.family, (0,), *arrays))

        keys, before = split(key), values[self.persistence]
        size = drawn.redraw(keys[0], scale, values, lambda size: log_prior(size, before))
        persistence = drawn.redraw(keys[1], self.persistence, values, partial(log_prior, size))
        return {scale: size, self.persistence: persistence, self.path: path_at(size)}


@dataclass(frozen=True)
class Volatility(Factor):
    prior_scale: float = 0.3
    limit: float = np.inf
    # Kim, Shephard and Chib's. A state's shocks are unseen, and would else be left with no eras.
    persistence_prior: tuple[float, float] = (20.0, 1.5)

    @property
    def path(self) -> str:
        return "_" + self._named("volatility_path")

    @property
    def scale(self) -> str:
        return self._named("volatility_scale")

    @property
    def persistence(self) -> str:
        return self._named("volatility_persistence")

    def parameters(self) -> dict[str, Parameter]:
        prior = dist.HalfNormal(self.prior_scale)
        if self.limit < np.inf:
            prior = dist.TruncatedNormal(0.0, self.prior_scale, low=0.0, high=self.limit)
        return {
            self.persistence: Parameter(signed_beta(*self.persistence_prior), 0.8, CORRELATION),
            self.scale: Parameter(prior, 0.1, POSITIVE),
        }

    def log_factor(self, values: Values) -> Array:
        return values[self.scale] * values[self.path]

    def prior(self, values: Values, is_active: Array) -> Array:
        zeros = jnp.zeros(len(is_active))
        process = Autoregressive(zeros, zeros + 1, values[self.persistence][None])
        path: Array = numpyro.sample(self.path, process)
        return path

    def ahead(self, key: Array, values: Values, horizon: int) -> Array:
        steps = standard_normal(key, (horizon,))
        return _autoregress(values[self.path][0], values[self.persistence], steps)

    def step(self, key: Array, values: Values, seen: Seen) -> Values:
        scale, errors, is_active, drawn, length = seen
        names = scale, self.persistence, self.scale
        size, persistence, own_scale = (drawn._scalars[name].log_prior_or_hold for name in names)

        def one_round(state: volatility.State, key: Array) -> tuple[volatility.State, object]:
            return volatility.step(
                key,
                state,
                errors,
                is_active,
                length,
                prior_scale=self.prior_scale,
                level_log_prior=lambda level: size(jnp.exp(level / 2)) + level / 2,
                scale_log_prior=own_scale,
                persistence_log_prior=persistence,
            )

        rest = (values[name] for name in (*names[1:], self.path))
        start = volatility.State(2 * jnp.log(values[scale]), *rest)
        level, *moved = lax.scan(one_round, start, split(key, _REDRAWS))[0]
        kept = values[scale] if drawn._scalars[scale].is_held else jnp.exp(level / 2)
        return dict(zip((*names, self.path), (kept, *moved), strict=True))


_FACTORS: dict[str, Callable[[str], Factor]] = {
    "student": Student,
    "horseshoe": Horseshoe,
    "dynamic_horseshoe": DynamicHorseshoe,
    "volatility": Volatility,
}


@dataclass(frozen=True)
class Shocks:
    """Normal given their scale and their factors, which all the shocks of one time share."""

    scale: str  # its row
    factors: tuple[Factor, ...] = ()

    @classmethod
    def of(cls, name: str, kind: str, label: str = "") -> "Shocks":
        """With rows such as ``level_scale``, or with a label ``dynamic_scale[price]``."""
        escaped = label.replace("{", "{{").replace("}", "}}")
        pattern = f"{name}_{{}}" + f"[{escaped}]" * bool(label)
        factors = () if kind == "normal" else (_FACTORS[kind](pattern),)
        return cls(pattern.format("scale"), factors)

    @property
    def is_sparse(self) -> bool:
        return any(isinstance(factor, Horseshoe) for factor in self.factors)

    @property
    def redrawn(self) -> tuple[str, ...]:
        """The parameters of the factors' own priors."""
        names = (name for factor in self.factors for name in factor.parameters())
        return tuple(name for name in names if "volatility_scale" not in name.partition("[")[0])

    @property
    def unjudged(self) -> tuple[str, ...]:
        return (self.scale, *self.redrawn) * self.is_sparse

    def parameters(self, scale: Parameter) -> dict[str, Parameter]:
        others = {k: each for factor in self.factors for k, each in factor.parameters().items()}
        return {self.scale: scale} | others

    def latents(self, setting: Setting) -> Values:
        return {factor.path: jnp.zeros(len(setting.time)) for factor in self.factors}

    def prior(self, values: Values, is_active: Array) -> Values:
        return {
            f.path: jnp.where(is_active | (not f.family), f.prior(values, is_active), 0.0)
            for f in self.factors
        }

    def variance(self, values: Values, without: Factor | None = None) -> Array:
        """Shape (time,), or () if they are normal."""
        logs = [factor.log_factor(values) for factor in self.factors if factor != without]
        return values[self.scale] ** 2 * jnp.exp(sum(logs))

    def step(
        self,
        key: Array,
        values: Values,
        errors: Array,
        is_active: Array,
        drawn: Drawn,
        length: Array,
    ) -> Values:
        """``errors``, of shape (time, shock), are the shocks themselves."""
        for factor, its_key in zip(self.factors, split(key, len(self.factors)), strict=True):
            others = jnp.sqrt(self.variance(values, factor)) / values[self.scale]
            scaled = jnp.where(is_active, errors.T / others, 1.0).T
            values = values | factor.step(
                its_key, values, Seen(self.scale, scaled, is_active, drawn, length)
            )
        return values

    def ahead(self, key: Array, values: Values, setting: Setting) -> Values:
        keys, horizon = split(key, len(self.factors)), len(setting.time) - 1
        return {
            factor.path: jnp.append(values[factor.path], factor.ahead(its_key, values, horizon))
            for factor, its_key in zip(self.factors, keys, strict=True)
        }

    def shown(self, values: Values) -> Values:
        """The path of the standard deviation, if they are volatile."""
        return {
            factor._named("volatility"): values[self.scale] * jnp.exp(factor.log_factor(values) / 2)
            for factor in self.factors
            if isinstance(factor, Volatility)
        }
