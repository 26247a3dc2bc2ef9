"""A result's future: its model's own, with what was taken out put back, at the user's times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models._components._lags import given_columns, with_lags
from ...models._futures import AtRows, Corrected, Counted, Sampled
from ...models._prepare import prepare
from ...models.base import Data, Future
from ...series._clock import LocalGrid, changes
from ...series._errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    collected_warnings,
    first_few,
    warn,
)
from ...series._grid import following
from .._results._replicates import replicates
from .._results._result import Result
from .._results._views import corrected, corrections_of, local_grid, on_local_clock
from .._runners._clock import SPLIT_STEP
from .._runners._combine import pooled_future
from .._runners._dispatch import run
from .._runners._fitting import Fitting, Request, Settings
from ._plausible import plausible

_LAGS = (
    "{} reads earlier values of y, which are unknown in the future. Give the lags to a latent "
    "state, as seasonax.models.structural.autoregression does, or write a Gibbs with simulate."
)


class Ahead(NamedTuple):
    times: pd.Index
    x: pd.DataFrame | None  # the user's own columns
    known: np.ndarray  # (time, series), NaN unless given
    seed: int
    is_exact: bool


def future_at(result: Result, ahead: Ahead) -> Future:
    if (past := local_grid(result)) is None:
        return _plausible_future(result, ahead)
    local, length = on_local_clock(result), len(past.index)
    stamps = result.observed.index.append(ahead.times)
    if (grid := LocalGrid.of(pd.DatetimeIndex(stamps, freq=ahead.times.freq))) is None:
        warn(SPLIT_STEP.format(first_few(changes(stamps)[-1:])), DataWarning)
        times, rows = following(past.index, len(ahead.times)), np.arange(len(ahead.times))
        sources, known = rows, ahead.known
    else:
        # A time that repeats one of the past's has the forecast of the next.
        rows = np.maximum(grid.places[len(past.places) :] - length, 0)
        times, sources = following(past.index, rows.max() + 1), np.zeros(rows.max() + 1, int)
        known = np.full((len(times), ahead.known.shape[1]), np.nan)
        if len(grid.index) > length:
            sources = grid.sources[length:] - len(past.places)
            known = np.where(grid.is_skipped[length:, None], np.nan, ahead.known[sources])
    x = None if ahead.x is None else ahead.x.iloc[sources].set_axis(times)
    return AtRows(_plausible_future(local, ahead._replace(times=times, x=x, known=known)), rows)


def _plausible_future(result: Result, ahead: Ahead) -> Future:
    (times, x, _, seed, is_exact), length = ahead, len(result.observed)
    if x is not None:
        whole_x = with_lags(pd.concat([result.given_regressors, x]), result.specification.lags)
        x = whole_x if whole_x is None else whole_x.iloc[length:]
    future = _own_future(corrected(result), ahead._replace(x=x))
    if (found := corrections_of(result)) and (found.events or found.season or found.is_dated):
        horizon, found = (
            len(times),
            found.with_dates(result.effects, result.observed.index.append(times)),
        )
        effects = found.total(np.arange(length, length + horizon))
        turbulence = found.turbulence(length, horizon) * (not is_exact)
        variances = found.variance_ahead(length, horizon), turbulence
        future = Corrected(future, found.log, effects, *variances, seed)
    return plausible(result, future, times, seed)


def _own_future(result: Result, ahead: Ahead) -> Future:
    (times, x, known, seed, is_exact), model = ahead, result.model
    if result.combination:
        return pooled_future(result, times, x, seed)
    data = result.data(times, known.reshape(-1, *result.observed.shape[1:]), x)
    found = (model.future if is_exact else model._calibrated_future)(result, data, len(times), seed)
    return found or _sampled_again(result, data, len(times), seed)


def _sampled_again(result: Result, data: Data, horizon: int, seed: int) -> Sampled:
    """As the fit was run, on a series whose end is unobserved."""
    lengths = result.metadata["run"]
    request = Request(max(result.posterior.sizes["draw"], 4), lengths["warmup"], lengths["thin"])
    settings = Settings.of(result, request, "A forecast")
    settings = settings._replace(seed=(settings.seed + seed + 1) % 2**32)
    if horizon > 1 and result.method != "gibbs":
        from .._runners._function import reads_past_values  # NumPyro is slow to import.

        if reads_past_values(result.model, result.data()):
            raise InputError(_LAGS.format(result.model._name))
    x = data.frame
    if x is not None:  # `prepare` adds the dates' columns.
        x = x.drop(columns=[*data.series.holiday_columns, *data.series.calendar_columns])
    x = x[given_columns(x, result.model.lags)] if x is not None and x.shape[1] else None
    fitting = Fitting(*prepare(result.model._for_call(), data.series, x), settings)
    try:
        with collected_warnings() as warnings:
            longer = Result.open(run(replace(fitting, with_prior=False)))
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"A forecast samples {result.model._name} again with {horizon} NaN appended to y, "
            f"which failed ({type(error).__name__}: {error}). Take every length from y, and pass "
            "anything else that changes over time as x."
        ) from error
    for warning in warnings:
        if isinstance(warning, ConvergenceWarning):
            warn(f"In sampling the future: {warning}", ConvergenceWarning)
    new = replicates(longer, seed)[0][:, :, -horizon:]
    return (Counted if result.counts else Sampled)(new.reshape(-1, *new.shape[2:]))
