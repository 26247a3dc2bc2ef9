"""The series on which ``Auto`` is scored. Its rules were chosen on others."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from real_series import competitions, load

_FREQUENCIES = {12: "MS", 4: "QS", 1: "YS"}
_WEEKLY, _DAILY, _HOURLY = ((52,), 26, 520), ((7, 365), 28, 1461), ((24, 168), 48, 2016)
# File and column: the periods that peers are given, the horizon, and the rows before it.
_LONG = {
    ("us_gasoline", "barrels"): _WEEKLY,
    ("us_initial_claims", "icnsa"): _WEEKLY,
    ("iclaims_google", "claims"): _WEEKLY,
    ("de_currency", "currency"): _DAILY,
    ("de_electricity", "consumption"): _DAILY,
    ("de_truck_toll", "mileage"): _DAILY,
    ("europe_no2", "no2"): _DAILY,
    ("guangzhou_air", "no2"): _DAILY,
    ("ny_electricity", "demand"): _DAILY,
    ("turkey_electricity", "demand"): _DAILY,
    ("us_births", "births"): _DAILY,
    ("tepco_2024", "demand"): _HOURLY,
    ("tokyo_temperature", "temperature"): _HOURLY,
    ("taylor", "demand"): ((48, 336), 96, 2016),
}


class Case(NamedTuple):
    group: str
    name: str
    past: pd.Series
    future: np.ndarray
    periods: tuple[int, ...]


def held_out(offset=7):
    """25 monthly, 25 quarterly and 5 yearly series of each competition, then the long ones."""
    yield from short(25, offset, ("monthly", "quarterly"))
    yield from short(5, offset, ("yearly",))
    yield from long()


def short(each, offset, kinds):
    for group, name, past, future, period in competitions(each, offset, kinds):
        dates = pd.date_range(end="1999-12-31", periods=len(past), freq=_FREQUENCIES[period])
        yield Case(group, name, pd.Series(past, dates), future, (period,))


def long(unused=0):
    """Without the last ``unused`` share of each series."""
    for (file, column), (periods, horizon, rows) in _LONG.items():
        y = pd.DataFrame(load(file))[column]
        y = y.iloc[: round(len(y) * (1 - unused))].iloc[-rows - horizon :]
        group = {52: "weekly", 7: "daily"}.get(periods[0], "hourly")
        yield Case(group, file, y.iloc[:-horizon], y.to_numpy()[-horizon:], periods)
