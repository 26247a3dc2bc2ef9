import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax.series._grid import following, from_coordinate, to_coordinate
from seasonax.series._input import check_series
from seasonax.series._regressors import append, check_regressors, later_regressors

DAYS = pd.date_range("2024-01-01", periods=14, name="day")
Y = pd.Series(np.arange(10.0), DAYS[:10], name="sales")
X = pd.DataFrame({"price": np.arange(14.0) ** 2, "promo": np.arange(14) % 3 == 0}, DAYS)


def test_frames_align_by_time_and_arrays_follow_the_rows_as_given():
    series, expected = check_series(Y[::-1]), X[:10].to_numpy(float)
    np.testing.assert_array_equal(
        check_regressors(X.sample(frac=1, random_state=0), series), expected
    )
    np.testing.assert_array_equal(check_regressors(expected[::-1], series), expected)
    np.testing.assert_array_equal(
        check_regressors(X[9::-1].reset_index(drop=True), series), expected
    )


def test_numbered_rows_match_by_label_where_they_can_and_say_so():
    frame = X.reset_index(drop=True).astype(float)
    backward = check_series(frame["price"][::-1])
    np.testing.assert_array_equal(check_regressors(frame, backward), frame)
    from_one = check_series(frame["price"].set_axis(range(1, 15)))
    np.testing.assert_array_equal(check_regressors(frame, from_one), frame)
    with pytest.warns(sx.DataWarning, match="those labelled 2 to 11"):
        table = check_regressors(frame, check_series(frame["price"][2:12]))
    np.testing.assert_array_equal(table, frame[2:12])


def test_a_regressor_may_be_missing_only_where_y_is():
    table = check_regressors(X.drop(DAYS[4]), check_series(Y.drop(DAYS[4])))
    assert table.index[table["price"].isna()].equals(DAYS[4:5])
    with pytest.raises(sx.InputError, match="no value for price, promo at 2024-01-05"):
        check_regressors(X.drop(DAYS[4]), check_series(Y))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.ones((9, 2)), "9 rows, but 10"),
        (np.ones((10, 2, 2)), r"shape \(10, 2, 2\)"),
        (X.assign(price="high"), r"x\['price'\] holds 'high'"),
        (X.assign(price=np.inf), "infinite"),
        ([[1.0], [1.0, 2.0]], "different lengths"),
        (X.assign(one=1), "no variation in one"),
        (X[["price", "price"]], "distinct names"),
        (pd.concat([X, X[:1]]), "repeats the stamps 2024-01-01"),
        (X.tz_localize("UTC"), "dates in a zone, but the series by dates with no zone"),
    ],
)
def test_bad_regressors_are_named(x, message):
    with pytest.raises(sx.InputError, match=message):
        check_regressors(x, check_series(Y))


def test_later_regressors_align_by_name_and_list_what_is_missing():
    names, future = ["price", "promo"], DAYS[10:]
    table = later_regressors(X[["promo", "price"]], names, future, future)
    np.testing.assert_array_equal(table, X[10:].to_numpy(float))
    for x, message in [
        (X[:12], "2024-01-13, 2024-01-14"),
        (X["price"], "promo"),
        (None, "missing"),
        (X.iloc[10], "one row"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            later_regressors(x, names, future, future)
    with pytest.raises(sx.InputError, match="had no regressors"):
        later_regressors(X, None, future, future)


@pytest.mark.parametrize(
    "grid",
    [
        pd.bdate_range(end="2024-03-06", periods=13),
        pd.date_range(end="2024-03-31 03:00", periods=13, freq="h", tz="Europe/London"),
        pd.date_range("2023-01-31", periods=13, freq="ME"),
        pd.period_range("2020Q1", periods=13, freq="Q"),
        pd.RangeIndex(1900, 1965, 5),
    ],
    ids=["business", "clock change", "month ends", "periods", "numbers"],
)
def test_a_grid_goes_on(grid):
    assert following(grid[:10], 3).equals(grid[10:])


def test_a_grid_of_offsets_survives_storage_and_goes_on():
    grid = pd.date_range("2020-01-15", periods=12, freq=pd.DateOffset(months=1))
    old = pd.Series(np.arange(10.0), from_coordinate(*to_coordinate(grid[:10])))
    assert append(old, [1.0, 2.0], None, None)[0].index.equals(grid)


def test_new_values_join_by_stamp_or_by_position():
    series, x = append(Y, pd.Series([5.0], DAYS[12:13]), X[:10], X[12:13])
    np.testing.assert_array_equal(series.values[9:], [9, np.nan, np.nan, 5])
    assert (series.name, series.index.name, x["price"].iloc[-1]) == ("sales", "day", 144)
    assert "2024-01-11, 2024-01-12" in series.notes[0]
    assert append(Y, 7.0, None, None)[0].index.equals(DAYS[:11])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (Y[8:], "holds 2024-01-09, 2024-01-10, but the fit runs to 2024-01-10"),
        (pd.Series([1.0]), "whole numbers, but the series by dates"),
        (pd.Series([1.0], [DAYS[9] + pd.Timedelta("12h")]), "grid"),
        ([], "empty"),
    ],
)
def test_bad_new_values_are_named(new, message):
    with pytest.raises(sx.InputError, match=message):
        append(Y, new, None, None)
