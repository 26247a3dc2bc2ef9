"""Any kind of file as sheets of text cells."""

import codecs
import csv
import datetime
import gzip
import io
import re
import zlib
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import MOST_CELLS, MOST_FILE_BYTES, MOST_ROWS
from .._errors import InputError
from ._cells import is_missing, is_number
from ._options import Options
from ._workbooks import check_size, workbook

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp932", "gb2312", "euc_kr", "big5", "cp1253", "mac_roman"]
# A comma may be a decimal mark, and a space part of a date, so they come last.
_SEPARATORS = "\t;|,"
_SAMPLED_LINES = 200
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_GZIP, _PARQUET, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_OTHER_LINES = 10_000  # titles, comments and footers


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except UnicodeError:
        if encoding or marked or 0 in content or not (guess := _guess(content)):
            raise InputError(
                f"it is not {encoding or marked or 'UTF-8'} text, a workbook or Parquet. Name its "
                "code page with encoding= (--encoding), or save it as 'CSV UTF-8'."
            ) from None
        text = content.decode(guess)
        notes.append(
            f"it is not UTF-8, and was read as {guess}. If its names look wrong, pass encoding= "
            "(--encoding)."
        )
    if "\0" in text:
        raise InputError("it is not text, a workbook or Parquet. Save it as 'CSV UTF-8'.")
    return text.translate(_UNSEEN)


def split(text: str, options: Options) -> tuple[dict[int, list[str]], str]:
    """The cells of each line, by its number, and their separator."""
    separator = options.separator
    lines = io.StringIO(text, newline="").readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        separator, lines[0] = separator or declared[1], "\n"
    # A quotation mark in a comment must not swallow the lines below.
    lines = [line.replace('"', "") if line.startswith("#") else line for line in lines]
    if lines and lines[-1].count('"') % 2 and re.search(r'"[\d.,]*$', lines[-1]):
        raise InputError(f"line {len(lines)} ends within quotes, so it is cut off. Remove it.")
    separator = separator or ("\t" if _is_one_column(lines, options) else _separator(lines))
    if separator == " ":
        lines = [line.strip() + "\n" for line in _with_blank_cells(lines)]
    reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}
    try:
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}). Check quotes.") from None
    return rows, separator


def _with_blank_cells(lines: list[str]) -> list[str]:
    """If spaces align the columns, a short line's numbers go under those that they stand in."""
    cells = [list(re.finditer(r"\S+", line)) for line in lines[:_MOST_OTHER_LINES]]
    counts = Counter(len(row) for row in cells if row and all(is_number(k[0]) for k in row[1:]))
    count = max(counts, key=lambda count: (counts[count] > 1, count), default=0)
    full = [[cell.span() for cell in row] for row in cells if len(row) == count > 2]
    if not full:
        return lines
    starts, ends = np.min(full, axis=0)[:, 0], np.max(full, axis=0)[:, 1]
    filled = list(lines)
    for at, row in enumerate(cells if (starts[1:] > ends[:-1]).all() else ()):
        if 1 < len(row) < count and all(is_number(cell[0]) for cell in row[1:]):
            found = [np.flatnonzero((starts < k.end()) & (k.start() < ends)) for k in row]
            placed = {int(k[0]): cell[0] for k, cell in zip(found, row, strict=True) if len(k) == 1}
            if len(placed) == len(row) and 0 in placed:
                filled[at] = " ".join(placed.get(place, '""') for place in range(max(placed) + 1))
    return filled


