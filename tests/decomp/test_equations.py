"""Every model of the paper at fixed parameters, against statsmodels' exact diffuse filter."""

import calendar

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.polynomial import polypow
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from support.decomp import Oracle, columns, recursion, simulated, terms

import seasonax as sx

pytestmark = pytest.mark.usefixtures("x64")

Y = simulated()
N = len(Y)
AR = {"ar_scale": 1.5, "ar_coefficient[1]": 1.3, "ar_coefficient[2]": -0.6}
AR_BLOCK = recursion("ar", [1, -1.3, 0.6], 1.5, "stationary")


def trend(order, scale=0.05):
    return recursion("trend", polypow([1, -1], max(order, 1)), scale if order else 0.0)


def evaluate(model, y=Y, x=None):
    """The score and the smoothing, without compiling the optimiser."""
    candidates = model._candidates(y.to_numpy(), x, y.index)
    surface = candidates.surface({name: order for name, (order,) in candidates.axes.items()})
    position, objective = surface.starts[0], jax.jit(surface.objective)
    score = surface.score(position, lambda data: float(objective(position, data)))
    return score, surface.smooth(position)


def check(model, blocks, y=Y, x=None, removed=0.0):
    score, smoothing = evaluate(model, y, x)
    oracle = Oracle(y - removed, dict(model.fixed)["noise_scale"], blocks)
    assert_allclose(score.log_likelihood, oracle.log_likelihood, rtol=0, atol=1e-6)
    # statsmodels' smoothed variances lose digits in its diffuse phase.
    later = slice(oracle.results.nobs_diffuse, None)
    for name in {block.name for block in blocks}:
        mean, variance = oracle.component(name)
        assert_allclose(smoothing.mean[name], mean, rtol=0, atol=1e-4)
        assert_allclose(smoothing.variance[name][later], variance[later], rtol=1e-4, atol=1e-4)
    errors = oracle.results.standardized_forecasts_error[0]
    expected = np.where(y.isna(), np.nan, errors)
    assert_allclose(smoothing.residuals[later], expected[later], atol=1e-4)
    return score, smoothing, oracle


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_classical_model(order):
    fixed = {"noise_scale": 1.1, "seasonal_scale[12]": 0.2, **AR} | (
        {"trend_scale": 0.05} if order else {}
    )
    blocks = [trend(order), recursion("seasonal_12", np.ones(12), 0.2), AR_BLOCK]
    score, _, oracle = check(sx.Decomp(12, trend_order=order, ar_order=2, fixed=fixed), blocks)
    # The fifth value is missing, so the seventeenth, the next May, stands in for it.
    first = Oracle(Y[:17].mask(np.isin(np.arange(17), [13, 14, 15])), 1.1, blocks)
    assert_allclose(
        score.conditional, oracle.log_likelihood - first.log_likelihood, rtol=0, atol=1e-6
    )


@pytest.mark.slow
def test_the_highest_orders():
    correlations = np.random.default_rng(0).uniform(-0.5, 0.5, 18)
    polynomial = np.ones(1)
    for correlation in correlations:
        polynomial = np.append(polynomial, 0) - correlation * np.append(0, polynomial[::-1])
    fixed = {"noise_scale": 1.1, "trend_scale": 0.05, "seasonal_scale[4]": 0.2, "ar_scale": 2.0}
    fixed |= {f"ar_coefficient[{lag}]": -polynomial[lag] for lag in range(1, 19)}
    model = sx.Decomp(4, trend_order=3, seasonal_order=2, ar_order=18, fixed=fixed)
    season = recursion("seasonal_4", polypow(np.ones(4), 2), 0.2)
    check(model, [trend(3), season, recursion("ar", polynomial, 2.0, "stationary")])


def test_several_periods_with_odd_counts_and_shared_harmonics():
    fixed = {"noise_scale": 1.1, "trend_scale": 0.05, "seasonal_scale[4]": 0.2}
    model = sx.Decomp(
        (12, 4, 7.3),
        ar_order=0,
        terms={12: 7, 7.3: 3},
        coefficients={12: "random_walk"},
        fixed=fixed | {"seasonal_scale[12]": 0.1},
    )
    blocks = [
        trend(2),
        columns("seasonal_12", terms(12, [1, 2, 4, 5], N)[:, :7], 0.1),
        recursion("seasonal_4", np.ones(4), 0.2),
        columns("seasonal_7.3", terms(7.3, [1, 2], N)[:, :3]),
    ]
    check(model, blocks)


