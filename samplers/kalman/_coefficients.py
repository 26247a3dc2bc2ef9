"""The posterior of the unknown first states and regression coefficients, (delta, beta)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ._system import System


class Coefficients(NamedTuple):
    """(delta, beta, 1) is ``mean + factor @ N(0, I)``."""

    mean: Array  # (column,)
    factor: Array  # (column, column - 1)


def whiten(errors: Array, variance: Array) -> Array:
    """Rows whose products with (delta, beta, 1) are independent N(0, 1): (observation, column)."""
    return (errors / jnp.sqrt(variance)[..., None]).reshape(-1, errors.shape[-1])


def with_prior(system: System, rows: Array) -> Array:
    """A proper prior acts as one more observation of each coefficient."""
    if system.prior_scale is None:
        return rows
    columns = rows.shape[1]
    return jnp.concatenate([jnp.eye(columns - 1, columns) / system.prior_scale, rows])


def cholesky(gram: Array) -> tuple[Array, Array]:
    """Of a Gram matrix in which a zero column counts as absent, and which columns are present."""
    present = jnp.diagonal(gram) != 0
    return jnp.linalg.cholesky(gram + jnp.diag(~present)), present


def posterior(system: System, errors: Array, variance: Array) -> Coefficients:
    rows = with_prior(system, whiten(errors, variance))
    gram = rows.T @ rows
    lower, present = cholesky(gram[:-1, :-1])
    inverse = solve_triangular(lower, jnp.diag(present.astype(float)), lower=True)
    mean = -inverse.T @ (inverse @ gram[:-1, -1])
    return Coefficients(jnp.append(mean, 1.0), jnp.pad(inverse.T, ((0, 1), (0, 0))))
