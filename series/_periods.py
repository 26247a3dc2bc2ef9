"""Check seasonal periods, and name them."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, Literal

import numpy as np

from ._errors import InputError

Periods = float | Iterable[float] | Literal["auto"]


def check_periods(periods: object) -> tuple[float, ...] | Literal["auto"]:
    """Periods as a tuple in the order given. A period of 1 means no season."""
    if isinstance(periods, str) and periods == "auto":
        return "auto"
    is_several = isinstance(periods, Iterable) and not isinstance(periods, str)
    checked: list[float] = []
    for period in periods if isinstance(periods, Iterable) and is_several else [periods]:
        is_number = isinstance(period, Real) and not isinstance(period, bool)
        value = float(period) if is_number else math.nan  # type: ignore[arg-type]
        if not (value == 1 or 2 <= value < math.inf):
            raise InputError(
                f"periods holds {period!r}. A period is the number of steps in a cycle, at "
                "least 2: for example periods=12 for monthly data, or (7, 365.25) for daily."
            )
        if value in checked:
            raise InputError(f"periods holds {period_name(value)} twice. Give each once.")
        checked.append(int(value) if value.is_integer() else value)
    return tuple(period for period in checked if period != 1)


def given_periods(periods: object) -> tuple[float, ...]:
    """Checked periods, which must not be ``"auto"``."""
    if not isinstance(periods, tuple):
        raise InputError(
            "periods is 'auto', which only fit can settle. Use summary(idata)['model'], or give "
            "the steps in each cycle: for example periods=12 for monthly data, (7, 365.25) for "
            "daily, or () for no season."
        )
    return periods


def check_length(length: int, periods: tuple[float, ...]) -> None:
    """One cycle cannot tell a season from the trend."""
    if periods and length < 2 * max(periods):
        raise InputError(
            f"periods holds {period_name(max(periods))}, which needs two cycles, or "
            f"{math.ceil(2 * max(periods))} rows, but y has {length}. "
            "Pass a longer series, or leave that period out."
        )


def period_name(period: float) -> str:
    """``7`` or ``365.25``, as in the column ``seasonal_7``."""
    return np.format_float_positional(period, trim="-")


def by_period(
    name: str, value: Any, periods: tuple[float, ...] | str, example: str
) -> dict[float, Any]:
    """A mapping whose keys are among the periods, in their order."""
    try:
        given = dict(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {value!r}. Pass a mapping by period, as in {example}."
        ) from None
    known = periods if isinstance(periods, tuple) else ()
    if unknown := [period for period in given if period not in known]:
        remedy = "Give periods too" if periods == "auto" else f"Name only periods from {known}"
        raise InputError(f"{name} names {unknown[0]!r}. {remedy}.")
    return {period: given[period] for period in known if period in given}
