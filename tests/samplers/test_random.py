import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support.statistics import assert_gaussian

from seasonax.samplers import _random

pytestmark = pytest.mark.usefixtures("x64")


def test_bits_match_the_published_splitmix64_sequence():
    key = jax.random.wrap_key_data(jnp.array([1234567, 0], jnp.uint32), impl=_random._SPLITMIX)
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert jax.random.bits(key, (3,), jnp.uint64).tolist() == expected


def test_split_streams_are_independent():
    def draw(key):
        first, second = jax.random.split(_random.light_key(key))
        keys = [first, *jax.random.split(second, 3)]
        return jnp.concatenate([jax.random.normal(key, (4,)) for key in keys])

    draws = jax.vmap(draw)(jax.random.split(jax.random.key(0), 50_000))
    assert_gaussian(draws, 0.0, np.eye(16))


@pytest.mark.parametrize("halves", [1, 2, 3, 8, 9])
def test_half_integer_gamma(halves):
    key = _random.light_key(jax.random.key(halves))
    draws = _random.half_integer_gamma(key, jnp.full(50_000, halves), 9)
    assert stats.kstest(draws, stats.gamma(halves / 2).cdf).pvalue > 1e-6
