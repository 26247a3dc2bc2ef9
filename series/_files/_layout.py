"""A sheet as columns of times and of values, still as text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._checks import MOST_ROWS
from .._errors import InputError, first_few
from . import _rows
from ._across import across
from ._cells import (
    CLOCK,
    DASHES,
    DATE_NAMES,
    FLAGS,
    PARTS,
    TIME_NAMES,
    UNCOMPUTED,
    frequency_of,
    is_missing,
    is_number,
    plain,
)
from ._long import SEPARATOR, Origin, Records, id_columns, long_records, pivot
from ._marks import finest, without_marks
from ._options import Options
from ._rows import EXPECTED, SAMPLED_ROWS, NoSeriesError, Row
from ._sheets import Sheet
from ._workbooks import check_size

_MOST_HEADER_ROWS = 12
_MOST_STRAY = 0.1  # of a column's cells
_CODED = re.compile(r"[MQ][01]\d")
_PARTS_IN_ORDER = ("year", "month", "day", "hour", "minute")


@dataclass(frozen=True)
class Layout:
    """Columns are indexed by line number."""

    times: dict[str, pd.Series]  # by role, as in `time_roles`
    time_name: str | None
    values: dict[str, pd.Series]
    others: list[pd.Series]  # value columns that were not asked for
    separator: str | None
    zone: Any
    notes: list[str]
    origins: dict[str, Origin] | None = None  # if the file's rows have been rearranged

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "Layout":
        notes, is_text = list[str](), sheet.separator is not None
        sheet = sheet._replace(rows=without_marks(sheet.rows, options, notes))
        rows = {
            line: row for line, row in sheet.rows.items() if any(row) and not _rows.is_comment(row)
        }
        if not (sample := _rows.sampled(list(rows.values()))):
            raise NoSeriesError(f"it has no data rows. {EXPECTED}")
        if max(map(_rows.width, rows.values())) == 1:
            return cls._of_one_column(sheet, options, notes)
        rows = finest(rows, options, notes)
        if (records := across(rows, sheet.separator == " ", options, notes)) is not None:
            return cls._of_records(records, "date", sheet, options, notes)
        key = _rows.find_key(list(rows.values()), options)
        lines = _rows.data_lines(rows, key, is_text, notes)
        check_size(len(lines), MOST_ROWS, "rows")
        header = header_rows(sheet, rows, lines[0])
        if is_text:
            _check_widths(rows, lines, header, key.place)
        count = max(map(_rows.width, [*header, *sample, *(rows[line] for line in lines)]))
        table = pd.DataFrame(
            [_rows.padded(rows[line], count) for line in lines], lines, dtype=object
        )
        header = [_rows.padded(row, count) for row in header]
        table = _without_strays(table, header, notes)
        roles = time_roles(table, header, key.place, options)
        timed = roles.values()
        columns = [p for p in table if p not in timed and not _numbers_rows(table, header, p)]
        numeric = [place for place in columns if any(map(is_number, table[place]))]
        given = _rows.padded(column_names(header, numeric or columns, key.place), count)
        names = {place: given[place] or f"column_{place + 1}" for place in columns}
        time_name = next((row[at] for row in header for at in roles.values() if row[at]), None)
        if any(
            names[place] == time_name and any(map(_rows.is_date, table[place])) for place in columns
        ):
            raise InputError(
                f"it has two columns of times named {time_name!r}. Save each table apart."
            )
        times = {role: table[place] for role, place in roles.items()}
        time_name = time_name if len(roles) == 1 and given[key.place] != "Title" else "date"
        named = {names[k]: table[k] for k in columns if not _is_flags(names[k], table[k], options)}
        outer = {names[k]: _repeated_down(table[k]) for k in columns if k < key.place}
        labels = named | {name: cells for name, cells in outer.items() if name in named}
        if len(set(names.values())) == len(names) and (
            ids := id_columns(labels, times, options, notes)
        ):
            if flags := [names[k] for k in columns if names[k] not in named and table[k].any()]:
                notes.append(f"columns of flags were left out: {first_few(flags, 10)}.")
            records = long_records(named | {k: labels[k] for k in ids}, ids, times, notes)
            return cls._of_records(records, time_name, sheet, options, notes)
        chosen = _value_columns(table, names, options, notes)
        return cls(
            times,
            time_name,
            {names[place]: table[place] for place in chosen},
            [table[place] for place in columns if place not in chosen],
            sheet.separator,
            sheet.zone,
            notes,
        )

    @classmethod
    def _of_records(
        cls,
        records: Records,
        time_name: str | None,
        sheet: Sheet,
        options: Options,
        notes: list[str],
    ) -> "Layout":
        """A name in ``options.column`` picks every series that has all of its parts."""
        times, columns = pivot(records)
        # Eurostat writes all of a series' codes in one cell, with commas.
        parts = {
            k: {*k.series.split(SEPARATOR), *k.series.replace(SEPARATOR, ",").split(","), k.column}
            for k in columns
        }
        picked = {
            wanted: [origin for origin in columns if set(wanted.split(SEPARATOR)) <= parts[origin]]
            for wanted in options.column
        }
        for wanted in (name for name, found in picked.items() if not found):
            offered = first_few([repr(name) for name in records.names.unique()], 3)
            raise NoSeriesError(
                f"it has no series {wanted!r}. Pass one such as {offered}, or a part of a name."
            )
        chosen = [k for k in columns if not picked or any(k in found for found in picked.values())]
        is_one = len({origin.column for origin in chosen}) == 1
        origins = {k.series if is_one else SEPARATOR.join(k): k for k in chosen}
        values = {name: columns[origin] for name, origin in origins.items()}
        others = list(records.values.values())
        return cls(times, time_name, values, others, sheet.separator, sheet.zone, notes, origins)

    @classmethod
    def _of_one_column(cls, sheet: Sheet, options: Options, notes: list[str]) -> "Layout":
        """Values with no times, among which an empty line is a missing one."""
        rows = {line: row for line, row in sheet.rows.items() if not _rows.is_comment(row)}
        cells = pd.Series({line: "".join(row) for line, row in rows.items()}, dtype=object)
        cells = cells.loc[: max(line for line, row in rows.items() if row)]
        if not (is_value := cells.map(is_number)).any():
            raise NoSeriesError(f"it has one column, which holds no numbers. {EXPECTED}")
        above = cells.loc[: is_value.idxmax() - 1]
        titles = above[[not (is_missing(cell) or re.match(r"\d\S*$", cell)) for cell in above]]
        titles = cells[:1] if sheet.has_header else titles
        name = titles.iloc[-1] if len(titles) else "value"
        if titles.empty and cells.iloc[0] == "0":
            notes.append("its first line, '0', was read as a value. If it is a name, change it.")
        cells = cells.loc[max(titles.index, default=0) + 1 :]
        _value_columns(cells.to_frame(0), {0: name}, options, notes)
        check_size(len(cells), MOST_ROWS, "rows")
        return cls({}, None, {name: cells}, [], sheet.separator, None, notes)


def _without_strays(table: pd.DataFrame, header: list[Row], notes: list[str]) -> pd.DataFrame:
    """A few cells under no name, with an empty column between them and the table, are jottings."""
    named = [place for row in header for place, cell in enumerate(row) if cell]
    edge = max(named, default=table.shape[1]) + 1
    is_filled = table.iloc[:, edge:].to_numpy() != ""
    if not is_filled.any() or is_filled[:, 0].any() or is_filled.mean(axis=0).max() > _MOST_STRAY:
        return table
    lines = first_few(table.index[is_filled.any(axis=1)])
    notes.append(f"stray cells to the right of its table were left out, on lines {lines}.")
    return table.iloc[:, :edge]


def _repeated_down(cells: pd.Series) -> pd.Series:
    """An id is often written only where it changes."""
    is_blank = cells == ""
    return cells.mask(is_blank).ffill() if is_blank.mean() >= 0.5 and cells.iloc[0] else cells


def _check_widths(rows: dict[int, Row], lines: list[int], header: list[Row], key: int) -> None:
    """A cell too many or too few moves values into the wrong column. A last line may be cut off."""
    model = header[0] if header else rows[lines[0]]
    most, least = max(map(len, [model, *header])), _rows.width(model)
    for line in lines:
        is_bare = len(rows[line]) == key + 1 and line != lines[-1]
        if _rows.width(rows[line]) > most or (len(rows[line]) < least and not is_bare):
            raise InputError(
                f"line {line} has {len(rows[line])} cells, but the first has {len(model)}. Give "
                "each column a cell, and quote any that holds the separator."
            )


def _numbers_rows(table: pd.DataFrame, header: list[Row], place: int) -> bool:
    """Whether it is the unnamed first column that R and pandas write."""
    if place or not header or header[0][0] or not all(map(str.isdecimal, table[0])):
        return False
    return bool(table[0].is_unique and table[0].map(int).is_monotonic_increasing)


def _is_flags(name: str, cells: pd.Series, options: Options) -> bool:
    """Footnotes may be numbered, but they leave most rows empty."""
    is_asked_for = name in (*options.column, *options.id)
    return bool(FLAGS.fullmatch(plain(name)) and not is_asked_for and cells.map(is_missing).any())


def _value_columns(
    table: pd.DataFrame, names: dict[int, str], options: Options, notes: list[str]
) -> list[int]:
    def is_blank(place: int) -> bool:
        return all(is_missing(cell) or cell in DASHES for cell in table[place])

    usable = [
        place
        for place, name in names.items()
        if any(is_number(cell) or cell == UNCOMPUTED for cell in table[place])
        or (is_blank(place) and name != f"column_{place + 1}")
        if not _is_flags(name, table[place], options)
    ]
    wanted = options.column
    chosen = [place for place in names if names[place] in wanted] if wanted else usable
    if lacking := [name for name in wanted if name not in names.values()]:
        offered = first_few([names[place] for place in usable], 10)
        raise NoSeriesError(f"it has no column {lacking[0]!r}. Choose from {offered}.")
    texts = [place for place in names if place not in usable and not is_blank(place)]
    if not (chosen := chosen or texts[:1]):
        raise NoSeriesError(f"it has times but no values. {EXPECTED}")
    if len({names[place] for place in chosen}) < len(chosen):
        raise InputError(f"it repeats a column name in {list(names.values())}. Make them distinct.")
    if texts and not wanted:
        notes.append(f"columns of text were left out: {first_few([names[p] for p in texts], 10)}.")
    return chosen


def header_rows(sheet: Sheet, rows: dict[int, Row], first: int) -> list[Row]:
    """Those that may hold names, nearest first."""
    above = [line for line in rows if line < first][::-1][:_MOST_HEADER_ROWS]
    block = [rows[line] for steps, line in enumerate(above) if line == above[0] - steps]
    header, count = [row for row in block if _rows.width(row) > 1], len(rows[first])
    if block and sheet.separator == " " and len(block[0]) == count - 1 and rows[first][0] == "1":
        return [["", *block[0]]]  # R names no column of row numbers.
    if header or not _rows.is_comment(comment := sheet.rows.get(first - 1, [])):
        return header
    names = [comment[0].lstrip("#/ "), *comment[1:]]
    names = names[1:] if not names[0] and len(names) > count else names
    return [names] if len(names) == count else []


def column_names(header: list[Row], numeric: list[int], key: int) -> Row:
    """The row that tells the columns of numbers apart, and is no row of units or of metadata."""
    complete = [row for row in header if len({row[at] for at in numeric} - {""}) == len(numeric)]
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
        return bool(re.fullmatch(r"\d+(\.0+|[年月日])?", cell) or _rows.is_month(cell))

    names = [(place, name) for row in header[:2] for place, name in enumerate(row)]
    parts = {PARTS[plain(name)]: place for place, name in names[::-1] if plain(name) in PARTS}
    is_dated = holds(key, _rows.is_date) or holds(key, re.compile(r"[12]\d{7}").fullmatch)
    if len(options.time) > 1:
        places = [place for wanted in options.time for place, name in names if name == wanted]
        if is_dated or options.date_format:
            rest = [place for place in places if place != key]
            roles = ["clock"] if holds(rest[0], is_clock) else ["hour", "minute"]
            return {"date": key} | dict(zip(roles, rest, strict=False))
        parts = {role: place for role, place in parts.items() if place in places}
        is_named = len(parts) == len(places)
        return parts if is_named else dict(zip(_PARTS_IN_ORDER, places, strict=False))
    parts = {role: place for role, place in parts.items() if holds(place, is_part)}
    if holds(key, _rows.is_month):
        years = [place for place in table if holds(place, re.compile(r"[12]\d{3}年?").fullmatch)]
        if not years:
            raise InputError(f"it has months such as {table[key].iloc[0]!r}, but no year. Add one.")
        return (
            {"year": years[0]}
            | {k: column for k, column in parts.items() if column != key}
            | {"month": key}
        )
    is_coded = parts.keys() == {"year", "month"} and holds(parts["month"], _CODED.fullmatch)
    if is_coded and holds(key, frequency_of) and not (options.time or options.date_format):
        return parts  # The BLS writes the date again beside them, as a label.
    if is_dated and not (options.time or table[key].is_unique):
        if clocks := [place for place in table if holds(place, is_clock)]:
            return {"date": key, "clock": clocks[0]}
        if "hour" in parts:
            return {"date": key} | {k: parts[k] for k in ("hour", "minute") if k in parts}
    if options.date_format or not holds(key, is_number):
        return {"date": key}
    if options.time or _rows.is_whole_time(list(table[key])):
        return {"count": key}
    if "year" in parts and parts.keys() & {"quarter", "month", "week", "day_of_year"}:
        return parts
    timed = [place for place, name in names if _rows.is_time_name(name) and holds(place, is_number)]
    if timed and key not in timed and not table[key].is_unique:  # The first column may be ids.
        return {"count": timed[0]}
    # Or it may be row numbers.
    others = [place for place, name in names if plain(name) in (*DATE_NAMES, "year")]
    is_unnamed = bool(header) and plain(header[0][key]) in ("", "id", "index")
    whole = [place for place in others if is_unnamed and _rows.is_whole_time(list(table[place]))]
    return {"count": whole[0] if whole else key}
