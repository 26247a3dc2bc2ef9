import jax
import numpy as np
import pytest
from support.statistics import assert_gaussian

from seasonax.samplers import banded

pytestmark = pytest.mark.usefixtures("x64")


def random_precision(rng, size, bandwidth, block=1):
    place = np.arange(size * block) // block
    root = np.tril(rng.normal(size=(size * block,) * 2)) * (place[:, None] - place <= bandwidth)
    return root @ root.T + np.eye(size * block)


def to_bands(matrix, bandwidth):
    """With NaN past the edge, which must be ignored."""
    diagonals = [np.diag(matrix, -k) for k in range(bandwidth + 1)]
    return np.array(
        [np.pad(d, (0, len(matrix) - len(d)), constant_values=np.nan) for d in diagonals]
    )


@pytest.mark.parametrize(("size", "bandwidth"), [(1, 0), (6, 0), (9, 1), (30, 4), (3, 5)])
def test_solve_and_determinant_match_dense_algebra(size, bandwidth):
    rng = np.random.default_rng(size)
    matrix, linear = random_precision(rng, size, bandwidth), rng.normal(size=size)
    factor = banded.factorize(to_bands(matrix, bandwidth))
    np.testing.assert_allclose(banded.solve(factor, linear), np.linalg.solve(matrix, linear))
    np.testing.assert_allclose(banded.log_determinant(factor), np.linalg.slogdet(matrix)[1])


def test_masked_draws_follow_the_submatrix():
    rng = np.random.default_rng(0)
    matrix, linear = random_precision(rng, 10, 2), rng.normal(size=10)
    mask = ~np.isin(np.arange(10), [3, 8, 9])
    factor, kept = banded.factorize(to_bands(matrix, 2), mask), matrix[np.ix_(mask, mask)]
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = jax.vmap(banded.draw, (0, None, None))(keys, factor, np.where(mask, linear, np.nan))
    assert_gaussian(draws[:, mask], np.linalg.solve(kept, linear[mask]), kept)
    assert not draws[:, ~mask].any()
    np.testing.assert_allclose(banded.log_determinant(factor), np.linalg.slogdet(kept)[1])


@pytest.mark.parametrize("bandwidth", [0, 1, 2])
def test_blocks_match_dense_algebra(bandwidth):
    rng = np.random.default_rng(bandwidth)
    matrix, linear = random_precision(rng, 7, bandwidth, block=3), rng.normal(size=(7, 3))
    grid = np.pad(matrix, (0, 3 * bandwidth)).reshape(7 + bandwidth, 3, -1, 3)
    blocks = np.array([[grid[i + k, :, i] for i in range(7)] for k in range(bandwidth + 1)])
    factor = jax.jit(banded.factorize_blocks)(blocks, np.arange(7) < 5)
    expected = np.linalg.solve(matrix[:15, :15], linear[:5].ravel()).reshape(5, 3)
    np.testing.assert_allclose(banded.solve(factor, linear), np.pad(expected, ((0, 2), (0, 0))))
    np.testing.assert_allclose(
        banded.log_determinant(factor), np.linalg.slogdet(matrix[:15, :15])[1]
    )


def test_gradient_of_the_determinant_is_the_inverse():
    matrix = random_precision(np.random.default_rng(0), 8, 2)
    bands = np.nan_to_num(to_bands(matrix, 2))
    gradient = jax.grad(lambda bands: banded.log_determinant(banded.factorize(bands)))(bands)
    np.testing.assert_allclose(gradient[0], np.diag(np.linalg.inv(matrix)))


def test_an_indefinite_matrix_gives_nan():
    factor = banded.factorize(np.array([[1.0, 1.0], [2.0, 0.0]]))
    assert np.isnan(banded.solve(factor, np.ones(2))).all()
