"""A user's own blocks, through ``Gibbs``, ``geweke`` and the verbs."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import users
from support.statistics import LIMIT
from support.users import draw_scales, draw_trend, init, local_level, random_walk, sampler

import seasonax as sx
from seasonax.inference import Gibbs, geweke
from seasonax.inference._results._diagnostics import r_hat_and_ess

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2010-01-01", periods=43, freq="MS")
Y = pd.Series(RNG.normal(0, 0.3, 40).cumsum() + RNG.normal(0, 0.5, 40), MONTHS[:40])
Y.iloc[5] = np.nan
X = pd.DataFrame(RNG.normal(size=(43, 2)), MONTHS, ["a", "b"])
KNOWN = {"trend_scale": 0.3, "noise_scale": 0.5}


def assert_near(draws, mean):
    ess = r_hat_and_ess(draws)[1]
    assert (abs(draws.mean((0, 1)) - mean) < LIMIT * draws.std((0, 1)) / np.sqrt(ess)).all()


def dense_posterior(horizon):
    """Of the level, at the known scales."""
    times, seen = np.arange(40 + horizon), np.flatnonzero(Y.notna())
    prior = users.FIRST_LEVEL**2 + 0.3**2 * np.minimum.outer(times, times)
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + 0.25 * np.eye(39), prior[seen]).T
    return gain @ Y.dropna().to_numpy(), np.diag(prior - gain @ prior[seen])


@pytest.mark.parametrize("simulate", [None, random_walk])
def test_the_trend_and_the_forecast_are_those_of_dense_algebra(simulate):
    idata = sx.fit(Gibbs(lambda key, y: KNOWN, [draw_trend], simulate=simulate), Y)
    mean, variance = dense_posterior(3)
    trend, paths = idata.posterior["trend"].to_numpy(), sx.predict(idata, 3)
    assert paths.index.equals(MONTHS[40:])
    paths = paths.to_numpy().T.reshape(4, -1, 3)
    for draws, times, noise in [(trend, slice(40), 0), (paths, slice(40, 43), 0.25)]:
        assert_near(draws, mean[times])
        assert_near((draws - mean[times]) ** 2, variance[times] + noise)


@pytest.fixture(scope="module")
def idata():
    return sx.fit(sampler(simulate=random_walk), Y)


@pytest.mark.arviz
def test_a_file_holds_no_code_and_forecasts_once_it_is_given_the_model(idata, tmp_path):
    sx.save(idata, tmp_path / "fit.nc")
    assert b"draw_trend" in (tmp_path / "fit.nc").read_bytes()
    for stripped in (sx.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(idata))):
        assert sx.summary(stripped)["converged"]
        with pytest.raises(sx.InputError, match="holds no code"):
            sx.forecast(stripped, 2)
    again = sx.load(tmp_path / "fit.nc", model=sampler(simulate=random_walk))
    pd.testing.assert_frame_equal(sx.forecast(again, 2), sx.forecast(idata, 2))


def test_the_usual_steps_of_a_random_walk_are_no_breaks(idata):
    assert sx.breaks(idata).empty


@pytest.mark.slow
def test_regressors_reach_the_blocks_that_name_x():
    idata = sx.fit(sampler(regressors=True), Y + 2 * X["a"][:40], X)
    row = sx.summary(idata)["parameters"].loc["coefficient[a]"]
    assert abs(row["mean"] - 2) < LIMIT * row["sd"] < 0.6
    ahead, level = sx.forecast(idata, 3, X)["mean"], sx.components(idata)["trend"].iloc[-1]
    np.testing.assert_allclose(ahead, level + 2 * X["a"][40:], atol=0.6)


@pytest.mark.slow
def test_backtest_compare_fit_many_and_study(tmp_path):
    def design(key):
        steps, noise = jax.random.normal(key, (2, 40))
        return {"y": 0.3 * steps.cumsum() + 0.5 * noise, "trend": 0.3 * steps.cumsum()}

    model = sampler(simulate=random_walk)
    alone = sx.forecast(sx.fit(model, Y[:38]), 2)
    tested = sx.backtest(model, Y, horizon=2, origins=1)
    np.testing.assert_allclose(tested["mean"], alone["mean"])
    assert sx.compare([model], Y, horizon=2, origins=1).loc["Gibbs", "width"] > 0
    sx.fit_many(model, {"a": Y[:38]}, folder=tmp_path)
    ahead = sx.load(tmp_path, model=model).forecast(2)
    np.testing.assert_allclose(ahead["mean"], alone["mean"], atol=0.1)
    row = sx.study(design, model, 20).scores.loc["trend"]
    assert abs(row["coverage"] - 0.95) < LIMIT * row["coverage_se"]


def test_an_edited_block_is_not_served_from_a_cache_or_a_folder(tmp_path):
    def shifted(by):
        def block(key, state, y):
            return {"trend": draw_trend(key, state, y)["trend"] + by}

        return Gibbs(lambda key, y: KNOWN, [block])

    first, second = (sx.fit(shifted(by), Y).posterior["trend"] for by in (0.0, 0.01))
    np.testing.assert_allclose(second - first, 0.01)
    sx.fit_many(shifted(0.0), {"a": Y}, folder=tmp_path)
    with pytest.raises(sx.InputError, match="code"):
        sx.fit_many(shifted(0.01), {"a": Y}, folder=tmp_path)


def too_noisy(key, state, y):
    drawn = draw_scales(key, state, y)
    return drawn | {"noise_scale": 1.05 * drawn["noise_scale"]}


def blind(key, state, y):
    return draw_trend(key, state, y * jnp.nan)


@pytest.mark.slow
def test_geweke_passes_right_blocks():
    table = geweke(sampler(function=local_level, regressors=True), Y[:12], X)
    assert table["passed"].all()
    assert {"trend", "coefficient", "noise_scale"} < set(table.index)


@pytest.mark.slow
@pytest.mark.parametrize(
    "blocks",
    [
        [draw_trend, too_noisy],
        [blind, draw_scales],
        [draw_trend],
    ],
    ids=["a scale that is 5% off", "data that are ignored", "a block that is missing"],
)
def test_geweke_finds(blocks):
    with pytest.warns(sx.ConvergenceWarning, match="do not sample"):
        table = geweke(Gibbs(init, blocks, function=local_level), Y[:12])
    assert not table["passed"].all()


@pytest.mark.slow
def test_a_block_of_nuts_gives_the_posterior_of_the_conjugate_one(idata):
    model = Gibbs(init, [draw_trend], function=local_level, nuts=["trend_scale", "noise_scale"])
    assert geweke(model, Y[:12])["passed"].all()
    ours, exact = (sx.summary(each)["parameters"] for each in (sx.fit(model, Y), idata))
    error = np.sqrt(ours["sd"] ** 2 / ours["ess"] + exact["sd"] ** 2 / exact["ess"])
    assert (abs(ours["mean"] - exact["mean"]) < LIMIT * error).all()


def test_components_that_do_not_add_up_are_warned_of():
    def off(key, state, y):
        return {"trend": draw_trend(key, state, y)["trend"] + 10}

    with pytest.warns(sx.DataWarning, match="do not add up"):
        idata = sx.fit(Gibbs(lambda key, y: KNOWN, [off]), Y)
    with pytest.raises(sx.InputError, match="option simulate"):
        sx.forecast(idata, 1)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda key, state: state, "cannot take its arguments"),
        (lambda key, state, y: y, "returns a .*Return a dict"),
        (lambda key, state, y: {"trend": state["level"]}, "reads the entry 'level'"),
        (lambda key, state, y: {"trend": y[y > 0]}, "cannot be traced"),
        (lambda key, state, y: {"level": y}, "records no trend"),
        (lambda key, state, y: {"trend": y[1:]}, r"has shape \(39,\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_block_is_explained(block, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(Gibbs(init, [block]), Y)


def test_a_block_that_lets_gaps_through_gives_no_result():
    with pytest.raises(FloatingPointError, match="leaves out the times where y is NaN"):
        sx.fit(Gibbs(init, [lambda key, state, y: {"trend": y}]), Y)


def draw_mean(key, state, y):
    return {"trend": jnp.nanmean(y) + 0.2 * jax.random.normal(key)}


def test_programs_that_differ_only_in_an_unused_argument_are_kept_apart():
    model = Gibbs(lambda key, y: {"noise_scale": 1.0}, [draw_mean])
    assert [len(sx.components(sx.fit(model, y))) for y in (Y, Y[:30])] == [40, 30]


def test_a_forecast_warns_if_the_model_has_changed_since_the_fit():
    known = {"noise_scale": 1.0}
    idata = sx.fit(Gibbs(lambda key, y: known, [draw_mean]), Y)
    with warnings.catch_warnings(action="error", category=sx.DataWarning):
        sx.forecast(idata, 1)
    known["noise_scale"] = 5.0
    with pytest.warns(sx.DataWarning, match="has changed since the fit"):
        sx.forecast(idata, 1)


def test_whole_numbers_come_back_as_such():
    def regime(key, state, y):
        return {"regime": jax.random.randint(key, (), 0, 2)}

    def simulate(key, state, y, horizon):
        return jnp.full(horizon, jnp.array([-7.0, 7.0])[state["regime"]])

    idata = sx.fit(
        Gibbs(lambda key, y: {"noise_scale": 1.0}, [draw_mean, regime], simulate=simulate), Y
    )
    np.testing.assert_array_equal(
        sx.predict(idata, 1).iloc[0], 14 * idata.posterior["regime"].values.ravel() - 7
    )


def test_numpys_random_numbers_which_tracing_freezes_are_pointed_out():
    def frozen(key, state, y):
        return {"trend": Y.mean() + np.random.default_rng(0).normal(0, 0.1)}

    with pytest.warns((sx.DataWarning, sx.ConvergenceWarning)) as caught:
        idata = sx.fit(Gibbs(lambda key, y: {"noise_scale": 1.0}, [frozen]), Y, draws=10)
    assert "sets trend, but never to a new value" in str(caught[-1].message)
    assert not sx.summary(idata)["converged"]


@pytest.mark.slow
def test_geweke_names_the_sites_that_it_cannot_see():
    def start(key, y):
        return {"trend_scale": 0.3, "_noise": 0.5}

    def block(key, state, y):
        return draw_trend(key, state | {"noise_scale": state["_noise"]}, y)

    with pytest.warns((sx.DataWarning, sx.ConvergenceWarning)) as caught:
        geweke(Gibbs(start, [block], function=local_level), Y[:12], replicates=100)
    assert "no entry for noise_scale" in str(caught[0].message)
