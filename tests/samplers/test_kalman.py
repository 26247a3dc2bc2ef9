import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.state_space import Dense, random_system
from support.statistics import assert_gaussian

from seasonax.samplers import kalman

pytestmark = pytest.mark.usefixtures("x64")

SYSTEMS = {
    "one series": lambda: random_system(0),
    "three series": lambda: random_system(3),
    "proper prior": lambda: random_system(0, prior_scale=2.0),
    "no unknowns": lambda: random_system(0, diffuse=np.zeros((11, 0)), regressors=None),
}
every_system = pytest.mark.parametrize("name", SYSTEMS)


def precision(covariance, rows):
    return np.linalg.inv(covariance[np.ix_(rows, rows)])


@every_system
def test_likelihood_and_smoother_match_dense_algebra(name):
    system, y = SYSTEMS[name]()
    dense = Dense(system, y)
    mean, covariance, log_likelihood = dense.given()
    assert_allclose(kalman.log_likelihood(system, y), log_likelihood, rtol=0, atol=1e-8)
    assert_allclose(kalman.log_likelihood(system, y, 12), log_likelihood, rtol=0, atol=1e-8)
    smoothed = kalman.smooth(system, y)
    assert_allclose(smoothed.mean, mean[dense.states], atol=1e-7)
    assert_allclose(smoothed.variance, np.diag(covariance)[dense.states], atol=1e-7)
    assert_allclose(smoothed.coefficients, mean[dense.beta], atol=1e-8)
    expected = covariance[np.ix_(dense.beta, dense.beta)]
    assert_allclose(smoothed.coefficient_covariance, expected, atol=1e-8)


def test_readouts_mix_states_and_coefficients():
    system, y = random_system(0)
    dense, readouts = Dense(system, y), np.random.default_rng(1).normal(size=(30, 2, 13))
    mean, covariance, _ = dense.given()
    smoothed = kalman.smooth(system, y, readouts)
    for t, weights in enumerate(readouts):
        rows = np.append(dense.states[t], dense.beta)
        assert_allclose(smoothed.mean[t], weights @ mean[rows], atol=1e-7)
        variance = np.diag(weights @ covariance[np.ix_(rows, rows)] @ weights.T)
        assert_allclose(smoothed.variance[t], variance, atol=1e-6)


@every_system
def test_the_filter_uses_the_past_alone(name):
    system, y = SYSTEMS[name]()
    dense, filtered = Dense(system, y), kalman.filter(system, y)
    errors, variances = np.ravel(filtered.error), np.ravel(filtered.error_variance)
    seen = np.flatnonzero(~np.isnan(dense.y))
    undefined = dense.unknowns if system.prior_scale is None else 0
    assert np.flatnonzero(~np.isnan(errors)).tolist() == seen[undefined:].tolist()
    for i in seen[undefined::5]:
        mean, covariance, _ = dense.given(i)
        row = dense.series[i]
        assert_allclose(errors[i], dense.y[i] - mean[row], rtol=1e-5, atol=1e-6)
        assert_allclose(variances[i], covariance[row, row], rtol=1e-5)
    mean, covariance, _ = dense.given(20 * y[0].size)
    assert_allclose(filtered.mean[19], mean[dense.states[19]], atol=1e-5)
    assert_allclose(filtered.variance[19], np.diag(covariance)[dense.states[19]], atol=1e-5)
    assert np.isnan(filtered.mean[0, 0]) == bool(undefined)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "identified_by"), [("three series", None), ("proper prior", 12)])
