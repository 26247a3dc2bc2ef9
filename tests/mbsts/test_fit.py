"""Whole fits, and what users do with them."""

from dataclasses import replace
from functools import partial

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax._cli import main
from seasonax.models.mbsts import designs

MODEL = sx.Mbsts({"a": 4}, persistence={"a": 0.6, "b/c": 1}, cycle={"b/c": 20}, damping=0.5)
SHORT = {"draws": 20, "warmup": 20}
STRONG, NULL = r"^coefficient\[(a,x[01457]|b/c,x[013467])\]", [(3, 0), (6, 0), (2, 1), (5, 1)]
FITTED = 500
pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")


@pytest.fixture(scope="module")
def design():
    with jax.enable_x64(True):
        return jax.device_get(
            jax.jit(partial(designs.design_7, length=FITTED + 8))(jax.random.key(0))
        )


@pytest.fixture(scope="module")
def data(design):
    days = pd.date_range("2020-01-01", periods=FITTED + 8)
    return pd.DataFrame(design["y"], days, ["a", "b/c"]), pd.DataFrame(
        design["x"], days
    ).add_prefix("x")


@pytest.fixture(scope="module")
def fitted(data):
    return sx.fit(MODEL, data[0][:FITTED], data[1])


def test_design_7_is_recovered_and_converges(design, fitted):
    report = sx.summary(fitted)
    table, chances = report["parameters"], report["inclusion"]
    assert report["converged"]
    assert (list(chances), list(chances.index)) == (["a", "b/c"], [f"x{i}" for i in range(8)])
    assert all(chances.iat[place] < 0.2 for place in NULL)
    assert chances.drop("x2").to_numpy()[np.delete(design["coefficient"].T, 2, 0) != 0].min() > 0.95
    assert table["ess"].filter(regex=STRONG).min() > 400
    assert table["ess"].filter(regex="_scale|covariance").min() > 100
    truths = {"^coefficient": design["coefficient"].ravel(), "covariance": [1.1, 0.7, 0.9]}
    for pattern, truth in truths.items():
        rows = table.filter(regex=pattern, axis=0)
        assert (np.abs(rows["mean"] - truth) <= LIMIT * rows["sd"]).all()
    assert report["correlation"].loc["a", "b/c"] == table["mean"]["noise_correlation[a,b/c]"]
    assert "Inclusion probabilities" in repr(report)


def test_components_add_up_for_each_series(data, design, fitted):
    table = sx.components(fitted)
    for place, name in enumerate(data[0]):
        one = table[name]
        parts = one[["trend", "seasonal", "cycle", "regression", "remainder"]].sum(axis=1)
        assert_allclose(parts, data[0][name][:FITTED], 1e-9, 1e-9)
        trend = design["trend"][:FITTED, place] + design["coefficient"][place] @ (
            data[1][:FITTED].quantile(0.5, interpolation="lower")
            - data[1].quantile(0.5, interpolation="lower")
        )
        assert np.mean((one["trend_lower"] < trend) & (trend < one["trend_upper"])) > 0.85
    assert not table["b/c", "seasonal"].any()
    assert_frame_equal(sx.components(fitted.sel(series=["b/c"]))["b/c"], table["b/c"])


def test_results_follow_the_units(data):
    y, x = data
    plain = sx.fit(MODEL, y[:FITTED], x, **SHORT)
    scaled = sx.fit(MODEL, y[:FITTED] * [1000, 1], big := x.assign(x2=1000 * x["x2"]), **SHORT)
    assert_frame_equal(*(sx.summary(result)["inclusion"] for result in (plain, scaled)))
    factors = np.outer([1000, 1], np.where(np.arange(8) == 2, 1e-3, 1))
    assert_allclose(plain.posterior["coefficient"] * factors, scaled.posterior["coefficient"], 1e-5)
    assert_allclose(1000 * sx.forecast(plain, 8, x)["a"], sx.forecast(scaled, 8, big)["a"], 1e-5, 1)


@pytest.mark.slow
def test_a_nowcast_is_the_conditional_of_the_joint_forecast(data, fitted):
    y, x = data
    joint = sx.predict(fitted, 8, x)
    first = np.stack([joint[name].iloc[0] for name in y])
    covariance, seen = np.cov(first), first[0].mean() + first[0].std()
    given = pd.DataFrame({"a": seen}, y.index[FITTED : FITTED + 1])
    paths = sx.predict(fitted, 8, x, given=given)
    assert (paths["a"].iloc[0] == seen).all()
    slope = covariance[0, 1] / covariance[0, 0]
    assert slope > LIMIT * np.sqrt(covariance[1, 1] / covariance[0, 0] / 2000)
    assert_mean(paths["b/c"].iloc[0] - (first[1] + slope * (seen - first[0])))
    with pytest.warns(sx.ConvergenceWarning, match="given is so unexpected"):
        sx.forecast(fitted, 8, x, given=given + 200)


