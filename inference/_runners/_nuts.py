"""BlackJAX's NUTS as kernels: alone with Stan's warm-up, and as a block of a Gibbs sweep."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from jax import Array
from jax.flatten_util import ravel_pytree

from ...models.base import Density
from ._target import Target

STATISTICS = ["acceptance_rate", "diverging", "n_steps"]
_FIRST_STEP_SIZE = 1e-3
_LARGEST_DENSE = 150  # coordinates; a warm-up cannot learn the covariance of more
_BLOCK_STEP_SIZE, _BLOCK_ACCEPTANCE = 0.1, 0.85


class _State(NamedTuple):
    point: Any
    step_size: Array
    averaging: Any
    metric: Any
    tuned: Array  # warm-up steps made


class Nuts:
    def __init__(self, target: Target, density: Density, warmup: int):
        is_wide = density.start == "prior"
        # Other starts are already about uncorrelated, or have too many values for a dense matrix.
        is_dense = target.size <= _LARGEST_DENSE if is_wide else isinstance(density.start, Mapping)
        self._density, self._warmup = target, warmup
        with jax.ensure_compile_time_eval():  # `calibrate` builds it while tracing.
            self._schedule = np.asarray(build_schedule(max(warmup, 1)), bool)
        self._averaging = dual_averaging_adaptation(density.acceptance)
        self._metric = mass_matrix_adaptation(is_diagonal_matrix=not is_dense)
        # Stan shrinks the mass matrix towards a fixed one, which assumes deviations near one.
        self._settle = self._settle_relatively if is_wide else self._metric[2]

    def init(self, key: Array, data: Any) -> _State:
        position = self._density.start(key)
        point, step = blackjax.nuts.init(position, self._density), jnp.asarray(_FIRST_STEP_SIZE)
        averaging, metric = self._averaging[0](_FIRST_STEP_SIZE), self._metric[0](len(position))
        state = _State(point, step, averaging, metric, jnp.zeros((), int))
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
        updated = self._metric[1](state.metric, state.point.position)
        metric = optax.tree.where(is_slow, updated, state.metric)
        metric = optax.tree.where(ends_window, self._settle(metric), metric)
        settled = settle(averaging)
        averaging = optax.tree.where(ends_window, restart(settled), averaging)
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
        statistics = info.acceptance_rate, info.is_divergent, info.num_integration_steps
        record = self._density.record(key, state.point.position)
        return record | dict(zip(STATISTICS, statistics, strict=True))


class Block(NamedTuple):
    """NUTS within Gibbs. Its target changes with each sweep, so it adapts by running averages."""

    step_size: Array
    mean: Array
    variance: Array

    @classmethod
    def at(cls, point: dict[str, Array]) -> "Block":
        position = ravel_pytree(point)[0]
        return cls(jnp.full((), _BLOCK_STEP_SIZE, float), position, jnp.ones_like(position))

    def step(
        self, key: Array, point: dict[str, Array], log_density: Callable[..., Array]
    ) -> tuple[dict[str, Array], Any]:
        nuts = blackjax.nuts(log_density, self.step_size, self.variance)
        moved, info = nuts.step(key, nuts.init(point))
        position = ravel_pytree(moved.position)[0]
        return moved.position, (position, info.acceptance_rate, info.is_divergent)

    def tuned(self, info: Any, rate: Array) -> "Block":
        weight, gap = rate**2 / 2, info[0] - self.mean
        step_size = self.step_size * jnp.exp(rate * (info[1] - _BLOCK_ACCEPTANCE))
        variance = self.variance + weight * (gap**2 - self.variance)
        return Block(step_size, self.mean + weight * gap, variance)
