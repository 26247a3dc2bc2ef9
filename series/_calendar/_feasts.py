"""The dates that the names of holidays stand for."""

import datetime
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil import easter


class Source(NamedTuple):
    """The first day of each event."""

    dates: Callable[[int], Iterable[datetime.date]]  # within a year
    years: range
    window: tuple[int, int] = (0, 0)  # the days that it usually affects
    names: tuple[str, ...] = ()  # all that it has had on a country's list
    days: np.ndarray | None = None  # every one that is off, if runs of them make its events

    def between(self, first: np.datetime64, last: np.datetime64) -> np.ndarray:
        years = [year for year in years_of(first, last) if year in self.years]
        dates = np.array([day for year in years for day in self.dates(year)], "datetime64[D]")
        return np.sort(dates[(first <= dates) & (dates <= last)])


def days_between(source: Source, first: np.datetime64, last: np.datetime64) -> np.ndarray | None:
    days = source.days
    return None if days is None else days[(first <= days) & (days <= last)]


def years_of(first: np.datetime64, last: np.datetime64) -> range:
    return range(pd.Timestamp(first).year, pd.Timestamp(last).year + 1)


def of_days(days: Iterable[Any], years: range = range(1, 10000), joins: bool = True) -> Source:
    """``joins`` makes one event of consecutive days, with their usual number as its window."""
    dates = np.unique(np.array(list(days), "datetime64[D]"))
    firsts = np.flatnonzero(np.append(True, np.diff(dates).astype(int) > joins)[: len(dates)])
    length = int(np.median(np.diff(firsts, append=len(dates)))) if len(dates) else 1
    starts = dates[firsts].tolist()
    window, every = (0, length - 1), dates if joins else None
    return Source(lambda year: [k for k in starts if k.year == year], years, window, days=every)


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


def _hebrew(name: str, window: tuple[int, int]) -> Source:
    def dates(year: int) -> list[datetime.date]:
        from holidays.calendars import _HebrewLunisolar

        return [getattr(_HebrewLunisolar(), f"{name}_date")(year)]

    return Source(dates, range(1947, 2101), window)


def _diwali(year: int) -> list[datetime.date]:
    """India's table. The package's longer one is a month late in some years."""
    from holidays.calendars import _HinduLunisolar

    return [_HinduLunisolar().diwali_india_date(year)[0]]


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
    "passover": _hebrew("passover", (-1, 6)),
    "rosh_hashanah": _hebrew("rosh_hashanah", (-1, 1)),
    "sukkot": _hebrew("sukkot", (-1, 7)),
    "diwali": Source(_diwali, range(2001, 2036), (-2, 2)),
    "thanksgiving": _from_thanksgiving(0, (-1, 3)),
    "black_friday": _from_thanksgiving(1, (0, 3)),
    "christmas": _fixed(12, 25, (-1, 1)),
    "new_year": _fixed(1, 1, (-1, 1)),
}

# Those that move through the months, and that `calendar=` tries. Easter comes first.
MOVING = (
    "easter",
    "chinese_new_year",
    "eid_al_fitr",
    "eid_al_adha",
    "orthodox_easter",
    "passover",
    "rosh_hashanah",
    "sukkot",
    "diwali",
)