def test_gradients_match_differences_of_the_dense_likelihood(name, identified_by):
    system, y = SYSTEMS[name]()
    system = jax.tree.map(jnp.asarray, system._replace(shock_variance=system.shock_variance + 0.1))
    gradient = jax.jit(jax.grad(kalman.log_likelihood, (0, 1)), static_argnums=2)(
        system, y, identified_by
    )
    rng = np.random.default_rng(0)
    leaves, layout = jax.tree.flatten((system, y))
    for i, slope in enumerate(jax.tree.leaves(gradient)):
        direction = rng.normal(size=slope.shape)
        if leaves[i] is system.noise_correlation:
            direction = (direction + direction.T) * (1 - np.eye(3))
        moved = [[*leaves[:i], leaves[i] + h * direction, *leaves[i + 1 :]] for h in (1e-6, -1e-6)]
        above, below = (Dense(*jax.device_get(layout.unflatten(m))).given()[2] for m in moved)
        assert_allclose(np.sum(slope * direction), (above - below) / 2e-6, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", ["three series", "proper prior"])
def test_the_simulation_smoother_matches_dense_algebra(name):
    system, y = SYSTEMS[name]()
    dense, readouts = Dense(system, y), np.eye(13)[[0, 3, 4, 8]]
    mean, covariance, _ = dense.given()
    keys = jax.random.split(jax.random.key(0), 8000)
    draws = jax.lax.map(lambda key: kalman.draw(key, system, y, readouts), keys)
    times = [0, 1, 15, 29]
    rows = np.append(dense.states[np.ix_(times, [0, 3, 4, 8])], dense.beta)
    values = np.hstack([np.reshape(draws.values[:, times], (len(keys), -1)), draws.coefficients])
    assert_gaussian(values, mean[rows], precision(covariance, rows))


def test_the_future_matches_dense_algebra():
    system, y = random_system(3)
    dense = Dense(system, y)
    mean, covariance, _ = dense.given(3 * 22)
    paths = kalman.draw_ahead(jax.random.key(0), system, y, 22, 5, 40_000)
    rows = dense.series[3 * 22 : 3 * 27]
    assert_gaussian(np.reshape(paths, (15, -1)).T, mean[rows], precision(covariance, rows))


def test_simulated_series_have_the_priors_covariance():
    system, y = random_system(2, length=6, prior_scale=2.0)
    dense, keys = Dense(system, y), jax.random.split(jax.random.key(0), 40_000)
    series = jax.vmap(lambda key: kalman.simulate(key, system, y.shape).ravel())(keys)
    assert_gaussian(series, 0.0, precision(dense.given(0)[1], dense.series))
    with pytest.raises(ValueError, match="prior_scale"):
        kalman.simulate(keys[0], system._replace(prior_scale=None), y.shape)


def test_padding_and_absent_coefficients_change_nothing():
    system, y = random_system(0)
    y[24:] = np.nan
    short = system._replace(
        **{
            name: getattr(system, name)[:24]
            for name in ("shock_variance", "loadings", "noise_variance", "regressors")
        }
    )
    padded = system._replace(
        diffuse=np.pad(system.diffuse, ((0, 0), (1, 0))),
        regressors=np.where(
            np.isnan(y)[:, None], np.nan, np.pad(system.regressors, ((0, 0), (0, 1)))
        ),
    )
    expected = Dense(short, y[:24]).given()[2]
    assert_allclose(kalman.log_likelihood(padded, y), expected, rtol=0, atol=1e-8)
    assert_allclose(kalman.log_likelihood(padded, y, 12), expected, rtol=0, atol=1e-8)


def test_values_and_gradients_under_vmap():
    system, y = random_system(0)

    def function(noise):
        return kalman.log_likelihood(system._replace(noise_variance=noise), y)

    def dense(noise):
        return Dense(system._replace(noise_variance=noise), y).given()[2]

    noises = np.linspace(0.5, 2, 1000)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(noises)
    for i in (0, 999):
        assert_allclose(values[i], dense(noises[i]), rtol=0, atol=1e-8)
        assert_allclose(
            slopes[i], (dense(noises[i] + 1e-4) - dense(noises[i] - 1e-4)) / 2e-4, rtol=1e-4
        )


@pytest.mark.slow
def test_the_smoother_has_gradients():
    system, y = random_system(0)

    def level(noise):
        return kalman.smooth(system._replace(noise_variance=noise), y).mean[9, 0]

    dense = [Dense(system._replace(noise_variance=1 + h), y) for h in (1e-4, -1e-4)]
    above, below = (model.given()[0][model.states[9, 0]] for model in dense)
    assert_allclose(jax.jit(jax.grad(level))(1.0), (above - below) / 2e-4, rtol=1e-4)


def test_a_long_cubic_trend_with_no_noise_keeps_its_digits():
    shocks = np.random.default_rng(0).normal(size=5000)
    first = jnp.eye(3)[0]
    system = kalman.System(
        (kalman.Companion(jnp.array([3.0, -3.0, 1.0])),),
        first,
        first,
        0.0,
        first[:, None],
        jnp.array([[1.0, 0, 0], [1, -1, 0], [1, -2, 1]]),
    )
    y = shocks.cumsum().cumsum().cumsum()
    expected = -(len(y) * np.log(2 * np.pi) + np.sum(np.diff(y, 3) ** 2)) / 2
    assert_allclose(kalman.log_likelihood(system, y), expected, rtol=0, atol=1e-3)


def test_a_system_of_the_wrong_size_is_refused():
    system, y = random_system(0, diffuse=np.eye(3))
    with pytest.raises(ValueError, match="11 rows"):
        kalman.log_likelihood(system, y)
