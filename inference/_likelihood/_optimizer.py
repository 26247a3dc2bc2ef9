"""Maximise likelihoods from several starts, on all cores."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ...models._surface import GridSurface, Score
from ...samplers._compiler import compiled, wait_for
from .._threads import Workers
from . import _bfgs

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
    packed: np.ndarray

    @property
    def state(self) -> _bfgs.State:
        return _bfgs.State.unpack(self.packed)


class Optimizer:
    """For surfaces with one objective and equal shapes. Results do not depend on scheduling."""

    def __init__(self, example: GridSurface):
        """Traces the objective, and leaves it compiling."""
        self._program, self._workers = compiled(_bfgs.advance, example.objective), Workers()
        zeros = np.zeros(len(example.units))
        self._build = self._program.prepare(_bfgs.start(zeros), example.data, zeros, 1)

    def wait_until_compiled(self) -> None:
        wait_for(self._build.executable)

    def run(self, races: Sequence[Race]) -> list[Optimum]:
        fields = []
        for race in races:
            data = jax.device_put(race.surface.data)
            fields.append([_Climb(race.surface, data, _bfgs.start(s)) for s in race.starts])
        pairs = list(zip(races, fields, strict=True))
        heats = [climb for race, field in pairs if len(field) > race.finishers for climb in field]
        self._workers.map(functools.partial(self._climb, _HEAT), heats)
        finals = [_leaders(field, race.finishers) for race, field in pairs]
        every = [climb for final in finals for climb in final]
        self._workers.map(functools.partial(self._climb, _MOST_EVALUATIONS), every)
        return [_optimum(min(final, key=_loss).state) for final in finals]

    def score(self, surface: GridSurface, position: np.ndarray) -> Score:
        return surface.score(position, lambda data: -self._at(surface, position, data).loss.item())

    def estimates(self, surface: GridSurface, position: np.ndarray) -> pd.DataFrame:
        """With standard errors from the curvature. A direction that is flat makes them vast."""
        free, named = np.flatnonzero(surface.units), surface.estimates(position)
        estimates = np.array([*named.values()])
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
            ([*surface.estimates(position + s * m).values()] - estimates) / s
            for s, m in zip(signs, moves, strict=True)
        ]
        along = axes.T @ np.reshape(slopes, (len(free), len(estimates)))
        errors = np.sqrt(1 / np.maximum(sizes, 1e-12) @ along**2)
        return pd.DataFrame({"mean": estimates, "sd": errors}, list(named))

    def _at(self, surface: GridSurface, position: np.ndarray, data: Any) -> _bfgs.State:
        packed = self._program(_bfgs.start(position), data, surface.units, 1)
        return _bfgs.State.unpack(np.asarray(packed))

    def _climb(self, evaluations: int, climb: _Climb) -> None:
        per_call = int(np.clip(_WORK_PER_CALL // climb.surface.work, 1, min(evaluations, 250)))
        for made in range(0, evaluations, per_call):
            if self._workers.is_stopping or climb.state.is_over:
                return
            count = min(per_call, evaluations - made)
            packed = self._program(climb.packed, climb.data, climb.surface.units, count)
            climb.packed = np.asarray(packed)


def _leaders(field: list[_Climb], count: int) -> list[_Climb]:
    best = sorted(field, key=_loss)[:count]
    return [climb for climb in best if _loss(climb) <= _loss(best[0]) + _OUT_OF_REACH]


def _loss(climb: _Climb) -> float:
    return float(climb.state.loss)


def _optimum(state: _bfgs.State) -> Optimum:
    return Optimum(np.asarray(state.position), -float(state.loss), bool(state.has_arrived))
