"""Maximise likelihoods from several starts, on all cores."""

import functools
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ...models._surface import GridSurface, Score
from .._compile import lower_program
from .._threads import Workers, in_background, wait_for
from . import _lbfgs

# A call runs about this many multiplications, about a second. Longer calls would delay Ctrl-C,
# and shorter ones would spend their time allocating.
_WORK_PER_CALL = 1.5e8
_HEAT, _MOST_EVALUATIONS = 20, 2000
_OUT_OF_REACH = 50.0  # in log-likelihood, behind the leader after the heat
_DIFFERENCE = 1e-3


class Optimum(NamedTuple):
    position: np.ndarray
    value: float
    converged: bool


@dataclass
class Race:
    """Every start climbs a little, and the best ``finishers`` go on to the top."""

    surface: GridSurface
    starts: Sequence[np.ndarray]
    finishers: int


@dataclass
class _Climb:
    surface: GridSurface
    data: Any
    state: _lbfgs.State


class Optimizer:
    """For surfaces with one objective and equal shapes. Results do not depend on scheduling."""

    def __init__(self, example: GridSurface):
        """Traces the objective, and leaves it compiling."""
        leaves, layout = jax.tree.flatten(example.data)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        self._program = _compile(example.objective, layout, shapes, len(example.units))
        self._workers = Workers()

    def wait_until_compiled(self) -> None:
        try:
            wait_for(self._program)
        except Exception:
            _compile.cache_clear()
            raise

    def run(self, races: Sequence[Race]) -> list[Optimum]:
        fields = []
        for race in races:
            data = jax.device_put(race.surface.data)
            fields.append([_Climb(race.surface, data, _lbfgs.start(s)) for s in race.starts])
        pairs = list(zip(races, fields, strict=True))
        heats = [climb for race, field in pairs if len(field) > race.finishers for climb in field]
        self._workers.map(functools.partial(self._climb, _HEAT), heats)
        finals = [_leaders(field, race.finishers) for race, field in pairs]
        every = [climb for final in finals for climb in final]
        self._workers.map(functools.partial(self._climb, _MOST_EVALUATIONS), every)
        return [_optimum(min(final, key=_loss).state) for final in finals]

    def score(self, surface: GridSurface, position: np.ndarray) -> Score:
        return surface.score(position, lambda data: -self._at(surface, position, data).loss.item())

    def standard_errors(self, surface: GridSurface, position: np.ndarray) -> pd.Series:
        """Of the estimates, from the curvature. A direction that is flat makes them vast."""
        free, estimates = np.flatnonzero(surface.units), surface.estimates(position)
        moves = np.diag(surface.units)[free]
        here, *moved = self._workers.map(
            lambda place: self._at(surface, place, surface.data).gradient[free],
            [position, *(position + _DIFFERENCE * moves)],
        )
        curvature = (np.reshape(moved, (len(free), len(free))) - here) / _DIFFERENCE
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        # Away from zero, so that a scale's absolute value has no kink within the difference.
        signs = np.where(position[free] < 0, -1.0, 1.0) * 10 * _DIFFERENCE
        slopes = [
            (surface.estimates(position + s * m) - estimates) / s
            for s, m in zip(signs, moves, strict=True)
        ]
        along = axes.T @ np.reshape(slopes, (len(free), len(estimates)))
        return pd.Series(np.sqrt(1 / np.maximum(sizes, 1e-12) @ along**2), estimates.index)

    def _at(self, surface: GridSurface, position: np.ndarray, data: Any) -> _lbfgs.State:
        state = self._program.result()(_lbfgs.start(position), data, surface.units, 1)
        evaluated: _lbfgs.State = jax.device_get(state)
        return evaluated

    def _climb(self, evaluations: int, climb: _Climb) -> None:
        per_call = int(np.clip(_WORK_PER_CALL // climb.surface.work, 1, min(evaluations, 250)))
        for made in range(0, evaluations, per_call):
            if self._workers.is_stopping or climb.state.is_over:
                return
            count = min(per_call, evaluations - made)
            state = self._program.result()(climb.state, climb.data, climb.surface.units, count)
            climb.state = jax.device_get(state)


def _leaders(field: list[_Climb], count: int) -> list[_Climb]:
    best = sorted(field, key=_loss)[:count]
    return [climb for climb in best if _loss(climb) <= _loss(best[0]) + _OUT_OF_REACH]


def _loss(climb: _Climb) -> float:
    return float(climb.state.loss)


def _optimum(state: _lbfgs.State) -> Optimum:
    return Optimum(np.asarray(state.position), -float(state.loss), bool(state.has_arrived))


@functools.lru_cache(maxsize=32)
def _compile(objective: Any, layout: Any, leaves: Any, size: int) -> "Future[Any]":
    advance, zeros = functools.partial(_lbfgs.advance, objective), np.zeros(size)
    lowered = lower_program(advance, _lbfgs.start(zeros), layout.unflatten(leaves), zeros, 1)
    return in_background(lowered.compile)
