"""A user's own NumPyro function, passed to ``fit``."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer import Predictive
from scipy import stats
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax import parts
from seasonax.inference import to_sites
from seasonax.inference._results._diagnostics import r_hat_and_ess
from seasonax.models import priors
from seasonax.models import structural as st

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

TIME = np.arange(96)
MONTHS = pd.date_range("2015-01-01", periods=96, freq="MS")
TREND, SEASON = 0.8 + np.sin(TIME / 30) / 2, 0.7 * np.cos(TIME * np.pi / 6)
COUNTS = pd.Series(np.random.default_rng(0).poisson(np.exp(TREND + SEASON)), MONTHS, float)
COUNTS.iloc[[0, 40, 41, -2, -1]] = np.nan


def poisson(y):
    log_rate = priors.smooth_trend(len(y), terms=6) + priors.trigonometric(12, len(y), 1)
    numpyro.sample("y", dist.Poisson(jnp.exp(log_rate)), obs=y)


@pytest.fixture(scope="module")
def counts_fit():
    return sx.fit(poisson, COUNTS, chains=2)


def test_poisson_components_are_found_on_the_log_scale(counts_fit):
    table = sx.components(counts_fit)
    for name, truth in {"trend": TREND, "seasonal_12": SEASON}.items():
        sd = (table[f"{name}_upper"] - table[f"{name}_lower"]) / 3.92
        assert (abs(table[name] - truth) < LIMIT * sd).all()
        assert sd.mean() < 0.15
    total, is_positive = table[["trend", "seasonal", "remainder"]].sum(axis=1), COUNTS > 0
    np.testing.assert_allclose(np.exp(total[is_positive]), COUNTS[is_positive])
    assert table["remainder"].notna().equals(is_positive)
    assert (table["adjusted"][COUNTS == 0] == 0).all()
    assert "has no log" in repr(sx.summary(counts_fit))


def test_the_season_is_seen_to_be_removed_despite_zeros(counts_fit):
    before, after = sx.residual_seasonality(counts_fit)["spectrum_p_value"]
    assert before < 0.01 < after


def test_the_plot_shows_zero_counts(counts_fit):
    np.testing.assert_array_equal(sx.plot(counts_fit).axes[0].lines[0].get_ydata(), COUNTS)


@pytest.mark.arviz
def test_its_predictive_groups_follow_the_function_and_are_saved(counts_fit, tmp_path):
    sx.save(counts_fit, tmp_path / "own.nc")
    idata, seen = sx.load(tmp_path / "own.nc"), COUNTS.notna().to_numpy()
    rate = np.exp(idata.posterior["trend"] + idata.posterior["seasonal"].sum("period")).to_numpy()
    expected = stats.poisson.logpmf(COUNTS[seen], rate[..., seen])
    np.testing.assert_allclose(idata.log_likelihood["y"], expected)
    errors = ((idata.posterior_predictive["y"] - rate) / np.sqrt(rate)).to_numpy()
    assert_mean(errors.reshape(-1, 96))
    assert_mean(errors.ravel() ** 2, 1)
    assert_mean(idata.prior["trend_scale"][0] ** 2, 1)
    assert idata.prior_predictive["y"].shape == (1, 500, 96)
    pd.testing.assert_frame_equal(sx.components(idata), sx.components(counts_fit))


@pytest.mark.parametrize("call", [sx.forecast, sx.update, sx.refit])
def test_a_loaded_result_asks_for_its_function(counts_fit, call, tmp_path):
    sx.save(counts_fit, tmp_path / "fit.nc")
    with pytest.raises(sx.InputError, match=r"needs poisson itself.*model=model"):
        call(sx.load(tmp_path / "fit.nc"), 3)
    with pytest.raises(sx.InputError, match=r"model is .*observing.*result is of .*poisson"):
        call(sx.load(tmp_path / "fit.nc"), 3, model=observing)


def test_predictive_runs_the_function_at_the_posterior(counts_fit, x64):
    again = Predictive(poisson, to_sites(counts_fit))(jax.random.key(0), np.ones(96))
    np.testing.assert_allclose(again["trend"], counts_fit.posterior["trend"].values.reshape(-1, 96))


def assert_near(draws, mean):
    ess = r_hat_and_ess(draws)[1]
    assert (abs(draws.mean((0, 1)) - mean) < LIMIT * draws.std((0, 1)) / np.sqrt(ess)).all()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_a_conjugate_posterior_is_exact_in_any_unit(unit):
    def line(y):
        slope = numpyro.sample("slope", dist.Normal(0, 100 * unit))
        numpyro.sample(
            "seen", dist.Normal(numpyro.deterministic("trend", slope * TIME), unit), obs=y
        )

    draws = sx.fit(line, COUNTS * unit).posterior["slope"].to_numpy()[..., None] / unit
    precision = 1e-4 + np.sum(TIME[COUNTS.notna()] ** 2)
    mean = np.nansum(TIME * COUNTS) / precision
    assert_near(draws, mean)
    assert_near((draws - mean) ** 2, 1 / precision)


@pytest.mark.slow
def test_states_that_were_integrated_out_are_drawn():
    def pieces():
        return st.trend(1, 0.3) + st.seasonal(4, 0.1) + st.trigonometric(12, 2, 96)

    def model(y):
        noise = numpyro.sample("noise_scale", dist.Uniform(1.4999, 1.5001))
        numpyro.sample("y", pieces().distribution(len(y), noise), obs=y)

    idata = sx.fit(model, COUNTS)
    with jax.enable_x64(True):
        means = jax.device_get(pieces().smooth(COUNTS.to_numpy(), 1.5)[0])
    assert list(idata.posterior["period"]) == [4, 12]
    assert_near(idata.posterior["trend"].to_numpy(), means["trend"])
    assert_near(idata.posterior["seasonal"].sum("period").to_numpy(), means["seasonal"])
    assert "no prior draws" in repr(sx.summary(idata))


@pytest.mark.slow
def test_components_on_another_scale_have_no_remainder():
    def shares(y):
        numpyro.sample("y", dist.Binomial(20, logits=priors.smooth_trend(len(y), terms=3)), obs=y)

    idata = sx.fit(shares, COUNTS)
    assert not {"remainder", "adjusted"} & set(sx.components(idata))
    assert len(sx.plot(idata).axes) == 2


@pytest.mark.slow
def test_a_mask_and_a_factor_are_not_taken_for_data_or_for_a_constraint():
    def held_out(y):
        level = numpyro.sample("trend", dist.Normal())
        numpyro.factor("more", dist.Normal(0, 0.05).log_prob(level))
        numpyro.sample("y", dist.Normal(level).mask(TIME < 30), obs=y)

    idata = sx.fit(held_out, COUNTS)
    assert list(idata.log_likelihood["time"].to_index()) == list(MONTHS[1:30])
    assert "factor of the prior is above zero" in repr(sx.summary(idata))


@pytest.mark.slow
def test_priors_far_from_the_data_and_a_misnamed_season_are_pointed_out():
    def misnamed(y):
        season = numpyro.deterministic("season", jnp.asarray(SEASON))
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("trend", dist.Normal()) + season, 1e3), obs=y
        )

    with pytest.warns(sx.DataWarning, match="one side of the fit"):
        idata = sx.fit(misnamed, 1000 + COUNTS)
    assert "not components: 'season'" in repr(sx.summary(idata))


def test_the_smooth_trend_has_normal_second_differences(x64):
    """With all of its modes, they are white: so with the slowest, their spectrum is cut off."""

    def model():
        priors.smooth_trend(40, terms=10, noise=0.01)

    draws = Predictive(model, num_samples=4000)(jax.random.key(0))
    differences = np.diff(np.eye(40), 2, axis=0)
    directions, strengths, _ = np.linalg.svd(differences)
    changes = draws["trend"] @ differences.T @ directions / draws["trend_scale"][:, None]
    assert_mean(changes[:, -10:] ** 2, 40 * strengths[-1] ** 2)
    np.testing.assert_allclose(changes[:, :-10], 0, atol=1e-6)


@pytest.mark.slow
def test_holidays_regressors_and_volatility_have_their_priors(x64):
    days = pd.date_range("2021-12-01", periods=60)
    x = np.column_stack([np.arange(60.0) * 1000, np.arange(60) == 7])

    def model():
        priors.holidays(days, ["2021-12-25"], 2.0), priors.regression(x, 3.0), priors.volatility(60)

    draws = Predictive(model, num_samples=4000)(jax.random.key(0))
    assert list(np.flatnonzero(draws["holiday"].any(axis=0))) == [24]
    assert_mean(draws["holiday"][:, 24] ** 2, 4)
    assert_mean((draws["coefficient"] * np.array([x[:, 0].std(), 1])) ** 2, 9)
    logs = 2 * np.log(draws["volatility"][:, ::2] / draws["noise_scale"][:, None])
    assert_mean((logs / draws["volatility_scale"][:, None]) ** 2, 1)


def observing(y, series=dist.Normal, name="trend"):
    level = numpyro.sample(name, dist.Normal())
    numpyro.sample("y", series(level), obs=y)


def whole_series(level):
    return priors.Autoregressive(jnp.full(96, level), jnp.ones(96), jnp.zeros(1))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: None, r"cannot be called as <lambda>\(y\)"),
        (lambda y: priors.smooth_trend(len(y)), "observes 0 sites"),
        (lambda y: observing(y, name="level"), "records no trend"),
        (lambda y: observing(y, name="seasonal"), "as in 'seasonal_12'"),
        (lambda y: priors.smooth_trend(y), r"as in len\(y\)"),
        (lambda y: priors.smooth_trend(len(y), y.mean()), "center is nan.*np.nanmean"),
        (lambda y: priors.trigonometric("year", len(y)), "steps in one cycle"),
        (lambda y: observing(y + 1), "other values than y"),
        (lambda y: observing(y, dist.LogNormal), "y is 0.0.*LogNormal cannot give"),
        (lambda y: observing(y, whole_series), "missing at 2015-01-01.*needs every value"),
        (lambda y: (observing(y), numpyro.factor("f", y.mean())), "not finite"),
        (lambda y: (numpyro.sample("k", dist.Bernoulli(0.5)), observing(y)), "'k' is discrete"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_function_is_explained(function, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(function, COUNTS)


@pytest.mark.slow
def test_a_forecast_is_the_predictive_distribution_of_a_conjugate_model():
    def mean(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("trend", dist.Normal(0, 100)), 2), obs=y)

    y = np.array([-1.0, 2, 4, 3, 5, 2, 6, 3])  # With a negative value, there is no floor.
    paths = sx.predict(sx.fit(mean, y), 2).to_numpy().reshape(2, 4, -1).transpose(1, 2, 0)
    assert_near(paths, 3)
    assert_near((paths - 3) ** 2, 4 + 4 / 8)
    assert_near(np.prod(paths - 3, axis=2, keepdims=True), 4 / 8)


@pytest.mark.slow
def test_a_factor_model_observes_several_series():
    def factor(y):
        common = priors.smooth_trend(len(y), terms=4, name="factor")
        loadings = jnp.append(1, numpyro.sample("loading", dist.Normal(0, 3)))
        trend = numpyro.deterministic("trend", common[:, None] * loadings)
        numpyro.sample("y", dist.Normal(trend, 0.1), obs=y)

    truth = pd.DataFrame({"a": TREND, "b": -2 * TREND}, MONTHS)
    y = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    y.iloc[-9:, 1] = np.nan
    idata = sx.fit(factor, y, chains=2)
    assert abs(idata.posterior["loading"].mean() + 2) < LIMIT * idata.posterior["loading"].std()
    np.testing.assert_allclose(sx.components(idata)["b", "trend"], truth["b"], atol=0.15)
    ahead = sx.forecast(idata, 1)
    np.testing.assert_allclose(ahead["b", "mean"], -2 * ahead["a", "mean"], atol=0.05)


@pytest.mark.slow
def test_fixed_and_moving_coefficients_are_in_the_posterior():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(96, 2)), MONTHS, ["moves", "stays"])

    def model(y, x):
        noise = numpyro.sample("noise_scale", dist.HalfNormal())
        system = st.trend(0, 0) + st.regression(x[:, 0], 0.05) + st.regression(x[:, 1])
        numpyro.sample("y", system.distribution(len(y), noise), obs=y)

    y = 5 + TREND * x["moves"] - 2 * x["stays"] + rng.normal(0, 0.1, 96)
    posterior = (idata := sx.fit(model, y, x, chains=2)).posterior
    for name, truth in {"coefficient": -2, "dynamic_coefficient": TREND}.items():
        draws = posterior[name].to_numpy()[:, :, 0]
        assert (abs(draws.mean((0, 1)) - truth) < LIMIT * draws.std((0, 1))).all()
        assert draws.std((0, 1)).max() < 0.15
    assert "coefficient[stays]" in repr(sx.summary(idata))


@pytest.mark.slow
def test_components_are_used_twice_and_only_terms_of_the_centre_join_their_kind():
    x = np.random.default_rng(0).normal(size=(96, 2))

    def twice(y, x):
        center = priors.smooth_trend(len(y), terms=2) + priors.regression(x[:, 0], name="price")
        center += priors.regression(x[:, 1], name="ads")
        spread = jnp.exp(priors.smooth_trend(len(y), -1, terms=2, name="log_noise"))
        numpyro.sample("y", dist.Normal(center, spread), obs=y)

    y = TREND + x @ [1, -1] + np.random.default_rng(1).normal(0, 0.3, 96)
    idata = sx.fit(twice, y, x, chains=2)
    found = idata.posterior
    np.testing.assert_allclose(found["regression"], found["price"] + found["ads"])
    assert abs(found["ads_coefficient"].mean() + 1) < LIMIT * found["ads_coefficient"].std()
    assert sx.components(idata)["remainder"].std() < 0.35


@pytest.mark.slow
def test_gaps_are_left_out_of_a_series_that_is_observed_inside_scan():
    def walk(y):
        def step(level, seen):
            level = numpyro.sample("trend", dist.Normal(level, 1))
            numpyro.sample("y", dist.Normal(level, 1), obs=seen)
            return level, None

        scan(step, 0.0, y)

    y = np.array([1.0, 2, np.nan, 3, 1, -1, 2, 1, 2])
    precision = np.linalg.inv(1 + np.minimum.outer(range(9), range(9))) + np.diag(~np.isnan(y))
    mean, idata = np.linalg.solve(precision, np.nan_to_num(y)), sx.fit(walk, y)
    assert_near(idata.posterior["trend"].to_numpy(), mean)
    assert_near(sx.predict(idata, 2).to_numpy().T.reshape(4, -1, 2), mean[-1])


@pytest.mark.slow
def test_a_function_of_lagged_y_is_not_forecast_with_zeros_for_them():
    def lagged(y):
        level = numpyro.sample("trend", dist.Normal(0, 9))
        numpyro.sample("y", dist.Normal(level + jnp.nan_to_num(jnp.roll(y, 1)) / 2), obs=y)

    with pytest.raises(sx.InputError, match="reads earlier values of y"):
        sx.forecast(sx.fit(lagged, COUNTS[1:40]), 2)


@pytest.mark.slow
def test_functions_are_traced_safely_on_threads():
    warnings.simplefilter("ignore", sx.ConvergenceWarning)
    model, short = sx.parts.smooth_trend() + sx.parts.poisson(), {"draws": 4, "warmup": 4}
    table = sx.backtest(model, COUNTS[1:30], horizon=1, origins=2, chains=1, **short)
    alone = sx.forecast(sx.fit(model, COUNTS[1:29], chains=1, **short), 1)
    np.testing.assert_allclose(table["mean"].iloc[-1], alone["mean"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [poisson, parts.smooth_trend() + parts.trigonometric(12, 2) + parts.poisson()],
    ids=["function", "sum"],
)
def test_study_compare_and_fit_many_take_a_model_that_traces_numpyro(model):
    warnings.simplefilter("ignore", sx.ConvergenceWarning)

    def design(key):
        return {"y": jax.random.poisson(key, np.exp(2), (48,)), "trend": jnp.full(48, 2.0)}

    assert sx.study(design, model, 2, draws=50, warmup=100).scores.loc["trend", "mse"] < 0.05
    scores = sx.compare({"mine": model}, COUNTS[1:40], horizon=2, origins=2, chains=1)
    assert scores.loc["mine", "mase"] < 3
    fits = sx.fit_many(model, {"a": COUNTS, "b": 9 * COUNTS}, chains=1, draws=50, warmup=100)
    means = fits.components()["trend"].groupby("series").mean()
    assert means["b"] - means["a"] == pytest.approx(np.log(9), abs=0.2)


@pytest.mark.arviz
def test_a_result_of_format_1_opens(request):
    """The file was saved under ArviZ 0.23, and every later release must read it."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "function-format-1.nc")
    assert "<NumPyro function poisson>" in repr(sx.summary(idata))
    table = sx.components(idata)
    total = table[["trend", "seasonal", "remainder"]].sum(axis=1)
    np.testing.assert_allclose(np.exp(total), table["observed"])
    rate = np.exp(idata.posterior["trend"] + idata.posterior["seasonal"].sum("period"))
    expected = stats.poisson.logpmf(table["observed"], rate)
    np.testing.assert_allclose(idata.log_likelihood["y"], expected)
