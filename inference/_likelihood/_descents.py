"""Run the descents that a stepwise search asks for, on all cores."""

import functools
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from ...models._least_squares import Outcome, Squares, Trial
from .._compile import collector_paused, lower_program
from .._result import import_arviz
from .._threads import Workers, in_background, wait_for
from ._gauss_newton import Pace, descend

# A call runs about this many multiplications, a few seconds. Longer calls would delay Ctrl-C.
_WORK_PER_CALL = 2e10
_FEWEST_PER_CALL, _MOST_EVALUATIONS = 8, 100


class Descents:
    """Results do not depend on scheduling."""

    def __init__(self, bar: Any):
        self._bar, self._workers, self._count = bar, Workers(), 0

    def __call__(self, squares: Squares, trials: Sequence[Trial]) -> list[Outcome]:
        """The trials must have equal shapes."""
        if not trials:
            return []
        leaves, layout = jax.tree.flatten(trials[0])
        compiling = _compile(
            squares, layout, tuple((np.shape(x), np.result_type(x)) for x in leaves)
        )
        try:
            with collector_paused():
                import_arviz()  # while the compiler leaves Python idle
            program = wait_for(compiling)
        except Exception:
            _compile.cache_clear()
            raise
        self._count += len(trials)
        self._bar.total = self._count
        self._bar.set_description("fitting")
        return self._workers.map(functools.partial(self._finish, program), trials)

    def _finish(self, program: Any, trial: Trial) -> Outcome:
        per_call, made, pace = max(int(_WORK_PER_CALL / trial.work), _FEWEST_PER_CALL), 0, Pace()
        while True:
            most = min(per_call, _MOST_EVALUATIONS - made)
            outcome, pace = jax.device_get(program(trial, Pace(*map(float, pace)), most))
            made += int(outcome.evaluations)
            is_over = outcome.converged or outcome.was_abandoned or made >= _MOST_EVALUATIONS
            if is_over or self._workers.is_stopping:
                self._bar.update()
                finished: Outcome = outcome._replace(evaluations=made)
                return finished
            trial = trial._replace(start=outcome.position)


@functools.lru_cache(maxsize=32)
def _compile(squares: Squares, layout: Any, leaves: Any) -> "Future[Any]":
    trial = layout.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    return in_background(
        lower_program(functools.partial(descend, squares), trial, Pace(), 1).compile
    )
