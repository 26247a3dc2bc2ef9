"""Horseshoe and horseshoe+ scales, by the expansion of Makalic and Schmidt (2016).

A half-Cauchy scale x ~ C+(0, A) is x^2 | a ~ IG(1/2, 1/a) with a ~ IG(1/2, 1/A^2), and then
every conditional is inverse gamma. Each step draws the auxiliaries afresh and forgets them,
so it can alternate with any other move on the scales.

Given the coefficients, a global scale barely moves when there are many of them. Follow these
steps with ``step_global``, and with ``update_scales`` of ``trend`` or ``seasonal``.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import metropolis
from ._random import exponential, half_integer_gamma, open_uniform, split
from .metropolis import Info, exact

__all__ = ["Info", "PlusState", "State", "step", "step_global", "step_plus"]


class State(NamedTuple):
    """coefficient[i] ~ N(0, (global_scale * local_scale[i])^2), local_scale[i] ~ C+(0, 1)."""

    global_scale: Array  #: (), in the coefficients' units
    local_scale: Array  #: (n,)

    @property
    def scale(self) -> Array:
        """The coefficients' prior standard deviations, shape (n,)."""
        return self.global_scale * self.local_scale


class PlusState(NamedTuple):
    """The horseshoe+ (Bhadra et al. 2017), whose local scale is two C+(0, 1) factors.

    In section 4.2 of BASTION, ``mixing_scale`` is xi and ``scale`` is sigma * eta.
    """

    global_scale: Array  #: (), in the coefficients' units
    local_scale: Array  #: (n,)
    mixing_scale: Array  #: (n,)

    @property
    def scale(self) -> Array:
        """The coefficients' prior standard deviations, shape (n,)."""
        return self.global_scale * self.local_scale * self.mixing_scale


@jax.jit
def step(
    key: Array, state: State, coefficients: Array, mask: Array, prior_scale: Array | float = 1.0
) -> tuple[State, Info]:
    """Draw the local scales and then the global one, in O(n).

    Args:
        coefficients: (n,), or (n, size) for groups that share a local scale.
        mask: (n,) booleans. Where False the coefficient is ignored and its scale kept.
        prior_scale: A in ``global_scale ~ C+(0, A)``. Appendix B.2 of BASTION prints the
            conditional for A = 1 although its prior has A = 1/N.
    """
    local_key, global_key = split(key)
    squares, size = _squares(coefficients)
    local = _draw_local(local_key, state.local_scale, squares / state.global_scale**2, size, mask)
    relative = squares / local**2
    overall = _draw_global(global_key, state.global_scale, relative, size, mask, prior_scale)
    return State(overall, local), exact()


@jax.jit
def step_plus(
    key: Array, state: PlusState, coefficients: Array, mask: Array, prior_scale: Array | float = 1.0
) -> tuple[PlusState, Info]:
    """Draw both sets of local scales and then the global one. Arguments are as in ``step``."""
    mixing_key, rest_key = split(key)
    squares, size = _squares(coefficients)
    relative = squares / (state.global_scale * state.local_scale) ** 2
    mixing = _draw_local(mixing_key, state.mixing_scale, relative, size, mask)
    rescaled = coefficients.reshape(-1, size) / mixing[:, None]
    plain, info = step(rest_key, State(*state[:2]), rescaled, mask, prior_scale)
    return PlusState(plain.global_scale, plain.local_scale, mixing), info


@jax.jit
def resplit(key: Array, state: PlusState) -> PlusState:
    """Share each product m of local and mixing scale between the two afresh, exactly.

    Given m, s = mixing_scale^2 has density proportional to 1 / ((1 + s)(m^2 + s)), which inverts.
    """
    product = state.local_scale * state.mixing_scale
    uniform, log_square = open_uniform(key, product.shape), 2 * jnp.log(product)
    square = jnp.expm1(uniform * log_square) / -jnp.expm1((uniform - 1) * log_square)
    mixing = jnp.sqrt(jnp.where(log_square == 0, uniform / (1 - uniform), square))
    return PlusState(state.global_scale, product / mixing, mixing)


def step_global(
    key: Array,
    global_scale: Array,
    log_likelihood: Callable[[Array], Array],
    prior_scale: Array | float,
    step_sizes: Array,
) -> tuple[Array, Info]:
    """Metropolis steps on ``global_scale ~ C+(0, prior_scale)``, coefficients integrated out.

    Args:
        log_likelihood: the marginal log-likelihood as a function of the global scale.
        step_sizes: (moves,), standard deviations of successive proposals on the log scale.
    """

    def log_density(log_scale: Array) -> Array:
        scale = jnp.exp(log_scale)
        return log_likelihood(scale) + log_prior(scale, prior_scale) + log_scale

    log_scale, info = metropolis.step(key, jnp.log(global_scale), log_density, step_sizes)
    return jnp.exp(log_scale), Info(jnp.mean(info.acceptance))


def log_prior(scale: Array, prior_scale: Array | float) -> Array:
    """The half-Cauchy log density."""
    return jnp.log(2 / jnp.pi * prior_scale / (prior_scale**2 + scale**2))


def _squares(coefficients: Array) -> tuple[Array, int]:
    groups = coefficients.reshape(coefficients.shape[0], -1)
    return jnp.sum(groups**2, axis=1), groups.shape[1]


def _draw_local(key: Array, scale: Array, squares: Array, size: int, mask: Array) -> Array:
    auxiliary_key, scale_key = split(key)
    rate = exponential(auxiliary_key, scale.shape) / (1 + scale**-2) + squares / 2
    if size == 1:
        gamma = exponential(scale_key, scale.shape)
    else:
        gamma = half_integer_gamma(scale_key, jnp.full(scale.shape, size + 1), size + 1)
    return jnp.where(mask, jnp.sqrt(rate / gamma), scale)


def _draw_global(
    key: Array, scale: Array, squares: Array, size: int, mask: Array, prior_scale: Array | float
) -> Array:
    auxiliary_key, scale_key = split(key)
    rate = exponential(auxiliary_key) / (prior_scale**-2 + scale**-2)
    rate = rate + jnp.sum(squares, where=mask) / 2
    gamma = half_integer_gamma(scale_key, size * jnp.sum(mask) + 1, size * mask.shape[0] + 1)
    return jnp.sqrt(rate / gamma)
