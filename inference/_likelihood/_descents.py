"""Run the descents that a stepwise search asks for, on all cores."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ...models._least_squares import Outcome, Squares, Trial
from ...samplers._compiler import Program, compiled, wait_for
from .._result import while_compiling
from .._threads import Workers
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
        program = compiled(descend, squares)
        build = program.prepare(trials[0], Pace(), 1)
        while_compiling()
        wait_for(build.executable)
        self._count += len(trials)
        self._bar.total = self._count
        self._bar.set_description("fitting")
        return self._workers.map(functools.partial(self._finish, program), trials)

    def _finish(self, program: Program, trial: Trial) -> Outcome:
        per_call, made, pace = max(int(_WORK_PER_CALL / trial.work), _FEWEST_PER_CALL), 0, Pace()
        while True:
            most = min(per_call, _MOST_EVALUATIONS - made)
            outcome, pace = jax.tree.map(np.asarray, program(trial, Pace(*map(float, pace)), most))
            made += int(outcome.evaluations)
            is_over = outcome.converged or outcome.was_abandoned or made >= _MOST_EVALUATIONS
            if is_over or self._workers.is_stopping:
                self._bar.update()
                finished: Outcome = outcome._replace(evaluations=made)
                return finished
            trial = trial._replace(start=outcome.position)
