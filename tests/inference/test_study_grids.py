"""Studies of several models over a grid, with parameters, regressors and the future as truths."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import users
from support.compiling import compilations
from support.statistics import LIMIT

import seasonax as sx
from seasonax import parts
from seasonax.inference import Gibbs
from seasonax.inference._verbs._study import _arms, _design
from seasonax.models.base import Estimate, Layout, Model, Variable

LENGTH, EFFECT = 40, 2.0


def constant(key, noise=1.0, length=LENGTH):
    y = 3 + noise * jax.random.normal(key, (length,))
    return {"y": y, "trend": jnp.full(length, 3.0)}


def mean_of(share):
    """The flat posterior of a mean with unit noise, from a ``share`` of the series."""

    def draw(key, state, y):
        used = y[: int(share * len(y))]
        return {"trend": used.mean() + jax.random.normal(key) / len(used) ** 0.5}

    return Gibbs(lambda key, y: {"noise_scale": 1.0}, [draw])


MODELS, GRID = {"all": mean_of(1), "half": mean_of(0.5)}, {"noise": [1, 2.0]}


@pytest.fixture(scope="module")
def result():
    return sx.study(constant, MODELS, 300, grid=GRID, draws=400, batch_size=100)


def assert_near(row, score, expected):
    assert abs(row[score] - expected) < LIMIT * row[f"{score}_se"]


def test_the_scores_are_those_of_theory(result):
    assert result.scores.index.names == ["noise", "model", "component"]
    assert result.replicates.index.names == ["noise", "model", "replicate", "component"]
    for (noise, name, _), row in result.scores.iterrows():
        assert_near(row, "mse", noise**2 / LENGTH * (1 + (name == "half")))
        assert_near(row, "coverage", 0.95 if noise == 1 else 0.673)


def test_differences_are_paired(result):
    row = result.differences().loc[2.0, "half", "trend"]
    errors = result.replicates.loc[2.0]["mse"].unstack("model")
    gaps = errors["half"] - errors["all"]
    assert (row["mse"], row["mse_se"]) == pytest.approx((gaps.mean(), gaps.sem()))
    assert row["mse_se"] < 0.9 * np.hypot(*errors.sem())
    assert result.differences("half").loc[2.0, "all", "trend"]["mse"] == pytest.approx(-row["mse"])
    with pytest.raises(sx.InputError, match="Pass one of"):
        result.differences("none")


def test_the_plot_shows_the_scores(result):
    figure = result.plot(["mse", "coverage"])
    line = figure.axes[0].containers[1][0]
    np.testing.assert_allclose(line.get_ydata(), result.scores["mse"].xs("half", level="model"))
    assert [text.get_text() for text in figure.legends[0].texts] == ["all", "half"]
    assert "less all's" in result.plot(baseline="all").axes[0].get_ylabel()
    with pytest.raises(sx.InputError, match="Pass any of mse"):
        result.plot("crps")
    plt.close("all")


def test_numbers_are_traced_unless_they_set_a_shape():
    def design(key, power, length, place, kind):
        y = constant(key, 10**power, length)["y"].at[place].set(0) * (kind == "one")
        return {"y": y, "trend": y}

    grid = {"power": [-1, 2], "length": [20, 30], "place": [1, 2], "kind": ["one"]}
    cells = _design.cells_of(design, grid)
    assert list(cells[0]._traced) == ["power", "place"]
    assert len({cell._bound for cell in cells}) == 2
    for cell in cells:
        with jax.enable_x64(True):
            expected = design(jax.random.fold_in(jax.random.key(5), 3), **cell.labels)["y"]
        np.testing.assert_allclose(cell.sample(5, 3).y, expected, 1e-12)


def test_what_is_traced_may_depend_on_another_key():
    def design(key, kind, noise):
        return constant(key, noise if kind == "sd" else math.sqrt(noise))

    cells = _design.cells_of(design, {"kind": ["sd", "variance"], "noise": [2.0, 4.0]})
    np.testing.assert_allclose(cells[0].sample(0, 0).y, cells[3].sample(0, 0).y)


def test_a_design_that_ignores_its_key_is_reported():
    y = np.random.default_rng(0).normal(size=LENGTH)
    with pytest.warns(sx.DataWarning, match="the same y"):
        sx.study(lambda key: {"y": y, "trend": 0 * y}, sx.Decomp((), trend_order=1, ar_order=0), 2)


def test_a_checkpoint_notices_a_change_of_sign(tmp_path):
    def run(sign):
        def design(key):
            return constant(key) | {"trend": jnp.full(LENGTH, 3.0 * sign)}

        sx.study(design, sx.Decomp((), trend_order=1, ar_order=0), 1, checkpoint=tmp_path / "a")

    run(1)
    with pytest.raises(sx.InputError, match="another design"):
        run(-1)


def test_a_new_noise_level_compiles_nothing():
    model, short = parts.level(), {"draws": 10, "warmup": 10}
    with pytest.warns(sx.ConvergenceWarning, match="Many replicates have R-hat above"):
        sx.study(constant, model, 3, grid={"noise": [1.0]}, **short)
    with compilations() as found, pytest.warns(sx.ConvergenceWarning):
        sx.study(constant, model, 3, grid={"noise": [2.0, 3.0]}, **short | {"warmup": 11})
    assert [getattr(each, "function", each) for each in found] == [_design._simulate]


@pytest.mark.slow
def test_slow_replicates_are_run_on():
    def sticky(key, state, y):
        step = (1 - 0.98**2) ** 0.5 * jax.random.normal(key) / len(y) ** 0.5
        return {"trend": y.mean() + 0.98 * (state["trend"] - y.mean()) + step}

    model = Gibbs(lambda key, y: {"trend": y[0], "noise_scale": 1.0}, [sticky])
    with pytest.warns(sx.ConvergenceWarning, match="Many replicates"):
        short = sx.study(constant, model, 40, draws=250, batch_size=40)
    assert (short.replicates["r_hat"] > 1.05).mean() > 0.5
    wide, narrow = (sx.study(constant, model, 40, batch_size=size) for size in (40, 7))
    assert wide.replicates["r_hat"].max() <= 1.05
    pd.testing.assert_frame_equal(wide.replicates, narrow.replicates, rtol=1e-5)


@pytest.mark.slow
def test_a_checkpoint_grows_by_cells_and_models(result, tmp_path, monkeypatch):
    path, settings = tmp_path / "study.jsonl", {"draws": 400, "batch_size": 3}
    sx.study(
        constant, {"half": MODELS["half"]}, 3, grid={"noise": [2]}, checkpoint=path, **settings
    )
    with ThreadPoolExecutor(2) as pool:
        sx.study(constant, MODELS, 6, grid=GRID, checkpoint=path, executor=pool, **settings)
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    assert sum("replicate" in line for line in lines) == 24
    monkeypatch.setattr(_arms, "run_batch", None)
    resumed = sx.study(constant, MODELS, 6, grid=GRID, checkpoint=path, **settings).replicates
    pd.testing.assert_frame_equal(resumed, result.replicates.loc[resumed.index], rtol=1e-5)
    with pytest.raises(sx.InputError, match=r"model Gibbs.* for all at noise=1"):
        sx.study(constant, {"all": MODELS["half"]}, 6, grid=GRID, checkpoint=path, **settings)


def test_a_checkpoint_of_format_2_resumes(request, tmp_path, monkeypatch):
    """Every later release must read it."""
    path = tmp_path / "study.jsonl"
    text = (request.config.rootpath / "tests" / "saved" / "study-format-2.jsonl").read_text()
    path.write_text(text)
    monkeypatch.setattr(_arms, "fit_and_score", None)
    resumed = sx.study(constant, sx.Decomp(()), 2, grid=GRID, checkpoint=path)
    lines = [json.loads(line) for line in text.splitlines()]
    saved = [line["scores"]["trend"][0] for line in lines if "replicate" in line]
    assert sorted(resumed.replicates["mse"]) == sorted(saved)


def with_regressor(key):
    """Its x is far from zero, so a trend that held the regression's centre would be far off."""
    steps, noise, x = jax.random.normal(key, (3, LENGTH))
    trend, x = 0.1 * steps.cumsum(), 4 + x
    truth = {"trend": trend, "regression": EFFECT * x, "coefficient": jnp.array([EFFECT])}
    return {"y": trend + EFFECT * x + 0.5 * noise, "x": x, "noise_scale": 0.5} | truth


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        sx.Decomp((), trend_order=1, ar_order=0),
        users.sampler(regressors=True),
        sx.Bastion(()),
        sx.Mbsts((), trend="level"),
        parts.level() + parts.student_t(),
    ],
    ids=lambda model: model._name,
)
def test_parameters_and_regressors(model):
    result = sx.study(with_regressor, model, 40)
    row = result.scores.loc["coefficient[x0]"]
    assert_near(row, "bias", 0)
    assert row["estimate"] == pytest.approx(EFFECT + row["bias"])
    assert row["sd"] == pytest.approx(0.5 / LENGTH**0.5, rel=0.3)
    for name in ("trend", "regression"):
        assert_near(result.scores.loc[name], "bias", 0)
    for name in ("trend", "regression", "coefficient[x0]"):
        assert result.scores.loc[name, "coverage"] > 0.95 - LIMIT * (0.95 * 0.05 / 40) ** 0.5