def _guess(content: bytes) -> str | None:
    """The few names in a file of numbers say little, so Western Europe's page is tried first."""
    from charset_normalizer import from_bytes

    found = re.findall(rb"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", content[: 10**6])
    words = b" ".join(dict.fromkeys(found))
    usable = [name for name in _LEGACY if _decodes(content, name)]
    high, letters = len(re.findall(rb"[\x80-\xff]", words)), len(re.findall(rb"[A-Za-z0-9]", words))
    if "cp1252" in usable and high <= letters and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    # Shift JIS alone starts its characters with the bytes that other pages keep for controls.
    if "cp932" in usable and re.search(rb"[\x81-\x9f][\x40-\xfc][\x81-\x9f]", words):
        return "cp932"
    best = from_bytes(words, cp_isolation=usable).best() if usable else None
    return best.encoding if best else next(iter(usable), None)


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_one_column(lines: list[str], options: Options) -> bool:
    """Numbers that hold a comma or a space, under a single name."""
    first, *rest = [line.strip() for line in lines[:_SAMPLED_LINES] if line.strip()] or [""]
    has_marks = re.search(r"^#|^\d|[,;|\t]", first)
    is_headed = not has_marks and (" " not in first or "," in "".join(rest))
    is_whole = all((is_number(line) and "\t" not in line) or is_missing(line) for line in rest)
    return bool(is_whole and (is_headed or options.decimal == ","))


def _separator(lines: list[str]) -> str:
    """The first that parts most of the lines that hold digits. Titles and footers are outvoted."""
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for line in sample if not line.startswith("#")]
    sample = [line for line in sample if re.search(r"\d", line)]
    for separator in _SEPARATORS:
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    if found := [mark for mark in _SEPARATORS if any(mark in line for line in sample)]:
        return found[0]
    return " " if sum(" " in line for line in sample) > len(sample) / 2 else ","


class Sheet(NamedTuple):
    name: str
    rows: dict[int, list[str]]  # by line number
    separator: str | None = None  # None if the cells had types
    zone: Any = None
    has_header: bool = False  # or it is to be found


def load(path: Path, options: Options, notes: list[str]) -> list[Sheet]:
    """The kind of file is told by its first bytes, since names mislead."""
    content = _bytes(path)
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return [
            Sheet(name, {line: list(map(_as_text, row)) for line, row in rows.items()})
            for name, rows in workbook(content, options.sheet).items()
        ]
    if options.sheet is not None:
        raise InputError("sheet is given, but the file is not a workbook. Leave it out.")
    if content.startswith(_PARQUET):
        return [_parquet(content)]
    check_size(max(map(content.count, (b"\n", b"\r"))) - _MOST_OTHER_LINES, MOST_ROWS, "rows")
    check_size(max(content.count(mark.encode()) for mark in _SEPARATORS), MOST_CELLS, "cells")
    return [Sheet("", *split(decode(content, options.encoding, notes), options))]


def _bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, MOST_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(MOST_FILE_BYTES + 1)
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({cause}). Check the path and the file.") from None
    check_size(len(content), MOST_FILE_BYTES, "bytes")
    return content


def _parquet(content: bytes) -> Sheet:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("it is Parquet, which needs pyarrow. Run pip install pyarrow.") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows * file.metadata.num_columns, MOST_CELLS, "cells")
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"it is damaged Parquet ({error}). Save it again.") from None
    is_plain = frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name is None
    names = [] if is_plain else [name or "" for name in frame.index.names]
    names += list(frame.columns)
    frame = frame if is_plain else frame.reset_index(allow_duplicates=True)
    zones = [zone for dtype in frame.dtypes if (zone := getattr(dtype, "tz", None))]
    rows = enumerate([names, *frame.astype(object).to_numpy()], start=1)
    cells = {line: list(map(_as_text, row)) for line, row in rows}
    return Sheet("", cells, None, next(iter(zones), None), True)


def _as_text(value: Any) -> str:
    """A number gets an exponent, so that no decimal mark of the user's can apply to it."""
    if isinstance(value, str):
        return value.strip()
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e15 else f"{number:.17e}"
    if isinstance(value, pd.Period):
        value = value.end_time.normalize() if value.freqstr[0] == "W" else value.start_time
    if type(value) is datetime.datetime and value.tzinfo is None:
        value = pd.Timestamp(value).round("10ms")  # A spreadsheet's times are fractions of a day.
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value, None) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 2), 60)
        sign = "-" * (value.total_seconds() < 0)
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}".removesuffix(
            ".00"
        )
    return str(int(value)) if isinstance(value, bool | np.bool_) else str(value)
