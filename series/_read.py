"""Read a clean CSV file, and refuse whatever would take a guess."""

import codecs
import csv
import io
import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ._errors import InputError, first_few

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?([ T].+)?)?")
_LAYOUT = "Save it with commas, a header line, dates in the first column and values in the rest."


def read(path: str | PathLike[str], column: str | None = None) -> pd.Series | pd.DataFrame:
    """Read a CSV file whose first column is time.

    The file has one header line, commas between cells and points as decimal marks. Times are
    ISO dates (``2024-03-31``, ``2024-03`` or ``2024-03-31 14:00``) or whole numbers. An empty
    cell, ``NA``, ``N/A``, ``NaN`` or ``null`` is a missing value. Rows keep the file's order.

    Args:
        path: the file, in UTF-8, or in UTF-16 with a byte-order mark.
        column: the name of the values to read.

    Returns:
        A Series, or a DataFrame if there are several value columns and none is named.

    Raises:
        InputError: naming the line and the cell that could not be read.
    """
    path = Path(path)
    header, rows = _table(path)
    names = header[1:]
    if column is not None and column not in names:
        raise InputError(f"{path} has no column {column!r}. Choose from {first_few(names, 10)}.")
    index = _times(path, {line: row[0] for line, row in rows.items()}).rename(header[0] or None)
    columns = {
        name: _numbers(path, name, {line: row[place] for line, row in rows.items()})
        for place, name in enumerate(names, start=1)
        if column in (None, name)
    }
    frame = pd.DataFrame(columns, index)
    return frame.iloc[:, 0] if len(columns) == 1 else frame


def _table(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """The header, and the other rows by line number."""
    reader = csv.reader(io.StringIO(_text(path), newline=""), skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). {_LAYOUT}") from None
    rows = {line: row for line, row in lines if any(row)}
    if len(rows) < 2:
        raise InputError(f"{path} has no data rows. {_LAYOUT}")
    header = rows.pop(min(rows))
    if len(header) < 2:
        raise InputError(f"{path} starts with {header[0][:60]!r}, a single column. {_LAYOUT}")
    if _DATE.fullmatch(header[0]) or _NUMBER.fullmatch(header[0]):
        raise InputError(f"{path} starts with data, {header[0]!r}. Add a header line above it.")
    if len(set(header[1:])) < len(header) - 1:
        raise InputError(f"{path} repeats a column name in {header}. Make the names distinct.")
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but the header has {len(header)}. "
                f"{_LAYOUT}"
            )
    return header, rows


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as 'CSV UTF-8'.")
    return text


def _times(path: Path, cells: dict[int, str]) -> pd.Index:
    texts = list(cells.values())
    # Eight digits are a date such as 20240331.
    if all(re.fullmatch(r"-?[0-9]{1,7}", text) for text in texts):
        return pd.Index([int(text) for text in texts])
    has_offset = [bool(re.search(r"\d:\d\d.*(Z|[+-]\d\d(:?\d\d)?)$", text)) for text in texts]
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    for (line, text), time, offset in zip(cells.items(), times.isna(), has_offset, strict=True):
        if time or not (_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text)):
            raise InputError(
                f"{path}, line {line}: {text!r} is not an ISO date. Put the dates in the first "
                "column, written like 2024-03-31 or 2024-03-31 14:00."
            )
        if offset != has_offset[0]:
            raise InputError(
                f"{path}, line {line}: {text!r} and {texts[0]!r} differ in having a UTC offset. "
                "Give every time one, or none."
            )
    if not has_offset[0]:
        return times.tz_localize(None)
    try:
        return pd.DatetimeIndex([pd.Timestamp(text) for text in texts])
    except (TypeError, ValueError):  # Offsets that change name no zone, so they stay in UTC.
        return times


def _numbers(path: Path, name: str, cells: dict[int, str]) -> np.ndarray:
    for line, text in cells.items():
        if text.lower() not in _MISSING and not _NUMBER.fullmatch(text):
            raise InputError(
                f"{path}, line {line}: {text!r} in column {name!r} is not a number. Write "
                "numbers like 1234.5 and leave missing ones empty, or choose another column."
            )
    return np.array([np.nan if t.lower() in _MISSING else float(t) for t in cells.values()])
