"""Draws from the prior of a NumPyro function, and of the series that it would then give."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import xarray as xr
from jax import Array, lax
from numpyro import handlers
from numpyro.primitives import Messenger

from ..series._coordinate import to_coordinate
from ..series._errors import InputError
from ..series._input import CheckedSeries
from ..series._transform import BoxCox
from ._function._sites import is_data, observed_site
from ._result import PRIOR, PRIOR_PREDICTIVE

_MOST_ROUNDS, _FEWEST_DRAWS = 40, 20


def prior_groups(
    function: Callable[[], None], series: CheckedSeries, count: int, seed: int, log: bool = False
) -> dict[str, xr.Dataset]:
    """``function`` observes the series, or its ``log``. Its factors act by rejection."""
    length, kept = len(series.index), []
    with jax.enable_x64(True):
        draw = jax.jit(lambda keys: lax.map(lambda key: _one_draw(function, length, key), keys))
        for key in jax.random.split(jax.random.key(seed), _MOST_ROUNDS):
            try:
                values, y, log_chance, is_kept = jax.device_get(draw(jax.random.split(key, count)))
            except (NotImplementedError, ValueError) as error:
                raise InputError(f"The prior cannot be sampled: {error or 'it is flat.'}") from None
            if (log_chance > 0).any():
                raise InputError(
                    "A factor of the prior is above zero, so rejection cannot sample it."
                )
            kept.append(jax.tree.map(lambda own, rows=is_kept: own[rows], (values, y)))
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
    sites = {name: (_dims(name, own.shape[2:], length), own) for name, own in values.items()}
    return {
        PRIOR: xr.Dataset(sites, coords),
        PRIOR_PREDICTIVE: xr.Dataset({"y": (tuple(axes), y)}, axes),
    }


def _one_draw(function: Callable[[], None], length: int, key: Array) -> tuple[Any, ...]:
    site_key, keep_key = jax.random.split(key)
    trace = handlers.trace(handlers.seed(unobserved := _Unobserved(function), site_key)).get_trace()
    name = "y" if "y" in unobserved.sites else observed_site(unobserved.sites, length)
    values, log_chance = {}, jnp.zeros(())
    for label, site in trace.items():
        if isinstance(site.get("fn"), dist.Unit):
            log_chance += site["fn"].log_factor.sum()
        elif site["type"] == "deterministic" or (
            site["type"] == "sample" and np.size(site["value"]) < length // 2
        ):  # Each time's own shocks would only take up room.
            values[label] = jnp.asarray(site["value"])
    hidden = {"y_missing", *unobserved.sites}
    values = {k: v for k, v in values.items() if not (k.startswith("_") or k in hidden)}
    is_kept = jnp.log(jax.random.uniform(keep_key)) < log_chance
    return values, trace[name]["value"], log_chance, is_kept


class _Unobserved(Messenger):
    """Sample the sites that hold data. NumPyro's own handler would lose their shape."""

    def __init__(self, function: Callable[[], None]):
        self.sites: dict[str, dict[str, Any]] = {}
        super().__init__(function)

    def process_message(self, message: dict[str, Any]) -> None:
        if is_data(message):
            self.sites[message["name"]] = dict(message)
            shape, events = np.shape(message["value"]), message["fn"].event_dim
            whole = message["fn"].expand(shape[: len(shape) - events])
            message.update(fn=whole, value=None, is_observed=False)


def _dims(name: str, shape: tuple[int, ...], length: int) -> tuple[str, ...]:
    own = [f"{name}_dim_{axis}" for axis in range(len(shape))]
    return ("chain", "draw", *([*own[:-1], "time"] if shape[-1:] == (length,) else own))
