"""Gaussian regression coefficients from X'X and X'y, for unit noise."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from . import _local_scale, horseshoe
from ._loop import scan
from ._random import split, standard_normal

_STEP_SIZES = (2.0, 1.0)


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


def log_likelihood(gram: Array, score: Array, prior_scale: Array) -> Array:
    """Of the prior scales with the coefficients integrated out, up to a constant."""
    chol = _cholesky(gram, prior_scale)
    whitened = solve_triangular(chol, prior_scale * score, lower=True)
    return whitened @ whitened / 2 - jnp.sum(jnp.log(jnp.diag(chol)))


def step_sparse(
    key: Array,
    values: Array,
    shrinkage: horseshoe.State,
    gram: Array,
    score: Array,
    prior_scale: Array,
) -> tuple[Array, horseshoe.State]:
    """Update coefficients under a horseshoe whose global scale is C+(0, prior_scale).

    Each local scale moves with its own value integrated out. The global one moves with the
    products fixed, which suits data that show some values, and then with the local scales fixed
    and all values integrated out, which suits data that show none.
    """
    scale_key, draw_key, first_key, second_key = split(key, 4)
    overall, steps = shrinkage.global_scale, jnp.array(_STEP_SIZES)
    normals = standard_normal(draw_key, (2, *values.shape))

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

    priors = jnp.full_like(values, overall)
    each = [jnp.arange(len(values)), gram, values, shrinkage.scale, priors, normals[0]]
    variates = _local_scale.variates(scale_key, values.shape)
    scales = scan(visit, score - gram @ values, (each, variates))

    overall, _ = horseshoe.step_global(
        first_key,
        overall,
        lambda x: jnp.sum(horseshoe.log_prior(scales, x)),
        prior_scale,
        steps / 3,
    )
    local = scales / overall
    overall, _ = horseshoe.step_global(
        second_key, overall, lambda x: log_likelihood(gram, score, x * local), prior_scale, steps
    )
    return from_normals(normals[1], gram, score, overall * local), horseshoe.State(overall, local)


def _cholesky(gram: Array, prior_scale: Array) -> Array:
    """Of the precision of coefficient / prior_scale, which no small scale can spoil."""
    return jnp.linalg.cholesky(jnp.eye(len(gram)) + prior_scale[:, None] * gram * prior_scale)