def test_regressors_and_trading_days():
    x = pd.DataFrame(
        {"price": 1e3 * np.sin(np.arange(N) ** 2), "strike": np.arange(N) == 90}, Y.index
    )
    counts = [np.count_nonzero(calendar.monthcalendar(d.year, d.month), axis=0) for d in Y.index]
    days = np.array(counts)[:, :6] - np.array(counts)[:, 6:]
    fixed = {"noise_scale": 1.1, "trend_scale": 0.05, **AR}
    model = sx.Decomp(12, ar_order=2, terms={12: 4}, trading_days=True, fixed=fixed)
    centred = np.hstack([(x - x.astype(float).quantile(0.5, interpolation="lower")), days]).astype(
        float
    )
    score, smoothing = evaluate(model, x=x.astype(float))
    blocks = [trend(2), columns("seasonal_12", terms(12, [1, 2], N)), AR_BLOCK]
    # Its filter needs columns of like size.
    scale = np.abs(centred).max(axis=0)
    oracle = Oracle(Y, 1.1, [*blocks, columns("regression", centred / scale)])
    assert_allclose(
        score.log_likelihood + np.log(scale).sum(), oracle.log_likelihood, atol=1e-6, rtol=0
    )
    beta = oracle.results.smoothed_state[-8:, -1] / scale
    sd = np.sqrt(np.diag(oracle.results.smoothed_state_cov[-8:, -8:, -1])) / scale
    assert_allclose(smoothing.coefficients["mean"], [*beta, -beta[2:].sum()], rtol=1e-5)
    assert_allclose(smoothing.coefficients["sd"][:8], sd, rtol=1e-5)
    assert smoothing.coefficients.index[[1, 8]].tolist() == [
        "coefficient[strike]",
        "trading_day[Sunday]",
    ]
    held = Oracle(Y - centred @ beta, 1.1, blocks).results.llf_obs
    assert_allclose(score.conditional, held[13:].sum(), rtol=0, atol=1e-6)
    assert score.parameters == 8


class TestAnnualCycle:
    """Section 5, with a classical period of 5 as the day and 12 as the year."""

    WAVES = terms(12, [1, 2], N)

    def model(self, treatment, trend_order=1, **fixed):
        fixed = {"noise_scale": 1.1, "seasonal_scale[5]": 0.2, **AR, **fixed}
        return sx.Decomp(
            (5, 12),
            trend_order=trend_order,
            ar_order=2,
            terms={12: 4},
            coefficients=treatment,
            seasonal_walk=trend_order == 0,
            fixed=fixed,
        )

    def curve(self):
        design, seen = np.hstack([self.WAVES, np.eye(5)[np.arange(N) % 5]]), Y.notna().to_numpy()
        return self.WAVES @ np.linalg.lstsq(design[seen], Y[seen])[0][:4]

    def test_two_step(self):
        blocks = [trend(1), recursion("seasonal_5", np.ones(5), 0.2), AR_BLOCK]
        model = self.model("two_step", trend_scale=0.05)
        score, smoothing, _ = check(model, blocks, removed=self.curve())
        assert_allclose(smoothing.mean["seasonal_12"], self.curve(), atol=1e-9)
        assert score.parameters == 4

    def test_one_factor(self):
        curve = self.curve() / np.sqrt(np.mean(self.curve()[Y.notna()] ** 2))
        factor = columns("seasonal_12", curve[:, None], 0.3)
        model = self.model("one_factor", trend_scale=0.05, **{"seasonal_scale[12]": 0.3})
        score, *_ = check(
            model, [trend(1), recursion("seasonal_5", np.ones(5), 0.2), factor, AR_BLOCK]
        )
        assert score.parameters == 3

    def test_time_varying_coefficients_with_a_random_walk_season(self):
        model = self.model("random_walk_with_level", 0, **{"seasonal_scale[12]": 0.3})
        score, smoothing = evaluate(model)
        # The walk's first cycle already holds a level, so the constant term starts at zero.
        level = recursion("level", [1, -1], 0.3, "known")
        walk = recursion("walk", [1, 0, 0, 0, 0, -1], 0.2)
        oracle = Oracle(Y, 1.1, [level, walk, columns("year", self.WAVES, 0.3), AR_BLOCK])
        assert_allclose(score.log_likelihood, oracle.log_likelihood, rtol=0, atol=1e-6)
        assert_allclose(smoothing.mean["seasonal_12"], oracle.component("year")[0], atol=1e-4)
        cycle_mean = oracle.results.smoothed_state[1:6].mean(axis=0)
        assert_allclose(
            smoothing.mean["trend"], oracle.component("level")[0] + cycle_mean, atol=1e-4
        )
        assert_allclose(
            smoothing.mean["seasonal_5"], oracle.component("walk")[0] - cycle_mean, atol=1e-4
        )


def test_residuals_are_undefined_while_a_long_season_is():
    """Had the start's prior any say in them, they would depend on the season's size."""
    y, season = (
        pd.Series(np.random.default_rng(0).normal(size=740)),
        terms(365.25, range(1, 11), 740),
    )
    model = sx.Decomp(
        365.25, trend_order=0, ar_order=0, terms={365.25: 20}, fixed={"noise_scale": 1}
    )
    plain, seasonal = (
        evaluate(model, y + size * season.sum(axis=1))[1].residuals for size in (0, 30)
    )
    assert_allclose(plain, seasonal, atol=0.01)
    assert np.isfinite(plain[300:]).all()


def test_a_long_series_drops_its_diffuse_columns_and_keeps_its_likelihood():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=1500).cumsum()).mask(lambda y: y.index < 30)
    fixed = {"noise_scale": 1.1, "trend_scale": 0.05, "seasonal_scale[12]": 0.2}
    model = sx.Decomp(12, ar_order=0, fixed=fixed)
    site = log_density(model, (y,), {}, {})[1]["y"]
    assert site["fn"].identified_by == 128
    oracle = Oracle(y[30:], 1.1, [trend(2), recursion("seasonal_12", np.ones(12), 0.2)])
    assert_allclose(site["fn"].log_prob(site["value"]), oracle.log_likelihood, rtol=0, atol=1e-6)
