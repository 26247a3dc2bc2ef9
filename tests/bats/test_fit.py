"""The search, and what users do with its result."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, signal
from support.bats import Dense, seasonal_series, transformed
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax.models.bats import _optimizer, _search
from seasonax.series._transform import BoxCox

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

LONG = pd.Series(seasonal_series(240), pd.date_range("2000-01", periods=240, freq="MS"), name="y")
Y = LONG[:120]
LOCAL_LEVEL = sx.Bats((), box_cox=False, trend=False, arma=False)


@pytest.fixture(scope="module", params=[sx.Bats, sx.Tbats])
def idata(request):
    return sx.fit(request.param(12), Y)


def estimates(idata):
    return sx.summary(idata)["parameters"]["mean"]


def test_the_search_finds_the_structure_and_reports_it(idata):
    report, dense = sx.summary(idata), Dense.of_fit(idata)
    table, power = report["aic_table"], report["parameters"].loc["box_cox"]
    assert power["mean"] < LIMIT * power["sd"]
    assert report["descriptor"].endswith(("{12})", "{<12,2>})"))
    assert table["aic"].idxmin() == report["descriptor"]
    assert len(table) > 8
    assert table.index[-1] in repr(report)
    assert_allclose(report["largest_modulus"], dense.largest_modulus, 1e-7)
    assert dense.largest_modulus <= 1.01

    z = transformed(Y, estimates(idata))
    criterion = 120 * np.log(np.sum((z - dense.profiled(z)[0]) ** 2))
    criterion -= 2 * (power["mean"] - 1) * np.log(Y).sum()
    assert_allclose(report["aic"], criterion + 2 * (len(estimates(idata)) - 1 + len(dense.w)), 1e-9)


@pytest.mark.slow
def test_no_admissible_point_near_by_is_better():
    model = sx.Tbats(12, harmonics=2, log=True, trend=False, arma=(1, 0))
    fit, z = sx.fit(model, Y), np.log(Y.to_numpy())
    found = estimates(fit).drop("noise_scale")

    def criterion(point):
        dense = Dense.of(model, dict(zip(found.index, point, strict=True)))
        if dense.largest_modulus > 1.01:
            return np.inf
        return 120 * np.log(np.sum((z - dense.profiled(z)[0]) ** 2)) + 2 * z.sum()

    assert_allclose(criterion(found), sx.summary(fit)["criterion"], 1e-10)
    best = optimize.minimize(criterion, found, method="Nelder-Mead", options={"maxfev": 200})
    assert best.fun > criterion(found) - 0.01


def test_it_finds_arma_errors_and_their_coefficients():
    model = replace(LOCAL_LEVEL, arma=(3, 0))
    truth = {"alpha": 0.05} | {f"ar_coefficient[{i}]": c for i, c in enumerate([0, 0, -0.6], 1)}
    y = Dense.of(model, truth).simulate([10], np.random.default_rng(0).normal(size=1000))
    report = sx.summary(sx.fit(replace(model, arma=None), y))
    assert report["model"].arma[0] >= 3
    row = report["parameters"].loc["ar_coefficient[3]"]
    assert abs(row["mean"] + 0.6) < LIMIT * row["sd"] < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_keeps_a_filter_that_lasts_as_long_again(seed):
    """Profiling the first state rewards a negative alpha, which 1.01 alone would allow."""
    y = np.random.default_rng(seed).normal(size=2000)
    fit = sx.fit(LOCAL_LEVEL, y[:1000])
    dense = Dense.of_fit(fit)
    assert dense.largest_modulus**1000 <= 10
    later = sx.update(fit, y[1000:])
    assert estimates(later)["alpha"] == estimates(fit)["alpha"]
    assert abs(sx.components(later)["remainder"][1000:].std() - 1) < 0.25
    assert abs(sx.forecast(later, 1)["mean"].item()) < 2


def test_an_update_as_long_again_does_not_diverge(idata):
    later = sx.update(idata, LONG[120:])
    assert estimates(later)[:-1].equals(estimates(idata)[:-1])
    errors = sx.components(later)["remainder"]
    assert errors[120:].std() < 1.5 * errors[:120].std()


def test_estimates_that_would_diverge_are_replaced_with_a_warning():
    y = np.random.default_rng(0).normal(size=1000)
    fit = sx.fit(LOCAL_LEVEL, y[:100])
    assert estimates(fit)["alpha"] < -0.0095
    with pytest.warns(sx.DataWarning, match="estimated again"):
        later = sx.update(fit, y[100:])
    assert Dense.of_fit(later).largest_modulus ** 1000 <= 10


def test_refit_keeps_the_structure_with_or_without_the_estimates(idata):
    other = seasonal_series(seed=5)
    held, free = (sx.refit(idata, other, reestimate=flag) for flag in (False, True))
    assert sx.summary(held)["model"] == sx.summary(free)["model"] == sx.summary(idata)["model"]
    assert estimates(held)[:-1].equals(estimates(idata)[:-1])
    z = transformed(other, estimates(idata))
    assert_allclose(
        sx.components(held)["remainder"], z - Dense.of_fit(idata).profiled(z)[0], 0, 1e-8
    )
    assert sx.summary(free)["aic"] < sx.summary(held)["aic"]


def test_every_entry_of_data_checks_the_domain(idata):
    bad = Y.where(Y.index != "2003-04-01", 0.0)
    for enter in (
        lambda: sx.fit(sx.Tbats(12, box_cox=True), bad),
        lambda: sx.fit(sx.Tbats(12, log=True), bad),
        lambda: sx.refit(idata, bad),
        lambda: sx.summary(idata)["model"](bad),
        lambda: sx.backtest(sx.Tbats(12, box_cox=True), bad, horizon=1, origins=1),
    ):
        with pytest.raises(sx.InputError, match="zero or negative at 2003-04-01"):
            enter()
    with pytest.raises(sx.InputError, match="zero or negative at 2010-02-01"):
        sx.update(idata, [300.0, -1.0])
    assert "no Box-Cox transform was tried" in repr(sx.summary(sx.fit(sx.Tbats(12), bad)))


def test_components_add_up_and_adjusted_keeps_the_level(idata):
    table = sx.components(idata)
    parts = table.filter(["trend", "seasonal", "ar", "remainder"]).sum(axis=1)
    assert_allclose(parts, transformed(Y, estimates(idata)))
    assert_allclose(table["adjusted"].mean(), Y.mean(), 0.01)
    assert table["adjusted"].diff().std() < 0.4 * Y.diff().std()
    assert "Box-Cox" in sx.plot(idata).axes[0].get_title("left")
    plt.close("all")


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_results_follow_the_units(idata, factor):
    scaled = sx.fit(type(sx.summary(idata)["model"])(12), Y * factor)
    assert sx.summary(scaled)["descriptor"] == sx.summary(idata)["descriptor"]
    assert_allclose(sx.forecast(scaled, 12) / factor, sx.forecast(idata, 12), 1e-5)


def test_gaps_and_regressors_go_through_the_search():
    x = pd.DataFrame({"offer": np.random.default_rng(2).random(240) < 0.2}, LONG.index)
    y = (np.log(LONG) + 0.3 * x["offer"])[:120].copy()
    y.iloc[[0, 1, 50, 51, 52, 90]] = np.nan
    fit = sx.fit(sx.Tbats(12, box_cox=False), y, x)
    row = sx.summary(fit)["parameters"].loc["coefficient[offer]"]
    assert abs(row["mean"] - 0.3) < LIMIT * row["sd"] < 0.05
    table = sx.components(fit)
    assert table["trend"].notna().all()
    assert table["remainder"].isna().equals(y.isna())
    with_offer, without = (sx.forecast(fit, 1, [[value]])["mean"].item() for value in (1, 0))
    assert_allclose(with_offer - without, row["mean"])


def test_a_series_with_no_noise():
    time = np.arange(132)
    y = 10 + 0.5 * time + 3 * np.sin(time * np.pi / 6)
    fit = sx.fit(sx.Tbats(12), y[:120])
    assert_allclose(sx.forecast(fit, 12)["median"], y[120:], 1e-6)
    assert "no noise" in repr(sx.summary(fit))


def test_a_search_that_ends_early_says_so(monkeypatch):
    monkeypatch.setattr(_search, "_BUDGET", 0)
    y = np.cumsum(np.convolve(np.random.default_rng(1).normal(size=122), [1, 0, -0.9], "valid"))
    assert "the search ended" in repr(sx.summary(sx.fit(sx.Bats(()), y)))


def test_an_optimiser_that_stops_short_warns(monkeypatch):
    monkeypatch.setattr(_optimizer, "_MOST_EVALUATIONS", 2)
    with pytest.warns(sx.ConvergenceWarning, match="stopped"):
        assert not sx.summary(sx.fit(sx.Tbats(12), Y))["converged"]


@pytest.mark.arviz
def test_a_loaded_result_forecasts_and_updates_alike(idata, tmp_path):
    sx.save(idata, tmp_path / "fit.nc")
    loaded = sx.load(tmp_path / "fit.nc")
    assert repr(sx.summary(loaded)) == repr(sx.summary(idata))
    for table in (sx.components, lambda fit: sx.forecast(sx.update(fit, LONG[120:123]), 3)):
        assert_frame_equal(table(loaded), table(idata))


@pytest.mark.arviz
@pytest.mark.parametrize("name", ["bats", "tbats"])
def test_a_result_of_format_1_opens(request, name):
    """The files were saved under ArviZ 0.23, and every later release must read them."""
    fit = sx.load(request.config.rootpath / "tests" / "saved" / f"{name}-format-1.nc")
    z = np.append(transformed(sx.components(fit)["observed"], estimates(fit)), [np.nan] * 3)
    expected = Dense.of_fit(fit).profiled(z)[0]
    assert_allclose(sx.components(fit)["remainder"], (z - expected)[:-3], 0, 1e-8)
    assert_allclose(transformed(sx.forecast(fit, 3)["median"], estimates(fit)), expected[-3:])
    assert sx.residuals(sx.update(fit, [200.0])).count() == sx.residuals(fit).count() + 1


def test_a_long_gap_does_not_inflate_the_noise():
    rng, model = np.random.default_rng(0), sx.Bats((), box_cox=False, trend=False, arma=False)
    scales = []
    for y in np.cumsum(rng.normal(size=(12, 120)), axis=1):
        y[20:90] = np.nan
        scales.append(estimates(sx.fit(model, y))["noise_scale"])
    assert_mean(np.square(scales), 1)
    assert max(scales) < 1 + LIMIT / np.sqrt(2 * 48)


def test_gaps_that_recur_do_not_make_an_update_diverge():
    """With no correction after gaps, the product of F and D is explosive here."""
    fixed, rng = {"alpha": 0.9, "beta": 0.55}, np.random.default_rng(0)
    model = sx.Bats((), box_cox=False, damped=False, arma=False, fixed=fixed)
    y = Dense.of(replace(model, trend=True), fixed).simulate([0, 0], rng.normal(size=126))
    sparse = np.where(np.arange(126) % 6 == 5, y, np.nan)
    updated = sx.update(sx.fit(model, y[:30]), sparse[30:])
    assert abs(estimates(updated)["noise_scale"] - 1) < LIMIT / np.sqrt(2 * 44)
    assert abs(sx.forecast(updated, 1)["median"].item() - (2 * y[-1] - y[-2])) < 10


def test_a_slope_that_changes_quickly_is_found():
    """From a slope that hardly changes, the descent ends in a poorer mode."""
    model, fixed = sx.Bats((), box_cox=False, trend=True, damped=False, arma=False), {"beta": 0.3}
    dense = Dense.of(model, {"alpha": 0.8} | fixed)
    for seed in range(6):
        y = dense.simulate([0, 0], np.random.default_rng(seed).normal(size=60))
        free, held = (sx.summary(sx.fit(m, y))["aic"] for m in (model, replace(model, fixed=fixed)))
        assert free < held + 0.05


def test_a_wide_mean_near_the_log_is_the_lognormal_one():
    assert_allclose(BoxCox(1e-4).mean(np.zeros(1), np.full(1, 2.0)), np.e, 0.01)


def test_the_summary_doubts_a_season_in_noise_but_not_a_real_one():
    noise = 100 + np.random.default_rng(0).normal(size=120)
    doubted, real = (" ".join(sx.summary(sx.fit(sx.Bats(12), y))["notes"]) for y in (noise, Y))
    assert "season may be noise" in doubted
    assert "season may be noise" not in real


def test_a_short_series_gets_no_arma_terms_and_a_note():
    report = sx.summary(sx.fit(sx.Bats(12, seasonal=True), Y[:24]))
    assert report["aic_table"].index.str.contains("{0,0}", regex=False).all()
    assert "bands are too narrow" in " ".join(report["notes"])


@pytest.mark.slow
def test_a_very_long_series_is_searched_on_its_end_and_estimated_on_all(monkeypatch):
    rng, time = np.random.default_rng(0), np.arange(2400)
    waves = [(1 / 7, 3), (2 / 7, 1), (1 / 365.25, 8), (2 / 365.25, 4)]
    y = sum(size * np.sin(2 * np.pi * rate * time) for rate, size in waves)
    y += signal.lfilter([1], [1, -0.6], rng.normal(size=2400)) + rng.normal(0, 0.02, 2400).cumsum()
    full = sx.summary(sx.fit(sx.Tbats((7, 365.25)), y))
    for name, value in {"ENDING": 900, "_VERY_LONG": 2000, "_HEAVY": 0}.items():
        monkeypatch.setattr(_search, name, value)
    quick = sx.summary(sx.fit(sx.Tbats((7, 365.25)), y))
    assert "its structure was chosen on the last" in repr(quick)
    assert quick["converged"]
    assert quick["aic"] < full["aic"] + 10
    y[-950:] = rng.normal(size=950)
    assert "<7," in sx.summary(sx.fit(sx.Tbats((7, 365.25)), y))["descriptor"]
