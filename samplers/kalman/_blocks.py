"""The blocks of a transition matrix. Each acts on a column in time linear in its size."""

from dataclasses import dataclass, field
from itertools import accumulate

import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass


@register_dataclass
@dataclass(frozen=True)
class Companion:
    """The state (x[t], x[t-1], ...) of ``x[t+1] = coefficients . state``."""

    coefficients: Array  #: (size,)

    @property
    def size(self) -> int:
        return self.coefficients.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        return [(self.coefficients @ rows)[None], rows[:-1]]

    def _transposed_times(self, rows: Array) -> list[Array]:
        column = self.coefficients[:, None]
        return [column[:-1] * rows[0] + rows[1:], column[-1:] * rows[0]]


@register_dataclass
@dataclass(frozen=True)
class Identity:
    """States that keep their values: random walks, or constants if they have no shocks."""

    size: int = field(metadata={"static": True})

    def _times(self, rows: Array) -> list[Array]:
        return [rows]

    _transposed_times = _times


@register_dataclass
@dataclass(frozen=True)
class Rotation:
    """Pairs (a, b) that become (cosine a + sine b, cosine b - sine a). All the a's come first.

    For a damped cycle, pass the damping times the cosine and the sine of its frequency.
    """

    cosine: Array  #: (pair,)
    sine: Array  #: (pair,)

    @property
    def size(self) -> int:
        return 2 * self.cosine.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        (first, second), cosine, sine = jnp.split(rows, 2), self.cosine[:, None], self.sine[:, None]
        return [cosine * first + sine * second, cosine * second - sine * first]

    def _transposed_times(self, rows: Array) -> list[Array]:
        return Rotation(self.cosine, -self.sine)._times(rows)


@register_dataclass
@dataclass(frozen=True)
class Slope:
    """Trends: all of the levels, then their slopes' excesses, then their long-run slopes.

    A level rises by its long-run slope and its excess, of which it keeps the share ``persistence``.
    """

    persistence: Array  #: (trend,)

    @property
    def size(self) -> int:
        return 3 * self.persistence.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        level, excess, long_run = jnp.split(rows, 3)
        return [level + excess + long_run, self.persistence[:, None] * excess, long_run]

    def _transposed_times(self, rows: Array) -> list[Array]:
        level, excess, long_run = jnp.split(rows, 3)
        return [level, level + self.persistence[:, None] * excess, level + long_run]


Block = Companion | Identity | Rotation | Slope
Transition = tuple[Block, ...]


def spans(transition: Transition) -> list[slice]:
    """The states of each block."""
    ends = accumulate(block.size for block in transition)
    return [slice(end - block.size, end) for block, end in zip(transition, ends, strict=True)]


def times(transition: Transition, matrix: Array) -> Array:
    """T @ matrix."""
    pairs = zip(transition, spans(transition), strict=True)
    return _stack([block._times(matrix[span]) for block, span in pairs])


def transposed_times(transition: Transition, matrix: Array) -> Array:
    """T' @ matrix."""
    pairs = zip(transition, spans(transition), strict=True)
    return _stack([block._transposed_times(matrix[span]) for block, span in pairs])


def _stack(blocks: list[list[Array]]) -> Array:
    return jnp.concatenate([rows for block in blocks for rows in block if len(rows)])
