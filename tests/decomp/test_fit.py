import warnings

import arviz as az
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from pandas.testing import assert_frame_equal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support.decomp import simulated
from support.statistics import assert_gaussian, assert_mean

import seasonax as sx
from seasonax.inference._verbs._residuals import diagnose_residuals
from seasonax.models.decomp import _optimizer

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

Y = simulated()


@pytest.fixture(scope="module")
def idata():
    return sx.fit(sx.Decomp(12, ar_order=2), Y)


def peer(y, ar_order=2):
    return UnobservedComponents(
        y, "smooth trend", seasonal=12, autoregressive=ar_order or None, use_exact_diffuse=True
    )


def peer_parameters(idata):
    estimates = sx.summary(idata)["parameters"]["mean"]
    return np.where(estimates.index.str.contains("scale"), estimates**2, estimates)


@pytest.fixture(scope="module")
def smoothed(idata):
    return peer(Y).smooth(peer_parameters(idata))


def test_the_likelihood_and_components_are_statsmodels(idata, smoothed):
    assert_allclose(sx.summary(idata)["log_likelihood"], smoothed.llf_obs.sum(), rtol=0, atol=1e-6)
    table = sx.components(idata, level=0.9)
    pairs = {"trend": smoothed.level, "seasonal": smoothed.seasonal, "ar": smoothed.autoregressive}
    for name, state in pairs.items():
        assert_allclose(table[name], state["smoothed"], rtol=0, atol=1e-4)
        reach = 1.6448536 * np.sqrt(state["smoothed_cov"])
        assert_allclose((table[f"{name}_upper"] - table[name])[17:], reach[17:], rtol=1e-4)
    noise_sd = np.sqrt(smoothed.smoothed_measurement_disturbance_cov[0, 0])
    width = (table["remainder_upper"] - table["remainder_lower"]) / 2 / 1.6448536
    assert_allclose(width[17:], np.where(Y.isna(), np.nan, noise_sd)[17:], rtol=1e-4)
    assert_allclose(table[["trend", "seasonal", "ar", "remainder"]].sum(axis=1, skipna=False), Y)
    assert_allclose(table["adjusted"], Y - table["seasonal"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_optima_are_never_below_statsmodels(seed):
    y = simulated(seed)
    table = sx.summary(sx.fit(sx.Decomp(12), y))["aic_table"]
    assert table.index.tolist() == [0, 1, 2, 3]
    assert (table["log_likelihood"].diff()[1:] > -2e-3).all()
    for order in range(3):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = peer(y, order).fit(disp=False).llf_obs.sum()
        assert table.loc[order, "log_likelihood"] > theirs - 1e-4


def test_standard_errors_follow_the_curvature(idata):
    table = sx.summary(idata)["parameters"]
    steps = np.diag(table["sd"] / 50)

    def value(move):
        estimates = table["mean"] + move
        values = np.where(table.index.str.contains("scale"), estimates**2, estimates)
        return peer(Y).loglikeobs(values).sum()

    curvature = [
        [value(a + b) + value(-a - b) - value(a - b) - value(b - a) for a in steps] for b in steps
    ]
    assert_allclose(np.diag(np.linalg.inv(-np.array(curvature) / 4)) ** 0.5 / 50, 1, rtol=0.03)


def test_forecasts_are_exact(idata, smoothed):
    ahead, theirs = sx.forecast(idata, 14, level=0.8, exact=True), smoothed.get_forecast(14)
    assert ahead.index.equals(theirs.predicted_mean.index)
    assert_allclose(ahead["mean"], theirs.predicted_mean, rtol=0, atol=1e-5)
    assert_allclose(ahead[["lower", "upper"]], theirs.conf_int(alpha=0.2), rtol=0, atol=1e-5)
    paths = sx.predict(idata, 14, exact=True).to_numpy().T
    assert_mean(paths, ahead["mean"].to_numpy())
    assert_mean((paths - ahead["mean"].to_numpy()) ** 2, theirs.var_pred_mean.to_numpy())


def test_residuals_and_their_tests(idata, smoothed):
    residuals = sx.residuals(idata)
    assert residuals.index.equals(Y.index)
    assert residuals.isna().sum() == Y.isna().sum() + 13
    expected = pd.Series(smoothed.standardized_forecasts_error[0], Y.index).mask(Y.isna())
    assert_allclose(residuals[17:], expected[17:], atol=1e-5)

    noise = np.random.default_rng(0).standard_t(8, size=300)
    tests = diagnose_residuals(noise, np.array([12.0]), 4).to_numpy()
    assert_allclose(tests[0], acorr_ljungbox(noise, [24], model_df=3).iloc[0])
    white = UnobservedComponents(noise, "irregular", loglikelihood_burn=0).smooth([1.0])
    white.filter_results.standardized_forecasts_error[0] = noise
    assert_allclose(tests[1], white.test_normality(None)[0, :2])
    assert_allclose(tests[2], white.test_heteroskedasticity(None)[0])


@pytest.mark.slow
def test_draws_on_request_have_the_exact_moments(idata):
    drawn = sx.fit(sx.Decomp(12, ar_order=2), Y, chains=2, draws=1000)
    assert_frame_equal(sx.components(drawn), sx.components(idata))
    assert idata.posterior["seasonal"].sizes == {"chain": 1, "draw": 1, "period": 1, "time": 150}
    moments = drawn["moments"].sel(component="trend").isel(time=[0, 50, 149])
    draws = drawn.posterior["trend"].to_numpy().reshape(2000, -1)[:, [0, 50, 149]]
    for i in range(3):
        assert_gaussian(
            draws[:, [i]], moments["mean"].values[i], [[1 / moments["variance"].values[i]]]
        )
    assert sx.breaks(drawn).empty
    assert sx.update(drawn.isel(draw=slice(4)), [360.0]).posterior.sizes["draw"] == 4
    with pytest.raises(sx.InputError, match="draws="):
        sx.breaks(idata)


def test_update_keeps_the_estimates_unless_asked(idata):
    start = sx.fit(sx.Decomp(12, ar_order=2), Y[:135])
    kept = sx.update(start, Y[135:])
    assert_frame_equal(sx.summary(kept)["parameters"], sx.summary(start)["parameters"])
    expected = peer(Y).smooth(peer_parameters(start))
    assert_allclose(sx.components(kept)["trend"], expected.level["smoothed"], rtol=0, atol=1e-4)
    assert_allclose(sx.summary(kept)["log_likelihood"], expected.llf_obs.sum(), rtol=0, atol=1e-6)
    again = sx.summary(sx.update(start, Y[135:], reestimate=True))
    assert_allclose(again["log_likelihood"], sx.summary(idata)["log_likelihood"], rtol=0, atol=1e-4)


def test_logs(idata):
    logged = sx.fit(sx.Decomp(12, ar_order=2, log=True), np.exp(Y / 100))
    table, plain = sx.components(logged), sx.components(idata)
    assert_allclose(100 * table["trend"], plain["trend"], rtol=0, atol=1e-3)
    assert_allclose((table["observed"] / table["adjusted"]).mean(), 1, atol=2e-3)
    ahead, plain = sx.forecast(logged, 3, exact=True), sx.forecast(idata, 3, exact=True) / 100
    assert_allclose(ahead[["median", "upper"]], np.exp(plain[["median", "upper"]]), rtol=1e-5)
    sd = (plain["upper"] - plain["median"]) / 1.959964
    assert_allclose(ahead["mean"], np.exp(plain["mean"] + sd**2 / 2), rtol=1e-5)


def test_fixed_parameters_stay(idata):
    fixed = {"trend_scale": 0.0, "ar_coefficient[1]": 1.2, "ar_coefficient[2]": -0.5}
    report = sx.summary(held := sx.fit(sx.Decomp(12, ar_order=2, fixed=fixed), Y))
    assert_allclose(report["parameters"].loc[list(fixed), "mean"], list(fixed.values()))
    assert report["aic_table"]["parameters"].item() == 3
    theirs = peer(Y).loglikeobs(peer_parameters(held)).sum()
    assert_allclose(report["log_likelihood"], theirs, rtol=0, atol=1e-6)
    same = sx.fit(sx.Decomp(12, ar_order=2, fixed=sx.summary(idata)["parameters"]["mean"]), Y)
    assert_frame_equal(sx.components(same), sx.components(idata), atol=1e-6)


def test_a_series_with_no_noise_fits():
    y = 5 + 0.1 * np.arange(150) + np.tile(np.arange(12.0) % 5, 13)[:150]
    idata = sx.fit(sx.Decomp(12), y[:140])
    assert "no noise" in sx.summary(idata)["notes"][0]
    ahead = sx.forecast(idata, 10)
    assert_allclose(ahead[["lower", "upper"]].T, [y[140:]] * 2, atol=1e-4)
    noisy = sx.update(idata, y[140:] + np.random.default_rng(0).normal(size=10))
    assert np.abs(sx.residuals(noisy)).max() < 100


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_random_walk_follows_a_straight_line(noise):
    y = np.arange(150) + np.random.default_rng(0).normal(0, noise, 150)
    ahead = sx.forecast(sx.fit(sx.Decomp(12, trend_order=1, ar_order=0), y), 1)
    assert_allclose(ahead.iloc[0], [149, 149, 147, 151], atol=0.2)


def test_an_undamped_cycle_is_pointed_out():
    noise = np.random.default_rng(0).normal(size=150)
    report = sx.summary(sx.fit(sx.Decomp(12), 3 * np.sin(2 * np.pi * np.arange(150) / 5) + noise))
    assert "repeats every 5 steps" in report["notes"][0]


def test_an_ar_process_takes_part_of_a_season_only_on_strong_evidence(real_series):
    y = real_series("airpassengers")
    report, listed = (
        sx.summary(sx.fit(sx.Decomp(12, log=True, ar_order=order), y))
        for order in ("auto", range(4))
    )
    assert (report["model"].ar_order, listed["model"].ar_order) == (1, 2)
    assert "would take part of seasonal_12" in report["notes"][0]
    assert "pass log=True" in sx.summary(sx.fit(sx.Decomp(12), y))["notes"][0]


def test_an_optimiser_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(_optimizer, "_MOST_EVALUATIONS", 3)
    with pytest.warns(sx.ConvergenceWarning, match="still rises"):
        assert not sx.summary(sx.fit(sx.Decomp(12, ar_order=2), Y))["converged"]


@pytest.mark.arviz
def test_saving_printing_and_plotting(idata, tmp_path):
    sx.save(idata, tmp_path / "fit.nc")
    loaded = sx.load(tmp_path / "fit.nc")
    assert repr(sx.summary(loaded)) == repr(sx.summary(idata))
    assert "Ljung-Box" in sx.summary(loaded)._repr_html_()
    assert_frame_equal(sx.forecast(loaded, 5), sx.forecast(idata, 5))
    assert_frame_equal(*(sx.components(sx.update(fit, [330.0])) for fit in (loaded, idata)))
    assert_frame_equal(
        sx.components(loaded.isel(time=slice(9))), sx.components(idata)[:9], check_freq=False
    )
    figure = sx.plot(loaded)
    assert [ax.get_title("left") for ax in figure.axes][-2:] == ["AR process", "Noise"]
    plt.close(figure)


class TestSearch:
    MODEL = sx.Decomp(12, ar_order=(0, 2), terms={12: (0, 2, 4, 7)})

    @pytest.fixture
    def report(self):
        return sx.summary(sx.fit(self.MODEL, Y))

    def test_it_keeps_the_true_terms_and_lists_every_candidate(self, report):
        ((_, chosen),) = report["model"].terms
        assert chosen >= 4
        assert report["model"] == sx.Decomp(12, ar_order=2, terms={12: chosen})
        table = report["aic_table"]
        assert table.index.names == ["terms_12", "ar_order"]
        assert len(table) == 8
        assert report["aic"] == table["aic"].min() == table.loc[(chosen, 2), "aic"]
        assert_allclose(table["aic"], 2 * table["parameters"] - 2 * table["conditional"])

    @pytest.mark.parametrize("factor", [1e-9, 1e12])
    def test_the_criterion_ignores_units_and_nothing_compiles(self, report, factor):
        compiled = []
        listener = lambda event, *_, **__: compiled.append("backend_compile" in event)  # noqa: E731
        jax.monitoring.register_event_duration_secs_listener(listener)
        other = sx.summary(sx.fit(self.MODEL, factor * (Y - 1e3)))
        jax.monitoring.unregister_event_duration_listener(listener)
        assert not any(compiled)
        change = other["aic_table"]["aic"] - report["aic_table"]["aic"]
        assert_allclose(
            change, 2 * (Y.count() - report["conditioned_on"]) * np.log(factor), rtol=0, atol=0.02
        )

    def test_one_order_at_a_time_when_the_grid_is_costly(self, monkeypatch):
        model = sx.Decomp(12, terms={12: range(8)})
        whole = sx.summary(sx.fit(model, Y))
        monkeypatch.setattr("seasonax.models.decomp._search._BUDGET", 1e6)
        report = sx.summary(sx.fit(model, Y))
        assert report["model"] == whole["model"]
        assert len(whole["aic_table"]) == 32
        assert 11 <= len(report["aic_table"]) < 32
        assert f"{len(report['aic_table'])} of 32" in report["notes"][0]


@pytest.mark.slow
def test_nuts_matches_quadrature():
    """With one scale free, the posterior is an integral of statsmodels' likelihood."""
    x = pd.Series(np.sin(np.arange(66.0) ** 2), name="price")
    y = (Y.reset_index(drop=True)[:66] + 3 * x)[:60]
    model = sx.Decomp((), trend_order=1, ar_order=0, fixed={"noise_scale": 3.0})
    idata = sx.fit(model, y, x[:60], method="nuts", chains=2, warmup=150, draws=600)
    report = sx.summary(idata)
    assert report["converged"]
    assert report["log_likelihood"] < 0

    with jax.enable_x64(True):
        prior = handlers.trace(handlers.seed(model, 0)).get_trace(y, x[:60])["trend_scale"]["fn"]
        scales = np.linspace(1, 12, 60)
        weights = np.asarray(prior.log_prob(scales))
    theirs = UnobservedComponents(
        y, "local level", exog=x[:60], mle_regression=False, use_exact_diffuse=True
    )
    fits = [theirs.smooth([9.0, scale**2]) for scale in scales]
    weights = np.exp(weights + [fit.llf_obs.sum() for fit in fits])
    weights /= weights.sum()
    posterior = idata.posterior
    expected = {
        "trend_scale": (posterior["trend_scale"], scales),
        "coefficient": (posterior["coefficient"][..., 0], [f.smoothed_state[1, -1] for f in fits]),
        "signal": (
            (posterior["trend"] + posterior["regression"])[..., 30],
            [f.smoother_results.smoothed_forecasts[0, 30] for f in fits],
        ),
    }
    for name, (draws, values) in expected.items():
        error = float(az.mcse(draws.to_dataset(name=name))[name])
        assert abs(float(draws.mean()) - weights @ values) < 5 * error, name
    ahead = weights @ [fit.forecast(6, exog=x[60:]) for fit in fits]
    assert_mean(sx.predict(idata, 6, x).to_numpy().T, ahead)


@pytest.mark.arviz
def test_a_result_of_format_1_opens(request):
    """The file was saved under ArviZ 0.23, and every later release must read it."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "decomp-format-1.nc")
    y, report = sx.components(idata)["observed"], sx.summary(idata)
    assert report["aic_table"].index.tolist() == [0, 2]
    expected = peer(y).smooth(peer_parameters(idata))
    assert_allclose(sx.components(idata)["trend"], expected.level["smoothed"], rtol=0, atol=1e-4)
    assert_allclose(sx.forecast(idata, 3)["mean"], expected.forecast(3), rtol=0, atol=1e-4)
    assert sx.residuals(sx.update(idata, [360.0])).count() == sx.residuals(idata).count() + 1


def test_the_ar_process_cancels_no_season_that_grows():
    time, rng = np.arange(96), np.random.default_rng(0)
    shape = np.tile([0, 0, 0.2, 0.6, 1, 1.6, 2.2, 2.1, 1.1, 0.4, 0, 0], 8)
    y = (100 + time) * shape * np.exp(0.08 * rng.normal(size=96))
    with pytest.warns(sx.DataWarning, match="size of seasonal_12 changes.*log=True"):
        table = sx.components(sx.fit(sx.Decomp(12), y))
    assert table["adjusted"].min() > 0
    assert table["seasonal"].std() < 1.05 * y.std()
    with pytest.warns(sx.DataWarning, match="y is never negative, but adjusted is"):
        sx.fit(sx.Decomp(12, ar_order=2), y)


def test_the_ar_process_does_not_stand_in_for_the_trend():
    y = np.random.default_rng(5).normal(size=300).cumsum()
    free, automatic = (sx.fit(sx.Decomp((), ar_order=order), y) for order in (range(4), "auto"))
    assert sx.components(free)["ar"].std() > 0.4 * y.std()
    assert (y - sx.components(automatic)["trend"]).std() < 0.4 * y.std()
