"""BlackJAX's NUTS with Stan's warm-up, as a kernel that ``Chains`` drives step by step."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from jax import Array

from ..models._protocol import GibbsProblem, Layout, Problem, Variable
from ..series._errors import warn
from ..series._input import CheckedSeries
from ._chains import Chains
from ._density import Density, with_kernel
from ._diagnostics import ConvergenceWarning, doubtful
from ._labels import Settings, components_of, label_draws
from ._parameters import doubtful_parameters
from ._posterior import advice, method_notes
from ._progress import progress_bar
from ._result import Groups
from ._schedule import Request, run
from ._threads import one_blas_thread

WARMUP = 500
STATISTICS = ["acceptance_rate", "diverging", "n_steps"]

_TARGET_ACCEPTANCE = 0.95
_FIRST_STEP_SIZE = 1e-3
_GIBBS_SWEEPS_PER_STEP = 100  # in cost


class _State(NamedTuple):
    point: Any
    step_size: Array
    averaging: Any
    metric: Any
    tuned: Array  # warm-up steps made


class Target(Protocol):
    """A log density on a flat real vector."""

    def __call__(self, position: Array, /) -> Array: ...

    def start(self, key: Array) -> Array: ...

    def record(self, key: Array, position: Array, /) -> dict[str, Array]: ...


class Tuning(NamedTuple):
    warmup: int  # steps
    acceptance: float  # the rate to aim for
    is_dense: bool = False  # the mass matrix
    # Shrink that towards its own diagonal. Stan's fixed target assumes deviations near one.
    is_relative: bool = False


def sample(
    target: Target,
    tuning: Tuning,
    layout: Layout,
    work: int,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
    simplify: str = "",
) -> tuple[Groups, dict[str, Any], list[str]]:
    """The draws, the run's details and notes. A default run doubles until it has converged.

    ``work`` is as in ``Problem``, and ``simplify`` is the model's advice if it does not converge.
    """
    _, chains, seed, request = settings
    warmup = tuning.warmup if request.warmup is None else request.warmup
    variables = {**layout.variables, **dict.fromkeys(STATISTICS, Variable(group="sample_stats"))}
    kernel = Nuts(target, tuning._replace(warmup=warmup))
    problem = Problem(layout.length, layout.size, variables, layout.coords, kernel, (), work)

    def faults(draws: dict[str, np.ndarray]) -> list[str]:
        return doubtful_parameters(label_draws(problem, draws, series)["posterior"])

    def has_converged(draws: dict[str, np.ndarray], diagnostics: Any) -> bool:
        return doubtful(diagnostics).empty and not faults(draws)

    goal = has_converged if request == Request(None, None, None) else None
    with progress_bar(progress, "draw") as bar:
        sampler = Chains(problem, chains, seed)
        sampler.wait_until_compiled()
        with one_blas_thread():
            lengths = replace(request, warmup=warmup, thin=request.thin or 1)
            components = partial(components_of, problem, series, x)
            outcome = run(sampler, components, lengths, bar, is_enough=goal)
    longer = f"warmup={2 * max(outcome.warmup, 250)} and thin={4 * outcome.thin}"
    remedy = f"Run longer, with {longer}. That will not mend several modes. {simplify}".strip()
    if message := advice(outcome, series, remedy, faults(outcome.draws)):
        warn(message, ConvergenceWarning)
    details = {"method": "nuts", "seed": seed, "warmup": outcome.warmup, "thin": outcome.thin}
    notes = method_notes("nuts", outcome, "Run a longer warm-up, or simplify the model.")
    return label_draws(problem, outcome.draws, series), details, notes


def rebind(problem: GibbsProblem, warmup: int) -> Problem:
    kernel = Nuts(Density(problem), Tuning(warmup, _TARGET_ACCEPTANCE))
    return with_kernel(problem, kernel, STATISTICS, _GIBBS_SWEEPS_PER_STEP * problem.work)


class Nuts:
    def __init__(self, density: Target, tuning: Tuning):
        self._density, self._warmup = density, tuning.warmup
        self._schedule = np.asarray(build_schedule(max(tuning.warmup, 1)), bool)
        self._averaging = dual_averaging_adaptation(tuning.acceptance)
        self._metric = mass_matrix_adaptation(is_diagonal_matrix=not tuning.is_dense)
        self._settle = self._settle_relatively if tuning.is_relative else self._metric[2]

    def init(self, key: Array, data: Any) -> _State:
        position = self._density.start(key)
        state = _State(
            blackjax.nuts.init(position, self._density),
            jnp.asarray(_FIRST_STEP_SIZE),
            self._averaging[0](_FIRST_STEP_SIZE),
            self._metric[0](len(position)),
            jnp.zeros((), int),
        )
        typed: _State = jax.tree.map(jnp.asarray, state)
        return typed

    def step(self, key: Array, state: _State, data: Any) -> tuple[_State, Any]:
        nuts = blackjax.nuts(self._density, state.step_size, state.metric.inverse_mass_matrix)
        step_key, record_key = jax.random.split(key)
        point, info = nuts.step(step_key, state.point)
        return state._replace(point=point), (info, record_key)

    def tune(self, state: _State, info: Any, rate: Array) -> _State:
        restart, average, settle = self._averaging
        is_slow, ends_window = jnp.asarray(self._schedule)[state.tuned]
        averaging = average(state.averaging, info[0].acceptance_rate)
        metric = optax.tree.where(
            is_slow, self._metric[1](state.metric, state.point.position), state.metric
        )
        metric = optax.tree.where(ends_window, self._settle(metric), metric)
        averaging, settled = (
            optax.tree.where(ends_window, restart(settle(averaging)), averaging),
            settle(averaging),
        )
        is_last = state.tuned == self._warmup - 1
        step_size = jnp.where(is_last, settled, jnp.exp(averaging.log_step_size))
        tuned = _State(state.point, step_size, averaging, metric, state.tuned + 1)
        chosen: _State = optax.tree.where(rate > 0, tuned, state)
        return chosen

    def _settle_relatively(self, metric: Any) -> Any:
        before, (_, squares, count) = metric
        covariance = squares / jnp.maximum(count - 1, 1)
        if covariance.ndim > 1:
            covariance *= jnp.where(np.eye(len(before)), 1, count / (count + 5))
        # A chain that never moved in this window must still be able to.
        return self._metric[2](metric)._replace(inverse_mass_matrix=covariance + 1e-4 * before)

    def record(self, state: _State, info: Any, data: Any) -> dict[str, Array]:
        info, key = info
        return self._density.record(key, state.point.position) | {
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent,
            "n_steps": info.num_integration_steps,
        }
