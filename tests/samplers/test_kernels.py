"""The small public kernels against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from support.statistics import assert_gaussian, assert_mean

from seasonax.samplers import covariance, kalman, metropolis, regression

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 4000


def ends(step, start, sweeps):
    """The last states of independent chains."""

    def chain(key):
        keys = jax.random.split(key, sweeps)
        return jax.lax.scan(lambda state, key: step(key, state), start, keys)[0]

    return jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), COUNT)))


def test_regression_with_gaps_and_weights():
    rng = np.random.default_rng(0)
    x, y, variance = rng.normal(size=(9, 2)), rng.normal(size=9), rng.uniform(0.5, 2, 9)
    y[3] = x[3] = np.nan
    equations = regression.normal_equations(x, y, variance)
    draws = ends(lambda key, old: regression.step(key, old, *equations, 0.7), jnp.zeros(2), 1)
    x, y, variance = (np.delete(part, 3, 0) for part in (x, y, variance))
    precision = x.T / variance @ x + np.eye(2) / 0.49
    assert_gaussian(draws, np.linalg.solve(precision, x.T @ (y / variance)), precision)


def test_metropolis_finds_a_gamma_and_rejects_nan():
    def step(key, old):
        return metropolis.step(key, old, lambda x: 2 * jnp.log(x) - x, jnp.full(10, 3.0))

    draws = ends(step, jnp.ones(()), 20)
    assert_mean(draws, 3)
    assert_mean(draws**2, 12)


def test_a_covariance_is_inverse_wishart():
    scatter, prior = np.array([[3.0, 1], [1, 2]]), covariance.Prior(4.0, np.eye(2), np.zeros(2))
    factors = ends(lambda key, old: covariance.step(key, old, prior, scatter, 6), jnp.eye(2), 1)
    expected = stats.invwishart(10, scatter + np.eye(2)).mean()
    assert_mean((factors @ factors.mT).reshape(COUNT, 4), expected.ravel())


def test_a_half_t_scale_has_its_posterior():
    def density(scale):
        return stats.t.pdf(scale / 0.5, 2) * scale**-5 * np.exp(-3 / scale**2 / 2)

    prior = covariance.half_t(0.5)
    draws = ends(lambda key, old: covariance.step_scales(key, old, prior, 3.0, 5), jnp.ones(()), 30)
    moments = [integrate.quad(lambda s, k=k: s**k * density(s), 0.05, 50)[0] for k in (0, 1)]
    assert_mean(draws, moments[1] / moments[0])


def test_the_state_path_of_one_series():
    y, one = jnp.array([1.0, jnp.nan, 2.0, 0.5]), jnp.ones(1)
    system = kalman.System((kalman.Identity(1),), one, one, 0.5, 2 * jnp.eye(1), jnp.zeros((1, 0)))
    start = kalman.step(jax.random.key(0), None, system, y)[0]
    paths = ends(lambda key, old: kalman.step(key, old, system, y), start, 1)
    precision = np.linalg.inv(4 + np.minimum.outer(range(4), range(4))) + np.diag([2, 0, 2, 2])
    mean = np.linalg.solve(precision, 2 * np.nan_to_num(y))
    assert_gaussian(paths.states[..., 0], mean, precision)
