"""Draws: of a series, of the states or the whole path given a series, and of its future."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._random import light_key, split, standard_normal
from ..metropolis import Info, exact
from . import _system
from ._estimates import backward
from ._forward import observe, over_series, over_time, posterior, predict, split_readouts, track
from ._system import Belief, Steps, System, Transition, broadcast, prepare, times


class Path(NamedTuple):
    """One joint draw, in the units of y."""

    states: Array  #: (time, state)
    shocks: Array  #: (time, state), from each time to the next
    noise: Array  #: (time, series), where y is missing too


def run(transition: Transition, first: Array, shocks: Array) -> Array:
    """The states from ``first`` on, shape (time, state)."""

    def one_time(transition: Transition, state: Array, shock: Array) -> tuple[Array, Array]:
        return _system.times(transition, state[:, None])[:, 0] + shock, state

    states: Array = over_time(one_time, transition, first, shocks)[1]
    return states


def from_prior(key: Array, system: System, shape: tuple[int, int], first: Any = None) -> Path:
    """For a series of shape (time, series), from the state ``first`` if that is given."""
    system, keys = _system.broadcast(system, shape), split(key, 3)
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
        system, y = _system.broadcast(system, y.shape)._replace(regressors=None), y[:, None]
    simulated = from_prior(key, system, (len(y), y.shape[1]))
    left, full = y - series(system, simulated), _system.broadcast(system, y.shape)
    start, steps = _system.prepare(system, left)
    errors, variance, gain = over_time(_forward, system.transition, start, steps)[1]
    inputs = steps.observations.loadings, errors[..., 0] / variance, gain
    score, later = over_time(_backward, system.transition, 0 * gain[0, 0], inputs, reverse=True)
    shocks = full.shock_variance * later
    states = run(system.transition, start.covariance @ score, shocks)
    left -= jnp.sum(system.loadings * states[:, None], axis=-1)
    corrections = states, shocks, _expected_noise(full, left)
    return Path(*(part + fix for part, fix in zip(simulated, corrections, strict=True))), exact()


def innovations(system: System, y: Array) -> tuple[Array, Array, Array, Array]:
    """Each time's loadings, prediction error, its variance and the gain, for one series."""
    start, steps = _system.prepare(system, y)
    errors, variance, gain = over_time(_forward, system.transition, start, steps)[1]
    return steps.observations.loadings[:, 0], errors[:, 0, -1], variance[:, 0], gain[:, 0]


def _forward(transition: Transition, belief: Belief, step: Steps) -> tuple[Belief, Any]:
    belief, innovations = over_series(observe, belief, step.observations)
    return predict(transition, belief, step.shock_variance), innovations


def _backward(transition: Transition, later: Array, inputs: Any) -> tuple[Array, Array]:
    def one_series(score: Array, inputs: Any) -> tuple[Array, None]:
        loadings, weighted_error, gain = inputs
        return score + loadings * (weighted_error - gain @ score), None

    score = _system.transposed_times(transition, later[:, None])[:, 0]
    return over_series(one_series, score, inputs, reverse=True)[0], later


def _expected_noise(system: System, noise: Array) -> Array:
    """Where it is NaN, its mean given the other series' at that time."""
    observed, variance = ~jnp.isnan(noise), jnp.asarray(system.noise_variance)
    unmix, pivots = _system.decorrelate(_correlation(system), variance, observed)
    white = jnp.sum(unmix * jnp.where(observed, noise, 0)[:, None], axis=2) / pivots
    weights, scale = jnp.sum(unmix * white[..., None], axis=1), jnp.sqrt(variance)
    return jnp.where(observed, noise, scale * ((weights * scale) @ _correlation(system)))


def _correlation(system: System) -> Array:
    """Of a system that has been broadcast."""
    given = system.noise_correlation
    return jnp.eye(system.loadings.shape[1]) if given is None else given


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
    variances, axes = jnp.linalg.eigh(end.covariance)  # The covariance may be singular.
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
