"""A surface's NumPyro function as a density on a flat real vector, for NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy

from ...models._surface import Surface
from .._density import unconstrained

_START_SPREAD = 0.5


class Density:
    """Chains start around ``position``."""

    def __init__(self, surface: Surface, position: np.ndarray):
        self._surface = surface
        near = handlers.substitute(surface.numpyro_model, surface.sites(position))
        self._center, self._unravel = ravel_pytree(jax.jit(lambda: unconstrained(near))())

    def __call__(self, point: Array) -> Array:
        energy: Array = potential_energy(self._surface.numpyro_model, (), {}, self._unravel(point))
        return -energy

    def start(self, key: Array) -> Array:
        return self._center + _START_SPREAD * jax.random.uniform(key, self._center.shape, minval=-1)

    def record(self, key: Array, point: Array) -> dict[str, Array]:
        sites = constrain_fn(self._surface.numpyro_model, (), {}, self._unravel(point))
        data = jax.tree.map(jnp.asarray, self._surface.data)
        return self._surface.record(key, self._surface.from_sites(sites), data)
