"""Several levels, totals by month, independent paths, and forecasts that add up."""

import numpy as np
import pandas as pd
import pytest
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax.inference._verbs._reconcile import _projections

WALK = sx.Decomp((), trend_order=1, ar_order=0, calendar=False)
DAYS = pd.date_range("2024-01-01", "2024-05-10")
RNG = np.random.default_rng(0)
PARTS = pd.DataFrame(
    100 + RNG.normal(size=(len(DAYS), 1)).cumsum(axis=0) + RNG.normal(size=(len(DAYS), 3)),
    DAYS,
    ["a", "b", "c"],
)
TREE = {"all": ["north", "c"], "north": ["a", "b"]}
TABLE = PARTS.assign(north=PARTS["a"] + PARTS["b"], all=PARTS.sum(axis=1))


@pytest.fixture(scope="module")
def fits():
    return sx.fit_many(WALK, TABLE)


def test_several_levels_are_each_levels_own_band(fits):
    both = sx.forecast(fits["a"], 3, level=[0.8, 0.95])
    assert list(both) == ["mean", "median", "lower_80", "upper_80", "lower_95", "upper_95"]
    np.testing.assert_allclose(both.iloc[:, :4], sx.forecast(fits["a"], 3, level=0.8))
    pd.testing.assert_frame_equal(
        sx.forecast(fits, 3, level=[0.8, 0.95])["a"], both, check_freq=False, check_names=False
    )
    assert "upper_50" in sx.backtest(WALK, PARTS["a"], horizon=2, origins=1, level=[0.5, 0.9])
    with pytest.raises(sx.InputError, match="each one once"):
        sx.forecast(fits["a"], 3, level=[0.8, 0.8])


def test_a_months_total_holds_the_days_that_were_seen(fits):
    paths, totals = sx.predict(fits["a"], 51), sx.predict(fits["a"], 2, total="month")
    assert list(totals.index.astype(str)) == ["2024-05", "2024-06"]
    seen = PARTS["a"]["2024-05"].sum()
    np.testing.assert_allclose(totals, [seen + paths[:21].sum(), paths[21:].sum()])
    table, daily = sx.forecast(fits["a"], 2, total="month"), sx.forecast(fits["a"], 51)
    assert table["mean"].iloc[0] == pytest.approx(seen + daily["mean"][:21].sum())
    np.testing.assert_allclose(table["upper"], totals.quantile(0.975, axis=1))
    assert table["upper"].iloc[1] < daily["upper"][21:].sum()


def test_a_total_has_the_variance_of_a_summed_walk():
    model = sx.Decomp(
        (),
        trend_order=1,
        ar_order=0,
        calendar=False,
        fixed={"trend_scale": 1.0, "noise_scale": 1e-3},
    )
    totals = sx.predict(sx.fit(model, PARTS["a"]), 1, total="month", exact=True).to_numpy()[0]
    assert_mean((totals - totals.mean()) ** 2, np.sum(np.arange(1, 22) ** 2))


def test_a_gap_in_the_month_under_way_is_estimated_with_a_warning(fits):
    idata = sx.fit(WALK, PARTS["a"].mask(DAYS == "2024-05-03"))
    with pytest.warns(sx.DataWarning, match="missing at 2024-05-03"):
        total = sx.forecast(idata, 1, total="month")["mean"].item()
    assert total == pytest.approx(sx.forecast(fits["a"], 1, total="month")["mean"].item(), abs=10)


def test_separate_fits_have_independent_paths_that_repeat(fits, tmp_path):
    first, second = (sx.predict(fits[name], 5) for name in "ab")
    assert abs(first.sum().corr(second.sum())) < LIMIT / 2000**0.5
    sx.save(fits["a"], tmp_path / "a.nc")
    pd.testing.assert_frame_equal(sx.predict(sx.load(tmp_path / "a.nc"), 5), first)


