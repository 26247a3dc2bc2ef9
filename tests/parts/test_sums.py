"""Sums of parts. Their sweep's joint distribution is checked with BASTION's."""

import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import Predictive
from scipy import special
from support.bastion import SELECTING, Problem, prior_draws
from support.statistics import assert_mean

import seasonax as sx
from seasonax import parts as p
from seasonax.inference._runners._fitting import Fitting, Settings
from seasonax.models.bastion import _moves
from seasonax.models.parts import _counts

MIXED = p.smooth_trend() + p.trigonometric("year", 2) + p.holidays("easter") + p.spike_and_slab(0.2)
MONTHS = pd.date_range("2010-01-01", periods=126, freq="MS")
TIME = np.arange(126)
X = pd.DataFrame(np.random.default_rng(0).normal(size=(126, 4)), MONTHS, list("abcd"))
TREND = 50 + 6 * np.sin(TIME / 25)
SIGNAL = TREND + 4 * np.cos(TIME * np.pi / 6) + 2 * X["b"]
Y = (SIGNAL + np.random.default_rng(1).normal(size=126))[:120].rename("y")


@pytest.fixture(scope="module")
def mixed():
    return sx.fit(MIXED, Y, X)


def test_a_sum_across_papers_is_sampled_by_gibbs_and_finds_the_truth(mixed):
    report, table = sx.summary(mixed), sx.components(mixed)
    assert (report["sampling"]["method"], report["converged"]) == ("gibbs", True)
    assert list(report["inclusion"]["y"].round()) == [0, 1, 0, 0]
    effect = report["parameters"].loc["coefficient[b]"]
    assert abs(effect["mean"] - 2) < 5 * effect["sd"] < 1
    truth = TREND[:120] + 2 * X["b"][:120].quantile(0.5, "lower")
    assert (abs(table["trend"] - truth) < 1.3 * (table["trend_upper"] - table["trend_lower"])).all()
    terms = ["trend", "seasonal", "holiday", "regression", "remainder"]
    np.testing.assert_allclose(table[terms].sum(axis=1), Y)
    np.testing.assert_allclose(table["seasonal_12"][12:], table["seasonal_12"][:-12], atol=1e-9)
    assert "coefficient[holiday:easter]" in repr(report)
    assert len(sx.plot_inclusion(mixed).axes[0].patches) == 4


def test_a_sum_is_saved_forecast_and_updated(mixed, tmp_path):
    sx.save(mixed, tmp_path / "sum.nc")
    loaded = sx.load(tmp_path / "sum.nc")
    assert sx.summary(loaded)["model"] == sx.summary(mixed)["model"]
    pd.testing.assert_frame_equal(ahead := sx.forecast(loaded, 6, X), sx.forecast(mixed, 6, X))
    assert SIGNAL[120:].between(ahead["lower"], ahead["upper"]).all()
    grown = sx.update(loaded, SIGNAL[120:], X)
    assert sx.summary(grown)["inclusion"].loc["b", "y"] == 1


def test_a_sum_is_a_numpyro_function(x64):
    model = p.smooth_trend() + p.spike_and_slab(0.2)
    draws = Predictive(model, num_samples=2000)(jax.random.key(0), x=X[:30], length=30)
    assert_mean(draws["included"], 0.2)
    assert_mean(np.diff(draws["trend"], 2) ** 2 / draws["trend_global"][:, None] ** 2, 1)


@pytest.mark.slow
def test_the_indicators_follow_their_enumerated_conditional(x64):
    problem = Problem(SELECTING)
    sites = jax.tree.map(lambda row: row[3], prior_draws(problem, 4))
    state, data = problem.state(sites), problem.data(sites)
    gram, score = _moves.normal_equations(SELECTING, state, data)
    scale, logs = np.array(_moves.prior_scale(SELECTING, state)), []
    choices = np.array(list(itertools.product([0, 1], repeat=2)))
    for included in choices:
        scale[-3:-1] = included
        precision = np.eye(len(scale)) + scale[:, None] * gram * scale
        evidence = scale * score @ np.linalg.solve(precision, scale * score)
        prior = included.sum() * special.logit(SELECTING.inclusion)
        logs.append(prior + (evidence - np.linalg.slogdet(precision)[1]) / 2)

    def chain(key):
        def step(now, key):
            return _moves._select(key, SELECTING, now, gram, score), None

        return jax.lax.scan(step, state, jax.random.split(key, 10))[0].regression.included

    draws = jax.vmap(chain)(jax.random.split(jax.random.key(0), 4000))
    assert_mean(draws, special.softmax(logs) @ choices)


