"""Harmonics whose cosine and sine coefficients drift.

Time is cut into segments. Over each, a harmonic's two coefficients move in a straight line
by a N(0, scale^2 I) step, so the shape can change between cycles but not within one. Distinct
harmonics are then nearly independent given the data, and are drawn one after another.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import horseshoe
from ._autoregression import Predictor, lagged
from ._loop import fused, scan
from ._random import split, standard_normal
from .metropolis import Info, exact

# Wide and narrow proposals suit a scale that the data leave free or pin down.
_STEP_SIZES = (3.0, 3.0, 1.0, 0.4) * 4


class State(NamedTuple):
    """One harmonic, or several along a leading axis."""

    start: Array  # (2,), the coefficients at time zero
    steps: Array  # (segment, 2)
    scale: Array  # ()


class Evidence(NamedTuple):
    """Each segment's normal equations in (coefficients at its start, its step)."""

    gram: Array  # (segment, 4, 4)
    score: Array  # (segment, 4)


class _Step(NamedTuple):
    """A segment's step given the coefficients c at its start: N(mean - gain c, covariance)."""

    mean: Array
    gain: Array
    covariance: Array


def ramp(spacing: int, ar_order: int) -> np.ndarray:
    """How much of its step a segment has made at each of its times.

    It arrives ``ar_order`` times early, so that the noise's lags tie a segment to no other.
    """
    return np.minimum(np.arange(1, spacing + 1) / (spacing - ar_order + 1), 1.0)


def value(start: Array, steps: Array, waves: Array, ramp: Array | np.ndarray) -> Array:
    """The sum of the harmonics, shape (segment * spacing,). Shapes are as in ``step``."""
    steps = steps.transpose(0, 2, 1)
    coefficients = (start[..., None] + _before(steps))[..., None] + steps[..., None] * ramp
    return jnp.sum(coefficients * waves, axis=(0, 1)).ravel()


def step(
    key: Array,
    state: State,
    waves: Array,
    ramp: Array,
    noise: Array,
    predictor: Predictor,
    precision: Array,
    start_scale: Array,
    prior_scale: Array,
) -> tuple[State, Info]:
    """Update each harmonic's scale with its path integrated out, then draw the path.

    Args:
        state: the harmonics of one season.
        waves: (harmonic, 2, segment, spacing), their cosines and sines.
        noise: (time,), the current residual, which follows ``predictor``.
        precision: (time,), of the residual's prediction errors; zero where they are ignored.
        start_scale: (harmonic,), the prior standard deviation of ``start``.
        prior_scale: (harmonic,), each A in ``scale ~ C+(0, A)``.
    """
    shape = waves.shape[2:]

    def by_segment(series: Array) -> Array:
        return jnp.pad(series, (0, shape[0] * shape[1] - series.shape[0])).reshape(shape)

    weights = by_segment(precision)
    lag_weights = [by_segment(column) for column in predictor.coefficients.T]

    def visit(
        errors: Array, inputs: tuple[Array, State, Array, Array, Array]
    ) -> tuple[Array, State]:
        key, old, wave, start_scale, prior_scale = inputs
        columns = _prediction_errors(wave, ramp, lag_weights)
        both = weights * jnp.concatenate([columns, errors[None]])
        products = jnp.einsum("ast,bst->sab", columns, both)
        gram, score = products[..., :4], products[..., 4]
        evidence = Evidence(gram, score + jnp.sum(gram * _by_segment(old)[:, None], axis=-1))
        new = fused(_update, key, old.scale, evidence, start_scale, prior_scale)
        change = _by_segment(new) - _by_segment(old)
        return errors - sum(columns * change.T[..., None]), new

    inputs = split(key, waves.shape[0]), state, waves, start_scale, prior_scale
    return lax.scan(visit, by_segment(noise - predictor.predict(noise)), inputs)[1], exact()


def log_likelihood(evidence: Evidence, start_scale: Array, scale: Array) -> Array:
    """The marginal log-likelihood of one harmonic's scales, up to a constant."""
    return _backward(evidence, start_scale, scale)[1]


