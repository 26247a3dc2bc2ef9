"""``Auto``'s autoregression on the last seven cycles."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma2ma
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models.auto import _recent_cycles
from seasonax.models.auto._recent_cycles import Autoregression, RecentCycles, _lags, suits
from seasonax.samplers._autoregression import to_correlations

PERIOD = 24
CYCLE = np.r_[1, np.zeros(PERIOD - 1), -1]


def simulated(seed, length=800):
    lasting = np.convolve([1, -0.7], np.r_[1, np.zeros(PERIOD - 1), 0.4])
    shocks = np.random.default_rng(seed).normal(size=length)
    wave = 20 * np.sin(2 * np.pi * np.arange(length) / PERIOD)
    return 200 + wave + signal.lfilter([1], np.convolve(lasting, CYCLE), shocks)


def ahead(y, horizon, **options):
    idata = sx.fit(RecentCycles(PERIOD, bounds=None, **options), pd.Series(y))
    return sx.forecast(idata, horizon, exact=True)


def test_its_forecast_and_band_are_those_of_statsmodels():
    y, lags = simulated(0), _lags(PERIOD).tolist()
    peer = AutoReg(y[PERIOD:] - y[:-PERIOD], lags, "n").fit()
    changes = peer.forecast(2 * PERIOD).reshape(2, PERIOD)
    table = ahead(y, 2 * PERIOD)
    np.testing.assert_allclose(table["median"], (y[-PERIOD:] + changes.cumsum(0)).ravel(), 1e-6)
    polynomial = np.eye(1, lags[-1] + 1)[0]
    polynomial[lags] = -peer.params
    responses = arma2ma(np.convolve(polynomial, CYCLE), [1], 2 * PERIOD)
    variance = np.sum(peer.resid**2) / peer.df_resid * np.cumsum(responses**2)
    np.testing.assert_allclose(table["upper"] - table["median"], 1.959964 * variance**0.5, 1e-4)


def test_its_bands_cover_after_gaps():
    covered = []
    for seed in range(40):
        y = simulated(seed, 2424)
        past = y[:2400].copy()
        past[[100, *range(2360, 2390)]] = np.nan
        table = ahead(past, 24)
        covered.append(np.mean((table["lower"] < y[2400:]) & (y[2400:] < table["upper"])))
    assert_mean(covered, 0.95)


def test_unobserved_last_rows_are_steps_like_any_other():
    y = simulated(1)
    idle, cut = ahead(np.append(y, [np.nan] * 30), 5), ahead(y, 35)[30:]
    pd.testing.assert_frame_equal(idle, cut, rtol=0.005)


@pytest.mark.parametrize("length", [60, 250, 500])
def test_it_ignores_units_however_short_the_series(length):
    small, large = (ahead(k * simulated(2, length), 30) for k in (1e-9, 1e9))
    np.testing.assert_allclose(1e18 * small, large, rtol=1e-6)
    if length == 60:
        np.testing.assert_allclose(large["median"][:PERIOD], 1e9 * simulated(2, 60)[-PERIOD:])


@pytest.mark.parametrize("added", [np.exp(np.arange(800) / 80), np.r_[np.zeros(798), 50, 300]])
def test_changes_that_have_grown_are_damped_in_a_few_steps(added, monkeypatch):
    monkeypatch.setattr(_recent_cycles, "to_correlations", check := Mock(wraps=to_correlations))
    found = Autoregression.of(simulated(3) + added, PERIOD)
    assert np.abs(np.roots(np.append(1, -found.coefficients))).max() < 1
    assert 1 < check.call_count < 20


@pytest.mark.parametrize("length", [1400, 6000])
def test_rough_times_count_although_they_have_gaps(length):
    rng, is_late = np.random.default_rng(0), np.arange(length) > length / 2
    y = rng.normal(size=length) * np.where(is_late, 5, 1)
    holed = np.where(is_late & (rng.random(length) < 0.15), np.nan, y)
    whole, partial = (Autoregression.of(each, PERIOD).scale for each in (y, holed))
    assert 0.8 < partial / whole < 1.5  # With no complete row, it is that of a repeated cycle.


def test_it_joins_only_with_a_long_whole_cycle_and_enough_rows():
    y = simulated(4)
    assert suits(y, (24, 168))
    assert suits(np.append([np.nan] * 900, y), (24,))
    holed = np.where(np.random.default_rng(0).random(800) < 0.2, np.nan, y)
    assert not any(
        [suits(y, (12,)), suits(y, (52.18,)), suits(y[:500], (24,)), suits(holed, (24,))]
    )


@pytest.mark.slow
def test_auto_uses_it_through_saving_and_updates(tmp_path):
    y = pd.Series(simulated(5, 824), pd.date_range("2024-01-01", periods=824, freq="h"))
    idata = sx.fit(sx.Auto(24, log=True), y[:800])
    assert sx.summary(idata)["members"].index[0] == "recent cycles"
    assert "decomposition of recent" not in repr(sx.summary(idata))
    sx.save(idata, tmp_path / "fit.nc")
    later = [sx.update(each, y[800:]) for each in (idata, sx.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*(sx.forecast(each, 30) for each in later))
    paths = sx.predict(idata, 24)
    assert np.isfinite(np.asarray(paths)).all()
