"""One-step errors of a sampled fit: by its model's filter, or else by simulation."""

from typing import Any

import jax
import numpy as np

from ...models._function import lacks_code, without_code
from .._parallel._progress import progress_bar
from .._results._result import SAMPLER_STATE, Result
from ._chains import Chains
from ._schedule import last_states

_CHAINS, _ROUNDS, _SWEEPS_APART = 4, 10, 10
_WARMUP, _RESTART_WARMUP = 500, 100


def one_step_errors(result: Result) -> np.ndarray:
    """Standardised, shape (time, series). ``result`` is as its model saw the data."""
    if lacks_code(result.model):
        raise without_code(result.model, "residuals")
    result.whole("posterior", "residuals")
    model, data, seed = result.model, result.data(), result.metadata["run"]["seed"]
    with jax.enable_x64(True):
        if (errors_at := model._one_step(data, seed)) is not None:
            return errors_at(_states(result, seed))
        from ._simulated_steps import simulated_errors  # NumPyro is slow to import.

        return simulated_errors(result, seed)


def _states(result: Result, seed: int) -> list[Any]:
    """A result does not hold each time's own scales, so its chains are run on a little."""
    is_held = SAMPLER_STATE in result.groups and result.model._restarts
    snapshots, states = last_states(result) if is_held else (), []
    problem = result.model.sweep(result.data())
    chains = Chains(problem, len(snapshots) or _CHAINS, seed, snapshots=snapshots)
    with progress_bar(False) as bar:
        chains.warm_up(_RESTART_WARMUP if snapshots else _WARMUP, bar)
        for _ in range(_ROUNDS):
            chains.sample(chains.allocate(1), _SWEEPS_APART, bar)
            states += chains.states()
    return states
