import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.seasonal import STL
from support.stahl import daily, weekly
from support.statistics import LIMIT

import seasonax as sx
from seasonax.models.stahl import _loops
from seasonax.models.stahl._subseries import LEAD, Smoother, Subseries, centered
from seasonax.series._calendar._units import Slots


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def wavy(length, period, seed=0):
    rng, time = np.random.default_rng(seed), np.arange(length)
    return 50 + 0.05 * time + 5 * np.sin(2 * np.pi * time / period) + rng.standard_t(3, length)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("period", "length", "span"), [(12, 150, 7), (7, 400, 35), (52, 420, 13)])
def test_symmetric_windows_give_stl_with_its_defaults(period, length, span, robust):
    y = pd.Series(wavy(length, period), pd.date_range("2000-01-01", periods=length, freq="W"))
    model = sx.Stahl(period, real_time=False, robust=robust, seasonal_span=span)
    found, expected = sx.components(sx.fit(model, y)), STL(y, period, span, robust=robust).fit()
    for name, theirs in [("trend", "trend"), ("seasonal", "seasonal"), ("weight", "weights")]:
        np.testing.assert_allclose(found[name], getattr(expected, theirs), atol=1e-8, rtol=0)


def test_every_setting_has_its_match_in_stl():
    y, spans = wavy(100, 12), {"seasonal_span": 9, "trend_span": 31, "low_pass_span": 17}
    model = sx.Stahl(12, real_time=False, degree=0, inner_passes=3, outer_passes=4, **spans)
    expected = STL(y, 12, 9, 31, 17, seasonal_deg=0, robust=True).fit(3, 4)
    found = sx.components(sx.fit(model, y))
    np.testing.assert_allclose(found["remainder"], expected.resid, atol=1e-8, rtol=0)


def test_the_one_sided_low_pass_extrapolates_each_phase(x64):
    """Section 8.2, one time after another."""
    width, count = 4, 30
    cycles = Subseries(Slots(width, np.arange(count)), 1)
    table = np.random.default_rng(0).normal(size=cycles.table(np.zeros(count)).shape)
    kernel = np.convolve(np.convolve(np.ones(width), np.ones(width)), np.ones(3)) / (3 * width**2)
    slow = []
    for time in LEAD * width + np.arange(count):
        past = table.ravel()[: time + 1]
        ahead = 2 * past[-width:] - past[-2 * width : -width]
        slow.append(kernel @ np.append(past[-width - 1 :], ahead))
    expected = Smoother(5, 1, True, 1)(np.array(slow), np.ones(count))
    found = cycles.at_rows(table - centered(table, cycles, 5, True))
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("real_time", [True, False])
@pytest.mark.parametrize("log", [True, False])
def test_parts_are_recovered_and_add_up(real_time, log):
    truth = daily()
    y, unit = (np.exp(truth["y"] / 50), 50) if log else (truth["y"], 1)
    model = sx.Stahl((365.25, 7), log=log, holidays="easter", real_time=real_time)
    found = sx.components(sx.fit(model, y))
    total = found[["trend", "seasonal_7", "seasonal_365.25", "holiday", "remainder"]].sum(axis=1)
    np.testing.assert_allclose(total * unit, truth["y"], rtol=1e-12)
    # A mean of five effective cycles has the error 0.45.
    for name, most in [("trend", 0.2), ("seasonal", 0.6), ("holiday", 0.1)]:
        assert rms(found[name] * unit - truth[name]) < most
    assert found["seasonal_7"].rolling(7).mean().abs().max() * unit < 0.2
    if log:
        assert found["adjusted"].mean() == pytest.approx(y.mean(), rel=2e-3)
    else:
        np.testing.assert_allclose(found["adjusted"], y - found["seasonal"] - found["holiday"])


def test_multiplicative_factors_average_one():
    index = pd.date_range("2020", periods=400)
    y = pd.Series(np.where(index.day_of_week == 6, 10.0, 115.0), index)
    y *= np.exp(np.random.default_rng(0).normal(0, 0.01, 400))
    adjusted = sx.components(sx.fit(sx.Stahl(7, log=True), y))["adjusted"]
    np.testing.assert_allclose(adjusted, 100, rtol=LIMIT * 0.01)


@pytest.mark.parametrize("real_time", [True, False])
def test_bands_cover_a_steady_season(real_time):
    shares, time = [], np.arange(240)
    season = np.sin(2 * np.pi * time / 12)
    for seed in range(20):
        y = 3 * season + np.random.default_rng(seed).normal(size=240)
        found = sx.components(sx.fit(sx.Stahl(12, real_time=real_time, seasonal_span=9), y))
        shares.append(
            np.mean((found.seasonal_lower < 3 * season) & (3 * season < found.seasonal_upper))
        )
    assert abs(np.mean(shares) - 0.95) < LIMIT * np.std(shares) / np.sqrt(len(shares))


@pytest.mark.parametrize("real_time", [True, False])
def test_robustness_keeps_an_outlier_out_of_the_season(real_time):
    y = wavy(200, 12)
    wild = y + 300 * (np.arange(200) == 150)

    def harm(robust):
        model = sx.Stahl(12, real_time=real_time, robust=robust, seasonal_span=9)
        clean, spoilt = (sx.components(sx.fit(model, series))["seasonal"] for series in (y, wild))
        return np.abs(spoilt - clean).max()

    assert harm(True) < 0.05 * harm(False)


