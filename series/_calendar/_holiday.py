"""``Holiday``, the forms that ``holidays=`` takes, and the dates that names stand for."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from dateutil import easter

from .._checks import is_whole
from .._errors import InputError, first_few
from ._units import WEEKDAYS

# One holiday stands for every day off that is given in place of one on a weekend.
DAY_IN_LIEU = "Day in lieu"
# Another stands for fixed dates that fall on a weekend, where their effect is smaller.
ON_WEEKEND = "Fixed date on a "
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
_IN_LIEU = re.compile(r"\(observed\)|\(in lieu\)|\(substituted|^Substitute Holiday")
LONGEST_REACH = 46  # days on each side of a holiday: from Ash Wednesday to Easter
_OWN = "holiday"


class Source(NamedTuple):
    """The first day of each event."""

    dates: Callable[[int], Iterable[datetime.date]]  # within a year
    years: range
    window: tuple[int, int] = (0, 0)  # the days that it usually affects


def _from_easter(days: int, window: tuple[int, int] = (0, 0), method: Any = 3) -> Source:
    shift = datetime.timedelta(days)
    return Source(lambda year: [easter.easter(year, method) + shift], range(1583, 4100), window)


def _fixed(month: int, day: int, window: tuple[int, int]) -> Source:
    return Source(lambda year: [datetime.date(year, month, day)], range(1, 10000), window)


def _from_thanksgiving(days: int, window: tuple[int, int]) -> Source:
    def dates(year: int) -> list[datetime.date]:
        thursday: Any = np.busday_offset(f"{year}-11", 3, roll="forward", weekmask="Thu")
        return [(thursday + np.timedelta64(days, "D")).item()]

    return Source(dates, range(1942, 10000), window)  # Before 1942 its date had another rule.


def _chinese(name: str, window: tuple[int, int] = (0, 0)) -> Source:
    def dates(year: int) -> list[datetime.date]:
        from holidays.calendars import _ChineseLunisolar

        return [getattr(_ChineseLunisolar(), f"{name}_date")(year)[0]]

    return Source(dates, range(1901, 2101), window)


def _hijri(name: str, window: tuple[int, int] = (0, 0)) -> Source:
    def dates(year: int) -> list[datetime.date]:
        from holidays.calendars import _IslamicLunar

        found = getattr(_IslamicLunar(), f"{name}_dates")(year)
        return [day for day, _ in found if day.year == year]

    return Source(dates, range(1925, 2101), window)


NAMED = {
    "carnival": _from_easter(-47, (-1, 1)),
    "good_friday": _from_easter(-2),
    "easter": _from_easter(0, (-3, 2)),
    "easter_monday": _from_easter(1),
    "ascension": _from_easter(39, (0, 1)),
    "whit_sunday": _from_easter(49),
    "whit_monday": _from_easter(50, (-1, 1)),
    "corpus_christi": _from_easter(60, (0, 1)),
    "orthodox_easter": _from_easter(0, (-3, 2), easter.EASTER_ORTHODOX),
    "chinese_new_year": _chinese("lunar_new_year", (-1, 7)),
    "dragon_boat": _chinese("dragon_boat"),
    "mid_autumn": _chinese("mid_autumn"),
    "ramadan": _hijri("ramadan_beginning", (0, 28)),
    "eid_al_fitr": _hijri("eid_al_fitr", (-1, 3)),
    "eid_al_adha": _hijri("eid_al_adha", (-1, 4)),
    "islamic_new_year": _hijri("hijri_new_year"),
    "ashura": _hijri("ashura"),
    "mawlid": _hijri("mawlid"),
    "thanksgiving": _from_thanksgiving(0, (-1, 3)),
    "black_friday": _from_thanksgiving(1, (0, 3)),
    "christmas": _fixed(12, 25, (-1, 1)),
    "new_year": _fixed(1, 1, (-1, 1)),
}


def check_country(code: object) -> range:
    """The years of a list such as ``"US"`` or ``"DE-BY"``."""
    try:
        listing = _listing(code, ()) if isinstance(code, str) and code.isupper() else None
    except NotImplementedError:
        listing = None
    if listing is None:
        raise InputError(
            f"holidays holds {code!r}, which is not a known holiday or country. Pass a code such "
            f"as 'US' or 'DE-BY', your own dates, or any of {', '.join(NAMED)}."
        )
    return range(listing.start_year, listing.end_year + 1)


def of_country(code: str, years: range) -> dict[str, Source]:
    """Each holiday on its list in those years. A run of days under one name is one event."""
    known, days = check_country(code), dict[str, set[datetime.date]]()
    listing = _listing(code, tuple(y for y in range(years[0] - 1, years[-1] + 2) if y in known))
    for day in sorted(listing):
        for name in (_ESTIMATED.sub("", name) for name in listing.get_list(day)):
            days.setdefault(DAY_IN_LIEU if _IN_LIEU.search(name) else name, set()).add(day)
    for dates in [dates for name, dates in days.items() if name != DAY_IN_LIEU]:
        for day in (d for d in dates if d.weekday() in _weekend(code) and _is_fixed(d, dates)):
            days.setdefault(ON_WEEKEND + WEEKDAYS[day.weekday()], set()).add(day)
    # The order must not depend on the years, since holidays are fitted in turn.
    names = sorted(days, key=lambda name: name * name.startswith(ON_WEEKEND))
    return {name: of_days(days[name], known, not is_single_day(name)) for name in names}


def is_single_day(name: str) -> bool:
    """Whether it stands for days of several holidays, whose neighbours have nothing in common."""
    return name == DAY_IN_LIEU or name.startswith(ON_WEEKEND)


def _is_fixed(day: datetime.date, days: set[datetime.date]) -> bool:
    """By the years on either side alone, so that it does not depend on which were asked for."""
    others = [(other.year - day.year, other.month, other.day) for other in days]
    return all((shift, day.month, day.day) in others for shift in (-1, 1))


def of_days(days: Iterable[Any], years: range = range(1, 10000), joins: bool = True) -> Source:
    """``joins`` makes one event of consecutive days, with their usual number as its window."""
    dates = np.unique(np.array(list(days), "datetime64[D]"))
    firsts = np.flatnonzero(np.append(True, np.diff(dates).astype(int) > joins)[: len(dates)])
    length = int(np.median(np.diff(firsts, append=len(dates)))) if len(dates) else 1
    starts = dates[firsts].tolist()
    return Source(lambda year: [day for day in starts if day.year == year], years, (0, length - 1))


def _weekend(code: str) -> set[int]:
    return set(_listing(code, ()).weekend)


@functools.lru_cache(maxsize=16)
def _listing(code: str, years: tuple[int, ...]) -> Any:
    import holidays

    country, _, region = code.partition("-")
    # Names would otherwise follow the process's locale.
    options = {"years": years, "expand": False, "language": "en_US"}
    return holidays.country_holidays(country, region or None, **options)


@dataclass(frozen=True, repr=False)
class Holiday:
    """A recurring event, for a model's ``holidays``.

    Args:
        name: a built-in name such as ``"easter"``, a country code, a name on the list of
            ``country``, or any name for your own ``dates``.
        dates: a day for each event, past and future.
        window: the first and the last day of the effect, counted from the event: ``(-2, 1)`` runs
            from Good Friday to Easter Monday. By default ``Stahl`` searches for it, and other
            models take the holiday's usual days.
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