def test_reconciled_paths_and_means_add_up(fits):
    paths, table = sx.reconcile(fits, TREE, 4, paths=True), sx.reconcile(fits, TREE, 4)
    means = table.xs("mean", axis=1, level=1)
    for each in (paths, means):
        np.testing.assert_allclose(each["north"], each["a"] + each["b"])
        np.testing.assert_allclose(each["all"], each["north"] + each["c"])
    # The parts share a walk, so independent paths would give their total too narrow a band.
    alone = sx.forecast(fits["all"], 4)
    ratio = (table["all"]["upper"] - table["all"]["lower"]) / (alone["upper"] - alone["lower"])
    assert ratio.between(0.75, 1.1).all()
    assert (np.abs(means["all"] - alone["mean"]) < (alone["upper"] - alone["lower"]) / 4).all()


def test_keeping_parts_above_zero_does_not_raise_their_total():
    rare = pd.DataFrame(
        np.random.default_rng(0).poisson(0.15, (len(DAYS), 6)), DAYS, list("abcdef")
    )
    fits, tree = sx.fit_many(WALK, rare.assign(all=rare.sum(axis=1))), {"all": iter("abcdef")}
    paths = sx.reconcile(fits, tree, 1, paths=True)
    table = sx.reconcile(fits, {"all": list("abcdef")}, 1)["all"]
    assert paths.min(axis=None) >= 0
    assert table["mean"].item() == pytest.approx(paths["all"].mean(axis=None))
    alone = sx.predict(fits["all"], 1).mean(axis=None)
    parts = sum(sx.predict(fits[name], 1).mean(axis=None) for name in "abcdef")
    assert min(alone, parts) - 0.1 < table["mean"].item() < max(alone, parts) + 0.1


def test_a_mistyped_total_is_reported(fits):
    with pytest.warns(sx.DataWarning, match="'All' has no fit"):
        sx.reconcile(fits, {"All": ["a", "b", "c"]}, 1)


def test_a_year_to_date_and_rows_that_straddle_the_periods(fits):
    totals = sx.predict(fits["a"], 1, total="year")
    np.testing.assert_allclose(totals.iloc[0], PARTS["a"].sum() + sx.predict(fits["a"], 235).sum())
    for step in ("28D", "2MS"):
        idata = sx.fit(
            WALK, PARTS["a"].set_axis(pd.date_range("2000", periods=len(DAYS), freq=step))
        )
        with pytest.warns(sx.DataWarning, match="one more row"):
            sx.forecast(idata, 2, total="quarter")


def test_the_means_are_those_of_weighted_least_squares():
    sums, spreads = np.array([[1.0, 1], [1, 0], [0, 1]]), np.array([1.0, 2, 3])
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, 0], [0.2, 0, 1]])
    paths = np.linspace(-1, 1, 101)[:, None, None] * spreads
    precision = np.linalg.inv(correlation * np.outer(spreads, spreads))
    expected = np.linalg.solve(sums.T @ precision @ sums, sums.T @ precision)
    np.testing.assert_allclose(_projections(paths, correlation, sums)[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("hierarchy", "message"),
    [
        ({"all": ["a", "b"]}, "do not add up"),
        ({"all": ["a", "d"]}, "Every part needs a fit"),
        ({"all": ["north", "a"], "north": ["a", "b"]}, "counts 'a' twice"),
        ({"all": ["north"], "north": ["all"]}, "a part of itself"),
        (["a", "b"], "Give each total its parts"),
    ],
)
def test_a_wrong_hierarchy_is_refused(fits, hierarchy, message):
    with pytest.raises(sx.InputError, match=message):
        sx.reconcile(fits, hierarchy, 2)


def test_a_wrong_total_is_refused(fits):
    with pytest.raises(sx.InputError, match="Pass one of 'day'"):
        sx.forecast(fits["a"], 1, total="M")
    with pytest.raises(sx.InputError, match="no dates"):
        sx.forecast(sx.fit(WALK, PARTS["a"].to_numpy()), 1, total="month")
