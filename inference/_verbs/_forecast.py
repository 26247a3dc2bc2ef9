"""``predict`` and ``forecast``: the posterior predictive distribution of future values."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ...models._components._lags import with_lags
from ...models._components._names import CALIBRATED
from ...models._function import identity, lacks_code
from ...models._futures import AtRows, Corrected, Sampled
from ...models._prepare import prepare
from ...models.base import Data, Future
from ...series._checks import check_probability, flag, whole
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
from ...series._input import known_ahead, positive_logs
from ...series._regressors import later_regressors
from .._results._result import InferenceData, ManyResults, Result, side_by_side
from .._results._views import corrected, corrections_of, local_grid, on_local_clock
from .._runners._clock import SPLIT_STEP
from .._runners._combine import pooled_future
from .._runners._dispatch import run
from .._runners._fitting import Fitting, Request, Settings
from ._arguments import open_with
from ._plausible import plausible, warn_if_far, warn_of_new_regressors
from ._predictive import replicates

_MOST_VALUES = 2**28  # draws times horizon; simulating holds several arrays of this size
_EDITED = "has changed since the fit, so this forecast may be of another model. Fit it again."
_LAGS = (
    "{} reads earlier values of y, which are unknown in the future. Give the lags to a latent "
    "state, as seasonax.models.structural.autoregression does, or write a Gibbs with simulate."
)


def predict(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    given: Any = None,
    exact: bool = False,
    seed: int = 0,
    model: Any = None,
) -> pd.DataFrame:
    """Joint draws of the next ``horizon`` values, one path for each posterior draw.

    They carry the uncertainty of the parameters, and future changes of the trend, the seasons
    and the volatility, as well as future outliers and noise. A maximum-likelihood fit gives 2,000
    paths, and so does ``Stahl``.
    Your own model is sampled again with NaN appended, unless it has a simulator of the future.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        horizon: the number of steps.
        x: the regressors at those steps, if the fit had any. They are aligned by time and name.
        given: for several series, values already seen at some of those steps, such as one that is
            published early: a frame with any of y's columns, and NaN where unknown.
        exact: give the model's own distribution, with nothing added for real series. After maximum
            likelihood that is Gaussian at the estimates, and ``Bastion``'s slope does not fade.
        seed: the same seed gives the same paths.
        model: your own function or sampler, if ``idata`` is a loaded result of one.

    Returns:
        A frame in the data's units, with a row for each future time and a column for each draw.
        For a frame of series the columns are (series, draw), and each draw is one joint path.
    """
    result = open_with(idata, model)
    with jax.enable_x64(True):
        times, future = future_of(result, horizon, x, given, seed, exact)
        paths = np.atleast_3d(future.paths()).T
    tables = [pd.DataFrame(values, times).rename_axis(columns="draw") for values in paths]
    return result.joined(dict(zip(result.labels, tables, strict=True)))


def forecast(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    level: float = 0.95,
    given: Any = None,
    exact: bool = False,
    seed: int = 0,
    model: Any = None,
) -> pd.DataFrame:
    """Summarise ``predict``, whose arguments these are, at each future time.

    Args:
        level: the probability within each pointwise, equal-tailed band.

    Returns:
        The columns ``mean``, ``median``, ``lower`` and ``upper``, in the data's units. After
        sampling, the tails may be too heavy for a plain mean, so ``mean`` is a 1% trimmed mean.
        For a frame of series, or the result of ``fit_many``, the columns are (series, name).
    """
    level = check_probability("level", level)
    if isinstance(idata, ManyResults) and given is None and not exact:
        return side_by_side(idata.forecast(horizon, x, level=level, seed=seed, model=model))
    result = open_with(idata, model)
    times, future = future_of(result, horizon, x, given, seed, exact)
    bands = future.quantiles(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    columns = np.atleast_3d(np.stack([future.mean(), *bands])).T
    tables = [pd.DataFrame(one, times, ["mean", "median", "lower", "upper"]) for one in columns]
    return result.joined(dict(zip(result.labels, tables, strict=True)))


def future_of(
    result: Result, horizon: int, x: Any, given: Any = None, seed: int = 0, exact: bool = False
) -> tuple[pd.Index, Future]:
    """The future times, and the distribution of their values."""
    seed, horizon, model = whole("seed", seed, 0), whole("horizon", horizon, 1), result.model
    each = result.combination["members"] if result.combination else result.labels
    paths = result.paths * len(each)
    if paths * horizon > _MOST_VALUES:
        fewer = ", or fewer draws, as in idata.isel(draw=slice(50))" * result.is_sampled
        raise InputError(
            f"horizon is {horizon}, too long to hold for {paths} draws. Pass at most "
            f"{_MOST_VALUES // paths}{fewer}."
        )
    if given is not None and not model.several_series and len(result.labels) == 1:
        raise InputError(
            f"given is for Mbsts and other models of several series, not {result.specification!r}. "
            "Pass new values to update."
        )
    if not lacks_code(model) and result.metadata.get("code") not in (None, identity(model)):
        warn(f"{model._name}, or a value that it reads, {_EDITED}", DataWarning)
    times, past = following(result.observed.index, horizon), result.given_regressors
    x = later_regressors(x, None if past is None else list(past), times, times)
    known = known_ahead(given, result.labels, times)
    if model.log and given is not None:
        positive_logs(known, "given")
    with jax.enable_x64(True):
        exact = flag("exact", exact) or not result.metadata.get(CALIBRATED)
        future = _by_the_clock(result, _Ahead(times, x, known.to_numpy(), seed, exact))
        if given is not None:
            future = Sampled(np.where(known.isna(), future.paths(), known))
        if past is not None:
            warn_of_new_regressors(past, x)
        warn_if_far(result, times, future.quantiles(np.array([0.5]))[0])
    return times, future


class _Ahead(NamedTuple):
    times: pd.Index
    x: pd.DataFrame | None  # the user's own columns
    known: np.ndarray  # (time, series), NaN unless given
    seed: int
    is_exact: bool


def _by_the_clock(result: Result, ahead: _Ahead) -> Future:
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


def _plausible_future(result: Result, ahead: _Ahead) -> Future:
    (times, x, _, seed, is_exact), length = ahead, len(result.observed)
    if x is not None:
        whole_x = with_lags(pd.concat([result.given_regressors, x]), result.specification.lags)
        x = whole_x if whole_x is None else whole_x.iloc[length:]
    future = _own_future(corrected(result), ahead._replace(x=x))
    if (found := corrections_of(result)) is not None and (found.events or found.season):
        horizon = len(times)
        effects = found.total(np.arange(length, length + horizon))
        turbulence = found.turbulence(length, horizon) * (not is_exact)
        variances = found.variance_ahead(length, horizon), turbulence
        future = Corrected(future, found.log, effects, *variances, seed)
    return plausible(result, future, times, seed)


def _own_future(result: Result, ahead: _Ahead) -> Future:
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
    if x is not None and data.series.calendar is not None:  # `prepare` adds the holidays' columns.
        x = x.drop(columns=list(data.series.calendar.columns))
    x = x if x is not None and x.shape[1] else None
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
    return Sampled(new.reshape(-1, *new.shape[2:]))
