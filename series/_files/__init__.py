"""Read a series from a file as a spreadsheet or an agency saved it, and guess nothing silently."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, first_few, warn
from ._cells import is_number
from ._layout import Layout
from ._long import Origin
from ._numbers import read_numbers
from ._options import Options
from ._rows import NoSeriesError, is_mostly_data
from ._sheets import Sheet, load
from ._times import read_times
from ._zones import in_zone, with_stated_utc, zone_in_header

_ABOUT = re.compile(
    r"content|cover|notes?\b|meta|read ?me|about|summary|inhalt|titel|sommaire", re.I
)


def read(
    path: str | PathLike[str],
    column: str | Iterable[str] | None = None,
    *,
    id: str | Iterable[str] | None = None,
    time: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    fiscal_year: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    dash: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument or Parquet file.

    The separator, the header, titles, comments, footers, and the spelling of dates and numbers
    are recognised. Times that run down a column keep the file's order. A long table, or one with
    times across the top, gives a column for each series, in the order of time. Where a file has
    two readings, a message names the option that settles it.

    Args:
        path: the file, which may be compressed by gzip.
        column: the name of the values to read, or several. For a long table it may be a part of
            the series' names, such as ``"Austria"`` or ``"Austria | Women"``.
        id: the columns that tell apart a long table's series, if they are not found.
        time: the column of times, or the columns that they are split over, from the year down.
        dayfirst: whether 01/02/2024 is in February.
        date_format: for ``strptime``, such as ``"%d%m%Y"``; or ``"excel"`` for serial numbers.
        timezone: the zone of the file's clock times, or to convert to, such as ``"Europe/London"``.
        fiscal_year: whether October to September is named by the year of its ``"start"`` or
            its ``"end"``.
        decimal: ``"."`` or ``","``. The other then separates thousands.
        missing: further codes for a missing value, such as ``-999.99`` or ``["<1", "x"]``. Pass
            ``()`` to take a value that looks like a code as a number.
        dash: whether a lone dash is ``"missing"`` or ``"zero"``.
        separator: the character between cells.
        encoding: such as ``"cp1252"`` or ``"shift_jis"``.
        sheet: the name of a workbook's sheet.

    Returns:
        A Series of floats, or a DataFrame if there are several value columns and none is named. It
        is indexed by dates, or by whole numbers if the file has none.

    Raises:
        InputError: naming the line and the cell that could not be read, and the remedy.

    Warns:
        DataWarning: if one reading was far likelier than another, or something was left out.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the name of a file.")
    times, numbers = (time, dayfirst, date_format, timezone, fiscal_year), (decimal, missing, dash)
    options = Options.checked(column, id, *times, *numbers, separator, encoding, sheet)
    return joined(read_columns(Path(path), options)[0])


def joined(columns: dict[str, Any]) -> pd.Series | pd.DataFrame:
    for column in columns.values():
        if isinstance(column, InputError):
            raise column
    first, *others = columns.values()
    values = {name: column.to_numpy() for name, column in columns.items()}
    return pd.DataFrame(values, first.index) if others else first


def read_columns(
    path: Path, options: Options
) -> tuple[dict[str, pd.Series | InputError], dict[str, Origin]]:
    """A column with a cell that is no number gives its error, and the others stand."""
    notes: list[str] = []
    try:
        layout = _choose(load(path, options, notes), options)
        notes += layout.notes
        index, columns = read_times(layout, options, notes), read_numbers(layout, options, notes)
        numbers = [each for each in columns.values() if not isinstance(each, InputError)]
        is_blank = np.asarray(np.isnan(np.reshape(numbers, (-1, len(index)))).all(axis=0))
        zone = options.timezone or layout.zone or zone_in_header(index)
        index, is_kept = in_zone(with_stated_utc(index, zone, notes), zone, is_blank, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = np.flatnonzero(is_kept)
    if layout.origins is not None:
        order = index.argsort(kind="stable")
        # A table of years has cells for the months before its first value and after its last.
        filled = np.flatnonzero(~is_blank[rows][order])
        order = order[filled[0] : filled[-1] + 1] if len(filled) else order
        index, rows = index[order], rows[order]
    for note in notes:
        warn(f"{path}: {note}", DataWarning)
    return {
        name: InputError(f"{path}: {column}")
        if isinstance(column, InputError)
        else pd.Series(column[rows], index, name=name)
        for name, column in columns.items()
    }, layout.origins or {name: Origin("", name) for name in columns}


def _choose(sheets: list[Sheet], options: Options) -> Layout:
    """The one sheet that holds a series. Covers and notes hold none."""
    sheets = [sheet for sheet in sheets if is_mostly_data(sheet)] or sheets
    if len(sheets) == 1:
        return Layout.of(sheets[0], options)
    found: dict[str, Layout | InputError] = {}
    for sheet in sheets:
        try:
            found[sheet.name] = Layout.of(sheet, options)
        except NoSeriesError:
            continue
        except InputError as error:
            found[sheet.name] = error
    # A table of contents has numbers and dates too.
    found = {name: each for name, each in found.items() if _has_values(each)} or found
    found = {name: each for name, each in found.items() if not _ABOUT.search(name)} or found
    if len(found) != 1:
        names = first_few([repr(name) for name in found or (sheet.name for sheet in sheets)], 12)
        cause = "several sheets hold" if found else "no sheet holds"
        raise InputError(f"{cause} a series: {names}. Choose one with sheet= (--sheet).")
    (layout,) = found.values()
    if isinstance(layout, InputError):
        raise layout
    return layout


def _has_values(layout: Layout | InputError) -> bool:
    columns = () if isinstance(layout, InputError) else layout.values.values()
    return not columns or any(any(map(is_number, cells)) for cells in columns)
