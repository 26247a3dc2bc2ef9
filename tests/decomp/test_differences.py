"""The likelihood of the differences and the dense smoother, against the Kalman filter."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf

import seasonax as sx
from seasonax.models.decomp import _differences, _structure
from seasonax.samplers import _autoregression

pytestmark = pytest.mark.usefixtures("x64")


def surface_of(model, length=100, x=None, missing=()):
    rng = np.random.default_rng(0)
    y = rng.normal(size=length).cumsum() + 3 * np.sin(np.arange(length) * np.pi / 6)
    y[list(missing)] = np.nan
    grid = model._candidates(y, x, pd.RangeIndex(length))
    return grid.surface({name: orders[0] for name, orders in grid.axes.items()})


def test_schurs_algorithm_gives_the_dense_density():
    correlations, series = np.array([0.8, -0.5]), np.random.default_rng(0).normal(size=30)
    ar = np.append(1, -_autoregression.to_coefficients(correlations))
    coefficients, by_lag = _autoregression.autocorrelations(correlations, 9)
    assert_allclose(coefficients, -ar[1:])
    assert_allclose(by_lag, arma_acovf(ar, [1], 9) * np.prod(1 - correlations**2))
    covariances = arma_acovf(ar, [1, 0.4, 0, -0.3], 30)
    padded = np.append(series, [np.nan] * 5)
    assert_allclose(
        _autoregression.log_likelihood(covariances[:4], coefficients, padded),
        stats.multivariate_normal(cov=linalg.toeplitz(covariances)).logpdf(series),
    )


@pytest.mark.parametrize(
    ("model", "length"),
    [
        (sx.Decomp((3, 4), trend_order=(1, 3), ar_order=1, seasonal_order=2), 60),
        pytest.param(sx.Decomp(12, ar_order=2), 100, marks=pytest.mark.slow),
        pytest.param(sx.Decomp((), trend_order=0, ar_order=7), 30, marks=pytest.mark.slow),
        pytest.param(sx.Decomp(12, ar_order=2), 896, marks=pytest.mark.slow),
        pytest.param(sx.Decomp(12, ar_order=2), 320, marks=pytest.mark.slow),
        pytest.param(sx.Decomp(12, trend_order=3, ar_order=2), 128, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_both_agree_with_the_filter(model, length):
    surface = surface_of(model, length, missing=range(length - 4, length))
    structure, plain = surface.frame.structure, surface.data._replace(differences=None)
    assert surface.data.differences is not None
    objective = jax.jit(jax.value_and_grad(structure))
    smooth = jax.jit(_structure.smooth, static_argnums=0)
    for position in surface.starts:
        (value, gradient), expected = objective(position, surface.data), objective(position, plain)
        assert_allclose(value, expected[0], rtol=0, atol=1e-4)
        assert_allclose(gradient, expected[1], rtol=1e-4, atol=1e-3)
        if length <= _differences.LONGEST:
            (found, errors), (schur, schur_errors) = (
                surface._smoothed(position),
                smooth(structure, position, plain),
            )
            assert_allclose(found.mean[:length], schur.mean[:length], atol=1e-4)
            assert_allclose(found.variance[:length], schur.variance[:length], rtol=1e-3, atol=1e-5)
            assert_allclose(errors[:length], schur_errors[:length], atol=1e-4)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sx.Decomp(12), {"missing": [50]}),
        (sx.Decomp(12), {"missing": [0]}),
        (sx.Decomp(12), {"x": pd.DataFrame({"x": np.cos(np.arange(100.0))})}),
        (sx.Decomp(12, seasonal_walk=True), {}),
        (sx.Decomp(12, terms={12: 4}), {}),
        (sx.Decomp(12), {"length": 1000}),
        (sx.Decomp(12, trend_order=3), {"length": 150}),
    ],
)
def test_other_cases_are_left_to_the_filter(model, options):
    assert surface_of(model, **options).data.differences is None


def test_the_dense_smoother_declines_where_it_would_lose_its_digits():
    y, scales = np.random.default_rng(0).normal(size=100), np.array([1e-5, 0, 1])
    assert _differences.smooth(y, ((1.0, -1.0),), scales, np.array([0.9, -0.9])) is not None
    assert _differences.smooth(y, ((1.0, -1.0),), scales, np.array([1, -1]) * (1 - 6e-7)) is None
