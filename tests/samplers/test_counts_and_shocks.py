"""The kernels for counts, heavy-tailed shocks and given priors, against NumPyro's densities."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support.statistics import assert_mean

from seasonax.samplers import counts, kalman, regression, shocks, volatility
from seasonax.samplers._random import any_chi_square, inverse_gaussian

pytestmark = pytest.mark.usefixtures("x64")


def ends(step, start, chains=4000, steps=25):
    def chain(key):
        return jax.lax.scan(lambda s, k: (step(k, s), None), start, jax.random.split(key, steps))[0]

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), chains))


def assert_on_grid(draws, grid, log_density):
    chances = jax.nn.softmax(log_density)
    assert_mean(draws, mean := chances @ grid)
    assert_mean((draws - mean) ** 2, chances @ (grid - mean) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "failures", "offset", "family"),
    [
        ([0, 0, 1, 0], None, -2.0, lambda s: dist.Poisson(jnp.exp(s - 2))),
        ([99_000, 99_500], None, 11.0, lambda s: dist.Poisson(jnp.exp(s + 11))),
        ([0, 3, 5], [5, 2, 0], 0.0, lambda s: dist.Binomial(5, logits=s)),
        (
            [0, 9e4, 2e4],
            [2, 2, 2],
            10 - np.log(2),
            lambda s: dist.NegativeBinomial2(jnp.exp(s + 10), 2.0),
        ),
    ],
    ids=["rare", "large", "binomial", "negative binomial"],
)
@pytest.mark.parametrize("miss", [0.0, 0.4], ids=["near", "poorly anchored"])
def test_counts_have_their_posterior_wherever_the_anchor_is(y, failures, offset, family, miss):
    def given_gaussians(key, signal, y, variance):
        precision = 1 + jnp.nansum(1 / variance + 0 * y)
        return jnp.nansum(y / variance) / precision + jax.random.normal(key) / jnp.sqrt(precision)

    grid = np.linspace(-6, 6, 48_001)
    density = family(grid[:, None]).log_prob(np.array(y)).sum(axis=1) - grid**2 / 2
    failures = None if failures is None else jnp.array([*failures, 1.0])
    likelihood = counts.Likelihood(jnp.array([*y, np.nan]), failures, offset)
    mode = grid[density.argmax()]
    anchor = jnp.full(len(y) + 1, mode + miss / (1 + 10 * (y[0] > 1e3)))

    def step(key, signal):
        return counts.step(key, signal, given_gaussians, lambda s: s, likelihood, anchor)[0]

    assert_on_grid(ends(step, jnp.asarray(mode)), grid, density)


def prior_of(family, shape, first, second):
    """Of two log factors in a row, from NumPyro's distributions of their scales."""

    def of_cauchy(h):
        return dist.HalfCauchy(1.0).log_prob(jnp.exp(h / 2)) + h / 2

    def of_two(h):
        other = jnp.linspace(-60, 60, 601)
        return jax.nn.logsumexp(of_cauchy(h[..., None] - other) + of_cauchy(other), axis=-1)

    if family == "student":
        return sum(
            dist.InverseGamma(shape / 2, shape / 2).log_prob(jnp.exp(h)) + h
            for h in (first, second)
        )
    if family == "horseshoe_plus":
        return of_two(first) + of_two(second)
    return of_cauchy(first) + of_cauchy(second - shape * first)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "shape"),
    [
        ("horseshoe", 0.0),
        ("horseshoe", 0.6),
        ("horseshoe_plus", 0.0),
        ("student", 3.0),
    ],
)
def test_log_factors_have_their_posterior(family, shape):
    y, variance = jnp.array([0.1, -0.2, 2.0, np.nan, 2.4]), jnp.array([[0], [0.1], [0.1], [0], [0]])
    system = kalman.System(
        (kalman.Identity(1),), variance, jnp.ones(1), 0.3, jnp.eye(1), jnp.zeros((1, 0))
    )
    local = shocks.Local(family, (0,), variance, jnp.zeros(5), jnp.asarray(shape), jnp.ones(()))

    def step(key, log_factor):
        keys = jax.random.split(key)
        moved, _ = shocks.step(keys[0], [replace(local, log_factor=log_factor)], system, y)
        return shocks.step_swaps(keys[1], moved, system, y)[0][0].log_factor

    first, second = np.linspace(-30, 16, 116)[:, None], np.linspace(-36, 20, 141)
    after = np.array([[0, 0, 1, 1], [0, 0, 0, 1]])  # the observed times that each shock reaches
    sizes = 0.1 * np.exp(np.stack(np.broadcast_arrays(first, second), axis=-1))
    covariance = 1 + 0.3 * np.eye(4) + np.einsum("abk,ki,kj->abij", sizes, after, after)
    seen = np.broadcast_to(y[~np.isnan(y)], covariance.shape[:-1])
    density = dist.MultivariateNormal(0 * seen, covariance).log_prob(seen)
    density += prior_of(family, shape, first, second)
    draws = ends(step, jnp.zeros(5), 3000, 40)
    assert_on_grid(draws[:, 1], first[:, 0], jax.nn.logsumexp(density, axis=1))
    assert_on_grid(draws[:, 2], second, jax.nn.logsumexp(density, axis=0))
    assert not draws[:, np.array([0, 3, 4])].any()


