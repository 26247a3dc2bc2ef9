import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seasonax import InputError
from seasonax.series._grid import following, from_coordinate, to_coordinate
from seasonax.series._input import check_series
from seasonax.series._periods import steps_in

GRIDS = {
    **{
        freq: pd.date_range("2021-03-01", periods=40, freq=freq)
        for freq in ("D", "B", "W-SAT", "14D", "MS", "ME", "QS-FEB", "QE", "YS", "YE", "30min")
    },
    "clock change, hourly": pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/London"),
    "clock change, daily": pd.date_range("2021-03-10", periods=40, freq="D", tz="Europe/London"),
    "fixed offset": pd.date_range("2021-03-10T00:00+05:30", periods=40, freq="h"),
    "periods": pd.period_range("2021-03", periods=40, freq="M", name="month"),
    "weekly periods": pd.period_range("2021-03", periods=40, freq="W-SAT"),
    "mid-month": pd.date_range("2021-03-15", periods=40, freq=pd.DateOffset(months=1)),
    "years": pd.Index(range(1950, 2150, 5)),
}


def on(index):
    return pd.Series(np.arange(len(index), dtype=float), index)


@pytest.mark.parametrize("name", GRIDS)
@given(absent=st.sets(st.integers(2, 38), max_size=6), seed=st.integers(0, 9))
def test_shuffled_rows_with_gaps_return_to_their_grid(name, absent, seed):
    full = on(GRIDS[name])
    given_rows = full.drop(full.index[sorted(absent)]).sample(frac=1, random_state=seed)
    before = given_rows.copy()
    checked = check_series(given_rows)
    pd.testing.assert_series_equal(given_rows, before)
    assert checked.index.equals(full.index)
    np.testing.assert_array_equal(checked.values, full.mask(full.isin(absent)))
    assert "sorted" in checked.notes[0]
    assert len(checked.notes) == 1 + bool(absent)


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_survives_storage(name):
    restored = from_coordinate(*to_coordinate(GRIDS[name]))
    pd.testing.assert_index_equal(restored, GRIDS[name], exact="equiv")
    assert getattr(restored, "freq", None) == getattr(GRIDS[name], "freq", None)


@pytest.mark.parametrize(
    "y",
    [
        [0, 1, None, 3, 4, 5, 6, 7, 8],
        np.array([0, 1, np.nan, 3, 4, 5, 6, 7, 8], np.float32),
        np.ma.masked_equal(np.arange(9), 2),
        pd.Series([0, 1, None, 3, 4, 5, 6, 7, 8], dtype="Int64"),
        pd.DataFrame({"only": [0, 1, np.nan, 3, 4, 5, 6, 7, 8]}),
    ],
    ids=lambda y: type(y).__name__,
)
def test_containers_give_the_same_values(y):
    checked = check_series(y)
    np.testing.assert_array_equal(checked.values, [0, 1, np.nan, 3, 4, 5, 6, 7, 8])
    assert checked.notes == ()


def test_dates_may_be_iso_strings():
    assert check_series(on(GRIDS["MS"].strftime("%Y-%m-%d"))).index.equals(GRIDS["MS"])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        ([np.nan] * 20, "0 observed values in 20 rows"),
        ([0.0] * 10, "constant at 0"),
        ([*range(9), np.inf], "infinite at 9"),
        ([*range(9), "n.a."], "'n.a.' at 9"),
        (np.ones((9, 2)), r"shape \(9, 2\)"),
        ("births.csv", "y is a str"),
        (pd.DataFrame({"a": range(9), "b": range(9)}), r"2 columns \(a, b\)"),
        (pd.Series(GRIDS["D"]), "datetime64"),
        (on(GRIDS["D"].insert(3, GRIDS["D"][3])), "repeats the stamps 2021-03-04"),
        (on(GRIDS["D"].insert(3, pd.NaT)), "no time stamp at positions 3"),
        (on(GRIDS["D"].strftime("%d/%m/%Y")), "01/03/2021.*neither ISO dates"),
        (on(GRIDS["MS"] + pd.to_timedelta(np.arange(40) % 9, "D")), "to_period"),
        (on(GRIDS["YS"].insert(1, GRIDS["YS"][0] + pd.Timedelta("1s"))), "regular grid"),
        (on(pd.Index([*range(9), 10**12])), "regular grid"),
    ],
)
def test_bad_series_are_explained(y, message):
    with pytest.raises(InputError, match=message):
        check_series(y)


