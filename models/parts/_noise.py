"""Poisson, negative binomial and binomial noise, for the sweep and for NumPyro."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.nn import log_sigmoid
from jax.scipy.special import gammaln

from ...samplers import counts
from ._assembly import Data
from ._term import Parameter, Setting, Term, Values

OVERDISPERSION = "overdispersion"
_LEAST_OVERDISPERSION = 1e-5  # Below it the density loses its digits, and is a Poisson's anyway.
_NEIGHBOURS = 9  # whose mean is a first guess at a small count's own
HIGHEST_LOG_MEAN, HIGHEST_MEAN = 40.0, 1e15  # A count must fit an integer.


@dataclass(frozen=True)
class Overdispersion(Term):
    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        return {OVERDISPERSION: Parameter(dist.HalfNormal(1.0), 0.3)}

    @property
    def _redrawn(self) -> tuple[str, ...]:
        return (OVERDISPERSION,)


def size_of(overdispersion: Array | np.ndarray) -> Array:
    return jnp.maximum(overdispersion, _LEAST_OVERDISPERSION) ** -2


def likelihood(kind: str, values: Values, data: Data) -> counts.Likelihood:
    """Of the signal, which lacks the center."""
    center = data.setting.center
    if kind == "binomial":  # No trials say nothing.
        return counts.Likelihood(
            jnp.where(data.sizes > 0, data.y, jnp.nan), data.sizes - data.y, center
        )
    y, offset = jnp.where(data.sizes > 0, data.y, jnp.nan), center + jnp.log(data.sizes)
    if kind == "poisson":
        return counts.Likelihood(y, None, offset)
    size = size_of(values[OVERDISPERSION])
    return counts.Likelihood(y, jnp.full_like(y, size), offset - jnp.log(size))


def overdispersion_log_likelihood(signal: Array, data: Data, overdispersion: Array) -> Array:
    size = size_of(overdispersion)
    link = signal + data.setting.center + jnp.log(data.sizes / size)
    each = gammaln(data.y + size) - gammaln(size) + data.y * log_sigmoid(link)
    return jnp.sum(each + size * log_sigmoid(-link), where=~jnp.isnan(data.y) & (data.sizes > 0))


def first_anchor(kind: str, data: Data) -> Array:
    """Each count's own signal, drawn a little toward its neighbours'."""
    is_seen = ~jnp.isnan(data.y) & (data.sizes > 0)
    y, sizes = jnp.where(is_seen, data.y, 0.0), jnp.where(is_seen, data.sizes, 0.0)
    near_y, near_sizes = (
        jnp.convolve(each, jnp.ones(_NEIGHBOURS), "full")[_NEIGHBOURS // 2 :][: len(y)]
        for each in (y, sizes)
    )
    usual = (y.sum() + 0.5) / (sizes.sum() + 1 * (kind == "binomial"))
    rarer = jnp.minimum(usual, 1 - usual) if kind == "binomial" else usual
    near = (near_y + usual / rarer) / (near_sizes + 1 / rarer)
    rate = (y + 3 * near / rarer) / (sizes + 3 / rarer)
    return jnp.log(rate / (1 - rate) if kind == "binomial" else rate) - data.setting.center


def distribution(kind: str, link: Any, sizes: Any, overdispersion: Any = None) -> dist.Distribution:
    if kind == "binomial":
        return dist.Binomial(np.asarray(sizes).astype(int), logits=link)
    mean = sizes * jnp.exp(jnp.minimum(link, HIGHEST_LOG_MEAN))
    return (
        dist.Poisson(mean)
        if kind == "poisson"
        else dist.NegativeBinomial2(mean, size_of(overdispersion))
    )
