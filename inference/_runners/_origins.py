"""Fit one member of a combination, and forecast with it from several earlier origins."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ...models._futures import Gaussian
from ...models.base import Member, Model
from ...series import _errors
from ...series._errors import InputError
from ...series._input import CheckedSeries
from .._results import _members
from .._results._result import Groups, Result
from ._estimate import run_estimator
from ._fitting import Fitting, Settings

_ORIGINS, _HORIZONS_BACK, _SPARE_ROWS = 5, 4, 8
# On a longer series, the backtest's last rows would hardly change the estimates.
_LONGEST_FITTED_TWICE = 500
# A series with twice as many values as both of these has its members' estimates from the last.
_RECENT_ROWS, _RECENT_CYCLES = 3000, 4


class Rows(NamedTuple):
    """Of a backtest."""

    start: int
    ends: list[int]
    horizon: int

    @classmethod
    def of(
        cls, series: CheckedSeries, x: pd.DataFrame | None, model: Model, horizon: int
    ) -> "Rows":
        """A regressor or a holiday may move only in the early rows, so with those all are kept."""
        ends = origins(series.usable, x, model._periods, horizon)
        seen = np.flatnonzero(~np.isnan(series.usable[: min(ends, default=0)]))
        count = max(_RECENT_ROWS, round(_RECENT_CYCLES * max(model._periods, default=1)))
        is_plain = x is None and (bool(series.effects) or not model.holidays)
        return cls(int(seen[-count]) if is_plain and len(seen) > 2 * count else 0, ends, horizon)


def origins(
    y: np.ndarray, x: pd.DataFrame | None, periods: tuple[float, ...], horizon: int
) -> list[int]:
    """The rows that each fit of the backtest sees. A very short series has none."""
    seen = np.flatnonzero(~np.isnan(y))
    end, needed = seen[-1] + 1, 2 * max(periods, default=1) + _SPARE_ROWS + seen[0]
    if x is not None:  # Each regressor must have moved, or its effect cannot be estimated.
        values = x.to_numpy()[seen]
        needed = max(needed, seen[(values != values[0]).argmax(axis=0).max()] + 1)
    span = min((end - seen[0]) // 3, _HORIZONS_BACK * horizon, int(end - needed))
    ends = {int(end - round(span * k / _ORIGINS)) for k in range(1, _ORIGINS + 1) if span > 0}
    return sorted(end for end in ends if not np.isnan(y[end : end + horizon]).all())


def backtest(
    member: Member, y: pd.Series, x: pd.DataFrame | None, rows: Rows, seed: int
) -> tuple[Groups, list[Gaussian], InputError | None]:
    """The fit to all of y; and each origin's forecast, with the first's estimates, or why not.

    The structure is searched for once. A short series needs all of its rows for that, and the first
    origin then estimates the parameters again. A long one keeps the first origin's.
    """
    (start, ends, horizon), x = rows, _members.with_drift(x, y.index, 0, member.has_drift)
    settings, is_long = Settings(member.model.methods[0], 1, seed), len(y) > _LONGEST_FITTED_TWICE

    def past(end: int) -> tuple[pd.Series, pd.DataFrame | None]:
        return y.iloc[start:end], None if x is None else x.iloc[start:end]

    def fit(y: pd.Series, x: pd.DataFrame | None) -> Groups:
        return run_estimator(Fitting.of(member.model, y, x, settings))

    def first_fit(whole: Groups | None) -> Groups:
        if whole is None:
            return fit(*past(ends[0]))
        if member.model._forecasts_afresh and "calendar" not in whole.metadata:
            return whole
        try:
            return run_estimator(Fitting.near(_members.held(whole, y, x), *past(ends[0])))
        except (InputError, FloatingPointError):  # Fewer rows may not bear its structure.
            return fit(*past(ends[0]))

    first, forecasts, refusal = None, [], None
    with _errors.collected_warnings():
        whole = None if is_long else fit(y, x)
        try:
            for end in ends:
                first, count = first or first_fit(whole), min(horizon, len(y) - end)
                # A regressor may be missing only where y is, and no such time is scored.
                later = None if x is None else x.iloc[end : end + count].fillna(0.0)
                held = _members.held(first, *past(end))
                forecasts.append(member_future(held, y.index[end : end + count], later))
        except InputError as error:
            first, forecasts, refusal = None, [], error
        if whole is None and first is not None:
            whole = run_estimator(Fitting.again(_members.held(first, *past(ends[0])), y, x))
        return whole or fit(y, x), forecasts, refusal


def member_future(
    member: Result, times: pd.Index, x: pd.DataFrame | None, seed: int = 0
) -> Gaussian:
    return cast(Gaussian, member.model.future(member, member.data(times, x=x), len(times), seed))
