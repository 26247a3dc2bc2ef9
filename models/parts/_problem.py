"""A sum bound to one series: its arrays, and what its priors take from them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._components._scaling import center_and_spread, nan_where_unknown, regressor_scaling
from .._given._option import Priors, fixed_roughness, units
from ..base import Problem, Variable
from ..bastion._structure import Roughness, guess_roughness
from . import _record
from ._assembly import Assembly, Data, Latent
from ._sweep import Sweep
from ._term import Setting

# However few the counts, a change of this much in their log or logit is no longer noise.
_MOST_NOISE_OF_COUNTS = 0.5


class Units(NamedTuple):
    """What the priors take from y."""

    center: Any
    scale: Any
    roughness: Roughness  # in units of the scale

    @classmethod
    def of(cls, assembly: Assembly, y: Any, sizes: np.ndarray, priors: Priors) -> "Units":
        xp, least = y.__array_namespace__(), 0.0
        if assembly.counts is None:
            center, scale = units(priors, *center_and_spread(y))
        else:
            y = xp.where(sizes > 0, y, np.nan)
            count, others = xp.nansum(y), sizes - y * (assembly.counts == "binomial")
            total = xp.nansum(others + 0 * y)
            usual = xp.log(xp.maximum(count, 0.5) / xp.where(total > 0, total, 0.5))
            center, scale = units(priors, usual, 1.0)
            rarer = xp.minimum(count, total) if assembly.counts == "binomial" else count
            least = xp.sqrt(xp.isfinite(y).sum() / xp.maximum(rarer, 0.5))
            y = xp.log((y + 0.5) / (others + 0.5 * (assembly.counts == "binomial")))
        if (fixed := fixed_roughness(priors)) is not None:
            return cls(center, scale, Roughness(fixed, fixed))
        guess = guess_roughness(y / scale, assembly.periods)
        if assembly.counts:
            guess = Roughness(*(xp.clip(each, least, _MOST_NOISE_OF_COUNTS) for each in guess))
        return cls(center, scale, guess)


def arrays(
    assembly: Assembly,
    y: Any,
    x: np.ndarray,
    sizes: np.ndarray,
    found: Units,
    length: int,
    size: int,
) -> Data:
    """Padded to ``size``. ``y`` and the others may go on beyond the ``length`` that was fitted."""
    xp = y.__array_namespace__()
    x_center, x_scale = regressor_scaling(x[:length])
    if assembly.counts:  # As in `priors.regression`, an indicator's effect is that of all of it.
        x_scale = xp.where(((x == 0) | (x == 1))[:length].all(axis=0), 1, x_scale)
    x = xp.pad(x, ((0, size - len(x)), (0, 0)), constant_values=np.nan)
    x = xp.where(xp.isnan(x), x_center, x)
    names = assembly.regression.names if assembly.regression else ()
    places = np.array([assembly.regressors.index(name) for name in names], int)
    columns = (x - x_center)[:, places] / x_scale[places]
    designs = [term.design(length, size, columns) for term in assembly.columns]
    center, scale, (fast, slow) = found
    numbers = (xp.asarray(each, float) for each in (center, scale, scale * fast, scale * slow))
    x_size = xp.sqrt(xp.mean(x[:length] ** 2, axis=0))
    fields: list[Any] = [np.arange(size), np.int64(length), x, (), *numbers, x_size]
    return Data(
        xp.pad(y - (0 if assembly.counts else center), (0, size - len(y)), constant_values=np.nan),
        xp.pad(xp.nan_to_num(sizes, nan=1.0), (0, size - len(sizes)), constant_values=1.0),
        xp.hstack([np.zeros((size, 0)), *designs]),
        x_scale[places],
        Setting(*fields),
    )


def shapes(assembly: Assembly, data: Data) -> Latent:
    found: Latent = jax.eval_shape(Sweep(assembly).init, jax.random.key(0), data).chain.latent
    return found


def bind(assembly: Assembly, data: Data, x: np.ndarray) -> Problem:
    data = jax.tree.map(jax.device_put if isinstance(data.y, np.ndarray) else jnp.asarray, data)
    size, latent = len(data.y), shapes(assembly, data)
    variables, coords = _record.layout(assembly, data, latent, nan_where_unknown(x))
    statistics = ["acceptance_rate", *["passes", "stalled"] * bool(assembly.counts)]
    variables |= dict.fromkeys(statistics, Variable(group="sample_stats"))
    return Problem(len(x), size, variables, coords, Sweep(assembly), data, size)