def test_a_coefficient_takes_any_prior_while_another_is_held():
    gram, score, prior = (
        jnp.array([[4.0, 1.0], [1.0, 2.0]]),
        jnp.array([1.0, 3.0]),
        dist.Gamma(3.0, 2.0),
    )

    def step(key, values):
        def log_prior(values):
            return prior.log_prob(values[0])

        return regression.step_with_priors(
            key, values, gram, score, log_prior, jnp.array([1.0, 0.0])
        )[0]

    draws, grid = ends(step, jnp.array([1.0, 2.0]), steps=5), np.linspace(1e-4, 5, 5000)
    assert (draws[:, 1] == 2).all()
    assert_on_grid(
        draws[:, 0], grid, prior.log_prob(grid) + dist.Normal(-1 / 4, 1 / 2).log_prob(grid)
    )


@pytest.mark.slow
def test_volatility_that_several_series_share_keeps_its_given_priors():
    priors = dist.Normal(0.0, 1.0), dist.Uniform(-0.5, 0.5), dist.Gamma(4.0, 8.0)
    names = "level_log_prior", "persistence_log_prior", "scale_log_prior"
    options = {name: prior.log_prob for name, prior in zip(names, priors, strict=True)}

    def change(key):
        keys = jax.random.split(key, 6)
        level, persistence, scale = (
            prior.sample(k) for prior, k in zip(priors, keys, strict=False)
        )
        steps = jax.random.normal(keys[3], (8,)).at[0].divide(jnp.sqrt(1 - persistence**2))
        path = jax.lax.scan(lambda h, step: (persistence * h + step,) * 2, 0.0, steps)[1]
        old = volatility.State(level, persistence, scale, path)
        residuals = jnp.exp(old.log_variance / 2)[:, None] * jax.random.normal(keys[4], (8, 3))
        new, _ = volatility.step(keys[5], old, residuals, jnp.ones(8, bool), **options)
        fits = (jnp.mean(residuals.T**2 / jnp.exp(each.log_variance)) for each in (new, old))
        pairs = [*zip(new[:3], old[:3], strict=True), tuple(fits)]
        return jnp.array([[a - b, a**2 - b**2] for a, b in pairs])

    assert_mean(jax.jit(jax.vmap(change))(jax.random.split(jax.random.key(0), 20_000)))


def test_variates_have_their_moments():
    key, ones = jax.random.key(0), jnp.ones(50_000)
    draws = inverse_gaussian(key, 2 * ones, 5 * ones)
    assert_mean(np.stack([draws, 1 / draws], axis=1), [2, 1 / 2 + 1 / 5])
    draws = any_chi_square(key, 0.7 * ones)
    assert_mean(np.stack([draws, draws**2], axis=1), [0.7, 0.7 * 2.7])
