"""The options of Mbsts: checked, made hashable, and resolved for named series and regressors."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from ...series._calendar._events import PREFIXES
from ...series._calendar._holiday import Holidays
from ...series._calendar._units import CYCLES
from ...series._checks import is_whole, positive
from ...series._errors import InputError, first_few
from ...series._periods import Periods, check_length, check_periods, given_periods, period_name
from .._components._seasons import distinct_harmonics
from ..base import Model
from ._structure import Rows, Season, Structure

Check = Callable[[str, Any], Any]
Value = TypeVar("Value")
BySeries: TypeAlias = Value | Mapping[Any, Value]
_LONGEST_CLASSICAL, _USUAL_HARMONICS = 24, 10
_SHORTEST_CYCLE = 3
_MOST_EXPECTED = 5
_HOLIDAY_INCLUSION = 0.5
_MOST_STATES = 400  # A classical season's cost for each observation is the square of its states.

Names = tuple[str, ...]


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
        return Frozen({str(k): check(f"{name}[{k!r}]", entry) for k, entry in value.items()})

    return checked


def by_key(check: Check, key: Callable[[Any], Any] = str) -> Check:
    """One value, a mapping by predictor or period, or a mapping of such mappings by series."""

    def flat(name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return check(name, value)
        return Frozen({key(k): check(f"{name}[{k!r}]", entry) for k, entry in value.items()})

    return lambda name, value: (by_series(flat) if is_nested(value) else flat)(name, value)


def is_nested(value: Any) -> bool:
    return isinstance(value, Mapping) and any(isinstance(one, Mapping) for one in value.values())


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


@dataclass(frozen=True)
class Plan:
    """Values are in the data's units."""

    model: Options
    structure: Structure
    bounds: np.ndarray  # (2, dynamics)
    known_slope: np.ndarray  # (series,)
    samples_slope: np.ndarray  # (series,)
    walks: np.ndarray  # (series,), whether the slope is a random walk
    slab_weight: np.ndarray  # (series,)
    inclusion: np.ndarray  # (candidate,)
    prior_mean: np.ndarray  # (candidate,)
    covariance_weight: float
    rows: Rows

    @classmethod
    def of(cls, model: Options, length: int, series: Names, regressors: Names) -> "Plan":
        def each(name: str) -> list[Any]:
            return _for_each_series(model, name, series)

        trends, cycles = tuple(each("trend")), each("cycle")
        has_slope = np.array(trends) == "slope"
        cycling = tuple(i for i, cycle in enumerate(cycles) if cycle)
        _check_used(model, "damping", series, np.array([bool(cycle) for cycle in cycles]), "cycle")
        for name in ("persistence", "long_run_slope"):
            if isinstance(getattr(model, name), Mapping):
                _check_used(model, name, series, has_slope, "slope")
        ranges = [rho for rho, has in zip(each("persistence"), has_slope, strict=True) if has]
        ranges += [each("damping")[i] for i in cycling]
        bounds = [(0, 1) if rho is None else (rho, rho) for rho in ranges]
        widest = _SHORTEST_CYCLE, length / 2
        bounds += [
            np.log(np.resize(widest if cycles[i] is True else cycles[i], 2)) for i in cycling
        ]

        inclusion = _inclusion(model, series, regressors)
        structure = Structure(
            trends=trends,
            seasons=_seasons(model, length, series),
            cycles=cycling,
            is_sampled=tuple(bool(low < high) for low, high in bounds),
            candidates=tuple((int(i), int(j)) for i, j in np.argwhere(inclusion > 0)),
            regressors=len(regressors),
        )
        rows = Rows.of(structure, series, regressors)
        is_usual = (row not in dict(model.priors) for row in rows.dynamics)
        structure = replace(
            structure, is_sampled=tuple(map(all, zip(structure.is_sampled, is_usual, strict=True)))
        )
        if len(structure.states) > _MOST_STATES:
            raise InputError(
                f"{len(series)} series need {len(structure.states):,} states, but the limit is "
                f"{_MOST_STATES}. Pass fewer series, or fewer harmonics for long seasons."
            )
        weight = len(series) + 3.0 if model.covariance_weight is None else model.covariance_weight
        if weight <= len(series) + 1:
            raise InputError(
                f"covariance_weight is {weight:g}. Pass more than {len(series) + 1}, which is one "
                "more than the number of series."
            )
        slopes = each("long_run_slope")
        means = _by_predictor(model, "prior_mean", series, regressors)
        return cls(
            model=model,
            structure=structure,
            bounds=np.array(bounds, float).reshape(-1, 2).T,
            known_slope=has_slope * np.array([slope or 0.0 for slope in slopes]),
            samples_slope=np.array([slope is None for slope in slopes]),
            walks=np.array([rho == 1 for rho in each("persistence")]),
            slab_weight=np.array(each("slab_weight")),
            inclusion=inclusion[inclusion > 0],
            prior_mean=np.nan_to_num(means[inclusion > 0]),
            covariance_weight=weight,
            rows=rows,
        )


