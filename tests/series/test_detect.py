import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support.stahl import daily, weekly

import seasonax as sx
from seasonax.series._few_cycles import left_out

NO_SEASON = {
    "white noise": lambda noise: noise,
    "random walk": np.cumsum,
    "smooth trend": lambda noise: noise.cumsum().cumsum(),
    "autoregression": lambda noise: signal.lfilter([1], [1, -0.9], noise),
    "line": lambda noise: noise + np.linspace(0, 50, len(noise)),
}


def found(y, **options):
    table = sx.detect_periods(y, **options)
    return list(table.index[table["found"]])


def test_the_calendars_periods_are_found_under_a_steep_trend():
    y = daily(6)["y"]
    assert found(y + np.arange(len(y))) == [7, 365.25]
    assert found(y + 3.0 * (y.index.day == 1)) == [7, 30.44, 365.25]
    assert found(y.asfreq("B")) == [260.89]
    assert found(weekly()) == [52.18]


@pytest.mark.parametrize("period", [4, 12, 17, 11.3, 100])
def test_a_period_is_found_with_no_dates(period):
    phase = 2 * np.pi * np.arange(1200) / period
    rng = np.random.default_rng(1)
    y = np.sin(phase) + np.cos(2 * phase) * (period % 1 == 0) + rng.normal(0, 0.1, 1200).cumsum()
    y[rng.random(1200) < 0.05] = np.nan
    assert found(y) == pytest.approx([period], abs=0.02)


def test_a_sharp_yearly_pattern_is_not_taken_for_a_monthly_one():
    index = pd.date_range("2010", "2018")
    christmas = 40 * (index.strftime("%m-%d") == "12-25")
    assert found(
        pd.Series(christmas + np.random.default_rng(0).normal(size=len(index)), index)
    ) == [365.25]


def test_a_straight_line_has_no_season():
    assert found(0.1 * np.arange(300)) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", NO_SEASON)
@pytest.mark.parametrize(
    ("index", "count"),
    [
        (pd.period_range("2000", periods=120, freq="M"), 60),
        (pd.period_range("2000", periods=30, freq="M"), 60),
        (pd.period_range("2000", periods=20, freq="M"), 60),
        (pd.date_range("2000", periods=480), 300),
        (pd.date_range("2000", periods=620), 300),
        (pd.date_range("2000", periods=1000), 300),
        (pd.date_range("2000", periods=2191), 300),
        (pd.RangeIndex(500), 300),
    ],
)
def test_a_false_season_is_rare(kind, index, count):
    noise = np.random.default_rng(1).normal(size=(count, len(index)))
    false = sum(bool(found(pd.Series(NO_SEASON[kind](errors), index))) for errors in noise)
    assert false <= (0.05 * count if count > 100 else stats.binom.isf(0.05, count, 0.05))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ny_electricity", [7, 365.25]),
        ("taylor", [48, 336]),
        ("airpassengers", [12]),
        ("rsxfs", []),
    ],
)
def test_real_series_with_and_without_their_dates(real_series, name, expected):
    y = real_series(name)
    assert found(y) == found(y.to_numpy()) == expected


@pytest.mark.parametrize(("length", "freq", "year"), [(1092, "D", 365.25), (24, "MS", 12)])
def test_a_plain_year_is_found_in_a_few_cycles(length, freq, year):
    index, rng = pd.date_range("2021", periods=length, freq=freq), np.random.default_rng(0)
    week = np.where(index.day_of_week == 6, 0.6, 1) if freq == "D" else 1
    means = week * (1 + 0.25 * np.cos(2 * np.pi * (np.arange(length) / year + rng.random((20, 1)))))
    series = means * np.exp(0.05 * rng.normal(size=means.shape))
    assert sum(year in found(pd.Series(y, index)) for y in series) >= 19


def test_a_year_in_under_two_is_found_and_warned_of_if_the_model_leaves_it_out():
    days, noise = pd.date_range("2021", periods=680), np.random.default_rng(0).normal(size=680)
    y = pd.Series(100 - 40 * (days.month == 8) + 5 * noise, days)
    assert found(y) == [365.25]
    (note,) = left_out(y.to_numpy(), days, (7,))
    assert "seems to have a yearly season, but holds only 1.86 years" in note
