"""Which of a sheet's lines are data, among its titles, comments and footers."""

import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import InputError
from ._cells import DATE_NAMES, ERROR, MONTHS, TIME_NAMES, is_number, plain, spelt
from ._options import Options
from ._sheets import Sheet

SAMPLED_ROWS = 60
EXPECTED = "Save it with a header line, dates down one column and values in the others."

Row = list[str]


class NoSeriesError(InputError):
    """The sheet holds nothing like the series that was asked for."""


class Key(NamedTuple):
    """The column that marks a row as data, and the test of its cells."""

    place: int
    is_time: Callable[[str], Any]


def is_comment(row: Row) -> bool:
    """A spreadsheet's errors start with # too, and so does a cell that is too narrow."""
    if not row or ERROR.fullmatch(row[0]) or (set(row[0]) == {"#"} and any(map(is_number, row))):
        return False
    return row[0].startswith(("#", "//"))


def is_month(cell: str) -> bool:
    """Or a quarter, with no year."""
    is_named = plain(cell).rstrip(".") in MONTHS
    return is_named or bool(re.fullmatch(r"[mq]\d\d?|\d\d?月", cell.lower()))


def is_date(cell: str) -> bool:
    return bool(spelt(cell)) and not is_number(cell)


def is_whole_time(cells: list[str]) -> bool:
    """Years, or dates such as 20240331, that need no other column to tell them apart."""
    is_shaped = all(re.fullmatch(r"[12]\d{3}(\d{4})?", cell) for cell in cells)
    return is_shaped and len(set(cells)) == len(cells) > 1


def width(row: Row) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def padded(row: Row, count: int) -> Row:
    return row[:count] + [""] * (count - len(row))


def sampled(rows: list[Row]) -> list[Row]:
    """Those of an even sample that hold a number or a date."""
    sample = rows[:: len(rows) // SAMPLED_ROWS + 1]
    return [row for row in sample if any(is_number(cell) or spelt(cell) for cell in row)]


def is_mostly_data(sheet: Sheet) -> bool:
    rows = [row for row in sheet.rows.values() if any(row)]
    return len(sampled(rows)) > max(min(len(rows), SAMPLED_ROWS / 2) / 2, 1)


def find_key(rows: list[Row], options: Options) -> Key:
    sample = sampled(rows)
    count = max(map(width, sample))
    columns = list(zip(*(padded(row, count) for row in sample), strict=True))
    ids = next((row for row in rows[:SAMPLED_ROWS] if set(options.id) & set(row)), [])
    places = [k for k, name in enumerate(padded(ids, count)) if name not in options.id] or [0]
    if options.time:
        named = next((row for row in rows if set(options.time) <= set(row)), None)
        if named is None:
            raise NoSeriesError(f"time names {list(options.time)}, but no header holds that.")
        places = [place for place in map(named.index, options.time) if place < count] or [0]

    def holding(test: Callable[[str], Any]) -> list[int]:
        return [p for p in places if sum(bool(test(c)) for c in columns[p]) >= len(sample) / 2]

    if options.date_format:
        test = format_test(options.date_format)
        if not (found := holding(test)):
            raise NoSeriesError(
                f"no column has the date_format {options.date_format!r}: the first has "
                f"{columns[places[0]][-1]!r}. Correct it."
            )
        return Key(found[0], test)
    leading = [padded(row, count)[places[0]] for row in rows]
    later = (row for is_first, row in zip(leading, rows, strict=True) if not is_first)
    is_sparse = any(any(map(is_month, row)) for row in later)
    if not is_sparse and is_whole_time(list(filter(is_number, leading))):
        return Key(places[0], is_number)
    if found := holding(is_date):  # A "last updated" column repeats its date.
        return Key(max(found, key=lambda place: len(set(filter(is_date, columns[place])))), is_date)
    has_year = any(re.fullmatch(r"[12]\d{3}年?", c) for row in rows[:SAMPLED_ROWS] for c in row)
    if (found := holding(is_month)) and (has_year or places[0] not in holding(is_number)):
        return Key(found[0], is_month)
    first, numbered = next(iter(holding(bool)), places[0]), holding(is_number)
    timed = {k for row in rows[:SAMPLED_ROWS] for k, cell in enumerate(row) if is_time_name(cell)}
    if first not in numbered and (found := [place for place in numbered if place in timed]):
        return Key(found[0], is_number)
    if first not in numbered and (len(numbered) < 2 or first in holding(re.compile(r".*\d").match)):
        raise NoSeriesError(
            f"no column holds dates: the first has {columns[first][-1]!r}. Write them like "
            "2024-03-31, or pass date_format= (--date-format)."
        )
    return Key(numbered[0], is_number)


def is_time_name(cell: str) -> bool:
    return plain(cell) in (*DATE_NAMES, "year", "t", "time_period", "ref_date")


def format_test(pattern: str) -> Callable[[str], Any]:
    def matches(cell: str) -> bool:
        try:
            return bool(datetime.datetime.strptime(cell, pattern))
        except (ValueError, re.error):
            return False

    return is_number if pattern == "excel" else matches


def data_lines(rows: dict[int, Row], key: Key, is_text: bool, notes: list[str]) -> list[int]:
    """A line that is left out and may be data gets a note. It is removed from ``rows``."""
    lines, table = list(rows), list(rows.values())
    cells = [padded(row, key.place + 1)[-1] for row in table]
    is_timed = [bool(cell and key.is_time(cell)) for cell in cells]

    def has_number(at: int) -> bool:
        return any(is_number(cell) for place, cell in enumerate(table[at]) if place != key.place)

    def continues(at: int) -> bool:
        is_next = lines[at] == lines[at - 1] + 1
        return is_next or (len(table[at]) if is_text else width(table[at])) > 1

    if not (timed := [at for at, has_time in enumerate(is_timed) if has_time]):
        raise NoSeriesError(f"it has no data rows. {EXPECTED}")
    # A lone date above the header or below a footer is a stamp of the export.
    first = next((at for at in timed if has_number(at)), timed[0])
    last = next((at for at in reversed(timed) if has_number(at)), timed[-1])
    while first > 0 and is_timed[first - 1]:
        first -= 1
    while last + 1 < len(lines) and is_timed[last + 1] and continues(last + 1):
        last += 1
    is_under_header = (
        first > 1
        and plain(cells[first - 1]) not in TIME_NAMES
        and width(table[first - 2]) == width(table[first - 1])
        and not has_number(first - 2)
    )
    for at in range(max(first - 1, 0), len(lines)):
        is_inside = first <= at <= last
        if (is_inside and is_timed[at]) or (at >= first > 0 and table[at] == table[first - 1]):
            continue
        is_blank = at > last and not cells[at] and not key.place
        is_garbled = re.match(r"\W*\d", cells[at]) or (is_blank)
        if is_inside or (is_garbled and has_number(at)):
            raise InputError(
                f"line {lines[at]} has {cells[at]!r} where the other rows have a time, such as "
                f"{cells[first]!r}. Correct it or remove the line."
            )
        if has_number(at) and (at > last or is_under_header):
            shown = ", ".join(rows.pop(lines[at]))[:40]
            notes.append(f"line {lines[at]}, {shown!r}, has no time and was left out.")
    return [lines[at] for at in range(first, last + 1) if is_timed[at]]
