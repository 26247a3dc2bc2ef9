"""Read a NumPyro function's sites as a decomposition of one series."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from ...models._distributions import StateSpace
from ...series._errors import InputError
from .._result import OTHER_TERMS

Trace = Mapping[str, dict[str, Any]]

REPLICATE, LOG_LIKELIHOOD = "_replicate", "_log_likelihood"
_SEASON = re.compile(r"seasonal_(\d+(?:\.\d+)?)")
_WRAPPERS = dist.Independent, dist.MaskedDistribution, dist.ExpandedDistribution
_RESERVED = ("chain", "draw", "time", "period", "series", "regressor", "seasonal", "included")


def is_data(site: Mapping[str, Any]) -> bool:
    """Observed, and not a factor."""
    is_observed = site["type"] == "sample" and site["is_observed"]
    return bool(is_observed and not isinstance(site["fn"], dist.Unit))


def observed_site(trace: Trace, length: int) -> str:
    names = [
        k for k, site in trace.items() if is_data(site) and np.shape(site["value"]) == (length,)
    ]
    if len(names) != 1 and "y" not in names:
        raise InputError(
            f"The function observes {len(names)} sites of y's length, {length}. Give it one, as in "
            "numpyro.sample('y', distribution, obs=y), where y is its first argument. NaN is then "
            "left out for you."
        )
    return "y" if "y" in names else names[0]


def unwrapped(distribution: dist.Distribution) -> dist.Distribution:
    while isinstance(distribution, _WRAPPERS):
        distribution = distribution.base_dist
    return distribution


def _mask(distribution: dist.Distribution) -> Any:
    if not isinstance(distribution, _WRAPPERS):
        return True
    return getattr(distribution, "_mask", True) & _mask(distribution.base_dist)


def named_values(trace: Trace, name: str, key: Array) -> dict[str, Array]:
    """The sites that are not private, any states drawn given y, a new y, and y's log density."""
    values = {
        label: jnp.asarray(site["value"], float)
        for label, site in trace.items()
        if site["type"] in ("sample", "deterministic")
        and not (label.startswith("_") or site.get("is_observed"))
    }
    y, series = trace[name]["value"], unwrapped(trace[name]["fn"])
    state_key, noise_key = jax.random.split(key)
    if isinstance(series, StateSpace):
        states, series = series._given(state_key, y)
        values |= {label: values.get(label, 0.0) + own for label, own in states.items()}
    values[REPLICATE] = series.expand(y.shape[: y.ndim - series.event_dim]).sample(noise_key)
    if not series.event_shape:
        is_seen = ~jnp.isnan(y) & _mask(trace[name]["fn"])
        filled = jnp.where(is_seen, y, series.support.feasible_like(y))
        values[LOG_LIKELIHOOD] = jnp.where(is_seen, series.log_prob(filled), 0.0)
    return values


def periods_of(values: Mapping[str, Any]) -> dict[str, float]:
    """By the name of each seasonal site, shortest first."""
    found = {name: float(match[1]) for name in values if (match := _SEASON.fullmatch(name))}
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def with_seasons_stacked(values: Mapping[str, Array], length: int) -> dict[str, Array]:
    """Also spreads a component that is one number over time."""
    seasons, rest = periods_of(values), dict(values)
    for name in {"trend", "volatility", *OTHER_TERMS} & rest.keys():
        rest[name] = jnp.broadcast_to(rest[name], length)
    if seasons:
        rest["seasonal"] = jnp.stack([jnp.broadcast_to(rest.pop(name), length) for name in seasons])
    return rest


def check_names(values: Mapping[str, Any], length: int) -> None:
    if taken := [name for name in values if name in _RESERVED or "/" in name]:
        remedy = "Name a season by its period, as in 'seasonal_12'"
        raise InputError(
            f"The function has a site {taken[0]!r}, which a result cannot hold. "
            f"{remedy if taken[0] == 'seasonal' else 'Rename it'}."
        )
    if "trend" not in values:
        raise InputError(
            "The function records no trend, so there is no decomposition. Add one from "
            "seasonax.models.priors, or call numpyro.deterministic('trend', values)."
        )
    for name in {"trend", "volatility", *OTHER_TERMS, *periods_of(values)} & values.keys():
        if values[name].shape not in ((), (length,)):
            raise InputError(
                f"The site {name!r} has shape {values[name].shape}, but a component needs "
                f"({length},). Rename it, or record one value for each time."
            )


def agreement(values: Mapping[str, Array], series: dist.Distribution) -> Callable[[Any], Array]:
    """Whether y's centre is a given function of the sum of the components."""
    names = {"trend", *OTHER_TERMS, *periods_of(values)} & values.keys()
    signal = sum(values[name] for name in sorted(names))
    center = getattr(series, "loc", None)
    try:
        center = series.mean if center is None else center
    except NotImplementedError:
        center = jnp.nan
    center = jnp.exp(center) if isinstance(series, dist.LogNormal) else center
    return lambda link: jnp.allclose(link(center), signal, 0, 1e-8 * jnp.abs(signal).max())
