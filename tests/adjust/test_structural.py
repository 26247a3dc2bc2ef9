"""The pilot's banded algebra, against statsmodels' Kalman smoother and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from seasonax.models._pilot import _banded
from seasonax.models._pilot._structural import NOISE, Block, Frame, Shock, Structural

ONE, LOGS = np.ones(1), [0.0, -0.5, -5.0, -2.0]


def structural(length=150, ahead=0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(length + 9, 2))[: length + ahead]
    y = np.cumsum(rng.normal(size=length)) + np.resize([1, 3, -2, -2], length) + x[:length, 0]
    y[[20, 70, 71]] = np.nan
    shapes = [(NOISE, ONE), ("trend", np.array([1.0, -1])), ("trend", ONE), ("season", ONE)]
    names = NOISE, "level", "slope", "season"
    shocks = {k: Shock(*shape, (log, 2)) for k, shape, log in zip(names, shapes, LOGS, strict=True)}
    frame = Frame({"trend": np.array([1.0, -2, 1]), "season": np.ones(4)}, length + ahead)
    return Structural(np.append(y, [np.nan] * ahead), frame, shocks, {"x": Block(x, (18, 0))})


def test_the_posterior_and_the_forecast_are_those_of_a_kalman_smoother():
    model, longer = structural(), structural(ahead=9)
    options = {"seasonal": 4, "exog": model.design, "mle_regression": False}
    peer = UnobservedComponents(model.y, "lltrend", use_exact_diffuse=True, **options)
    smoothed, (errors,) = peer.smooth(np.exp(LOGS)), model.errors()
    np.testing.assert_allclose(model.parts["trend"], smoothed.level.smoothed, atol=1e-4)
    np.testing.assert_allclose(model.coefficients, smoothed.smoothed_state[-2:, -1], atol=1e-5)
    variances = np.sum(errors.parts["season"] ** 2, axis=1)
    np.testing.assert_allclose(variances[10:], smoothed.seasonal.smoothed_cov[10:], rtol=1e-4)
    (mean, root), future = longer.ahead(9), smoothed.get_forecast(9, exog=longer.design[-9:])
    np.testing.assert_allclose(mean, future.predicted_mean, atol=1e-4)
    np.testing.assert_allclose(np.sum(root**2, axis=1), future.var_pred_mean, rtol=1e-4)

    step = np.array([0.5, -1, 1, 0.3])
    gain = peer.loglike(np.exp(LOGS + step)) - peer.loglike(np.exp(LOGS))
    assert model.moved(step).log_likelihood - model.log_likelihood == pytest.approx(gain, abs=1e-3)


def test_the_gradient_is_the_heights_and_the_fit_reaches_its_top():
    model = structural()
    model = model.with_blocks({"x": Block(model.design, (0, 2))})
    differences = [(model.moved(1e-4 * step).height - model.height) / 1e-4 for step in np.eye(5)]
    np.testing.assert_allclose(model.slopes()[0], differences, atol=0.01)
    best = model.fitted()
    assert best.height > model.height + 1
    assert max(best.moved(k * s).height for s in np.eye(5) for k in (-1, 1)) < best.height + 0.1


def test_a_score_is_the_distance_from_what_the_other_values_predict():
    model = structural()
    scores, precisions = model.scores(NOISE)
    blind = replace(model, y=np.where(np.arange(150) == 90, np.nan, model.y))
    signal = blind.parts["trend"] + blind.parts["season"] + blind.effect("x")
    assert scores[90] / precisions[90] == pytest.approx(model.y[90] - signal[90], abs=1e-4)


def test_simulated_variances_of_a_long_series_match_the_exact_ones():
    exact, long = (
        sum(np.sum(each.parts["season"] ** 2, axis=1) for each in structural(length).errors())
        for length in (600, 700)
    )
    # 600 draws give each variance to 6%, and the mean of 300 rows to under 2%.
    assert long[200:500].mean() == pytest.approx(exact[200:500].mean(), rel=4 * 0.02)


@pytest.mark.parametrize("count", [7, 56, 57, 130])
def test_the_band_of_an_inverse(count):
    root = np.random.default_rng(count).uniform(-0.3, 0.3, (5, count)) + np.eye(5, 1)
    root[np.arange(5)[:, None] + np.arange(count) >= count] = 0
    dense = sum(np.diag(root[lag, : count - lag], -lag) for lag in range(5))
    inverse, band = np.linalg.inv(dense @ dense.T), _banded.band_of_inverse(root)
    for lag in range(5):
        np.testing.assert_allclose(band[lag, : count - lag], np.diag(inverse, -lag), atol=1e-10)
