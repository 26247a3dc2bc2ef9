"""Variances and covariance matrices given Gaussian residuals, under inverse-Wishart mixtures."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ._random import chi_square, split, standard_normal

HALF_T_FREEDOM = 2  # which makes each correlation uniform


class Prior(NamedTuple):
    """IW(freedom, diag(mixing * chi-square(1))), times exp(-trace(scatter / covariance) / 2).

    With no ``mixing`` that is IW(freedom, scatter). With no ``scatter`` and the ``freedom`` of
    ``half_t``, it is Huang and Wand's (2013) prior. For separate variances, all are vectors.
    """

    freedom: Any
    scatter: Any
    mixing: Any


def half_t(scale: Any, size: int, scatter: Any) -> Prior:
    """Each standard deviation is half-t with this scale, in a matrix of ``size`` rows."""
    return Prior(HALF_T_FREEDOM + size - 1.0, scatter, HALF_T_FREEDOM * scale**2)


def precision(factor: Array) -> Array:
    """From a covariance's Cholesky factor."""
    inverse = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    return inverse.T @ inverse


def log_prior(factor: Array, prior: Prior) -> Array:
    """Of the covariance with this Cholesky factor, up to a constant."""
    inverse, power = precision(factor), prior.freedom + len(factor) + 1
    mixed = (prior.freedom + 1) * jnp.log1p(prior.mixing * jnp.diag(inverse)).sum()
    return -power * jnp.log(jnp.diag(factor)).sum() - (jnp.sum(prior.scatter * inverse) + mixed) / 2


def log_prior_of_scales(scales: Array, prior: Prior) -> Array:
    """Of separate standard deviations, up to a constant."""
    mixed = (prior.freedom + 1) * jnp.log(scales**2 + prior.mixing)
    return -jnp.sum(mixed + prior.scatter / scales**2) / 2


def step(key: Array, factor: Array, prior: Prior, scatter: Array, count: Array) -> Array:
    """The next Cholesky factor, given the sum of ``count`` residuals' outer products."""
    size, (chi_key, normal_key) = len(factor), split(key)
    freedoms = [jnp.full(size, prior.freedom + 1), prior.freedom + count - jnp.arange(size)[::-1]]
    mixers, pivots = chi_square(chi_key, jnp.stack(freedoms))
    mixed = mixers * prior.mixing / (1 + prior.mixing * jnp.diag(precision(factor)))
    root = jnp.linalg.cholesky(prior.scatter + jnp.diag(mixed) + scatter)
    # Bartlett's factor in reverse order, so that the product is lower triangular.
    bartlett = jnp.tril(standard_normal(normal_key, factor.shape), -1) + jnp.diag(jnp.sqrt(pivots))
    return solve_triangular(bartlett, root.T, lower=True, trans=1).T


def step_scales(key: Array, scales: Array, prior: Prior, squares: Array, counts: Array) -> Array:
    """The next standard deviations, given each one's sum of squares."""
    freedoms = jnp.stack([prior.freedom + jnp.ones_like(scales), prior.freedom + counts])
    mixers, pivots = chi_square(key, freedoms)
    mixed = mixers * prior.mixing / (1 + prior.mixing / scales**2)
    return jnp.sqrt((prior.scatter + mixed + squares) / pivots)
