"""Fits of simulated series, whose truth is known."""

import warnings

import numpy as np
import pytest
from support.series import BREAK, GAP, SPIKE

import seasonax as sx
from seasonax.models.bastion._structure import guess_roughness


def posterior_errors(idata, name, truth):
    """In posterior standard deviations."""
    draws = idata.posterior[name].squeeze()
    return np.abs(draws.mean(("chain", "draw")) - np.asarray(truth)) / draws.std(("chain", "draw"))


def test_the_default_fit_finds_the_trend_the_jump_and_the_outlier(monthly, monthly_fit):
    table = sx.components(monthly_fit)
    assert sx.summary(monthly_fit)["converged"]
    assert posterior_errors(monthly_fit, "trend", monthly["trend"]).max() < 4
    assert posterior_errors(monthly_fit, "seasonal", monthly["seasonal"]).max() < 4
    assert (table["trend_upper"] - table["trend_lower"]).median() < 2
    assert table["trend"].diff().abs().argmax() == BREAK
    assert np.flatnonzero(table["outlier_lower"] > 0).tolist() == [SPIKE]


def test_missing_values_get_a_trend_and_a_season_with_wider_bands(monthly, monthly_fit):
    table = sx.components(monthly_fit)
    assert np.isfinite(table[["trend", "seasonal", "volatility"]]).all(axis=None)
    for name in ("observed", "remainder", "adjusted"):
        assert table[name].isna().equals(monthly["y"].isna())
    width = table["trend_upper"] - table["trend_lower"]
    assert width.iloc[0] > width.iloc[15]
    assert (table["outlier"].iloc[GAP] == 0).all()


@pytest.mark.slow
def test_the_published_model_recovers_two_centred_seasons():
    time, rng = np.arange(180), np.random.default_rng(0)
    seasons = [3 * np.sin(2 * np.pi * time / 5), 4.0 * (time % 12 < 6) - 2]
    y = 0.05 * time + sum(seasons) + rng.normal(0, 0.5, 180)
    idata = sx.fit(sx.Bastion.paper((5, 12)), y)
    assert sx.summary(idata)["converged"]
    assert posterior_errors(idata, "seasonal", seasons).max() < 4
    assert posterior_errors(idata, "trend", 0.05 * time).max() < 4
    np.testing.assert_allclose(idata.posterior["seasonal"].mean("time"), 0, atol=1e-9)
    assert "ar" not in sx.components(idata)


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_the_published_model_keeps_a_jump_out_of_its_season(monthly):
    idata = sx.fit(sx.Bastion.paper(12), monthly["y"], chains=8, draws=50)
    errors = np.abs(idata.posterior["trend"].mean("draw") - monthly["trend"].to_numpy())
    assert errors.max() < 3  # With the jump in the season, it is 6 at every time.


@pytest.mark.slow
def test_nested_seasons_converge_and_hold_only_their_own_frequencies():
    time = np.arange(4 * 168)
    day = 3.0 * np.isin(time % 24, range(9, 18)) - 9 / 8
    week = np.sin(2 * np.pi * time / 168) + np.cos(2 * np.pi * time * 8 / 168)
    y = 20 + day + week + np.random.default_rng(0).normal(0, 0.5, len(time))
    idata = sx.fit(sx.Bastion((24, 168)), y)
    assert sx.summary(idata)["converged"]
    assert posterior_errors(idata, "seasonal", [day, week]).max() < 4.5
    table = sx.components(idata)
    assert np.abs(table["seasonal_168"].to_numpy().reshape(-1, 24).mean(axis=0)).max() < 0.01
    # Two edges draw the day. All 23 of its harmonics' coefficients would err by 0.09.
    assert np.sqrt(np.mean((table["seasonal_24"] - day) ** 2)) < 0.07


def test_a_growing_season_is_followed():
    time = np.arange(120)
    seasonal = (1 + time / 20) * np.sin(2 * np.pi * time / 12)
    idata = sx.fit(sx.Bastion(12), seasonal + np.random.default_rng(0).normal(0, 0.3, 120))
    assert np.sqrt(np.mean((sx.components(idata)["seasonal"] - seasonal) ** 2)) < 0.2


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_a_series_with_no_noise_is_reproduced(noise):
    time = np.arange(120)
    seasonal = np.sin(2 * np.pi * time / 12)
    y = 0.1 * time + seasonal + np.random.default_rng(0).normal(0, noise, 120)
    table = sx.components(sx.fit(sx.Bastion(12), y, draws=50))
    np.testing.assert_allclose(table["seasonal"], seasonal, atol=1e-3)


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_a_wild_value_is_an_outlier_and_spoils_nothing(monthly, monthly_fit):
    y = monthly["y"].copy()
    y.iloc[50] = 1e9
    table = sx.components(sx.fit(sx.Bastion(12), y, draws=200))
    assert table["outlier"].iloc[50] == pytest.approx(1e9, rel=1e-6)
    assert np.abs(table["trend"] - monthly["trend"]).max() < 2
    clean = sx.components(monthly_fit)
    for part in (lambda t: t["trend_upper"] - t["trend_lower"], lambda t: t["volatility"]):
        assert part(table).median() == pytest.approx(part(clean).median(), rel=0.4)


def test_the_noise_is_guessed_when_no_two_neighbours_are_observed():
    y = 0.1 * np.arange(2000) + np.random.default_rng(0).normal(size=2000)
    y[::2] = np.nan
    assert guess_roughness(y, (12,)).fast == pytest.approx(1, abs=0.15)  # five standard errors


@pytest.mark.slow
def test_a_model_with_nothing_optional_is_a_trend_and_white_noise():
    y = 0.1 * np.arange(100) + np.random.default_rng(0).normal(0, 2, 100)
    model = sx.Bastion((), outliers=False, volatility=False, level_shifts=False, ar_order=0)
    idata = sx.fit(model, y)
    assert posterior_errors(idata, "noise_scale", 2.0) < 4
    assert (sx.components(idata)["seasonal"] == 0).all()
    assert len(sx.plot(idata).axes) == 3


@pytest.mark.slow
def test_autoregressive_noise_is_recovered():
    noise = np.random.default_rng(0).normal(size=600)
    for time in range(2, 600):
        noise[time] += 0.7 * noise[time - 1] - 0.3 * noise[time - 2]
    idata = sx.fit(
        sx.Bastion(52.18, ar_order=2), noise + np.cos(np.arange(600) * 2 * np.pi / 52.18)
    )
    assert posterior_errors(idata, "ar_coefficient", [0.7, -0.3]).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "period", "noise", "slope"),
    [(96, 12, 0, 0), (96, 12, 1e-4, 0), (96, 12, 1e-3, 0.5), (900, 12, 0, 0), (2100, 7, 1e-3, 0.5)],
)
def test_every_chain_finds_a_season_with_little_or_no_noise(length, period, noise, slope):
    time = np.arange(length)
    angle = 2 * np.pi * time / period
    season = np.sin(angle) + 0.4 * np.cos(2 * angle) + 0.1 * np.sin(3 * angle)
    for seed in (0, 1):
        y = 10 + slope * time + season + np.random.default_rng(seed).normal(0, noise, length)
        with warnings.catch_warnings():  # The run is too short for the checks.
            warnings.simplefilter("ignore", sx.ConvergenceWarning)
            idata = sx.fit(sx.Bastion(period), y, seed=seed, draws=100, thin=1, warmup=200)
        by_chain = idata.posterior["seasonal"].squeeze().mean("draw")
        assert np.abs(by_chain - season).max() < 0.01
