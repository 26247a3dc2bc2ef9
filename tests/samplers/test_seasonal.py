import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import dense

from seasonax.samplers import seasonal

pytestmark = pytest.mark.usefixtures("x64")

SIZE = 17


def operator(period):
    """The differences that appendix B.1 penalises."""
    matrix = np.eye(SIZE)
    matrix[1, 0] = -1
    for time in range(2, SIZE):
        if time < period:
            matrix[time, time - 2 : time] = 1, -2
        else:
            matrix[time, time - period] = -1
    return matrix


@pytest.mark.parametrize(("decades", "tolerance"), [(1, 1e-10), (14, 1e-6)])
@pytest.mark.parametrize("period", [2, 5, 12, SIZE])
def test_draw_matches_dense_algebra(period, decades, tolerance):
    rng = np.random.default_rng(period)
    variance = 10 ** rng.uniform(-decades, decades, SIZE)
    # With a period of 5, one phase is never seen.
    observed = ~np.isin(np.arange(SIZE), [1, 6, 11, 15, 16])
    precision = observed * 10 ** rng.uniform(-decades / 2, decades / 2, SIZE)
    y = np.where(observed, rng.normal(size=SIZE), np.nan)
    paths = np.linalg.inv(operator(period)).round()
    noise = np.diag(1 / precision[observed])
    loadings = np.vstack([paths, np.eye(SIZE)])
    expected = dense.condition(loadings, variance, paths[observed], noise, y[observed])

    def draw(normals):
        return jnp.concatenate(seasonal.from_normals(normals, period, variance, y, precision))

    dense.assert_same_gaussian(dense.moments(draw, SIZE), expected, tolerance)
    if decades == 1:
        actual = seasonal.log_likelihood(period, variance, y, precision)
        np.testing.assert_allclose(actual, expected[2])


def test_memory_does_not_grow_with_the_period():
    def scratch_bytes(period):
        ones = np.ones(20_000)
        draw = jax.jit(seasonal.draw, static_argnums=1)
        compiled = draw.lower(jax.random.key(0), period, ones, ones, ones).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch_bytes(2000) < 2 * scratch_bytes(20)
