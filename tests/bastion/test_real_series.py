"""Real series. These skip unless SEASONAX_DATA names a folder that holds them."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.seasonal import MSTL

import seasonax as sx


@pytest.mark.slow
def test_new_york_electricity(real_series):
    y = real_series("ny_electricity")
    idata = sx.fit(sx.Bastion(periods=(7, 365.25)), y)
    assert sx.summary(idata)["converged"]
    sample = idata.posterior.isel(time=slice(None, None, 11))
    for name in ("trend", "seasonal"):
        draws = sample[name].to_dataset()
        assert (az.rhat(draws)[name].quantile(0.95, "time") <= 1.02).all()
        assert (az.ess(draws)[name].quantile(0.05, "time") >= 400).all()

    table = sx.components(idata)
    peer = MSTL(y, periods=(7, 365), stl_kwargs={"robust": True}).fit().trend
    assert np.sqrt(np.mean((table["trend"] - peer) ** 2)) < 0.15 * y.std()
    by_month = table["volatility"].groupby(table.index.month).mean()
    assert by_month[[1, 7]].min() > 1.2 * by_month[[4, 10]].max()


@pytest.mark.slow
def test_airline_traffic_breaks_in_2020(real_series):
    idata = sx.fit(sx.Bastion(periods=12), real_series("airtraffic"))
    trend = sx.components(idata)["trend"]
    assert sx.summary(idata)["converged"]
    assert trend["2020-01-01"] - trend["2020-05-01"] >= 7
    assert sx.breaks(idata)["size"]["2020-03":"2020-04"].sum() < -7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "periods"),
    [
        ("co2_ryori", 12),
        ("us_births", (7, 365.25)),
        ("turkey_electricity", (7, 365.25)),
        ("taylor", (48, 336)),
    ],
)
def test_default_fits_converge(real_series, name, periods):
    diagnostics = sx.summary(sx.fit(sx.Bastion(periods), real_series(name)))["diagnostics"]
    assert diagnostics["r_hat"].filter(regex="trend|seasonal").max() <= 1.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_season_that_either_starts_large_or_drifts_converges(real_series, seed):
    report = sx.summary(sx.fit(sx.Bastion(12), real_series("whard"), seed=seed))
    assert report["converged"]
    assert report["diagnostics"]["ess"]["seasonal_12"] >= 300


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "span", "periods"),
    [
        ("victoria_demand", slice("2013-01-01", "2013-03-25"), (48, 336)),
        ("tepco_2024", slice("2024-06-15", "2024-09-15"), (24, 168)),
        ("tokyo_temperature", slice("2023-03-01", "2023-06-08"), (24,)),
    ],
)
def test_smooth_weather_stays_out_of_the_trend_and_the_seasons(real_series, name, span, periods):
    y, longest = pd.DataFrame(real_series(name)).iloc[:, 0][span], periods[-1]
    idata = sx.fit(sx.Bastion(periods), y)
    report, table = sx.summary(idata), sx.components(idata)
    assert report["converged"]
    assert report["model"].smooth_noise
    phases, level = (
        np.arange(len(y)) % longest,
        y.rolling(longest, center=True, min_periods=1).mean(),
    )
    assert table["seasonal"].corr((y - level).groupby(phases).transform("mean")) > 0.95
    assert table["trend"].diff().groupby(phases).mean().std() < 0.01 * y.diff().std()
