"""Optax's L-BFGS with a weak Wolfe line search, as a loop that evaluates at one place.

Optax's own line searches call the objective from three places, and each is compiled separately.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

_DIRECTIONS = optax.scale_by_lbfgs(memory_size=20)
_LEAST_DECREASE, _LEAST_FLATTENING = 1e-4, 0.9
_LONGEST_STEP = 2.0  # along any coordinate of the position
_TRIES_FOR_CURVATURE, _MOST_TRIES = 6, 20
# A climb has arrived once so many steps together gain so little: at a peak, or along a ridge.
_PATIENCE, _TOLERANCE = np.array([4, 50]), np.array([1e-6, 1e-3])


class State(NamedTuple):
    """The loss is minus the objective. Gradients and directions are measured in ``units``."""

    position: Array
    loss: Array
    gradient: Array
    direction: Array
    memory: Any
    step: Array
    bracket: Array  # steps known to be too short and too long
    tries: Array  # of this line search
    marks: Array  # the loss when each tolerance was last exceeded
    idle: Array  # steps since then

    @property
    def has_arrived(self) -> Array:
        """Rounding can fail a line search at the top, where there was nothing left to gain."""
        is_spent = (self.tries >= _MOST_TRIES) & (-self.gradient @ self.direction < _TOLERANCE[1])
        return (self.loss < np.inf) & ((self.idle >= _PATIENCE).any() | is_spent)

    @property
    def is_over(self) -> Array:
        return (self.idle >= _PATIENCE).any() | (self.tries >= _MOST_TRIES)


def start(position: np.ndarray) -> State:
    """In NumPy, which compiles nothing. The first evaluation is at ``position`` itself."""
    zeros = np.zeros_like(position)
    memory = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), _memory_shapes(len(zeros)))
    parts: list[Any] = [position, np.float64(np.inf), zeros, zeros, memory, np.float64(1)]
    parts += [np.array([0, np.inf]), np.int64(0), np.full(2, np.inf), np.zeros(2, np.int64)]
    return State(*parts)


@functools.cache
def _memory_shapes(size: int) -> Any:
    return jax.eval_shape(_DIRECTIONS.init, np.zeros(size))


def advance(
    objective: Callable[[Array, Any], Array], state: State, data: Any, units: Array, most: Array
) -> State:
    """Evaluate the objective up to ``most`` times. A coordinate whose unit is zero stays."""

    def evaluate(current: tuple[Array, State]) -> tuple[Array, State]:
        made, state = current
        trial = state.position + state.step * state.direction * units
        value, gradient = jax.value_and_grad(objective)(trial, data)
        return made + 1, _judge(state, trial, -value, -gradient * units, units)

    def goes_on(current: tuple[Array, State]) -> Array:
        return (current[0] < most) & ~current[1].is_over

    return lax.while_loop(goes_on, evaluate, (jnp.zeros((), int), state))[1]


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

    # A step over which the loss bent downward would spoil the memory, so it starts afresh.
    memory = optax.tree.where(flattens, state.memory, _DIRECTIONS.init(trial))
    downhill, memory = _DIRECTIONS.update(gradient, memory, trial / jnp.where(units > 0, units, 1))
    gains = state.marks - loss > _TOLERANCE
    marks, idle = jnp.where(gains, loss, state.marks), jnp.where(gains, 0, state.idle + 1)
    fresh = jnp.ones(()), jnp.array([0, jnp.inf]), jnp.zeros((), int)
    moved = State(trial, loss, gradient, -downhill, memory, *fresh, marks, idle)

    chosen: State = optax.tree.where(accept, moved, again)
    longest = _LONGEST_STEP / jnp.abs(chosen.direction * units).max()
    return chosen._replace(step=jnp.minimum(chosen.step, longest))
