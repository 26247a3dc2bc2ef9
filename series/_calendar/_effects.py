"""What the dates do to one series, as it was learned; and the option ``calendar``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from ._events import Calendar
from ._feasts import MOVING
from ._terms import BRIDGE, COMMON, HOLIDAY, LISTED, WAVE, Grid, Term, Week
from ._units import Units

AUTO = "auto"
# The kinds of effect in months and quarters, beside the moving feasts; and those in days and weeks.
OF_MONTHS = TRADING, WORKING, STOCK, LEAP = "trading_days", "working_days", "stock", "leap_year"
OF_DAYS = MONTH_DAYS, YEAR_DAYS, MOVING_DAYS = "days_of_month", "days_of_year", "moving_days"
HOLIDAYS = "holidays"
CALENDAR_PART, HOLIDAY_PART = "seasonal_calendar", "holiday"  # the components that they make

_SPOKEN = {
    STOCK: "the weekday of the last day",
    LEAP: "the leap day",
    MONTH_DAYS: "days of the month",
    YEAR_DAYS: "days of the year",
    MOVING_DAYS: "holidays that move",
}

CalendarOption = str | bool | Iterable[str] | None


def check_calendar(value: Any) -> str | bool | tuple[str, ...] | None:
    """``"auto"``, the kinds to include, False, or None for none but a warning."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else AUTO if value else False
    if isinstance(value, str) and value == AUTO:
        return AUTO
    kinds = (*OF_MONTHS, *MOVING, *OF_DAYS)
    given = tuple(value) if isinstance(value, list | tuple | set) else (value,)
    if not all(isinstance(kind, str) and kind in kinds for kind in given):
        raise InputError(
            f"calendar is {value!r}. Pass 'auto', False, or any of {', '.join(kinds)}. A country "
            "goes in holidays."
        )
    if len(rivals := [kind for kind in (TRADING, WORKING, STOCK) if kind in given]) > 1:
        raise InputError(f"calendar holds {' and '.join(rivals)}, which overlap. Keep one.")
    return tuple(kind for kind in kinds if kind in given) or False


def spoken(kinds: Iterable[str]) -> str:
    """Such as "trading days and Easter"."""
    names = [_SPOKEN.get(kind) or kind.replace("_", " ") for kind in dict.fromkeys(kinds)]
    names = [name.title() if name.replace(" ", "_") in MOVING else name for name in names]
    return " and ".join([", ".join(names[:-1]), names[-1]][len(names) < 2 :]) if names else ""


class Effect(NamedTuple):
    """Figures are in y's units, or those of its log."""

    term: Term
    kind: str
    size: float
    error: float
    prior: tuple[float, float]  # the size's mean and standard deviation, under which it was found


class Column(NamedTuple):
    """A regressor: a sum of terms."""

    terms: tuple[Term, ...]
    weights: tuple[float, ...]
    center: float = 0.0

    @classmethod
    def total(cls, columns: Sequence["Column"], factors: Sequence[float]) -> "Column":
        weights: dict[Term, float] = {}
        for column, factor in zip(columns, factors, strict=True):
            for term, weight in zip(column.terms, column.weights, strict=True):
                weights[term] = weights.get(term, 0.0) + factor * weight
        weights = {term: weight for term, weight in weights.items() if weight}
        return cls(tuple(weights), tuple(weights.values()))

    def values(self, grid: Grid) -> np.ndarray:
        return np.asarray(grid.columns(self.terms) @ np.array(self.weights) - self.center)


@dataclass(frozen=True)
class Effects:
    log: bool
    calendar: Calendar | None = None  # the holidays' dates
    effects: tuple[Effect, ...] = ()
    weeks: tuple[Week, ...] = ()
    is_flipped: bool = False  # as in `Units.of`
    tests: Mapping[str, float] = field(default_factory=dict)  # the p-value of each kind tried
    columns: Mapping[str, Column] = field(default_factory=dict)  # for a model that takes regressors
    # Each day of each holiday's window, as its effect on a working day and that effect's error.
    days: Mapping[str, Sequence[float]] = field(default_factory=dict)
    unlearned: Calendar | None = None  # the holidays, if the model has its own way with those

    def grid(self, index: pd.Index) -> Grid:
        units = Units.of(index, self.is_flipped)
        assert units is not None
        return Grid(units, self.calendar and self.calendar.extended(index), self.weeks)

    @property
    def kinds(self) -> list[str]:
        """Of the calendar effects that were kept."""
        return list(dict.fromkeys(one.kind for one in self.effects if one.kind != HOLIDAYS))

    def design(self, index: pd.Index) -> np.ndarray:
        """Shape (time, effect)."""
        if not self.effects:
            return np.zeros((len(index), 0))
        return np.asarray(self.grid(index).columns([one.term for one in self.effects]).toarray())

    def parts(self, index: pd.Index) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each component's mean and variance at each time. The sizes' errors count as unrelated."""
        sizes, errors = np.array([one[2:4] for one in self.effects]).reshape(-1, 2).T
        design, members = self.design(index), self.members
        return {k: (design @ (sizes * v), design**2 @ (errors**2 * v)) for k, v in members.items()}

    @property
    def members(self) -> dict[str, np.ndarray]:
        """Which effects belong to each component that there is."""
        is_holiday = np.array([one.kind == HOLIDAYS for one in self.effects], bool)
        members = {CALENDAR_PART: ~is_holiday} if self.kinds else {}
        return members | ({HOLIDAY_PART: is_holiday} if self.calendar else {})

    def sharp(self, index: pd.Index, part: str) -> np.ndarray:
        """A component's effects that single out a day or a week."""
        if part not in self.members or Units.for_holidays(index).is_long:
            return np.zeros(len(index))
        sizes = np.array([one.size * (one.term.rule != WAVE) for one in self.effects])
        return np.asarray(self.design(index) @ (sizes * self.members[part]))

    def holiday_rows(self, index: pd.Index, least: float) -> np.ndarray:
        """The days or weeks that hold a holiday or a bridge day, or an effect over ``least``."""
        if self.calendar is None or (grid := self.grid(index)).units.is_long:
            return np.zeros(len(index), bool)
        terms = [Term(HOLIDAY, (one.label,), *one.window) for one in self.calendar.distinct]
        terms += [Term(LISTED, (COMMON,)), Term(LISTED, (BRIDGE,))]
        is_own = grid.columns(terms).sum(axis=1) > 0
        return np.asarray(is_own | (np.abs(self.sharp(index, HOLIDAY_PART)) > least))

    def regressors(self, index: pd.Index) -> dict[str, np.ndarray]:
        if not self.columns:
            return {}
        grid = self.grid(index)
        return {name: column.values(grid) for name, column in self.columns.items()}

    def describe(self) -> dict[str, Any]:
        """JSON for ``restore``."""
        calendars = {"calendar": self.calendar, "unlearned": self.unlearned}
        return vars(self) | {name: each and each.describe() for name, each in calendars.items()}

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> "Effects":
        def term(row: Sequence[Any]) -> Term:
            return Term(row[0], tuple(row[1]), *row[2:])

        changed = {
            name: description[name] and Calendar.restore(description[name])
            for name in ("calendar", "unlearned")
        } | {
            "effects": tuple(Effect(term(row[0]), *row[1:]) for row in description["effects"]),
            "weeks": tuple(Week(*row) for row in description["weeks"]),
            "columns": {
                name: Column(tuple(map(term, terms)), tuple(weights), center)
                for name, (terms, weights, center) in description["columns"].items()
            },
        }
        return cls(**{**description, **changed})
