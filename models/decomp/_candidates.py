"""Bind a specification to a series: check that the data can bear it, and list the orders to try."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...series._calendar._units import WEEKDAYS, trading_days
from ...series._checks import check_memory
from ...series._errors import InputError
from ...series._periods import check_length
from .._components._scaling import regressor_scaling, size_class
from .._components._seasons import frequencies
from . import _frame
from ._frame import Frame
from ._options import CLASSICAL, Options, Season
from ._structure import Structure

_AUTO_TREND_ORDERS, _AUTO_AR_ORDER, _AUTO_TERMS = (1, 2), 3, 40
# Up to this period "auto" tries odd counts too. Beyond, each sine comes with its cosine.
_LONGEST_WITH_ODD_TERMS = 24
_OBSERVATIONS_PER_AUTO_LAG = 10
# Dropping the diffuse columns part-way compiles a second filter, so it must save enough.
_LEAST_SAVING = 200_000


def plan(
    model: Options, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index
) -> tuple[Frame, dict[str, tuple[int, ...]]]:
    seasons, observed = model._seasons, ~np.isnan(y)
    periods = tuple(season.period for season in seasons)
    check_length(len(y), periods)
    axes = {"trend_order": _listed(model.trend_order, _AUTO_TREND_ORDERS)}
    trend = _frame.polynomials(axes["trend_order"][-1], observed)
    columns: dict[str, np.ndarray] = {}
    for season in sorted(seasons):
        earlier = [trend, *columns.values()]
        counts, columns[season.name] = _identified(season, model.seasonal_order, earlier, observed)
        if season.kind != CLASSICAL:
            axes[season.axis] = counts
    starts = [trend, *columns.values()]
    regressors = _Regressors.check(x, index if model.trading_days else None, starts, observed)

    cycle = math.ceil(max(periods, default=1)) - 1 + max(trend.shape[1], 2)
    given = _conditioning(np.hstack(starts), observed, cycle, model.condition_on)
    room = int(observed.sum() - given.sum()) - regressors.values.shape[1]
    lags = min(_AUTO_AR_ORDER, max(room, 0) // _OBSERVATIONS_PER_AUTO_LAG)
    axes["ar_order"] = _listed(model.ar_order, tuple(range(lags + 1)))
    _check_room(model, room, int(given.sum()), axes["ar_order"][-1])

    moving = [trend, *(columns[season.name] for season in seasons if season.changes)]
    blank = tuple(season._replace(terms=0) for season in seasons)
    identifying = _identified_by(np.hstack(moving), observed, given)
    structure = Structure(blank, model.seasonal_order, model.seasonal_walk, identifying)
    highest = {name: orders[-1] for name, orders in axes.items()}
    values, scale, names = regressors
    frame = Frame(model, structure, y, columns, values, scale, names, highest, given)
    lowest = {name: orders[0] for name, orders in axes.items()}
    if model.ar_order == "auto" and lags and frame.has_no_variance(lowest):
        axes["ar_order"], lowest["ar_order"] = axes["ar_order"][1:], 1
    if frame.has_no_variance(lowest):
        raise InputError(
            f"fixed makes every scale zero with the orders {lowest}. Leave one scale free, or "
            "make it positive."
        )
    return frame, axes


def _conditioning(
    design: np.ndarray, observed: np.ndarray, cycle: int, count: int | None
) -> np.ndarray:
    """What AIC is conditional on: the first ``count`` observations, or a ``cycle`` of times."""
    if count is not None and count != (needed := _frame.determining_count(design[observed], count)):
        needed = needed if count < needed else _frame.determining_count(design[observed], 1)
        raise InputError(
            f"condition_on is {count}, but y has {observed.sum()} observations, and the first "
            f"{needed} are needed to start the model. Pass a number between those."
        )
    first = count or int(observed[observed.argmax() :][:cycle].sum())
    given = observed.copy()
    given[observed] = _frame.determining_rows(design[observed], first)
    return given


class _Regressors(NamedTuple):
    values: np.ndarray  # (time, regressor), centred and scaled, NaN where unknown
    scale: np.ndarray
    names: list[str]  # of the user's own, which come first

    @classmethod
    def check(
        cls,
        x: pd.DataFrame | None,
        months: pd.Index | None,
        earlier: list[np.ndarray],
        observed: np.ndarray,
    ) -> "_Regressors":
        regressors = np.zeros((len(observed), 0)) if x is None else x.to_numpy()
        days = np.zeros((len(observed), 0)) if months is None else trading_days(months)
        center, scale = regressor_scaling(regressors[observed])
        values = np.hstack([(regressors - center) / scale, days])
        names = [] if x is None else list(x)
        usable = _frame.distinct_columns(earlier, values, observed)
        if usable < len(names):
            raise InputError(
                f"x[{names[usable]!r}] is a sum of the trend's polynomial, the seasons and the "
                "earlier regressors, so its effect cannot be told from theirs. Leave it out."
            )
        if usable < values.shape[1]:
            raise InputError(
                f"trading_days is True, but the effect of {WEEKDAYS[usable - len(names)]} cannot "
                "be told from the seasons and regressors. Pass a longer series, or leave it out."
            )
        return cls(values, np.append(scale, np.ones(days.shape[1])), names)


def _listed(orders: Any, automatic: tuple[int, ...]) -> tuple[int, ...]:
    return automatic if orders == "auto" else orders if isinstance(orders, tuple) else (orders,)


def _identified(
    season: Season, order: int, earlier: list[np.ndarray], observed: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray]:
    """The season's counts of terms, and the columns of the largest."""
    every = len(frequencies(season.period, season.shorter))
    counts = _listed(season.terms, (min(every, _AUTO_TERMS),))
    check_memory(4 * len(observed) * counts[-1], f"terms holds {counts[-1]}", "Pass fewer terms.")
    columns = _frame.season_columns(season, counts[-1], order, observed)
    usable = _frame.distinct_columns(earlier, columns, observed)
    if season.terms == "auto":
        step = 1 if season.period <= _LONGEST_WITH_ODD_TERMS else 2
        return (*range(0, usable, step), usable), columns[:, :usable]
    if usable < columns.shape[1]:
        raise _frame.unidentified(season, min(usable, every))
    return counts, columns


def _check_room(model: Options, room: int, given: int, lags: int) -> None:
    seasonal = sum(season.changes for season in model._seasons)
    needed = max(2 + seasonal + lags + (lags > 0) - len(model.fixed), 0) + 1
    if room < needed:
        raise InputError(
            f"y is too short for {model!r}. Its first {given} observations start the model, and "
            f"the parameters need more than remain. Pass at least {needed - room} more, or lower "
            "the orders."
        )


def _identified_by(design: np.ndarray, observed: np.ndarray, given: np.ndarray) -> int | None:
    """Times within which even the ``given`` values alone determine the first states."""
    if design.shape[1] ** 2 * len(design) < _LEAST_SAVING:
        return None
    last = np.flatnonzero(given)[_frame.determining_count(design[given], 1) - 1]
    count = min(2 * max(observed[: last + 1].sum(), 2 * design.shape[1]), observed.sum())
    times = size_class(int(np.flatnonzero(observed)[count - 1]) + 1)
    return times if 2 * times < len(design) else None
