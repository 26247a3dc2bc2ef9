import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.stahl import daily, weekly

import seasonax as sx
from seasonax.series._calendar._events import Calendar


def windows(y, holidays, periods=(7, 365.25), **options):
    table = sx.summary(sx.fit(sx.Stahl(periods, holidays=holidays, **options), y))["holidays"]
    return {
        k: (row["first"], row["last"]) if row["kept"] else row["reason"]
        for k, row in table.iterrows()
    }


def pulses(index, dates, offsets):
    return sum(
        index.normalize().isin(pd.DatetimeIndex(dates) + pd.Timedelta(days=k)) for k in offsets
    )


def test_the_window_is_found_and_each_dropped_holiday_has_its_reason():
    holidays = ["easter", "mid_autumn", "christmas", {"fair": ["2011-06-03", "2013-06-07"]}]
    assert windows(daily()["y"], holidays) == {
        "easter": (-4, 1),
        "mid_autumn": "no significant effect",
        "christmas": "part of the yearly season",
        "fair": "fewer than 3 events observed",
    }


def test_the_search_stops_at_46_days():
    y = daily()["y"]
    dates = Calendar.of(["easter"], y.index).events[0].dates
    flat = pd.Series(np.random.default_rng(0).normal(size=len(y)), y.index)
    y = flat + 30 * pulses(y.index, dates, range(-55, 1))
    assert windows(y, "easter", (), trend_span=1501)["easter"] == (-46, 0)


def test_a_quiet_anchor_does_not_hide_its_neighbours():
    assert windows(daily(effect={-2: -9.0, 1: -9.0})["y"], "easter") == {"easter": (-2, 1)}


def test_holidays_that_move_together_share_out_their_days():
    truth = daily(effect=dict.fromkeys(range(39, 52), -8.0))
    found = windows(truth["y"], ["ascension", "whit_monday"])
    assert found == {"ascension": (0, 5), "whit_monday": (-5, 1)}


def test_overlapping_windows_add_and_a_feast_may_fall_twice_in_a_year():
    truth = daily(12, start=1995)
    dates = Calendar.of(["eid_al_fitr"], truth.index).events[0].dates
    assert (pd.DatetimeIndex(dates).year == 2000).sum() == 2
    feast = 7.0 * pulses(truth.index, dates, range(3))
    fairs = pd.DatetimeIndex(dates[::2]).union(pd.date_range("1995-07-01", "2007", freq="400D"))
    effect = truth["holiday"] + feast + 5.0 * pulses(truth.index, fairs, [0])
    model = sx.Stahl((7, 365.25), holidays=["easter", "eid_al_fitr", {"fair": fairs}])
    found = sx.components(sx.fit(model, truth["y"] - truth["holiday"] + effect))
    assert (found["holiday"] - effect)[effect != 0].abs().mean() < 0.8
    assert found["holiday"][["2000-01-09", "2000-12-28"]].min() > 5


def test_a_holiday_in_a_quiet_stretch_is_held_to_the_whole_series_noise():
    truth, rng = daily(effect={}), np.random.default_rng(0)
    dates = Calendar.of(["mid_autumn"], truth.index).events[0].dates
    quiet = pd.Series(
        0.01 * rng.normal(size=len(truth)) + 0.1 * pulses(truth.index, dates, [0]), truth.index
    )
    loud = quiet + 5 * rng.normal(size=len(truth)) * (truth.index.month == 3)
    assert windows(quiet, "mid_autumn", ()) == {"mid_autumn": (0, 0)}
    assert windows(loud, "mid_autumn", ()) == {"mid_autumn": "no significant effect"}


def test_a_given_window_is_kept_untested():
    holiday = sx.Holiday("mid_autumn", window=(-1, 3))
    idata = sx.fit(sx.Stahl(7, holidays=holiday), daily(4)["y"])
    assert (sx.components(idata)["holiday"] != 0).sum() == 4 * 5
    assert "holiday_effect[mid_autumn+3]" in sx.summary(idata)["parameters"].index


def test_other_grids():
    assert windows(weekly(20), "easter", 52.18) == {"easter": (-7, 0)}
    business = daily()["y"].asfreq("B")
    assert windows(business, "easter", (5, 260.89)) == {"easter": (-4, 1)}
    index = pd.date_range("2010", "2016", freq="6h", tz="Europe/Berlin")
    dips = pulses(index.tz_localize(None), Calendar.of(["easter"], index).events[0].dates, [-2, -1])
    y = pd.Series(
        index.hour // 6 - 6 * dips + np.random.default_rng(0).normal(size=len(index)), index
    )
    assert windows(y, "easter", 4) == {"easter": (-2, -1)}


@pytest.mark.slow
def test_an_idle_holiday_is_rarely_kept():
    names, kept = ["easter", "chinese_new_year", "thanksgiving", "eid_al_fitr"], []
    for seed in range(300):
        found = windows(
            daily(7, seed, {})["y"] + 0.02 * np.arange(2557), names, seasonal_span=7, outer_passes=0
        )
        kept.append([isinstance(value, tuple) for value in found.values()])
    assert np.sum(kept) <= stats.binom.isf(0.01, np.size(kept), 0.05)
    assert np.mean(kept, axis=0).max() <= 0.05


@pytest.mark.parametrize("real_time", [True, False])
def test_a_monthly_holiday_is_parted_from_the_season(real_time):
    index = pd.period_range("1990", periods=420, freq="M")
    is_easter = index.isin(pd.PeriodIndex(Calendar.of(["easter"], index).events[0].dates, freq="M"))
    y = pd.Series(10.0 * is_easter + np.random.default_rng(1).normal(0, 0.3, 420), index)
    model = sx.Stahl(12, holidays="easter", real_time=real_time)
    assert sx.components(sx.fit(model, y))["holiday"][is_easter].between(8.5, 11.5).all()


@pytest.mark.parametrize(
    ("freq", "periods", "real_time"), [("6h", (4, 1461), True), ("D", 365, False)]
)
def test_a_fixed_date_is_adjusted_whether_or_not_the_season_keeps_to_dates(
    freq, periods, real_time
):
    index = pd.date_range("2010", "2021", freq=freq)
    dip = 10.0 * (index.strftime("%m%d") == "1225")
    y = pd.Series(np.random.default_rng(0).normal(0, 0.3, len(index)) - dip, index)
    model = sx.Stahl(periods, holidays="christmas", real_time=real_time)
    assert sx.components(sx.fit(model, y))["adjusted"].abs().max() < 2


def test_a_fixed_date_takes_nothing_from_a_sunday():
    index = pd.date_range("2005", "2023")
    is_off = index.strftime("%m%d").isin(["0101", "0501", "1003", "1225", "1226"]) | (
        index.day_of_week == 6
    )
    y = pd.Series(np.random.default_rng(0).normal(0, 0.1, len(index)) - 10.0 * is_off, index)
    table = sx.components(sx.fit(sx.Stahl((7, 365.25), holidays="DE", validation_date="2018"), y))
    assert abs(table.loc["2022-12-25", "remainder"]) < 1


def test_a_holiday_that_begins_after_the_validation_date():
    y, name = daily(14)["y"], "Juneteenth National Independence Day"
    y[["2021-06-19", "2022-06-19", "2023-06-19"]] -= 20
    assert name in sx.summary(sx.fit(sx.Stahl(7, holidays="US"), y))["notes"][-1]
    model = sx.Stahl(7, holidays=sx.Holiday(name, country="US", window=(0, 0)))
    assert sx.components(sx.fit(model, y)).loc["2023-06-19", "holiday"] < -15
