"""Every state and shock of a system with no diffuse part and no regressors, for Gibbs sweeps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._random import split, standard_normal
from ._blocks import Transition, times, transposed_times
from ._recursion import observe, over_series, over_time, predict
from ._system import Belief, Steps, System, broadcast, decorrelate, prepare


class Path(NamedTuple):
    states: Array  # (time, state)
    shocks: Array  # (time, state), from each time to the next
    noise: Array  # (time, series), where y is missing too


def run(transition: Transition, first: Array, shocks: Array) -> Array:
    """The states from ``first`` on, shape (time, state)."""

    def one_time(transition: Transition, state: Array, shock: Array) -> tuple[Array, Array]:
        return times(transition, state[:, None])[:, 0] + shock, state

    states: Array = over_time(one_time, transition, first, shocks)[1]
    return states


def from_prior(key: Array, system: System, shape: tuple[int, int], first: Any = None) -> Path:
    """For a series of shape (time, series), from the state ``first`` if that is given."""
    system, keys = broadcast(system, shape), split(key, 3)
    if first is None:
        first = system.initial_factor @ standard_normal(keys[0], system.initial_factor.shape[1:])
    shocks = jnp.sqrt(system.shock_variance) * standard_normal(keys[1], system.shock_variance.shape)
    noise = standard_normal(keys[2], shape) @ jnp.linalg.cholesky(_correlation(system)).T
    return Path(run(system.transition, first, shocks), shocks, noise * system.noise_variance**0.5)


def series(system: System, path: Path) -> Array:
    return jnp.sum(system.loadings * path.states[:, None], axis=-1) + path.noise


def draw(key: Array, system: System, y: Array) -> Path:
    """Durbin and Koopman's (2002) draw given y, shape (time, series). Only its filter is O(d^2)."""
    simulated = from_prior(key, system, (len(y), y.shape[1]))
    left, full = y - series(system, simulated), broadcast(system, y.shape)
    start, steps = prepare(system, left)
    errors, variance, gain = over_time(_forward, system.transition, start, steps)[1]
    inputs = steps.observations.loadings, errors[..., 0] / variance, gain
    score, later = over_time(_backward, system.transition, 0 * gain[0, 0], inputs, reverse=True)
    shocks = full.shock_variance * later
    states = run(system.transition, start.covariance @ score, shocks)
    left -= jnp.sum(system.loadings * states[:, None], axis=-1)
    corrections = states, shocks, _expected_noise(full, left)
    return Path(*(own + change for own, change in zip(simulated, corrections, strict=True)))


def _forward(transition: Transition, belief: Belief, step: Steps) -> tuple[Belief, Any]:
    belief, innovations = over_series(observe, belief, step.observations)
    return predict(transition, belief, step.shock_variance), innovations


def _backward(transition: Transition, later: Array, inputs: Any) -> tuple[Array, Array]:
    def one_series(score: Array, inputs: Any) -> tuple[Array, None]:
        loadings, weighted_error, gain = inputs
        return score + loadings * (weighted_error - gain @ score), None

    score = transposed_times(transition, later[:, None])[:, 0]
    return over_series(one_series, score, inputs, reverse=True)[0], later


def _expected_noise(system: System, noise: Array) -> Array:
    """Where it is NaN, its mean given the other series' at that time."""
    observed, variance = ~jnp.isnan(noise), jnp.asarray(system.noise_variance)
    unmix, pivots = decorrelate(_correlation(system), variance, observed)
    white = jnp.sum(unmix * jnp.where(observed, noise, 0)[:, None], axis=2) / pivots
    weights, scale = jnp.sum(unmix * white[..., None], axis=1), jnp.sqrt(variance)
    return jnp.where(observed, noise, scale * ((weights * scale) @ _correlation(system)))


def _correlation(system: System) -> Array:
    """Of a system that has been broadcast."""
    given = system.noise_correlation
    return jnp.eye(system.loadings.shape[1]) if given is None else given
