"""The four simulation designs of appendix C of Cho and Matteson's BASTION.

Each is a JAX function of a key, for ``seasonax.study``. It returns ``y`` and the true ``trend``
and total ``seasonal``, each of shape (500,). ``PERIODS`` maps each design to its periods.

Where the appendix is unclear or misprinted: the b of designs 1 and 4 are the lengths of
segments, each of which starts at its own intercept; step patterns repeat to the end; design 4's
second period is 40, and its log-variance has mean 0.8.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

__all__ = ["PERIODS", "design_1", "design_2", "design_3", "design_4"]

_LENGTH = 500


def design_1(key: Array) -> dict[str, Array]:
    """C.1: a broken line that jumps, sinusoids of periods 12 and 40, and constant noise."""
    keys = jax.random.split(key, 4)
    seasonal = _sinusoid(keys[0], 12, 4.0) + _sinusoid(keys[1], 40, 5.0)
    return _series(_broken_line(keys[2]), seasonal, 2 * jax.random.normal(keys[3], (_LENGTH,)))


def design_2(key: Array) -> dict[str, Array]:
    """C.2: a line, four steps in a period of 40, and noise that grows with the line's slope."""
    keys = jax.random.split(key, 3)
    rise = 30 * jax.random.normal(keys[0])
    noise = rise / 10 * jax.random.normal(keys[1], (_LENGTH,))
    return _series(rise * _time() / _LENGTH, _steps(keys[2], 8.0), noise)


def design_3(key: Array) -> dict[str, Array]:
    """C.3: a cubic, a sinusoid of period 50, and volatile noise."""
    keys = jax.random.split(key, 4)
    intercept = jax.random.uniform(keys[0], minval=-15, maxval=15)
    cubic = jnp.append(20 * jax.random.normal(keys[1], (3,)), intercept)
    trend = jnp.polyval(cubic, _time() / _LENGTH)
    return _series(trend, _sinusoid(keys[2], 50, 5.0), _volatile_noise(keys[3], 2.5))


def design_4(key: Array) -> dict[str, Array]:
    """C.4: design 1's trend, a sinusoid of period 12, steps in 40, volatile noise and outliers."""
    keys = jax.random.split(key, 4)
    seasonal = _sinusoid(keys[0], 12, 4.0) + _steps(keys[1], 20.0)
    noise_key, outlier_key = jax.random.split(keys[2])
    noise = _volatile_noise(noise_key, 0.8) + _outliers(outlier_key)
    return _series(_broken_line(keys[3]), seasonal, noise)


PERIODS = {design_1: (12, 40), design_2: (40,), design_3: (50,), design_4: (12, 40)}


def _series(trend: Array, seasonal: Array, noise: Array) -> dict[str, Array]:
    return {"y": trend + seasonal + noise, "trend": trend, "seasonal": seasonal}


def _time() -> Array:
    return jnp.arange(1.0, _LENGTH + 1)


def _broken_line(key: Array) -> Array:
    slopes, intercepts, lengths = jax.random.uniform(key, (3, 4), minval=-1.0)
    starts = jnp.cumsum((77.5 + 47.5 * lengths).at[0].set(0.0))
    segment = jnp.sum(_time()[:, None] >= starts[1:], axis=1)
    return 0.04 * 20 * slopes[segment] * (_time() - starts[segment]) + 10 * intercepts[segment]


def _sinusoid(key: Array, period: int, scale: float) -> Array:
    sine, cosine = scale * jax.random.normal(key, (2,))
    angle = 2 * jnp.pi * _time() / period
    return sine * jnp.sin(angle) + cosine * jnp.cos(angle)


def _steps(key: Array, bound: float) -> Array:
    heights = jax.random.uniform(key, (4,), minval=-bound, maxval=bound)
    return (heights - heights.mean())[jnp.arange(_LENGTH) // 10 % 4]


def _volatile_noise(key: Array, mean: float) -> Array:
    persistence = 0.98
    steps, noise = jax.random.normal(key, (2, _LENGTH))
    steps = 0.2 * steps.at[0].divide((1 - persistence**2) ** 0.5)  # a stationary start
    path = lax.scan(lambda last, step: (persistence * last + step,) * 2, jnp.zeros(()), steps)[1]
    return jnp.exp((mean + path) / 2) * noise


def _outliers(key: Array) -> Array:
    count_key, place_key, size_key = jax.random.split(key, 3)
    chosen = jax.random.permutation(place_key, _LENGTH) < jax.random.poisson(count_key, 5.0)
    return 15 * chosen * jax.random.normal(size_key, (_LENGTH,))
