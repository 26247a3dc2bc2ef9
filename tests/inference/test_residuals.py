"""One-step errors of sampled fits, against statsmodels' filter and against their own theory."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support import users
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax import parts
from seasonax.models import structural

STEP, NOISE = 0.3, 0.5
RNG = np.random.default_rng(0)
LEVEL = STEP * RNG.normal(size=120).cumsum()
Y = LEVEL + NOISE * RNG.normal(size=120)
Y[40] = np.nan


def with_states_integrated_out(y):
    step, noise = (numpyro.sample(k, dist.HalfNormal(1)) for k in ("trend_scale", "noise_scale"))
    numpyro.sample("y", structural.trend(1, step).distribution(len(y), noise), obs=y)


def poisson_walk(y):
    steps = numpyro.sample("_steps", dist.Normal(0, 1).expand([len(y)]))
    trend = numpyro.deterministic(
        "trend", 2 + numpyro.sample("scale", dist.HalfNormal(0.2)) * steps.cumsum()
    )
    numpyro.sample("y", dist.Poisson(jnp.exp(trend)), obs=y)


def filtered(y, noise, step):
    fit = UnobservedComponents(y, "local level").filter([noise**2, step**2])
    return np.where(np.isnan(y), np.nan, fit.standardized_forecasts_error[0])


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(parts.level(), marks=pytest.mark.slow),
        pytest.param(sx.Mbsts((), trend="level"), marks=pytest.mark.slow),
        users.sampler(),
        pytest.param(users.local_level, marks=pytest.mark.slow),
        pytest.param(with_states_integrated_out, marks=pytest.mark.slow),
    ],
    ids=["sum", "Mbsts", "Gibbs", "function", "structural"],
)
def test_they_are_the_filters(model):
    idata = sx.fit(model, Y)
    means = sx.summary(idata)["parameters"]["mean"]
    noise, step = (
        means.filter(regex=name).item() for name in ("noise_scale", "(level|trend)_scale")
    )
    errors, expected = sx.residuals(idata).to_numpy(), filtered(Y, noise, step)
    assert np.isnan(errors[40])
    # What differs is the parameters' uncertainty, and the Monte Carlo error.
    assert np.sqrt(np.nanmean((errors - expected)[40:] ** 2)) < 0.2


def test_bastions_are_white_and_are_plotted(monthly_fit):
    errors = sx.residuals(monthly_fit)
    pd.testing.assert_index_equal(errors.index, sx.components(monthly_fit).index)
    known = errors.dropna()
    assert len(known) > 85
    assert_mean(known)
    assert_mean(known**2, 1)
    assert abs(errors.autocorr()) < LIMIT / len(known) ** 0.5
    axes = sx.plot_residuals(monthly_fit).axes
    np.testing.assert_allclose(axes[2].lines[1].get_ydata(), np.sort(known))
    assert "Ljung-Box" in axes[1].get_title("left")
    plt.close("all")


@pytest.mark.slow
def test_a_missing_season_shows():
    errors = sx.residuals(sx.fit(parts.level(), Y + np.cos(np.arange(120) * np.pi / 2)))
    assert errors.autocorr(4) > LIMIT / 120**0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [parts.level() + parts.poisson(), poisson_walk], ids=["sum", "own"]
)
def test_those_of_counts_are_white(model):
    counts = np.random.default_rng(1).poisson(np.exp(2 + LEVEL / 3))
    known = sx.residuals(sx.fit(model, counts)).dropna()
    assert abs(known.autocorr()) < LIMIT / 120**0.5
    assert_mean(known)
    assert_mean(known**2, 1)