def pools(model: Options, series: Names, regressors: Names) -> np.ndarray:
    offered = np.ones((len(series), len(regressors)), bool)
    for row, allowed in zip(offered, _for_each_series(model, "predictors", series), strict=True):
        if allowed is not None:
            _check_names("predictors", allowed, regressors, "x's columns")
            row[:] = [name in allowed for name in regressors]
    return offered | _is_holiday(model, regressors)


def _is_holiday(model: Options, regressors: Names) -> np.ndarray:
    is_dated = np.array([name.startswith(PREFIXES) for name in regressors], bool)
    return is_dated & bool(model.holidays or model.calendar)


def _inclusion(model: Options, series: Names, regressors: Names) -> np.ndarray:
    """Prior probabilities, shape (series, regressor). A size is that expected of the others."""
    offered = pools(model, series, regressors)
    given = _by_predictor(model, "inclusion", series, regressors)
    given[np.isnan(given) & _is_holiday(model, regressors)] = _HOLIDAY_INCLUSION
    sizes = _for_each_series(model, "expected_size", series)
    for name, row, pool, size in zip(series, given, offered, sizes, strict=True):
        count = np.sum(np.isnan(row) & pool)
        if size is not None and size > count > 0:
            raise InputError(
                f"expected_size is {size:g}, but {name!r} has {count} predictors to choose from. "
                f"Pass at most {count}."
            )
        expected = min(count / 2, _MOST_EXPECTED) if size is None else size
        row[np.isnan(row)] = expected / max(count, 1)
    return np.asarray(given * offered)


def _seasons(model: Options, length: int, series: Names) -> tuple[Season, ...]:
    seasons, asked = [], _for_each_series(model, "harmonics", series)
    each = [given_periods(value) for value in _for_each_series(model, "periods", series)]
    for place, (periods, counts) in enumerate(zip(each, asked, strict=True)):
        check_length(length, periods, is_shrunken=True)
        if isinstance(counts, Mapping):
            known = periods if is_nested(model.harmonics) else sum(each, ())
            _check_names("harmonics", counts, tuple(dict.fromkeys(known)), "periods")
        for period in periods:
            count = counts.get(period) if isinstance(counts, Mapping) else counts
            seasons.append(Season(place, period, _harmonics(period, periods, count)))
    return tuple(seasons)


def _harmonics(period: float, periods: tuple[float, ...], count: Any) -> tuple[int, ...] | None:
    """A harmonic that a shorter period has is skipped."""
    distinct = tuple(distinct_harmonics(period, periods).tolist())
    may_be_classical = period % 1 == 0 and len(distinct) == math.floor(period / 2)
    is_short = count is None and period <= _LONGEST_CLASSICAL
    if may_be_classical and (count == "classical" or (is_short)):
        return None
    if count == "classical":
        raise InputError(
            f"harmonics is 'classical' for period {period_name(period)}, which is not whole or "
            f"shares a factor with a shorter one. Pass a number from 1 to {len(distinct)}."
        )
    if (count or 1) > len(distinct):
        raise InputError(
            f"Period {period_name(period)} has {len(distinct)} harmonics of its own, but needs "
            f"{count or 1}. Pass fewer harmonics, or leave that period out."
        )
    return distinct[: count or _USUAL_HARMONICS]


def _for_each_series(model: Options, name: str, series: Names) -> list[Any]:
    """A series that a mapping does not name has the option's default, or no season."""
    value = getattr(model, name)
    is_keyed = name in ("harmonics", "inclusion", "prior_mean")
    if not (is_nested(value) if is_keyed else isinstance(value, Mapping)):
        return [value] * len(series)
    _check_names(name, value, series, "y's columns")
    default = () if name == "periods" else next(f.default for f in fields(model) if f.name == name)
    return [value.get(label, default) for label in series]


def _by_predictor(model: Options, name: str, series: Names, regressors: Names) -> np.ndarray:
    """Shape (series, regressor), and NaN where nothing is given."""
    rows = []
    for given in _for_each_series(model, name, series):
        plain = np.array(regressors, object)[~_is_holiday(model, regressors)]
        given = given if isinstance(given, Mapping) else dict.fromkeys(plain, given)
        _check_names(name, given, regressors, "x's columns")
        rows.append([given.get(regressor) for regressor in regressors])
    return np.array(rows, float)


def _check_names(option: str, named: Any, known: tuple[Any, ...], kind: str) -> None:
    if unknown := [name for name in named if name not in known]:
        raise InputError(
            f"{option} names {unknown[0]!r}. Name only {kind}: "
            f"{first_few([repr(name) for name in known], 10) or 'there are none'}."
        )


def _check_used(model: Options, name: str, series: Names, has: np.ndarray, part: str) -> None:
    value = getattr(model, name)
    lacking = [label for label, has_part in zip(series, has, strict=True) if not has_part]
    if isinstance(value, Mapping):
        lacking = [label for label in lacking if value.get(label) is not None]
    elif value is None or has.any():
        return
    if lacking:
        raise InputError(f"{name} is given, but {lacking[0]!r} has no {part}. Add one or omit it.")