def test_order_changes_only_how_a_sum_prints():
    first, second = p.volatility() + p.horseshoe_trend(), p.horseshoe_trend() + p.volatility()
    assert sum([p.volatility(), p.horseshoe_trend()]) == first
    assert repr(first) == "volatility() + horseshoe_trend()"
    assert first._structure(50, 0) == second._structure(50, 0)


def test_all_of_bastions_parts_are_bastion():
    every = p.horseshoe_trend() + p.level_shifts() + p.trigonometric(12, drift=True)
    every += p.outliers() + p.volatility() + p.autoregression(1)
    assert every._structure(100, 2) == sx.Bastion(12)._structure(100, 2)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: p.smooth_trend() + p.horseshoe_trend(), "already. Keep one"),
        (lambda: p.trigonometric(12) + p.trigonometric(12, 2), "12 twice"),
        (lambda: p.smooth_trend() + sx.Bastion(12), "not a part"),
        (lambda: sx.Bastion(12) + p.outliers(), "not a part"),
        (lambda: p.smooth_trend + p.outliers(), r"Call it, as in smooth_trend\(\)"),
        (lambda: p.poisson() + p.multiplicative(), "^multiplicative.. is implied"),
        (lambda: p.trigonometric(12, 7), "from 1 to 6"),
        (lambda: p.trigonometric("auto"), "steps in one cycle"),
        (lambda: p.autoregression(5), "order is 5"),
        (lambda: p.spike_and_slab(3), "inclusion is 3"),
        (lambda: p.slope() + p.smooth_trend(), "two slopes"),
        (lambda: p.level("heavy"), "shocks is 'heavy'. Pass one of 'normal'"),
        (lambda: p.slope(damped=1.5), "damped is 1.5"),
        (lambda: p.cycle((40, 20)), r"bounds such as \(18, 96\)"),
        (lambda: p.trigonometric(12, shocks="student"), "Pass drift=True"),
        (lambda: p.dynamic_regression("a") + p.dynamic_regression(["b", "a"]), "'a' twice"),
        (lambda: sx.fit(p.level() + p.dynamic_regression("z"), Y, X), "'z', but x has a, b"),
        (lambda: p.binomial(2.5), "trials is 2.5"),
        (lambda: p.poisson() + p.binomial(3), "already. Keep one"),
        (lambda: sx.fit(p.level() + p.binomial(50), Y.round()), "up to its trials"),
        (lambda: sx.fit(p.level() + p.poisson("people"), Y.round()), "there is no x"),
        (lambda: sx.fit(p.level() + p.poisson(TIME), Y.round()), "126 values, but y has 120"),
        (lambda: sx.fit(p.level() + p.poisson(X["a"]), Y.round()), "not negative"),
        (lambda: sx.fit(p.level() + p.poisson(Y[5:]), Y.round()), "no value at 2010-01-01"),
        (lambda: p.volatility() + p.negative_binomial(), "which counts lack"),
        (lambda: sx.fit(p.trigonometric(12), Y), "has no trend"),
        (lambda: sx.fit(p.smooth_trend, Y), "not a model specification"),
        (lambda: sx.fit(p.smooth_trend() + p.spike_and_slab(), Y), "Pass them as x"),
        (lambda: sx.fit(MIXED, Y, X, method="nuts"), "no gradient. Pass 'gibbs'"),
        (lambda: sx.fit(p.smooth_trend() + p.poisson(), Y), "2010-01-01.*Poisson cannot give"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_sum_is_explained(attempt, message):
    with pytest.raises(sx.InputError, match=message):
        attempt()


def test_counts_go_on_as_their_prior_has_it(x64):
    model, count = p.smooth_trend() + p.trigonometric(12, 2) + p.negative_binomial(), 8000
    season, x = np.sin(TIME * np.pi / 3), X[["a"]].to_numpy()
    one = {
        "trend": TIME[:120] / 100,
        "seasonal": season[None, :120],
        "regression": 0.3 * (x[:120, 0] - 1),
        "coefficient": [0.3],
        "trend_scale": 2.0,
        "overdispersion": 0.5,
    }
    draws = {name: np.repeat([value], count, axis=0) for name, value in one.items()}
    values, means = _counts.ahead(model._seasons(120), np.random.default_rng(0), draws, 6, x)
    strays = np.log(means) - (TIME / 100 + season + 0.3 * (x[:, 0] - 1))[120:]
    slowest = np.linalg.svd(np.diff(np.eye(120), 2, axis=0))[1][-1]
    assert_mean(strays)
    assert_mean(np.diff(strays, 2, prepend=np.zeros((count, 2))) ** 2, 4 * 120 * slowest**2)
    assert_mean((values - means) ** 2 / (means + means**2 / 4), 1)


@pytest.mark.slow
def test_rare_counts_with_gaps_have_the_mean_of_their_paths():
    counts = np.random.default_rng(0).poisson(0.05, 600).astype(float)
    counts[1::2] = np.nan
    idata = sx.fit(p.smooth_trend() + p.poisson(), counts, draws=2000)
    ahead = sx.forecast(idata, 3)
    assert_mean(sx.predict(idata, 3).to_numpy().T, ahead["mean"].to_numpy())
    np.testing.assert_allclose(sx.forecast(idata, 300)["mean"][:3], ahead["mean"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")
def test_counts_are_fitted_saved_and_forecast(tmp_path):
    mean = np.exp(2 + TIME / 100 + np.cos(TIME * np.pi / 6) / 2 + 0.3 * X["a"])
    counts = pd.Series(np.random.default_rng(0).negative_binomial(16, 16 / (16 + mean)), MONTHS)
    model = p.smooth_trend() + p.trigonometric("year", 2) + p.holidays("easter")
    sx.save(sx.fit(model + p.negative_binomial(), counts[:120], X), tmp_path / "counts.nc")
    rows = sx.summary(idata := sx.load(tmp_path / "counts.nc"))["parameters"]
    for name, truth in {"overdispersion": 0.25, "coefficient[a]": 0.3}.items():
        assert abs(rows.loc[name, "mean"] - truth) < 5 * rows.loc[name, "sd"] < 0.3
    assert "holiday" in sx.components(idata)
    ahead = sx.forecast(idata, 6, X)
    assert mean[120:].between(ahead["lower"], ahead["upper"]).all()
    np.testing.assert_allclose(ahead["mean"], mean[120:], rtol=0.4)


@pytest.mark.arviz
@pytest.mark.parametrize(("name", "link"), [("sum", np.asarray), ("counts", np.log)])
def test_a_result_of_format_1_opens(request, name, link):
    """The files were saved under ArviZ 0.23, and every later release must read them."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / f"{name}-format-1.nc")
    assert "trigonometric('year', 1) + holidays('easter')" in repr(sx.summary(idata))
    table = sx.components(idata)
    total = table[["trend", "seasonal", "holiday", "regression", "remainder"]].sum(axis=1)
    np.testing.assert_allclose(total, link(table["observed"]))
    x = pd.DataFrame({"a": [0.0], "b": [0.0]}, pd.to_datetime(["2024-01-01"]))
    raised, plain = (sx.predict(idata, 1, x=x.assign(a=a)).to_numpy().mean() for a in (3.0, 0.0))
    assert raised > plain + 10


@pytest.mark.parametrize("periods", [(), (24,)], ids=["by instant", "on the local clock"])
def test_a_zoned_exposure_meets_its_own_times(periods, x64):
    hours = pd.date_range("2021-10-29", periods=100, freq="h", tz="Europe/Berlin")
    size = pd.Series(np.arange(1.0, 101), hours)
    model = sum(map(p.trigonometric, periods), p.level() + p.poisson(size.tz_convert("UTC")))
    fitting = Fitting.of(model, size, None, Settings("gibbs", 1, 0))
    np.testing.assert_array_equal(fitting.model._sizes(fitting.data), fitting.data.y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_rows_keep_their_labels_under_nuts():
    x = X[:60].rename(columns={"a": "z"})[["z", "b"]]
    held = {"dynamic_scale[z]": dist.Normal(1.0, 0.01), "dynamic_scale[b]": dist.Normal(0.1, 0.001)}
    model = p.level() + p.dynamic_regression(["z", "b"]) + p.priors(held)
    idata = sx.fit(model, Y[:60], x, method="nuts", draws=20, warmup=100, chains=1)
    np.testing.assert_allclose(
        sx.summary(idata)["parameters"]["mean"][list(held)], [1, 0.1], rtol=0.05
    )


@pytest.mark.slow
def test_rare_counts_keep_a_great_holiday_and_an_array_of_exposures_is_backtested():
    days = pd.date_range("2020-01-01", "2022-12-20")
    rate = np.where(days.strftime("%m-%d") == "12-25", 30, 0.3)
    y = pd.Series(np.random.default_rng(0).poisson(rate), days)
    model = p.level() + p.holidays({"feast": [f"{year}-12-25" for year in (2020, 2021, 2022)]})
    assert sx.forecast(sx.fit(model + p.poisson(), y), 5)["mean"].iloc[-1] == pytest.approx(
        30, rel=0.5
    )
    sized = p.level() + p.poisson(np.linspace(1, 2, 120))
    assert len(sx.backtest(sized, Y.round(), horizon=2, origins=1)) == 2
