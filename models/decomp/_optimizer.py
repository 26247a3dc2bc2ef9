"""Maximise likelihoods from several starts, on all cores.

The method is BFGS with a weak Wolfe line search, as a loop that evaluates the objective at one
place. Optax's line searches call it from three places, and each is compiled separately. Its
L-BFGS step also costs more than a monthly series' likelihood.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ...samplers._compiler import Workers, available_cores, compiled, wait_for
from ._surface import DecompSurface, Score

# A call runs about this many multiplications, about a second. Longer calls would delay Ctrl-C,
# and shorter ones would spend their time allocating.
_WORK_PER_CALL = 1.5e8
_SCREENING_EVALUATIONS, _MOST_EVALUATIONS = 20, 2000
_OUT_OF_REACH = 50.0  # in log-likelihood, behind the leader after screening
_DIFFERENCE = 1e-3
_ROWS = 12  # the most climbs in one call

Climbs = tuple[DecompSurface, np.ndarray]  # with a packed state in each row

_LEAST_DECREASE, _LEAST_FLATTENING = 1e-4, 0.9
_LONGEST_STEP = 2.0  # along any coordinate of the position
_TRIES_FOR_CURVATURE, _MOST_TRIES = 6, 20
# BFGS has converged once this many steps together gain this little log-likelihood.
_PATIENCE, _TOLERANCE = np.array([4, 50]), np.array([1e-6, 1e-3])
_SCALARS = 9


class Optimum(NamedTuple):
    position: np.ndarray
    value: float
    converged: bool
    inverse: np.ndarray | None = None  # of the Hessian, as the climb has learned it


@dataclass
class Multistart:
    """Every start climbs a little, and the best ``finishers`` go on to the top."""

    surface: DecompSurface
    starts: Sequence[np.ndarray]
    finishers: int
    inverse: np.ndarray | None = None  # of the Hessian near the starts, if it is known


class Optimizer:
    """For surfaces with one objective and equal shapes. Results do not depend on scheduling."""

    def __init__(self, example: DecompSurface):
        """Traces the objective, and leaves it compiling."""
        self._program, self._workers = compiled(_run_bfgs, example.objective), Workers()
        rows = _first_states(np.zeros((_ROWS, len(example.units))))
        self._build = self._program.prepare(
            rows, 1, example.widened(example.data), example.units, 1
        )

    def wait_until_compiled(self) -> None:
        wait_for(self._build.executable)

    def run(self, multistarts: Sequence[Multistart]) -> list[Optimum]:
        groups = [(k.surface, _first_states(np.array(k.starts), k.inverse)) for k in multistarts]
        pairs = list(zip(multistarts, groups, strict=True))
        screened = [climbs for each, climbs in pairs if len(each.starts) > each.finishers]
        self._climb(screened, _SCREENING_EVALUATIONS)
        finals = [(surface, _leaders(rows, each.finishers)) for each, (surface, rows) in pairs]
        self._climb(finals, _MOST_EVALUATIONS)
        return [_optimum(_leaders(rows, 1)[0]) for _, rows in finals]

    def score(self, surface: DecompSurface, position: np.ndarray) -> Score:
        def objective(data: Any) -> float:
            self._advance(1, (replace(surface, data=data), rows := _first_states(position[None])))
            return -float(_Bfgs.unpack(rows[0]).loss)

        return surface.score(position, objective)

    def estimates(self, surface: DecompSurface, position: np.ndarray) -> pd.DataFrame:
        """With standard errors from the curvature. A direction that is flat makes them vast."""
        free, named = np.flatnonzero(surface.units), surface.estimates(position)
        estimates = np.array([*named.values()])
        moves = np.diag(surface.units)[free]
        rows = _first_states(np.vstack([position, position + _DIFFERENCE * moves]))
        self._climb([(surface, rows)], 1)
        here, *moved = (_Bfgs.unpack(row).gradient[free] for row in rows)
        curvature = (np.reshape(moved, (len(free), len(free))) - here) / _DIFFERENCE
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        # Away from zero, so that a scale's absolute value has no kink within the difference.
        signs = np.where(position[free] < 0, -1.0, 1.0) * 10 * _DIFFERENCE
        slopes = [
            ([*surface.estimates(position + s * m).values()] - estimates) / s
            for s, m in zip(signs, moves, strict=True)
        ]
        along = axes.T @ np.reshape(slopes, (len(free), len(estimates)))
        errors = np.sqrt(1 / np.maximum(sizes, 1e-12) @ along**2)
        return pd.DataFrame({"mean": estimates, "sd": errors}, list(named))

    def _climb(self, groups: Sequence[Climbs], evaluations: int) -> None:
        """In place. One core is spared most calls, which cost as much as several evaluations."""
        step = _ROWS if available_cores() == 1 else 1
        parts = [
            (surface, rows[first : first + step])
            for surface, rows in groups
            for first in range(0, len(rows), step)
        ]
        self._workers.map(functools.partial(self._advance, evaluations), parts)

    def _advance(self, evaluations: int, climbs: Climbs) -> None:
        surface, rows = climbs
        per_call = int(np.clip(_WORK_PER_CALL // surface.work // len(rows), 1, 250))
        for made in range(0, evaluations, per_call):
            is_over = made and all(_Bfgs.unpack(row).is_over for row in rows)
            if is_over or self._workers.is_stopping:
                return
            padded = np.resize(rows, (_ROWS, rows.shape[1]))
            count = min(per_call, evaluations - made)
            moved = self._program(
                padded, len(rows), surface.widened(surface.data), surface.units, count
            )
            rows[:] = np.asarray(moved)[: len(rows)]


def _leaders(rows: np.ndarray, count: int) -> np.ndarray:
    losses = np.array([_Bfgs.unpack(row).loss for row in rows])
    best = np.argsort(losses, kind="stable")[:count]
    return np.asarray(rows[best[losses[best] <= losses[best[0]] + _OUT_OF_REACH]])


def _optimum(row: np.ndarray) -> Optimum:
    state = _Bfgs.unpack(row)
    return Optimum(state.position, -float(state.loss), bool(state.has_arrived), state.inverse)


class _Bfgs(NamedTuple):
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
    def unpack(cls, vector: Any) -> "_Bfgs":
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


def _first_states(positions: np.ndarray, inverse: np.ndarray | None = None) -> np.ndarray:
    """A packed state for each row, whose first evaluation is at that position itself."""
    (count, size), scalars = positions.shape, [np.inf, 1, 0, 0, np.inf, np.inf, np.inf, 0, 0]
    rest = np.concatenate(
        [np.zeros(2 * size), np.ravel(np.eye(size) if inverse is None else inverse), scalars]
    )
    return np.hstack([positions, np.tile(rest, (count, 1))])


def _run_bfgs(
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

    def evaluate(current: tuple[Array, _Bfgs]) -> tuple[Array, _Bfgs]:
        made, state = current
        trial = state.position + state.step * state.direction * units
        value, gradient = jax.value_and_grad(objective)(trial, data)
        return made + 1, _line_search_step(state, trial, -value, -gradient * units, units)

    def goes_on(current: tuple[Array, _Bfgs]) -> Array:
        return (current[0] < most) & ~current[1].is_over

    def climb(row: Array, rows: Array) -> Array:
        end = lax.while_loop(goes_on, evaluate, (jnp.zeros((), int), _Bfgs.unpack(rows[row])))[1]
        return rows.at[row].set(jnp.concatenate([part.ravel() for part in end]))

    return jnp.asarray(lax.fori_loop(0, count, climb, rows))


def _line_search_step(
    state: _Bfgs, trial: Array, loss: Array, gradient: Array, units: Array
) -> _Bfgs:
    slope = state.gradient @ state.direction
    decreases = loss <= state.loss + _LEAST_DECREASE * state.step * slope
    decreases &= jnp.isfinite(loss) & jnp.isfinite(gradient).all()
    flattens = gradient @ state.direction >= _LEAST_FLATTENING * slope
    is_longest = state.step * jnp.abs(state.direction * units).max() >= _LONGEST_STEP * 0.999
    accept = decreases & (flattens | is_longest | (state.tries >= _TRIES_FOR_CURVATURE))

    short, long = jnp.where(jnp.array([decreases, ~decreases]), state.step, state.bracket)
    step = jnp.where(jnp.isfinite(long), short + 0.3 * (long - short), 4 * state.step)
    again = state._replace(step=step, bracket=jnp.array([short, long]), tries=state.tries + 1)

    inverse = _bfgs_update(state.inverse, state.step * state.direction, gradient - state.gradient)
    gains = state.marks - loss > _TOLERANCE
    marks, idle = jnp.where(gains, loss, state.marks), jnp.where(gains, 0, state.idle + 1)
    fresh = jnp.ones(()), jnp.zeros(()), jnp.array([0, jnp.inf])
    moved = _Bfgs(trial, gradient, -inverse @ gradient, inverse, loss, *fresh, marks, idle)

    chosen: _Bfgs = jax.tree.map(lambda new, old: jnp.where(accept, new, old), moved, again)
    longest = _LONGEST_STEP / jnp.abs(chosen.direction * units).max()
    return chosen._replace(step=jnp.minimum(chosen.step, longest))


def _bfgs_update(inverse_hessian: Array, step: Array, gradient_change: Array) -> Array:
    """It skips a step that fails the curvature condition, which would spoil the matrix."""
    curvature, image = step @ gradient_change, inverse_hessian @ gradient_change
    weight = jnp.where(curvature > 1e-14, 1 / curvature, 0)
    half = weight * ((1 + weight * (gradient_change @ image)) / 2 * step - image)
    return inverse_hessian + (jnp.outer(half, step) + jnp.outer(step, half))
