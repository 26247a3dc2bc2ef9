"""Random variates that are quick to compile."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_GAMMA_TRIES = 12
_SINE_TERMS = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


def _mix(word: Array) -> Array:
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def _words(seed: Array, shape: tuple[int, ...]) -> Array:
    counters = jnp.arange(1, math.prod(shape) + 1, dtype=jnp.uint64).reshape(shape)
    return _mix(seed + counters * _GOLDEN_GAMMA)


def light_key(key: Array) -> Array:
    """The seed of a SplitMix64 stream (Steele, Lea and Flood 2014), drawn from a JAX key.

    Each use of JAX's default generator costs about 0.1 s to compile, and a sweep has dozens.
    SplitMix64 is two multiplications, which fuse into their consumer. A sweep seeds a fresh
    one from its own key, so no stream is long. The functions here take either kind of key.
    Without 64-bit mode the key is returned as it is.
    """
    is_kept = _is_light(key) or not jax.enable_x64.value
    return key if is_kept else jax.random.bits(key, (), jnp.uint64)


def full_key(key: Array) -> Array:
    """A key that ``jax.random`` takes."""
    if not _is_light(key):
        return key
    words = jnp.stack([key >> 32, key]).astype(jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _is_light(key: Array) -> bool:
    return bool(key.dtype == np.uint64)


def split(key: Array, count: int = 2) -> Array:
    """Independent keys of the same kind."""
    return _words(key, (count,)) if _is_light(key) else jax.random.split(key, count)


def open_uniform(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Uniform variates that are never 0 or 1, so that logs and odds are finite."""
    if _is_light(key):
        return (_words(key, shape) >> 11 | 1).astype(jnp.int64) * 2.0**-53
    return jax.random.uniform(key, shape, minval=jnp.finfo(float).epsneg)


def exponential(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Strictly positive Exponential(1) variates."""
    return -jnp.log(open_uniform(key, shape))


def standard_normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal variates, by Box and Muller's method.

    JAX's own take three times as long, both to compile and to run. The sine is its Taylor series,
    which is exact to rounding over this half turn and, unlike the library's, is vectorised.
    """
    first, second = open_uniform(key, (2, *shape))
    angle = jnp.pi * (second - 0.5)
    square, sine = angle * angle, 0.0
    for term in reversed(_SINE_TERMS):
        sine = sine * square + term
    return jnp.sqrt(-2 * jnp.log(first)) * angle * sine


def chi_square(key: Array, freedom: Array) -> Array:
    """Chi-square variates for real ``freedom`` of at least 2 (Marsaglia and Tsang 2000).

    Each takes the first good one of a fixed number of tries. All fail once in 10^15 times.
    """
    normal_key, accept_key = split(key)
    shape, tries = freedom / 2 - 1 / 3, (_GAMMA_TRIES, *freedom.shape)
    normals = standard_normal(normal_key, tries)
    cubes = (1 + normals / jnp.sqrt(9 * shape)) ** 3
    allowance = exponential(accept_key, tries)
    is_good = normals**2 / 2 + shape * (1 - cubes + jnp.log(cubes)) > -allowance
    return 2 * shape * jnp.take_along_axis(cubes, is_good.argmax(axis=0)[None], axis=0)[0]


def any_chi_square(key: Array, freedom: Array) -> Array:
    """``chi_square`` for any positive ``freedom``."""
    larger_key, share_key = split(key)
    share = open_uniform(share_key, freedom.shape) ** (2 / freedom)
    return chi_square(larger_key, freedom + 2) * share


def inverse_gaussian(key: Array, mean: Array, shape: Array) -> Array:
    """Inverse Gaussian variates (Michael, Schucany and Haas 1976), with no cancellation."""
    normal_key, choice_key = split(key)
    spread = mean * standard_normal(normal_key, mean.shape) ** 2 / (2 * shape)
    ratio = 1 + spread + jnp.sqrt(spread * (spread + 2))
    is_lower = open_uniform(choice_key, mean.shape) * (1 + ratio) < ratio
    return jnp.where(is_lower, mean / ratio, mean * ratio)


def half_integer_gamma(key: Array, halves: Array | int, most_halves: int) -> Array:
    """Gamma(halves / 2, 1) variates, for integers ``0 < halves <= most_halves``.

    A sum of exponentials and half a squared normal. It costs O(most_halves), whereas
    ``jax.random.gamma`` takes seconds to compile.
    """
    halves = jnp.asarray(halves)
    whole_key, half_key = split(key)
    terms = exponential(whole_key, (*halves.shape, most_halves // 2))
    used = jnp.arange(most_halves // 2) < halves[..., None] // 2
    half = standard_normal(half_key, halves.shape) ** 2 / 2
    return jnp.sum(terms, axis=-1, where=used) + halves % 2 * half
