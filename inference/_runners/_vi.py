"""Mean-field variational inference with Optax, as a kernel that ``Chains`` drives.

Warm-up climbs the evidence lower bound, and later steps draw from the fitted Gaussian. Each chain
is its own optimisation, so R-hat shows whether they found the same answer.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ...samplers._random import light_key, standard_normal
from ._target import Target

WARMUP = 10_000

_FIRST_SCALE = 1e-3
# Means move in units of their own standard deviations, which differ by orders of magnitude.
_MEAN_RATE, _LOG_SCALE_RATE = 0.5, 0.03


class _Gaussian(NamedTuple):
    mean: Array
    log_scale: Array


class _State(NamedTuple):
    gaussian: _Gaussian
    optimizer: Any
    position: Array


class _Info(NamedTuple):
    bound: Array
    gradient: _Gaussian


class MeanField:
    def __init__(self, density: Target, warmup: int):
        self._density = density
        self._optimizer = optax.adam(optax.cosine_decay_schedule(1.0, max(warmup, 1)), b2=0.99)

    def init(self, key: Array, data: Any) -> _State:
        mean = self._density.start(key)
        gaussian = _Gaussian(mean, jnp.full_like(mean, jnp.log(_FIRST_SCALE)))
        return _State(gaussian, self._optimizer.init(gaussian), mean)

    def step(self, key: Array, state: _State, data: Any) -> tuple[_State, _Info]:
        mean, log_scale = state.gaussian
        offset = jnp.exp(log_scale) * standard_normal(light_key(key), mean.shape)
        # An antithetic pair cancels most of the noise in both gradients.
        positions = jnp.stack([mean + offset, mean - offset])
        values, slopes = jax.vmap(jax.value_and_grad(self._density))(positions)
        entropy = jnp.sum(log_scale + jnp.log(2 * jnp.pi * jnp.e) / 2)
        gradient = _Gaussian(-slopes.mean(axis=0), (slopes[1] - slopes[0]) / 2 * offset - 1)
        return state._replace(position=positions[0]), _Info(values.mean() + entropy, gradient)

    def tune(self, state: _State, info: _Info, rate: Array) -> _State:
        (mean, log_scale), scale = state.gaussian, jnp.exp(state.gaussian.log_scale)
        gradient = info.gradient._replace(mean=scale * info.gradient.mean)
        moves: Any
        moves, optimizer = self._optimizer.update(gradient, state.optimizer)
        mean = mean + _MEAN_RATE * scale * moves.mean
        moved = _Gaussian(mean, log_scale + _LOG_SCALE_RATE * moves.log_scale)
        usable = (rate > 0) & jnp.isfinite(jnp.concatenate(gradient) ** 2).all()
        tuned = _State(moved, optimizer, state.position)
        chosen: _State = jax.tree.map(lambda new, old: jnp.where(usable, new, old), tuned, state)
        return chosen

    def record(self, state: _State, info: _Info, data: Any) -> dict[str, Array]:
        return self._density.record(jax.random.key(0), state.position) | {"elbo": info.bound}
