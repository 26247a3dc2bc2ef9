"""Check seasonal periods, and name them."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ._calendar._units import CYCLES, Units
from ._checks import MOST_PERIOD, listed
from ._errors import InputError
from ._grid import skips_holidays

_LEAST_REPEAT = 0.08  # of a cycle

Periods = float | str | Iterable[float | str]


def check_periods(periods: object) -> Any:
    """``"auto"``, or a tuple in the order given, which may hold names. 1 means no season."""
    if isinstance(periods, str) and periods == "auto":
        return "auto"
    checked: list[float | str] = []
    for period in listed(periods):
        if (value := _check_period(period)) in checked:
            raise InputError(f"periods holds {period_name(value)} twice. Give each once.")
        checked.append(value)
    return tuple(period for period in checked if period != 1)


def _check_period(period: Any) -> float | str:
    if isinstance(period, str) and period in CYCLES:
        return period
    is_number = isinstance(period, Real) and not isinstance(period, bool)
    if not (is_number and (period == 1 or 2 <= period <= MOST_PERIOD)):
        raise InputError(
            f"periods holds {period!r}. A period is the number of steps in a cycle, from 2 to "
            f"{MOST_PERIOD:,}, such as 12 for monthly data or (7, 365.25) for daily; or one of "
            f"{', '.join(map(repr, CYCLES))}."
        )
    return int(period) if period % 1 == 0 else float(period)


def is_settled(periods: Any) -> bool:
    """Whether checked periods are all numbers."""
    return periods != "auto" and not any(isinstance(period, str) for period in periods)


def steps_in(name: str, index: pd.Index) -> float:
    """A named period on this grid."""
    units = Units.of(index)
    if units is None or (skips_holidays(index) and name != "day"):
        cause, remedy = "skips holidays", "Pass y.asfreq('B')"
        if units is None:
            cause, remedy = "has no dates", "Index it by them"
        raise InputError(
            f"periods holds {name!r}, but y {cause}. {remedy}, or give the steps in a cycle."
        )
    if (steps := units.period(name)) < 2:
        raise InputError(
            f"periods holds {name!r}, which is under two of y's steps. Name the cycle that "
            "repeats, such as 'year' for monthly data or 'week' for daily."
        )
    return steps


def resolved(value: Any, index: pd.Index) -> Any:
    """Checked periods, or pairs that start with one, with each name as its steps."""

    def one(period: Any) -> Any:
        if isinstance(period, tuple):
            return one(period[0]), *period[1:]
        return steps_in(period, index) if isinstance(period, str) else period

    return tuple(map(one, value))


def given_periods(periods: Any) -> tuple[float, ...]:
    """Checked periods, which must all be numbers."""
    if not is_settled(periods):
        raise InputError(
            f"periods is {periods!r}, which only fit can settle. Use summary(idata)['model'], or "
            "give the steps in each cycle: for example periods=12 for monthly data, (7, 365.25) "
            "for daily, or () for no season."
        )
    return tuple(periods)


def check_length(length: int, periods: tuple[float, ...], is_shrunken: bool = False) -> None:
    """One cycle cannot tell a season from the trend. One that is shrunken needs little more."""
    if not periods:
        return
    longest = max(periods)
    needed = _fewest_rows(longest) if is_shrunken else math.ceil(2 * longest)
    if length < needed:
        cycles = "a little over one cycle" if is_shrunken else "two cycles"
        raise InputError(
            f"periods holds {period_name(longest)}, which needs {cycles}, or {needed} rows, but y "
            f"has {length}. Pass a longer series, or leave that period out."
        )


def scarce_period(
    length: int, span: int, periods: tuple[float, ...], cycles: int = 2
) -> float | None:
    """The longest period, if the ``span`` of a series' values holds fewer than ``cycles`` of it.

    One that only gaps bring to two cycles is left to the model if it is too short to be shrunken.
    """
    if not periods or span >= cycles * (longest := max(periods)):
        return None
    return longest if length < 2 * longest or span >= _fewest_rows(longest) else None


def _fewest_rows(period: float) -> int:
    return math.ceil(period + max(_LEAST_REPEAT * period, 2))


def period_name(period: float | str) -> str:
    """``7`` or ``365.25``, as in the column ``seasonal_7``."""
    return period if isinstance(period, str) else np.format_float_positional(period, trim="-")


def season_name(period: float) -> str:
    """The season's column among the components."""
    return f"seasonal_{period_name(period)}"


def by_period(
    name: str, value: Any, periods: tuple[float, ...] | str, example: str
) -> dict[float, Any]:
    """A mapping whose keys are among the periods, in their order."""
    try:
        given = dict(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Map by period, as in {example}.") from None
    known = periods if isinstance(periods, tuple) else ()
    if unknown := [period for period in given if period not in known]:
        remedy = "Give periods too" if periods == "auto" else f"Name only periods from {known}"
        raise InputError(f"{name} names {unknown[0]!r}. {remedy}.")
    return {period: given[period] for period in known if period in given}
