"""Seasons that the series holds few cycles of."""

import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax import parts
from seasonax.models._preadjustment._scarce import scarce_season, swings_grow_with_level

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

MONTHS = pd.date_range("2021-01", periods=40, freq="MS")
SHAPE = np.array([0.7, 0.7, 0.8, 0.9, 1, 1, 1, 0.9, 1, 1.1, 1.4, 2.2])
MEAN = pd.Series(100 * SHAPE[MONTHS.month - 1], MONTHS)
Y = MEAN * np.exp(0.03 * np.random.default_rng(1).normal(size=40))
MODELS = [
    pytest.param(sx.Auto(12), marks=pytest.mark.slow),
    pytest.param(sx.Bastion(12), marks=pytest.mark.slow),
    sx.Decomp(12),
    sx.Tbats(12, harmonics=6),
    pytest.param(sx.Bats(12), marks=pytest.mark.slow),
    sx.Stahl(12, log=True),
    pytest.param(sx.Mbsts(12, trend="level"), marks=pytest.mark.slow),
    pytest.param(
        parts.smooth_trend() + parts.trigonometric(12, drift=True), marks=pytest.mark.slow
    ),
]


def fit(model, y):
    run = {"chains": 2, "draws": 100} if model.methods[0] == "gibbs" else {}
    with pytest.warns(sx.DataWarning, match=r"holds only 1\.\d\d cycles.* uncertain"):
        return sx.fit(model, y, **run)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_december_that_was_seen_once_is_forecast_with_a_warning(model, tmp_path):
    sx.save(fit(model, Y[:22]), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    ahead, table = sx.forecast(idata, 12), sx.components(idata)
    np.testing.assert_allclose(ahead["median"], MEAN[22:34], rtol=0.2)
    assert MEAN[22:34].between(ahead["lower"], ahead["upper"]).sum() >= 11
    np.testing.assert_allclose(table["adjusted"], MEAN.mean(), rtol=0.2)
    assert (table["seasonal_12_lower"] < table["seasonal_12_upper"]).all()
    assert sx.summary(idata)["model"]._periods == (12,)
    grown = sx.update(idata, Y[22:28], **({"draws": 100} if model.methods[0] == "gibbs" else {}))
    np.testing.assert_allclose(sx.forecast(grown, 12)["median"], MEAN[28:], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "slip"), [(24, None), (28, None), (34, None), (30, 5)])
def test_bastion_takes_a_december_that_was_seen_twice_as_seasonal(length, slip):
    y = Y[:length].copy()
    if slip:
        y.iloc[slip] *= 10
    idata = sx.fit(sx.Bastion(12), y, chains=2, draws=100)
    np.testing.assert_allclose(sx.forecast(idata, 12)["median"], MEAN[length - 12 : length], 0.15)
    large = sx.outliers(idata).query("abs(size) > 20")  # December's peak is 120, and the noise 3.
    assert list(large.index) == list(MONTHS[[slip] if slip else []])
    assert idata.posterior["seasonal_scale"].shape == (2, 100, 1)
    assert any("fitted first" in note for note in sx.summary(idata)["notes"])


@pytest.mark.slow
def test_a_month_that_a_gap_leaves_alone_is_warned_of():
    y = Y[:30].copy()
    y.iloc[11] = np.nan
    with pytest.warns(sx.DataWarning, match="No other cycle .* 2022-12"):
        sx.fit(sx.Bastion(12), y, chains=2, draws=100)


@pytest.mark.slow
def test_smooth_noise_keeps_its_season_from_two_cycles_on():
    y = 5 * np.sin(2 * np.pi * np.arange(60) / 24) + np.random.default_rng(0).normal(size=60)
    idata = sx.fit(sx.Bastion(24, smooth_noise=True), y, chains=2, draws=50, thin=1)
    assert idata.posterior["seasonal_scale"].notnull().all()


def test_a_season_that_stahl_keeps_is_not_called_scarce_later():
    grown = sx.update(fit(sx.Stahl(12), Y[:22]), Y[22:])
    assert not any("too few cycles" in note for note in sx.summary(grown)["notes"])


