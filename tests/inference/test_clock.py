"""Zoned series through changes of the clock, and half months."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import seasonax as sx

pytestmark = pytest.mark.filterwarnings(
    "ignore::seasonax.ConvergenceWarning", "error::seasonax.DataWarning"
)

DAY = np.array([10, 8, 8, 8, 10, 20, 60, 180, 220, 120, 90, 90] * 2) + 20.0 * (np.arange(24) > 11)
PLAIN = sx.Tbats(24, harmonics=12, box_cox=False, arma=False, trend=False)
MODELS = [
    PLAIN,
    sx.Stahl(),
    pytest.param(sx.Decomp(24, trend_order=1, ar_order=0), marks=pytest.mark.slow),
    pytest.param(sx.Bastion("day"), marks=pytest.mark.slow),
    pytest.param(sx.Mbsts(24, trend="level"), marks=pytest.mark.slow),
]


def commuters(start, zone="Europe/Berlin", count=500):
    hours = pd.date_range(start, periods=count, freq="h", tz=zone)
    return pd.Series(DAY[hours.hour] + np.random.default_rng(0).normal(size=count), hours)


def fit(model, y, x=None):
    run = {"chains": 2, "draws": 50, "warmup": 80, "thin": 1} if model.methods[0] == "gibbs" else {}
    return sx.fit(model, y, x, **run)


@pytest.mark.parametrize("start", ["2024-03-20", "2024-10-16"], ids=["forward", "back"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_day_follows_the_local_clock(model, start, tmp_path):
    y = commuters(start)
    sx.save(fit(model, y[:400]), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    table = sx.components(idata)
    pd.testing.assert_series_equal(table["observed"], y[:400], check_names=False)
    np.testing.assert_allclose(table["adjusted"], DAY.mean(), atol=5)
    np.testing.assert_allclose(sx.forecast(idata, 48)["median"], y[400:448], atol=5)
    assert "follow the local clock" in repr(sx.summary(idata))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2024-03-20", "2024-10-16"], ids=["forward", "back"])
@pytest.mark.parametrize("end", [250, 266, 267, 268])
def test_forecasts_and_updates_cross_a_change_from_any_origin(start, end):
    y = commuters(start)
    x = pd.DataFrame({"rain": np.random.default_rng(1).normal(size=500)}, y.index)
    y = y + 30 * x["rain"] + 200
    idata = fit(PLAIN, y[:end], x)
    errors = (sx.forecast(idata, 48, x)["median"] - y[end:][:48]).abs()
    is_repeat = pd.Series(y.index.tz_localize(None).duplicated(), y.index)  # It has another's x.
    assert errors[~is_repeat].max() < 6
    assert sx.predict(idata, 48, x).index.equals(errors.index)
    grown = sx.update(idata, y[end:300], x)
    np.testing.assert_array_equal(grown.constant_data["x"][:, 0], x["rain"][:300])
    assert sx.components(grown)["remainder"].abs().max() < 6


def test_utc_counts_steps():
    y = commuters("2024-03-20") + 200
    # In steps, the commuters' day does jump when the clock changes.
    with pytest.warns(sx.DataWarning, match="changes its shape at once"):
        zoned, plain = fit(replace(PLAIN, clock="utc"), y), fit(PLAIN, y.to_numpy())
    np.testing.assert_allclose(sx.forecast(zoned, 3), sx.forecast(plain, 3))


def test_a_span_in_another_zone_excludes_the_same_rows():
    y = commuters("2024-03-20")
    y["2024-04-02 10:00":"2024-04-02 11:00"] = 5000
    model = replace(PLAIN, exclude=("2024-04-02T08:00Z", "2024-04-02T09:00Z"))
    assert sx.residuals(fit(model, y)).isna().equals(y == 5000)


def test_a_change_by_part_of_a_step_is_warned_of():
    with (
        pytest.warns(sx.DataWarning, match="changes its shape at once"),
        pytest.warns(sx.DataWarning, match="by part of a step"),
    ):
        fit(sx.Stahl(24), commuters("2024-03-28", "Australia/Lord_Howe") + 200)
    with pytest.raises(sx.InputError, match="Pass 'local' or 'utc'"):
        sx.Decomp(clock="Berlin")


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["SMS", "SME", "SMS-16"])
def test_half_months_have_a_year_of_24(frequency):
    halves = pd.date_range("2015", periods=150, freq=frequency)
    mean = pd.Series(50 + 10 * np.sin(np.arange(150) * np.pi / 12), halves)
    y = (mean + np.random.default_rng(0).normal(size=150))[:144]
    idata = sx.fit(sx.Decomp(ar_order=0, holidays="easter"), y.set_axis(list(y.index)))
    assert sx.summary(idata)["model"].periods == (24,)
    pd.testing.assert_series_equal(
        sx.forecast(idata, 6)["median"], mean[144:], False, atol=2, check_names=False
    )
    assert np.flatnonzero(sx.components(idata)["holiday"]["2019"]).tolist() == [7]  # 21 April