@pytest.mark.arviz
def test_save_load_and_update(data, tmp_path):
    y, x = data
    idata = sx.fit(MODEL, y[:FITTED], x, **SHORT)
    sx.save(idata, tmp_path / "fit.nc")
    loaded = sx.load(tmp_path / "fit.nc")
    assert sx.summary(loaded)["model"] == MODEL
    assert_frame_equal(sx.forecast(loaded, 8, x), sx.forecast(idata, 8, x))
    with pytest.warns(sx.DataWarning, match="no values of b/c"):
        first, second = (
            sx.update(result, y[["a"]][FITTED:], x, **SHORT) for result in (idata, loaded)
        )
    assert_frame_equal(sx.components(first), sx.components(second))
    assert sx.summary(first)["missing"] == 8


def test_an_update_starts_where_the_chains_were(data, fitted):
    """Its first draws are in the posterior already, though a wild x has changed our units."""
    y, x = data[0][FITTED:].copy(), data[1].copy()
    x.iloc[-1, 0] += 500
    y.iloc[-1] += 500 * np.array([2, -1.5])
    draws = sx.update(fitted, y, x, draws=4, warmup=0).posterior["noise_scale"]
    before = fitted.posterior["noise_scale"]
    assert (
        abs(draws - before.mean(("chain", "draw"))) < LIMIT * before.std(("chain", "draw"))
    ).all()


def test_a_backtest_learns_nothing_from_after_the_origin(data):
    y, x = data
    changed = y.copy()
    changed.iloc[FITTED:] += 50
    first, second = (
        sx.backtest(MODEL, frame, x, horizon=8, origins=1, **SHORT) for frame in (y, changed)
    )
    assert_frame_equal(
        first.drop(columns="actual", level=1), second.drop(columns="actual", level=1)
    )
    assert_allclose(first["b/c", "actual"], y["b/c"][FITTED:])


def test_normal_shocks_are_no_breaks(fitted):
    assert sx.breaks(fitted).empty


def test_plots(fitted):
    titles = [ax.get_title("left") for ax in sx.plot(fitted).axes]
    assert titles[:2] == ["a and trend", "b/c and trend"]
    assert len(sx.plot(fitted, series="a").axes) == len(titles) / 2 - 1  # It has no cycle.
    ax = sx.plot_inclusion(fitted).axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    bars = dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))
    assert (bars["x0"], bars["x1"]) == (1, -1)
    plt.close("all")


@pytest.mark.slow
def test_one_series_with_more_predictors_than_observations():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(41, 60))
    x[:, 59] = x[:, 58]
    y = np.cumsum(rng.normal(0, 0.2, 40)) + 3 * x[:40, 0] - 2 * x[:40, 1] + rng.normal(0, 0.3, 40)
    model = sx.Mbsts(
        (),
        trend="level",
        predictors=[f"x{i}" for i in range(60) if i != 4],
        inclusion={"x2": 1, "x3": 0},
    )
    idata = sx.fit(model, y, x[:40], draws=200)
    report = sx.summary(idata)
    chances = report["inclusion"]["y"]
    assert_allclose(chances[:5], [1, 1, 1, 0, np.nan], 0, 0.01)
    assert chances[5:].mean() < 0.05
    assert "coefficient[y,x4]" not in report["parameters"].index
    assert list(sx.forecast(idata, 1, x[40:])) == ["mean", "median", "lower", "upper"]
    assert "trend" in sx.components(idata)


@pytest.mark.slow
def test_the_command_line_fits_a_file_with_gaps_and_no_predictors(tmp_path):
    rng = np.random.default_rng(0)
    errors = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 60)
    y = pd.DataFrame(np.exp(0.1 * errors), pd.date_range("2020", periods=60, freq="MS"), ["a", "b"])
    y.iloc[:15, 0] = y.iloc[55:, 1] = np.nan
    y.to_csv(tmp_path / "y.csv", index_label="date")
    options = [
        "--model",
        "mbsts",
        "--periods",
        "1",
        "--log",
        "--horizon",
        "2",
        "--out",
        str(tmp_path),
    ]
    assert main(["decompose", str(tmp_path / "y.csv"), *options]) == 0
    row = sx.summary(sx.load(tmp_path / "fit.nc"))["parameters"].loc["noise_correlation[a,b]"]
    assert abs(row["mean"] - 0.9) < LIMIT * row["sd"] < 0.5
    assert pd.read_csv(tmp_path / "forecast.csv", header=[0, 1], index_col=0).shape == (2, 8)


