"""A NumPyro function, bound to one series, as a density that NUTS can explore."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import init_to_median, init_to_sample
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

from ...models._distributions import StateSpace
from ...series._errors import InputError, first_few
from ...series._input import CheckedSeries
from .._density import unconstrained
from . import _sites

_PRIOR_DRAWS = 64
_START_SPREAD = 0.1  # in the prior's own spreads


class Target:
    """A position is measured from the prior's median in its spreads, so units do not matter."""

    def __init__(self, function: Callable[[], None], series: CheckedSeries):
        self._function, self._length = function, len(series.index)
        trace = handlers.trace(_from_prior(function, jax.random.key(0), init_to_median)).get_trace()
        self._name = _sites.observed_site(trace, self._length)
        _check_sites(trace, self._name, series)
        self._model = _WithoutGaps(function, self._name, series.is_observed)

        def draw(key: Array) -> dict[str, Array]:
            return unconstrained(_from_prior(function, key, init_to_sample))

        draws = jax.device_get(
            jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), _PRIOR_DRAWS))
        )
        self._unravel = ravel_pytree({name: own[0] for name, own in draws.items()})[1]
        flat = np.hstack([draws[name].reshape(_PRIOR_DRAWS, -1) for name in sorted(draws)])
        low, self._center, high = np.quantile(flat, [0.16, 0.5, 0.84], axis=0)
        self._spread, self.size = (high - low) / 2, flat.shape[1]
        self.values, self._links, is_finite = jax.jit(self._inspect)(jax.random.key(0))
        if not is_finite:
            raise InputError(
                "The function's log density or its gradient is not finite near its prior's median. "
                "Look for NaN from y's gaps, as in y.mean(), or for an exp that overflows."
            )

    def __call__(self, position: Array) -> Array:
        energy: Array = potential_energy(self._model, (), {}, self._latent(position))
        return -energy

    def start(self, key: Array) -> Array:
        return _START_SPREAD * jax.random.normal(key, (self.size,))

    def record(self, key: Array, position: Array) -> dict[str, Array]:
        values = _sites.named_values(self._trace(position), self._name, key)
        return _sites.with_seasons_stacked(values, self._length)

    @property
    def link(self) -> str | None:
        """What of y's centre the components add up to: "identity", "log", or neither."""
        return next((name for name, holds in self._links.items() if holds), None)

    def _latent(self, position: Array) -> dict[str, Array]:
        sites: dict[str, Array] = self._unravel(self._center + self._spread * position)
        return sites

    def _trace(self, position: Array) -> _sites.Trace:
        latent = constrain_fn(self._model, (), {}, self._latent(position))
        trace: _sites.Trace = handlers.trace(
            handlers.substitute(self._function, latent)
        ).get_trace()
        return trace

    def _inspect(self, key: Array) -> tuple[dict[str, Array], dict[str, Array], Array]:
        trace = self._trace(position := self.start(key))
        values = _sites.named_values(trace, self._name, key)
        _sites.check_names(values, self._length)
        series = _sites.unwrapped(trace[self._name]["fn"])
        if isinstance(series, StateSpace):
            series = series._given(jax.random.split(key)[0], trace[self._name]["value"])[1]
        agrees = _sites.agreement(values, series)
        value, gradient = jax.value_and_grad(self)(position)
        links = {"identity": agrees(jnp.asarray), "log": agrees(jnp.log)}
        return values, links, jnp.isfinite(value) & jnp.isfinite(gradient).all()


class _WithoutGaps(Messenger):
    """Leave the unobserved times out of a site whose values are independent."""

    def __init__(self, function: Callable[[], None], name: str, is_observed: np.ndarray):
        self._site, self._is_observed = name, is_observed
        super().__init__(function)

    def process_message(self, message: dict[str, Any]) -> None:
        if message.get("name") != self._site or message["type"] != "sample":
            return
        series, seen = message["fn"], self._is_observed
        series = series.base_dist if isinstance(series, dist.Independent) else series
        if not series.event_shape and not seen.all():
            y = message["value"]
            message["value"] = jnp.where(seen, y, series.support.feasible_like(y))
            message["fn"] = series.mask(jnp.asarray(seen))


def _from_prior(function: Callable[[], None], key: Array, strategy: Any) -> Any:
    """A site with a flat prior is drawn near zero."""
    return handlers.substitute(handlers.seed(function, key), substitute_fn=strategy)


def _check_sites(trace: _sites.Trace, name: str, series: CheckedSeries) -> None:
    latent = {k: s for k, s in trace.items() if s["type"] == "sample" and not s["is_observed"]}
    if not latent:
        raise InputError(
            "The function samples no parameter. Give one a prior, with numpyro.sample."
        )
    if discrete := [label for label, site in latent.items() if site["fn"].support.is_discrete]:
        raise InputError(
            f"The site {discrete[0]!r} is discrete, and NUTS needs a gradient. Sum it out, or to "
            "choose regressors use seasonax.parts.spike_and_slab."
        )
    own, y = _sites.unwrapped(trace[name]["fn"]), np.asarray(trace[name]["value"], float)
    kind, seen = type(own).__name__, series.is_observed
    if not np.array_equal(y, series.values, equal_nan=True):
        raise InputError(
            f"The site {name!r} observes other values than y. Pass obs=y, and transform y before "
            "fit or choose a distribution such as LogNormal."
        )
    if own.event_shape and not (seen.all() or isinstance(own, StateSpace)):
        raise InputError(
            f"y is missing at {first_few(series.index[~seen])}, but {kind} needs every value. "
            "Use a distribution from seasonax.models.structural, which allows gaps."
        )
    if not own.event_shape and (bad := seen & ~np.asarray(own.support(y))).any():
        raise InputError(
            f"y is {first_few(y[bad])} at {first_few(series.index[bad])}, which {kind} cannot "
            "give. Correct those values, set them to NaN, or choose another distribution."
        )
