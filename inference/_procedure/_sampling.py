"""NUTS on a NumPyro function with fixed prior scales, in coordinates that its mode makes round."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy
from scipy import linalg, optimize

from ...models._procedure import Posterior
from ...samplers._compiler import compile_program
from ...series._input import CheckedSeries
from .._density import unconstrained
from .._labels import Settings
from .._nuts import Tuning, sample
from .._result import Groups
from .._schedule import check_room
from .._threads import one_blas_thread

_WARMUP, _TARGET_ACCEPTANCE = 300, 0.85
_SWEEPS_PER_STEP = 2  # in cost
_ROUNDS, _STEPS_PER_ROUND = 3, 150
_STEP, _LEAST_CURVATURE = 1e-4, 0.1


def sample_procedure(
    posterior: Posterior, series: CheckedSeries, settings: Settings, progress: bool | None
) -> tuple[Groups, dict[str, Any], list[str]]:
    check_room(posterior, settings.chains, settings.request)
    with one_blas_thread(), jax.enable_x64(True):
        target = Whitened(posterior)
    tuning, work = Tuning(_WARMUP, _TARGET_ACCEPTANCE), _SWEEPS_PER_STEP * posterior.length
    return sample(target, tuning, posterior, work, series, None, settings, progress)


class Whitened:
    """The log density of a point that is standard normal under Laplace's approximation."""

    def __init__(self, posterior: Posterior):
        self._posterior = posterior
        seeded = handlers.seed(posterior.numpyro_model, 0)
        shapes = jax.eval_shape(lambda: unconstrained(seeded))
        zeros, self._unravel = ravel_pytree({k: np.zeros(own.shape) for k, own in shapes.items()})
        self._mode, self._root = np.array(zeros), np.eye(len(zeros))
        program = compile_program(jax.value_and_grad(self._energy), self._mode)

        def local(point: np.ndarray) -> tuple[float, np.ndarray]:
            energy, gradient = program(self._mode + self._root @ point)
            return float(energy), np.asarray(gradient) @ self._root

        # Each round searches in the coordinates that the last one found.
        for _ in range(_ROUNDS):
            options = {"maxiter": _STEPS_PER_ROUND}
            found = optimize.minimize(
                local, 0 * self._mode, jac=True, method="L-BFGS-B", options=options
            )
            self._mode = self._mode + self._root @ found.x
            steps = _STEP * np.eye(len(zeros))
            hessian = np.array([local(step)[1] - local(-step)[1] for step in steps]) / (2 * _STEP)
            curvatures, axes = linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
            scales = np.maximum(np.abs(curvatures), _LEAST_CURVATURE) ** -0.5
            self._root = self._root @ (axes * scales) @ axes.T

    def __call__(self, point: Array) -> Array:
        return -self._energy(self._position(point))

    def start(self, key: Array) -> Array:
        return jax.random.uniform(key, self._mode.shape, minval=-2, maxval=2)

    def record(self, key: Array, point: Array) -> dict[str, Array]:
        latent = self._unravel(self._position(point))
        sites = constrain_fn(self._posterior.numpyro_model, (), {}, latent, True)
        return self._posterior.record(sites)

    def _position(self, point: Array) -> Array:
        return self._mode + jnp.asarray(self._root) @ point

    def _energy(self, position: Array) -> Array:
        energy: Array = potential_energy(
            self._posterior.numpyro_model, (), {}, self._unravel(position)
        )
        return energy
