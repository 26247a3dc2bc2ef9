"""A layout's time columns as an index."""

import datetime
import re

import numpy as np
import pandas as pd

from .._errors import InputError
from ._dates import Spelt, spelt
from ._layout import Layout
from ._options import Options
from ._spellings import DATE_NAMES, MONTHS, plain

_EXCEL_EPOCH, _EXCEL_DAYS = pd.Timestamp("1899-12-30"), (20_000, 60_000)  # 1954 to 2064
_COMPACT = re.compile(
    r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?)?"
)
_OFFSET = re.compile(r"T.*[+-]\d\d")
_HELP = "Write it like 2024-03-31 14:00, or pass date_format= (--date-format)."


def read_times(layout: Layout, options: Options, notes: list[str]) -> pd.Index:
    parts = layout.times
    if not parts:
        return pd.RangeIndex(len(next(iter(layout.values.values()))))
    if options.date_format:
        index = _by_format(
            _joined(parts) if "date" in parts else next(iter(parts.values())), options.date_format
        )
    elif "count" in parts:
        index = _from_numbers(parts["count"], layout.time_name, notes)
    else:
        index = _from_text(_joined(parts), options.dayfirst, notes)
    return _in_zone(index, options.timezone or layout.zone).rename(layout.time_name)


def _joined(parts: dict[str, pd.Series]) -> pd.Series:
    """One text for each row. A year is often written only where it changes."""
    if "date" in parts:
        date = parts["date"]
    else:
        year = parts["year"].mask(parts["year"] == "").ffill().fillna("")
        year = year.map(lambda own: own if len(own) != 2 else ("19" if own >= "69" else "20") + own)
        if "day_of_year" in parts and "day" not in parts:
            date = _by_format(year + " " + parts["day_of_year"], "%Y %j").strftime("%Y-%m-%d")
            date = pd.Series(date, year.index)
        elif "month" in parts and ("day" in parts or "week" not in parts):
            date = year + "-" + parts["month"].map(_month)
            date = date + "-" + parts["day"] if "day" in parts else date
        elif "week" in parts or "quarter" in parts:
            role = "week" if "week" in parts else "quarter"
            date = year + role[0] + parts[role].str.lstrip("qQ")
        else:
            raise InputError(
                "its times are split over columns with no month. Name them with time= (--time)."
            )
    if "hour" in parts:
        return (
            date
            + " "
            + parts["hour"]
            + ":"
            + (parts["minute"].str.zfill(2) if "minute" in parts else "00")
        )
    return date + " " + parts["clock"] if "clock" in parts else date


def _month(text: str) -> str:
    text = plain(text).rstrip(".")
    return str(MONTHS.get(text) or re.sub(r"^m|(?<=^q)0", "", text))


def _from_text(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Index:
    dates = [spelt(cell) for cell in cells]
    _check(cells, [date is not None for date in dates])
    known = [date for date in dates if date is not None]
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
    if (has_rival := any(map(is_ordered, others.values()))) and "-" in cells.iloc[0]:
        raise InputError(
            f"{cells.iloc[0]!r} may start with the year or end with it. Pass dayfirst=True or "
            "False, or date_format='%y-%m-%d' (--dayfirst, --no-dayfirst, --date-format)."
        )
    return not has_rival


def _from_iso(cells: pd.Series, texts: list[str] | list[str | None]) -> pd.Index:
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    _check(cells, times.notna())
    offsets = [
        found and str(text)[found.end() - 3 :]
        for text in texts
        for found in [_OFFSET.search(str(text))]
    ]
    if not any(offsets):
        return times.tz_localize(None)
    if not all(offsets):
        at = next(at for at, own in enumerate(offsets) if bool(own) != bool(offsets[0]))
        raise InputError(
            f"{cells.iloc[at]!r} on line {cells.index[at]} and {cells.iloc[0]!r} differ in having "
            "a UTC offset. Give every time one, or none."
        )
    # Offsets that change name no zone, so they stay in UTC.
    return times.tz_convert(pd.Timestamp(texts[0]).tz) if len(set(offsets)) == 1 else times


def _from_numbers(cells: pd.Series, name: str | None, notes: list[str]) -> pd.Index:
    """Counts or years; or dates that are written as numbers."""
    compact, lengths = [_COMPACT.fullmatch(cell) for cell in cells], set(map(len, cells))
    is_dated = plain(name or "") in DATE_NAMES
    if len(lengths) == 1 and all(compact) and (lengths != {6} or is_dated or _wraps(cells)):
        texts = [
            "{}-{}-{}T{}:{}:{}".format(*(g or d for g, d in zip(own.groups(), _START, strict=True)))
            for own in compact
            if own
        ]
        return _from_iso(cells, texts)
    if all(re.fullmatch(r"-?\d{1,7}(\.0+)?", cell) for cell in cells):
        counts = pd.Index([int(float(cell)) for cell in cells])
        if is_dated and _EXCEL_DAYS[0] < counts.min() <= counts.max() < _EXCEL_DAYS[1]:
            notes.append(
                "its times may be Excel's dates. If so, pass date_format='excel' (--date-format)."
            )
        return counts
    for unit, pattern in [("s", r"\d{9,10}"), ("ms", r"\d{12,13}")]:
        if all(re.fullmatch(pattern, cell) for cell in cells):
            return pd.to_datetime(cells.astype("int64").to_numpy(), unit=unit, utc=True)
    for pattern, order in [(r"(\d\d?)\.(\d{4})", "my"), (r"(\d{4})\.(\d\d)", "ym")]:
        found = [re.fullmatch(pattern, cell) for cell in cells]
        dates = [own and Spelt(own.groups(), order).iso() for own in found]
        if all(dates):
            return _from_iso(cells, dates)
    years = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    for middle in (0, 0.5):  # A decimal year may mark a month's start or its middle.
        months = np.round(12 * years - middle)
        if ((np.abs(12 * years - middle - months) < 0.1) & (np.abs(years - 2000) < 400)).all():
            return _from_iso(cells, [f"{m // 12}-{m % 12 + 1:02d}" for m in months.astype(int)])
    _check(
        cells,
        [
            bool(re.fullmatch(r"-?\d{1,7}", cell) or own)
            for cell, own in zip(cells, compact, strict=True)
        ],
    )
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


def _in_zone(index: pd.Index, zone: str | datetime.tzinfo | None) -> pd.Index:
    if zone is None:
        return index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("timezone is given, but its times are not dates. Leave it out.")
    if index.tz is not None:
        return index.tz_convert(zone)
    step = -1 if index[0] > index[-1] else 1
    try:
        return index[::step].tz_localize(zone, ambiguous="infer")[::step]
    except Exception as error:  # Its class depends on the release of pandas.
        raise InputError(
            f"its times do not follow the clock of {zone} ({str(error).split('. ')[0]}). Pass the "
            "zone that they are in, or 'UTC' for a clock that never changes."
        ) from None


def _check(
    cells: pd.Series, is_right: "np.ndarray | pd.Series | list[bool]", remedy: str = _HELP
) -> None:
    if len(wrong := cells[~np.asarray(is_right)]):
        raise InputError(f"{wrong.iloc[0]!r} on line {wrong.index[0]} is not a date. {remedy}")
