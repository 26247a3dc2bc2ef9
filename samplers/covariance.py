"""Variances and covariance matrices given Gaussian residuals, under inverse-Wishart mixtures.

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import covariance
>>> with jax.enable_x64(True):
...     prior, squares, count = covariance.half_t(1.0), 4e6, 1e6
...     scale, _ = covariance.step_scales(jax.random.key(0), 1.0, prior, squares, count)
...     print(scale.round(1))
2.0
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ._random import chi_square, split, standard_normal
from .metropolis import Info, exact

__all__ = ["Prior", "half_t", "log_prior", "log_prior_of_scales", "step", "step_scales"]

HALF_T_FREEDOM = 2  # which makes each correlation uniform


class Prior(NamedTuple):
    """IW(freedom, diag(mixing * chi-square(1))), times exp(-trace(scatter / covariance) / 2).

    With no ``mixing`` that is IW(freedom, scatter). With no ``scatter`` and the ``freedom`` of
    ``half_t``, it is Huang and Wand's (2013) prior. For separate variances, all are vectors.
    """

    freedom: Any  #: (); with a kernel's count it must come to at least the rows plus one
    scatter: Any  #: (row, row), in the residuals' units squared
    mixing: Any = 0.0  #: (row,), in the same units


def half_t(scale: Any, size: int = 1, scatter: Any = 0.0) -> Prior:
    """Each standard deviation is half-t with this scale, in a matrix of ``size`` rows.

    It has two degrees of freedom, and correlations are uniform. ``scale`` has shape () or (row,).
    """
    return Prior(HALF_T_FREEDOM + size - 1.0, scatter, HALF_T_FREEDOM * scale**2)


def precision(factor: Array) -> Array:
    """The inverse of a covariance, from its Cholesky factor."""
    inverse = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    return inverse.T @ inverse


def log_prior(factor: Array, prior: Prior) -> Array:
    """The log prior density of the covariance with this Cholesky factor, up to a constant."""
    inverse, power = precision(factor), prior.freedom + len(factor) + 1
    mixed = (prior.freedom + 1) * jnp.log1p(prior.mixing * jnp.diag(inverse)).sum()
    return -power * jnp.log(jnp.diag(factor)).sum() - (jnp.sum(prior.scatter * inverse) + mixed) / 2


def log_prior_of_scales(scales: Array, prior: Prior) -> Array:
    """The log prior density of separate standard deviations, up to a constant."""
    mixed = (prior.freedom + 1) * jnp.log(scales**2 + prior.mixing)
    return -jnp.sum(mixed + prior.scatter / scales**2) / 2


def step(
    key: Array, factor: Array, prior: Prior, scatter: Array, count: Array
) -> tuple[Array, Info]:
    """Draw a covariance matrix (MBSTS's equation 27), in O(row^3).

    Args:
        factor: (row, row), its lower Cholesky factor, which is the state.
        scatter: (row, row), the sum of ``count`` residuals' outer products.
    """
    size, (chi_key, normal_key) = len(factor), split(key)
    freedoms = [jnp.full(size, prior.freedom + 1), prior.freedom + count - jnp.arange(size)[::-1]]
    mixers, pivots = chi_square(chi_key, jnp.stack(freedoms))
    mixed = mixers * prior.mixing / (1 + prior.mixing * jnp.diag(precision(factor)))
    root = jnp.linalg.cholesky(prior.scatter + jnp.diag(mixed) + scatter)
    # Bartlett's factor in reverse order, so that the product is lower triangular.
    bartlett = jnp.tril(standard_normal(normal_key, factor.shape), -1) + jnp.diag(jnp.sqrt(pivots))
    return solve_triangular(bartlett, root.T, lower=True, trans=1).T, exact()


def step_scales(
    key: Array, scales: Array, prior: Prior, squares: Array, counts: Array
) -> tuple[Array, Info]:
    """Draw separate standard deviations (MBSTS's equation 30), of any shape.

    Args:
        squares: for each scale, the sum of the squares of its ``counts`` residuals.
    """
    ones = jnp.ones(jnp.shape(scales))
    freedoms = jnp.stack([prior.freedom + ones, prior.freedom + counts * ones])
    mixers, pivots = chi_square(key, freedoms)
    mixed = mixers * prior.mixing / (1 + prior.mixing / scales**2)
    return jnp.sqrt((prior.scatter + mixed + squares) / pivots), exact()


def pivot(matrices: Array, index: Array, is_undone: Any = False) -> Array:
    """Goodnight's (1979) sweep of (matrix, row, column). What is swept holds minus its inverse."""
    is_pivot = jnp.arange(matrices.shape[-1]) == index
    row, corner = matrices[:, index], matrices[:, index, index, None]
    edge = jnp.where(is_pivot, -1, jnp.where(is_undone, -row, row)) / corner
    rest = matrices - row[:, :, None] * (row / corner)[:, None]
    return jnp.where(is_pivot, edge[:, :, None], jnp.where(is_pivot[:, None], edge[:, None], rest))
