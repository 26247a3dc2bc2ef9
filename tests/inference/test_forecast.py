"""Forecasts, updates, regressors and tables of events, on fits."""

import numpy as np
import pandas as pd
import pytest
from support.series import BREAK, SPIKE, quick_fit, simulated_monthly

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")


def in_standard_deviations(idata, other, name):
    """How far apart two posterior means lie, at worst."""
    first, second = (fit.posterior[name] for fit in (idata, other))
    gap = first.mean(("chain", "draw")) - second.mean(("chain", "draw"))
    return float(np.abs(gap / second.std(("chain", "draw"))).max())


def test_a_forecast_is_close_narrow_and_widens(monthly_fit):
    future, ahead = simulated_monthly(144)[120:], sx.forecast(monthly_fit, 24)
    assert list(ahead) == ["mean", "median", "lower", "upper"]
    pd.testing.assert_index_equal(ahead.index, future.index)
    assert np.abs(ahead["mean"] - future["trend"] - future["seasonal"]).max() < 1.5
    width = ahead["upper"] - ahead["lower"]
    assert 3 < width.iloc[0] < 5.5  # The noise alone needs 3.9.
    assert width.iloc[0] < width.iloc[12] < 3 * width.iloc[0]


def test_a_forecast_summarises_the_joint_draws(monthly_fit):
    paths = sx.predict(monthly_fit, 6, seed=3)
    assert paths.shape == (6, 2000)
    bounds = sx.forecast(monthly_fit, 6, level=0.8, seed=3)[["lower", "upper"]]
    np.testing.assert_allclose(bounds.T, paths.quantile([0.1, 0.9], axis=1))
    assert not paths.equals(sx.predict(monthly_fit, 6, seed=4))
    assert sx.predict(monthly_fit.isel(draw=slice(10)), 1).shape == (1, 40)


def test_bad_forecasts_are_refused(monthly_fit):
    for horizon in (0, 2.5, 10**9):
        with pytest.raises(sx.InputError, match="horizon is"):
            sx.forecast(monthly_fit, horizon)
    with pytest.raises(sx.InputError, match="lacks some of its times"):
        sx.forecast(monthly_fit.isel(time=slice(50)), 3)


def test_a_log_fit_forecasts_in_the_datas_units():
    time = np.arange(132)
    truth = np.exp(3 + time / 50 + 0.4 * np.sin(2 * np.pi * time / 12))
    y = truth[:120] * np.exp(np.random.default_rng(0).normal(0, 0.02, 120))
    ahead = sx.forecast(sx.fit(sx.Bastion(12, log=True), y, draws=100), 12)
    np.testing.assert_allclose(ahead["median"], truth[120:], rtol=0.04)


@pytest.mark.slow
def test_an_update_is_the_fit_of_the_whole_series(monthly, monthly_fit):
    updated = sx.update(sx.fit(sx.Bastion(12), monthly["y"][:60], draws=50), monthly["y"][60:])
    assert sx.summary(updated)["converged"]
    pd.testing.assert_series_equal(
        sx.components(updated)["observed"], sx.components(monthly_fit)["observed"]
    )
    # With 400 effective draws each, a difference has a standard error of 0.07.
    for name in ("trend", "seasonal"):
        assert in_standard_deviations(updated, monthly_fit, name) < 5 * 0.07


@pytest.mark.slow
@pytest.mark.parametrize("model", [sx.Bastion(12), sx.Bastion.paper(12)], ids=repr)
def test_an_update_needs_no_warm_up_because_chains_restart(monthly, model):
    y = monthly["y"]
    earlier = sx.fit(model, y[:110], draws=10, warmup=1500)
    restarted = sx.update(earlier, y[110:], draws=4, warmup=0, thin=1)
    cold = sx.fit(model, y, draws=4, warmup=0, thin=1)
    errors = [
        float(np.abs(fit.posterior["trend"][:, 0] - monthly["trend"].to_numpy()).mean())
        for fit in (restarted, cold)
    ]
    assert errors[0] < 0.5
    assert errors[0] < errors[1] / 1.5


@pytest.mark.arviz
def test_a_loaded_result_forecasts_and_updates_as_the_original(monthly, tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a/b": rng.normal(size=120), "温度": rng.normal(size=120)}, monthly.index)
    idata = quick_fit(monthly["y"][:110], x=x)
    sx.save(idata, tmp_path / "fit.nc")
    outputs = [
        (sx.forecast(fit, 5, x), sx.components(sx.update(fit, monthly["y"][110:], x, draws=4)))
        for fit in (idata, sx.load(tmp_path / "fit.nc"))
    ]
    for original, loaded in zip(*outputs, strict=True):
        pd.testing.assert_frame_equal(original, loaded, check_exact=True)


def test_regressors_are_found_shrunk_and_carried_into_forecasts(monthly):
    rng, index = np.random.default_rng(0), simulated_monthly(123).index
    x = pd.DataFrame({"price": rng.normal(500, 100, 123), "idle": rng.normal(size=123)}, index)
    x.iloc[0] = np.nan  # where y is missing too
    y = monthly["y"] - 0.03 * x["price"][:120]
    idata = sx.fit(sx.Bastion(12, bounds=None), y, x)
    report = sx.summary(idata)
    price, idle = (report["parameters"].loc[f"coefficient[{name}]"] for name in x)
    assert report["converged"]
    assert abs(price["mean"] + 0.03) < 4 * price["sd"] < 0.005
    assert abs(idle["mean"]) < 4 * idle["sd"] < 0.4

    table = sx.components(idata)
    terms = ["trend", "seasonal", "outlier", "ar", "regression", "remainder"]
    np.testing.assert_allclose(table[terms].sum(axis=1, skipna=False), y)
    assert np.isnan(table["regression"].iloc[0])
    assert "Regression" in [ax.get_title("left") for ax in sx.plot(idata).axes]
    change = sx.predict(idata, 3, x + np.array([100, 0])) - sx.predict(idata, 3, x)
    np.testing.assert_allclose(change.mean(axis=1), 100 * price["mean"])


@pytest.mark.arviz
def test_the_tables_hold_the_jump_and_the_outlier(monthly, monthly_fit):
    for table, time, size in [
        (sx.breaks(monthly_fit), BREAK, 12),
        (sx.outliers(monthly_fit), SPIKE, 15),
    ]:
        assert list(table.index) == [monthly.index[time]]
        row = table.iloc[0]
        assert row["probability"] > 0.99
        assert abs(row["size"] - size) < row["upper"] - row["lower"] < 5
    assert sx.breaks(monthly_fit.isel(time=slice(60))).empty


def test_a_break_of_uncertain_date_is_listed_once_and_a_kink_is_not(monthly_fit):
    idata = monthly_fit.isel(chain=[0], draw=slice(100)).copy()
    time, dates = np.arange(120), np.repeat([39, 40, 41, 200], [20, 40, 20, 20])
    idata.posterior["trend"].values = (5.0 * (time >= dates[:, None]) + 9 * np.abs(time - 80))[None]
    (row,) = sx.breaks(idata).itertuples()
    assert (row.size, row.probability) == pytest.approx((5, 0.8))
    assert [day.month for day in (row.earliest, row.Index, row.latest)] == [4, 5, 6]
