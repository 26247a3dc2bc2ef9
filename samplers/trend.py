"""A locally adaptive trend: exact draws, its likelihood, and moves on its local scales.

The draw is the conditional of appendix B.2 of Cho and Matteson's BASTION, extended to level
shifts and autoregressive noise, with the outliers drawn jointly.

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import trend
>>> with jax.enable_x64(True):
...     time = jnp.arange(5)
...     line = trend.System(
...         slope_variance=jnp.where(time == 1, 1e6, 0.0),
...         level_variance=jnp.where(time == 0, 1e6, 0.0),
...         noise_variance=jnp.full(5, 1e-12),
...         observed=time != 2,
...     )
...     y = jnp.array([1.0, 3.0, jnp.nan, 7.0, 9.0])
...     print(trend.draw(jax.random.key(0), line, y).level.round(3))
[1. 3. 5. 7. 9.]
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._loop import scan
from ._random import standard_normal
from ._trend_filter import (
    CONSTANT,
    LEVEL,
    SLOPE,
    Form,
    System,
    backward,
    cross_products,
    log_likelihood,
    steps,
)
from ._trend_scales import PriorScales, step_swaps, update_scales
from .metropolis import Info, exact

__all__ = [
    "Path",
    "PriorScales",
    "System",
    "cross_products",
    "draw",
    "from_normals",
    "log_likelihood",
    "step",
    "step_scales",
    "step_swaps",
    "update_scales",
]


class Path(NamedTuple):
    """States and shocks, each of shape (time,), in the units of y."""

    level: Array
    slope_shock: Array
    level_shock: Array
    outlier: Array  #: zero where unobserved
    noise: Array


def step(key: Array, path: Path | None, system: System, y: Array) -> tuple[Path, Info]:
    """``draw`` as a kernel. The draw is exact, so the last ``path`` plays no part."""
    return draw(key, system, y), exact()


def step_scales(key: Array, system: System, y: Array, priors: PriorScales) -> tuple[System, Info]:
    """``update_scales`` as a kernel, whose state is the system."""
    moved = update_scales(key, system, y, priors)
    names = "slope_variance", "level_variance", "outlier_variance"
    free = [(name, prior) for name, prior in zip(names, priors, strict=True) if prior is not None]
    accepted = sum(jnp.sum(getattr(moved, name) != getattr(system, name)) for name, _ in free)
    return moved, Info(accepted / jnp.maximum(sum(jnp.sum(prior > 0) for _, prior in free), 1))


def draw(key: Array, system: System, y: Array) -> Path:
    """One draw from p(path | y), for ``y`` of shape (time,), in O(time).

    No precision matrix is formed, and each shock is drawn directly, not as a difference of
    levels. So variances may span any range, with no floor or jitter.
    """
    return from_normals(standard_normal(key, (y.shape[0], 3)), system, y)


@jax.jit
def from_normals(normals: Array, system: System, y: Array) -> Path:
    """The draw made from standard normals of shape (time, 3). Zeros give the posterior mean."""
    every = steps(system, y)
    shocks = backward(every)[:3]
    gains = [shock.gain for shock in shocks]
    spreads = [jnp.sqrt(shock.variance) * normals[:, i] for i, shock in enumerate(shocks)]

    def one_time(state: Form, inputs: tuple[Array, list[Form], list[Array]]) -> tuple[Form, Path]:
        value, gains, spreads = inputs

        def shock(kind: int) -> Array:
            mean = -sum(entry * state[variable] for variable, entry in gains[kind].items())
            return spreads[kind] + mean

        slope_shock = shock(0)
        state[SLOPE] += slope_shock
        state[LEVEL] += state[SLOPE]
        level_shock = shock(1)
        level = state[LEVEL] = state[LEVEL] + level_shock
        outlier = shock(2)
        noise = value - outlier - level
        lags = {lag: state[lag - 1] for lag in range(1, order)} | {0: noise}
        return state | lags, Path(level, slope_shock, level_shock, outlier, noise)

    order = every.ar_coefficients.shape[1]
    start: Form = {key: jnp.full((), float(key == CONSTANT)) for key in range(LEVEL, order)}
    path = scan(one_time, start, (every.y, gains, spreads))
    return path._replace(outlier=jnp.where(system.observed, path.outlier, 0.0))
