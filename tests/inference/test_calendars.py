"""Holidays, detected periods and seasonal checks, which work alike for every model."""

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from statsmodels.tsa.stattools import acf
from support.stahl import daily
from support.statistics import LIMIT

import seasonax as sx
from seasonax.models._prepare import check_y, prepare

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

FAIR = sx.Holiday("fair", pd.date_range("2020-01-09", periods=16, freq="9D"), window=(0, 1))
QUICK = {"chains": 1, "draws": 100, "warmup": 150}
MODELS = {
    "Bastion": (
        sx.Bastion(outliers=False, volatility=False, level_shifts=False, holidays=FAIR),
        QUICK,
    ),
    "Decomp": (sx.Decomp(ar_order=0, holidays=FAIR), {}),
    "Tbats": (sx.Tbats(box_cox=False, trend=False, arma=False, harmonics=3, holidays=FAIR), {}),
    "Mbsts": (sx.Mbsts(trend="level", holidays=FAIR, predictors=["price"], collapsed=False), QUICK),
}


def shop():
    index, rng = pd.date_range("2020", periods=126), np.random.default_rng(0)
    days = pd.DatetimeIndex(FAIR.dates)
    effect = pd.Series(6.0 * index.isin(days) - 4 * index.isin(days.shift(1, "D")), index)
    x = pd.DataFrame({"price": rng.normal(size=126)}, index)
    y = 50 + 8 * (index.day_of_week > 4) + effect + 2 * x["price"] + 0.5 * rng.normal(size=126)
    return y, x, effect


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_model_detects_its_period_and_takes_holidays(name, tmp_path):
    (model, settings), (y, x, effect) = MODELS[name], shop()
    sx.save(sx.fit(model, y[:105], x[:105], **settings), tmp_path / "fit.nc")
    report = sx.summary(idata := sx.load(tmp_path / "fit.nc"))
    assert report["model"].periods == (7,)
    assert "found the period 7" in report["notes"][0]
    assert report["holiday_dates"]["fair"][0] == pd.Timestamp("2020-01-09")

    table, error = sx.components(idata), 0.5 / np.sqrt(10)
    np.testing.assert_allclose(table["holiday"], effect[:105], atol=LIMIT * error)
    assert np.corrcoef(table["regression"], x["price"][:105])[0, 1] == pytest.approx(1)
    parts = table.filter(["trend", "seasonal", "holiday", "regression", "ar", "remainder"])
    np.testing.assert_allclose(parts.sum(axis=1), y[:105])
    np.testing.assert_allclose(table["adjusted"], y[:105] - table["seasonal"] - table["holiday"])
    width = (table["holiday_upper"] - table["holiday_lower"])[effect != 0] / (2 * 1.96)
    assert width.between(error / 2, 2 * error).all()

    assert (sx.forecast(idata, 21, x[105:])["mean"] - y[105:]).abs().max() < LIMIT * 0.6
    grown = sx.update(
        idata, y[105:], x[105:], **{k: settings[k] for k in settings if k != "chains"}
    )
    np.testing.assert_allclose(sx.components(grown)["holiday"], effect, atol=LIMIT * error)


def test_holidays_equal_their_own_regressors(x64):
    (model, _), (y, x, effect) = MODELS["Decomp"], shop()
    dummies = pd.DataFrame({"a": effect > 0, "b": effect < 0}).astype(float)
    by_hand = sx.Decomp(7, ar_order=0)
    expected = sx.components(sx.fit(by_hand, y[:105], dummies[:105].assign(c=x["price"])))
    idata = sx.fit(model, y[:105], x[:105])
    found = sx.components(idata)
    np.testing.assert_allclose(found["trend_upper"], expected["trend_upper"], rtol=1e-5)
    row = sx.summary(idata)["parameters"].loc["coefficient[holiday:fair+0]"]
    np.testing.assert_allclose(
        found.loc["2020-01-09", ["holiday_lower", "holiday_upper"]], row[["lower", "upper"]]
    )

    def density(model, x):
        site = handlers.trace(handlers.seed(model, 0)).get_trace(y, x)["y"]
        return site["fn"].log_prob(site["value"])

    assert density(sx.summary(idata)["model"], None) == pytest.approx(density(by_hand, dummies))


def prepared(model, y):
    model, data = prepare(model, check_y(model, y), None)
    return model, data.series, data.frame


def test_what_the_season_already_holds_is_left_out_with_a_note():
    y = daily(12)["y"].resample("MS").mean()
    _, series, x = prepared(sx.Decomp(12, holidays=["christmas", "easter"]), y)
    assert list(x) == ["holiday:easter"]
    assert "No effect is estimated for christmas" in series.findings[0]
    with pytest.raises(sx.InputError, match="y has no dates"):
        sx.fit(sx.Decomp(12, holidays="easter"), y.to_numpy())


def test_detected_periods_suit_each_model():
    y = daily(4)["y"]
    model, series, _ = prepared(sx.Bats(), y)
    assert model.periods == (7, 365)
    assert "uses 7, 365" in series.findings[1]
    frame = pd.DataFrame({"a": y, "b": np.random.default_rng(0).normal(size=len(y))})
    assert prepared(sx.Mbsts(), frame)[0].periods == {"a": (7, 365.25), "b": ()}


def test_residual_seasonality_is_found_only_where_it_is_left():
    y = daily(4, effect={})["y"]
    table = sx.residual_seasonality(
        sx.fit(sx.Stahl(365.25, real_time=False, seasonal_span=99), y), (7, 365.25)
    )
    assert (table.loc[7, ["qs_p_value", "spectrum_p_value"]] < 0.01).all(axis=None)
    count, lags = len(y) - 1, np.array([7, 14])
    expected = count * (count + 2) * np.sum(acf(np.diff(y), nlags=14)[lags] ** 2 / (count - lags))
    assert table.loc[(7, "before"), "qs"] == pytest.approx(expected)
    table = sx.residual_seasonality(sx.fit(sx.Stahl((7, 365.25)), y))
    assert list(table["spectrum_p_value"] < 0.01) == [True, False, True, False]
    assert table.loc[(7, "after"), "qs_p_value"] > 0.01


def test_a_revision_history_matches_separate_fits():
    (model, _), (y, x, _) = MODELS["Decomp"], shop()
    history = sx.revisions(model, y, x, origins=["2020-04-14"], component="trend")
    first, final = (sx.components(sx.fit(model, y[:n], x[:n]))["trend"][:105] for n in (105, 126))
    np.testing.assert_allclose(history["revision"], final - first, atol=1e-9)
    assert history.query("age == 0").index[0] == (pd.Timestamp("2020-04-14"),) * 2
    steady = sx.revisions(sx.Stahl(7), y, origins=3, refit=False)
    assert (steady["revision"] == 0).all()
    with pytest.raises(sx.InputError, match="component is 'level'"):
        sx.revisions(sx.Stahl(7), y, origins=1, component="level")
