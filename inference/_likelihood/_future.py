"""Forecasts, as the unobserved end of a longer series."""

import jax
import numpy as np
import pandas as pd

from ...models._surface import Ahead, LikelihoodModel, Surface
from ...series._transform import BoxCox
from .._labels import parameter_draws
from .._result import ESTIMATES, Result


def paths(
    result: Result, future: pd.Index, x: pd.DataFrame | None, seed: int, count: int
) -> np.ndarray:
    """In the data's units, shape (count, horizon): from the estimates, or one from each draw."""
    surface = _extended(result, future, x)
    if result.method == "ml":
        parameters = [result.table(ESTIMATES)["mean"]]
    else:
        draws = parameter_draws(result.posterior)
        parameters = pd.DataFrame({name: v.ravel() for name, v in draws.items()}).to_dict("records")
    positions = np.array([surface.position(estimates) for estimates in parameters])
    with jax.enable_x64(True):
        return surface.draw_ahead(seed, positions, len(future), count // len(positions))


def moments(result: Result, future: pd.Index, x: pd.DataFrame | None) -> Ahead:
    """Exact, at the estimates."""
    surface = _extended(result, future, x)
    with jax.enable_x64(True):
        return surface.ahead(surface.position(result.table(ESTIMATES)["mean"]), len(future))


def _extended(result: Result, future: pd.Index, x: pd.DataFrame | None) -> Surface:
    assert isinstance(result.model, LikelihoodModel)
    result.whole(ESTIMATES, "a forecast")
    past = BoxCox.of(result.model.log).forward(result.observed.to_numpy())
    y = np.append(past, np.full(len(future), np.nan))
    candidates = result.model._candidates(y, x, result.observed.index.append(future))
    return candidates.largest(result.table(ESTIMATES)["mean"])
