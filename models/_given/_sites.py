"""Given priors in a NumPyro function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.primitives import Messenger

from ...samplers._autoregression import to_correlations
from ._option import (
    POSITIVE,
    REAL,
    Domain,
    Priors,
    Row,
    coefficient_row,
    lag_domain,
    lag_rows,
    names_lags,
)
from ._prior import Prior, bounds_of, in_words

_TRIES = 1000


class Restricted(dist.Distribution):
    """``base`` cut to lie between two bounds, and then divided by ``unit``.

    With ``is_log_variance`` it is twice the log of that. The density lacks the cut's constant.
    """

    pytree_data_fields = ("base", "low", "high", "unit")
    pytree_aux_fields = ("is_log_variance",)

    def __init__(
        self, base: Any, low: Any, high: Any, unit: Any = 1.0, is_log_variance: bool = False
    ) -> None:
        self.base, self.low, self.high, self.unit = base, low, high, unit
        self.is_log_variance = is_log_variance
        super().__init__(validate_args=False)

    @property
    def support(self) -> Any:
        low, high = (
            None if _is_infinite(end) else self._shown(end) for end in (self.low, self.high)
        )
        if self.is_log_variance and isinstance(self.low, float) and not self.low:
            low = None
        if low is None or high is None:
            if low is None and high is None:
                return dist.constraints.real
            return (
                dist.constraints.less_than(high)
                if low is None
                else dist.constraints.greater_than(low)
            )
        return dist.constraints.interval(low, high)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        tries = self.base.sample(key, (_TRIES, *sample_shape))
        first = jnp.argmax((tries > self.low) & (tries < self.high), axis=0)
        return jnp.asarray(self._shown(jnp.take_along_axis(tries, first[None], axis=0)[0]))

    def log_prob(self, value: Array) -> Array:
        given = self.unit * (jnp.exp(value / 2) if self.is_log_variance else value)
        slope = given / 2 if self.is_log_variance else self.unit
        is_inside = (given > self.low) & (given < self.high)
        return jnp.where(is_inside, self.base.log_prob(given) + jnp.log(slope), -jnp.inf)

    def _shown(self, value: Any) -> Any:
        return 2 * jnp.log(value / self.unit) if self.is_log_variance else value / self.unit


def _is_infinite(end: Any) -> bool:
    return not isinstance(end, jax.core.Tracer) and bool(np.isinf(end))


def ends(distribution: Any) -> tuple[Any, Any]:
    """Of its support, with None for one that is infinite."""
    low, high = (None if _is_infinite(end) else end for end in bounds_of(distribution.support))
    return low, high


def restricted(prior: Prior, domain: Domain, *units: Any) -> Restricted:
    return Restricted(prior.distribution(), *prior.bounds(*domain), *units)


def sample(name: str, prior: float | Prior, domain: Domain = REAL) -> Array:
    """A site in the data's units, or the number that is held."""
    if not isinstance(prior, Prior):
        return jnp.asarray(prior)
    value: Array = numpyro.sample(name, restricted(prior, domain))
    return value


def sample_correlations(priors: Priors, order: int, kind: str, least_root: float) -> Array:
    """Partial autocorrelations, from a site for each AR coefficient."""
    given, domain = dict(priors), lag_domain(order)
    coefficients = [
        sample(row, given[row], domain) if row in given else numpyro.sample(row, dist.Normal())
        for row in lag_rows(order, kind)
    ]
    factors = (-1 if kind == "ma" else 1) * least_root ** np.arange(1, order + 1)
    correlations = to_correlations(jnp.stack(coefficients) * factors)
    is_stationary = jnp.all(jnp.abs(correlations) < 1)
    if order > 1 or least_root > 1:
        numpyro.factor(f"{kind}_is_stable", jnp.where(is_stationary, 0.0, -jnp.inf))
    return jnp.where(is_stationary, correlations, 0.0)


class WithPriors(Messenger):
    """Within this, the sites that are listed have the given priors in place of their own."""

    def __init__(self, priors: Priors, function: Callable[..., Any] | None = None):
        super().__init__(function)
        self._priors, self._given = priors, dict(priors)
        self._changes: dict[str, Callable[[dict[str, Any]], None]] = {}

    def scalar(
        self,
        row: str,
        site: str | None = None,
        domain: Domain = POSITIVE,
        unit: Any = 1.0,
        is_log_variance: bool = False,
    ) -> "WithPriors":
        """For a site that is the row in these units, which ``Restricted`` describes."""

        def change(message: dict[str, Any]) -> None:
            shape, events = message["fn"].shape(), message["fn"].event_dim
            if isinstance(prior := self._given[row], Prior):
                single = restricted(prior, domain, unit, is_log_variance)
                message["fn"] = single.expand(shape).to_event(events) if shape else single
            else:
                value = 2 * jnp.log(prior / unit) if is_log_variance else prior / unit
                _settle(message, jnp.full(shape, value))

        if row in self._given:
            self._changes[site or row] = change
        return self

    def lags(self, kind: str = "ar", least_root: float = 1.0) -> "WithPriors":
        """For the site of partial autocorrelations, which keep every root beyond this size."""

        def change(message: dict[str, Any]) -> None:
            _settle(
                message,
                sample_correlations(self._priors, message["fn"].shape()[0], kind, least_root),
            )

        if names_lags(self._priors, kind):
            self._changes[f"{kind}_correlations"] = change
        return self

    def entries(
        self, rows: Mapping[Any, str], site: str, units: Any = 1.0, domain: Domain = REAL
    ) -> "WithPriors":
        """For a site of many values, whose ``rows`` are given by place. Each that is named gets a
        site of its own, and the rest come from one with a leading underscore."""
        named = {place: row for place, row in rows.items() if row in self._given}

        def change(message: dict[str, Any]) -> None:
            values = jnp.asarray(numpyro.sample(f"_{site}", message["fn"]))
            each = jnp.broadcast_to(units, values.shape)
            for place, row in named.items():
                values = values.at[place].set(sample(row, self._given[row], domain) / each[place])
            _settle(message, values)

        if named:
            self._changes[site] = change
        return self

    def included(self, is_named: np.ndarray) -> "WithPriors":
        """A predictor whose coefficient has a given prior is always in."""

        def change(message: dict[str, Any]) -> None:
            message["fn"] = dist.Bernoulli(jnp.where(is_named, 1.0, message["fn"].mean))

        if is_named.any():
            self._changes["included"] = change
        return self

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] == "sample" and message["name"] in self._changes:
            self._changes[message["name"]](message)


def _settle(message: dict[str, Any], value: Array) -> None:
    for key in set(message) - {"name", "cond_indep_stack"}:
        del message[key]
    message.update(type="deterministic", value=value)


def site_rows(trace: Mapping[str, Mapping[str, Any]]) -> dict[str, Row]:
    """A function's latent sites that are one continuous number."""
    rows = {}
    for name, site in trace.items():
        is_latent = site["type"] == "sample" and not site["is_observed"]
        if is_latent and not (
            site["fn"].shape() or site["fn"].support.is_discrete or name[0] == "_"
        ):
            low, high = map(float, bounds_of(site["fn"].support))
            rows[name] = Row(in_words(site["fn"]), (low, high))
    return rows


def known_effects(priors: Priors, names: Sequence[str]) -> tuple[np.ndarray, Array]:
    """Whether each column's coefficient has a given prior, and sites for those, with zeros else."""
    given, rows = dict(priors), list(map(coefficient_row, names))
    values = [sample(row, given[row]) if row in given else jnp.zeros(()) for row in rows]
    return np.array([row in given for row in rows], bool), jnp.array(values, float)
