"""Replicates of a model that is fitted with no sweep, whose search runs on the host."""

import functools
from collections.abc import Generator
from contextlib import closing
from typing import Any

import jax
import numpy as np
from scipy import special

from ...models._protocol import Model
from ...samplers._compiler import compile_program
from ...series._errors import InputError
from .._arguments import check_settings
from .._fit import fit_groups
from .._result import MOMENTS, Result
from .._summary import has_converged
from .._tasks import Resources, run_tasks
from ._batches import Batch
from ._replicate import BAD_SERIES, BAD_TRUTH, NO_OPTIMUM, SCORES, Replicate


def run_fits(
    replicate: Replicate, seed: int, numbers: list[int], executor: Any
) -> Generator[Batch]:
    """The series are simulated here, so that only arrays travel."""
    with jax.enable_x64(True):
        names = replicate.describe()[0]
        key = jax.random.key(seed)
        simulate = compile_program(
            lambda number: replicate.simulate(jax.random.fold_in(key, number)), np.uint32(0)
        )

    def item(number: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        with jax.enable_x64(True):
            y, truth = jax.device_get(simulate(np.uint32(number)))
        return y, {name: truth[name] for name in names}

    score = functools.partial(_score, replicate.model, replicate.level)
    with closing(run_tasks(score, item, numbers, Resources(executor), is_light=True)) as tasks:
        for number, outcome in tasks:
            scores, failure = outcome.result()
            scores = np.broadcast_to(scores, (1, len(names), len(SCORES)))
            yield Batch(np.array([number]), scores, np.array([failure]))


def _score(model: Model, level: float, item: Any) -> tuple[np.ndarray | float, int]:
    y, truth = item
    if np.isinf(y).any():
        return np.nan, BAD_SERIES
    if not np.isfinite(list(truth.values())).all():
        return np.nan, BAD_TRUTH
    try:
        settings = check_settings(model, None, 1, 0, None, None, None)
        groups = fit_groups(model, np.exp(y) if model.log else y, None, settings)
    except InputError:
        return np.nan, BAD_SERIES
    except FloatingPointError:
        return np.nan, NO_OPTIMUM
    if not has_converged(groups):
        return np.nan, NO_OPTIMUM
    bands, rows = _bands(Result.open(groups), level), []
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
