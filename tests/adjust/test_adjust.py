import numpy as np
import pandas as pd
import pytest
from support.dates import YEAR, noise, office, plain, totals
from support.statistics import LIMIT

import seasonax as sx

SIZE = 0.005


@pytest.fixture(scope="module")
def shop():
    y, effect = totals(rush=0.04)
    truth = y / np.exp(effect + YEAR[y.index.month - 1])
    for series in (y, truth):
        series["2012-06":] *= 0.85
        series["2009-10"] *= 1.2
    return y, truth, sx.fit(sx.Adjust(), y)


def test_it_settles_everything_and_says_so(shop):
    y, truth, idata = shop
    choices, table = sx.summary(idata)["choices"], sx.components(idata)
    assert choices["scale"] == "log"
    assert choices["calendar"] == "trading days, the leap day and Easter"
    assert list(sx.breaks(idata).index) == [pd.Timestamp("2012-06")]
    assert list(sx.outliers(idata).index) == [pd.Timestamp("2009-10")]
    assert np.log(table["adjusted"] / truth).std() < SIZE
    np.testing.assert_allclose(
        table[["trend", "seasonal", "outlier", "remainder"]].sum(axis=1), np.log(y)
    )
    np.testing.assert_allclose(table["adjusted"] * table["factor"], y)
    np.testing.assert_allclose(table["growth"], 100 * table["adjusted"].pct_change())
    assert (100 * truth.pct_change()).between(
        table["growth_lower"], table["growth_upper"]
    ).mean() > 0.85
    assert table["factor"].between(table["factor_lower"], table["factor_upper"]).all()
    assert "Choices" in repr(sx.summary(idata))


def test_an_update_holds_the_choices_and_finds_only_new_events(shop, tmp_path):
    y = shop[0].copy()
    y["2018-04"] *= 1.3
    sx.save(first := sx.fit(sx.Adjust(), y[:"2017"]), tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        sx.forecast(first, 3), sx.forecast(sx.load(tmp_path / "fit.nc"), 3)
    )
    with pytest.warns(sx.DataWarning, match="2018-04-01"):
        grown = sx.update(sx.load(tmp_path / "fit.nc"), y["2018":])
    before, after = sx.summary(first), sx.summary(grown)
    np.testing.assert_allclose(after["parameters"]["mean"], before["parameters"]["mean"])
    assert after["calendar"].equals(before["calendar"])
    assert after["choices"]["variances"] == "held from an earlier fit"
    pd.testing.assert_frame_equal(sx.outliers(grown)[:-1], sx.outliers(first))
    assert sx.outliers(grown).index[-1] == pd.Timestamp("2018-04")
    assert (
        sx.summary(sx.update(first, y["2018":"2018-02"], reestimate=True))["choices"]["variances"]
        == "estimated"
    )


def test_forecasts_hold_the_calendar(shop):
    y = shop[0]
    table = sx.forecast(sx.fit(sx.Adjust(), y[:"2015"]), 5)
    errors = np.log(table["median"] / y[table.index])
    assert errors.diff().abs().max() < LIMIT * 1.5 * SIZE  # The calendar alone moves it by 5%.


@pytest.mark.parametrize("log", [True, False])
@pytest.mark.parametrize("freq", ["MS", "QS", "ME"])
def test_forced_totals_match_in_whole_years(log, freq):
    y = totals(9, freq=freq)[0]["2005-06":"2013-08"]
    free, forced = (
        sx.components(sx.fit(sx.Adjust(log=log, force_totals=k), y)) for k in (False, True)
    )
    sums = forced[["observed", "adjusted"]]["2006":"2012"].resample("YS").sum()
    np.testing.assert_allclose(sums["adjusted"], sums["observed"], rtol=1e-10)
    change = forced["adjusted"] / free["adjusted"] if log else forced["adjusted"] - free["adjusted"]
    assert np.ptp(change["2013":]) < 1e-9 < np.ptp(change)
    assert (forced["growth"] - free["growth"]).abs().max() < 0.3