@pytest.mark.parametrize("slip", [5, 11, 17, 23])
def test_a_slip_in_two_cycles_stays_out_of_the_season(slip):
    y = Y[:26].to_numpy().copy()
    y[slip] *= 10
    season = scarce_season(y, np.zeros((26, 0)), 12, ())
    np.testing.assert_allclose(season.mean, 100 * (SHAPE - SHAPE.mean()), atol=12)


@pytest.mark.parametrize("slip", [2, 8])
def test_a_slip_with_a_gap_a_cycle_later_stays_out_of_the_season(slip):
    y = Y[:30].to_numpy().copy()
    y[slip], y[slip + 12] = 10 * y[slip], np.nan
    assert scarce_season(y, np.zeros((30, 0)), 12, ()).mean[slip] < 50


def test_a_peak_that_grew_counts_both_times():
    y = np.zeros(30)
    y[[11, 23]] = 40, 60
    assert np.ptp(scarce_season(y, np.zeros((30, 0)), 12, ()).mean) == pytest.approx(50, abs=5)


def test_a_season_that_does_not_repeat_is_shrunken():
    noise = np.random.default_rng(0).normal(size=(10, 22))
    sizes = [sx.components(fit(sx.Stahl(12), y))["seasonal"].std() for y in noise]
    assert np.mean(sizes) < 0.5  # Each phase's own mean would give 0.75.


def test_stahl_still_revises_nothing():
    idata = fit(sx.Stahl(12), Y[:20])
    with pytest.warns(sx.DataWarning, match="uncertain"):
        grown = sx.update(idata, Y[20:23])
    np.testing.assert_allclose(
        sx.components(grown)["adjusted"][:20], sx.components(idata)["adjusted"]
    )


@pytest.mark.parametrize("model", [sx.Decomp(12), sx.Stahl(12)], ids=repr)
def test_gaps_at_the_start_are_no_cycles(model):
    padded, plain = fit(model, Y[:32].mask(MONTHS[:32].year == 2021)), fit(model, Y[12:32])
    np.testing.assert_allclose(sx.forecast(padded, 6), sx.forecast(plain, 6), rtol=0.03)


def test_one_cycle_is_too_few():
    with pytest.raises(sx.InputError, match="a little over one cycle, or 14 rows, but y has 13"):
        sx.fit(sx.Decomp(12), Y[:13])


def test_a_year_is_found_by_its_holidays_and_keeps_the_week_apart():
    days, rng = pd.date_range("2022-01-01", periods=600), np.random.default_rng(0)
    is_off = days.strftime("%m-%d").isin(["01-01", "01-06", "05-01", "05-02", "06-24"])
    summer = 1 - 0.3 * np.exp(-(((days.day_of_year - 225) / 20) ** 2))
    week = np.where(days.day_of_week < 5, 1, 0.6)
    mean = pd.Series(1000 * week * summer * np.where(is_off, 0.5, 1), days)
    idata = fit(sx.Decomp(log=True), (mean * np.exp(0.03 * rng.normal(size=600)))[:560])
    assert sx.summary(idata)["model"].periods == (7, 365.25)
    np.testing.assert_allclose(sx.forecast(idata, 40)["median"], mean[560:], rtol=0.12)


@pytest.mark.parametrize("grows", [True, False])
def test_a_scarce_season_multiplies_only_if_the_week_grows_with_it(grows):
    days = np.arange(560)
    level, week = 1000 + 300 * np.cos(days / 58), np.where(days % 7 < 5, 0.1, -0.25)
    y = level + week * (level if grows else 1000) + np.random.default_rng(0).normal(0, 20, 560)
    assert swings_grow_with_level(y, 7) == grows


@pytest.mark.slow
@pytest.mark.parametrize("family", [sx.Auto, sx.Bastion])
def test_madrids_summer(real_series, family):
    y = real_series("madrid_transport")["total"]
    with pytest.warns(sx.DataWarning, match="uncertain"):
        idata = sx.fit(family(holidays="ES-MD"), y[:"2024-07-21"])
    median = sx.forecast(idata, 28)["median"]
    assert sx.summary(idata)["converged"]
    assert (median - y).abs().mean() < 0.12 * y[median.index].mean()
