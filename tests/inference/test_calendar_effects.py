"""Calendar effects and pooled holidays, which every model takes from the pilot."""

import numpy as np
import pandas as pd
import pytest
from support.dates import WEEK, YEAR, days_off, noise, office, plain, totals
from support.statistics import LIMIT

import seasonax as sx
from seasonax import parts
from seasonax.models._prepare import check_y, prepare

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

SIZE, ON = 0.005, {"log": True, "calendar": "auto"}
QUICK = {"chains": 1, "draws": 100, "warmup": 200}
PLAIN = {"trend_order": 1, "ar_order": 0}
MODELS = {
    "Decomp": (sx.Decomp(12, ar_order=0, **ON), {}),
    "Stahl": (sx.Stahl(12, real_time=False, **ON), {}),
    "Bastion": (sx.Bastion(12, log=True, volatility=False, outliers=False), QUICK),
    "Auto": (sx.Auto(), {}),
    "Bats": (sx.Bats(12, box_cox=False, trend=False, arma=False, **ON), {}),
    "Mbsts": (sx.Mbsts(12, **ON), QUICK),
}
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in list(MODELS)[3:]]


def learned(model, y):
    return prepare(model, check_y(model, y), None)[1].series.effects[0]


@pytest.mark.parametrize("name", [*list(MODELS)[:3], *SLOW])
def test_calendar_effects_leave_adjusted_and_go_into_forecasts(name, tmp_path):
    (model, settings), (y, effect) = MODELS[name], totals(15, rush=0.04)
    sx.save(sx.fit(model, y[:"2015"], **settings), tmp_path / "fit.nc")
    table = sx.components(idata := sx.load(tmp_path / "fit.nc"))
    report = sx.summary(idata)
    assert list(report["calendar"].query("kept").index) == ["trading_days", "leap_year", "easter"]
    rest = np.log(table["adjusted"] / y[:"2015"]) + effect[:"2015"] + YEAR[table.index.month - 1]
    assert rest.std() < 1.2 * SIZE < effect.std() / 2
    np.testing.assert_allclose(table["seasonal"], table["seasonal_12"] + table["seasonal_calendar"])
    terms = table.filter(["trend", "seasonal", "outlier", "ar", "remainder"]).sum(axis=1)
    np.testing.assert_allclose(terms, np.log(y[:"2015"]) if terms.max() < 10 else y[:"2015"])
    assert "regression" not in table

    errors = np.log(sx.forecast(idata, 5)["median"] / y["2016-01":"2016-05"])
    assert errors.diff().abs().max() < LIMIT * 1.5 * SIZE
    later = sx.update(
        idata, y["2016":"2016-06"], **{k: settings[k] for k in settings if k != "chains"}
    )
    assert sx.summary(later)["calendar"].equals(report["calendar"])
    assert sx.components(later)["seasonal_calendar"]["2016-02"].item() > 0


def test_the_columns_are_x13s_contrasts():
    y = totals()[0]
    x = prepare(model := MODELS["Decomp"][0], check_y(model, y), None)[1].frame
    # February 2008 had five Fridays, and March five Saturdays, Sundays and Mondays.
    assert x.loc["2008-02-01"].round(9).tolist() == [0, 0, 0, 0, 1, 0, 0.75]
    assert x.loc["2008-03-01"].round(9).tolist() == [0, -1, -1, -1, -1, 0, 0]


@pytest.mark.slow
def test_decomps_own_trading_days_leave_adjusted():
    y, effect = totals(leap=False)
    table = sx.components(sx.fit(sx.Decomp(12, log=True, ar_order=0, trading_days=True), y))
    assert (table["seasonal_calendar"] - effect).std() < SIZE / 2
    assert np.log(table["adjusted"]).diff().std() < 2 * SIZE
    np.testing.assert_allclose(table["regression"], 0, atol=1e-9)


