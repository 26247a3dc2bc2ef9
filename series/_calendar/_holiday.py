"""``Holiday``, and the forms that ``holidays=`` takes."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import is_whole
from .._errors import InputError, first_few
from ._countries import check_country
from ._feasts import NAMED

LONGEST_REACH = 46  # days on each side of a holiday: from Ash Wednesday to Easter
_OWN = "holiday"


@dataclass(frozen=True, repr=False)
class Holiday:
    """A recurring event, for a model's ``holidays``.

    Args:
        name: a built-in name such as ``"easter"``, a country code, a name on the list of
            ``country``, or any name for your own ``dates``.
        dates: a day for each event, past and future.
        window: the first and the last day of the effect, counted from the event: ``(-2, 1)`` runs
            from Good Friday to Easter Monday. By default it is found from the data.
        country: a code such as ``"US"`` or ``"DE-BY"``.

    >>> Holiday("sale", ["2024-03-01", "2025-03-07"], window=(0, 2))
    Holiday('sale', dates=('2024-03-01', '2025-03-07'), window=(0, 2))
    """

    name: str
    dates: Iterable[Any] | None = None
    _: KW_ONLY
    window: tuple[int, int] | None = None
    country: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A holiday's name is {self.name!r}. Pass text, such as 'easter'.")
        if self.dates is not None and self.country is not None:
            raise InputError(f"The holiday {self.name!r} has dates and a country. Give one.")
        if self.dates is not None:
            object.__setattr__(self, "dates", _check_dates(self.name, self.dates))
        elif self.country is not None or self.name not in NAMED:
            check_country(self.country or self.name)
        if self.window is not None:
            object.__setattr__(self, "window", _check_window(self.name, self.window))

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        options = "".join(f", {k}={value!r}" for k, value in given.items() if value is not None)
        return f"Holiday({self.name!r}{options})"

    @property
    def _is_country(self) -> bool:
        return self.dates is None and self.country is None and self.name not in NAMED


# Names, country codes, dates, `Holiday`s or a list of those; or dates by name.
Holidays: TypeAlias = str | Holiday | Iterable[Any] | Mapping[Any, Any] | None


def check_holidays(value: Any) -> tuple[str | Holiday, ...]:
    """In a hashable form, in which one that is only a name is that text."""
    found, loose = list[Holiday](), []
    for item in _items(value):
        if isinstance(item, Holiday):
            found.append(item)
        elif isinstance(item, str) and not item[:1].isdigit():
            name = item.lower() if item.lower() in NAMED else item
            found.append(Holiday(name.upper() if len(name) == 2 else name))
        elif isinstance(item, Mapping) and set(item) == {field.name for field in fields(Holiday)}:
            found.append(Holiday(**item))  # as it was saved
        elif isinstance(item, Mapping | pd.DataFrame):
            found += _from_table(item)
        else:
            loose += _items(item)
    found += [Holiday(_OWN, loose)] if loose else []
    keys = [(holiday.name, holiday.country) for holiday in found]
    if twice := [key[0] for key in keys if keys.count(key) > 1]:
        raise InputError(f"holidays holds {twice[0]!r} twice. Give each its own name, once.")
    is_plain = [(one.dates, one.window, one.country) == (None, None, None) for one in found]
    return tuple(one.name if plain else one for one, plain in zip(found, is_plain, strict=True))


def _items(value: Any) -> list[Any]:
    is_one = isinstance(value, str | Mapping | pd.DataFrame) or not isinstance(value, Iterable)
    return [] if value is None else [value] if is_one else list(value)


def _from_table(table: Mapping[Any, Any] | pd.DataFrame) -> list[Holiday]:
    if isinstance(table, pd.DataFrame):
        raise InputError(
            "holidays is a DataFrame. Pass its dates by name, as in "
            "dict(list(frame.groupby('holiday')['date'])), or a Holiday for each."
        )
    if type(table).__module__.startswith("holidays."):
        raise InputError(
            "holidays is a calendar of the holidays package, which holds only the years that it "
            "was asked for. Pass its code, such as 'US' or 'DE-BY', or a list of its dates."
        )
    return [Holiday(name, dates) for name, dates in table.items()]


def _check_dates(name: str, dates: Any) -> tuple[str, ...]:
    given = _items(dates)
    days = [_as_day(day) for day in given]
    if not days or None in days:
        wrong = [repr(item) for item, day in zip(given, days, strict=True) if day is None]
        raise InputError(
            f"The dates of the holiday {name!r} hold {first_few(wrong) or 'nothing'}. Pass days, "
            "as dates or as text such as '2024-03-31'."
        )
    return tuple(sorted(set(map(str, days))))


def _as_day(value: Any) -> datetime.date | None:
    if isinstance(value, pd.Period) and value.freqstr == "D":
        value = value.to_timestamp()
    try:
        value = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        return None
    is_date = isinstance(value, datetime.date | np.datetime64) and not pd.isna(value)
    return pd.Timestamp(value).date() if is_date else None


def _check_window(name: str, window: Any) -> tuple[int, int]:
    ends = list(window) if isinstance(window, tuple | list) else []
    is_near = all(is_whole(end, -LONGEST_REACH, LONGEST_REACH) for end in ends)
    if len(ends) != 2 or not is_near or ends[0] > ends[1]:
        raise InputError(
            f"The window of the holiday {name!r} is {window!r}. Pass its first and last day, from "
            f"{-LONGEST_REACH} to {LONGEST_REACH}, as in (-2, 1)."
        )
    return int(ends[0]), int(ends[1])
