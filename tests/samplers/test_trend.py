import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf, arma_pacf
from support import dense

from seasonax.samplers import _trend_filter, trend
from seasonax.samplers._autoregression import Predictor, predictor
from seasonax.samplers._trend_filter import cross_products

pytestmark = pytest.mark.usefixtures("x64")

SIZE = 14
OBSERVED = ~np.isin(np.arange(SIZE), [0, 5, 6, 12, 13])


def random_system(seed, order, decades, noise_decades=1):
    rng = np.random.default_rng(seed)
    slope, level, outlier = 10 ** rng.uniform(-decades, decades, (3, SIZE))
    slope[[0, 4]] = level[3] = outlier[2] = 0
    noise = 10 ** rng.uniform(-noise_decades, noise_decades, SIZE)
    coefficients = rng.uniform(-0.5, 0.5, (SIZE, order))
    coefficients[8] = 0
    y = np.where(OBSERVED, rng.normal(size=SIZE), np.nan)
    return trend.System(slope, level, noise, OBSERVED, outlier, coefficients), y


def shock_design(system):
    """How slope shocks, level shocks, outliers and innovations make the level and y."""
    total, eye = np.tri(SIZE), np.eye(SIZE)
    whitener = eye.copy()
    for lag, column in enumerate(system.ar_coefficients.T, start=1):
        whitener -= np.diag(column[lag:], -lag)
    level = np.hstack([total @ total, total, 0 * eye, 0 * eye])
    design = level + np.hstack([0 * eye, 0 * eye, eye, np.linalg.inv(whitener)])
    variance = np.r_[system[0], system[1], system.outlier_variance, system.noise_variance]
    return level, design[system.observed], variance


def check_draw(system, y, tolerance):
    level, design, variance = shock_design(system)
    observed = system.observed
    wanted = np.r_[np.ones(2 * SIZE, bool), observed, ~observed]
    loadings = np.vstack([level, np.eye(4 * SIZE)[wanted]])
    no_noise = np.zeros((observed.sum(),) * 2)
    expected = dense.condition(loadings, variance, design, no_noise, y[observed])

    def draw(normals):
        path = trend.from_normals(normals, system, y)
        predicted = Predictor(system.ar_coefficients, None).predict(path.noise)
        unseen = (path.noise - predicted)[~observed]
        return jnp.concatenate([*path[:3], path.outlier[observed], unseen])

    dense.assert_same_gaussian(dense.moments(draw, (SIZE, 3)), expected, tolerance)
    return expected[2]


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_draw_and_likelihood_match_dense_algebra(order):
    system, y = random_system(order, order, decades=2)
    log_density = check_draw(system, y, 1e-10)
    np.testing.assert_allclose(trend.log_likelihood(system, y), log_density, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [0, 1])
def test_draw_stays_exact_over_thirty_orders_of_magnitude(order, seed):
    check_draw(*random_system(seed, order, decades=15, noise_decades=8), tolerance=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("coefficient", [3e-3, 1e-30, 0.0])
def test_a_long_gap_under_weak_correlation_stays_exact(order, coefficient):
    system, y = random_system(0, order, decades=1)
    observed = OBSERVED & ~np.isin(np.arange(SIZE), range(3, 11))
    coefficients = np.full((SIZE, order), coefficient)
    check_draw(system._replace(observed=observed, ar_coefficients=coefficients), y, 1e-9)


def test_likelihood_survives_a_huge_level_shift():
    system, y = random_system(0, 1, decades=1)
    system.level_variance[8], y[8:] = 1e18, y[8:] + 1e9
    log_density = check_draw(system, y, 1e-5)
    np.testing.assert_allclose(trend.log_likelihood(system, y), log_density, atol=1e-5)


def test_the_dense_check_catches_a_planted_jitter(monkeypatch):
    system, y = random_system(0, 1, decades=15)
    exact = _trend_filter.backward

    def floored(steps):
        return exact(steps._replace(slope_variance=jnp.maximum(steps.slope_variance, 1e-10)))

    monkeypatch.setattr(trend, "backward", floored)
    monkeypatch.setattr(trend, "from_normals", trend.from_normals.__wrapped__)
    with pytest.raises(AssertionError, match="differ"):
        check_draw(system, y, 1e-6)


@pytest.mark.parametrize("width", [3, 70])
def test_cross_products_match_dense_algebra(width):
    system, y = random_system(1, 2, decades=1)
    columns = np.random.default_rng(0).normal(size=(SIZE, width))
    _, design, variance = shock_design(system)
    both = np.column_stack([columns, y])[OBSERVED]
    expected = both.T @ np.linalg.solve(design * variance @ design.T, both)
    actual = cross_products(system, [columns[:, :2], columns[:, 2:]], y)
    np.testing.assert_allclose(actual, expected, atol=1e-10)


@pytest.mark.slow
def test_a_large_batch_gives_each_lane_its_own_result():
    """Large reductions become library calls, which a fused loop must not contain."""
    system, y = random_system(0, 1, decades=1)
    priors = trend.PriorScales(*np.ones((3, SIZE)))

    def sweep(key):
        return trend.draw(key, trend.update_scales(key, system, y, priors), y).level

    keys = jax.random.split(jax.random.key(0), 20_000)
    np.testing.assert_allclose(jax.jit(jax.vmap(sweep))(keys)[7], sweep(keys[7]), rtol=1e-8)


def test_a_shift_is_found_in_a_few_passes_and_fixed_scales_stay():
    time = np.arange(200)
    y = 20.0 * (time >= 120) + np.random.default_rng(0).normal(size=200)
    level = np.where(time == 0, 100.0, 1e-8)
    system = trend.System(1.0 * (time == 1), level, np.ones(200), time >= 0)
    priors = trend.PriorScales(level=1e-3 * (time > 0))
    for key in jax.random.split(jax.random.key(0), 40):
        system = trend.update_scales(key, system, y, priors)
    assert 1 + np.argmax(system.level_variance[1:]) == 120
    assert system.level_variance[0] == 100
    np.testing.assert_array_equal(system.slope_variance, time == 1)


def test_the_predictor_starts_stationary():
    polynomial = [1, -0.5, 0.3, -0.4]
    steps = predictor(jnp.array(arma_pacf(polynomial, [1], 4)[1:]), 8)
    colour = np.linalg.inv(np.eye(8) - steps.predict(jnp.eye(8)).T)
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    expected = arma_acovf(polynomial, [1], 8)[lags]
    np.testing.assert_allclose(colour * np.asarray(steps.inflation) @ colour.T, expected)
