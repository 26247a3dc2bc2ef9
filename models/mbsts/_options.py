"""Check the options of Mbsts, and put them in a hashable form that survives JSON."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from ...series._calendar._holiday import Holidays
from ...series._calendar._units import CYCLES
from ...series._checks import is_whole, positive
from ...series._errors import InputError
from ...series._periods import Periods, check_periods
from ..base import Model

Check = Callable[[str, Any], Any]
Value = TypeVar("Value")
BySeries: TypeAlias = Value | Mapping[Any, Value]


@dataclass(frozen=True, repr=False)
class Options(Model):
    """The fields of ``Mbsts``, which its machinery reads. That class documents them."""

    periods: BySeries[Periods] = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    trend: BySeries[str] = "slope"
    persistence: BySeries[float | None] = None
    long_run_slope: BySeries[float | None] = None
    harmonics: BySeries[int | str | Mapping[float, int | str] | None] = None
    cycle: BySeries[bool | float | tuple[float, float]] = False
    damping: BySeries[float | None] = None
    predictors: BySeries[Iterable[str] | None] = None
    expected_size: BySeries[float | None] = None
    inclusion: BySeries[float | Mapping[str, float] | None] = None
    prior_mean: BySeries[float | Mapping[str, float] | None] = None
    slab_weight: BySeries[float] = 0.01
    ridge: float | None = 0.5
    expected_r2: float | None = None
    covariance_weight: float | None = None
    state_prior: tuple[float, float] | None = None
    standardize: bool = True
    collapsed: bool = True


class Frozen(dict[Any, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def by_series(check: Check) -> Check:
    """One value for all series, or a mapping by their names."""

    def checked(name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return check(name, value)
        return Frozen({str(k): check(f"{name}[{k!r}]", own) for k, own in value.items()})

    return checked


def by_key(check: Check, key: Callable[[Any], Any] = str) -> Check:
    """One value, a mapping by predictor or period, or a mapping of such mappings by series."""

    def flat(name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return check(name, value)
        return Frozen({key(k): check(f"{name}[{k!r}]", own) for k, own in value.items()})

    return lambda name, value: (by_series(flat) if is_nested(value) else flat)(name, value)


def is_nested(value: Any) -> bool:
    return isinstance(value, Mapping) and any(isinstance(own, Mapping) for own in value.values())


def optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def number(low: float, high: float, remedy: str, without: Iterable[float] = ()) -> Check:
    def checked(name: str, value: Any) -> float:
        if not (_is_number(value) and low <= value <= high and value not in without):
            _refuse(name, value, remedy)
        return float(value)

    return checked


def periods(name: str, value: Any) -> Any:
    return check_periods(value)


def period_key(key: Any) -> float | str:
    if isinstance(key, str) and key in CYCLES:
        return key
    try:
        return int(float(key)) if float(key).is_integer() else float(key)
    except (TypeError, ValueError):
        _refuse("A key of harmonics", key, "periods, as in {12: 3} or {'sales': {12: 3}}")


def trend(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("slope", "level", "constant"):
        _refuse(name, value, "'slope', 'level' or 'constant'")
    return value


def harmonics(name: str, value: Any) -> int | str:
    if is_whole(value, 1, np.inf):
        return int(value)
    if not isinstance(value, str) or value != "classical":
        _refuse(name, value, "a whole number from 1, or 'classical'")
    return value


def cycle(name: str, value: Any) -> bool | float | tuple[float, float]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if _is_number(value) and value > 2:
        return float(value)
    if not (_is_pair(value) and 2 <= value[0] < value[1]):
        _refuse(name, value, "True, False, a period above 2, or its bounds, as in (18, 96)")
    return float(value[0]), float(value[1])


def names(name: str, value: Any) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, Iterable):
        _refuse(name, value, "a list of x's columns")
    return tuple(dict.fromkeys(map(str, listed)))


def state_prior(name: str, value: Any) -> tuple[float, float]:
    if not _is_pair(value):
        _refuse(name, value, "the inverse gamma's (w, W), as in (0.01, 0.01)")
    return positive(f"{name}[0]", value[0]), positive(f"{name}[1]", value[1])


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_number, value))


def _refuse(name: str, value: Any, remedy: str) -> NoReturn:
    raise InputError(f"{name} is {value!r}. Pass {remedy}.")