@pytest.mark.slow
def test_bands_allow_for_regressors_that_move_together():
    def design(key):
        steps, noise, shared, *apart = jax.random.normal(key, (5, LENGTH))
        trend, x = 0.1 * steps.cumsum(), 20 + shared[:, None] + 0.1 * jnp.stack(apart, axis=1)
        return {"y": trend + x.sum(1) + noise, "x": x, "trend": trend, "regression": x.sum(1)}

    scores = sx.study(design, sx.Decomp((), trend_order=1, ar_order=0), 30).scores
    # The root of a mean of 30 squares has a standard error of 13%.
    np.testing.assert_allclose(scores["width"] / 3.92, scores["mse"] ** 0.5, LIMIT * 0.13)


def test_the_future_is_scored_as_its_own_forecast():
    def design(key):
        y = jax.random.normal(key, (44,)).cumsum()
        return {"y": y[:40], "future": y[40:]}

    model = sx.Decomp((), trend_order=1, ar_order=0)
    row = sx.study(design, model, 1, level=0.8).replicates.loc[0, "future"]
    with jax.enable_x64(True):
        sample = jax.device_get(design(jax.random.fold_in(jax.random.key(0), 0)))
    idata = sx.fit(model, sample["y"])
    ahead, paths = sx.forecast(idata, 4, level=0.8), sx.predict(idata, 4).to_numpy()
    errors = ahead["mean"] - sample["future"]
    expected = np.mean(errors**2), errors.mean(), np.mean(ahead["upper"] - ahead["lower"])
    np.testing.assert_allclose(row[["mse", "bias", "width"]], expected, 1e-6)
    each = np.abs(paths.T - sample["future"]) - np.abs(paths - np.roll(paths, 1, 1)).T / 2
    assert abs(row["crps"] - each.mean()) < LIMIT * each.mean(axis=1).std() / len(each) ** 0.5


