"""A model's NumPyro function as a density on a flat real vector, for gradient methods."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import init_to_median
from numpyro.infer.reparam import LocScaleReparam
from numpyro.infer.util import constrain_fn, potential_energy

from ..models._protocol import Problem, Sweep, Variable
from ..samplers._random import light_key

_START_SPREAD = 0.01


class Density:
    """Normal sites are non-centred, which removes the funnels of shocks that the data ignore."""

    def __init__(self, problem: Problem):
        self._problem = problem
        self._model = handlers.reparam(problem.model, _non_centred)
        shapes = jax.eval_shape(self._start, jax.random.key(0))
        _, self._unravel = ravel_pytree({name: np.zeros(s.shape) for name, s in shapes.items()})

    def __call__(self, position: Array) -> Array:
        energy: Array = potential_energy(self._model, (), {}, self._unravel(position))
        return -energy

    def start(self, key: Array) -> Array:
        """Scales near their prior medians, and shocks near zero."""
        return ravel_pytree(self._start(light_key(key)))[0]

    def record(self, position: Array) -> dict[str, Array]:
        latent = constrain_fn(self._model, (), {}, self._unravel(position))
        trace = handlers.trace(handlers.substitute(self._model, latent)).get_trace()
        return self._problem.record_sites({name: site["value"] for name, site in trace.items()})

    def _start(self, key: Array) -> dict[str, Array]:
        def guess(site: dict[str, Any]) -> Array | None:
            if site["type"] != "sample" or site["is_observed"]:
                return None
            if _base(site["fn"].support, "base_constraint") is dist.constraints.real:
                return _START_SPREAD * jax.random.normal(
                    site["kwargs"]["rng_key"], site["fn"].shape()
                )
            median: Array = init_to_median(site)
            return median

        model = handlers.substitute(handlers.seed(self._model, key), substitute_fn=guess)
        return {
            name: jnp.asarray(dist.biject_to(site["fn"].support).inv(site["value"]), float)
            for name, site in handlers.trace(model).get_trace().items()
            if site["type"] == "sample" and not site["is_observed"]
        }


def with_kernel(problem: Problem, kernel: Sweep, statistics: list[str], work: int) -> Problem:
    """Swap the Gibbs sweep, and its statistics, for another kernel's."""
    variables = {name: v for name, v in problem.variables.items() if v.group != "sample_stats"}
    variables |= dict.fromkeys(statistics, Variable(group="sample_stats"))
    return replace(problem, sweep=kernel, variables=variables, work=work)


def _non_centred(site: dict[str, Any]) -> LocScaleReparam | None:
    fn = site["fn"].base_dist if isinstance(site["fn"], dist.Independent) else site["fn"]
    is_new = not site["name"].endswith("_decentered") and not site["is_observed"]
    return LocScaleReparam(0) if is_new and isinstance(fn, dist.Normal) else None


def _base(wrapper: Any, attribute: str) -> Any:
    return _base(getattr(wrapper, attribute), attribute) if hasattr(wrapper, attribute) else wrapper
