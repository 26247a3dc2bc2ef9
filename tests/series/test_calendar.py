import datetime

import holidays
import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax.series._calendar._events import Calendar, every_column
from seasonax.series._calendar._feasts import NAMED
from seasonax.series._calendar._holiday import check_holidays


def dates(given, first, last=None):
    index = pd.date_range(f"{first}-01-01", f"{last or first}-12-31")
    found = {
        events.label: pd.DatetimeIndex(events.dates)
        for events in Calendar.of(check_holidays(given), index).events
    }
    return {
        label: list(dates[dates.isin(index)].strftime("%m-%d")) for label, dates in found.items()
    }


@pytest.mark.parametrize(
    ("name", "year", "expected"),
    [
        ("easter", 2024, ["03-31"]),
        ("carnival", 2024, ["02-13"]),
        ("ascension", 2008, ["05-01"]),
        ("whit_monday", 2019, ["06-10"]),
        ("orthodox_easter", 2024, ["05-05"]),
        ("chinese_new_year", 2023, ["01-22"]),
        ("eid_al_fitr", 2000, ["01-08", "12-27"]),
        ("ramadan", 2023, ["03-23"]),
        ("thanksgiving", 2018, ["11-22"]),
        ("black_friday", 2019, ["11-29"]),
    ],
)
def test_named_holidays(name, year, expected):
    assert dates(name, year) == {name: expected}


def test_every_name_has_a_date_in_both_of_its_last_years():
    for name, source in NAMED.items():
        assert list(source.dates(source.years[0])), name
        assert list(source.dates(source.years[-1])), name


def test_a_country_has_one_anchor_for_each_event():
    assert dates("DE", 2008)["Ascension Day"] == dates("DE", 2008)["Labor Day"] == ["05-01"]
    assert dates("TR", 2005)["Eid al-Fitr"] == ["11-03"]
    assert dates("US", 2021)["Day in lieu"] == ["06-18", "07-05", "12-24", "12-31"]
    assert "Epiphany" in dates("DE-BY", 2020).keys() - dates("DE", 2020).keys()


def test_own_dates_take_several_forms():
    days = [datetime.date(2020, 3, 1), "2020-07-04", np.datetime64("2020-09-09")]
    assert dates(days, 2020) == {"holiday": ["03-01", "07-04", "09-09"]}
    given = ["easter", {"sale": pd.DatetimeIndex(["2020-05-05"], tz="Asia/Tokyo")}]
    assert dates(given, 2020) == {"easter": ["04-12"], "sale": ["05-05"]}


@pytest.mark.parametrize(("name", "year"), [("DE", 1985), ("chinese_new_year", 1899), ("US", 2101)])
def test_a_year_outside_a_calendar_is_an_error(name, year):
    with pytest.raises(sx.InputError, match=f"calendar runs from .* reach {year}"):
        dates(name, year)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("eastr", "not a known holiday"),
        ("XX", "not a known holiday"),
        (["easter", "easter"], "twice"),
        (["01/02/2020"], "Pass days"),
        ({"sale": []}, "hold nothing"),
        (holidays.US(), "Pass its code"),
    ],
)
def test_bad_holidays(given, message):
    with pytest.raises(sx.InputError, match=message):
        sx.Decomp(7, holidays=given)


def test_own_dates_that_run_out_give_a_warning():
    index = pd.date_range("2010", "2020")
    calendar = Calendar.of([sx.Holiday("fair", ["2010-05-01", "2011-05-07", "2012-05-05"])], index)
    with pytest.warns(sx.DataWarning, match="end on 2012-05-05"):
        calendar.extended(index)


def test_columns_on_each_grid():
    def columns(index):
        calendar = Calendar.of([sx.Holiday("easter", window=(-2, 1))], index)
        table = pd.DataFrame(every_column(calendar, index)["easter"], index.astype(str))
        return {name: column[column > 0].to_dict() for name, column in table.items()}

    months = columns(pd.period_range("2024-01", periods=12, freq="M"))
    assert months == {"holiday:easter": {"2024-03": 0.75, "2024-04": 0.25}}
    assert columns(pd.date_range("2024-01-06", periods=52, freq="W-SAT")) == {
        "holiday:easter-1": {"2024-03-30": 1},
        "holiday:easter+0": {"2024-04-06": 1},
        "holiday:easter+1": {"2024-04-13": 1},
    }
    hours = columns(pd.date_range("2024-03-20", periods=500, freq="h", tz="Europe/Berlin"))
    assert [len(found) for found in hours.values()] == [24, 24, 23, 24]


@pytest.mark.parametrize(
    ("name", "year", "expected"),
    [
        ("passover", 2024, "04-23"),
        ("rosh_hashanah", 2023, "09-16"),
        ("sukkot", 2024, "10-17"),
        ("diwali", 2017, "10-19"),
    ],
)
def test_hebrew_and_hindu_feasts(name, year, expected):
    assert dates(name, year) == {name: [expected]}


def test_the_package_is_read_as_its_source_means():
    assert "08-08" in [day for days in dates("DE-Augsburg", 2020).values() for day in days]
    assert dates("DE-augsburg", 2020) == dates("DE-Augsburg", 2020)
    assert dates("KR", 2023)["Day in lieu"] == ["01-24", "05-29"]
    assert dates("JE", 2022)["Day in lieu"] == ["01-03", "12-27"]
    with pytest.raises(sx.InputError, match="runs from 2001 to 2035"):
        dates("IN", 1999)
    # 3 December was a Friday in 2021, and a Sunday in 2023. Each was then a weekend.
    found = dates("AE", 2021, 2023)
    assert "12-03" in found["Fixed date on a Friday"] + found["Fixed date on a Sunday"]
    assert "12-02" not in dates("AE", 2022).get("Fixed date on a Friday", [])


def test_a_renamed_holiday_stays_one():
    (birthday,) = [days for name, days in dates("AU-NSW", 2021, 2024).items() if "Birthday" in name]
    assert birthday == ["06-14", "06-13", "06-12", "06-10"]
    named = sx.Holiday("King's Birthday", country="AU-NSW")
    assert dates(named, 2021, 2024) == {"King's Birthday": birthday}


def test_a_stored_holiday_is_known_by_its_dates_if_the_package_renames_it():
    stored = Calendar.of(["US"], pd.date_range("2015", "2019")).describe()
    (labor,) = [one for one in stored["events"] if one["label"] == "Labor Day"]
    labor["label"] = labor["holiday"]["name"] = "An old name"
    grown = Calendar.restore(stored).extended(pd.date_range("2015", "2022"))
    found = {one.label: one.dates.astype(str).tolist() for one in grown.events}
    assert "2021-09-06" in found["An old name"]
    assert "Labor Day" not in found
    assert found["Juneteenth National Independence Day"] == ["2021-06-19"]


def test_a_holiday_that_replaces_another_is_not_its_new_name():
    assert {"Pentecost Monday", "National Day"} <= dates("SE", 2002, 2007).keys()
