"""A forward pass that follows chosen sums of the states and the regression coefficients."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ._blocks import Transition
from ._recursion import Innovation, observe, over_series, over_time, predict
from ._system import Belief, Steps, System, prepare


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
