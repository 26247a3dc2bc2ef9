"""Beside the automatic fits of R's forecast 8.20."""

import numpy as np
import pytest
from support.bats import Dense

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")


@pytest.mark.parametrize(
    ("name", "kind", "aic"),
    [
        ("usaccdeaths", sx.Bats, 1138.945),
        ("usaccdeaths", sx.Tbats, 1132.915),
        ("airpassengers", sx.Bats, 1396.367),
        ("airpassengers", sx.Tbats, 1397.015),
    ],
)
def test_the_aic_is_no_worse(real_series, name, kind, aic):
    idata = sx.fit(kind(12), real_series(name))
    assert sx.summary(idata)["aic"] <= aic + 0.5
    assert Dense.of_fit(idata).largest_modulus <= 1.01


@pytest.mark.slow
def test_half_hourly_demand(real_series):
    y = real_series("taylor")
    idata = sx.fit(sx.Tbats((48, 336)), y[:3696])
    assert sx.summary(idata)["aic"] <= 71488.12
    assert Dense.of_fit(idata).largest_modulus ** 3696 <= 10
    assert np.abs(sx.forecast(idata, 336)["median"] - y[3696:]).mean() <= 657.44
    errors = sx.components(sx.update(idata, y.to_numpy()[336:]))["remainder"]
    assert errors[-1000:].std() < 1.5 * errors[:3696].std()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["usaccdeaths", "airpassengers"])
@pytest.mark.parametrize("kind", [sx.Bats, sx.Tbats])
def test_nuts_converges(real_series, kind, name):
    """On the first, a chain once leapt to an explosive filter and stayed there."""
    idata = sx.fit(kind(12), real_series(name), method="nuts")
    assert sx.summary(idata)["converged"]
    assert np.abs(idata.posterior["beta"]).max() < 1
