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


def at_rest(system: System, pairs: Array) -> State:
    """With ``pairs`` of shape (2, pair, column), and no past errors."""
    return State(pairs[0], pairs[1], jnp.zeros((len(system.ar), pairs.shape[-1])))


def errors(
    system: System, pairs: Array, y: Array, observed: Array, slopes: System | None = None
) -> Array:
    """The innovations of ``y``, shape (time, column). They are zero where nothing is observed.

    With ``slopes``, the derivatives of the system, each later column is a derivative of column 0.
    """

    def step(state: State, inputs: tuple[Array, Array]) -> tuple[State, Array]:
        error = jnp.where(inputs[1], inputs[0] - _prediction(state), 0.0)
        moved = _advance(system, state, error)
        if slopes is not None:
            own, d = error[0], error[0] + state.carried[0, 0]
            damping = slopes.transition[1, 1] * state.second[:, :1]
            moved = State(
                moved.first + slopes.gain[0] * d,
                moved.second + slopes.gain[1] * d + damping,
                moved.carried + slopes.ar * d + slopes.ma * own,
            )
        return moved, error

    return lax.scan(step, at_rest(system, pairs), (y, observed))[1]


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
    system: System, pairs: Array, y: Array, observed: Array, shocks: Array, membership: Array
) -> Array:
    """The parts of each prediction, then the ARMA part and the innovation: (time, part, column).

    ``membership`` has shape (part, pair). Where nothing is observed the innovation is ``shocks``.
    """

    def step(state: State, inputs: tuple[Array, ...]) -> tuple[State, Array]:
        error = jnp.where(inputs[1], inputs[0] - _prediction(state), inputs[2])
        sums = (membership[:, :, None] * state.first).sum(axis=1)
        return _advance(system, state, error), jnp.vstack([sums, state.carried[0], error])

    return lax.scan(step, at_rest(system, pairs), (y, observed, shocks))[1]


def _prediction(state: State) -> Array:
    return state.first.sum(axis=0) + state.carried[0]


def _advance(system: System, state: State, error: Array) -> State:
    d, pair = state.carried[0] + error, []
    for row, gain in zip(system.transition, system.gain, strict=True):
        pair.append(row[0] * state.first + row[1] * state.second + gain * d)
    later = jnp.pad(state.carried[1:], ((0, 1), (0, 0)))
    return State(pair[0], pair[1], later + system.ar * d + system.ma * error)