def test_seasons_that_add_are_left_on_the_datas_scale():
    months = pd.date_range("2005", periods=180, freq="MS")
    truth = pd.Series(20 + np.arange(180) + noise(180), months)
    idata = sx.fit(sx.Adjust(), truth + 100 * YEAR[months.month - 1])
    table = sx.components(idata)
    assert not sx.summary(idata)["model"].log
    assert (table["adjusted"] - truth).std() < 0.5
    np.testing.assert_allclose(table["factor"], table["seasonal"], atol=1e-9)


def test_a_series_with_no_season_is_left_alone_with_a_warning():
    y = pd.Series(100 + np.cumsum(noise(120)), pd.date_range("2005", periods=120, freq="MS"))
    with pytest.warns(sx.DataWarning, match="No season was found"):
        idata = sx.fit(sx.Adjust(), y)
    np.testing.assert_allclose(sx.components(idata)["adjusted"], y)
    assert sx.quality(idata).loc["season to remove", "verdict"] == "fail"


def test_gaps_regressors_and_undated_values():
    y, x = plain(), pd.DataFrame({"price": noise(168, 5)})
    y = y * np.exp(0.03 * x["price"].to_numpy())
    y.iloc[[0, 40, 41, 167]] = np.nan
    idata = sx.fit(sx.Adjust(12), y.to_numpy(), x.to_numpy())
    row = sx.summary(idata)["parameters"].loc["coefficient[x0]"]
    assert abs(row["mean"] - 0.03) < LIMIT * row["sd"] < 0.003
    assert list(np.flatnonzero(sx.components(idata)["adjusted"].isna())) == [0, 40, 41, 167]


def test_days_off_leave_no_spike():
    y, mean = office()
    idata = sx.fit(sx.Adjust(holidays="DE"), y[:"2021-03"])
    adjusted = sx.components(idata)["adjusted"]
    assert np.log(adjusted / (y / mean)[:"2021-03"]).std() < 0.025  # Half of the noise.
    ahead = sx.forecast(idata, 275)["median"]
    assert np.log(ahead / mean["2021-04":]).abs().max() < 0.15


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (
            pd.Series(noise(500), pd.date_range("2020", periods=500, freq="h")),
            {},
            "shorter than a day",
        ),
        (plain(2)[:17], {"periods": 12}, "needs 19"),
        (plain(), {"calendar": "days_of_month"}, "does not suit"),
        (plain().to_numpy(), {"calendar": "easter"}, "Index y by dates"),
    ],
)
@pytest.mark.filterwarnings("ignore::seasonax.DataWarning")
def test_bad_input(y, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(sx.Adjust(**options), y)


def test_quality_passes_a_good_adjustment(shop):
    table = sx.quality(shop[2], spans=2, origins=2)
    assert set(table["verdict"]) == {"pass"}
    assert {"leftover trading days", "stable factors", "revisions"} < set(table.index)


@pytest.mark.parametrize(
    ("options", "test"),
    [
        ({"leap": False}, "leftover trading days"),
        ({"week": np.ones(7)}, "leftover leap day"),
        ({"week": np.ones(7), "leap": False, "rush": 0.04}, "leftover moving feasts"),
    ],
)
def test_quality_names_what_was_left(options, test):
    idata = sx.fit(sx.Adjust(log=True, calendar=False), totals(**options)[0])
    verdicts = sx.quality(idata, spans=0, origins=0)["verdict"]
    assert list(verdicts.index[verdicts == "fail"]) == [test]
    assert verdicts["revisions"] == "not tested"


def test_quality_sees_a_leftover_season_and_unstable_factors():
    idata = sx.fit(sx.Adjust(4, calendar=False), plain())
    assert sx.quality(idata, spans=0, origins=0).loc["leftover season of 12", "verdict"] == "fail"
    idata = sx.fit(sx.Adjust(12, calendar=False), plain(7, size=0.12))
    assert sx.quality(idata, origins=0).loc["stable factors", "verdict"] == "fail"


def test_a_result_of_format_1_opens(request):
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "adjust-format-1.nc")
    y, fresh = totals(5)[0], sx.fit(sx.Adjust(), totals(5)[0][:-1])
    assert "trading days" in sx.summary(idata)["choices"]["calendar"]
    np.testing.assert_allclose(sx.forecast(idata, 2), sx.forecast(fresh, 2), rtol=LIMIT * SIZE)
    assert sx.components(sx.update(idata, y[-1:]))["growth"][1:].notna().all()