def test_a_log_names_the_dates_it_cannot_take():
    with pytest.raises(InputError, match="zero or negative at 2021-03-01"):
        check_series(on(GRIDS["D"])).transformed(log=True)


@pytest.mark.parametrize("frequency", ["QE", "QS-DEC", "YE", "BQE"])
def test_years_that_end_in_december_are_no_custom_calendar(frequency):
    dates = pd.date_range("2000", periods=12, freq=frequency)
    assert following(dates[:10], 2).equals(dates[10:])
    with pytest.raises(InputError, match="custom calendar"):
        following(pd.date_range("2000", periods=12, freq="CBMS"), 2)


def open_hours(days=15, zone=None):
    every = pd.date_range("2024-03-25", periods=days * 48, freq="30min", tz=zone)
    return every[(every.day_of_week < 5) & every.hour.isin([9, 10, 11, 13, 14])]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_closed_hours_are_no_rows_but_an_absent_day_is(zone):
    full = open_hours(30, zone)
    checked = check_series(on(full[3:-24][full[3:-24].day != 1]))
    assert checked.index.equals(full[3:-24])
    assert np.isnan(checked.values).sum() == 10
    assert following(from_coordinate(*to_coordinate(checked.index)), 24).equals(full[-24:])


def test_a_custom_business_calendar_is_stored_and_continued():
    days = pd.bdate_range(
        "2024-06-02",
        periods=40,
        freq="C",
        weekmask="Sun Mon Tue Wed Thu",
        holidays=["2024-06-16", "2024-07-21"],
    )
    assert "not a fixed number of steps" in check_series(on(days)).notes[0]
    assert following(from_coordinate(*to_coordinate(days[:30])), 10).equals(days[30:])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (GRIDS["D"], {"week": 7, "month": 30.44, "year": 365.25}),
        (GRIDS["B"], {"week": 5, "year": 260.89}),
        (GRIDS["W-SAT"], {"year": 52.18}),
        (GRIDS["periods"], {"quarter": 3, "year": 12}),
        (GRIDS["QE"], {"year": 4}),
        (GRIDS["30min"], {"hour": 2, "day": 48, "week": 336, "year": 17532}),
        (open_hours(), {"day": 10, "week": 50}),
        (pd.date_range("2024-01-01 09:00", periods=90, freq="bh"), {"day": 8, "week": 40}),
    ],
)
def test_named_periods(index, expected):
    assert {name: steps_in(name, index) for name in expected} == expected


def test_the_banks_calls_have_a_day_and_a_week(real_series):
    checked = check_series(real_series("bank_calls"))
    assert [steps_in(name, checked.index) for name in ("day", "week")] == [169, 845]
    assert np.isnan(checked.values).sum() == 6 * 169


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (range(10**12), "limit is 2,000,000"),
        (np.broadcast_to(1.0, (10, 10**9)), "400 columns"),
        (
            on(pd.date_range("1980", "2020").insert(1, pd.Timestamp("1980-01-01 00:00:01"))),
            "regular grid",
        ),
        (
            on(pd.to_datetime(np.random.default_rng(0).choice(10**7, 500, False), unit="s")),
            "resample",
        ),
    ],
    ids=["rows", "columns", "a stray second", "irregular"],
)
def test_what_would_take_too_much_memory_is_refused_first(y, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            check_series(y)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_an_xarray_keeps_its_years():
    checked = check_series(on(GRIDS["years"])[::-1].to_xarray())
    assert checked.index.equals(GRIDS["years"])
    assert checked.values[0] == 0