def test_a_papers_model_warns_of_what_it_leaves_in():
    with pytest.warns(sx.DataWarning, match="depends on trading days and the leap day"):
        sx.fit(sx.Stahl(12, log=True), totals(20)[0])
    with pytest.warns(sx.DataWarning, match="depends on the leap day,"):
        sx.fit(sx.Decomp(12, log=True, ar_order=0, trading_days=True), totals()[0])
    assert not any(
        "depends" in k
        for k in sx.summary(sx.fit(sx.Stahl(12, calendar=False), totals()[0]))["notes"]
    )


def test_stahl_in_real_time_learns_the_calendar_before_its_validation_date():
    y, model = totals()[0], sx.Stahl(12, validation_date="2012", **ON)
    early, late = (sx.components(sx.fit(model, each)) for each in (y[:"2014"], y))
    np.testing.assert_allclose(early["adjusted"], late["adjusted"][:"2014"], rtol=1e-10)


def stock(y):
    return y * np.exp(0.02 * ((y.index + pd.offsets.MonthEnd(0)).day_of_week == 4))


def lunar(y):
    first = {2005: 9, 2007: 18, 2008: 7, 2010: 14, 2011: 3, 2013: 10, 2015: 19, 2016: 8, 2018: 16}
    in_february = y.index.year.isin(first)
    return y * np.exp(-0.1 * (y.index.month == np.where(in_february, 2, 1)))


@pytest.mark.parametrize(
    ("y", "kinds"),
    [
        (totals(week=[1.3] * 5 + [0.25] * 2, leap=False)[0], ["working_days"]),
        (totals(20, week=WEEK**2, leap=False, size=0.002, freq="QS")[0], ["trading_days"]),
        (stock(plain()), ["stock"]),
        (lunar(plain()), ["chinese_new_year"]),
    ],
)
def test_each_kind_is_told_from_the_others(y, kinds):
    assert learned(sx.Adjust(log=True), y).kinds == kinds


def test_the_window_of_a_feast_comes_from_the_data():
    y = totals(30, week=np.ones(7), leap=False, rush=0.1)[0]
    for model in (sx.Adjust(log=True), sx.Adjust(log=True, holidays="easter")):
        (found,) = learned(model, y).effects
        assert (found.term.first, found.term.last) == (-8, -1)
        assert abs(found.size - 0.1) < LIMIT * found.error + 0.005  # The log bends it a little.


