"""Forecasts, as the unobserved end of a longer series."""

import jax
import numpy as np
import pandas as pd

from ...models._surface import LikelihoodModel, Surface
from .._labels import parameter_draws
from .._result import ESTIMATES, Result


def paths(
    result: Result, future: pd.Index, x: pd.DataFrame | None, seed: int, count: int
) -> np.ndarray:
    """Shape (count, horizon): all from the estimates, or one from each draw of the posterior."""
    surface = _extended(result, future, x)
    if result.method == "ml":
        parameters = [result.table(ESTIMATES)["mean"]]
    else:
        draws = parameter_draws(result.posterior)
        parameters = pd.DataFrame({name: v.ravel() for name, v in draws.items()}).to_dict("records")
    positions = np.array([surface.position(estimates) for estimates in parameters])
    with jax.enable_x64(True):
        return surface.draw_ahead(seed, positions, len(future), count // len(positions))


def moments(
    result: Result, future: pd.Index, x: pd.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """The exact mean and variance at the estimates, on the model's scale."""
    surface, ahead = _extended(result, future, x), slice(-len(future), None)
    with jax.enable_x64(True):
        smoothing = surface.smooth(surface.position(result.table(ESTIMATES)["mean"]))
    mean, variance = (table["signal"].to_numpy()[ahead] for table in smoothing[:2])
    return mean, variance + smoothing.noise_variance


def _extended(result: Result, future: pd.Index, x: pd.DataFrame | None) -> Surface:
    assert isinstance(result.model, LikelihoodModel)
    result.whole(ESTIMATES, "a forecast")
    y = np.append(result.modelled, np.full(len(future), np.nan))
    candidates = result.model._candidates(y, x, result.observed.index.append(future))
    return candidates.surface({name: order for name, (order,) in candidates.axes.items()})
