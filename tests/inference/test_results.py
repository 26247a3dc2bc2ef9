import json
import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.series import quick_fit

import seasonax as sx
from seasonax.inference._results._diagnostics import diagnose, doubtful, r_hat_and_ess

pytestmark = [pytest.mark.arviz, pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")]


def test_the_posterior_has_the_promised_shape(monthly_fit):
    assert monthly_fit.posterior["trend"].dims == ("chain", "draw", "time")
    assert monthly_fit.posterior["seasonal"].dims == ("chain", "draw", "period", "time")
    assert 0.2 < monthly_fit.sample_stats["acceptance_rate"].mean() < 0.7


def test_components_add_up_and_bands_are_quantiles(monthly, monthly_fit):
    table = sx.components(monthly_fit, level=0.8)
    names = ["observed", "trend", "seasonal", "seasonal_12", "outlier", "ar", "remainder"]
    assert list(table)[:9] == [*names, "adjusted", "volatility"]
    pd.testing.assert_index_equal(table.index, monthly.index)
    total = table[["trend", "seasonal", "outlier", "ar", "remainder"]].sum(axis=1, skipna=False)
    np.testing.assert_allclose(total, monthly["y"])
    np.testing.assert_allclose(table["adjusted"], monthly["y"] - table["seasonal"])
    bounds = monthly_fit.posterior["trend"].quantile([0.1, 0.9], ("chain", "draw"))
    np.testing.assert_allclose(table[["trend_lower", "trend_upper"]].T, bounds)


def test_a_log_fit_adds_up_in_logs_and_adjusts_in_the_datas_units():
    time = np.arange(120)
    level = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 120))
    y = level * (1 + 0.6 * np.sin(2 * np.pi * time / 12))
    table = sx.components(quick_fit(y, sx.Bastion(12, log=True), warmup=300, draws=100))
    np.testing.assert_allclose(table["observed"], y)
    total = table[["trend", "seasonal", "outlier", "ar", "remainder"]].sum(axis=1)
    np.testing.assert_allclose(total, np.log(y))
    np.testing.assert_allclose(table["adjusted"], level, rtol=0.02)


def test_bad_arguments_are_explained(monthly, monthly_fit):
    with pytest.raises(sx.InputError, match="level is 95"):
        sx.components(monthly_fit, 95)
    with pytest.raises(sx.InputError, match="idata is of type DataFrame"):
        sx.summary(monthly)


def test_a_selection_of_draws_and_times_still_works(monthly_fit):
    part = monthly_fit.isel(draw=slice(100), time=slice(12, 36))
    assert sx.components(part).index[0] == pd.Timestamp("2011-01-01")
    assert sx.summary(part)["sampling"]["draws"] == 100


def test_summary_agrees_with_arviz(monthly_fit):
    report = sx.summary(monthly_fit)
    assert report["model"] == sx.Bastion(12)
    assert "Converged: yes" in repr(report)
    assert "<table" in report._repr_html_()
    names = ["noise_scale", "trend_scale"]
    ours = report["parameters"].loc[names]
    theirs = az.summary(monthly_fit, var_names=names, round_to=8).loc[names].astype(float)
    np.testing.assert_allclose(ours[["mean", "r_hat"]], theirs[["mean", "r_hat"]], rtol=1e-4)
    np.testing.assert_allclose(ours["ess"], theirs["ess_bulk"], rtol=0.03)


def test_arviz_takes_the_whole_result(monthly_fit):
    assert az.ess(monthly_fit)["trend"].min() > 50
    assert "noise_scale" in az.summary(monthly_fit.isel(time=slice(2, 5))).index
    az.plot_trace(monthly_fit, var_names=["noise_scale", "ar_coefficient"], backend="matplotlib")
    assert any(ax.lines for ax in plt.gcf().axes)
    plt.close("all")


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_diagnostics_match_arviz_with_ties_and_a_stray_chain(persistence):
    draws = np.random.default_rng(0).normal(size=(4, 501, 3))
    for i in range(1, 501):
        draws[:, i] += persistence * draws[:, i - 1]
    draws[..., 1] = draws[..., 1].round()
    draws[0, :, 2] *= 3
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    r_hat, ess = r_hat_and_ess(draws)
    np.testing.assert_allclose(r_hat, az.rhat(dataset)["x"], rtol=1e-3)
    np.testing.assert_allclose(ess, az.ess(dataset)["x"], rtol=0.03)


