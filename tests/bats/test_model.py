"""The NumPyro function against dense algebra, and NUTS against quadrature."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import compute_log_probs
from scipy import linalg, stats
from support.bats import Dense, seasonal_series, transformed
from support.statistics import LIMIT, assert_gaussian

import seasonax as sx
from seasonax.inference._results._diagnostics import r_hat_and_ess
from seasonax.inference._runners._target import Target
from seasonax.models import _likelihood
from seasonax.samplers._compiler import compile_program

MODEL = sx.Tbats(12, harmonics=2, box_cox=False, trend=False, arma=(1, 0))
VALUES = {"alpha": 0.3, "gamma1[12]": 0.02, "gamma2[12]": -0.01, "ar_coefficient[1]": 0.4}
SITES = VALUES | {"ar_correlations": np.array([0.4 * 1.01]), "noise_scale": 2.0}


def density_of_y(model, sites, *arguments, **options):
    def evaluate():
        site = handlers.trace(handlers.substitute(model, sites)).get_trace(*arguments, **options)[
            "y"
        ]
        return site["fn"].log_prob(site["value"])

    return float(jax.jit(evaluate)())


def covariance(dense, length, noise, prior_scale):
    shocks = linalg.toeplitz(dense.impulses(length), np.zeros(length))
    first = dense.effects(np.full(length, np.nan))
    return noise**2 * shocks @ shocks.T + prior_scale**2 * first @ first.T


def test_the_density_is_the_dense_normal(x64):
    y, dense = seasonal_series(40), Dense.of(MODEL, VALUES)
    y[[3, *range(20, 30)]] = np.nan
    seen = ~np.isnan(y)
    marginal = covariance(dense, 40, 2, 30)[np.ix_(seen, seen)]
    expected = stats.multivariate_normal(cov=marginal).logpdf(y[seen] - 150)
    assert_allclose(density_of_y(MODEL, SITES, y, center=150, prior_scale=30), expected, 1e-9)

    def traced(y, sites):
        return compute_log_probs(MODEL, (y,), {"center": 150, "prior_scale": 30}, sites)[0]["y"]

    assert_allclose(jax.jit(traced)(y, SITES), expected, 1e-9)


def test_a_flat_prior_and_the_box_cox_jacobian(x64):
    y, power, center = seasonal_series(40), 0.3, 120.0
    y[7] = np.nan
    z = center * transformed(y / center, {"box_cox": power})
    dense, seen = Dense.of(MODEL, VALUES), ~np.isnan(y)
    sizes = np.sqrt(dense.conditioned(z)[1][seen])
    errors, effects = (z - dense.profiled(z)[0])[seen], dense.effects(z)[seen] / sizes[:, None]
    expected = stats.norm(0, 2 * sizes).logpdf(errors).sum()
    expected += (power - 1) * np.log(y[seen] / center).sum()
    expected -= np.linalg.slogdet(effects.T @ effects / (2 * np.pi * 2**2))[1] / 2
    found = density_of_y(replace(MODEL, box_cox=True), SITES | {"box_cox": power}, y, center=center)
    assert_allclose(found, expected, 1e-9)


def test_samples_have_the_dense_covariance(x64):
    sampler = Predictive(handlers.substitute(MODEL, SITES), num_samples=4000, parallel=True)
    draws = jax.jit(lambda key: sampler(key, length=24, center=5, prior_scale=3)["y"])(
        jax.random.key(0)
    )
    assert_gaussian(draws, 5, linalg.inv(covariance(Dense.of(MODEL, VALUES), 24, 2, 3)))


def test_a_model_with_open_choices_cannot_be_called():
    with pytest.raises(sx.InputError, match="leaves choices to a search"):
        sx.Tbats(12)(seasonal_series())


@pytest.mark.slow
def test_the_fused_gradient_is_the_slope_of_the_density(x64):
    y, model = (
        seasonal_series(60),
        replace(MODEL, box_cox=True, trend=True, damped=True, arma=(1, 1)),
    )
    y[20] = np.nan
    surface = model._candidates(y, None, np.arange(60)).largest()
    values = VALUES | {"box_cox": 0.4, "beta": 0.02, "phi": 0.9, "noise_scale": 3.0}
    density = Target(
        _likelihood.density(surface, surface.position(values | {"gamma1[12]": -0.002}))
    )
    point = np.asarray(density.start(jax.random.key(0)))
    both = compile_program(jax.value_and_grad(density), point)
    moves = 1e-5 * np.eye(len(point))
    slopes = [(both(point + move)[0] - both(point - move)[0]) / 2e-5 for move in moves]
    assert_allclose(both(point)[1], slopes, 1e-4, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")
def test_nuts_matches_quadrature_and_widens_forecasts():
    """In a local level the eigenvalue is 1 - alpha, and the posterior has two dimensions."""
    rng, model = np.random.default_rng(3), sx.Bats((), box_cox=False, trend=False, arma=False)
    y = np.cumsum(rng.normal(0, 0.3, 30)) + rng.normal(size=30)
    idata = sx.fit(model, y, method="nuts")
    alphas, noises = np.linspace(-0.012, 1.5, 1500), np.linspace(0.4, 2.8, 300)
    logs = np.zeros((len(alphas), len(noises)))
    for row, alpha in zip(logs, alphas, strict=True):
        dense = Dense.of(model, {"alpha": alpha})
        squares, strength = np.sum((y - dense.profiled(y)[0]) ** 2), np.sum(dense.effects(y) ** 2)
        row[:] = -29 * np.log(noises) - squares / 2 / noises**2 - np.log(strength) / 2
        row += stats.norm.logpdf(alpha, 0.5) - (min(alpha, 0) / 0.002) ** 2 / 2
    spread = np.ptp(np.quantile(y, [0.02, 0.98], method="nearest")) / 4
    weights = np.exp(logs - logs.max()) * stats.halfcauchy.pdf(noises, 0, spread)
    for name, grid in {"alpha": alphas[:, None], "noise_scale": noises}.items():
        draws = idata.posterior[name].to_numpy()
        error = draws.std() / np.sqrt(r_hat_and_ess(draws[..., None])[1][0])
        assert abs(draws.mean() - (weights * grid).sum() / weights.sum()) < LIMIT * error

    fits = idata, sx.fit(model, y)
    sampled, held = (sx.forecast(fit, 30, exact=True).iloc[-1] for fit in fits)
    assert sampled["upper"] - sampled["lower"] > 1.1 * (held["upper"] - held["lower"])
