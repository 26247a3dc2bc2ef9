"""``predict`` and ``forecast``: the posterior predictive distribution of future values."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..models._function import FunctionModel
from ..models._holidays import join
from ..models._procedure import ProcedureModel
from ..models._protocol import ORIGIN, GibbsModel, JointModel, Table
from ..models._surface import Ahead
from ..series._append import later_regressors
from ..series._calendar._columns import chosen_columns
from ..series._checks import check_probability, whole
from ..series._errors import InputError, warn
from ..series._frames import known_ahead
from ..series._grid import following
from ..series._input import positive_logs
from ._auto import _members
from ._auto._pooled import Pooled
from ._binding import as_table
from ._diagnostics import LEAST_ESS, ConvergenceWarning
from ._likelihood import _future
from ._procedure import _run as _procedure
from ._result import InferenceData, ManyResults, Result, side_by_side
from ._scores import shares_for

_TRIMMED = 0.01
_PATHS_FROM_ESTIMATES = 2000
_MOST_VALUES = 2**28  # draws times horizon; simulating holds several arrays of this size


def predict(
    idata: InferenceData, horizon: int, x: Any = None, *, given: Any = None, seed: int = 0
) -> pd.DataFrame:
    """Joint draws of the next ``horizon`` values, one path for each posterior draw.

    They carry the uncertainty of the parameters, and future changes of the trend, the seasons
    and the volatility, as well as future outliers and noise. A maximum-likelihood fit gives 2,000
    paths, all at its estimates. ``Stahl``'s are normal about its forecast, by either method.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        horizon: the number of steps.
        x: the regressors at those steps, if the fit had any. They are aligned by time and name.
        given: for ``Mbsts``, values already seen at some of those steps, such as a series that is
            published early: a frame with any of y's columns, and NaN where unknown.
        seed: the same seed gives the same paths.

    Returns:
        A frame in the data's units, with a row for each future time and a column for each draw.
        For a frame of series the columns are (series, draw), and each draw is one joint path.
    """
    result = Result.open(idata)
    return result.joined(_paths(result, horizon, x, given, seed))


def _paths(result: Result, horizon: int, x: Any, given: Any, seed: int) -> dict[Any, pd.DataFrame]:
    seed = whole("seed", seed, 0)
    if result.combination and given is None:
        return {result.labels[0]: _pooled_paths(result, horizon, x, seed)}
    count = result.posterior.sizes["chain"] * result.posterior.sizes["draw"]
    count = count if result.is_sampled else _PATHS_FROM_ESTIMATES
    if isinstance(result.model, FunctionModel) and given is None:
        return {result.labels[0]: _of_function(result, horizon, x, seed)[0]}
    future, table = _horizon(result, horizon, x, count * len(result.labels))
    if isinstance(result.model, JointModel):
        known = known_ahead(given, result.labels, future)
        paths = _simulate_jointly(result, result.model, seed, known, table)
    elif given is not None:
        raise InputError(
            f"given is for Mbsts, not {result.specification!r}. Pass new values to update."
        )
    elif isinstance(result.model, ProcedureModel):
        paths = _procedure.paths(result, future, seed, count)
    elif isinstance(result.model, GibbsModel):
        paths = _simulate(result, result.model, np.random.default_rng(seed), len(future), table)
    else:
        paths = _future.paths(result, future, table, seed, count)
    return {
        label: pd.DataFrame(own, future).rename_axis(columns="draw")
        for label, own in zip(result.labels, np.atleast_3d(paths).T, strict=True)
    }


def forecast(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    level: float = 0.95,
    given: Any = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Summarise ``predict``, whose arguments these are, at each future time.

    Args:
        level: the probability within each pointwise, equal-tailed band.

    Returns:
        The columns ``mean``, ``median``, ``lower`` and ``upper``, in the data's units. They are
        exact for ``Stahl`` and after maximum likelihood. Otherwise the tails may be too heavy for a
        plain mean, so ``mean`` leaves out 1% of the draws at each end. For a frame of series, or
        the result of ``fit_many``, the columns are (series, name).
    """
    level = check_probability("level", level)
    if isinstance(idata, ManyResults) and given is None:
        return side_by_side(idata.forecast(horizon, x, level=level, seed=seed))
    result = Result.open(idata)
    if given is None and result.combination:
        future, pooled = _pooled(result, horizon, x)
        quantiles = pooled.quantiles(shares_for(level))
        columns = dict(zip(("median", "lower", "upper"), quantiles.T, strict=False))
        return pd.DataFrame({"mean": quantiles[:, 3:].mean(axis=1), **columns}, future)
    if given is None and _is_normal(result):
        return _exact(result, horizon, x, level)
    if given is None and isinstance(result.model, FunctionModel):
        # Trimming small counts themselves would take only zeros from one end.
        values, means = _of_function(result, horizon, x, whole("seed", seed, 0))
        return _summarize(values, level).assign(mean=_summarize(means, level)["mean"])
    paths = _paths(result, horizon, x, given, seed)
    return result.joined({label: _summarize(own, level) for label, own in paths.items()})


