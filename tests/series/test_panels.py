import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.many import panel

import seasonax as sx
from seasonax.series._panels import split

WIDE = panel(3).rename_axis("month")
LONG = WIDE.reset_index().melt("month", var_name="shop", value_name="sales").dropna()
IN_TURN = pd.DataFrame({"month": WIDE.index, "shop": np.arange(len(WIDE)) // 30, "sales": 1.5})


def members(frame, x=None, id=None, time=None, value=None):
    found = split(frame, x, id, time, value)
    return {name: found.member(place) for place, name in enumerate(found.names)}


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (WIDE, {}),
        (WIDE.reset_index(), {}),
        (WIDE.to_xarray(), {}),
        (pl.from_pandas(WIDE.reset_index()), {}),
        (dict(WIDE.items()), {}),
        (LONG, {}),
        (LONG.sort_values("month", kind="stable"), {}),
        (LONG.astype({"shop": "category"}), {}),
        (LONG.astype({"month": str}), {}),
        (LONG.set_index("month"), {}),
        (LONG.set_index(["shop", "month"])["sales"], {}),
        (LONG.set_index(["month", "shop"]), {}),
        (WIDE.stack(), {}),
        (LONG.set_axis(["ds", "unique_id", "y"], axis=1).assign(price=1.0), {}),
        (LONG.assign(price=1.0), {"value": "sales"}),
        (LONG.assign(note="a"), {"id": "shop", "time": "month", "value": "sales"}),
        (pl.from_pandas(LONG).lazy(), {}),
    ],
)
def test_every_form_gives_each_series_from_its_first_value_to_its_last(frame, options):
    found = members(frame, **options)
    assert list(found) == list(WIDE)
    for name, member in found.items():
        expected = WIDE[name].dropna()
        assert member.y.name == name
        np.testing.assert_array_equal(member.y, expected)
        np.testing.assert_array_equal(pd.to_datetime(member.y.index), expected.index)


def test_numbers_for_names_and_times():
    long = pd.DataFrame({"id": [7, 7, 3, 3], "time": [1, 2, 1, 2], "value": [5, 6, 7, 8]})
    assert {name: member.y.to_dict() for name, member in members(long).items()} == {
        7: {1: 5, 2: 6},
        3: {1: 7, 2: 8},
    }
    assert [member.y.tolist() for member in members(np.array([[1, np.nan], [2, 3]])).values()] == [
        [1, 2],
        [3],
    ]


def test_several_columns_of_names_and_of_values():
    long = LONG.assign(city="Oslo", costs=1.0)
    found = members(long, id=["city", "shop"], value=["sales", "costs"])
    assert list(found) == [("Oslo", name) for name in WIDE]
    assert list(found["Oslo", "s1"].y) == ["sales", "costs"]


def test_a_gap_stays_and_unsorted_padding_goes():
    frame = pd.DataFrame({"a": [3.0, np.nan, 1, np.nan, np.nan]}, [3, 0, 1, 2, 4])
    assert list(members(frame)["a"].y.index) == [3, 1, 2]


def test_regressors_follow_their_series():
    by_position = np.arange(len(WIDE), dtype=float)
    np.testing.assert_array_equal(members(WIDE, by_position)["s2"].x[:2], [2, 3])
    found = members(WIDE, {"s1": pd.DataFrame({"p": by_position})})
    assert found["s0"].x is None
    assert found["s1"].x.loc["2015-02-01", "p"] == 1
    priced = members(LONG.assign(price=LONG["sales"] * 2), ["price"])["s2"]
    np.testing.assert_array_equal(priced.x["price"], 2 * priced.y)


def test_a_wide_frame_with_a_column_of_text_is_still_wide():
    assert list(members(WIDE.assign(note="a").reset_index())) == [*WIDE, "note"]


def test_a_wide_frame_may_name_its_times():
    assert list(members(IN_TURN, time="month")) == ["shop", "sales"]
    years = pd.DataFrame({"year": [2001, 2002], "a": [1.0, 2], "b": [3, 4]})
    assert members(years, time="year")["b"].y.to_dict() == {2001: 3, 2002: 4}


def test_quarters_among_months_keep_their_own_grid():
    quarters = WIDE["s0"][::3].dropna().mask(lambda y: y.index == "2016-01-01")
    found = members(WIDE.assign(q=quarters))["q"].y
    pd.testing.assert_series_equal(found, quarters, check_names=False, check_freq=False)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ([1.0, 2.0], {}, "frame is a list"),
        (WIDE[[]], {}, "no series"),
        (WIDE.set_axis([1, "1", 2], axis=1), {}, "more than one series named '1'"),
        (LONG.assign(price=1.0), {}, "Name one with value="),
        (IN_TURN, {}, "Name one with id="),
        (
            LONG.assign(month=LONG["month"].astype(str).mask(LONG.index == 5, "oops")),
            {},
            "seems long",
        ),
        (LONG.assign(price=1.0), {"id": "shop"}, "Name one with value="),
        (LONG.assign(shop=LONG["shop"].str[1].astype(int)), {}, "Name one with id="),
        (pd.concat([WIDE, WIDE]), {}, "id=, time= and value="),
        (LONG, {"id": "store"}, "id is 'store'"),
        (LONG.assign(shop=LONG["shop"].mask(LONG.index == 5)), {}, "no 'shop' in the rows at 5"),
        (LONG, {"x": ["price"]}, "x names 'price'"),
        (WIDE, {"x": ["s0"]}, "is wide"),
        (WIDE, {"x": {"price": WIDE}}, "names no series"),
        (dict(WIDE.items()), {"id": "shop"}, "is a mapping"),
    ],
)
def test_doubts_are_refused(frame, options, message):
    with pytest.raises(sx.InputError, match=message):
        members(frame, **options)
