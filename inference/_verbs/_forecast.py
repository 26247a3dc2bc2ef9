"""``predict`` and ``forecast``: the posterior predictive distribution of future values."""

import hashlib
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...models._components._names import CALIBRATED
from ...models._function import identity, lacks_code
from ...models._futures import Sampled
from ...models.base import Future
from ...series._checks import flag, whole
from ...series._errors import (
    DataWarning,
    InputError,
    warn,
)
from ...series._grid import following
from ...series._input import known_ahead, positive_logs
from ...series._regressors import later_regressors
from ...series._totals import Totals
from .._results._agreement import as_disagreement
from .._results._result import InferenceData, ManyResults, Result, side_by_side
from ._ahead import Ahead, future_at
from ._arguments import open_with
from ._bands import band_tables, check_levels
from ._plausible import warn_if_far, warn_of_new_regressors
from ._totals import summed

_MOST_VALUES = 2**28  # draws times horizon; simulating holds several arrays of this size
_MOST_TOTALS = 1000
_EDITED = "has changed since the fit, so this forecast may be of another model. Fit it again."


def predict(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    total: str | None = None,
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
        total: ``"day"``, ``"week"``, ``"month"``, ``"quarter"`` or ``"year"``, for the sums over
            each. ``horizon`` then counts those. The first is the one under way, and holds its
            values that have been seen.
        given: for several series, values already seen at some of those steps, such as one that is
            published early: a frame with any of y's columns, and NaN where unknown.
        exact: give the model's own distribution, with nothing added for real series. After maximum
            likelihood that is Gaussian at the estimates, and ``Bastion``'s slope does not fade.
            ``Auto`` has no such distribution. For ``fit_many``, pass one of its results.
        seed: the same seed gives a fit the same paths. Those of separate fits are independent.
        model: your own function or sampler, if ``idata`` is a loaded result of one.

    Returns:
        A frame in the data's units, with a row for each future time and a column for each draw.
        For a frame of series the columns are (series, draw), and each draw is one joint path.
    """
    result = open_with(idata, model)
    with jax.enable_x64(True):
        times, future = _by_row(result, horizon, total, x, given, stream_of(result, seed), exact)
        paths = np.atleast_3d(future.paths()).T
    tables = [pd.DataFrame(values, times).rename_axis(columns="draw") for values in paths]
    return result.joined(dict(zip(result.labels, tables, strict=True)))


def forecast(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    level: float | Iterable[float] = 0.95,
    total: str | None = None,
    given: Any = None,
    exact: bool = False,
    seed: int = 0,
    model: Any = None,
) -> pd.DataFrame:
    """Summarise ``predict``, whose arguments these are, at each future time.

    Args:
        level: the probability within each pointwise, equal-tailed band; or a list, for columns
            such as ``lower_80`` and ``upper_80``.

    Returns:
        The columns ``mean``, ``median``, ``lower`` and ``upper``, in the data's units. After
        sampling, the tails may be too heavy for a plain mean, so ``mean`` is a 1% trimmed mean.
        For a frame of series, or the result of ``fit_many``, the columns are (series, name).
    """
    levels = check_levels(level)
    if isinstance(idata, ManyResults) and given is None and not exact:
        stacked = idata.forecast(horizon, x, level=levels, total=total, seed=seed, model=model)
        return side_by_side(stacked)
    result = open_with(idata, model)
    if result.metadata.get(CALIBRATED):  # An older file repeats the figures that it gave before.
        seed = stream_of(result, seed)
    times, future = _by_row(result, horizon, total, x, given, seed, exact)
    tables = band_tables(future, times, levels)
    return result.joined(dict(zip(result.labels, tables, strict=True)))


def stream_of(result: Result, seed: int) -> int:
    """A seed for this fit alone. It survives saving, and a change of the data's units."""
    y = result.series.usable.reshape(len(result.observed), -1)
    changes = y - np.nanmin(y, axis=0)
    # The root keeps round numbers from landing where rounding could go either way.
    shape = np.nan_to_num(changes / np.nanmax(changes, axis=0) * np.sqrt(2e6), nan=-1).round()
    names = sorted(map(str, result.posterior))
    text = repr((whole("seed", seed, 0), result.metadata["run"]["seed"], names)).encode()
    return int.from_bytes(hashlib.blake2b(text + shape.astype("<i4").tobytes()).digest()[:4])


def _by_row(
    result: Result, horizon: int, total: str | None, x: Any, given: Any, seed: int, exact: bool
) -> tuple[pd.Index, Future]:
    if total is None:
        return future_of(result, horizon, x, given, seed, exact)
    totals = Totals.after(result.observed.index, total, whole("horizon", horizon, 1, _MOST_TOTALS))
    future = future_of(result, len(totals.places), x, given, seed, exact)[1]
    with jax.enable_x64(True):
        return totals.periods, summed(result, future, totals, seed)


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
        with as_disagreement(result):
            future = future_at(result, Ahead(times, x, known.to_numpy(), seed, exact))
        if given is not None:
            future = Sampled(np.where(known.isna(), future.paths(), known))
        if past is not None:
            assert x is not None
            warn_of_new_regressors(*(t.drop(columns=list(model._size_columns)) for t in (past, x)))
        warn_if_far(result, times, future.quantiles(np.array([0.5]))[0])
    return times, future
