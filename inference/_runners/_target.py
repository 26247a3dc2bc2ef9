"""The one adapter from a NumPyro function to a log density on a flat real vector."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import init_to_median, init_to_sample
from numpyro.infer.util import potential_energy
from scipy import linalg, optimize

from ...models._given._sites import Restricted
from ...models._prepare import NUMPYRO
from ...models.base import Density, GibbsStart, Trace
from ...samplers._compiler import compile_program, one_blas_thread
from ._chains import Span, run_sweeps

Function = Callable[[], object]

_GIBBS_SWEEPS, _PRIOR_DRAWS = 200, 64
_ROUNDS, _STEPS_PER_ROUND = 3, 150  # of the search for the mode
_DIFFERENCE, _LEAST_CURVATURE = 1e-4, 0.1
_SUFFIX = "_rescaled"


def traced(
    function: Function,
    values: Mapping[str, Any],
    key: Array | None = None,
    others: Callable[..., Any] = init_to_median,
) -> Trace:
    """With ``values`` at the latent sites. ``others`` fills the rest, near zero if flat."""

    def fill(site: dict[str, Any]) -> Any:
        if not is_latent(site):
            return None
        if site["name"] not in values:
            return others(site)
        value = values[site["name"]]
        if isinstance(site["fn"], Restricted):  # A given prior may rule out the usual start.
            return jnp.where(jnp.isfinite(site["fn"].log_prob(value)), value, init_to_median(site))
        return value

    with NUMPYRO:
        seeded = handlers.seed(function, jax.random.key(0) if key is None else key)
        trace: Trace = handlers.trace(handlers.substitute(seeded, substitute_fn=fill)).get_trace()
    return trace


def is_latent(site: Mapping[str, Any]) -> bool:
    return bool(site["type"] == "sample" and not site["is_observed"])


def unconstrained(trace: Trace) -> dict[str, Array]:
    """The latent sites, on the real line."""
    latent = {name: site for name, site in trace.items() if is_latent(site)}
    return {k: dist.biject_to(site["fn"].support).inv(site["value"]) for k, site in latent.items()}


def log_density(function: Function, point: Mapping[str, Array]) -> Array:
    """Of the latent sites' unconstrained values."""
    with NUMPYRO:
        return jnp.negative(potential_energy(function, (), {}, point))


def traced_at(function: Function, point: Mapping[str, Array]) -> Trace:
    """With the latent sites at these unconstrained values."""
    return traced(function, {}, None, lambda s: dist.biject_to(s["fn"].support)(point[s["name"]]))


