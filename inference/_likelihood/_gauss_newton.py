"""Levenberg-Marquardt steps within a primal-dual barrier, as a loop that evaluates at one place.

The optima of innovations models usually lie on a wall. Line searches stall there, while this
slides along it, and never leaves the admissible region.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ...models._least_squares import Outcome, Quadratic, Squares, Trial, Walls

_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e6
_TO_THE_WALL, _LEAST_SLACK_KEPT = 0.8, 0.1  # of a step: as foreseen, and as it turns out
_JAMMED_LENGTH, _MOST_BARRIER_IN_GAIN = 0.1, 1e-3
_MOST_RETREATS = 12
_BARRIERS_IN_TOLERANCE = 5  # a wall that binds costs the barrier's weight
_SURPRISE = 10  # a descent may gain this many times what its last steps promised


class Pace(NamedTuple):
    """What one call hands to the next."""

    barrier: Any = 0.1  # its weight in the merit
    damping: Any = 1e-2


class _State(NamedTuple):
    position: Array
    quadratic: Quadratic
    walls: Walls
    pressures: Array  # (wall,), each multiplier times its slack
    pace: Pace
    secant: Array  # (2, position), the last move and the change that it made in the gradient
    gain: Array  # what the last step promised
    evaluations: Array
    converged: Array
    was_abandoned: Array


class _Step(NamedTuple):
    move: Array
    slope: Array  # of the merit along it
    bend: Array
    approach: Array  # (wall,), the relative change in each slack


def descend(squares: Squares, trial: Trial, pace: Pace, most: Array) -> tuple[Outcome, Pace]:
    """Evaluate up to ``most`` times."""
    trial = trial._replace(data=squares.near(trial.start, trial.data))

    def walls_at(position: Array, memory: Any) -> Walls:
        return _with_bounds(squares.walls(position, trial.data, memory), position, trial)

    def iterate(now: _State) -> _State:
        step = _newton(now, trial.lower < trial.upper)
        move = jnp.where(now.evaluations == 0, trial.start - trial.refuge, step.move)

        def retreat(current: Any) -> Any:
            length = current[1] / 2
            return current[0] + 1, length, walls_at(now.position + length * move, now.walls.memory)

        def is_outside(current: Any) -> Array:
            tries, _, walls = current
            kept = jnp.exp((walls.log_slacks - now.walls.log_slacks).min())
            is_near = (now.evaluations > 0) & (kept < _LEAST_SLACK_KEPT)
            return (tries == 0) | (tries < _MOST_RETREATS) & (~(walls.value < np.inf) | is_near)

        longest = _TO_THE_WALL / jnp.maximum(-step.approach.min(), _TO_THE_WALL)
        _, length, walls = lax.while_loop(is_outside, retreat, (0, 2 * longest, now.walls))
        position = now.position + length * move
        reached = position, squares.quadratic(position, trial.data), walls
        return _judge(now, step, length, *reached, trial)

    def goes_on(now: _State) -> Array:
        return (now.evaluations < most) & ~now.converged & ~now.was_abandoned

    memory = squares.first_memory(trial.refuge, trial.data)
    shapes = jax.eval_shape(
        lambda: (squares.quadratic(trial.start, trial.data), walls_at(trial.start, memory))
    )
    quadratic, walls = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    infinity, no = jnp.full((), np.inf), jnp.zeros((), bool)
    parts: list[Any] = [
        trial.refuge,
        quadratic._replace(value=infinity),
        walls._replace(memory=memory),
    ]
    parts += [walls.log_slacks, pace, jnp.zeros((2, len(trial.start))), infinity]
    parts += [jnp.zeros((), int), no, no]
    end = lax.while_loop(goes_on, iterate, _State(*parts))
    ending: Any = end.evaluations, end.converged, end.was_abandoned
    return Outcome(end.position, end.quadratic, end.walls.memory, *ending), end.pace


def _newton(now: _State, is_free: Any) -> _Step:
    gradient = (now.quadratic.gradient + now.pace.barrier * now.walls.gradient) * is_free
    rows = now.walls.rows * is_free
    own = _corrected(now.quadratic.curvature, now.secant) * is_free * is_free[:, None]
    curvature = own + (rows.T * now.pressures * now.walls.weights) @ rows
    floor = now.pace.damping * (jnp.diag(own) + 1.0) + ~is_free
    factor = lax.linalg.cholesky(curvature + jnp.diag(floor), symmetrize_input=False)
    move = -cho_solve((factor, True), gradient)
    return _Step(move, gradient @ move, move @ curvature @ move, rows @ move)


def _corrected(curvature: Array, secant: Array) -> Array:
    """One damped BFGS update, for the curvature that Gauss-Newton leaves out."""
    move, turned = secant
    expected = curvature @ move
    bend, seen = move @ expected, move @ turned
    share = jnp.where(seen >= 0.1 * bend, 1, 0.9 * bend / (bend - seen))
    mixed = share * turned + (1 - share) * expected
    update = jnp.outer(mixed, mixed) / (move @ mixed) - jnp.outer(expected, expected) / bend
    return curvature + jnp.where(bend > 1e-12, update, 0)


def _judge(
    now: _State,
    step: _Step,
    length: Array,
    position: Array,
    quadratic: Quadratic,
    walls: Walls,
    trial: Trial,
) -> _State:
    is_first, (barrier, damping) = now.evaluations == 0, now.pace
    gain = jnp.nan_to_num(jnp.where(is_first, np.inf, -step.slope - step.bend / 2), nan=np.inf)
    promised = jnp.maximum(-length * step.slope - length**2 * step.bend / 2, 1e-30)
    fell = now.quadratic.value - quadratic.value + barrier * (now.walls.value - walls.value)
    is_sound = jnp.isfinite(quadratic.value + walls.value + quadratic.curvature.sum())
    is_accepted = is_sound & (fell > 0)

    # Nielsen's rule, and a barrier that fades as the gains do.
    change = jnp.where(is_accepted, jnp.maximum(1 - (2 * fell / promised - 1) ** 3, 0.2), 8)
    damping = jnp.where(is_first, damping, jnp.maximum(damping * change, _LEAST_DAMPING))
    least = trial.tolerance / _BARRIERS_IN_TOLERANCE
    is_settled = (barrier <= least) & (gain < trial.tolerance) & (now.gain < 3 * trial.tolerance)
    pressures = jnp.maximum(barrier - now.pressures * step.approach, 0.05 * now.pressures)
    pressures *= jnp.exp(walls.log_slacks - now.walls.log_slacks)
    barrier = jnp.clip(0.1 * gain, jnp.maximum(0.2 * barrier, least), jnp.maximum(barrier, least))

    # Against a curved wall the steps shrink to nothing, unless they stand further off.
    is_jammed = ~is_first & (length < _JAMMED_LENGTH)
    raised = jnp.minimum(10 * now.pace.barrier, _MOST_BARRIER_IN_GAIN * gain)
    barrier = jnp.maximum(barrier, jnp.where(is_jammed, raised, 0))
    damping = jnp.maximum(damping, is_jammed * 4 * now.pace.damping)
    pressures = jnp.where(is_first, barrier, jnp.clip(pressures, barrier / 100, barrier * 100))

    turned = (quadratic.gradient - now.quadratic.gradient) * (trial.lower < trial.upper)
    secant = jnp.where(is_sound & ~is_first, jnp.stack([length * step.move, turned]), 0)
    kept: Any = jax.tree.map(
        lambda new, old: jnp.where(is_accepted, new, old),
        (position, quadratic, walls, pressures),
        (now.position, now.quadratic, now.walls, now.pressures),
    )
    reach = _SURPRISE * (jnp.maximum(gain, now.gain) + barrier) + 1
    is_hopeless = (now.evaluations > 3) & (kept[1].value - reach > trial.hopeless_above)
    was_abandoned = is_hopeless | (damping > _MOST_DAMPING) | (is_first & ~is_sound)
    rest = Pace(barrier, damping), secant, gain, now.evaluations + 1, is_settled, was_abandoned
    return _State._make([*kept, *rest])


def _with_bounds(walls: Walls, position: Array, trial: Trial) -> Walls:
    slacks = jnp.stack([position - trial.lower, trial.upper - position])
    is_bound = (trial.lower < trial.upper) & jnp.isfinite(slacks)
    slacks = jnp.where(is_bound, slacks, 1)
    slopes, logs = is_bound * np.array([[1], [-1]]) / slacks, jnp.log(slacks)
    return Walls(
        walls.value - logs.sum(),
        walls.gradient - slopes.sum(axis=0),
        jnp.vstack([walls.rows, jnp.diag(slopes[0]), jnp.diag(slopes[1])]),
        jnp.append(walls.log_slacks, logs),
        jnp.append(walls.weights, jnp.ones(logs.size)),
        walls.memory,
    )
