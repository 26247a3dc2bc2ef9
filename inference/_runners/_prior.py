"""Draws from the prior of a NumPyro function, and of the series that it would then give."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import xarray as xr
from jax import Array, lax
from numpyro import handlers
from numpyro.primitives import Messenger

from ...models._prepare import NUMPYRO
from ...models.base import Trace
from ...samplers._compiler import compiled
from ...series._errors import InputError
from ...series._grid import to_coordinate
from ...series._input import CheckedSeries
from ...series._transform import BoxCox
from .._results._result import PRIOR, PRIOR_PREDICTIVE

DRAWS = 500  # that a fit stores
_MOST_ROUNDS, _FEWEST_DRAWS = 40, 20


def prior_groups(
    function: Callable[[], object],
    series: CheckedSeries,
    count: int,
    seed: int,
    log: bool,
    site: str = "y",
) -> dict[str, xr.Dataset]:
    """``function`` observes the series, or its ``log``. Its factors act by rejection."""
    length, kept = len(series.index), []

    def prior_draws(keys: Array) -> tuple[Any, ...]:
        return tuple(lax.map(partial(_one_draw, function, site, length), keys))

    # This reuses an earlier fit's program. Compiling it can take far longer than the chains do.
    draw = compiled(prior_draws).run
    with jax.enable_x64(True):
        for key in jax.random.split(jax.random.key(seed), _MOST_ROUNDS):
            try:
                values, y, log_chance, is_kept = jax.device_get(draw(jax.random.split(key, count)))
            except (NotImplementedError, ValueError) as error:
                raise InputError(f"The prior cannot be sampled: {error or 'it is flat.'}") from None
            if (log_chance > 0).any():
                raise InputError("A factor of the prior is above zero, so rejection fails.")
            kept.append(jax.tree.map(lambda array, rows=is_kept: array[rows], (values, y)))
            if (found := sum(len(y) for _, y in kept)) >= count:
                break
    if found < min(count, _FEWEST_DRAWS):
        raise InputError(
            f"The prior's constraints hold in only {found} of {_MOST_ROUNDS * count} trials. "
            "Pass prior=False, or fit a smaller model."
        )
    values, y = jax.tree.map(lambda *parts: np.concatenate(parts)[None, :count], *kept)
    coords = {"chain": [0], "draw": np.arange(y.shape[1]), "time": to_coordinate(series.index)[0]}
    y = BoxCox.of(log).inverse(y.astype(float)).reshape(*y.shape[:2], *series.values.shape)
    axes = coords | ({} if series.columns is None else {"series": list(series.names)})
    sites = {name: (_dims(name, array.shape[2:], length), array) for name, array in values.items()}
    predictive = xr.Dataset({"y": (tuple(axes), y)}, axes)
    return {PRIOR: xr.Dataset(sites, coords), PRIOR_PREDICTIVE: predictive}


def _one_draw(
    function: Callable[[], object], name: str, length: int, key: Array
) -> tuple[Any, ...]:
    site_key, keep_key = jax.random.split(key)
    trace = prior_trace(function, name, site_key)
    values, log_chance = {}, jnp.zeros(())
    for label, site in trace.items():
        if isinstance(site.get("fn"), dist.Unit):
            log_chance += site["fn"].log_factor.sum()
        elif site["type"] == "deterministic" or (
            site["type"] == "sample" and np.size(site["value"]) < length // 2
        ):  # Each time's own shocks would only take up room.
            values[label] = jnp.asarray(site["value"])
    hidden = {name, "y_missing", *(label for label, site in trace.items() if _is_data(site))}
    values = {k: v for k, v in values.items() if not (k.startswith("_") or k in hidden)}
    is_kept = jnp.log(jax.random.uniform(keep_key)) < log_chance
    return values, trace[name]["value"], log_chance, is_kept


def observed_site(trace: Trace, shape: tuple[int, ...]) -> str:
    """The name of the one that observes y."""
    names = [k for k, site in trace.items() if _is_data(site) and np.shape(site["value"]) == shape]
    if len(names) != 1 and "y" not in names:
        raise InputError(
            f"The function observes {len(names)} sites of y's shape, {shape}. Give it one, as in "
            "numpyro.sample('y', distribution, obs=y), where y is its first argument. NaN is then "
            "left out for you."
        )
    return "y" if "y" in names else names[0]


def prior_trace(function: Callable[[], object], site: str, key: Array) -> Trace:
    """With a new draw at the ``site`` of y too."""
    with NUMPYRO:
        trace: Trace = handlers.trace(handlers.seed(_Unobserved(function, site), key)).get_trace()
    return trace


def _is_data(site: Mapping[str, Any]) -> bool:
    """Observed, and not a factor."""
    is_sample = site["type"] == "sample"
    return bool(is_sample and site["is_observed"] and not isinstance(site["fn"], dist.Unit))


class _Unobserved(Messenger):
    """Sample a site that holds data. NumPyro's own handler would lose its shape."""

    def __init__(self, function: Callable[[], object], site: str):
        super().__init__(function)
        self._site = site

    def process_message(self, message: dict[str, Any]) -> None:
        if _is_data(message) and message["name"] == self._site:
            shape, events = np.shape(message["value"]), message["fn"].event_dim
            whole = message["fn"].expand(shape[: len(shape) - events])
            message.update(fn=whole, value=None, is_observed=False)


def _dims(name: str, shape: tuple[int, ...], length: int) -> tuple[str, ...]:
    axes = [f"{name}_dim_{axis}" for axis in range(len(shape))]
    return ("chain", "draw", *([*axes[:-1], "time"] if shape[-1:] == (length,) else axes))
