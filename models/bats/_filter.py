"""The innovations filter. Several columns of data and first states run through it side by side."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


class System(NamedTuple):
    """States come in pairs, and the first of each pair enters the prediction.

    Pair 0 is level + phi slope, and phi^2 slope. The others are harmonics, of which BATS's seasons
    are sums too. The last axis is the column, and may have length one.
    """

    transition: Any  # (2, 2, pair, column)
    gain: Any  # (2, pair, column), on d
    ar: Any  # (lag, column)
    ma: Any


class State(NamedTuple):
    first: Array  # (pair, column)
    second: Array
    carried: Array  # (lag, column), what the past adds to each coming d


class Gaps(NamedTuple):
    """What the Kalman filter adds where unobserved shocks have left the state uncertain."""

    correction: Any  # (time, state), of the state for each unit of prediction error
    inflation: Any  # (time,), the prediction error's variance over the innovations'
    covariance: Any = None  # (time, part, part), of the predictions' parts, in the same unit


def at_rest(system: System, pairs: Array) -> State:
    """With ``pairs`` of shape (2, pair, column), and no past errors."""
    return State(pairs[0], pairs[1], jnp.zeros((len(system.ar), pairs.shape[-1])))


def errors(
    system: System,
    pairs: Array,
    y: Array,
    observed: Array,
    gaps: Gaps | None = None,
    slopes: System | None = None,
) -> Array:
    """The prediction errors of ``y`` at one variance, shape (time, column); zero if unobserved.

    With ``slopes``, the derivatives of the system, each later column is a derivative of column 0.
    Those take ``gaps`` as constant.
    """

    def step(state: State, inputs: Any) -> tuple[State, Array]:
        error = jnp.where(inputs[1], inputs[0] - _prediction(state), 0.0)
        state, shock = _corrected(state, error, inputs[2])
        moved = _advance(system, state, shock)
        if slopes is not None:
            innovation, d = shock[0], shock[0] + state.carried[0, 0]
            damping = slopes.transition[1, 1] * state.second[:, :1]
            moved = State(
                moved.first + slopes.gain[0] * d,
                moved.second + slopes.gain[1] * d + damping,
                moved.carried + slopes.ar * d + slopes.ma * innovation,
            )
        return moved, error if gaps is None else error * lax.rsqrt(inputs[2].inflation)

    return lax.scan(step, at_rest(system, pairs), (y, observed, gaps))[1]


def find_gaps(system: System, observed: Array, membership: Array | None = None) -> Gaps:
    """The Kalman filter's covariance pass, in O(d^2) a step. ``membership`` is as in ``parts``."""
    pairs = system.gain.shape[1]
    gain = jnp.vstack(_advance(system, at_rest(system, jnp.zeros_like(system.gain)), jnp.ones(1)))

    def step(covariance: Array, is_observed: Array) -> tuple[Array, Gaps]:
        def moved(matrix: Array) -> Array:
            """By D, or by F in a gap."""
            state = _as_state(matrix, pairs)
            return jnp.vstack(_advance(system, state, -_prediction(state) * is_observed))

        cross = _prediction(_as_state(covariance, pairs)) * is_observed
        inflation, of_parts = 1 + _prediction(_as_state(cross, pairs)), None
        if membership is not None:
            half = _sums(_as_state(covariance, pairs), membership)
            of_parts = _sums(_as_state(half.T, pairs), membership)
        known = covariance - cross[:, None] * cross / inflation
        later = moved(moved(known).T) + gain * gain.T * ~is_observed
        return later, Gaps(cross / inflation, inflation, of_parts)

    return lax.scan(step, jnp.zeros((len(gain), len(gain))), observed)[1]


def first_state_effects(system: System, length: int) -> Array:
    """What each first state adds to the innovations of a series with no gaps: (time, 2, pair).

    These are the rows -w'D^(t-1), and each follows from the last in O(d).
    """
    zero = at_rest(system, jnp.zeros_like(system.gain))
    (row,) = jax.linear_transpose(_prediction, zero)(-jnp.ones(1))
    times_d = jax.linear_transpose(lambda x: _advance(system, x, -_prediction(x)), zero)

    def step(row: State, _: None) -> tuple[State, Array]:
        return times_d(row)[0], jnp.stack([row.first[:, 0], row.second[:, 0]])

    return lax.scan(step, row, length=length)[1]


def parts(
    system: System,
    pairs: Array,
    y: Array,
    observed: Array,
    shocks: Array,
    membership: Array,
    gaps: Gaps | None = None,
) -> Array:
    """The parts of each prediction, then the ARMA part and the innovation: (time, part, column).

    ``membership`` has shape (part, pair). Where nothing is observed the innovation is ``shocks``.
    """

    def step(state: State, inputs: Any) -> tuple[State, Array]:
        error = jnp.where(inputs[1], inputs[0] - _prediction(state), inputs[2])
        moved = _advance(system, *_corrected(state, error, inputs[3]))
        return moved, jnp.vstack([_sums(state, membership), error])

    return lax.scan(step, at_rest(system, pairs), (y, observed, shocks, gaps))[1]


def _sums(state: State, membership: Array) -> Array:
    return jnp.vstack([(membership[:, :, None] * state.first).sum(axis=1), state.carried[0]])


def _as_state(rows: Array, pairs: int) -> State:
    return State(rows[:pairs], rows[pairs : 2 * pairs], rows[2 * pairs :])


def _corrected(state: State, error: Array, gap: Gaps | None) -> tuple[State, Array]:
    """Share a prediction error between the uncertain state and the new shock."""
    if gap is None:
        return state, error
    changes = _as_state(gap.correction[:, None], len(state.first))
    return jax.tree.map(lambda old, k: old + k * error, state, changes), error / gap.inflation


def _prediction(state: State) -> Array:
    return state.first.sum(axis=0) + state.carried[0]


def _advance(system: System, state: State, error: Array) -> State:
    d, pair = state.carried[0] + error, []
    for row, gain in zip(system.transition, system.gain, strict=True):
        pair.append(row[0] * state.first + row[1] * state.second + gain * d)
    later = jnp.pad(state.carried[1:], ((0, 1), (0, 0)))
    return State(pair[0], pair[1], later + system.ar * d + system.ma * error)