@pytest.mark.parametrize("count", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_effects_are_rarely_kept_where_there_are_none(count):
    kept = sum(bool(learned(sx.Bastion(12), plain(5 + k % 12, k)).kinds) for k in range(count))
    assert kept <= 0.07 * count + 2 * np.sqrt(0.07 * 0.93 * count)


@pytest.mark.slow
def test_days_rarely_get_effects_that_they_lack():
    kept, days = 0, pd.date_range("2019", periods=1200)
    for seed in range(40):
        shocks = np.random.default_rng(seed).standard_t(4 if seed % 2 else 100, len(days))
        y = (
            pd.Series(shocks, days).ewm(alpha=0.3 + seed % 3 / 3).mean()
            + 5 * WEEK[days.day_of_week]
        )
        kept += bool(learned(sx.Adjust(log=False), y).kinds)
    assert kept <= 4 + 2 * np.sqrt(40 * 0.1 * 0.9)


def test_log_auto_follows_the_seasons_size():
    time, shape = np.arange(120), np.resize(YEAR, 120)
    for y, log in [
        ((20 + time) * np.exp(shape + 0.01 * noise(120)), True),
        (20 + time + 99 * shape + noise(120), False),
    ]:
        assert sx.summary(sx.fit(sx.Stahl(12, log="auto"), y))["model"].log is log
    assert sx.summary(sx.fit(sx.Stahl(12, log="auto"), y - 50))["model"].log is False


def paydays():
    days = pd.date_range("2021", "2023-06-30")
    paid = pd.DatetimeIndex(
        np.busday_offset(np.array(days[days.day == 25], "M8[D]"), 0, "backward")
    )
    effect = (
        600 * days.isin(paid)
        + 400 * days.is_month_end
        - 300 * ((days.month == 12) & (days.day == 25))
    )
    mean = pd.Series(1000 * WEEK[days.day_of_week] + effect, days)
    return mean + 30 * noise(len(days)), mean


@pytest.mark.slow
def test_days_of_the_month_and_the_year_fall_on_their_true_dates():
    y, mean = paydays()
    idata = sx.fit(sx.Decomp(7, **PLAIN, calendar="auto"), y[:"2022"])
    assert (sx.forecast(idata, 181)["median"] - mean["2023":]).abs().max() < LIMIT * 15
    assert "25th day of the month, moved backward" in str(
        sx.summary(idata)["date_effects"].index.tolist()
    )
    with pytest.warns(sx.DataWarning, match="depends on days of the month"):
        sx.fit(sx.Stahl(7), y)


@pytest.mark.slow
def test_a_holiday_on_a_saturday_takes_little_away():
    y, mean = office()
    idata = sx.fit(sx.Decomp(7, **PLAIN, holidays="DE"), y[:"2021-03"])
    assert (sx.forecast(idata, 275)["median"] - mean["2021-04":]).abs().max() < LIMIT * 30
    row = sx.summary(idata)["parameters"].loc["coefficient[holiday:Good Friday+0]"]
    assert abs(row["mean"] + 900) < LIMIT * row["sd"]
    with pytest.warns(sx.DataWarning, match="depend on the weekday"):
        sx.fit(sx.Stahl(7, holidays="DE"), y[:"2021-03"])


@pytest.mark.slow
def test_own_dates_that_act_like_days_off_are_taken_so():
    days = pd.date_range("2018", "2021-12-31")
    closed = (days.month == 12) & (days.day == 25)  # In 2021 it is a Saturday, for the first time.
    y = pd.Series(
        np.where(closed | (days.day_of_week > 4), 100, 1000) + 20 * noise(len(days)), days
    )
    idata = sx.fit(sx.Decomp(7, **PLAIN, holidays={"closed": days[closed]}), y[:"2021-11"])
    assert abs(sx.forecast(idata, 25)["median"].iloc[-1] - 100) < LIMIT * 15


@pytest.mark.slow
def test_a_new_holiday_gets_the_common_effect_and_a_rare_one_borrows():
    y = office("US", "2017", "2021-12-31")[0]
    idata = sx.fit(sx.Decomp(7, **PLAIN, holidays="US"), y[:"2020-06"])
    assert abs(sx.forecast(idata, 353)["median"]["2021-06-18"] - 100) < LIMIT * 30  # Juneteenth
    y = y["2019":"2019-12"].copy()
    y["2019-07-04"] = 400  # One event, and its noise.
    days = learned(sx.Adjust(7, log=False, holidays="US"), y + 60 * noise(len(y), 3)).days
    assert -900 < days["holiday:Independence Day+0"][0] < -700


@pytest.mark.slow
def test_bridge_days_and_wider_windows_are_found():
    days = pd.date_range("2016", "2020-12-31")
    off = days_off("DE", days) | (days.day_of_week > 4)
    bridge = ~off & np.roll(off, 1) & np.roll(off, -1)
    after_easter = np.roll(
        days.isin(
            pd.to_datetime(["2016-03-28", "2017-04-17", "2018-04-02", "2019-04-22", "2020-04-13"])
        ),
        1,
    )
    mean = pd.Series(np.where(off, 100, 1000) - 400 * bridge + 300 * after_easter, days)
    idata = sx.fit(sx.Decomp(7, **PLAIN, holidays="DE"), (mean + 20 * noise(len(days)))[:"2019"])
    assert (sx.forecast(idata, 200)["median"] - mean["2020":][:200]).abs().max() < LIMIT * 20
    assert sx.summary(idata)["holidays"].loc["Easter Monday"].tolist() == [0, 1]


def test_a_weekend_that_changes_is_followed():
    days = pd.date_range("2019", "2023-12-31")
    weekend = np.where(days.year < 2022, days.day_of_week.isin([4, 5]), days.day_of_week > 4)
    y = pd.Series(np.where(weekend | days_off("AE", days), 100, 1000) + 20 * noise(len(days)), days)
    found = learned(sx.Adjust(7, log=False, holidays="AE", calendar=False), y)
    gaps = {week.start[:4]: np.round(week.gaps).ravel()[4:].tolist() for week in found.weeks}
    assert (gaps["2020"], gaps["2023"]) == ([0, 0, 1], [1, 0, 0])


def test_hours_of_a_holiday_are_like_those_of_a_day_off():
    hours = pd.date_range("2019-03", "2019-10-31 23:00", freq="4h")
    off = days_off("DE", hours.normalize()) | (hours.day_of_week > 4)
    effect = -100.0 * days_off("DE", hours.normalize()) * hours.hour.isin([8, 12])
    y = pd.Series(50 + 100 * ~off * hours.hour.isin([8, 12]) + noise(len(hours)), hours)
    found = learned(sx.Decomp((6, 42), holidays="DE"), y)
    assert np.abs(found.parts(hours)["holiday"][0] - effect).max() < LIMIT * 1.5


@pytest.mark.parametrize("stamp", [0, 6])
def test_the_data_say_which_end_of_a_week_is_stamped(stamp):
    mondays = pd.date_range("2015-01-05", "2024-11-25", freq="7D")
    peak = (mondays.month == 11) & (mondays.day >= 19) & (mondays.day <= 25)
    y = pd.Series(1000 + 1500 * peak + 30 * noise(len(peak)), mondays + pd.Timedelta(days=stamp))
    idata = sx.fit(sx.Decomp((), **PLAIN, holidays="black_friday"), y[:-3])
    np.testing.assert_allclose(
        sx.forecast(idata, 4)["median"], [1000, 1000, 2500, 1000], atol=LIMIT * 15
    )
    assert f"as its {'last' if stamp else 'first'} day" in " ".join(sx.summary(idata)["notes"])


@pytest.mark.slow
def test_a_renamed_holiday_stays_in_forecasts():
    days = pd.date_range("2018", "2022-12-31")
    y = pd.Series(
        100 + 5 * (days.day_of_week < 5) - 50 * days_off("AU-NSW", days) + noise(len(days)), days
    )
    idata = sx.fit(sx.Decomp(7, **PLAIN, holidays="AU-NSW"), y)
    assert abs(sx.forecast(idata, 163)["median"]["2023-06-12"] - 55) < LIMIT


def test_stahl_warns_of_each_holiday_that_it_drops():
    y = pd.Series(noise(730), pd.date_range("2021", periods=730))
    with pytest.warns(sx.DataWarning, match=r"not adjusted or forecast: easter \(fewer than 3"):
        sx.fit(sx.Stahl(7, holidays="easter"), y)


def test_several_series_share_the_columns_that_any_needs():
    y = pd.DataFrame({"a": totals()[0], "b": plain(seed=3), "c": stock(plain(seed=4))})
    series = prepare(model := sx.Mbsts(12, **ON), check_y(model, y), None)[1].series
    assert [each.kinds for each in series.effects] == [["trading_days", "leap_year"], [], ["stock"]]
    assert len(series.calendar_columns) == 13


def test_a_sum_takes_the_calendar_and_a_bad_option_is_refused():
    model = parts.smooth_trend() + parts.calendar(["working_days", "easter"]) + parts.poisson()
    x = prepare(model, check_y(model, y := (totals()[0] - 90).clip(0).round()), None)[1].frame
    assert [name.partition("-")[0].partition("+")[0] for name in x][:2] == [
        "calendar:working days",
        "calendar:easter",
    ]
    assert len(x) == len(y)
    for value, message in [
        ("US", "A country goes in holidays"),
        (["stock", "trading_days"], "overlap"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            sx.Decomp(12, calendar=value)
