"""Minimise a sum of squares under constraints, from several starts and on all cores.

It takes Levenberg-Marquardt steps within a primal-dual barrier, and compiles the objective once.
The optima of innovations models usually lie on a constraint. Line searches stall there, while this
slides along it, and never leaves the admissible region.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ...samplers._compiler import Program, Workers, compiled, wait_for, while_compiling

# A call runs about this many multiplications, a few seconds. Longer calls would delay Ctrl-C.
_WORK_PER_CALL = 2e10
_FEWEST_PER_CALL, _MOST_EVALUATIONS = 8, 100

_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e6
_FRACTION_TO_BOUNDARY, _LEAST_SLACK_KEPT = 0.8, 0.1  # of a step: as foreseen, and as it turns out
_JAMMED_LENGTH, _MOST_BARRIER_IN_GAIN = 0.1, 1e-3
_MOST_RETREATS = 12
_BARRIERS_IN_TOLERANCE = 5  # a constraint that binds costs the barrier's weight
_SURPRISE = 10  # a descent may gain this many times what its last steps promised


class Quadratic(NamedTuple):
    """Minus twice the log-likelihood, up to a constant, near a position."""

    value: Any
    gradient: Any
    curvature: Any  # the Gauss-Newton approximation
    details: Any  # for the model's own use


class Barrier(NamedTuple):
    """A barrier that is infinite outside the admissible region, and its steepest terms.

    Each of those is minus ``weights`` times the log of a slack.
    """

    value: Any
    gradient: Any
    rows: Any  # (constraint, position), the gradients of the log slacks
    log_slacks: Any
    weights: Any
    memory: Any  # speeds up the next call, near by


class Squares(Hashable, Protocol):
    """Pure functions. Equal ones share one compiled program."""

    def near(self, position: Array, data: Any) -> Any:
        """The data, with anything that a descent from ``position`` should take as constant."""

    def quadratic(self, position: Array, data: Any) -> Quadratic: ...

    def barrier(self, position: Array, data: Any, memory: Any) -> Barrier: ...

    def first_memory(self, position: Array, data: Any) -> Any: ...


class Trial(NamedTuple):
    """One descent. A coordinate whose ``lower`` equals its ``upper`` stays where it starts."""

    data: Any
    start: Any
    feasible: Any  # strictly inside the bounds and the constraints; the start retreats towards it
    lower: np.ndarray
    upper: np.ndarray
    tolerance: float  # in the value
    hopeless_above: float  # the descent may give up once this value is out of its reach
    work: int  # multiplications in one evaluation


class Outcome(NamedTuple):
    position: Any
    quadratic: Quadratic  # Its value is infinite if even the feasible point breaks a constraint.
    memory: Any
    evaluations: int
    converged: bool
    was_abandoned: bool


class Descents:
    """Results do not depend on scheduling."""

    def __init__(self, bar: Any):
        self._bar, self._workers, self._count = bar, Workers(), 0

    def __call__(
        self, squares: Squares, trials: Sequence[Trial], limit: int | None = None
    ) -> list[Outcome]:
        """The trials must have equal shapes. Each is evaluated up to ``limit`` times."""
        if not trials:
            return []
        program = compiled(descend, squares)
        build = program.prepare(trials[0], Regularization(), 1)
        while_compiling()
        wait_for(build.executable)
        self._count += len(trials)
        self._bar.total = self._count
        self._bar.set_description("fitting")
        return self._workers.map(
            functools.partial(self._finish, program, limit or _MOST_EVALUATIONS), trials
        )

    def _finish(self, program: Program, limit: int, trial: Trial) -> Outcome:
        per_call = max(int(_WORK_PER_CALL / trial.work), _FEWEST_PER_CALL)
        made = 0
        regularization = Regularization()
        while True:
            most = min(per_call, limit - made)
            outcome, regularization = jax.tree.map(
                np.asarray, program(trial, Regularization(*map(float, regularization)), most)
            )
            made += int(outcome.evaluations)
            is_over = outcome.converged or outcome.was_abandoned or made >= limit
            if is_over or self._workers.is_stopping:
                self._bar.update()
                finished: Outcome = outcome._replace(evaluations=made)
                return finished
            trial = trial._replace(start=outcome.position)


class Regularization(NamedTuple):
    """What one call hands to the next."""

    barrier_weight: Any = 0.1  # in the merit function
    damping: Any = 1e-2


class _State(NamedTuple):
    position: Array
    quadratic: Quadratic
    barrier: Barrier
    multipliers: Array  # (constraint,), each multiplier times its slack
    regularization: Regularization
    secant: Array  # (2, position), the last move and the change that it made in the gradient
    gain: Array  # what the last step promised
    evaluations: Array
    converged: Array
    was_abandoned: Array


class _Step(NamedTuple):
    move: Array
    slope: Array  # of the merit along it
    bend: Array
    approach: Array  # (constraint,), the relative change in each slack


def descend(
    squares: Squares, trial: Trial, regularization: Regularization, most: Array
) -> tuple[Outcome, Regularization]:
    """Evaluate up to ``most`` times."""
    trial = trial._replace(data=squares.near(trial.start, trial.data))

    def barrier_at(position: Array, memory: Any) -> Barrier:
        return _with_bounds(squares.barrier(position, trial.data, memory), position, trial)

    def iterate(now: _State) -> _State:
        step = _newton(now, trial.lower < trial.upper)
        move = jnp.where(now.evaluations == 0, trial.start - trial.feasible, step.move)

        def retreat(current: Any) -> Any:
            length = current[1] / 2
            trial_barrier = barrier_at(now.position + length * move, now.barrier.memory)
            return (current[0] + 1, length, trial_barrier)

        def is_outside(current: Any) -> Array:
            tries, _, barrier = current
            kept = jnp.exp((barrier.log_slacks - now.barrier.log_slacks).min())
            is_near = (now.evaluations > 0) & (kept < _LEAST_SLACK_KEPT)
            return (tries == 0) | (tries < _MOST_RETREATS) & (~(barrier.value < np.inf) | is_near)

        longest = _FRACTION_TO_BOUNDARY / jnp.maximum(-step.approach.min(), _FRACTION_TO_BOUNDARY)
        _, length, barrier = lax.while_loop(is_outside, retreat, (0, 2 * longest, now.barrier))
        position = now.position + length * move
        reached = position, squares.quadratic(position, trial.data), barrier
        return _accept_or_reject(now, step, length, *reached, trial)

    def goes_on(now: _State) -> Array:
        return (now.evaluations < most) & ~now.converged & ~now.was_abandoned

    memory = squares.first_memory(trial.feasible, trial.data)
    shapes = jax.eval_shape(
        lambda: (squares.quadratic(trial.start, trial.data), barrier_at(trial.start, memory))
    )
    quadratic, barrier = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    infinity, no = jnp.full((), np.inf), jnp.zeros((), bool)
    empty = quadratic._replace(value=infinity)
    parts: list[Any] = [trial.feasible, empty, barrier._replace(memory=memory)]
    parts += [barrier.log_slacks, regularization, jnp.zeros((2, len(trial.start))), infinity]
    parts += [jnp.zeros((), int), no, no]
    end = lax.while_loop(goes_on, iterate, _State(*parts))
    ending: Any = end.evaluations, end.converged, end.was_abandoned
    return Outcome(end.position, end.quadratic, end.barrier.memory, *ending), end.regularization


def _newton(now: _State, is_free: Any) -> _Step:
    pull = now.regularization.barrier_weight * now.barrier.gradient
    gradient = (now.quadratic.gradient + pull) * is_free
    rows = now.barrier.rows * is_free
    corrected = _corrected(now.quadratic.curvature, now.secant) * is_free * is_free[:, None]
    curvature = corrected + (rows.T * now.multipliers * now.barrier.weights) @ rows
    floor = now.regularization.damping * (jnp.diag(corrected) + 1.0) + ~is_free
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


def _accept_or_reject(
    now: _State,
    step: _Step,
    length: Array,
    position: Array,
    quadratic: Quadratic,
    barrier: Barrier,
    trial: Trial,
) -> _State:
    is_first, (weight, damping) = now.evaluations == 0, now.regularization
    gain = jnp.nan_to_num(jnp.where(is_first, np.inf, -step.slope - step.bend / 2), nan=np.inf)
    promised = jnp.maximum(-length * step.slope - length**2 * step.bend / 2, 1e-30)
    fell = now.quadratic.value - quadratic.value + weight * (now.barrier.value - barrier.value)
    is_sound = jnp.isfinite(quadratic.value + barrier.value + quadratic.curvature.sum())
    is_accepted = is_sound & (fell > 0)

    # Nielsen's rule, and a barrier that fades as the gains do.
    change = jnp.where(is_accepted, jnp.maximum(1 - (2 * fell / promised - 1) ** 3, 0.2), 8)
    damping = jnp.where(is_first, damping, jnp.maximum(damping * change, _LEAST_DAMPING))
    least = trial.tolerance / _BARRIERS_IN_TOLERANCE
    is_settled = (weight <= least) & (gain < trial.tolerance) & (now.gain < 3 * trial.tolerance)
    multipliers = jnp.maximum(weight - now.multipliers * step.approach, 0.05 * now.multipliers)
    multipliers *= jnp.exp(barrier.log_slacks - now.barrier.log_slacks)
    weight = jnp.clip(0.1 * gain, jnp.maximum(0.2 * weight, least), jnp.maximum(weight, least))

    # Steps along a curved constraint shrink to nothing, unless the barrier is raised again.
    is_jammed = ~is_first & (length < _JAMMED_LENGTH)
    raised = jnp.minimum(10 * now.regularization.barrier_weight, _MOST_BARRIER_IN_GAIN * gain)
    weight = jnp.maximum(weight, jnp.where(is_jammed, raised, 0))
    damping = jnp.maximum(damping, is_jammed * 4 * now.regularization.damping)
    multipliers = jnp.where(is_first, weight, jnp.clip(multipliers, weight / 100, weight * 100))

    turned = (quadratic.gradient - now.quadratic.gradient) * (trial.lower < trial.upper)
    secant = jnp.where(is_sound & ~is_first, jnp.stack([length * step.move, turned]), 0)
    kept: Any = jax.tree.map(
        lambda new, old: jnp.where(is_accepted, new, old),
        (position, quadratic, barrier, multipliers),
        (now.position, now.quadratic, now.barrier, now.multipliers),
    )
    reach = _SURPRISE * (jnp.maximum(gain, now.gain) + weight) + 1
    is_hopeless = (now.evaluations > 3) & (kept[1].value - reach > trial.hopeless_above)
    was_abandoned = is_hopeless | (damping > _MOST_DAMPING) | (is_first & ~is_sound)
    rest = secant, gain, now.evaluations + 1, is_settled, was_abandoned
    return _State._make([*kept, Regularization(weight, damping), *rest])


def _with_bounds(barrier: Barrier, position: Array, trial: Trial) -> Barrier:
    slacks = jnp.stack([position - trial.lower, trial.upper - position])
    is_bound = (trial.lower < trial.upper) & jnp.isfinite(slacks)
    slacks = jnp.where(is_bound, slacks, 1)
    slopes, logs = is_bound * np.array([[1], [-1]]) / slacks, jnp.log(slacks)
    return Barrier(
        barrier.value - logs.sum(),
        barrier.gradient - slopes.sum(axis=0),
        jnp.vstack([barrier.rows, jnp.diag(slopes[0]), jnp.diag(slopes[1])]),
        jnp.append(barrier.log_slacks, logs),
        jnp.append(barrier.weights, jnp.ones(logs.size)),
        barrier.memory,
    )
