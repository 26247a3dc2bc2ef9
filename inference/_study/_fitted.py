"""Replicates of a model that is fitted with no sweep, whose search runs on the host."""

import warnings
from collections.abc import Generator

import jax
import numpy as np
from scipy import special

from ...series._errors import InputError
from .._diagnostics import ConvergenceWarning
from .._fit import fit
from .._result import MOMENTS, Result
from ._batches import Batch
from ._replicate import BAD_SERIES, BAD_TRUTH, NO_OPTIMUM, SCORES, Replicate


def run_fits(replicate: Replicate, seed: int, numbers: list[int]) -> Generator[Batch]:
    """One at a time, since each search uses all cores."""
    simulate = jax.jit(lambda i: replicate.simulate(jax.random.fold_in(jax.random.key(seed), i)))
    with jax.enable_x64(True):
        names = replicate.describe()[0]
    for number in numbers:
        with jax.enable_x64(True):
            y, truth = jax.device_get(simulate(np.uint32(number)))
        scores, failure = _score(replicate, y, {name: truth[name] for name in names})
        scores = np.broadcast_to(scores, (1, len(names), len(SCORES)))
        yield Batch(np.array([number]), scores, np.array([failure]))


def _score(
    replicate: Replicate, y: np.ndarray, truth: dict[str, np.ndarray]
) -> tuple[np.ndarray | float, int]:
    model = replicate.model
    if np.isinf(y).any():
        return np.nan, BAD_SERIES
    if not np.isfinite(list(truth.values())).all():
        return np.nan, BAD_TRUTH
    try:
        with warnings.catch_warnings(action="error", category=ConvergenceWarning):
            result = Result.open(fit(model, np.exp(y) if model.log else y, progress=False))
    except InputError:
        return np.nan, BAD_SERIES
    except (ConvergenceWarning, FloatingPointError):
        return np.nan, NO_OPTIMUM
    bands, rows = _bands(result, replicate.level), []
    for name, values in truth.items():
        lower, center, upper = bands[name] - values
        covered = (lower <= 0) & (upper >= 0)
        rows.append([np.mean(center**2), covered.mean(), np.mean(upper - lower), np.nan])
    return np.array(rows), 0


def _bands(result: Result, level: float) -> dict[str, np.ndarray]:
    """The lower end, the estimate and the upper end, in the design's units: (3, time)."""
    reach = special.ndtri((1 + level) / 2) * np.array([[-1], [0], [1]])

    def band(name: str) -> np.ndarray:
        own = result.groups[MOMENTS].sel(component=name)
        return np.asarray(own["mean"].to_numpy() + reach * np.sqrt(own["variance"].to_numpy()))

    trend, seasonal, signal = map(band, ("trend", "seasonal", "trend_and_seasonal"))
    if not result.model.log:  # A Box-Cox transform that the search chose is undone.
        inverse = result.transform.inverse
        seasonal = inverse(trend[1] + seasonal) - inverse(trend[1])
        trend, signal = inverse(trend), inverse(signal)
    return {"trend": trend, "seasonal": seasonal, "signal": signal}
