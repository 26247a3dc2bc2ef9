"""LOESS on evenly spaced values with gaps and weights: symmetric or one-sided, with intervals.

A point at distance ``d`` has the weight ``(1 - (d / h)^3)^3``, where ``h`` is the distance to the
``span``-th nearest observed point (Cleveland et al. 1990). A one-sided window holds no later point
(section 8.1 of STAHL). Every argument may be traced, and NaN at the end changes nothing before it.

>>> import jax, numpy as np
>>> from seasonax.samplers import loess
>>> with jax.enable_x64(True):
...     print(loess.smooth(np.array([0.0, 1, np.nan, 3, 4, np.nan]), span=5).round(6) + 0)
[0. 1. 2. 3. 4. 5.]
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike

from ._local import Fit, Local

__all__ = ["Fit", "fit", "interval", "smooth"]

_BISECTIONS = 52


@jax.jit
def smooth(
    y: ArrayLike,
    span: ArrayLike,
    weights: ArrayLike = 1.0,
    *,
    degree: ArrayLike = 1,
    one_sided: ArrayLike = False,
    burn_in: ArrayLike = 0,
    leave_out: ArrayLike = False,
) -> Array:
    """The local fit at every time, gaps included. It is NaN where a window has no weight.

    Args:
        y: shape (time,), with NaN where unobserved.
        span: the observed points in a window. If there are fewer, the radius grows by half of
            the shortfall, as in STL.
        weights: from 0 up, of shape (time,) or one for all. They multiply the kernel's.
        degree: 0 fits a constant and 1 a line.
        one_sided: use only the points up to each time.
        burn_in: within this many first times, a one-sided window that is not yet full also takes
            later points from among them.
        leave_out: give each time's own point no weight, for cross-validation.
    """
    values: Array = _local(y, span, weights, degree, one_sided, burn_in, leave_out).value()[0]
    return values


@jax.jit
def fit(
    y: ArrayLike,
    span: ArrayLike,
    weights: ArrayLike = 1.0,
    *,
    degree: ArrayLike = 1,
    one_sided: ArrayLike = False,
    burn_in: ArrayLike = 0,
    leave_out: ArrayLike = False,
) -> Fit:
    """``smooth``, whose arguments these are, with its uncertainty under independent noise.

    This replaces the paper's Algorithm 1, whose errors are about three times too large.
    """
    batch = _local(y, span, weights, degree, one_sided, burn_in, leave_out).fit()
    return Fit(*(own[0] for own in batch))


@jax.jit
def interval(fitted: Fit, level: ArrayLike = 0.95) -> tuple[Array, Array]:
    """The lower and upper ends of pointwise Student-t intervals."""

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        is_inside = betainc(fitted.freedom / 2, 0.5, middle) > 1 - level
        return jnp.where(is_inside, low, middle), jnp.where(is_inside, middle, high)

    zero = jnp.zeros_like(fitted.freedom)
    share = lax.fori_loop(0, _BISECTIONS, halve, (zero, zero + 1))[1]  # freedom / (freedom + t^2)
    reach = jnp.sqrt(fitted.freedom * (1 / share - 1)) * fitted.scale * fitted.norm
    return fitted.value - reach, fitted.value + reach


def _local(y: ArrayLike, *settings: ArrayLike) -> Local:
    return Local(jnp.asarray(y, jnp.result_type(y, float))[None], *settings)
