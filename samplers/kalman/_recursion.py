"""The two halves of a filter's step, and the loops that run them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._loop import fused_alone
from ._blocks import Transition, times
from ._system import Belief, Observation

Carry = TypeVar("Carry")


class Innovation(NamedTuple):
    errors: Array  # (column,): errors @ (delta, beta, 1) is the prediction error
    variance: Array  # one where unobserved
    gain: Array  # (state,), zero where unobserved


def observe(belief: Belief, observation: Observation) -> tuple[Belief, Innovation]:
    loadings, row, noise_variance, observed = observation
    cross = loadings @ belief.covariance
    variance = jnp.where(observed > 0, loadings @ cross + noise_variance, 1.0)
    errors, gain = row - loadings @ belief.means, cross / variance
    root = cross * lax.rsqrt(variance)  # Its square is symmetric to the last bit.
    updated = belief.means + jnp.outer(gain, errors), belief.covariance - jnp.outer(root, root)
    return Belief(*updated), Innovation(errors, variance, gain)


def predict(transition: Transition, belief: Belief, shock_variance: Array) -> Belief:
    covariance = times(transition, times(transition, belief.covariance).T)
    shocks = jnp.eye(len(covariance)) * shock_variance
    return Belief(times(transition, belief.means), covariance + shocks)


def over_time(
    step: Callable[[Transition, Carry, Any], tuple[Carry, Any]],
    transition: Transition,
    start: Carry,
    inputs: Any,
    reverse: bool = False,
) -> tuple[Carry, Any]:
    """A scan that is compiled as one kernel. ``step`` must close over no arrays."""

    def run(transition: Transition, start: Carry, inputs: Any) -> tuple[Carry, Any]:
        return lax.scan(lambda *both: step(transition, *both), start, inputs, reverse=reverse)

    if len(jax.tree.leaves(inputs)[0]) < 2:
        return run(transition, start, inputs)
    return fused_alone(run, transition, start, inputs)


def over_series(
    step: Callable[[Carry, Any], tuple[Carry, Any]],
    start: Carry,
    inputs: Any,
    reverse: bool = False,
) -> tuple[Carry, Any]:
    """A scan within one time, with no loop for a single series."""
    return lax.scan(step, start, inputs, reverse=reverse, unroll=_is_single(inputs))


def _is_single(inputs: Any) -> bool:
    return len(jax.tree.leaves(inputs)[0]) == 1
