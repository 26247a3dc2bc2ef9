import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support.statistics import assert_gaussian

from seasonax.samplers import _random

pytestmark = pytest.mark.usefixtures("x64")


def test_bits_match_the_published_splitmix64_sequence():
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert _random.split(jnp.uint64(1234567), 3).tolist() == expected


def test_split_streams_are_independent():
    def draw(key):
        first, second = _random.split(_random.light_key(key))
        keys = [first, *_random.split(second, 3)]
        return jnp.concatenate([_random.standard_normal(key, (4,)) for key in keys])

    draws = jax.vmap(draw)(jax.random.split(jax.random.key(0), 50_000))
    assert_gaussian(draws, 0.0, np.eye(16))


@pytest.mark.parametrize("kind", [_random.light_key, lambda key: key])
def test_normals_are_box_and_mullers(kind):
    key = kind(jax.random.key(0))
    first, second = np.asarray(_random.open_uniform(key, (2, 100_000)))
    draws = _random.standard_normal(key, (100_000,))
    expected = -np.sqrt(-2 * np.log(first)) * np.cos(np.pi * second)
    np.testing.assert_allclose(draws, expected, rtol=0, atol=1e-14)
    assert stats.kstest(draws, stats.norm.cdf).pvalue > 1e-6


@pytest.mark.parametrize("halves", [1, 2, 3, 8, 9])
def test_half_integer_gamma(halves):
    key = _random.light_key(jax.random.key(halves))
    draws = _random.half_integer_gamma(key, jnp.full(50_000, halves), 9)
    assert stats.kstest(draws, stats.gamma(halves / 2).cdf).pvalue > 1e-6
