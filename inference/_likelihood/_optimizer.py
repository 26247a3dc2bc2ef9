"""Maximise likelihoods from several starts, on all cores."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models._surface import GridSurface, Score
from ...samplers._compiler import compiled, wait_for
from .._threads import Workers, available_cores
from . import _bfgs

# A call runs about this many multiplications, about a second. Longer calls would delay Ctrl-C,
# and shorter ones would spend their time allocating.
_WORK_PER_CALL = 1.5e8
_HEAT, _MOST_EVALUATIONS = 20, 2000
_OUT_OF_REACH = 50.0  # in log-likelihood, behind the leader after the heat
_DIFFERENCE = 1e-3
_ROWS = 12  # the most climbs in one call

Field = tuple[GridSurface, np.ndarray]  # with a packed state in each row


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


class Optimizer:
    """For surfaces with one objective and equal shapes. Results do not depend on scheduling."""

    def __init__(self, example: GridSurface):
        """Traces the objective, and leaves it compiling."""
        self._program, self._workers = compiled(_bfgs.advance, example.objective), Workers()
        rows = _bfgs.start(np.zeros((_ROWS, len(example.units))))
        self._build = self._program.prepare(rows, 1, example.data, example.units, 1)

    def wait_until_compiled(self) -> None:
        wait_for(self._build.executable)

    def run(self, races: Sequence[Race]) -> list[Optimum]:
        fields = [(race.surface, _bfgs.start(np.array(race.starts))) for race in races]
        pairs = list(zip(races, fields, strict=True))
        self._climb([field for race, field in pairs if len(race.starts) > race.finishers], _HEAT)
        finals = [(surface, _leaders(rows, race.finishers)) for race, (surface, rows) in pairs]
        self._climb(finals, _MOST_EVALUATIONS)
        return [_optimum(_leaders(rows, 1)[0]) for _, rows in finals]

    def score(self, surface: GridSurface, position: np.ndarray) -> Score:
        def objective(data: Any) -> float:
            self._advance(1, (replace(surface, data=data), rows := _bfgs.start(position[None])))
            return -float(_bfgs.State.unpack(rows[0]).loss)

        return surface.score(position, objective)

    def estimates(self, surface: GridSurface, position: np.ndarray) -> pd.DataFrame:
        """With standard errors from the curvature. A direction that is flat makes them vast."""
        free, named = np.flatnonzero(surface.units), surface.estimates(position)
        estimates = np.array([*named.values()])
        moves = np.diag(surface.units)[free]
        rows = _bfgs.start(np.vstack([position, position + _DIFFERENCE * moves]))
        self._climb([(surface, rows)], 1)
        here, *moved = (_bfgs.State.unpack(row).gradient[free] for row in rows)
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

    def _climb(self, fields: Sequence[Field], evaluations: int) -> None:
        """In place. One core is spared most calls, which cost as much as several evaluations."""
        step = _ROWS if available_cores() == 1 else 1
        parts = [
            (surface, rows[first : first + step])
            for surface, rows in fields
            for first in range(0, len(rows), step)
        ]
        self._workers.map(functools.partial(self._advance, evaluations), parts)

    def _advance(self, evaluations: int, field: Field) -> None:
        surface, rows = field
        per_call = int(np.clip(_WORK_PER_CALL // surface.work // len(rows), 1, 250))
        for made in range(0, evaluations, per_call):
            is_over = made and all(_bfgs.State.unpack(row).is_over for row in rows)
            if is_over or self._workers.is_stopping:
                return
            padded = np.resize(rows, (_ROWS, rows.shape[1]))
            count = min(per_call, evaluations - made)
            moved = self._program(padded, len(rows), surface.data, surface.units, count)
            rows[:] = np.asarray(moved)[: len(rows)]


def _leaders(rows: np.ndarray, count: int) -> np.ndarray:
    losses = np.array([_bfgs.State.unpack(row).loss for row in rows])
    best = np.argsort(losses, kind="stable")[:count]
    return np.asarray(rows[best[losses[best] <= losses[best[0]] + _OUT_OF_REACH]])


def _optimum(row: np.ndarray) -> Optimum:
    state = _bfgs.State.unpack(row)
    return Optimum(state.position, -float(state.loss), bool(state.has_arrived))
