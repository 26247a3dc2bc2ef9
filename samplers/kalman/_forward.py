"""The forward pass: a filter's step, sums of its states, and the posterior of (delta, beta)."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .._loop import fused_alone
from ._system import Belief, Observation, Steps, System, Transition, prepare, times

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
    root = cross * lax.rsqrt(variance)  # This keeps the covariance exactly symmetric.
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


class Track(NamedTuple):
    """Given the data up to each time, and given (delta, beta)."""

    loadings: Array  # (time, series, state)
    observed: Array  # (time, series)
    innovations: Innovation  # (time, series, ...)
    means: Array  # (time, readout, column)
    cross: Array  # (time, readout, state): each readout's covariance with the state
    variance: Array  # (time, readout)


def split_readouts(system: System, length: int, readouts: Array | None) -> tuple[Array, Array]:
    """Weights on the states and on beta, each of shape (time, readout, ...)."""
    states = len(system.diffuse)
    width = states + (0 if system.regressors is None else system.regressors.shape[-1])
    readouts = jnp.eye(states, width) if readouts is None else jnp.asarray(readouts, float)
    readouts = jnp.broadcast_to(readouts, (length, readouts.shape[-2], width))
    return readouts[..., :states], readouts[..., states:]


def track(system: System, y: Array, readouts: Array | None) -> Track:
    def one_time(transition: Transition, belief: Belief, inputs: Any) -> tuple[Belief, Any]:
        step, weights = inputs
        belief, innovations = over_series(observe, belief, step.observations)
        means, cross = lax.map(lambda row: (row @ belief.means, row @ belief.covariance), weights)
        return predict(transition, belief, step.shock_variance), (innovations, means, cross)

    start, steps = prepare(system, y)
    on_states, on_beta = split_readouts(system, len(y), readouts)
    inputs: tuple[Steps, Array] = steps, on_states
    _, (innovations, means, cross) = over_time(one_time, system.transition, start, inputs)
    means += jnp.pad(on_beta, ((0, 0), (0, 0), (system.diffuse.shape[1], 1)))
    loadings, *_, observed = steps.observations
    return Track(loadings, observed, innovations, means, cross, jnp.sum(cross * on_states, axis=-1))


class Coefficients(NamedTuple):
    """(delta, beta, 1) is ``mean + factor @ N(0, I)``."""

    mean: Array  # (column,)
    factor: Array  # (column, column - 1)


def whiten(errors: Array, variance: Array) -> Array:
    """Rows whose products with (delta, beta, 1) are independent N(0, 1): (observation, column)."""
    return (errors / jnp.sqrt(variance)[..., None]).reshape(-1, errors.shape[-1])


def with_prior(system: System, rows: Array) -> Array:
    """A proper prior acts as one more observation of each coefficient."""
    if system.prior_scale is None:
        return rows
    columns = rows.shape[1]
    return jnp.concatenate([jnp.eye(columns - 1, columns) / system.prior_scale, rows])


def cholesky(gram: Array) -> tuple[Array, Array]:
    """Of a Gram matrix in which a zero column counts as absent, and which columns are present."""
    present = jnp.diagonal(gram) != 0
    return jnp.linalg.cholesky(gram + jnp.diag(~present)), present


def posterior(system: System, errors: Array, variance: Array) -> Coefficients:
    rows = with_prior(system, whiten(errors, variance))
    gram = rows.T @ rows
    lower, present = cholesky(gram[:-1, :-1])
    inverse = solve_triangular(lower, jnp.diag(present.astype(float)), lower=True)
    mean = -inverse.T @ (inverse @ gram[:-1, -1])
    return Coefficients(jnp.append(mean, 1.0), jnp.pad(inverse.T, ((0, 1), (0, 0))))
