"""A layout's time columns as an index."""

import datetime
import re
from itertools import pairwise

import numpy as np
import pandas as pd

from .._errors import InputError, first_few
from ._cells import DATE_NAMES, MONTHS, Spelt, full_year, plain, spelt
from ._fiscal import calendar_years
from ._layout import Layout
from ._options import Options

_EXCEL_EPOCH, _EXCEL_DAYS = pd.Timestamp("1899-12-30"), (20_000, 60_000)  # 1954 to 2064
_COMPACT = re.compile(
    r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?)?"
)
_TYPED = re.compile(r"\d\.\d{17}e\+03")  # a decimal year from a workbook
_OFFSET = re.compile(r"T.*[+-]\d\d")
_HELP = "Write it like 2024-03-31 14:00, or pass date_format= (--date-format)."


def read_times(layout: Layout, options: Options, notes: list[str]) -> pd.Index:
    parts = layout.times
    if not parts:
        return pd.RangeIndex(len(next(iter(layout.values.values()))))
    if options.date_format:
        stamps = _joined(parts, options, notes) if "date" in parts else next(iter(parts.values()))
        index = _by_format(stamps, options.date_format)
    elif "count" in parts:
        index = _from_numbers(parts["count"], layout.time_name, notes)
    else:
        index = _from_text(_joined(parts, options, notes), options.dayfirst, notes)
    if not options.date_format and isinstance(index, pd.DatetimeIndex):
        index = _second_look(index, parts, options, notes)
    return index.rename(layout.time_name)


def _second_look(
    index: pd.DatetimeIndex, parts: dict[str, pd.Series], options: Options, notes: list[str]
) -> pd.Index:
    """What no one date shows, but their run does."""
    cells = parts.get("month", next(iter(parts.values())))
    if (np.abs(np.diff(index.year)) > 90).any() and not re.search(r"\d{4}", cells.iloc[0]):
        notes.append("its two-digit years were read as 1969 to 2068. Write earlier ones in full.")
    if (
        index.tz
        and not options.timezone
        and cells.str.contains(r"00:00:00[+-]").all()
        and index.hour.nunique() > 1
    ):
        notes.append("its offsets change, so its days are in UTC. Pass timezone= (--timezone).")
    is_number = cells.str.fullmatch(r"(\d{4}[-./]?)?[1-4]|(\d{4})?0[1-4]").all()
    is_bare = is_number and "day" not in parts
    if is_bare and index.year.nunique() > 1 and index.month.max() == 4:
        notes.append("its months run from 1 to 4 in each year, so they were read as quarters.")
        months = 3 * index.month - 2
        return _from_iso(cells, [f"{y}-{m:02d}" for y, m in zip(index.year, months, strict=True)])
    days = index.normalize()
    midnights = np.flatnonzero(index == days)
    if len(midnights) > 1 and midnights[0] > 1:
        last, before = index[midnights - 1], index[midnights - 2]
        if ((last.normalize() == days[midnights]) & (before < last)).all():
            notes.append("each day ends with 00:00, which was read as 24:00.")
            return index + pd.to_timedelta((index == days).astype(int), unit="D")
    return index


def _joined(parts: dict[str, pd.Series], options: Options, notes: list[str]) -> pd.Series:
    """One text for each row. A year is often written only where it changes."""
    parts = {
        k: part if k in ("date", "clock") else part.str.replace(r"(\.0+|[年月日])$", "", regex=True)
        for k, part in parts.items()
    }
    if "date" in parts:
        date = parts["date"].str.removesuffix(" 00:00:00") if len(parts) > 1 else parts["date"]
    else:
        year = parts["year"].mask(parts["year"] == "").ffill().fillna("").map(full_year)
        if "day_of_year" in parts and "day" not in parts:
            date = _by_format(year + " " + parts["day_of_year"], "%Y %j").strftime("%Y-%m-%d")
            date = pd.Series(date, year.index)
        elif "month" in parts and ("day" in parts or "week" not in parts):
            month = parts["month"].map(_month)
            date = calendar_years(year, month, 12, options, notes) + "-" + month
            date = date + "-" + parts["day"] if "day" in parts else date
        elif "week" in parts or "quarter" in parts:
            role = "week" if "week" in parts else "quarter"
            date = year + role[0] + parts[role].str.lstrip("qQ")
        else:
            raise InputError(
                "its times are split over columns with no month. Name them with time= (--time)."
            )
    if "hour" in parts:
        minute = parts["minute"].str.zfill(2) if "minute" in parts else "00"
        return date + " " + parts["hour"] + ":" + (minute)
    return date + " " + parts["clock"] if "clock" in parts else date


