"""BlackJAX's NUTS with Stan's warm-up, as a kernel that ``Chains`` drives step by step."""

from typing import Any, NamedTuple, Protocol

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from jax import Array

from ..models._protocol import GibbsProblem, Problem
from ._density import Density, with_kernel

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


def rebind(problem: GibbsProblem, warmup: int) -> Problem:
    kernel = Nuts(Density(problem), warmup, _TARGET_ACCEPTANCE)
    return with_kernel(problem, kernel, STATISTICS, _GIBBS_SWEEPS_PER_STEP * problem.work)


class Nuts:
    def __init__(self, density: Target, warmup: int, acceptance: float, is_dense: bool = False):
        self._density, self._warmup = density, warmup
        self._schedule = np.asarray(build_schedule(max(warmup, 1)), bool)
        self._averaging = dual_averaging_adaptation(acceptance)
        self._metric = mass_matrix_adaptation(is_diagonal_matrix=not is_dense)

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
        metric = optax.tree.where(ends_window, self._metric[2](metric), metric)
        averaging, settled = (
            optax.tree.where(ends_window, restart(settle(averaging)), averaging),
            settle(averaging),
        )
        is_last = state.tuned == self._warmup - 1
        step_size = jnp.where(is_last, settled, jnp.exp(averaging.log_step_size))
        tuned = _State(state.point, step_size, averaging, metric, state.tuned + 1)
        chosen: _State = optax.tree.where(rate > 0, tuned, state)
        return chosen

    def record(self, state: _State, info: Any, data: Any) -> dict[str, Array]:
        info, key = info
        return self._density.record(key, state.point.position) | {
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent,
            "n_steps": info.num_integration_steps,
        }