def from_normals(normals: Array, evidence: Evidence, start_scale: Array, scale: Array) -> State:
    """One harmonic's path from standard normals of shape (segment + 1, 2)."""

    def draw(current: Array, inputs: tuple[_Step, Array]) -> tuple[Array, Array]:
        step, normal = inputs
        first = jnp.sqrt(step.covariance[0, 0])
        below = step.covariance[1, 0] / first
        second = jnp.sqrt(step.covariance[1, 1] - below**2)
        spread = jnp.stack([first * normal[0], below * normal[0] + second * normal[1]])
        move = step.mean - _apply(step.gain, current) + spread
        return current + move, move

    moves = scan(draw, jnp.zeros(2), (_backward(evidence, start_scale, scale)[0], normals))
    return State(moves[0], moves[1:], scale)


def _update(
    key: Array, scale: Array, evidence: Evidence, start_scale: Array, prior_scale: Array
) -> State:
    scale_key, path_key = split(key)
    density, steps = partial(log_likelihood, evidence, start_scale), jnp.array(_STEP_SIZES)
    scale, _ = horseshoe.step_global(scale_key, scale, density, prior_scale, steps)
    normals = standard_normal(path_key, (evidence.score.shape[0] + 1, 2))
    return from_normals(normals, evidence, start_scale, scale)


def _backward(evidence: Evidence, start_scale: Array, scale: Array) -> tuple[_Step, Array]:
    def integrate(
        later: tuple[Array, Array, Array], segment: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array, Array], _Step]:
        known, pull, total = later
        gram, score, variance = segment
        block, cross = gram[2:, 2:] + known, gram[2:, :2] + known
        inflation = jnp.eye(2) + variance * block
        determinant = inflation[0, 0] * inflation[1, 1] - inflation[1, 0] ** 2
        below = -inflation[1, 0]
        adjugate = jnp.array([[inflation[1, 1], below], [below, inflation[0, 0]]])
        covariance = variance / determinant * adjugate
        mean = _apply(covariance, score[2:] + pull)
        gain = _product(covariance, cross)
        remaining = gram[:2, :2] + known - _product(cross.T, gain)
        earlier = (
            (remaining + remaining.T) / 2,  # An asymmetry would grow with each segment.
            score[:2] + pull - _apply(cross.T, mean),
            total + (sum(mean * (score[2:] + pull)) - jnp.log(determinant)) / 2,
        )
        return earlier, _Step(mean, gain, covariance)

    # The start is one more step, from zero, in a segment with no data.
    gram = jnp.pad(evidence.gram, ((1, 0), (0, 0), (0, 0)))
    score = jnp.pad(evidence.score, ((1, 0), (0, 0)))
    variance = jnp.where(jnp.arange(score.shape[0]) == 0, start_scale, scale) ** 2
    nothing = jnp.zeros((2, 2)), jnp.zeros(2), jnp.zeros(())
    (_, _, total), steps = lax.scan(integrate, nothing, (gram, score, variance), reverse=True)
    return steps, total


def _prediction_errors(wave: Array, ramp: Array, lag_weights: list[Array]) -> Array:
    """The four regressors of each segment after the AR filter: (4, segment, spacing)."""
    fixed, moving = wave, wave * ramp
    for lag, weight in enumerate(lag_weights, start=1):
        earlier = weight * lagged(wave.reshape(2, -1), lag).reshape(wave.shape)
        fixed, moving = fixed - earlier, moving - earlier * lagged(ramp, lag)
    return jnp.concatenate([fixed, moving])


def _by_segment(state: State) -> Array:
    return jnp.concatenate([state.start + _before(state.steps.T).T, state.steps], axis=1)


def _before(steps: Array) -> Array:
    """The sum of all earlier entries along the last axis."""
    moves = jnp.moveaxis(steps, -1, 0)
    totals = scan(lambda total, move: (total + move, total), jnp.zeros(moves.shape[1:]), moves)
    return jnp.moveaxis(totals, 0, -1)


def _apply(matrix: Array, vector: Array) -> Array:
    return matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1]


def _product(left: Array, right: Array) -> Array:
    return jnp.outer(left[:, 0], right[0]) + jnp.outer(left[:, 1], right[1])
