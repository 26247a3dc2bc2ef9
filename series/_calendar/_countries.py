"""Countries' lists of holidays and their weekends, from the holidays package."""

import datetime
import functools
import re
from collections import Counter
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
from dateutil.easter import easter

from .._errors import InputError
from ._feasts import NAMED, Source, of_days
from ._units import WEEKDAYS

# One holiday stands for every day off that is given in place of one on a weekend.
DAY_IN_LIEU = "Day in lieu"
# Another stands for fixed dates that fall on a weekend, where their effect is smaller.
ON_WEEKEND = "Fixed date on a "
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
_IN_LIEU = re.compile(
    r"\(observed\)|\(in lieu\)|\(substitute|^Substitute Holiday|^Alternative holiday for"
)
_LUNAR_YEARS, _WEEKS_IN_YEARS = (353, 354, 355, 356, 383, 384, 385), (364, 371)  # in days
_SAME_DATES = 0.5  # the share of a stored holiday's dates by which it is known under a new name

Days = set[datetime.date]


def check_country(code: object) -> range:
    """The years of a list such as ``"US"`` or ``"DE-BY"``."""
    is_code = isinstance(code, str) and code.partition("-")[0].isupper()
    try:
        listing = _listing(code, ()) if is_code else None
    except NotImplementedError:
        listing = None
    if listing is None:
        raise InputError(
            f"holidays holds {code!r}, which is not a known holiday or country. Pass a code such "
            f"as 'US' or 'DE-BY', your own dates, or any of {', '.join(NAMED)}."
        )
    if listing.country == "IN":  # In its other years the list lacks every Hindu feast.
        return NAMED["diwali"].years
    return range(listing.start_year, listing.end_year + 1)


def of_country(code: str, years: range) -> dict[str, Source]:
    """Each holiday on its list in those years. A run of days under one name is one event.

    A holiday that is renamed stays one, under the first of its names in those years.
    """
    known, days = check_country(code), dict[str, Days]()
    listing = _listing(code, tuple(y for y in range(years[0] - 1, years[-1] + 2) if y in known))
    for day in sorted(listing):
        for name in (_ESTIMATED.sub("", name) for name in listing.get_list(day)):
            days.setdefault(DAY_IN_LIEU if _IN_LIEU.search(name) else name, set()).add(day)
    days, names = _under_first_names(days)
    for dates in [dates for name, dates in days.items() if name != DAY_IN_LIEU]:
        for day in (d for d in dates if d.weekday() in weekend(code, d) and _is_fixed(d, dates)):
            days.setdefault(ON_WEEKEND + WEEKDAYS[day.weekday()], set()).add(day)
    # The order must not depend on the years, since holidays are fitted in turn.
    return {
        name: of_days(days[name], known, not is_single_day(name))._replace(
            names=names.get(name, (name,))
        )
        for name in sorted(days, key=lambda name: name * name.startswith(ON_WEEKEND))
    }


def find(listed: dict[str, Source], name: str, dates: np.ndarray) -> str | None:
    """A holiday's name on this list: by any that it has had, or else by its known ``dates``."""
    if named := [label for label, source in listed.items() if name in source.names]:
        return named[0]
    if is_single_day(name) or not len(dates):
        return None
    shares = {
        label: np.isin(dates, source.between(dates[0], dates[-1])).mean()
        for label, source in listed.items()
        if not is_single_day(label)
    }
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] > _SAME_DATES else None


def is_single_day(name: str) -> bool:
    """Whether it stands for days of several holidays, whose neighbours have nothing in common."""
    return name == DAY_IN_LIEU or name.startswith(ON_WEEKEND)


def weekend(code: str | None, day: datetime.date) -> frozenset[int]:
    """The days off in that week, from 0 for Monday. Some countries have changed them."""
    # The package's `weekend` is only the latest, and its `is_weekend` would look up holidays.
    return frozenset((5, 6) if code is None else _listing(code, ())._get_weekend(day))


def _under_first_names(
    days: dict[str, Days],
) -> tuple[dict[str, Days], dict[str, tuple[str, ...]]]:
    """The dates with renamed holidays joined, and all the names of each."""
    days, labels = dict(days), dict[str, tuple[str, ...]]({name: (name,) for name in days})
    while pair := next(_renamings(days), None):
        kept, dropped = sorted(pair, key=lambda name: min(days[name]))
        days[kept], labels[kept] = (
            days[kept] | days.pop(dropped),
            labels[kept] + labels.pop(dropped),
        )
    return days, labels


def _renamings(days: dict[str, Days]) -> Iterator[tuple[str, str]]:
    """Pairs that never share a year, where one takes up the other's rule in the next."""
    starts = {
        name: {day.year: day for day in sorted(dates, reverse=True)}
        for name, dates in days.items()
        if name != DAY_IN_LIEU
    }
    kept = {name: _kept_rules(by_year) for name, by_year in starts.items()}
    for (name, old), (other, new) in permutations(starts.items(), 2):
        known = [rules for rules in (kept[name], kept[other]) if rules is not None]
        handovers = (_rules(old[year], new[year + 1]) for year in old if year + 1 in new)
        if known and old.keys().isdisjoint(new) and any(k.intersection(*known) for k in handovers):
            yield name, other


def _kept_rules(by_year: dict[int, datetime.date]) -> set[str] | None:
    """Those that most years follow. None if it was never held two years running."""
    steps = [_rules(day, by_year[year + 1]) for year, day in by_year.items() if year + 1 in by_year]
    counts = Counter(rule for rules in steps for rule in rules)
    return {rule for rule in counts if 2 * counts[rule] > len(steps)} if steps else None


def _rules(old: datetime.date, new: datetime.date) -> set[str]:
    """Those that would lead from one year's date to the next's."""
    holds = {
        "date": (old.month, old.day) == (new.month, new.day),
        "easter": old - easter(old.year) == new - easter(new.year),
        "weekday": (new - old).days in _WEEKS_IN_YEARS,
        "moon": (new - old).days in _LUNAR_YEARS,
    }
    return {rule for rule in holds if holds[rule]}


def _is_fixed(day: datetime.date, days: Days) -> bool:
    """By the years on either side alone, so that it does not depend on which were asked for."""
    others = [(other.year - day.year, other.month, other.day) for other in days]
    return all((shift, day.month, day.day) in others for shift in (-1, 1))


@functools.lru_cache(maxsize=16)
def _listing(code: str, years: tuple[int, ...]) -> Any:
    import holidays

    country, _, region = code.partition("-")
    if region:  # Some have long names, which users may type in any case.
        whole = holidays.country_holidays(country)
        known = (*whole.subdivisions, *whole.subdivisions_aliases)
        region = next((name for name in known if name.lower() == region.lower()), region)
    # Names would otherwise follow the process's locale.
    options = {"years": years, "expand": False, "language": "en_US"}
    return holidays.country_holidays(country, region or None, **options)
