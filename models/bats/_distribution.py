"""A series from an innovations model, with its first state and its regression integrated out."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax

from . import _filter
from ._structure import POWER, Data, Structure, at, log_inflation, system
from ._units import Units

# An explosive filter's gradient can overflow a kinetic energy to -inf, which NUTS would accept.
_VAST = 1e30


def call_plainly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A fused loop needs our compiler options, which a user's own program lacks."""
    return function(*jax.tree.map(jnp.asarray, arguments))


class InnovationsSeries(dist.Distribution):
    """``log_prob`` takes NaN as missing. It is improper unless there is a ``prior_scale``.

    The first ``lead`` times are unobserved. ``noise`` and ``prior_scale`` are in the data's units.
    """

    pytree_data_fields = ("position", "noise", "data")
    pytree_aux_fields = ("units", "structure", "lead", "prior_scale", "call")
    support = dist.constraints.real_vector

    def __init__(
        self,
        position: Array,
        noise: Array,
        data: Data,
        units: Units,
        structure: Structure,
        lead: int,
        length: int,
        prior_scale: float | None,
        call: Callable[..., Any],
    ) -> None:
        self.position, self.noise, self.data, self.units = position, noise, data, units
        self.structure, self.lead, self.prior_scale, self.call = structure, lead, prior_scale, call
        super().__init__(event_shape=(length,), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            keys = jax.random.split(key, sample_shape[0])
            return jax.vmap(lambda key: self.sample(key, sample_shape[1:]))(keys)
        assert self.prior_scale is not None
        data, units, length = self.data, self.units, len(self.data.y)
        normals = jax.random.normal(key, (length + len(data.is_profiled),)) / units.spread
        first_state, regression = at(self.prior_scale * normals[length:] * data.is_profiled, data)
        dynamics, nothing = system(self.position, data.turns, data.loadings), jnp.zeros(length)
        shocks, whole = self.noise * normals[:length, None], jnp.ones((1, first_state.shape[1]))
        parts = _filter.parts(dynamics, first_state[..., None], nothing, nothing > 0, shocks, whole)
        values = parts.sum(axis=(1, 2)) + regression
        if units.is_transformed:
            power, relative = self.position[POWER], units.stretch * values
            base = jnp.log1p(jnp.maximum(power * relative, -1)) / jnp.where(power == 0, 1, power)
            y = units.center * jnp.exp(jnp.where(power == 0, relative, base))
        else:
            y = units.center + units.spread * values
        return jnp.pad(y, (self.lead, 0), constant_values=jnp.nan)

    def log_prob(self, value: Array) -> Array:
        if value.ndim > 1:
            return jax.vmap(self.log_prob)(value)
        units, noise, observed = self.units, self.noise, ~jnp.isnan(value[self.lead :])
        y = units.standardize(jnp.where(observed, value[self.lead :], units.center), jnp)
        precision = 0.0 if self.prior_scale is None else (noise / self.prior_scale) ** 2
        data = self.data._replace(y=y, observed=observed)
        fit = self.structure.profile(self.position, data, precision, self.call)

        best, is_used = lax.stop_gradient(fit.best), fit.scales > 0  # The minimum has no slope.
        squares = jnp.sum((fit.columns @ jnp.append(best, 1)) ** 2) + precision * best @ best
        half_log_determinant = jnp.log(jnp.diag(fit.factor) / jnp.where(is_used, fit.scales, 1))
        log_width = jnp.log(2 * jnp.pi * noise**2) / 2
        each_unknown = log_width if self.prior_scale is None else jnp.log(precision) / 2
        jacobian = (self.position[POWER] - 1) * units.stretch * y.sum()
        normalizer = is_used.sum() * each_unknown - observed.sum() * log_width + jacobian
        normalizer -= log_inflation(fit) / 2
        total = normalizer - half_log_determinant.sum() - squares * (units.spread / noise) ** 2 / 2
        return jnp.where(jnp.abs(total) < _VAST, total, -jnp.inf)
