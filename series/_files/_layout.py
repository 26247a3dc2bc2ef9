"""A sheet as columns of times and of values, still as text."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import InputError, first_few
from ._header import column_names, header_rows, time_roles
from ._numbers import is_missing, is_number
from ._options import Options
from ._rows import (
    EXPECTED,
    NoSeriesError,
    Row,
    data_lines,
    find_key,
    is_comment,
    is_date,
    padded,
    sampled,
    width,
)
from ._sheets import Sheet
from ._spellings import DASHES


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

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "Layout":
        rows = {line: row for line, row in sheet.rows.items() if any(row) and not is_comment(row)}
        if not (sample := sampled(list(rows.values()))):
            raise NoSeriesError(f"it has no data rows. {EXPECTED}")
        if max(map(width, rows.values())) == 1:
            return cls._of_one_column(sheet, options)
        notes, is_text = list[str](), sheet.separator is not None
        key = find_key(list(rows.values()), options)
        lines = data_lines(rows, key, is_text, notes)
        header = header_rows(sheet, rows, lines[0])
        if is_text:
            _check_widths(rows, lines, header, key.place)
        count = max(map(width, [*header, *sample, *(rows[line] for line in lines)]))
        table = pd.DataFrame([padded(rows[line], count) for line in lines], lines, dtype=object)
        header = [padded(row, count) for row in header]
        roles = time_roles(table, header, key.place, options)
        columns = [
            p for p in table if p not in roles.values() and not _numbers_rows(table, header, p)
        ]
        numeric = [place for place in columns if any(map(is_number, table[place]))]
        given = padded(column_names(header, numeric or columns, key.place), count)
        names = {place: given[place] or f"column_{place + 1}" for place in columns}
        time_name = next(
            (row[place] for row in header for place in roles.values() if row[place]), None
        )
        if any(names[place] == time_name and any(map(is_date, table[place])) for place in columns):
            raise InputError(
                f"it has two columns of times named {time_name!r}. Save each table apart."
            )
        chosen = _value_columns(table, names, options.column, notes)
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
    def _of_one_column(cls, sheet: Sheet, options: Options) -> "Layout":
        """Values with no times, among which an empty line is a missing one."""
        rows = {line: row for line, row in sheet.rows.items() if not is_comment(row)}
        cells = pd.Series({line: "".join(row) for line, row in rows.items()}, dtype=object)
        cells = cells.loc[: max(line for line, row in rows.items() if row)]
        if not (is_value := cells.map(is_number)).any():
            raise NoSeriesError(f"it has one column, which holds no numbers. {EXPECTED}")
        above = cells.loc[: is_value.idxmax() - 1]
        titles = above[[not (is_missing(cell) or re.match(r"\d\S*$", cell)) for cell in above]]
        titles, notes = cells[:1] if sheet.has_header else titles, list[str]()
        name = titles.iloc[-1] if len(titles) else "value"
        if titles.empty and cells.iloc[0] == "0":
            notes.append("its first line, '0', was read as a value. If it is a name, change it.")
        cells = cells.loc[max(titles.index, default=0) + 1 :]
        _value_columns(cells.to_frame(0), {0: name}, options.column, notes)
        return cls({}, None, {name: cells}, [], sheet.separator, None, notes)


def _check_widths(rows: dict[int, Row], lines: list[int], header: list[Row], key: int) -> None:
    """A cell too many or too few moves values into the wrong column. A last line may be cut off."""
    model = header[0] if header else rows[lines[0]]
    most, least = max(map(len, [model, *header])), width(model)
    for line in lines:
        is_bare = len(rows[line]) == key + 1 and line != lines[-1]
        if width(rows[line]) > most or (len(rows[line]) < least and not is_bare):
            raise InputError(
                f"line {line} has {len(rows[line])} cells, but the first has {len(model)}. Give "
                "each column a cell, and quote any that holds the separator."
            )


def _numbers_rows(table: pd.DataFrame, header: list[Row], place: int) -> bool:
    """Whether it is the unnamed first column that R and pandas write."""
    if place or not header or header[0][0] or not all(map(str.isdecimal, table[0])):
        return False
    return bool(table[0].is_unique and table[0].map(int).is_monotonic_increasing)


def _value_columns(
    table: pd.DataFrame, names: dict[int, str], wanted: str | None, notes: list[str]
) -> list[int]:
    def is_blank(place: int) -> bool:
        return all(is_missing(cell) or cell in DASHES for cell in table[place])

    usable = [
        place
        for place, name in names.items()
        if any(map(is_number, table[place])) or (is_blank(place) and name != f"column_{place + 1}")
    ]
    chosen = usable if wanted is None else [place for place in names if names[place] == wanted]
    if wanted is not None and not chosen:
        offered = first_few([names[place] for place in usable], 10)
        raise NoSeriesError(f"it has no column {wanted!r}. Choose from {offered}.")
    texts = [place for place in names if place not in usable and not is_blank(place)]
    if not (chosen := chosen or texts[:1]):
        raise NoSeriesError(f"it has times but no values. {EXPECTED}")
    if len({names[place] for place in chosen}) < len(chosen):
        raise InputError(f"it repeats a column name in {list(names.values())}. Make them distinct.")
    if wanted is None and texts:
        notes.append(f"columns of text were left out: {first_few([names[p] for p in texts], 10)}.")
    return chosen