@pytest.mark.slow
def test_every_kind_of_model_in_one_study():
    def design(key):
        time = jnp.arange(72)
        trend, seasonal = 50 + 0.1 * time, 3 * jnp.sin(time * jnp.pi / 6)
        y = trend + seasonal + 0.5 * jax.random.normal(key, (72,))
        return {"y": y[:66], "trend": trend[:66], "seasonal": seasonal[:66], "future": y[66:]}

    models = {"Auto": sx.Auto(), "Stahl": sx.Stahl(12), "Bastion": sx.Bastion()}
    models |= {"Mbsts": sx.Mbsts(12), "NUTS": sx.Decomp(12, ar_order=0), "logs": sx.Auto(12)}
    scores = sx.study(design, models, 2, method={"NUTS": "nuts"}).scores
    assert scores["mse"].unstack().notna().all(axis=None)
    assert scores["mse"].max() < 1.5


@pytest.mark.slow
def test_counts_run_under_jit():
    def design(key, exposure):
        trend = 1 + 0.05 * jax.random.normal(key, (LENGTH,)).cumsum()
        y = jax.random.poisson(jax.random.fold_in(key, 1), exposure * jnp.exp(trend))
        return {"y": y, "x": jnp.full(LENGTH, exposure), "trend": trend}

    model = parts.level() + parts.poisson("x0")
    assert _arms.arms_of(_design.cells_of(design, {"exposure": [2]}), {"": model}, {"": "gibbs"})[
        0
    ].is_traced
    scores = sx.study(design, model, 30, grid={"exposure": [2, 200]}).scores
    assert scores["mse"].iloc[1] < scores["mse"].iloc[0] / 4
    for _, row in scores.iterrows():
        assert row["coverage"] > 0.95 - LIMIT * row["coverage_se"]


@pytest.mark.parametrize(
    ("design", "model", "options", "message"),
    [
        (constant, MODELS, {"grid": {"size": [1]}}, "cannot be called as design"),
        (constant, MODELS, {"grid": {"noise": 1}}, "Pass a list"),
        (constant, MODELS, {"grid": {"noise": [1, 1.0]}}, "each value once"),
        (constant, MODELS, {"grid": {"model": [1]}}, "Rename it"),
        (constant, MODELS, {"method": {"third": "nuts"}}, "Name any of the models"),
        (constant, MODELS, {"replicates": 10**9}, "the limit is"),
        (constant, {}, {}, "is empty"),
        (constant, [sx.Bastion(()), sx.Decomp((), log=True)], {}, "one truth cannot score both"),
        (with_regressor, sx.Stahl(4), {}, "cannot be fitted.*takes no regressors"),
        (lambda key: constant(key) | {"x": jnp.ones(3)}, MODELS, {}, "with 40 rows"),
        (lambda key: constant(key) | {"noise_scale": jnp.ones(2)}, MODELS, {}, "one number"),
        (lambda key: constant(key) | {"cycle": jnp.ones(40)}, sx.Decomp(()), {}, "not estimate"),
    ],
)
def test_bad_studies_are_refused(design, model, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.study(design, model, **{"replicates": 6} | options)


@dataclass(frozen=True, repr=False)
class BareMean(Model):
    """An estimate with no standard error."""

    methods = ("loess",)

    def estimator(self, data, method):
        length = len(data.y)
        mean = pd.DataFrame(
            np.mean(data.y), range(length), ["trend", "trend_and_seasonal", "signal"]
        )
        layout = Layout(length, length, {"trend": Variable(("time",))}, {})
        found = Estimate(self, data.series, layout, mean=mean, variance=np.nan * mean)
        return SimpleNamespace(largest=None, estimate=lambda *_: found)


def test_an_estimate_with_no_band_still_has_its_error():
    row = sx.study(constant, BareMean(()), 60).scores.loc["trend"]
    assert_near(row, "mse", 1 / LENGTH)
    assert np.isnan(row.get("coverage", np.nan))