@pytest.mark.parametrize("real_time", [True, False])
def test_a_season_that_is_always_missing_has_no_factor(real_time):
    truth = daily(effect={})
    is_winter = truth.index.month.isin([12, 1])
    idata = sx.fit(sx.Stahl((7, 365.25), real_time=real_time), truth["y"].mask(is_winter))
    found = sx.components(idata)
    assert found["seasonal_365.25"].isna().equals(pd.Series(is_winter, truth.index))
    assert found[["trend", "seasonal_7"]].notna().all(axis=None)
    assert (found["adjusted"] - truth["trend"]).std() < 1
    ahead = sx.forecast(idata, 90)["mean"]
    assert list(ahead.isna()) == list(ahead.index.month == 1)


def test_an_excluded_span_gets_factors_and_informs_none():
    y = weekly()
    model = sx.Stahl(52.18, exclude=("2018-03", "2019-06"))
    wild = y.copy()
    wild["2018-03":"2019-06"] *= 10
    plain, found = (sx.components(sx.fit(model, series)) for series in (y, wild))
    pd.testing.assert_frame_equal(found[["trend", "seasonal"]], plain[["trend", "seasonal"]])
    assert found["adjusted"].notna().all()
    assert found["weight"].isna().equals(wild != y)


def test_29_february_keeps_its_value_and_takes_the_factor_of_the_28th():
    y = daily()["y"]
    y["2016-02-29"] += 40
    found = sx.components(sx.fit(sx.Stahl(365.25), y))
    assert found.loc["2016-02-29", "seasonal"] == found.loc["2016-02-28", "seasonal"]
    assert found.loc["2016-02-29", "remainder"] > 30


@pytest.mark.parametrize(("freq", "period"), [("D", 30.44), ("B", 21.74)])
def test_a_monthly_season_follows_months_of_unequal_length(freq, period):
    index = pd.date_range("2018", "2022", freq=freq)
    pulse = 10.0 * (index.day == 15)
    y = pd.Series(pulse + np.random.default_rng(0).normal(size=len(index)), index)
    assert (sx.components(sx.fit(sx.Stahl(period), y))["seasonal"] - pulse).std() < 0.5


@pytest.mark.parametrize(
    "options",
    [
        {"periods": 52.18},
        {"periods": 52},
        {"periods": 53, "real_time": False},
        {"periods": 52.18, "real_time": False, "fourier": True},
    ],
)
def test_a_weekly_season_keeps_to_the_calendar(options):
    index = pd.date_range("1990-01-06", periods=1500, freq="W-SAT")
    season = 10 * np.sin(2 * np.pi * np.arange(1500) / (365.25 / 7 / 3))
    y = pd.Series(season + np.random.default_rng(0).normal(0, 0.3, 1500), index)
    found = sx.components(sx.fit(sx.Stahl(**options, seasonal_span=15), y))
    assert rms(found["seasonal"] - season) < 0.3  # Counting 52 rows gives 2.


@pytest.mark.parametrize(("length", "count"), [(104, 106), (105, 107), (106, 104), (107, 104)])
def test_fourier_resampling_is_scipys(length, count):
    values = np.random.default_rng(0).normal(size=length)
    values[-1] = values[0]
    np.testing.assert_allclose(_loops.resample(values, count), signal.resample(values, count))


@pytest.mark.parametrize("real_time", [True, False])
def test_cross_validation_follows_how_fast_the_season_changes(real_time):
    time, noise = np.arange(720), np.random.default_rng(0).normal(size=720)

    def span(amplitude):
        y = amplitude * np.sin(2 * np.pi * time / 12) + noise
        report = sx.summary(sx.fit(sx.Stahl(12, real_time=real_time, validation_date=719), y))
        chosen = report["spans"].loc["seasonal_12", "subseries"]
        assert chosen == report["cross_validation"]["seasonal_12"].idxmin()
        return chosen

    assert span(10 + 8 * np.sin(time / 40)) <= 9
    assert 25 <= span(10) <= 60


def test_a_rigid_trend_spans_the_burn_in():
    model = sx.Stahl(12, seasonal_span=9, trend_span="rigid")
    assert sx.summary(sx.fit(model, wavy(200, 12)))["spans"].loc["seasonal_12", "trend"] == 109


@pytest.mark.parametrize("real_time", [True, False])
def test_a_series_with_no_noise_is_recovered(real_time):
    season = np.tile([3.0, -1, 0, -2], 15)
    found = sx.components(sx.fit(sx.Stahl(4, real_time=real_time), 20 + season))
    # The first one-sided trend holds some of the season, and the passes shrink that geometrically.
    np.testing.assert_allclose(found["seasonal"], season, atol=1e-3 if real_time else 1e-8)


def test_results_follow_a_change_of_units():
    y, model = weekly(), sx.Stahl(52.18, holidays="easter")
    plain, scaled = (sx.components(sx.fit(model, series)) for series in (y, 1e9 * y - 5e12))
    columns = ["seasonal", "holiday", "remainder", "seasonal_upper"]
    np.testing.assert_allclose(scaled[columns] / 1e9, plain[columns], atol=1e-8)
