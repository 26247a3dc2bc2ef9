"""Regressors whose effect takes time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import seasonax as sx
from seasonax.models._components._lags import late_effects, with_lags

pytestmark = pytest.mark.filterwarnings("error::seasonax.DataWarning")

HOURS = pd.date_range("2024-07-01", periods=768, freq="h")
MODEL = sx.Tbats(24, harmonics=3, box_cox=False, trend=False, arma=(2, 0))


def heat_and_demand(inertia, seed=0):
    """A lasting degree adds 100. Buildings warm slowly, and the thermometer flickers."""
    rng, day = np.random.default_rng(seed), np.sin(np.arange(768) * np.pi / 12)
    weather, noise = signal.lfilter([1], [1, -1.5, 0.55], rng.normal(size=(2, 768)))
    heat = 5 * day + 0.4 * weather + 0.4 * rng.normal(size=768)
    y = 5000 + 300 * np.roll(day, 3) + 100 * signal.lfilter([1 - inertia], [1, -inertia], heat)
    return pd.DataFrame({"heat": heat}, HOURS), pd.Series(y + 10 * noise, HOURS)


def answer(idata, x):
    """To one more degree from the origin on, a day later."""
    return (sx.forecast(idata, 24, x + 1) - sx.forecast(idata, 24, x))["median"].iloc[-1]


def test_columns_are_single_lags_and_then_means_over_spans_that_double():
    x = pd.DataFrame({"a": np.arange(40.0) ** 2, "b": 1.0})
    table = with_lags(x, (("a", 11),))
    assert list(table)[2:] == [
        *(f"a[lag {k}]" for k in (1, 2, 3, 4)),
        "a[lags 5-8]",
        "a[lags 9-11]",
    ]
    np.testing.assert_allclose(table["a[lag 2]"], x["a"].shift(2).fillna(0))
    np.testing.assert_allclose(table["a[lags 5-8]"][8:], x["a"].shift(5).rolling(4).mean()[8:])


def test_a_users_own_lag_is_kept_or_refused():
    x = pd.DataFrame({"a": np.arange(9.0), "b[lag 1]": 1.0})
    assert list(with_lags(x, (("a", 1),))) == ["a", "b[lag 1]", "a[lag 1]"]
    with pytest.raises(sx.InputError, match="Rename it"):
        with_lags(x.assign(b=2.0), 1)


@pytest.mark.slow
def test_a_slow_effect_is_lost_with_a_warning_and_kept_with_lags(tmp_path):
    x, y = heat_and_demand(0.8)
    with pytest.warns(sx.DataWarning, match=r"x\['heat'\] comes late.*Pass lags=\{'heat'"):
        assert answer(sx.fit(MODEL, y[:720], x), x) < 30
    sx.save(sx.fit(replace(MODEL, lags="auto"), y[:720], x), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    assert answer(idata, x) == pytest.approx(100, abs=25)  # Three standard errors.
    assert answer(sx.update(idata, y[720:740], x), x) == pytest.approx(100, abs=25)
    assert "coefficient[heat[lag 1]]" in sx.summary(idata)["parameters"].index


@pytest.mark.slow
@pytest.mark.parametrize("family", [sx.Auto, sx.Bastion])
def test_the_recommended_models_find_the_lags(family):
    x, y = heat_and_demand(0.8)
    assert answer(sx.fit(family(24), y[:720], x), x) == pytest.approx(100, abs=25)


def test_an_immediate_effect_gets_no_lags():
    for seed in range(20):
        x, y = heat_and_demand(0, seed)
        assert late_effects(y.to_numpy(), x.to_numpy(), ["heat"], (24,)) == {}


@pytest.mark.parametrize(
    ("lags", "has_x", "message"),
    [
        (-1, True, "how many earlier steps"),
        ({"cold": 2}, True, r"names 'cold'.*\['heat'\]"),
        (500, True, "at most 384"),
        (2, False, "no regressors"),
    ],
)
def test_bad_lags_are_explained(lags, has_x, message):
    x, y = heat_and_demand(0)
    with pytest.raises(sx.InputError, match=message):
        sx.fit(replace(MODEL, lags=lags), y, x if has_x else None)