@pytest.mark.arviz
def test_a_result_of_format_1_opens(request):
    """It was saved under ArviZ 0.23, and every later release must read it."""
    idata = sx.load(request.config.rootpath / "tests" / "saved" / "mbsts-format-1.nc")
    assert sx.summary(idata)["inclusion"].loc["price", "north"] == 1
    table = sx.components(idata)["north"]
    assert_allclose(
        table[["trend", "seasonal", "cycle", "regression", "remainder"]].sum(axis=1),
        table["observed"],
    )
    ahead = sx.forecast(idata, 1, np.zeros((1, 1)))["north"]
    assert (
        ahead["lower"].item()
        < table["trend"].iloc[-1] + table["seasonal"].iloc[-4]
        < ahead["upper"].item()
    )


@pytest.mark.slow
def test_a_study_scores_each_coefficient():
    design = partial(designs.design_1, length=60)
    result = sx.study(design, designs.MODELS[designs.design_1], 6, level=0.9, draws=100)
    rows = result.replicates.xs("coefficient[1,x1]", level="component")
    assert_allclose((rows["estimate"] - 4) ** 2, rows["mse"])
    assert_mean((rows["estimate"] - 4) / rows["sd"])
    assert result.scores["inclusion"]["coefficient[1,x1]"] == 1
    assert result.scores["inclusion"]["coefficient[0,x3]"] < 0.2
    assert result.scores["coverage"]["trend[0]"] > 0.7


@pytest.mark.slow
def test_design_7_over_twenty_replicates():
    table = sx.study(designs.design_7, designs.MODELS[designs.design_7], 20).replicates
    rows = table.index.get_level_values("component")
    strong = table[rows.str.contains(r"coefficient\[(?:0,x[01457]|1,x[013467])")]
    assert strong["inclusion"].min() > 0.95
    errors = np.sqrt(strong["mse"])
    assert errors.groupby("component").mean().max() < 0.05
    assert (errors < LIMIT * strong["sd"]).all()  # A single one may pass 0.05: some sd are 0.018.
    assert table["inclusion"][rows.isin([f"coefficient[{i},x{j}]" for j, i in NULL])].max() < 0.2


@pytest.mark.slow
def test_algorithm_1_has_the_same_posterior(data, fitted):
    slow = sx.fit(replace(MODEL, collapsed=False), data[0][:FITTED], data[1], thin=20, warmup=5000)
    first, second = (
        sx.summary(result)["parameters"].filter(regex="^coef|^noise|^level", axis=0)
        for result in (fitted, slow)
    )
    errors = np.sqrt(sum(table["sd"] ** 2 / table["ess"] for table in (first, second)))
    is_drawn = (first["sd"] > 0) & (second["sd"] > 0)  # A null coefficient may never be included.
    assert is_drawn.mean() > 0.7
    assert (np.abs(first["mean"] - second["mean"]) <= LIMIT * errors)[is_drawn].all()


@pytest.mark.slow
def test_a_cycle_and_a_slope_are_learned():
    rng, turn, cycle = np.random.default_rng(0), 0.95 * np.exp(2j * np.pi / 17), [0j]
    for shock in rng.normal(size=(399, 2)) @ [1, 1j]:
        cycle.append(turn * cycle[-1] + shock)
    y = np.real(cycle) + 0.3 * np.arange(400) + rng.normal(size=400)
    report = sx.summary(sx.fit(sx.Mbsts((), cycle=True), y))
    assert report["converged"]
    for name, truth in {"cycle_period": 17, "cycle_damping": 0.95, "long_run_slope": 0.3}.items():
        row = report["parameters"].loc[f"{name}[y]"]
        assert abs(row["mean"] - truth) < LIMIT * row["sd"] < truth


def test_a_slope_that_walks_reports_no_long_run_value(fitted):
    rows = sx.summary(fitted)["parameters"].filter(like="long_run", axis=0)
    assert list(rows.index) == ["long_run_slope[a]"]
