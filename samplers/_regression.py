"""Gaussian regression coefficients from X'X and X'y, for unit noise."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from . import _local_scale
from ._loop import scan


def from_normals(normals: Array, gram: Array, score: Array, prior_scale: Array) -> Array:
    """A draw of coefficients ~ N(0, prior_scale^2)."""
    chol = _cholesky(gram, prior_scale)
    whitened = solve_triangular(chol, prior_scale * score, lower=True) + normals
    return prior_scale * solve_triangular(chol, whitened, lower=True, trans=1)


def integrate(
    gram: Array, score: Array, prior_scale: Array, loadings: np.ndarray
) -> tuple[Array, Array]:
    """The normal equations of further columns X ``loadings``, with X's own integrated out."""
    both = jnp.column_stack([gram @ loadings, score])
    white = solve_triangular(_cholesky(gram, prior_scale), prior_scale[:, None] * both, lower=True)
    products = loadings.T @ both - white[:, :-1].T @ white
    return products[:, :-1], products[:, -1]


def step_sparse(
    key: Array, values: Array, scales: Array, gram: Array, score: Array, prior_scale: Array
) -> tuple[Array, Array]:
    """Update ``values ~ N(0, scales^2)`` and ``scales ~ C+(0, prior_scale)``.

    Each scale moves with its own value integrated out. Then all values are drawn together.
    """
    scale_key, draw_key = jax.random.split(key)
    normals = jax.random.normal(draw_key, (2, *values.shape))

    def visit(
        unexplained: Array, inputs: tuple[list[Array], _local_scale.Variates]
    ) -> tuple[Array, Array]:
        (index, row, value, scale, prior, normal), variates = inputs
        precision = row[index]
        pull = unexplained[index] + precision * value
        scale = _local_scale.update(variates, scale, prior, precision, pull)
        variance = scale**2 / (1 + scale**2 * precision)
        change = variance * pull + jnp.sqrt(variance) * normal - value
        return unexplained - row * change, scale

    each = [jnp.arange(len(values)), gram, values, scales, prior_scale, normals[0]]
    variates = _local_scale.variates(scale_key, values.shape)
    scales = scan(visit, score - gram @ values, (each, variates))
    return from_normals(normals[1], gram, score, scales), scales


def _cholesky(gram: Array, prior_scale: Array) -> Array:
    """Of the precision of coefficient / prior_scale, which no small scale can spoil."""
    return jnp.linalg.cholesky(jnp.eye(len(gram)) + prior_scale[:, None] * gram * prior_scale)
