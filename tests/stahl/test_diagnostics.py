import doctest

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.seasonal import STL
from support.stahl import EASTER_EFFECT, daily, weekly

import seasonax as sx
from seasonax.models.stahl import _diagnostics, holiday_tests, subseries_variance


def test_a_year_of_days_has_the_variance_of_each_date():
    y = daily(5)["y"]["2010-03-10":].copy()
    y.iloc[400:420] = np.nan
    found = subseries_variance(y, "year")
    expected = y.groupby(y.index.strftime("%m-%d")).agg(["count", "mean", "var"]).drop("02-29")
    assert found.index.equals(y.index[:365])
    np.testing.assert_allclose(found, expected.loc[found.index.strftime("%m-%d")])
    assert doctest.testmod(_diagnostics) == (0, 1)


def test_the_intervals_are_those_of_a_weighted_mean_and_give_the_fits_window():
    y, model = daily(7)["y"], sx.Stahl((7, "year"), holidays=["easter", "mid_autumn", "christmas"])
    table = holiday_tests(model, y)
    assert list(table.index.unique("holiday")) == ["easter", "mid_autumn"]
    assert list(table.loc["easter"].index.unique("day")) == list(range(-46, 47))

    friday = table.loc["easter", -2]
    assert friday.index[3] == pd.Timestamp("2013-03-31")
    assert friday["effect"].mean() == pytest.approx(EASTER_EFFECT[-2], abs=1.5)
    weights = (1 - (np.abs(np.arange(7) - 3) / 6) ** 3) ** 3
    weights /= weights.sum()
    mean, size = weights @ friday["value"], weights @ weights
    variance = weights @ (friday["value"] - mean) ** 2 / (1 - size)
    margin = stats.t.ppf(0.975, 1 / size - 1) * np.sqrt(variance * size)
    np.testing.assert_allclose(friday[["effect", "margin"]].iloc[3], [mean, margin])
    assert (table["adjusted_margin"] >= table["margin"]).all()

    passes = table["significant"].groupby(["holiday", "day"]).mean() >= 0.8
    first, last = sx.summary(sx.fit(model, y))["holidays"].loc["easter", ["first", "last"]]
    assert list(passes["easter"].loc[first - 1 : last + 1]) == [False, *[True] * 6, False]
    assert not passes["mid_autumn", 0]


def test_weekly_tests_count_days_and_stop_at_the_validation_date():
    table = holiday_tests(sx.Stahl(holidays="easter", validation_date="2017"), weekly())
    assert list(table.index.unique("day")) == list(range(-42, 43, 7))
    assert table.index.unique("event").year.max() == 2017


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: subseries_variance(y, "auto"), "period is 'auto'"),
        (lambda y: subseries_variance(y, (7, 30)), "one cycle"),
        (lambda y: subseries_variance(y[:400], "year"), "two cycles"),
        (lambda y: holiday_tests(sx.Stahl(7), y), "Pass a Stahl with holidays"),
        (lambda y: holiday_tests(sx.Decomp(7, holidays="US"), y), "model is Decomp"),
        (lambda y: holiday_tests(sx.Stahl(7, holidays="easter"), y.to_numpy()), "no dates"),
        (lambda y: holiday_tests(sx.Stahl(7, holidays="easter"), y), "fewer than 3 events"),
        (lambda _: sx.Stahl(outer_passes="many"), "or 'auto'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sx.InputError, match=message):
        call(daily(2)["y"])


def spiky(length=240):
    rng, time = np.random.default_rng(0), np.arange(length)
    return time / 10 + 5 * np.sin(time * np.pi / 6) + rng.normal(size=length) + 20 * (time == 50)


def test_auto_passes_stop_where_stl_settles():
    y = spiky()
    idata = sx.fit(sx.Stahl(12, real_time=False, seasonal_span=15, outer_passes="auto"), y)
    fits = [STL(y, 12, seasonal=15).fit(2, outer) for outer in range(31)]
    parts = np.array([[fit.trend, fit.seasonal] for fit in fits])
    shares = np.abs(np.diff(parts, axis=0)).max(axis=2) / np.ptp(parts[:-1], axis=2)
    expected = 1 + np.flatnonzero(shares.max(axis=1) < 0.01)[0]
    assert sx.summary(idata)["model"].outer_passes == expected > 1
    np.testing.assert_allclose(sx.components(idata)["trend"], parts[expected, 0], atol=1e-8)


def test_auto_passes_revise_nothing():
    y, model = spiky(), sx.Stahl(12, outer_passes="auto")
    y[200:] += 50
    early, late = (sx.components(sx.fit(model, series)) for series in (y[:150], y))
    pd.testing.assert_frame_equal(early, late[:150], atol=1e-9)


def test_passes_that_do_not_settle_give_way_to_the_default(monkeypatch):
    monkeypatch.setattr("seasonax.models.stahl._learn._MOST_AUTO_PASSES", 1)
    report = sx.summary(sx.fit(sx.Stahl(12, outer_passes="auto"), spiky()))
    assert report["passes"]["outer"] == 3
    assert any("did not settle" in note for note in report["notes"])
