"""Check the options of Stahl, and put them in one hashable form."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

from ...series._calendar._holiday import Holidays
from ...series._checks import is_whole, whole
from ...series._errors import InputError
from ...series._periods import Periods, by_period
from ...series._spans import Span, Time
from ..base import Model

AUTO, RIGID = "auto", "rigid"
_LONGEST_SPAN, _MOST_PASSES = 10**7, 1000


def check_span(name: str, value: Any, or_else: str = "") -> int | None:
    if value is not None and not is_whole(value, 3, _LONGEST_SPAN):
        raise InputError(
            f"{name} is {value!r}. Pass the points in a window, a whole number from 3{or_else}."
        )
    return None if value is None else int(value)


def check_spans_by_period(name: str, value: Any, periods: Any) -> Any:
    """One span for all periods, or pairs of a period and its span."""
    if not isinstance(value, dict | list | tuple) and not hasattr(value, "items"):
        return check_span(name, value, ", or those by period")
    given = by_period(name, value, periods, "{12: 9}")
    return tuple((period, check_span(name, span)) for period, span in given.items()) or None


def check_trend_span(value: Any) -> int | str | None:
    is_rigid = isinstance(value, str) and value == RIGID
    return RIGID if is_rigid else check_span("trend_span", value, f", or {RIGID!r}")


def check_count(name: str, value: Any, least: int, most: int = _MOST_PASSES) -> int | None:
    return None if value is None else whole(name, value, least, most)


def check_outer_passes(value: Any) -> int | str | None:
    if not isinstance(value, str):
        return check_count("outer_passes", value, 0)
    if value != AUTO:
        raise InputError(f"outer_passes is {value!r}. Pass a whole number, or {AUTO!r}.")
    return AUTO


def for_period(option: Any, period: float) -> int | None:
    span: int | None = dict(option).get(period) if isinstance(option, tuple) else option
    return span


@dataclass(frozen=True, repr=False)
class Options(Model):
    """The fields of ``Stahl``, which its machinery reads. That class documents them."""

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    validation_date: Any = None
    exclude: Iterable[Any] | None = ()
    real_time: bool = True
    robust: bool = True
    seasonal_span: int | Mapping[float, int] | tuple[Any, ...] | None = None
    holiday_span: int | None = None
    trend_span: int | str | None = None
    low_pass_span: int | Mapping[float, int] | tuple[Any, ...] | None = None
    degree: int | None = None
    inner_passes: int | None = None
    outer_passes: int | str | None = None
    holiday_level: float = 0.95
    fourier: bool = False

    @property
    def _validation(self) -> Time | None:
        return cast(Time | None, self.validation_date)

    @property
    def _excluded(self) -> tuple[Span, ...]:
        return cast(tuple[Span, ...], self.exclude)
