"""The names of a sheet's columns, and which of them make up its times."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._errors import InputError
from ._dates import CLOCK
from ._numbers import is_number
from ._options import Options
from ._rows import SAMPLED_ROWS, Row, is_comment, is_date, is_month, is_whole_time, width
from ._sheets import Sheet
from ._spellings import DATE_NAMES, PARTS, TIME_NAMES, plain

_MOST_HEADER_ROWS = 12
_PARTS_IN_ORDER = ("year", "month", "day", "hour", "minute")


def header_rows(sheet: Sheet, rows: dict[int, Row], first: int) -> list[Row]:
    """Those that may hold names, nearest first."""
    above = [line for line in rows if line < first][::-1][:_MOST_HEADER_ROWS]
    block = [rows[line] for steps, line in enumerate(above) if line == above[0] - steps]
    header, count = [row for row in block if width(row) > 1], len(rows[first])
    if block and sheet.separator == " " and len(block[0]) == count - 1 and rows[first][0] == "1":
        return [["", *block[0]]]  # R names no column of row numbers.
    if header or not is_comment(comment := sheet.rows.get(first - 1, [])):
        return header
    names = [comment[0].lstrip("#/ "), *comment[1:]]
    names = names[1:] if not names[0] and len(names) > count else names
    return [names] if len(names) == count else []


def column_names(header: list[Row], numeric: list[int], key: int) -> Row:
    """The row that tells the columns of numbers apart, and is no row of units or of metadata."""
    complete = [
        row for row in header if len({row[place] for place in numeric} - {""}) == len(numeric)
    ]
    if labelled := [row for row in complete if plain(row[key]) in (*TIME_NAMES, "title")]:
        return labelled[0]
    if (
        len(complete) > 1
        and not complete[0][key]
        and (not complete[1][key] or any(re.search(r"[(\[%=]", cell) for cell in complete[0]))
    ):
        return complete[1]
    if complete:
        return complete[0]
    return [" ".join(filter(None, cells[::-1])) for cells in zip(*header[:2], strict=True)]


def time_roles(
    table: pd.DataFrame, header: list[Row], key: int, options: Options
) -> dict[str, int]:
    """Columns by their part in the time, such as "date", "clock", "year" or "count"."""

    def holds(place: int, test: Callable[[str], Any]) -> bool:
        cells = [cell for cell in table[place][:SAMPLED_ROWS] if cell]
        return bool(cells) and all(map(test, cells))

    def is_clock(cell: str) -> bool:
        return bool(CLOCK.fullmatch(plain(cell)))

    def is_part(cell: str) -> bool:
        return bool(re.fullmatch(r"\d+(\.0+|[年月日])?", cell) or is_month(cell))

    names = [(place, name) for row in header[:2] for place, name in enumerate(row)]
    parts = {PARTS[plain(name)]: place for place, name in names[::-1] if plain(name) in PARTS}
    is_dated = holds(key, is_date) or holds(key, re.compile(r"[12]\d{7}").fullmatch)
    if len(options.time) > 1:
        places = [place for own in options.time for place, name in names if name == own]
        if is_dated or options.date_format:
            rest = [place for place in places if place != key]
            roles = ["clock"] if holds(rest[0], is_clock) else ["hour", "minute"]
            return {"date": key} | dict(zip(roles, rest, strict=False))
        parts = {role: place for role, place in parts.items() if place in places}
        return (
            parts if len(parts) == len(places) else dict(zip(_PARTS_IN_ORDER, places, strict=False))
        )
    parts = {role: place for role, place in parts.items() if holds(place, is_part)}
    if holds(key, is_month):
        years = [place for place in table if holds(place, re.compile(r"[12]\d{3}年?").fullmatch)]
        if not years:
            raise InputError(
                f"it has months, such as {table[key].iloc[0]!r}, but no year. Add one."
            )
        return (
            {"year": years[0]} | {k: own for k, own in parts.items() if own != key} | {"month": key}
        )
    if is_dated and not (options.time or table[key].is_unique):
        if clocks := [place for place in table if holds(place, is_clock)]:
            return {"date": key, "clock": clocks[0]}
        if "hour" in parts:
            return {"date": key} | {k: parts[k] for k in ("hour", "minute") if k in parts}
    if options.date_format or not holds(key, is_number):
        return {"date": key}
    if options.time or is_whole_time(list(table[key])):
        return {"count": key}
    if "year" in parts and parts.keys() & {"quarter", "month", "week", "day_of_year"}:
        return parts
    # The first column may be row numbers.
    others = [place for place, name in names if plain(name) in (*DATE_NAMES, "year")]
    is_unnamed = bool(header) and plain(header[0][key]) in ("", "id", "index")
    whole = [place for place in others if is_unnamed and is_whole_time(list(table[place]))]
    return {"count": whole[0] if whole else key}
