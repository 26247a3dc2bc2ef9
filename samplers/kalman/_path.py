"""Every state and shock of a system with no diffuse part and no regressors, for Gibbs sweeps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._random import split, standard_normal
from ..metropolis import Info, exact
from ._forward import observe, over_series, over_time, predict
from ._system import (
    Belief,
    Steps,
    System,
    Transition,
    broadcast,
    decorrelate,
    prepare,
    times,
    transposed_times,
)


class Path(NamedTuple):
    """One joint draw, in the units of y."""

    states: Array  #: (time, state)
    shocks: Array  #: (time, state), from each time to the next
    noise: Array  #: (time, series), where y is missing too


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


def step(key: Array, path: Path | None, system: System, y: Array) -> tuple[Path, Info]:
    """Draw every state, shock and error given y (Durbin and Koopman 2002), in O(time state^2).

    ``y`` has shape (time,) or (time, series), with NaN where missing. The draw is exact, so the
    last ``path`` plays no part. The system has no diffuse part or regressors: put a wide prior in
    ``initial_factor``, and subtract the regression from y.
    """
    if system.diffuse.size or system.regressors is not None:
        raise ValueError(
            "The system has a diffuse part or regressors. Move the first into initial_factor and "
            "subtract the second from y, or use kalman.draw."
        )
    if y.ndim == 1:
        system, y = broadcast(system, y.shape)._replace(regressors=None), y[:, None]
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
    return Path(*(part + fix for part, fix in zip(simulated, corrections, strict=True))), exact()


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
