"""Where a sheet's header, times and values are, among its titles, comments and footers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import InputError, first_few
from ._dates import CLOCK, spelt
from ._numbers import is_number
from ._options import Options
from ._sheets import Sheet
from ._spellings import DASHES, DATE_NAMES, MISSING, MONTHS, PARTS, plain

_SAMPLED_ROWS, _MOST_HEADER_ROWS = 60, 4
_UNIT = re.compile(r"[(\[%=]")
_EXPECTED = "Save it with a header line, dates in one column and values in the others."

Row = list[str]


class NoSeriesError(InputError):
    """The sheet holds nothing like the series that was asked for."""


@dataclass(frozen=True)
class Layout:
    """Columns are text, indexed by line number."""

    times: dict[str, pd.Series]  # by role, such as "date", "clock", "year" or "count"
    time_name: str | None
    values: dict[str, pd.Series]
    others: list[pd.Series]  # value columns that were not asked for
    separator: str | None
    zone: Any
    notes: list[str]

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "Layout":
        rows = {line: row for line, row in sheet.rows.items() if any(row) and not _is_comment(row)}
        sample = [
            row for row in list(rows.values())[:: len(rows) // _SAMPLED_ROWS + 1] if _has_data(row)
        ]
        if not sample:
            raise NoSeriesError(f"it has no data rows. {_EXPECTED}")
        notes: list[str] = []
        key, is_time = _key_column(sample, rows, options)
        lines = _data_lines(rows, key, is_time, notes)
        width = max(_width(rows[line]) for line in lines)
        header = _header_rows(sheet, rows, lines[0])
        if width == 1 and max(map(_width, header), default=1) == 1:
            return cls._of_one_column(sheet, header, lines, options, notes)
        _check_widths(rows, lines, header, key, sheet.separator is not None)
        width = max(width, *map(_width, header), 0)
        table = pd.DataFrame([_padded(rows[line], width) for line in lines], lines, dtype=object)
        header = [_padded(row, width) for row in header]
        roles = _time_roles(table, header, key, options)
        columns = [place for place in table if place not in roles.values()]
        names = _names(header, table, columns, key)
        chosen = _value_columns(table, names, options.column, notes)
        time_name = next((row[key] for row in header if row[key]), None)
        return cls(
            {role: table[place] for role, place in roles.items()},
            time_name if len(roles) == 1 else "date",
            {names[place]: table[place] for place in chosen},
            [table[place] for place in columns if place not in chosen],
            sheet.separator,
            sheet.zone,
            notes,
        )

    @classmethod
    def _of_one_column(
        cls, sheet: Sheet, header: list[Row], lines: list[int], options: Options, notes: list[str]
    ) -> "Layout":
        """Values with no times, among which an empty line is a missing one."""
        rows = {k: row for k, row in sheet.rows.items() if lines[0] <= k <= lines[-1]}
        cells = pd.Series(
            {k: "".join(row) for k, row in rows.items() if not _is_comment(row)}, dtype=object
        )
        name = header[0][0] if header else "value"
        if not any(map(is_number, cells)):
            raise NoSeriesError(f"it has one column, which holds no numbers. {_EXPECTED}")
        _value_columns(cells.to_frame(0), {0: name}, options.column, notes)
        return cls({}, None, {name: cells}, [], sheet.separator, None, notes)


def is_mostly_data(sheet: Sheet) -> bool:
    rows = [row for row in sheet.rows.values() if any(row)]
    sample = rows[:: len(rows) // _SAMPLED_ROWS + 1]
    return sum(map(_has_data, sample)) > max(len(sample) / 2, 1)


def _is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(("#", "//")) and row[0].lower() not in MISSING


def _is_month(cell: str) -> bool:
    return plain(cell).rstrip(".") in MONTHS or bool(re.fullmatch(r"[mq]\d\d?", cell.lower()))


def _has_data(row: Row) -> bool:
    return any(is_number(cell) or spelt(cell) for cell in row)


def _width(row: Row) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def _padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _key_column(
    sample: list[Row], rows: dict[int, Row], options: Options
) -> tuple[int, Callable[[str], Any]]:
    """The column that marks a row as data, and the test of its cells."""
    width = max(map(_width, sample))
    columns = list(zip(*(_padded(row, width) for row in sample), strict=True))
    places: Sequence[int] = range(width)
    if options.time:
        named = next((row for row in rows.values() if set(options.time) <= set(row)), None)
        if named is None:
            raise NoSeriesError(f"time names {list(options.time)}, but no header holds that.")
        places = [place for place in map(named.index, options.time) if place < width] or [0]
    if options.date_format:
        return places[0], lambda cell: re.search(r"\d", cell)

    def share(place: int, test: Callable[[str], Any]) -> float:
        return sum(bool(test(cell)) for cell in columns[place]) / len(sample)

    def is_date(cell: str) -> bool:
        return bool(spelt(cell)) and not is_number(cell)

    for test in (is_date, _is_month):
        if found := [place for place in places if share(place, test) >= 0.5]:
            return found[0], test
    first = next((place for place in places if share(place, bool) > 0.5), places[0])
    if share(first, is_number) <= 0.5 and width > 1:
        numbered = [place for place in places if share(place, is_number) > 0.5]
        if len(numbered) < 2 or share(first, lambda cell: re.search(r"\d", cell)) > 0.5:
            raise NoSeriesError(
                f"no column holds dates: the first has {columns[first][-1]!r}. Write them like "
                "2024-03-31, down a column, or pass time= and date_format= (--time, --date-format)."
            )
        first = numbered[0]
    return (
        first,
        is_number if width > 1 else lambda cell: is_number(cell) or cell.lower() in MISSING,
    )


def _data_lines(
    rows: dict[int, Row], key: int, is_time: Callable[[str], Any], notes: list[str]
) -> list[int]:
    lines, cells = list(rows), [row[key] if key < len(row) else "" for row in rows.values()]
    is_timed = [bool(cell and is_time(cell)) for cell in cells]

    def has_number(at: int) -> bool:
        return any(is_number(cell) for place, cell in enumerate(rows[lines[at]]) if place != key)

    timed = [at for at, own in enumerate(is_timed) if own]
    if not timed:
        raise NoSeriesError(f"it has no data rows. {_EXPECTED}")
    # A lone date above the header or below a footer is a stamp of the export.
    first = next((at for at in timed if has_number(at)), timed[0])
    last = next((at for at in reversed(timed) if has_number(at)), timed[-1])
    while first > 0 and is_timed[first - 1]:
        first -= 1
    while (
        last + 1 < len(lines)
        and is_timed[last + 1]
        and (lines[last + 1] == lines[last] + 1 or _width(rows[lines[last + 1]]) > 1)
    ):
        last += 1
    header = rows[lines[first - 1]] if first else None
    for at in range(max(first - 1, 0), len(lines)):
        is_inside, row = first <= at <= last, rows[lines[at]]
        if (is_inside and is_timed[at]) or (at >= first and row == header):
            continue
        is_garbled = re.match(r"\W*\d", cells[at]) or (at > last and not cells[at] and key == 0)
        if is_inside or (is_garbled and has_number(at)):
            raise InputError(
                f"line {lines[at]} has {cells[at]!r} where the other rows have a time, such as "
                f"{cells[first]!r}. Correct it or remove the line."
            )
        if at > last and has_number(at):
            notes.append(
                f"line {lines[at]}, {', '.join(row)[:40]!r}, has no time and was left out."
            )
    return [lines[at] for at in range(first, last + 1) if is_timed[at]]


def _header_rows(sheet: Sheet, rows: dict[int, Row], first: int) -> list[Row]:
    """Those that may hold names, nearest first."""
    above = [line for line in rows if line < first][::-1][:_MOST_HEADER_ROWS]
    block = [line for steps, line in enumerate(above) if line == above[0] - steps]
    width = _width(rows[first])
    header = [rows[line] for line in block if _width(rows[line]) > 1 or width == 1]
    if header or not _is_comment(comment := sheet.rows.get(first - 1, [])):
        return header
    names = [comment[0].lstrip("#/ "), *comment[1:]]
    names = names[1:] if not names[0] and len(names) > len(rows[first]) else names
    return [names] if len(names) == len(rows[first]) else []


def _check_widths(
    rows: dict[int, Row], lines: list[int], header: list[Row], key: int, is_text: bool
) -> None:
    """A cell too many or too few moves values into the wrong column."""
    model = header[0] if header else rows[lines[0]]
    most, least = max(map(len, [model, *header])), _width(model)
    for line in lines if is_text else ():
        if _width(rows[line]) > most or key + 1 < len(rows[line]) < least:
            raise InputError(
                f"line {line} has {len(rows[line])} cells, but the first has {len(model)}. Give "
                "each column a cell, and quote any that holds the separator."
            )


def _time_roles(
    table: pd.DataFrame, header: list[Row], key: int, options: Options
) -> dict[str, int]:
    def holds(place: int, test: Callable[[str], Any]) -> bool:
        cells = [cell for cell in table[place][:_SAMPLED_ROWS] if cell] if place in table else []
        return bool(cells) and all(map(test, cells))

    named: dict[str, int] = {}
    for row in header[:2]:
        for place, name in enumerate(row):
            if plain(name) in PARTS and (not options.time or name in options.time):
                named.setdefault(PARTS[plain(name)], place)
    if len(options.time) > 1 and holds(key, lambda cell: is_number(cell) or _is_month(cell)):
        row = next(row for row in header if set(options.time) <= set(row))
        if len(named) < len(options.time):
            order = ("year", "month", "day", "hour", "minute")
            named = dict(zip(order, map(row.index, options.time), strict=False))
    elif holds(key, _is_month):
        years = [p for p in table if holds(p, re.compile(r"[12]\d{3}").fullmatch)]
        if not years:
            raise InputError(
                f"it has months, such as {table[key].iloc[0]!r}, but no year. Add one."
            )
        named = {"year": years[0]} | named | {"month": key}
        named = {role: p for role, p in named.items() if role == "month" or p != key}
    elif options.date_format or not holds(key, is_number):
        clocks = [p for p in table if p != key and holds(p, lambda c: CLOCK.fullmatch(plain(c)))]
        if len(options.time) == 1 or ":" in table[key].iloc[-1] + table[key].iloc[0]:
            return {"date": key}
        hours = {k: named[k] for k in ("hour", "minute") if "hour" in named and k in named}
        hours = {} if table[key].is_unique else hours
        return {"date": key} | ({"clock": clocks[0]} if clocks else hours)
    named = {k: p for k, p in named.items() if holds(p, lambda c: c.isdigit() or _is_month(c))}
    if "year" in named and len(named) > 1:
        return named
    is_named = not header or options.time or plain(header[0][key]) in DATE_NAMES
    dated = [p for p, name in enumerate(header[0] if header else ()) if plain(name) in DATE_NAMES]
    is_compact = [p for p in dated if holds(p, re.compile(r"\d{8}").fullmatch)]
    return {"count": key if is_named or not is_compact else is_compact[0]}


def _names(header: list[Row], table: pd.DataFrame, columns: list[int], key: int) -> dict[int, str]:
    """From the nearest row that tells the columns of numbers apart, unless it holds their units."""
    numeric = [place for place in columns if _holds_numbers(table[place])] or columns

    def is_complete(row: Row) -> bool:
        return len({row[place] for place in numeric} - {""}) == len(numeric)

    complete = [row for row in header if is_complete(row)]
    if len(complete) > 1:
        is_units = all(_UNIT.search(complete[0][place]) for place in numeric)
        is_under_date = (
            plain(complete[1][key]) in DATE_NAMES and plain(complete[0][key]) not in DATE_NAMES
        )
        complete = (
            complete[1:] if is_under_date or (is_units and not complete[0][key]) else complete
        )
    row = (
        complete[0]
        if complete
        else [" ".join(filter(None, cells[::-1])) for cells in zip(*header[:2], strict=True)]
    )
    return {place: (row[place] if row else "") or f"column_{place + 1}" for place in columns}


def _holds_numbers(cells: pd.Series) -> bool:
    return any(map(is_number, cells))


def _value_columns(
    table: pd.DataFrame, names: dict[int, str], wanted: str | None, notes: list[str]
) -> list[int]:
    def is_blank(place: int) -> bool:
        return all(cell.lower() in MISSING or cell in DASHES for cell in table[place])

    usable = [
        place
        for place, name in names.items()
        if _holds_numbers(table[place]) or (is_blank(place) and name != f"column_{place + 1}")
    ]
    chosen = usable if wanted is None else [place for place in names if names[place] == wanted]
    if wanted is not None and not chosen:
        offered = first_few([names[place] for place in usable], 10)
        raise NoSeriesError(f"it has no column {wanted!r}. Choose from {offered}.")
    texts = [place for place in names if place not in usable and not is_blank(place)]
    if not (chosen := chosen or texts[:1]):
        raise NoSeriesError(f"it has times but no values. {_EXPECTED}")
    if len({names[place] for place in chosen}) < len(chosen):
        raise InputError(f"it repeats a column name in {list(names.values())}. Make them distinct.")
    if wanted is None and texts:
        notes.append(f"columns of text were left out: {first_few([names[p] for p in texts], 10)}.")
    return chosen
