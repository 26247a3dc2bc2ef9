"""``priors`` on every sampled model. Sweeps' joint distributions are checked with each model."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import Predictive
from scipy import stats
from support.statistics import LIMIT
from support.users import SEASONAL_SAMPLER

import seasonax as sx
from seasonax import parts as p
from seasonax.inference import to_sites
from seasonax.models._given._prior import Prior

RNG, LENGTH = np.random.default_rng(0), 60
X = pd.DataFrame({"price": RNG.normal(20, 4, LENGTH + 3), "other": RNG.normal(size=LENGTH + 3)})
LEVEL = 1000 + RNG.normal(0, 10, LENGTH).cumsum()
Y = pd.Series(LEVEL - 3 * X["price"][:LENGTH] + RNG.normal(0, 30, LENGTH), name="y")
PAST = X[:LENGTH]
PLAIN = {"box_cox": False, "trend": False, "arma": False}
slow = pytest.mark.slow


def assert_row(idata, row, mean, sd):
    found = sx.summary(idata)["parameters"].loc[row]
    assert abs(found["mean"] - mean) < LIMIT * sd / np.sqrt(found["ess"])
    assert abs(found["sd"] / sd - 1) < LIMIT / np.sqrt(found["ess"])


def walk_covariance(noise, level):
    times = np.arange(LENGTH)
    return noise**2 * np.eye(LENGTH) + level**2 * np.minimum(times, times[:, None]) + 1e7


@pytest.mark.parametrize(
    ("model", "held", "row"),
    [
        (p.level(), {"noise_scale": 30, "level_scale": 10}, "coefficient[price]"),
        pytest.param(
            sx.Decomp((), trend_order=1, ar_order=0),
            {"noise_scale": 30, "trend_scale": 10},
            "coefficient[price]",
            marks=slow,
        ),
        pytest.param(
            sx.Mbsts((), trend="level"),
            {"noise_scale[y]": 30, "level_scale[y]": 10},
            "coefficient[y,price]",
            marks=slow,
        ),
    ],
    ids=["sum", "Decomp", "Mbsts"],
)
def test_a_coefficient_has_the_posterior_of_dense_algebra(model, held, row):
    priors, x = held | {row: dist.Laplace(-5.0, 0.5)}, PAST["price"].to_numpy()
    idata = sx.fit(model, Y, PAST[["price"]], priors=priors)
    weights, grid = np.linalg.solve(walk_covariance(30, 10), x - x.mean()), np.linspace(-9, 2, 4000)
    logs = grid * (weights @ (Y - 950)) - grid**2 * (weights @ (x - x.mean())) / 2
    chances = np.exp(logs - logs.max()) * stats.laplace.pdf(grid, -5, 0.5)
    mean = np.average(grid, weights=chances)
    assert_row(idata, row, mean, np.average((grid - mean) ** 2, weights=chances) ** 0.5)
    rows = sx.summary(idata)["parameters"]
    assert rows.loc[list(held), ["lower", "upper"]].eq(pd.Series(held), axis=0).all(axis=None)
    assert sx.summary(idata)["converged"]


@pytest.mark.parametrize(
    ("model", "noise", "level"),
    [
        (p.level(), "noise_scale", "level_scale"),
        pytest.param(
            sx.Decomp((), trend_order=1, ar_order=0), "noise_scale", "trend_scale", marks=slow
        ),
        pytest.param(sx.Mbsts((), trend="level"), "noise_scale[y]", "level_scale[y]", marks=slow),
    ],
    ids=["sum", "Decomp", "Mbsts"],
)
def test_a_scale_has_the_posterior_of_quadrature(model, noise, level):
    idata = sx.fit(replace(model, priors={noise: 30, level: dist.Normal(0.0, 6.0)}), Y)
    grid = np.linspace(0.05, 40, 400)
    logs = np.array(
        [stats.multivariate_normal(cov=walk_covariance(30, k)).logpdf(Y - 950) for k in grid]
    )
    chances = np.exp(logs - logs.max()) * stats.norm.pdf(grid, 0, 6)
    mean = np.average(grid, weights=chances)
    assert_row(idata, level, mean, np.average((grid - mean) ** 2, weights=chances) ** 0.5)


SHARP = {"coefficient[price]": dist.Normal(-8.0, 0.01), "noise_scale": dist.LogNormal(4.0, 0.001)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        sx.Bastion(()),
        pytest.param(sx.Bastion.paper(4), marks=slow),
        pytest.param(p.smooth_trend() + p.spike_and_slab(), marks=slow),
        pytest.param(p.level() + p.student_t() + p.autoregression(2), marks=slow),
        pytest.param(sx.Decomp((), trend_order=1, ar_order=1), marks=slow),
        pytest.param(sx.Tbats((), **PLAIN), marks=slow),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_sharp_priors_are_in_the_datas_units_and_survive_a_file(model, tmp_path, x64):
    lags = (
        {"ar_coefficient[1]": 0.25}
        if "ar_coefficient[1]" in sx.priors(model, Y, PAST).index
        else {}
    )
    sx.save(sx.fit(replace(model, priors=SHARP | lags), Y, PAST, draws=200), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    rows, table = sx.summary(idata)["parameters"], sx.components(idata)
    np.testing.assert_allclose(rows.loc[list(SHARP), "mean"], [-8, np.exp(4)], rtol=2e-3)
    assert (rows.loc[list(lags), "upper"] == 0.25).all()
    assert table["regression"].cov(PAST["price"]) / PAST["price"].var() == pytest.approx(-8, abs=1)
    shown = sx.priors(idata)
    assert shown.loc["coefficient[price]"].tolist() == ["Normal(loc=-8.0, scale=0.01)", True]
    assert not shown.loc["coefficient[other]", "given"]

    cheap, dear = (sx.predict(idata, 3, X.assign(price=k)).to_numpy().mean() for k in (15, 25))
    assert dear - cheap == pytest.approx(-80, abs=1)
    spec, key = sx.summary(idata)["model"], jax.random.key(0)
    new = np.asarray(Predictive(spec, to_sites(idata))(key, x=PAST, length=LENGTH)["y"])
    signal = table.filter(["trend", "seasonal", "regression", "outlier"]).sum(axis=1)
    assert np.abs(np.median(new, axis=0) - signal).mean() < 15
    grown = sx.update(idata, [900.0], X[LENGTH : LENGTH + 1], draws=50)
    assert sx.summary(grown)["parameters"].loc["coefficient[price]", "mean"] == pytest.approx(
        -8, abs=0.02
    )


@slow
@pytest.mark.parametrize(
    ("model", "priors"),
    [
        (sx.Stahl(4), {"noise_scale": dist.Uniform(50.0, 52.0), "tail_freedom": 4.0}),
        (sx.Stahl(4), {"ar_coefficient[1]": dist.Normal(-0.5, 0.01)}),
        (
            sx.Bats((), box_cox=False, damped=True, arma=False),
            {"alpha": dist.Beta(600.0, 400.0), "phi": 0.7},
        ),
        (
            sx.Bats((), box_cox=False, trend=False, arma=(0, 1)),
            {"ma_coefficient[1]": dist.Normal(0.5, 0.01)},
        ),
        (
            sx.Decomp((), trend_order=1, ar_order=2),
            {"ar_coefficient[1]": 1.2, "ar_scale": dist.Normal(5.0, 0.1)},
        ),
        (
            sx.Mbsts((), cycle=True),
            {
                "cycle_period[y]": dist.Normal(9.0, 0.1),
                "cycle_damping[y]": 0.6,
                "slope_persistence[y]": dist.Beta(900.0, 100.0),
            },
        ),
    ],
    ids=lambda value: ", ".join(value) if isinstance(value, dict) else type(value).__name__,
)
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_each_models_own_parameters_take_priors(model, priors):
    rows = sx.summary(sx.fit(model, Y, priors=priors, draws=200))["parameters"]
    expected = [getattr(prior, "mean", prior) for prior in priors.values()]
    np.testing.assert_allclose(rows.loc[list(priors), "mean"], expected, rtol=0.03)


@slow
def test_the_noise_of_several_series_takes_priors():
    frame = pd.DataFrame(
        {"a": Y, "b": Y / 100 + RNG.normal(0, 0.3, LENGTH), "c": RNG.normal(size=LENGTH)}
    )
    priors = {"noise_scale[a]": 25.0, "noise_correlation[a,b]": dist.Normal(-0.4, 0.005)}
    report = sx.summary(sx.fit(sx.Mbsts((), trend="level", priors=priors), frame))
    assert report["converged"]
    np.testing.assert_allclose(
        report["parameters"].loc[list(priors), "mean"], [25, -0.4], rtol=0.02
    )
    other = report["parameters"].loc["noise_scale[c]"]
    assert abs(other["mean"] - 1) < LIMIT * other["sd"] < 0.7


def local_level(y):
    steps = numpyro.sample("steps", dist.Normal(0.0, 10.0).expand([len(y)]))
    trend = numpyro.deterministic(
        "trend", numpyro.sample("first", dist.Normal(950, 99)) + steps.cumsum()
    )
    numpyro.sample("y", dist.Normal(trend, numpyro.sample("noise", dist.HalfNormal(50.0))), obs=y)


@slow
def test_a_functions_scalar_sites_take_priors(tmp_path):
    assert sx.priors(local_level, Y)["prior"]["noise"] == "HalfNormal(scale=50)"
    sx.save(sx.fit(local_level, Y, priors={"noise": 12.0}, draws=100), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc", model=local_level)
    assert (sx.update(idata, [900.0], draws=20).posterior["noise"] == 12).all()
    with pytest.raises(sx.InputError, match="known names are first, noise"):
        sx.fit(local_level, Y, priors={"steps": 1.0})


@pytest.mark.parametrize(
    "model",
    [
        sx.Bastion(4),
        sx.Decomp(4),
        sx.Tbats(4),
        sx.Mbsts(4),
        sx.Stahl(4),
        p.level() + p.cycle() + p.outliers(),
    ],
    ids=repr,
)
def test_a_fixed_center_and_scale_leave_no_prior_that_depends_on_y(model):
    fixed = replace(model, priors={"center": 900, "scale": 50})
    assert not sx.priors(model, Y).equals(sx.priors(model, Y**2))
    pd.testing.assert_frame_equal(sx.priors(fixed, Y), sx.priors(fixed, Y**2))


def test_a_fixed_scale_reaches_the_sweep():
    model = sx.Bastion((), priors={"center": 900, "scale": 50, "roughness": 0.4})
    data = sx.models.base.Data.undated(Y.to_numpy())
    with jax.enable_x64(True):
        problem = model.sweep(data)
    np.testing.assert_allclose(problem.data.y[:LENGTH], (Y - 900) / 50)
    assert tuple(problem.data.roughness) == (0.4, 0.4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dist.StudentT(3.0, 1.0, 0.1),
        lambda: dist.InverseGamma(2.0, 3.0),
        lambda: dist.TruncatedNormal(0.0, 2.0, low=0.5, high=3.0),
        lambda: dist.FoldedDistribution(dist.StudentT(4.0)),
        lambda: dist.LogUniform(0.5, 3.0),
        lambda: dist.TransformedDistribution(
            dist.Beta(2.0, 3.0),
            dist.transforms.AffineTransform(0.5, 2.0, dist.constraints.unit_interval),
        ),
        lambda: dist.MixtureGeneral(
            dist.Categorical(np.array([0.3, 0.7])), [dist.Normal(), dist.Laplace(1.0)]
        ),
        lambda: dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])), dist.Normal(np.array([0.0, 2.0]))
        ),
    ],
)
def test_a_distribution_is_rebuilt_from_plain_values(make, x64):
    prior, points = Prior(Prior.of("it", make()).recipe), np.array([0.6, 1.1, 2.4])
    np.testing.assert_allclose(prior.log_density(points), make().log_prob(points), rtol=1e-12)


class Mine(dist.Normal):
    pass


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: sx.fit(sx.Bastion(4, priors={"noise": 1.0}), Y),
            r"mean 'noise_scale'.*seasonal_scale\[4\]",
        ),
        (
            lambda: sx.fit(p.level(), Y, priors={"trend_scale": 1.0}),
            "known names are level_scale, noise_scale",
        ),
        (
            lambda: sx.fit(sx.Decomp(4, priors={"x": 1.0}), Y),
            "known names are noise_scale, trend_scale",
        ),
        (lambda: sx.fit(sx.Mbsts(4, priors={"noise_scale": 1.0}), Y), r"noise_scale\[y\]"),
        (
            lambda: sx.fit(sx.Decomp(4, priors={"noise_scale": 1.0}), Y, method="ml"),
            "uses no priors",
        ),
        (lambda: sx.fit(p.level(), Y, priors={"noise_scale": -1}), "strictly between 0 and inf"),
        (
            lambda: sx.fit(p.level(), Y, priors={"noise_scale": dist.Normal(-9, 1)}),
            "its weight there",
        ),
        (
            lambda: sx.fit(sx.Bastion((), ar_order=2, priors={"ar_coefficient[1]": 2.5}), Y),
            "no stable values",
        ),
        (lambda: sx.fit(sx.Tbats((), box_cox=True, priors={"noise_scale": 3}), Y), "box_cox=False"),
        (lambda: sx.Bastion(priors=[1]), "Map rows of the summary"),
        (lambda: sx.Bastion(priors={"noise_scale": "wide"}), "Pass a number to hold"),
        (lambda: sx.Bastion(priors={"noise_scale": stats.norm()}), "NumPyro distribution"),
        (lambda: sx.Bastion(priors={"noise_scale": dist.Poisson(1.0)}), "discrete"),
        (lambda: sx.Bastion(priors={"noise_scale": Mine()}), "cannot be saved without code"),
        (lambda: sx.Bastion(priors={"scale": dist.HalfNormal()}), "not a number"),
        (lambda: p.priors({"a": 1}) + p.priors({"a": 2}), "'a' twice"),
        (lambda: sx.Auto(priors={"noise_scale": 1}), "samples no parameter"),
        (lambda: sx.fit(SEASONAL_SAMPLER, Y, priors={"noise_scale": 1}), "hold their own"),
        (lambda: sx.priors(sx.Bastion()), "with its series"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_priors_are_explained(attempt, message):
    with pytest.raises(sx.InputError, match=message):
        attempt()
