"""Invert a block of symmetric matrices, one row and column at a time."""

from typing import Any

import jax.numpy as jnp
from jax import Array


def pivot(matrices: Array, index: Array, is_undone: Any = False) -> Array:
    """Goodnight's (1979) sweep of (matrix, row, column). What is swept holds minus its inverse."""
    is_own = jnp.arange(matrices.shape[-1]) == index
    row, corner = matrices[:, index], matrices[:, index, index, None]
    edge = jnp.where(is_own, -1, jnp.where(is_undone, -row, row)) / corner
    rest = matrices - row[:, :, None] * (row / corner)[:, None]
    return jnp.where(is_own, edge[:, :, None], jnp.where(is_own[:, None], edge[:, None], rest))