def _month(text: str) -> str:
    text = plain(text).rstrip(".")
    return str(MONTHS.get(text) or re.sub(r"^m|(?<=^q)0", "", text))


def _from_text(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Index:
    spans = [re.fullmatch(r"(\d{4})[-/](\d\d)", cell) for cell in cells]
    if len(spans) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        notes.append(f"times such as {cells.iloc[0]!r} were read as years, named by their start.")
        return pd.Index(cells.str[:4].map(int).to_numpy(int))
    dates = [spelt(cell) for cell in cells]
    _check(cells, [date is not None for date in dates])
    known = [date for date in dates if date is not None]
    _check_has_year(cells, known)
    orders: list[str | None] = [None]
    if any(date.order is None for date in known):
        orders = ["dmy", "mdy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    readings = {order: [date.iso(order) for date in known] for order in orders}
    if dayfirst is None and _is_year_first(cells, known, readings):
        readings = {"ymd": [date.iso("ymd") for date in known]}
    valid = [texts for texts in readings.values() if None not in texts]
    if not valid:
        nearest = min(readings.values(), key=lambda texts: texts.count(None))
        _check(cells, [text is not None for text in nearest])
    if valid[0] != valid[-1]:
        at = next(at for at, pair in enumerate(zip(*valid, strict=True)) if pair[0] != pair[1])
        doubt = f"{cells.iloc[at]!r} on line {cells.index[at]} may be day-first or month-first"
        if not re.match(r"\d+\.", cells.iloc[at]):
            raise InputError(
                f"{doubt}, and no date settles it. Pass dayfirst=True or False (--dayfirst or "
                "--no-dayfirst)."
            )
        notes.append(
            f"{doubt}. Points usually mean day-first; if not, pass dayfirst=False (--no-dayfirst)."
        )
    return _from_iso(cells, valid[0])


def _check_has_year(cells: pd.Series, dates: list[Spelt]) -> None:
    """Jan-13 is a month if the next row is Feb-13, and a day if it is Jan-14."""
    if all(date.order in ("my", "ym") and max(map(len, date.fields)) < 4 for date in dates):
        months = [date.fields[date.order == "ym"] for date in dates]
        repeats = sum(a == b for a, b in pairwise(months))
        if repeats > len(months) / 2 and "q" not in cells.iloc[0].lower():
            raise InputError(
                f"{cells.iloc[0]!r} may be a day with no year. Add the years, or for a month and a "
                "year pass date_format= (--date-format), such as '%b-%y'."
            )


def _is_year_first(
    cells: pd.Series, dates: list[Spelt], others: dict[str | None, list[str | None]]
) -> bool:
    """In 24-03-01 only the rows' order tells the year from the day."""
    if any(date.order or len(date.fields[2]) == 4 for date in dates):
        return False

    def is_ordered(texts: list[str | None]) -> bool:
        known = [text for text in texts if text]
        return len(known) == len(texts) and sorted(known) in (known, known[::-1])

    if not is_ordered([date.iso("ymd") for date in dates]):
        return False
    has_rival = any(map(is_ordered, others.values()))
    if has_rival and len(dates) > 1 and "." not in cells.iloc[0][:8]:
        raise InputError(
            f"{cells.iloc[0]!r} may start with the year or end with it. Pass dayfirst=True or "
            "False, or a date_format such as '%y-%m-%d' (--dayfirst, --date-format)."
        )
    return not has_rival


def _from_iso(cells: pd.Series, texts: list[str] | list[str | None]) -> pd.Index:
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    _check(cells, times.notna())
    zoned = [_OFFSET.search(str(text)) for text in texts]
    offsets = [found and found.string[found.end() - 3 :] for found in zoned]
    if not any(offsets):
        return times.tz_localize(None)
    if not all(offsets):
        at = next(at for at, offset in enumerate(offsets) if bool(offset) != bool(offsets[0]))
        raise InputError(
            f"{cells.iloc[at]!r} on line {cells.index[at]} and {cells.iloc[0]!r} differ in having "
            "a UTC offset. Give every time one, or none."
        )
    # Offsets that change name no zone, so they stay in UTC.
    return times.tz_convert(pd.Timestamp(texts[0]).tz) if len(set(offsets)) == 1 else times


def _from_numbers(cells: pd.Series, name: str | None, notes: list[str]) -> pd.Index:
    """Counts or years; or dates that are written as numbers."""
    cells = cells.map(lambda cell: f"{float(cell):.10g}" if _TYPED.fullmatch(cell) else cell)
    if cells.str.fullmatch(r"\d{4}\.(0[1-9]|1[0-2]?)").all() and cells.str.contains(r"\.0").any():
        cells = cells.str.ljust(7, "0")  # As a number, October's 2020.10 loses its zero.
    compact, lengths = [_COMPACT.fullmatch(cell) for cell in cells], set(map(len, cells))
    is_dated = plain(name or "") in DATE_NAMES
    if len(lengths) == 1 and all(compact) and (lengths != {6} or is_dated or _wraps(cells)):
        fields = [zip(match.groups(), _START, strict=True) for match in compact if match]
        texts = ["{}-{}-{}T{}:{}:{}".format(*(g or d for g, d in pairs)) for pairs in fields]
        return _from_iso(cells, texts)
    if all(re.fullmatch(r"-?\d{1,7}(\.0+)?", cell) for cell in cells):
        counts = pd.Index([int(float(cell)) for cell in cells])
        if is_dated and _EXCEL_DAYS[0] < counts.min() <= counts.max() < _EXCEL_DAYS[1]:
            notes.append(
                "its times may be Excel's dates. Then pass date_format='excel' (--date-format)."
            )
        if not (counts.is_monotonic_increasing or counts.is_monotonic_decreasing):
            notes.append(
                f"its first column, {first_few(counts)}, is unordered, but was read as times."
            )
        return counts
    for unit, pattern in [("s", r"\d{9,10}"), ("ms", r"\d{12,13}")]:
        if all(re.fullmatch(pattern, cell) for cell in cells):
            return pd.to_datetime(cells.astype("int64").to_numpy(), unit=unit, utc=True)
    for pattern, order in [(r"(\d\d?)\.(\d{4})", "my"), (r"(\d{4})\.(\d\d|[1-4])", "ym")]:
        found = [re.fullmatch(pattern, cell) for cell in cells]
        dates = [match and Spelt(match.groups(), order).iso() for match in found]
        if all(dates):
            return _from_iso(cells, dates)
    years = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    for middle in (0, 0.5):  # A decimal year may mark a month's start or its middle.
        months = np.round(12 * years - middle)
        if ((np.abs(12 * years - middle - months) < 0.1) & (np.abs(years - 2000) < 400)).all():
            return _from_iso(cells, [f"{m // 12}-{m % 12 + 1:02d}" for m in months.astype(int)])
    pairs = zip(cells, compact, strict=True)
    _check(cells, [bool(re.fullmatch(r"-?\d{1,7}", cell) or match) for cell, match in pairs])
    raise InputError(f"its times mix dates and counts, from {cells.iloc[0]!r} on. {_HELP}")


def _wraps(cells: pd.Series) -> bool:
    """Whether six digits go from 202312 to 202401, as a count would not."""
    return bool(cells.str[:4].nunique() > 1 and cells.str[4:].nunique() > 1)


_START = ("", "", "01", "00", "00", "00")


def _by_format(cells: pd.Series, pattern: str) -> pd.DatetimeIndex:
    if pattern == "excel":
        days = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
        _check(cells, days.between(61, 100_000), "It is not a serial date of Excel's.")
        return pd.DatetimeIndex(_EXCEL_EPOCH + pd.to_timedelta(np.round(days * 86_400), unit="s"))
    times = []
    for line, cell in cells.items():
        try:
            times.append(datetime.datetime.strptime(cell, pattern).isoformat())
        except (ValueError, re.error) as error:
            raise InputError(f"line {line}: {error}. Correct it or date_format.") from None
    return _from_iso(cells, times)


def _check(
    cells: pd.Series, is_right: "np.ndarray | pd.Series | list[bool]", remedy: str = _HELP
) -> None:
    if len(wrong := cells[~np.asarray(is_right)]):
        raise InputError(f"{wrong.iloc[0]!r} on line {wrong.index[0]} is not a date. {remedy}")
