"""Draw the states, with the parameters held or sampled by NUTS."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import pandas as pd
from jax import Array

from ...models._protocol import Problem
from ...models._surface import Maximum, Surface
from ...series._input import CheckedSeries
from .._chains import Chains
from .._labels import Settings, components_of, label_draws
from .._progress import progress_bar
from .._result import Groups
from .._schedule import Request, run
from .._threads import one_blas_thread

# In the cost of Gibbs sweeps over one point.
_MULTIPLICATIONS_PER_POINT, _PASSES_PER_NUTS_STEP = 200, 30
_WARMUP, _TARGET_ACCEPTANCE = 500, 0.9


def held(
    choice: Maximum, series: CheckedSeries, settings: Settings, progress: bool | None
) -> Groups:
    """Independent draws of the states at the estimates."""
    surface = choice.surface
    with jax.enable_x64(True):
        data = jax.device_put((choice.position, surface.data))
    layout = surface.length, surface.size, surface.variables, surface.coords
    problem = Problem(*layout, _Held(surface), data, _work(surface, 1))
    with progress_bar(progress, "draw") as bar:
        sampler = Chains(problem, settings.chains, settings.seed)
        sampler.wait_until_compiled()
        with one_blas_thread():
            components = partial(components_of, problem, series, None)
            outcome = run(sampler, components, Request(settings.request.draws, 0, 1), bar)
    return label_draws(problem, outcome.draws, series)


def sampled(
    choice: Maximum,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
) -> tuple[Groups, dict[str, Any], list[str]]:
    """NUTS on the NumPyro function, from around the estimates."""
    from .._nuts import Tuning, sample  # BlackJAX and NumPyro are slow to import.
    from ._density import Density

    surface, tuning = choice.surface, Tuning(_WARMUP, _TARGET_ACCEPTANCE, is_dense=True)
    with jax.enable_x64(True):
        target, work = Density(surface, choice.position), _work(surface, _PASSES_PER_NUTS_STEP)
    return sample(
        target, tuning, surface, work, series, x, settings, progress, surface.model._simplify
    )


def _work(surface: Surface, passes: int) -> int:
    return max(passes * surface.work // _MULTIPLICATIONS_PER_POINT, 1)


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
