"""What forecasts add to a model's own distribution, and the summary's flag on priors' limits."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from support.statistics import assert_mean

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

LEVEL = sx.Decomp((), trend_order=1, ar_order=0)
TIME = np.arange(132)
SEASON = 10 * np.sin(TIME * np.pi / 6)
NOISE = np.random.default_rng(0).normal(size=132)


def width(idata, **options):
    return sx.forecast(idata, 1, **options).eval("upper - lower").item()


def bastion(y, **options):
    return sx.fit(sx.Bastion(12, **options), y, chains=2, draws=200, warmup=200)


@pytest.mark.slow
def test_bands_cover_where_those_at_the_estimates_do_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        y = rng.normal(size=32) + 0.3 * rng.normal(size=32).cumsum()
        idata = sx.fit(LEVEL, y[:20])
        tables = [sx.forecast(idata, 12, exact=exact) for exact in (False, True)]
        covered.append([((t["lower"] < y[20:]) & (y[20:] < t["upper"])).mean() for t in tables])
    ours, exact = np.transpose(covered)
    assert exact.mean() < 0.95 - 3 * stats.sem(exact)
    assert 0.93 < ours.mean() < 0.995


def test_the_tails_are_those_of_the_errors_and_a_long_normal_series_needs_nothing():
    rng = np.random.default_rng(1)
    normal, heavy = (sx.fit(LEVEL, y) for y in (rng.normal(size=3000), rng.standard_t(5, 3000)))
    assert width(normal, level=0.999) == pytest.approx(width(normal, level=0.999, exact=True), 0.08)
    scale = width(heavy, level=0.5) / stats.t.ppf(0.75, 5)
    assert width(heavy, level=0.999) / stats.t.ppf(0.9995, 5) == pytest.approx(scale, rel=0.25)
    assert width(heavy, level=0.999) > 1.3 * width(heavy, level=0.999, exact=True)


def test_given_parameters_keep_their_exact_bands():
    model = sx.Decomp((), trend_order=1, ar_order=0, fixed={"noise_scale": 1, "trend_scale": 0.2})
    idata = sx.fit(model, NOISE)
    assert width(idata) == width(idata, exact=True)


def test_bastion_carries_a_straight_line_on():
    ahead = sx.forecast(bastion((100 + 2 * TIME + SEASON + NOISE)[:120]), 12)
    np.testing.assert_allclose(ahead["median"], (100 + 2 * TIME + SEASON)[120:], atol=2)


def test_bastions_rebound_fades_within_wide_bands():
    logs = np.interp(TIME, [0, 104, 106, 110, 126], [6, 6.2, 3.5, 3.5, 6.2]) + (SEASON + NOISE) / 50
    idata = bastion(np.exp(logs[:120]), log=True)
    last = sx.forecast(idata, 12).iloc[-1]
    assert last["median"] < 1.2 * np.exp(logs[:104]).max()
    assert last["lower"] < np.exp(logs[-1]) < last["upper"]
    with pytest.warns(sx.DataWarning, match="far outside"):
        sx.forecast(idata, 24, exact=True)


@pytest.mark.slow
def test_bastions_bands_cover_a_wandering_level():
    rng, covered = np.random.default_rng(2), []
    for _ in range(40):
        y = SEASON + rng.normal(size=132) + 0.5 * rng.normal(size=132).cumsum()
        ahead = sx.forecast(bastion(y[:120]), 12)
        covered.append(pd.Series(y)[120:].between(ahead["lower"], ahead["upper"]).mean())
    assert_mean(covered, 0.95)


@pytest.mark.slow
def test_a_parameter_that_piles_against_its_limit_is_flagged():
    def model(y):
        noise = numpyro.sample("noise_scale", dist.Uniform(0.1, 0.9))
        level = numpyro.sample("level", dist.Uniform(-5, 5))
        numpyro.sample("unused", dist.Uniform(1, 2))
        numpyro.deterministic("trend", level + 0 * y)
        numpyro.sample("y", dist.Normal(level, noise), obs=y)

    report = sx.summary(sx.fit(model, 1.2 * NOISE, chains=2, draws=300, warmup=200))
    assert report["at_limit"] == {"noise_scale": pytest.approx(0.9)}
    assert "noise_scale piles against its prior's limit of 0.9" in repr(report)


@pytest.mark.slow
def test_mbsts_flags_a_cycle_that_is_longer_than_its_bounds():
    y = 10 * np.sin(TIME * 2 * np.pi / 30) + NOISE
    model = sx.Mbsts((), trend="constant", cycle=(6, 24))
    report = sx.summary(sx.fit(model, y, chains=2, draws=200, warmup=200, thin=1))
    assert report["at_limit"]["cycle_period[y]"] == pytest.approx(24)
