"""One-step errors of a sampled fit: by its model's filter, or else from its draws alone."""

from typing import Any

import jax
import numpy as np
from scipy import linalg

from ...models._function import lacks_code, without_code
from ...series._errors import ConvergenceWarning, InputError, warn
from .._parallel._progress import progress_bar
from .._results._replicates import replicates, signal_of
from .._results._result import SAMPLER_STATE, Result
from ._chains import Chains
from ._schedule import last_states

_CHAINS, _ROUNDS, _SWEEPS_APART = 4, 10, 10
_WARMUP, _RESTART_WARMUP = 500, 100
_DRAWS_PER_TIME = 3
_LEAST_EIGENVALUE = 0.02  # below which the draws cannot tell one from zero
_MOST_FLOORED = 0.35  # of them


def one_step_errors(result: Result) -> np.ndarray:
    """Standardised, shape (time, series). ``result`` is as its model saw the data."""
    if lacks_code(result.model) and "posterior_predictive" not in result.groups:
        raise without_code(result.model, "residuals")
    result.whole("posterior", "residuals")
    model, data, seed = result.model, result.data(), result.metadata["run"]["seed"]
    with jax.enable_x64(True):
        if (errors_at := model._one_step(data, seed)) is not None:
            return errors_at(_states(result, seed))
        return _from_draws(result, seed)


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


def _from_draws(result: Result, seed: int) -> np.ndarray:
    """For a model whose states are unknown to us. It is exact if the model is linear and normal.

    Let e be a draw's remainders over the noise's scale. The marginal precision of y, in the same
    units, is I - Cov(e), and E(e) is that times y's deviation from its prior mean. So with the
    upper triangular root U of the precision, the one-step errors are U^-1 E(e).
    """
    y, count = result.series.usable.reshape(len(result.observed), -1), result.count
    if not result.adds_up:
        raise InputError(
            "The components do not add up to y, so there are no errors to take. Use backtest."
        )
    center = result.transform.inverse(signal_of(result).to_numpy()).reshape(count, *y.shape)
    noise = replicates(result, seed)[0].reshape(center.shape) - center
    errors = np.full(y.shape, np.nan)
    for column, is_seen in enumerate(~np.isnan(y.T)):
        if count < (needed := _DRAWS_PER_TIME * is_seen.sum()):
            raise InputError(
                f"The one-step errors of {result.model._name} are worked out from its draws, and "
                f"need {needed:,} of them, not {count:,}. Fit with more draws, or use backtest."
            )
        scale = np.sqrt(np.mean(noise[:, is_seen, column] ** 2, axis=0))
        remainders = (y[is_seen, column] - center[:, is_seen, column]) / scale
        sizes, axes = linalg.eigh(np.eye(len(scale)) - np.cov(remainders.T))
        if np.mean(sizes < _LEAST_EIGENVALUE) > _MOST_FLOORED:
            warn(
                "The components follow y so closely that its one-step errors cannot be told well "
                "from the draws. They will look too small and too smooth. Use backtest.",
                ConvergenceWarning,
            )
        precision = axes * np.maximum(sizes, _LEAST_EIGENVALUE) @ axes.T
        root = linalg.cholesky(precision[::-1, ::-1], lower=True)[::-1, ::-1]
        errors[is_seen, column] = linalg.solve_triangular(root, remainders.mean(axis=0))
    return errors
