"""Adjustment of series with gaps, closed days, uneven holidays and sudden changes."""

import numpy as np
import pandas as pd
import pytest
from support.dates import YEAR, noise, office, plain
from support.statistics import LIMIT

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.DataWarning")


def months(count):
    """A level and a season that add, with noise of size 1."""
    index = pd.date_range("2010", periods=count, freq="MS")
    return pd.Series(100 + noise(count), index), 10 * np.sin(np.arange(count) * np.pi / 6)


@pytest.mark.parametrize(
    ("country", "first", "last"),
    [
        ("RU", "2023", "2025-01-31"),
        pytest.param("PK", "2021", "2024-07-31", marks=pytest.mark.slow),
    ],
)
def test_runs_of_holidays_keep_their_listed_days(country, first, last):
    y, mean = office(country, first, last)
    idata = sx.fit(sx.Adjust(holidays=country), y[:-60])
    assert np.log(sx.forecast(idata, 60)["median"] / mean[-60:]).abs().max() < LIMIT * 0.05
    assert sx.breaks(idata).empty


def test_a_year_with_gaps_is_not_forced():
    level, season = months(96)
    y = (level + season).mask((level.index > "2017-03") | (level.index == "2013-04"))
    free, forced = (sx.components(sx.fit(sx.Adjust(force_totals=k), y)) for k in (False, True))
    assert (forced["adjusted"] - free["adjusted"]).abs().max() < 0.2


@pytest.mark.parametrize("log", [False, True])
def test_days_that_are_never_observed_do_not_blur_the_rest(log):
    days = pd.date_range("2022-01-03", periods=200)
    truth = pd.Series(100 + noise(200), days)[days.day_of_week < 5]
    y = truth + np.array([-8, -4, 0, 4, 8])[truth.index.day_of_week]
    table = sx.components(sx.fit(sx.Adjust(log=log), y.reindex(days))).dropna(subset="observed")
    assert (table["adjusted"] - truth).abs().max() < LIMIT * 0.25
    assert (table["adjusted_upper"] - table["adjusted_lower"]).max() < 2
    np.testing.assert_allclose(table["growth"], 100 * table["adjusted"].pct_change())


def test_a_new_peak_that_comes_every_year_is_a_season():
    level, season = months(120)
    y = level + season + 25 * ((level.index.month == 11) & (level.index.year > 2016))
    ahead = sx.forecast(sx.fit(sx.Adjust(), y), 11)["median"]
    assert abs(ahead.iloc[-1] - 125 - season[10]) < LIMIT


def test_a_collapse_does_not_settle_the_scale():
    y = plain(18, size=0.01) * np.exp(np.resize(YEAR, 216) + np.arange(216) / 200)
    y["2020-03":"2021-06"] *= np.geomspace(0.02, 0.9, 16) * np.exp(0.3 * noise(16))
    assert sx.summary(sx.fit(sx.Adjust(), y))["model"].log


def test_quality_tests_the_holidays_that_stahl_dropped():
    idata = sx.fit(sx.Stahl(7, holidays="US"), office("US", "2020-06", "2021-12-31")[0])
    assert sx.quality(idata, spans=0, origins=0).loc["leftover holidays", "verdict"] == "fail"


def test_rounding_is_no_leftover_season():
    level, season = months(96)
    table = sx.quality(sx.fit(sx.Adjust(log=False), 0 * level + 100 + season), spans=0, origins=0)
    assert table.loc["leftover season of 12", "verdict"] == "pass"
