"""All that a runner knows of a likelihood that is a sum of squares, with walls around it."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array


class Quadratic(NamedTuple):
    """Minus twice the log-likelihood, up to a constant, near a position."""

    value: Any
    gradient: Any
    curvature: Any  # Gauss-Newton's
    details: Any  # for the model's own use


class Walls(NamedTuple):
    """A barrier that is infinite outside the admissible region, and its steepest terms.

    Each of those is minus ``weights`` times the log of a slack.
    """

    value: Any
    gradient: Any
    rows: Any  # (wall, position), the gradients of the log slacks
    log_slacks: Any
    weights: Any
    memory: Any  # speeds up the next call, near by


class Squares(Hashable, Protocol):
    """Pure functions. Equal ones share one compiled program."""

    def near(self, position: Array, data: Any) -> Any:
        """The data, with anything that a descent from ``position`` should take as constant."""

    def quadratic(self, position: Array, data: Any) -> Quadratic: ...

    def walls(self, position: Array, data: Any, memory: Any) -> Walls: ...

    def first_memory(self, position: Array, data: Any) -> Any: ...


class Trial(NamedTuple):
    """One descent. A coordinate whose ``lower`` equals its ``upper`` stays where it starts."""

    data: Any
    start: Any
    refuge: Any  # strictly inside the bounds and the walls; the start retreats towards it
    lower: np.ndarray
    upper: np.ndarray
    tolerance: float  # in the value
    hopeless_above: float  # the descent may give up once this value is out of its reach
    work: int  # multiplications in one evaluation


class Outcome(NamedTuple):
    position: Any
    quadratic: Quadratic  # whose value is infinite if even the refuge is outside the walls
    memory: Any
    evaluations: int
    converged: bool
    was_abandoned: bool
