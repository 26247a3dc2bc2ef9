"""``Auto``: its choices, its arithmetic against the members' own fits, and the shared calls."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.statistics import assert_mean

import seasonax as sx
from seasonax.inference._runners import _combine
from seasonax.models._futures import Gaussian, Pooled
from seasonax.models.auto import _spec
from seasonax.models.base import Member, Pool
from seasonax.series._input import check_series
from seasonax.series._transform import BoxCox

MONTHS = pd.date_range("2010-01-01", periods=123, freq="MS")


def growing(seed=0, length=123):
    rng, time = np.random.default_rng(seed), np.arange(length)
    level = rng.normal(0.012, 0.02, length).cumsum()
    logs = level + 0.2 * np.cos(time * np.pi / 6) + rng.normal(0, 0.03, length)
    return pd.Series(100 * np.exp(logs), MONTHS[:length], name="sales")


Y = growing()[:108]


@pytest.fixture(scope="module")
def idata():
    return sx.fit(sx.Auto(), Y)


def test_it_says_what_it_chose_and_why(idata):
    report = sx.summary(idata)
    assert (report["model"], report["converged"]) == (sx.Auto(12, horizon=24), True)
    for phrase in ("found the period 12", "The log is used", "5 origins", "show the decomposition"):
        assert phrase in repr(report)
    members = report["members"]
    priors = members["weight"] * members["crps"] ** 2
    expected = {"walk with drift": 2, "TBATS": 0.5, "STAHL": 1, "damped trend": 1}
    assert (priors / priors["random walk"])[list(expected)].to_dict() == pytest.approx(expected)
    assert members["weight"].sum() == pytest.approx(1)
    assert list(members["scale"][["random walk", "STAHL", "damped trend"]]) == [
        "log",
        "log",
        "data",
    ]
    assert sx.components(idata)["observed"].equals(Y)
    assert sx.residuals(idata).std() == pytest.approx(1, abs=0.36)  # Five standard errors.
    assert "far from its course" not in repr(report)
    assert sx.plot(idata).get_supxlabel().startswith("Auto, by its member")
    with pytest.raises(sx.InputError, match="Check its forecasts with compare"):
        sx.with_predictive(idata)


def test_a_members_score_is_that_of_its_own_backtest(idata):
    row, origins = sx.summary(idata)["members"].loc["random walk"], Y.index[[71, 78, 85, 93, 100]]
    table = sx.backtest(row["model"], Y, horizon=24, origins=origins, refit=False)
    error = (table["actual"] - table["median"]).abs().mean()
    assert row["mase"] == pytest.approx(error / Y.diff(12).abs().mean())


def test_the_median_is_the_trimmed_mean_of_the_members_own(idata):
    members, medians = sx.summary(idata)["members"], []
    for name, model in members["model"].items():
        x = np.arange(111.0)[:, None] if name == "walk with drift" else None
        past, later = (None, None) if x is None else (x[:108], x[108:])
        medians.append(sx.forecast(sx.fit(model, Y, past), 3, later)["median"])
    copies = np.repeat(medians, (10_000 * members["weight"]).round().astype(int), axis=0)
    found = sx.forecast(idata, 3)["median"]
    np.testing.assert_allclose(found, stats.trim_mean(copies, 0.25), rtol=1e-3)


def test_paths_have_the_forecasts_bands_and_move_together(idata):
    ahead, paths = sx.forecast(idata, 3, level=0.8), sx.predict(idata, 3)
    found = np.quantile(paths, [0.5, 0.1, 0.9], axis=1).T
    np.testing.assert_allclose(found, ahead[["median", "lower", "upper"]], rtol=1e-3)
    np.testing.assert_allclose(paths.mean(axis=1), ahead["mean"], rtol=1e-3)
    assert paths.T.corr().iloc[1, 2] > 0.15


def test_it_is_saved_and_updated_with_the_same_weights(idata, tmp_path):
    sx.save(idata, tmp_path / "auto.nc")
    loaded = sx.load(tmp_path / "auto.nc")
    pd.testing.assert_frame_equal(sx.forecast(loaded, 3), sx.forecast(idata, 3), check_exact=True)
    with pytest.warns(sx.DataWarning, match="far from its course"):
        grown = sx.update(loaded, 1.5 * growing()[108:120])
    assert sx.summary(grown)["members"]["weight"].equals(sx.summary(idata)["members"]["weight"])
    np.testing.assert_allclose(sx.forecast(grown, 3)["median"], 1.5 * growing()[120:], rtol=0.2)
    assert repr(sx.summary(grown)).count("The log is used") == 1


def test_an_update_leaves_out_the_members_that_cannot_take_it(idata):
    with pytest.warns(sx.DataWarning) as caught:
        grown = sx.update(idata, [0.0, 0.0])  # One alone would be set aside.
    messages = [str(warning.message) for warning in caught]
    assert re.fullmatch(r"[\w ]+ is left out: [^.]* positive values[^.]*\.", messages[0])
    assert "far from its course at 2019-01-01" in messages[-1]
    before, after = (sx.summary(result)["members"]["weight"] for result in (idata, grown))
    assert {"damped trend", "walk with drift"} <= set(after.index) < set(before.index)
    np.testing.assert_allclose(after, before[after.index] / before[after.index].sum())
    assert sx.forecast(grown, 24, level=0.999)["lower"].min() == 0


def normal(mean, sd=1.0):
    return Gaussian(np.atleast_1d(mean) * 1.0, np.full(np.size(mean), sd**2), BoxCox(), list)


def test_one_runaway_member_is_trimmed_and_the_tails_are_students():
    pooled = Pooled([normal(0)] * 4 + [normal(1e9)], np.full(5, 0.2), stretch=2.0)
    expected = stats.t.ppf([0.5, 0.99], 6, scale=2 / stats.t.std(6))
    np.testing.assert_allclose(pooled.quantiles(np.array([0.5, 0.99]))[:, 0], expected, atol=1e-9)


def test_bands_are_stretched_towards_the_backtests_errors():
    y = 2 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    pool = Pool(sx.Auto(), [Member("only", sx.Decomp())], 1000, 1.0, [])
    stretch = _combine.weigh(pool, {"only": [normal(0 * y)]}, y, [0], 1)[1]
    assert stretch == pytest.approx(2**0.3, rel=0.01)


def test_the_log_is_chosen_when_changes_grow_with_the_level():
    assert _spec.choose_transform(Y.to_numpy(), (12,))[0]
    additive = np.linspace(10, 300, 108) + np.random.default_rng(0).normal(size=108)
    assert not _spec.choose_transform(additive, (12,))[0]
    assert "not always positive" in _spec.choose_transform(additive - 50, ())[1]


def test_a_weak_season_is_kept_and_said_to_be():
    y = pd.Series(np.random.default_rng(1).normal(size=60), MONTHS[:60])
    y += 0.7 * np.cos(np.arange(60) * np.pi / 6)
    assert not sx.detect_periods(y)["found"].any()
    periods, note = _spec.choose_periods(check_series(y), None)
    assert periods == (12,)
    assert "weak signs" in note


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: sx.Auto(log="yes"), "log is 'yes'"),
        (lambda: sx.Auto(horizon=0), "horizon is 0"),
        (lambda: sx.Auto()(Y), "no NumPyro function"),
        (lambda: sx.fit(sx.Auto(105), Y), "over one cycle"),
        (lambda: sx.fit(sx.Auto(12, log=True), Y - 200), "needs positive values"),
        (lambda: sx.fit(sx.Auto(12), Y, draws=10), "Auto has none"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(sx.InputError, match=message):
        attempt()


@pytest.mark.slow
def test_it_follows_a_change_of_units(idata):
    scaled = sx.forecast(sx.fit(sx.Auto(), 1e9 * Y), 6)
    np.testing.assert_allclose(scaled / 1e9, sx.forecast(idata, 6), rtol=1e-3)


@pytest.mark.slow
def test_regressors_holidays_and_gaps_reach_the_members(tmp_path):
    x = pd.DataFrame({"offer": np.random.default_rng(0).random(123) < 0.2}, MONTHS)
    y = (Y * (1 + x["offer"][:108])).mask(np.isin(range(108), [0, 50, 99, 107]))
    sx.save(sx.fit(sx.Auto(holidays="easter"), y, x), tmp_path / "auto.nc")
    idata = sx.load(tmp_path / "auto.nc")
    assert "STAHL is left out" in repr(sx.summary(idata))
    ratio = sx.forecast(idata, 1, [[1]])["median"] / sx.forecast(idata, 1, [[0]])["median"]
    assert 1.4 < ratio.item() < 2.2
    assert "holiday" in sx.components(
        sx.update(idata, growing()[108:109] * (1 + x["offer"].iloc[108]), x)
    )


@pytest.mark.slow
def test_a_late_regressor_or_a_late_zero_keeps_the_backtest():
    law = pd.Series(np.arange(108) >= 98, Y.index, name="law")
    assert "the first at 2018-03-01" in repr(sx.summary(sx.fit(sx.Auto(), Y, law)))
    falling = (Y[::-1] - Y.iloc[4]).clip(lower=0).to_numpy()
    assert sx.summary(sx.fit(sx.Auto(12), falling))["members"]["crps"].count() == 6


@pytest.mark.slow
def test_a_holiday_that_is_never_seen_borrows_from_the_rest_with_a_wide_band():
    births = sx.us_births()
    ahead = sx.forecast(sx.fit(sx.Auto(7, holidays="US"), births["2014-01-01":"2014-11-20"]), 41)
    christmas, week_before = ahead.loc["2014-12-25"], ahead.loc["2014-12-18"]
    assert christmas["median"] < week_before["lower"]
    assert christmas["lower"] < births["2014-12-25"] < christmas["upper"]


@pytest.mark.slow
@pytest.mark.parametrize(("periods", "length"), [((), 8), ("auto", 14), (12, 24), (12, 36)])
def test_short_series_are_forecast(periods, length):
    ahead = sx.forecast(sx.fit(sx.Auto(periods), Y[:length]), 2)
    assert ((ahead["lower"] < ahead["median"]) & (ahead["median"] < ahead["upper"])).all()
    np.testing.assert_allclose(ahead["median"], Y[length : length + 2], rtol=0.5)


@pytest.mark.slow
def test_it_beats_the_naive_forecast_and_its_bands_cover():
    tables = [sx.compare([sx.Auto()], growing(seed), horizon=12, origins=1) for seed in range(25)]
    assert_mean([table.loc["Auto", "coverage"] for table in tables], 0.95)
    gains = [table.loc["seasonal naive", "mase"] - table.loc["Auto", "mase"] for table in tables]
    assert np.mean(gains) > 3 * stats.sem(gains)


@pytest.mark.slow
def test_many_series_each_get_their_own_combination(idata):
    fits = sx.fit_many(sx.Auto(), pd.DataFrame({"sales": Y, "other": growing(1)[:108]}))
    assert fits.summary()["model"].str.startswith("Auto(").all()
    np.testing.assert_allclose(fits.forecast(3).loc["sales"], sx.forecast(idata, 3))


@pytest.mark.arviz
def test_a_result_of_format_1_opens(request):
    """The file was saved under ArviZ 0.23, with this forecast, and later releases must read it."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "auto-format-1.nc")
    members = sx.summary(idata)["members"]
    assert (len(members), members.index[0]) == (6, "smoothed level")
    ahead = sx.forecast(idata, 2)[["median", "lower", "upper"]]
    saved = [[45.026, 25.864, 64.244], [51.083, 31.617, 70.398]]
    np.testing.assert_allclose(ahead, saved, rtol=0, atol=1e-3)
    assert sx.residuals(sx.update(idata, [30.0])).count() == sx.residuals(idata).count() + 1