class Target:
    """The unconstrained sites are ``shift + scale @ position``, so that units do not matter."""

    def __init__(self, density: Density):
        self._density, self._function, start = density, density.function, density.start
        if isinstance(start, GibbsStart):
            rescale = functools.partial(_rescale, start)
            self._function = handlers.reparam(
                self._function, lambda site: rescale if _is_normal(site) else None
            )
        near = start if isinstance(start, Mapping) else {}

        def first() -> dict[str, Array]:
            return unconstrained(traced(self._function, near))

        point = jax.jit(first)() if near else optax.tree.zeros_like(jax.eval_shape(first))
        self._near, self._unravel = ravel_pytree(point)
        self.size = len(self._near)
        # An ARMA coefficient has a site only under a given prior, and is soon unstable.
        reach = {
            k: np.full(v.shape, 0.01 if "_coefficient[" in k else 0.5) for k, v in point.items()
        }
        self._reach = ravel_pytree(reach)[0]
        self._shift: np.ndarray | None = None
        if start == "prior":
            self._shift, self._scale = self._prior_coordinates()
        elif start == "mode":
            with one_blas_thread():
                self._shift, self._scale = self._laplace_coordinates()

    def __call__(self, position: Array) -> Array:
        return log_density(self._function, self._point(position))

    def for_function(self, function: Function) -> "Target":
        """In the same coordinates, for a function that differs only in its data."""
        other = copy.copy(self)
        other._function = function
        return other

    def start(self, key: Array) -> Array:
        if isinstance(start := self._density.start, GibbsStart):
            return self._after_gibbs(start, key)
        if start == "prior":
            return 0.1 * jax.random.normal(key, (self.size,))
        if start == "mode":
            return jax.random.uniform(key, (self.size,), minval=-2, maxval=2)
        return self._near + self._reach * jax.random.uniform(key, (self.size,), minval=-1)

    def record(self, key: Array, position: Array) -> dict[str, Array]:
        with NUMPYRO:  # A function that calls a paper's model keeps that call until it runs again.
            return self._density.record(key, traced_at(self._function, self._point(position)))

    def _point(self, position: Array) -> dict[str, Array]:
        if self._shift is not None:
            is_dense = self._scale.ndim > 1
            step = jnp.asarray(self._scale) @ position if is_dense else self._scale * position
            position = self._shift + step
        point: dict[str, Array] = self._unravel(position)
        return point

    def _prior_coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        def draw(key: Array) -> Array:
            return ravel_pytree(unconstrained(traced(self._function, {}, key, init_to_sample)))[0]

        draws = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), _PRIOR_DRAWS))
        low, median, high = np.quantile(np.asarray(draws), [0.16, 0.5, 0.84], axis=0)
        return median, np.where(high > low, (high - low) / 2, 1.0)

    def _laplace_coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode, and a root of the covariance there."""
        mode, root = np.zeros(self.size), np.eye(self.size)
        program = compile_program(jax.value_and_grad(lambda position: -self(position)), mode)

        def energy(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = program(mode + root @ point)
            return float(value), np.asarray(gradient) @ root

        for _ in range(_ROUNDS):  # Each searches in the coordinates that the last one found.
            options = {"maxiter": _STEPS_PER_ROUND}
            found = optimize.minimize(energy, 0 * mode, (), "L-BFGS-B", jac=True, options=options)
            mode = mode + root @ found.x
            steps = _DIFFERENCE * np.eye(self.size)
            changes = np.array([energy(step)[1] - energy(-step)[1] for step in steps])
            hessian = changes / (2 * _DIFFERENCE)
            curvatures, axes = linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
            root = root @ (axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE) ** -0.5) @ axes.T
        return mode, root

    def _after_gibbs(self, start: GibbsStart, key: Array) -> Array:
        sweep = start.problem.sweep
        data = start.problem.data
        span = Span(_GIBBS_SWEEPS, _GIBBS_SWEEPS)
        state = sweep.init(jax.random.fold_in(key, 0), data)
        state, _ = run_sweeps(sweep, lambda n: jax.random.fold_in(key, n + 1), state, data, span)
        values = start.sites(state)
        for name, site in traced(self._density.function, values).items():
            if _is_normal(site):
                unit = _unit(start, name, site["fn"])
                values[name + _SUFFIX] = (site["value"] - site["fn"].mean) / unit
        return ravel_pytree(unconstrained(traced(self._function, values)))[0]


def _unit(start: GibbsStart, name: str, prior: dist.Distribution) -> Array:
    """About the posterior standard deviation of a Normal site.

    That is its prior scale while the data cannot see it (non-centred), and the data's resolution
    once they can (centred). Either choice alone leaves a funnel, since horseshoe scales cross over.
    """
    return lax.rsqrt(1 / prior.variance + start.resolution(name) ** -2)


def _rescale(start: GibbsStart, name: str, prior: dist.Distribution, _: None) -> tuple[None, Array]:
    unit = _unit(start, name, prior)
    rescaled = dist.Normal(0.0, jnp.sqrt(prior.variance) / unit).to_event(prior.event_dim)
    return None, prior.mean + unit * numpyro.sample(name + _SUFFIX, rescaled)


def _is_normal(site: Mapping[str, Any]) -> bool:
    if not is_latent(site) or site["name"].endswith(_SUFFIX):
        return False
    fn = site["fn"].base_dist if isinstance(site["fn"], dist.Independent) else site["fn"]
    return isinstance(fn, dist.Normal)
