"""Gaussian regression coefficients from sufficient statistics."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def from_normals(normals: Array, gram: Array, score: Array, prior_scale: Array) -> Array:
    """A draw of coefficients ~ N(0, prior_scale^2), given X'X and X'y for unit noise.

    It solves for coefficient / prior_scale, which is well conditioned however small a scale.
    """
    precision = jnp.eye(score.shape[0]) + prior_scale[:, None] * gram * prior_scale
    chol = jnp.linalg.cholesky(precision)
    whitened = solve_triangular(chol, prior_scale * score, lower=True) + normals
    return prior_scale * solve_triangular(chol, whitened, lower=True, trans=1)
