"""Check Decomp's options, and put them in one hashable form."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

from ...series._calendar._holiday import Holidays
from ...series._checks import is_whole, listed, numbers_by_label
from ...series._errors import InputError
from ...series._periods import Periods, by_period, given_periods, period_name, season_name
from .._components._seasons import check_terms, frequencies
from .._likelihood import LikelihoodModel

Orders = int | tuple[int, ...] | Literal["auto"]

CLASSICAL = "classical"
CONSTANT, TWO_STEP, ONE_FACTOR = "constant", "two_step", "one_factor"
RANDOM_WALK, WALK_WITH_LEVEL = "random_walk", "random_walk_with_level"
_TREATMENTS = (CONSTANT, RANDOM_WALK, TWO_STEP, ONE_FACTOR, WALK_WITH_LEVEL)

# A classical season has a state for each phase, and a step costs their square.
_LONGEST_CLASSICAL_BY_DEFAULT, _LONGEST_CLASSICAL = 24, 400


class Season(NamedTuple):
    period: float
    kind: str  # CLASSICAL, or the treatment of its trigonometric coefficients
    terms: Orders  # zero if classical
    shorter: tuple[float, ...]  # the periods that keep any frequencies shared with this one

    @property
    def name(self) -> str:
        return season_name(self.period)

    @property
    def axis(self) -> str:
        return f"terms_{period_name(self.period)}"

    @property
    def changes(self) -> bool:
        """Whether it has shocks, and so states and a scale."""
        return self.kind not in (CONSTANT, TWO_STEP)

    @property
    def has_level(self) -> bool:
        return self.kind == WALK_WITH_LEVEL


def check_orders(name: str, value: Any, highest: float) -> Orders:
    """One order, several to compare, or ``"auto"``."""
    if isinstance(value, str) and value == "auto":
        return "auto"
    orders = listed(value)
    if not orders or not all(is_whole(order, 0, highest) for order in orders):
        limit = f"from 0 to {highest}" if math.isfinite(highest) else "from 0 up"
        raise InputError(
            f"{name} is {value!r}. Pass a whole number {limit}, several to compare, or 'auto'."
        )
    orders = sorted({int(order) for order in orders})
    return orders[0] if len(orders) == 1 else tuple(orders)


def check_term_counts(value: Any, periods: Any) -> tuple[tuple[float, Orders | str], ...]:
    given = by_period("terms", () if value is None else value, periods, "{12: 'auto'}")
    return tuple(
        (period, CLASSICAL)
        if isinstance(count, str) and count == CLASSICAL
        else (period, check_orders(f"terms[{period_name(period)}]", count, math.inf))
        for period, count in given.items()
    )


def check_treatments(value: Any, periods: Any) -> str | tuple[tuple[float, str], ...]:
    example = "{365.25: 'random_walk'}"
    is_common = isinstance(value, str)
    given = {0: value} if is_common else by_period("coefficients", value, periods, example)
    for treatment in given.values():
        if not isinstance(treatment, str) or treatment not in _TREATMENTS:
            raise InputError(f"coefficients holds {treatment!r}. Pass one of {_TREATMENTS}.")
    return value if isinstance(value, str) else tuple(given.items())


def check_fixed(value: Any) -> tuple[tuple[str, float], ...]:
    checked = numbers_by_label("fixed", value, "{'trend_scale': 0.0}")
    for label, number in checked:
        if number < 0 and not label.startswith("ar_coefficient"):
            raise InputError(
                f"fixed gives {number!r} for {label!r}. Pass a finite number that is not negative: "
                "a scale is a standard deviation."
            )
    return checked


def plan_seasons(periods: tuple[float, ...], terms: Any, coefficients: Any) -> tuple[Season, ...]:
    """What each period gets. A frequency that two could hold goes to the shorter (section 4)."""
    terms, seasons = dict(terms), []
    named = {} if isinstance(coefficients, str) else dict(coefficients)
    for period in periods:
        shorter, name = tuple(other for other in periods if other < period), period_name(period)
        is_distinct = period % 1 == 0 and len(frequencies(period, shorter)) == period - 1
        is_short = is_distinct and period <= _LONGEST_CLASSICAL_BY_DEFAULT and period not in named
        count = terms.get(period, CLASSICAL if is_short else "auto")
        if count != CLASSICAL:
            for order in () if count == "auto" else listed(count):
                check_terms("terms", order, period, shorter)
            usual = coefficients if isinstance(coefficients, str) else CONSTANT
            seasons.append(Season(period, named.get(period, usual), count, shorter))
        elif is_distinct and period <= _LONGEST_CLASSICAL and period not in named:
            seasons.append(Season(period, CLASSICAL, 0, shorter))
        else:
            raise InputError(
                f"terms makes period {name} classical, which takes a whole period up to "
                f"{_LONGEST_CLASSICAL} that shares no frequency with a shorter one and is not "
                f"named in coefficients. Pass terms={{{name}: 'auto'}}."
            )
    return tuple(seasons)


@dataclass(frozen=True, repr=False)
class Options(LikelihoodModel):
    """The fields of ``Decomp``, which its machinery reads. That class documents them."""

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    trend_order: int | Iterable[int] | str = 2
    ar_order: int | Iterable[int] | str = "auto"
    terms: Mapping[float, int | Iterable[int] | str] | tuple[Any, ...] = ()
    coefficients: str | Mapping[float, str] | tuple[Any, ...] = CONSTANT
    seasonal_order: int = 1
    seasonal_walk: bool = False
    trading_days: bool = False
    fixed: Mapping[str, float] | tuple[Any, ...] = ()
    condition_on: int | None = None

    @property
    def _seasons(self) -> tuple[Season, ...]:
        return plan_seasons(given_periods(self.periods), self.terms, self.coefficients)