@pytest.mark.parametrize("part", [np.s_[:2, :], np.s_[:, 100:]], ids=["chains", "halves"])
def test_disagreement_at_one_time_of_thousands_is_noticed(part):
    draws = np.random.default_rng(0).normal(size=(4, 200, 3000))
    assert doubtful(diagnose({"trend": draws})).empty
    draws[*part, 1234] += 10
    assert doubtful(diagnose({"trend": draws})).loc["trend", "worst_at"] == 1234


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-10-30", periods=120, freq="30min", tz="Europe/London"),
        pd.period_range("2010-01", periods=120, freq="M"),
        pd.RangeIndex(120),
        pd.date_range("1600-01-01", periods=120, freq="YS", unit="s"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_save_then_load_changes_nothing(monthly, index, tmp_path):
    idata = quick_fit(monthly["y"].set_axis(index).rename("Цена/m²"))
    sx.save(idata, tmp_path / "fit.nc")
    loaded = sx.load(tmp_path / "fit.nc")
    assert type(loaded) is type(idata)
    assert sx.components(loaded).index.equals(index)
    pd.testing.assert_frame_equal(sx.components(loaded), sx.components(idata), check_exact=True)
    assert repr(sx.summary(loaded)) == repr(sx.summary(idata))
    assert sx.plot(loaded).axes[0].get_title("left") == "Цена/m² and trend"
    assert len(az.summary(loaded, var_names=["trend"], kind="stats")) == 120
    plt.close("all")


def test_a_result_of_format_1_opens(request):
    """The file was saved under ArviZ 0.23, and every later release must read it."""
    saved = request.config.rootpath / "tests" / "saved"
    idata = sx.load(saved / "bastion-format-1.nc")
    expected = pd.read_csv(saved / "bastion-format-1.csv", index_col=0)
    table = sx.components(idata)
    as_saved = {
        "calendar": None,
        "bounds": None,
        "clock": "utc",
        "lags": None,
        "smooth_noise": False,
    }
    assert sx.summary(idata)["model"] == sx.Bastion(4, harmonics={4: 2}, **as_saved)
    assert str(table.index[0]) == "2024-03-30 18:00:00+01:00"
    np.testing.assert_allclose(table[expected.columns], expected)
    # The series is 10 + t / 4 plus a season of (2, 0, -1, -1), with noise of 0.3.
    np.testing.assert_allclose(sx.forecast(idata, 2)["median"], [16, 14.25], atol=1)
    assert sx.components(sx.update(idata, [16.0], draws=4))["observed"].iloc[-1] == 16


def test_a_result_saved_under_arviz_1_opens(request):
    """The series is 10 + t / 4 plus a season of (2, 0, -1, -1), with noise of 0.3."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "bastion-arviz-1.nc")
    assert str(sx.components(idata).index[0]) == "2024-03-30 18:00:00+01:00"
    np.testing.assert_allclose(sx.forecast(idata, 2)["median"], [18, 16.25], atol=1)


def test_foreign_damaged_and_newer_files_are_refused(monthly, tmp_path):
    path, idata = tmp_path / "fit.nc", quick_fit(monthly["y"])
    with pytest.raises(sx.InputError, match="no file"):
        sx.load(path)
    xr.Dataset({"a": ("b", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(sx.InputError, match="not a Seasonax result"):
        sx.load(path)

    sx.save(idata, path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        newer = tree.load()
    attributes = newer["observed_data"].attrs
    attributes["seasonax"] = json.dumps(json.loads(attributes["seasonax"]) | {"format": 99})
    newer.to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    with pytest.raises(sx.InputError, match=r"format version 99.*Upgrade"):
        sx.load(tmp_path / "newer.nc")

    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sx.InputError, match="truncated"):
        sx.load(path)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_save_keeps_the_earlier_file(monthly_fit, tmp_path, monkeypatch, failure):
    def fill_the_disk(descriptor):
        raise failure("No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(failure, match="No space"):
        sx.save(monthly_fit, tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
