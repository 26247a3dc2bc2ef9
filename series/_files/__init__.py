"""Read a series from a file as a spreadsheet or an agency saved it, and guess nothing silently."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataWarning, InputError, first_few, warn
from ._layout import Layout
from ._numbers import read_numbers
from ._options import Options
from ._rows import NoSeriesError, is_mostly_data
from ._sheets import Sheet, load
from ._times import read_times


def read(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    time: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    dash: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument or Parquet file. Rows keep the file's order.

    The separator, the header, titles, comments, footers, and the spelling of dates and numbers
    are recognised. Where a file has two readings, a message names the option that settles it.

    Args:
        path: the file, which may be compressed by gzip.
        column: the name of the values to read.
        time: the column of times, or the columns that they are split over, from the year down.
        dayfirst: whether 01/02/2024 is in February.
        date_format: for ``strptime``, such as ``"%d%m%Y"``; or ``"excel"`` for serial numbers.
        timezone: the zone of the file's clock times, or to convert to, such as ``"Europe/London"``.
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
    times, numbers = (time, dayfirst, date_format, timezone), (decimal, missing, dash)
    options = Options.checked(column, *times, *numbers, separator, encoding, sheet)
    return joined(read_columns(Path(path), options))


def joined(columns: dict[str, Any]) -> pd.Series | pd.DataFrame:
    for column in columns.values():
        if isinstance(column, InputError):
            raise column
    first, *others = columns.values()
    values = {name: column.to_numpy() for name, column in columns.items()}
    return pd.DataFrame(values, first.index) if others else first


def read_columns(path: Path, options: Options) -> dict[str, pd.Series | InputError]:
    """A column with a cell that is no number gives its error, and the others stand."""
    notes: list[str] = []
    try:
        layout = _choose(load(path, options, notes), options)
        notes += layout.notes
        index, columns = read_times(layout, options, notes), read_numbers(layout, options, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        warn(f"{path}: {note}", DataWarning)
    return {
        name: InputError(f"{path}: {column}")
        if isinstance(column, InputError)
        else pd.Series(column, index, name=name)
        for name, column in columns.items()
    }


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
    if len(found) != 1:
        names = first_few([repr(name) for name in found or (sheet.name for sheet in sheets)], 12)
        cause = "several sheets hold" if found else "no sheet holds"
        raise InputError(f"{cause} a series: {names}. Choose one with sheet= (--sheet).")
    (layout,) = found.values()
    if isinstance(layout, InputError):
        raise layout
    return layout
