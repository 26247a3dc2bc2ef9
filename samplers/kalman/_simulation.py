"""Draws: of a series, of the states given a series, and of its future."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._random import light_key, split, standard_normal
from ._estimates import backward
from ._forward import observe, over_series, over_time, posterior, predict, split_readouts, track
from ._system import Belief, System, Transition, broadcast, prepare, times


class Draw(NamedTuple):
    """One joint draw given the data."""

    values: Array  #: (time, readout)
    coefficients: Array  #: (regressor,), beta


@partial(jax.jit, static_argnames="shape")
def simulate(key: Array, system: System, shape: tuple[int, ...]) -> Array:
    """A series of ``shape``, (time,) or (time, series). The system needs a ``prior_scale``."""
    if system.prior_scale is None and (system.diffuse.size or system.regressors is not None):
        raise ValueError("A flat prior cannot be sampled. Give the system a prior_scale.")
    return _from_prior(key, broadcast(system, shape))[2].reshape(shape)


@jax.jit
def draw(key: Array, system: System, y: Array, readouts: Array | None = None) -> Draw:
    """The simulation smoother of Durbin and Koopman (2002). Arguments are as in ``smooth``.

    It adds a draw from the prior to the smoothed mean of the data less that draw's series.
    """
    states, beta, series = _from_prior(key, broadcast(system, y.shape))
    forward = track(system, y - series.reshape(y.shape), readouts)
    errors, variance, _ = forward.innovations
    best = posterior(system, errors, variance).mean
    corrections, _ = backward(system.transition, forward, errors @ best[:, None], False)
    on_states, on_beta = split_readouts(system, len(y), readouts)
    unconditional = jnp.sum(on_states * states[:, None], axis=-1) + on_beta @ beta
    values = unconditional + forward.means @ best + corrections[..., 0]
    return Draw(values, beta + best[system.diffuse.shape[1] : -1])


@partial(jax.jit, static_argnames=("horizon", "count"))
def draw_ahead(
    key: Array, system: System, y: Array, length: Array | int, horizon: int, count: int
) -> Array:
    """``count`` joint draws of ``y[length : length + horizon]`` given ``y[:length]``.

    ``y`` and the system must reach that far. The result has shape (horizon, [series], count),
    and all of the draws share one pass of the filter.
    """

    def one_time(transition: Transition, belief: Belief, inputs: Any) -> tuple[Belief, Any]:
        step, is_past = inputs
        updated, innovations = over_series(observe, belief, step.observations)
        updated = predict(transition, updated, step.shock_variance)
        return jax.tree.map(partial(jnp.where, is_past), updated, belief), innovations[:2]

    is_past, keys = jnp.arange(len(y)) < length, split(light_key(key), 3)
    start, steps = prepare(system, jnp.where(is_past, y.T, jnp.nan).T)
    end, innovations = over_time(one_time, system.transition, start, (steps, is_past))
    mean, factor = posterior(system, *innovations)
    coefficients = mean[:, None] + factor @ standard_normal(keys[0], (factor.shape[1], count))
    variances, axes = jnp.linalg.eigh(end.covariance)  # It may be singular.
    root = axes * jnp.sqrt(jnp.maximum(variances, 0))
    states = end.means @ coefficients + root @ standard_normal(keys[1], (len(root), count))

    system = broadcast(system, y.shape)
    names = "shock_variance", "loadings", "noise_variance", "regressors"
    ahead: dict[str, Any] = {
        name: lax.dynamic_slice_in_dim(getattr(system, name), length, horizon) for name in names
    }
    beta = coefficients[system.diffuse.shape[1] : -1]
    series = _run_on(keys[2], system._replace(**ahead), states, beta)[1]
    return series.reshape(horizon, *y.shape[1:], count)


def _from_prior(key: Array, system: System) -> tuple[Array, Array, Array]:
    """States, beta and series. Under a flat prior any delta and beta will do, so they are zero."""
    assert system.regressors is not None
    keys, unknowns = split(light_key(key), 3), system.diffuse.shape[1]
    normals = standard_normal(keys[0], (unknowns + system.regressors.shape[-1], 1))
    size = 0.0 if system.prior_scale is None else system.prior_scale
    delta, beta = jnp.split(normals * (size), [unknowns])
    first = system.initial_factor @ standard_normal(keys[1], (system.initial_factor.shape[1], 1))
    states, series = _run_on(keys[2], system, first + system.diffuse @ delta, beta)
    return states[..., 0], beta[:, 0], series[..., 0]


def _run_on(key: Array, system: System, first: Array, beta: Array) -> tuple[Array, Array]:
    """States (time, state, draw) and series (time, series, draw) of a broadcast system."""
    assert system.regressors is not None
    shock_key, noise_key = split(light_key(key))

    def one_time(transition: Transition, state: Array, inputs: Any) -> tuple[Array, Any]:
        key, variance, loadings = inputs
        shocks = jnp.sqrt(variance)[:, None] * standard_normal(key, state.shape)
        return times(transition, state) + shocks, (state, loadings @ state)

    inputs = split(shock_key, len(system.loadings)), system.shock_variance, system.loadings
    # Many draws make each step large enough to need no fusing, and unused states are then dropped.
    if first.shape[1] > 1:
        _, (states, signal) = lax.scan(partial(one_time, system.transition), first, inputs)
    else:
        _, (states, signal) = over_time(one_time, system.transition, first, inputs)
    noise = standard_normal(noise_key, signal.shape)
    if system.noise_correlation is not None:
        noise = jnp.linalg.cholesky(system.noise_correlation) @ noise
    noise *= jnp.sqrt(jnp.asarray(system.noise_variance))[..., None]
    return states, signal + system.regressors @ beta + noise
