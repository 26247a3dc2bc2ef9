"""BFGS with a weak Wolfe line search, as a loop that evaluates at one place.

Optax's line searches call the objective from three places, and each is compiled separately. Its
L-BFGS step also costs more than a monthly series' likelihood.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LEAST_DECREASE, _LEAST_FLATTENING = 1e-4, 0.9
_LONGEST_STEP = 2.0  # along any coordinate of the position
_TRIES_FOR_CURVATURE, _MOST_TRIES = 6, 20
# A climb has arrived once so many steps together gain so little: at a peak, or along a ridge.
_PATIENCE, _TOLERANCE = np.array([4, 50]), np.array([1e-6, 1e-3])
_SCALARS = 9


class State(NamedTuple):
    """The loss is minus the objective. Gradients and directions are measured in ``units``.

    Calls pass it as one vector, since each array that they move takes time.
    """

    position: Any
    gradient: Any
    direction: Any
    inverse: Any  # of the Hessian
    loss: Any
    step: Any
    tries: Any  # of this line search
    bracket: Any  # steps known to be too short and too long
    marks: Any  # the loss when each tolerance was last exceeded
    idle: Any  # steps since then

    @classmethod
    def unpack(cls, vector: Any) -> "State":
        size = round((len(vector) - _SCALARS + 2.25) ** 0.5 - 1.5)
        rows, rest = vector[:-_SCALARS].reshape(-1, size), vector[-_SCALARS:]
        return cls._make([*rows[:3], rows[3:], *rest[:3], *rest[3:].reshape(3, 2)])

    @property
    def has_arrived(self) -> Array:
        """Rounding can fail a line search at the top, where there was nothing left to gain."""
        is_spent = (self.tries >= _MOST_TRIES) & (-self.gradient @ self.direction < _TOLERANCE[1])
        return (self.loss < np.inf) & ((self.idle >= _PATIENCE).any() | is_spent)

    @property
    def is_over(self) -> Array:
        return (self.idle >= _PATIENCE).any() | (self.tries >= _MOST_TRIES)


def start(positions: np.ndarray) -> np.ndarray:
    """A packed state for each row, whose first evaluation is at that position itself."""
    (count, size), scalars = positions.shape, [np.inf, 1, 0, 0, np.inf, np.inf, np.inf, 0, 0]
    rest = np.concatenate([np.zeros(2 * size), np.eye(size).ravel(), scalars])
    return np.hstack([positions, np.tile(rest, (count, 1))])


def advance(
    objective: Callable[[Array, Any], Array],
    rows: Array,
    count: Array,
    data: Any,
    units: Array,
    most: Array,
) -> Array:
    """Evaluate up to ``most`` times for each of the first ``count`` packed states.

    A coordinate whose unit is zero stays.
    """

    def evaluate(current: tuple[Array, State]) -> tuple[Array, State]:
        made, state = current
        trial = state.position + state.step * state.direction * units
        value, gradient = jax.value_and_grad(objective)(trial, data)
        return made + 1, _judge(state, trial, -value, -gradient * units, units)

    def goes_on(current: tuple[Array, State]) -> Array:
        return (current[0] < most) & ~current[1].is_over

    def climb(row: Array, rows: Array) -> Array:
        end = lax.while_loop(goes_on, evaluate, (jnp.zeros((), int), State.unpack(rows[row])))[1]
        return rows.at[row].set(jnp.concatenate([part.ravel() for part in end]))

    return jnp.asarray(lax.fori_loop(0, count, climb, rows))


def _judge(state: State, trial: Array, loss: Array, gradient: Array, units: Array) -> State:
    slope = state.gradient @ state.direction
    decreases = loss <= state.loss + _LEAST_DECREASE * state.step * slope
    decreases &= jnp.isfinite(loss) & jnp.isfinite(gradient).all()
    flattens = gradient @ state.direction >= _LEAST_FLATTENING * slope
    is_longest = state.step * jnp.abs(state.direction * units).max() >= _LONGEST_STEP * 0.999
    accept = decreases & (flattens | is_longest | (state.tries >= _TRIES_FOR_CURVATURE))

    short, long = jnp.where(jnp.array([decreases, ~decreases]), state.step, state.bracket)
    step = jnp.where(jnp.isfinite(long), short + 0.3 * (long - short), 4 * state.step)
    again = state._replace(step=step, bracket=jnp.array([short, long]), tries=state.tries + 1)

    inverse = _updated(state.inverse, state.step * state.direction, gradient - state.gradient)
    gains = state.marks - loss > _TOLERANCE
    marks, idle = jnp.where(gains, loss, state.marks), jnp.where(gains, 0, state.idle + 1)
    fresh = jnp.ones(()), jnp.zeros(()), jnp.array([0, jnp.inf])
    moved = State(trial, gradient, -inverse @ gradient, inverse, loss, *fresh, marks, idle)

    chosen: State = jax.tree.map(lambda new, old: jnp.where(accept, new, old), moved, again)
    longest = _LONGEST_STEP / jnp.abs(chosen.direction * units).max()
    return chosen._replace(step=jnp.minimum(chosen.step, longest))


def _updated(inverse: Array, move: Array, turn: Array) -> Array:
    """A step over which the loss bent downward would spoil it, and is passed over."""
    bend, expected = move @ turn, inverse @ turn
    weight = jnp.where(bend > 1e-14, 1 / bend, 0)
    half = weight * ((1 + weight * (turn @ expected)) / 2 * move - expected)
    return inverse + (jnp.outer(half, move) + jnp.outer(move, half))