def _summarize(paths: pd.DataFrame, level: float) -> pd.DataFrame:
    ordered = np.sort(paths.to_numpy())
    cut = min(math.ceil(_TRIMMED * ordered.shape[1]), (ordered.shape[1] - 1) // 2)
    mean = ordered[:, cut : ordered.shape[1] - cut].mean(axis=1)
    median, lower, upper = np.quantile(ordered, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
    table = {"mean": mean, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(table, paths.index)


def quantiles(result: Result, horizon: int, x: Any, shares: np.ndarray, seed: int) -> np.ndarray:
    """Of one series' future values, shape (horizon, share)."""
    if result.combination:
        return _pooled(result, horizon, x)[1].quantiles(shares)
    if not _is_normal(result):
        (paths,) = _paths(result, horizon, x, None, seed).values()
        return np.quantile(paths.to_numpy(), shares, axis=1).T
    return moments(result, horizon, x)[1].at(special.ndtri(shares))


def _pooled(result: Result, horizon: int, x: Any) -> tuple[pd.Index, Pooled]:
    assert result.combination is not None
    members = result.combination["members"].values()
    future, _ = _horizon(result, horizon, x, _PATHS_FROM_ESTIMATES * len(members))
    forecasts = [moments(*_members.asked(result, own, future, x))[1] for own in members]
    weights = np.array([own["weight"] for own in members])
    floor = 0.0 if result.observed.min() >= 0 else -np.inf
    return future, Pooled(forecasts, weights, result.combination["stretch"], floor)


def _pooled_paths(result: Result, horizon: int, x: Any, seed: int) -> pd.DataFrame:
    """The combination's own values at each time, in the order of the best member's paths."""
    assert result.combination is not None
    future, pooled = _pooled(result, horizon, x)
    best = next(iter(result.combination["members"].values()))
    (paths,) = _paths(*_members.asked(result, best, future, x), None, seed).values()
    ranks = paths.to_numpy().argsort().argsort()
    values = pooled.quantiles((np.arange(paths.shape[1]) + 0.5) / paths.shape[1])
    return pd.DataFrame(np.take_along_axis(values, ranks, axis=1), future, paths.columns)


def _of_function(result: Result, horizon: int, x: Any, seed: int) -> list[pd.DataFrame]:
    """The paths, and their means given the components."""
    assert isinstance(result.model, FunctionModel)
    posterior = result.whole("posterior", "a forecast")
    future, table = _horizon(result, horizon, x, posterior.sizes["chain"] * posterior.sizes["draw"])
    columns = as_table(table, len(result.observed) + len(future)).values
    ahead = result.model._ahead(np.random.default_rng(seed), _flat(posterior), len(future), columns)
    return [pd.DataFrame(own.T, future).rename_axis(columns="draw") for own in ahead]


def _is_normal(result: Result) -> bool:
    """Whether its future values are, once transformed."""
    return not result.is_sampled or isinstance(result.model, ProcedureModel)


def moments(result: Result, horizon: int, x: Any) -> tuple[pd.Index, Ahead]:
    future, table = _horizon(result, horizon, x, _PATHS_FROM_ESTIMATES)
    if isinstance(result.model, ProcedureModel):
        return future, _procedure.outlook(result, future).ahead
    return future, _future.moments(result, future, table)


def _exact(result: Result, horizon: int, x: Any, level: float) -> pd.DataFrame:
    future, (center, variance, transform) = moments(result, horizon, x)
    reach = special.ndtri((1 + level) / 2) * np.sqrt(variance)
    ends = {"median": center, "lower": center - reach, "upper": center + reach}
    columns = {name: transform.inverse(values) for name, values in ends.items()}
    return pd.DataFrame({"mean": transform.mean(center, variance), **columns}, future)


def _horizon(
    result: Result, horizon: int, x: Any, paths: int
) -> tuple[pd.Index, pd.DataFrame | None]:
    """The future times, and the regressors of the past and the future together."""
    if paths * whole("horizon", horizon, 1) > _MOST_VALUES:
        fewer = ", or fewer draws, as in idata.isel(draw=slice(50))" * result.is_sampled
        raise InputError(
            f"horizon is {horizon}, too long to hold for {paths} draws. Pass at most "
            f"{_MOST_VALUES // paths}{fewer}."
        )
    future, past = following(result.observed.index, int(horizon)), result.regressors
    ahead = later_regressors(x, None if past is None else list(past), future, future)
    table = None if ahead is None else pd.concat([past, ahead])
    if (calendar := result.calendar) is not None and calendar.columns:
        times = result.observed.index.append(future)
        table = join(table, chosen_columns(calendar.extended(times), times))
    return future, table


def _simulate(
    result: Result,
    model: GibbsModel,
    rng: np.random.Generator,
    horizon: int,
    x: pd.DataFrame | None,
) -> np.ndarray:
    y = result.modelled
    columns = as_table(x, len(y) + horizon).values
    return result.transform.inverse(model._simulate_ahead(rng, _merged(result), y, columns))


def _simulate_jointly(
    result: Result, model: JointModel, seed: int, known: pd.DataFrame, x: pd.DataFrame | None
) -> np.ndarray:
    y = Table(result.modelled.reshape(len(result.observed), -1), tuple(map(str, result.labels)))
    given = positive_logs(known, "given") if model.log else known.to_numpy()
    columns = as_table(x, len(y.values) + len(known))
    paths, worth = model._simulate_ahead(seed, _merged(result), y, columns, given)
    if worth < min(LEAST_ESS, len(paths) / 2):
        warn(
            f"given is so unexpected or so long that only about {worth:.0f} posterior draws suit "
            "it, so the bands are rough. Check its values, or pass its first rows to update.",
            ConvergenceWarning,
        )
    return np.where(known.isna(), result.transform.inverse(paths), known)


def _merged(result: Result) -> dict[str, np.ndarray]:
    """The posterior and the origin, with one axis for the chains and the draws."""
    posterior = result.posterior
    origin = result.whole(ORIGIN, "a forecast").sel(
        chain=posterior["chain"], draw=posterior["draw"]
    )
    return _flat(posterior) | _flat(origin)


def _flat(group: xr.Dataset) -> dict[str, np.ndarray]:
    return {
        str(name): values.transpose("chain", "draw", ...).to_numpy().reshape(-1, *values.shape[2:])
        for name, values in group.items()
    }
