"""Gaussian regression coefficients from X'X and X'y, for unit noise.

``gram`` is X'X, of shape (regressor, regressor), and ``score`` is X'y. ``normal_equations`` forms
them, and ``trend.cross_products`` does so with a trend integrated out. Coefficients have
independent N(0, prior_scale^2) priors, with ``prior_scale`` of shape () or (regressor,).

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import regression
>>> with jax.enable_x64(True):
...     x = jnp.arange(4.0)[:, None]
...     equations = regression.normal_equations(x, jnp.array([0, 2, jnp.nan, 6]), 1e-6)
...     print(regression.step(jax.random.key(0), jnp.zeros(1), *equations, 10.0)[0].round(1))
[2.]
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from . import _local_scale, horseshoe
from ._loop import scan
from ._random import exponential, split, standard_normal
from .metropolis import Info, exact

__all__ = [
    "Sparse",
    "from_normals",
    "integrate",
    "log_likelihood",
    "normal_equations",
    "step",
    "step_sparse",
    "step_with_priors",
]

_STEP_SIZES = (2.0, 1.0)
# A round of moves on one coefficient, in its standard deviations. Zero draws from the likelihood.
_WALKS, _ROUNDS = (0.0, 2.4, 0.5, 8.0), 5


class Sparse(NamedTuple):
    """Coefficients under a horseshoe."""

    coefficients: Array  #: (regressor,)
    shrinkage: horseshoe.State


def normal_equations(x: Array, y: Array, variance: Array | float) -> tuple[Array, Array]:
    """``gram`` and ``score`` for y ~ N(x @ coefficients, variance), over the times without NaN.

    ``x`` has shape (time, regressor), and ``variance`` () or (time,).
    """
    x = jnp.where(jnp.isnan(y)[:, None], 0.0, x)
    weighted = x.T / variance
    return weighted @ x, weighted @ jnp.nan_to_num(y)


def step(
    key: Array, coefficients: Array, gram: Array, score: Array, prior_scale: Array | float
) -> tuple[Array, Info]:
    """Draw all coefficients exactly, in O(regressor^3). Their last values play no part."""
    normals = standard_normal(key, score.shape)
    return from_normals(normals, gram, score, jnp.asarray(prior_scale)), exact()


def from_normals(normals: Array, gram: Array, score: Array, prior_scale: Array) -> Array:
    """The draw made from standard normals of shape (regressor,). Zeros give the posterior mean."""
    chol = _cholesky(gram, prior_scale)
    whitened = solve_triangular(chol, prior_scale * score, lower=True) + normals
    return prior_scale * solve_triangular(chol, whitened, lower=True, trans=1)


def integrate(
    gram: Array, score: Array, prior_scale: Array, loadings: np.ndarray
) -> tuple[Array, Array]:
    """The normal equations of further columns X ``loadings``, with X's own integrated out."""
    both = jnp.column_stack([gram @ loadings, score])
    chol = _cholesky(gram, prior_scale)
    white = solve_triangular(chol, jnp.reshape(prior_scale, (-1, 1)) * both, lower=True)
    products = loadings.T @ both - white[:, :-1].T @ white
    return products[:, :-1], products[:, -1]


def log_likelihood(gram: Array, score: Array, prior_scale: Array) -> Array:
    """Of the prior scales, with the coefficients integrated out, up to a constant."""
    chol = _cholesky(gram, prior_scale)
    whitened = solve_triangular(chol, prior_scale * score, lower=True)
    return whitened @ whitened / 2 - jnp.sum(jnp.log(jnp.diag(chol)))


def step_sparse(
    key: Array, state: Sparse, gram: Array, score: Array, prior_scale: Array | float
) -> tuple[Sparse, Info]:
    """Update coefficients under a horseshoe whose global scale is C+(0, prior_scale).

    Each local scale moves with its own value integrated out. The global one moves with the
    products fixed, which suits data that show some values, and then with the local scales fixed
    and all values integrated out, which suits data that show none.
    """
    values, shrinkage = state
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

    def given_scales(candidate: Array) -> Array:
        return jnp.sum(horseshoe.log_prior(scales, candidate))

    overall, _ = horseshoe.step_global(first_key, overall, given_scales, prior_scale, steps / 3)
    local = scales / overall
    overall, info = horseshoe.step_global(
        second_key, overall, lambda x: log_likelihood(gram, score, x * local), prior_scale, steps
    )
    values = from_normals(normals[1], gram, score, overall * local)
    return Sparse(values, horseshoe.State(overall, local)), info


def step_with_priors(
    key: Array,
    coefficients: Array,
    gram: Array,
    score: Array,
    log_prior: Callable[[Array], Array],
    spread: Array,
) -> tuple[Array, Info]:
    """Metropolis steps on a few coefficients with any prior. They need no tuning.

    Args:
        log_prior: of all the coefficients.
        spread: (regressor,), about each prior's standard deviation. Zero holds that coefficient.
    """
    count, (normal_key, accept_key) = len(score), split(key)
    places, walks = np.repeat(np.arange(count), len(_WALKS)), np.tile(_WALKS, count)
    places, walks = np.tile(places, _ROUNDS), np.tile(walks, _ROUNDS)

    def move(old: Array, inputs: tuple[Any, ...]) -> tuple[Array, Array]:
        place, walk, normal, allowance = inputs
        precision, pull = gram[place, place], score[place] - gram[place] @ old
        walked = walk * normal * lax.rsqrt(precision + spread[place] ** -2)
        change = jnp.where(walk > 0, walked, pull / precision + normal * lax.rsqrt(precision))
        new = old.at[place].add(change)
        fit = jnp.where(walk > 0, change * (pull - precision * change / 2), 0.0)
        accept = (fit + log_prior(new) - log_prior(old) > -allowance) & (spread[place] > 0)
        return jnp.where(accept, new, old), accept

    variates = standard_normal(normal_key, places.shape), exponential(accept_key, places.shape)
    moved, accepted = lax.scan(move, coefficients, (places, walks, *variates))
    return moved, Info(jnp.mean(accepted, dtype=float))


def _cholesky(gram: Array, prior_scale: Array) -> Array:
    """Of the precision of coefficient / prior_scale, which no small scale can spoil."""
    scaled = jnp.reshape(prior_scale, (-1, 1)) * gram * prior_scale
    return jnp.linalg.cholesky(jnp.eye(len(gram)) + scaled)
