"""Any kind of file as sheets of text cells."""

import datetime
import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, first_few
from .._limits import MOST_CELLS, MOST_FILE_BYTES
from . import _text
from ._options import Options

_GZIP, _PARQUET, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED = 5 * MOST_FILE_BYTES  # A workbook's XML is several times its CSV.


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
        return _workbook(content, options.sheet)
    if options.sheet is not None:
        raise InputError("sheet is given, but the file is not a workbook. Leave it out.")
    if content.startswith(_PARQUET):
        return [_parquet(content)]
    return [Sheet("", *_text.split(_text.decode(content, options.encoding, notes), options))]


def _bytes(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size, MOST_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(MOST_FILE_BYTES + 1)
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({cause}). Check the path and the file.") from None
    _check_size(len(content), MOST_FILE_BYTES, "bytes")
    return content


def _check_size(size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(
            f"it holds over {most:,} {unit}, which is the limit. Keep only the columns that you "
            "need, or read it with pandas."
        )


def _workbook(content: bytes, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            _check_size(sum(part.file_size for part in parts), _MOST_UNPACKED, "bytes unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted not in (None, *book.sheet_names):
            names = first_few([repr(name) for name in book.sheet_names], 12)
            raise InputError(f"it has no sheet {wanted!r}. Choose from {names}.")
        sheets = []
        for name in book.sheet_names if wanted is None else [wanted]:
            sheet = book.get_sheet_by_name(name)
            _check_size(sheet.height * sheet.width, MOST_CELLS, "cells")
            rows = enumerate(sheet.to_python(), start=1 + (sheet.start or (0,))[0])
            sheets.append(Sheet(name, {line: list(map(_as_text, row)) for line, row in rows}))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"it is damaged, locked or not a workbook ({error}). Unpack it, or save it as CSV."
        ) from None
    return sheets


def _parquet(content: bytes) -> Sheet:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("it is Parquet, which needs pyarrow. Run pip install pyarrow.") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata.num_rows * file.metadata.num_columns, MOST_CELLS, "cells")
        frame = file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise InputError(f"it is damaged Parquet ({error}). Save it again.") from None
    is_plain = frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name is None
    names = [] if is_plain else [name or "" for name in frame.index.names]
    names += list(frame.columns)
    frame = frame if is_plain else frame.reset_index(allow_duplicates=True)
    zones = [zone for dtype in frame.dtypes if (zone := getattr(dtype, "tz", None))]
    rows = enumerate([names, *frame.astype(object).to_numpy()], start=1)
    return Sheet(
        "",
        {line: list(map(_as_text, row)) for line, row in rows},
        None,
        next(iter(zones), None),
        True,
    )


def _as_text(value: Any) -> str:
    """A number gets an exponent, so that no decimal mark of the user's can apply to it."""
    if isinstance(value, str):
        return value.strip()
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e15 else f"{number:.17e}"
    if isinstance(value, pd.Period):
        value = value.end_time.normalize() if value.freqstr[0] == "W" else value.start_time
    if type(value) is datetime.datetime and value.tzinfo is None:
        value = pd.Timestamp(value).round("10ms")  # A spreadsheet's times are fractions of a day.
    if isinstance(value, datetime.timedelta):
        return "{:d}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(int(value)) if isinstance(value, bool | np.bool_) else str(value)
