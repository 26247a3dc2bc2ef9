"""Means and variances given all of the data (de Jong 1989; Durbin and Koopman 2012, 4.4)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._blocks import Transition, transposed_times
from ._forward import Track, over_series, over_time, posterior, track
from ._system import System


class Smoothed(NamedTuple):
    """Moments given all of the data, with the uncertainty of delta and beta."""

    mean: Array  #: (time, readout)
    variance: Array  #: (time, readout)
    coefficients: Array  #: (regressor,), the mean of beta
    coefficient_covariance: Array  #: (regressor, regressor)


@jax.jit
def smooth(system: System, y: Array, readouts: Array | None = None) -> Smoothed:
    """The posterior of ``readouts[t] @ (state[t], beta)`` at each time.

    Args:
        y: (time,) or (time, series), NaN where missing. Append NaN to forecast.
        readouts: broadcasts to (time, readout, state + regressor); by default, the states. A step
            costs O(state^2) for each.
    """
    return smooth_track(system, track(system, y, readouts))


def smooth_track(system: System, forward: Track) -> Smoothed:
    errors, variance, _ = forward.innovations
    coefficients = posterior(system, errors, variance)
    corrections, reductions = backward(system.transition, forward, errors, with_variance=True)
    means = forward.means + corrections
    spread = jnp.sum((means @ coefficients.factor) ** 2, axis=-1)
    beta = slice(system.diffuse.shape[1], -1)
    return Smoothed(
        means @ coefficients.mean,
        jnp.maximum(forward.variance - reductions, 0) + spread,
        coefficients.mean[beta],
        coefficients.factor[beta] @ coefficients.factor[beta].T,
    )


def backward(transition: Transition, forward: Track, errors: Array, with_variance: bool) -> Any:
    """What later data add to the readouts' means, and take from their variances.

    ``errors`` has shape (time, series, column), for any columns.
    """

    def one_series(later: Any, inputs: Any) -> tuple[Any, None]:
        (score, information), (loadings, errors, precision, gain) = later, inputs
        score = score + jnp.outer(loadings, precision * errors - gain @ score)
        if with_variance:
            spread = gain @ information
            half = (precision + gain @ spread) / 2 * loadings - spread
            information = information + (jnp.outer(loadings, half) + jnp.outer(half, loadings))
        return (score, information), None

    def one_time(transition: Transition, later: Any, inputs: Any) -> tuple[Any, Any]:
        (score, information), (observations, cross) = later, inputs
        score = transposed_times(transition, score)
        if with_variance:
            information = transposed_times(transition, transposed_times(transition, information).T)
        changes = lax.map(
            lambda row: (row @ score, row @ information @ row if with_variance else None), cross
        )
        return over_series(one_series, (score, information), observations, reverse=True)[0], changes

    states, (_, variance, gain) = forward.cross.shape[-1], forward.innovations
    information = jnp.zeros((states, states)) if with_variance else None
    nothing = jnp.zeros((states, errors.shape[-1])), information
    inputs = (forward.loadings, errors, forward.observed / variance, gain), forward.cross
    return over_time(one_time, transition, nothing, inputs, reverse=True)[1]
