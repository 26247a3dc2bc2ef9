"""A model's NumPyro function as a density on a flat real vector, for gradient methods."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy

from ..models._protocol import GibbsProblem, Problem, Sweep, Variable
from ._chains import tuning_rate

_GIBBS_SWEEPS = 200
_SUFFIX = "_rescaled"


class Density:
    """Each Normal site is measured in a unit near its posterior standard deviation.

    That is its prior scale while the data cannot see it (non-centred), and the data's resolution
    once they can (centred). Either choice alone leaves a funnel, since horseshoe scales cross over.
    """

    def __init__(self, problem: GibbsProblem):
        self._problem = problem
        self._model = handlers.reparam(
            problem.model, lambda site: self._rescale if _is_normal(site) else None
        )
        shapes = jax.eval_shape(lambda: unconstrained(handlers.seed(self._model, 0)))
        _, self._unravel = ravel_pytree({name: np.zeros(s.shape) for name, s in shapes.items()})

    def __call__(self, position: Array) -> Array:
        energy: Array = potential_energy(self._model, (), {}, self._unravel(position))
        return -energy

    def start(self, key: Array) -> Array:
        """The end of a short Gibbs run. Gradients alone rarely switch on a term that is off."""
        sweep, data = self._problem.sweep, self._problem.data

        def one_sweep(i: Array, state: Any) -> Any:
            state, info = sweep.step(jax.random.fold_in(key, i + 1), state, data)
            return sweep.tune(state, info, tuning_rate(i))

        state = lax.fori_loop(
            0, _GIBBS_SWEEPS, one_sweep, sweep.init(jax.random.fold_in(key, 0), data)
        )
        values = self._problem.sites(state)
        trace = handlers.trace(handlers.substitute(self._problem.model, values)).get_trace()
        for name, site in trace.items():
            if _is_normal(site):
                offset = site["value"] - site["fn"].mean
                values[name + _SUFFIX] = offset / self._unit(name, site["fn"])
        standard = {name: value for name, value in values.items() if name + _SUFFIX not in values}
        return ravel_pytree(unconstrained(handlers.substitute(self._model, standard)))[0]

    def record(self, key: Array | None, position: Array) -> dict[str, Array]:
        """The position holds every state, so nothing is left to draw."""
        latent = constrain_fn(self._model, (), {}, self._unravel(position))
        trace = handlers.trace(handlers.substitute(self._model, latent)).get_trace()
        return self._problem.record_sites({name: site["value"] for name, site in trace.items()})

    def _unit(self, name: str, prior: dist.Distribution) -> Array:
        return lax.rsqrt(1 / prior.variance + self._problem.resolution(name) ** -2)

    def _rescale(self, name: str, prior: dist.Distribution, _: None) -> tuple[None, Array]:
        unit = self._unit(name, prior)
        rescaled = dist.Normal(0.0, jnp.sqrt(prior.variance) / unit).to_event(prior.event_dim)
        return None, prior.mean + unit * numpyro.sample(name + _SUFFIX, rescaled)


def unconstrained(model: Callable[[], None]) -> dict[str, Array]:
    """The latent sites of a seeded or substituted model, on the real line."""
    return {
        name: dist.biject_to(site["fn"].support).inv(site["value"])
        for name, site in handlers.trace(model).get_trace().items()
        if site["type"] == "sample" and not site["is_observed"]
    }


def with_kernel(problem: Problem, kernel: Sweep, statistics: list[str], work: int) -> Problem:
    """Swap the Gibbs sweep, and its statistics, for another kernel's."""
    variables = {name: v for name, v in problem.variables.items() if v.group != "sample_stats"}
    variables |= dict.fromkeys(statistics, Variable(group="sample_stats"))
    return replace(problem, sweep=kernel, variables=variables, work=work)


def _is_normal(site: dict[str, Any]) -> bool:
    if site["type"] != "sample" or site["is_observed"] or site["name"].endswith(_SUFFIX):
        return False
    fn = site["fn"].base_dist if isinstance(site["fn"], dist.Independent) else site["fn"]
    return isinstance(fn, dist.Normal)
