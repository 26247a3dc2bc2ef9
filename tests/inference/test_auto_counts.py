"""``Auto`` on counts and intermittent demand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models.auto._counts import Kind, kind_of

pytestmark = pytest.mark.filterwarnings("error::seasonax.DataWarning")

RNG, TIME = np.random.default_rng(0), np.arange(96)
MONTHS = pd.date_range("2010-01-01", periods=96, freq="MS")


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (RNG.poisson(0.2, 96), Kind.SMALL),
        (RNG.poisson(3, 96), Kind.SMALL),
        (RNG.poisson(40, 96), Kind.COUNTS),
        (RNG.poisson(5000, 96), Kind.OTHER),
        (RNG.gamma(2, 40, 96) * (RNG.random(96) < 0.3), Kind.INTERMITTENT),
        (RNG.integers(3, 6, 96), Kind.OTHER),
        (RNG.poisson(3, 96) - 1, Kind.OTHER),
        (RNG.gamma(20, 40, 96) * (TIME % 12 < 6), Kind.OTHER),
    ],
    ids=["rare", "small", "counts", "large", "lumpy", "ratings", "negative", "closed in winter"],
)
def test_it_tells_counts_from_other_data(y, kind):
    assert kind_of(y * 1.0, (12,)) is kind


def test_small_counts_get_whole_forecasts_with_their_season(tmp_path):
    mean = 3 * np.exp(0.7 * np.cos(TIME * np.pi / 6))
    y = pd.Series(np.random.default_rng(1).poisson(mean), MONTHS)
    sx.save(sx.fit(sx.Auto(), y[:84]), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    assert list(sx.summary(idata)["members"].index) == ["counts"]
    assert "y is small counts" in repr(sx.summary(idata))
    ahead, table = sx.forecast(idata, 12), sx.components(idata)
    assert (ahead.drop(columns="mean") % 1 == 0).all(axis=None)
    assert np.corrcoef(ahead["mean"], mean[84:])[0, 1] > 0.95
    assert ahead["mean"].mean() == pytest.approx(mean.mean(), rel=0.4)
    np.testing.assert_allclose(table[["trend", "seasonal", "remainder"]].sum(axis=1), y[:84])
    assert sx.residuals(idata).std() == pytest.approx(1, abs=0.4)  # Five standard errors.
    assert sx.forecast(sx.update(idata, y[84:]), 1).index[0] == pd.Timestamp("2018-01-01")
    assert sx.plot(idata).axes


@pytest.mark.slow
def test_its_chance_of_a_sale_and_its_mean_are_right():
    rng, errors = np.random.default_rng(2), []
    for rate in rng.uniform(0.2, 1.5, 60):
        paths = sx.predict(sx.fit(sx.Auto(()), rng.poisson(rate, 48)), 1).to_numpy()
        errors.append([paths.mean() - rate, np.mean(paths > 0) + special.expm1(-rate)])
    assert_mean(errors)


def test_a_slip_among_small_counts_is_left_out_but_a_sale_is_not():
    y = np.random.default_rng(3).poisson(0.3, 60).astype(float)
    sx.fit(sx.Auto(()), np.append(y, 6))
    with pytest.warns(sx.DataWarning, match="leaves it out"):
        assert sx.forecast(sx.fit(sx.Auto(()), np.append(y, 900)), 1)["mean"].item() < 1


def test_lumpy_demand_keeps_its_zeros():
    rng = np.random.default_rng(4)
    y = rng.gamma(4, 0.05, 200) * (rng.random(200) < 0.25)
    paths = sx.predict(sx.fit(sx.Auto(()), y), 1).to_numpy()
    assert (np.median(paths), paths.mean()) == pytest.approx((0, 0.05), abs=0.025)


@pytest.mark.slow
def test_larger_counts_are_pooled_and_whole():
    idata = sx.fit(sx.Auto(), pd.Series(np.random.default_rng(5).poisson(40, 96), MONTHS))
    assert sx.summary(idata)["members"].loc["counts", "weight"] > 0.3
    ahead = sx.forecast(idata, 3)[["lower", "median", "upper"]]
    assert (ahead % 1 == 0).all(axis=None)
    np.testing.assert_allclose(ahead.iloc[0], [28, 40, 53], atol=4)


@pytest.mark.parametrize(("usual", "christmas"), [(0.3, 30), (4, 0)])
def test_small_counts_keep_their_holidays(usual, christmas):
    days = pd.date_range("2019-01-01", "2022-12-20")
    is_holiday = days.strftime("%m-%d") == "12-25"
    y = pd.Series(np.random.default_rng(0).poisson(np.where(is_holiday, christmas, usual)), days)
    idata = sx.fit(sx.Auto(7, holidays="US"), y)
    ahead = sx.forecast(sx.update(idata, [1.0]), 5)["mean"]
    assert ahead["2022-12-25"] == pytest.approx(christmas, rel=0.5, abs=0.3)
    assert ahead["2022-12-23"] == pytest.approx(usual, rel=0.5, abs=0.3)
    assert sx.components(idata)["holiday"]["2021-12-25"] == pytest.approx(
        christmas - usual, rel=0.5
    )


def test_a_late_launch_and_a_strong_season_are_not_sparse():
    launch = np.append(np.zeros(100), np.round(np.arange(1, 31) * 10 + RNG.normal(0, 3, 30)))
    assert kind_of(launch, ()) is Kind.OTHER
    assert kind_of(RNG.poisson(np.where(TIME % 12 == 11, 100, 0.1)) * 1.0, (12,)) is Kind.OTHER


def test_an_update_of_small_counts_looks_at_its_values():
    idata = sx.fit(sx.Auto(()), np.random.default_rng(1).poisson(2, 96))
    with pytest.warns(sx.DataWarning, match="far from its course at 96"):
        sx.update(idata, [200, 210, 190])
    with pytest.raises(sx.InputError, match="negative at 96, but the fit took it for small counts"):
        sx.update(idata, [-1])


@pytest.mark.parametrize("chance", [0.3, 0.5, 0.8])
def test_yes_or_no_is_never_forecast_above_one(chance):
    y = 1.0 * (np.random.default_rng(0).random(200) < chance)
    table = sx.forecast(sx.fit(sx.Auto(), y), 3)
    assert (table["upper"] == 1).all()
    assert (table["lower"] == 0).all()
    # Three standard errors of a mean of the last 50 values.
    np.testing.assert_allclose(table["mean"], chance, atol=3 * np.sqrt(chance * (1 - chance) / 50))


def test_a_few_single_sales_may_be_followed_by_two():
    y = 1.0 * (np.arange(40) % 9 == 2)
    assert sx.forecast(sx.fit(sx.Auto(periods=()), y), 1, level=0.999)["upper"].iloc[0] > 1
