"""Gaussians with a banded or block-banded precision matrix (Rue 2001).

For precision Q and linear term b the distribution is N(Q^-1 b, Q^-1). Factor Q once, then
solve, draw or take its log-determinant:

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import banded
>>> with jax.enable_x64(True):
...     factor = banded.factorize(jnp.array([[2.0, 2.0, 2.0], [-1.0, -1.0, 0.0]]))
...     print(banded.solve(factor, jnp.ones(3)).round(6))
[1.5 2.  1.5]

Forming Q adds prior and data precisions, which loses the smaller when they differ by a
factor near 1e16. The ``trend`` and ``seasonal`` kernels have no such limit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._loop import scan
from ._random import standard_normal

__all__ = ["Factor", "draw", "factorize", "factorize_blocks", "log_determinant", "solve"]


class Factor(NamedTuple):
    """Q = L diag(pivots) L', with L unit lower triangular."""

    pivots: Array  #: (n,)
    multipliers: Array  #: (n, bandwidth); entry [i, k] is L[i + k + 1, i]
    mask: Array  #: (n,), False for variables left out


@jax.jit
def factorize(bands: Array, mask: Array | None = None) -> Factor:
    """Factor a symmetric positive definite banded matrix in O(n bandwidth^2).

    Args:
        bands: (bandwidth + 1, n), with ``bands[k, i] = Q[i + k, i]`` as in SciPy's lower
            form. Entries past the matrix's edge are ignored.
        mask: (n,) booleans. Rows and columns that are False, such as padding, are left out
            of Q, and are zero in solutions and draws.

    If Q is not positive definite, everything computed from the factor is NaN.
    """
    bands = jnp.asarray(bands, float)
    bandwidth, size = bands.shape[0] - 1, bands.shape[1]
    mask = jnp.ones(size, bool) if mask is None else mask
    extended = jnp.pad(mask, (0, bandwidth))
    inside = jnp.stack([mask & extended[k : k + size] for k in range(bandwidth + 1)], axis=1)
    columns = jnp.where(inside, bands.T, jnp.arange(bandwidth + 1) == 0)

    def eliminate(pending: Array, column: Array) -> tuple[Array, tuple[Array, Array]]:
        # `pending` is what earlier columns subtract from the next rows and columns.
        pending = jnp.pad(pending, (0, 1))
        column = column - pending[0]
        multipliers = column[1:] / column[0]
        return pending[1:, 1:] + jnp.outer(multipliers, column[1:]), (column[0], multipliers)

    pivots, multipliers = scan(eliminate, jnp.zeros((bandwidth, bandwidth)), columns)
    return Factor(jnp.where(jnp.all(pivots > 0), pivots, jnp.nan), multipliers, mask)


def factorize_blocks(blocks: Array, mask: Array | None = None) -> Factor:
    """Factor a block-banded matrix in O(n bandwidth^2 size^3).

    Args:
        blocks: (bandwidth + 1, n, size, size); ``blocks[k, i]`` is the block of Q in block
            row ``i + k`` and block column ``i``.
        mask: (n,) or (n, size) booleans, as in ``factorize``.

    ``solve`` and ``draw`` then take and return arrays of shape (n, size).
    """
    blocks = jnp.asarray(blocks, float)
    depth, count, size, _ = blocks.shape
    # Each block column as one tall matrix, whose diagonals are the scalar bands.
    tall = blocks.transpose(1, 0, 2, 3).reshape(count, depth * size, size)
    tall = jnp.pad(tall, ((0, 0), (0, size), (0, 0)))
    column = np.arange(size)
    bands = tall[:, np.arange(depth * size)[:, None] + column, column]
    if mask is not None:
        mask = jnp.broadcast_to(jnp.reshape(mask, (count, -1)), (count, size)).ravel()
    return factorize(bands.transpose(1, 0, 2).reshape(depth * size, count * size), mask)


def log_determinant(factor: Factor) -> Array:
    """log det Q."""
    return jnp.sum(jnp.log(factor.pivots))


@jax.jit
def solve(factor: Factor, linear: Array) -> Array:
    """The mean Q^-1 b, in the shape of ``linear``. Costs O(n bandwidth)."""
    return _backward(factor, _forward(factor, linear) / factor.pivots).reshape(linear.shape)


@jax.jit
def draw(key: Array, factor: Factor, linear: Array) -> Array:
    """One draw from N(Q^-1 b, Q^-1), in the shape of ``linear``. Costs O(n bandwidth)."""
    noise = jnp.sqrt(factor.pivots) * standard_normal(key, factor.pivots.shape)
    perturbed = _forward(factor, linear) + jnp.where(factor.mask, noise, 0.0)
    return _backward(factor, perturbed / factor.pivots).reshape(linear.shape)


def _forward(factor: Factor, linear: Array) -> Array:
    return _substitute(factor.multipliers, jnp.where(factor.mask, linear.ravel(), 0.0))


def _backward(factor: Factor, scaled: Array) -> Array:
    size, bandwidth = factor.multipliers.shape
    # Rows of L, nearest the diagonal first, are the columns of its transpose.
    band = jnp.arange(bandwidth)
    padded = jnp.pad(factor.multipliers, ((bandwidth, 0), (0, 0)))
    transposed = padded[jnp.arange(size)[:, None] + bandwidth - 1 - band, band]
    return _substitute(transposed, scaled, reverse=True)


def _substitute(columns: Array, right_side: Array, *, reverse: bool = False) -> Array:
    def step(pending: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        column, entry = inputs
        pending = jnp.pad(pending, (0, 1))
        value = entry - pending[0]
        return pending[1:] + column * value, value

    return scan(step, jnp.zeros(columns.shape[1]), (columns, right_side), reverse=reverse)
