"""A model's NumPyro function as a density on a flat real vector, for gradient methods."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.reparam import LocScaleReparam
from numpyro.infer.util import constrain_fn, potential_energy

from ..models._protocol import Problem, Sweep, Variable
from ._chains import tuning_rate

_GIBBS_SWEEPS = 200
_SUFFIX = "_decentered"  # NumPyro's, for a non-centred site


class Density:
    """Normal sites are non-centred, which removes the funnels of shocks that the data ignore."""

    def __init__(self, problem: Problem):
        self._problem = problem
        self._model = handlers.reparam(problem.model, _non_centred)
        shapes = jax.eval_shape(lambda: _unconstrained(handlers.seed(self._model, 0)))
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
            if site["type"] == "sample" and _non_centred(site):
                values[name + _SUFFIX] = (site["value"] - site["fn"].mean) / site[
                    "fn"
                ].variance ** 0.5
        standard = {name: value for name, value in values.items() if name + _SUFFIX not in values}
        return ravel_pytree(_unconstrained(handlers.substitute(self._model, standard)))[0]

    def record(self, position: Array) -> dict[str, Array]:
        latent = constrain_fn(self._model, (), {}, self._unravel(position))
        trace = handlers.trace(handlers.substitute(self._model, latent)).get_trace()
        return self._problem.record_sites({name: site["value"] for name, site in trace.items()})


def _unconstrained(model: Callable[[], None]) -> dict[str, Array]:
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


def _non_centred(site: dict[str, Any]) -> LocScaleReparam | None:
    fn = site["fn"].base_dist if isinstance(site["fn"], dist.Independent) else site["fn"]
    is_new = not site["name"].endswith(_SUFFIX) and not site["is_observed"]
    return LocScaleReparam(0) if is_new and isinstance(fn, dist.Normal) else None
