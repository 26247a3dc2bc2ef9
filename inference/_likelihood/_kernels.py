"""Kernels for ``Chains`` that draw the states, with the parameters held or sampled by NUTS."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from ...models._protocol import Problem, Variable
from ...models._surface import Surface

# In the cost of Gibbs sweeps over one point.
_MULTIPLICATIONS_PER_POINT, _PASSES_PER_NUTS_STEP = 200, 30
_TARGET_ACCEPTANCE = 0.9


def held(surface: Surface, position: np.ndarray) -> Problem:
    """Independent draws of the states at one position."""
    return _problem(surface, _Held(surface), (position, surface.data), [], 1)


def sampled(surface: Surface, position: np.ndarray, warmup: int) -> Problem:
    """NUTS on the NumPyro function, from around ``position``."""
    from .._nuts import STATISTICS, Nuts, Tuning  # BlackJAX and NumPyro are slow to import.
    from ._density import Density

    kernel = Nuts(Density(surface, position), Tuning(warmup, _TARGET_ACCEPTANCE, is_dense=True))
    return _problem(surface, kernel, (), STATISTICS, _PASSES_PER_NUTS_STEP)


def _problem(
    surface: Surface, kernel: Any, data: Any, statistics: list[str], passes: int
) -> Problem:
    variables = {**surface.variables, **dict.fromkeys(statistics, Variable(group="sample_stats"))}
    work = max(passes * surface.work // _MULTIPLICATIONS_PER_POINT, 1)
    layout = surface.length, surface.size, variables, surface.coords
    return Problem(*layout, kernel, jax.device_put(data), work)


@dataclass(frozen=True, eq=False)
class _Held:
    surface: Surface

    def init(self, key: Array, data: Any) -> tuple[()]:
        return ()

    def step(self, key: Array, state: Any, data: Any) -> tuple[Any, Array]:
        return state, key

    def tune(self, state: Any, info: Any, rate: Array) -> Any:
        return state

    def record(self, state: Any, key: Array, data: Any) -> dict[str, Array]:
        return self.surface.record(key, *data)
