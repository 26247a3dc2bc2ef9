"""The dates of named holidays, and of countries' lists from the ``holidays`` package."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from dateutil import easter

from .._errors import InputError
from .._trading_days import WEEKDAYS

# One holiday stands for every day off that is given in place of one on a weekend.
DAY_IN_LIEU = "Day in lieu"
# And one for the fixed dates that fall on a day that is already off, and so take less away.
ON_WEEKEND = "Fixed date on a "
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
_IN_LIEU = re.compile(r"\(observed\)|\(in lieu\)|\(substituted|^Substitute Holiday")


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

    return Source(dates, range(1942, 10000), window)  # Earlier, it was not the fourth Thursday.


def _chinese(name: str, window: tuple[int, int] = (0, 0)) -> Source:
    def dates(year: int) -> list[datetime.date]:
        from holidays.calendars import _ChineseLunisolar

        return [getattr(_ChineseLunisolar(), f"{name}_date")(year)[0]]

    return Source(dates, range(1901, 2101), window)


def _hijri(name: str, window: tuple[int, int] = (0, 0)) -> Source:
    def dates(year: int) -> list[datetime.date]:
        from holidays.calendars import _IslamicLunar

        return [
            day for day, _ in getattr(_IslamicLunar(), f"{name}_dates")(year) if day.year == year
        ]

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
    for own in [own for name, own in days.items() if name != DAY_IN_LIEU]:
        for day in (day for day in own if day.weekday() in _weekend(code) and _is_fixed(day, own)):
            days.setdefault(ON_WEEKEND + WEEKDAYS[day.weekday()], set()).add(day)
    # The order must not depend on the years, since holidays are fitted in turn.
    names = sorted(days, key=lambda name: name * name.startswith(ON_WEEKEND))
    return {name: of_days(days[name], known, not is_single_day(name)) for name in names}


def is_single_day(name: str) -> bool:
    """Whether it stands for days of several holidays, whose neighbours have nothing in common."""
    return name == DAY_IN_LIEU or name.startswith(ON_WEEKEND)


def _is_fixed(day: datetime.date, days: set[datetime.date]) -> bool:
    """By the years on either side alone, so that it does not depend on which were asked for."""
    others = [(own.year - day.year, own.month, own.day) for own in days]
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
    return holidays.country_holidays(
        country, region or None, years=years, expand=False, language="en_US"
    )
