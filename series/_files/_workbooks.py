"""A workbook's sheets as rows of typed cells, with the faults that its reader would pass over."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .._checks import MOST_CELLS, MOST_FILE_BYTES
from .._errors import InputError, first_few
from ._cells import UNCOMPUTED

_MOST_UNPACKED = 5 * MOST_FILE_BYTES  # A workbook's XML is several times its CSV.
# A sheet is read as the whole block around its cells, at 32 bytes for each place.
_SMALL_BLOCK, _MOST_PLACES_PER_CELL = 4_000_000, 10
_CELL = re.compile(
    rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f\b"), re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>/]*>([^<]+)")
_DAMAGED = zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, KeyError, ValueError
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}%s"


class _Survey(NamedTuple):
    """Of a sheet's XML. Places are (row, column), from 1."""

    cells: int
    lowest: tuple[int, int]
    rightmost: tuple[int, int]
    uncomputed: list[tuple[int, int]]  # formulas with no stored value


def workbook(content: bytes, wanted: str | None) -> dict[str, dict[int, list[Any]]]:
    """By the sheet's name and the row's number."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        surveys = dict(_surveys(content)) if zipfile.is_zipfile(io.BytesIO(content)) else {}
        for name, survey in surveys.items():
            # OpenDocument is read whole, whichever sheet is wanted.
            if wanted in (None, name) or b"opendocument" in content[:200]:
                _check_block(name, survey)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted not in (None, *book.sheet_names):
            choices = first_few([repr(name) for name in book.sheet_names], 12)
            raise InputError(f"it has no sheet {wanted!r}. Choose from {choices}.")
        names = book.sheet_names if wanted is None else [wanted]
        return {k: _rows(book.get_sheet_by_name(k), surveys.get(k)) for k in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the reader is no Exception.
        is_known = isinstance(
            error, (CalamineError, *_DAMAGED, OSError, RuntimeError, OverflowError)
        )
        if not (is_known or type(error).__name__ == "PanicException"):
            raise
        raise InputError(
            f"it is damaged, locked or not a workbook ({error}). Unpack it, or save it as CSV."
        ) from None


def _rows(sheet: Any, survey: _Survey | None) -> dict[int, list[Any]]:
    check_size(sheet.height * sheet.width, MOST_CELLS, "cells")
    top, left = sheet.start or (0, 0)
    rows = dict(enumerate(sheet.to_python(), start=1 + top))
    for line, column in survey.uncomputed if survey else ():
        if column > left:
            row = rows.setdefault(line, [])
            row += [""] * (column - left - len(row))
            row[column - left - 1] = UNCOMPUTED
    clocks = {k for row in rows.values() for k, v in enumerate(row) if type(v) is datetime.time}
    for row in rows.values() if clocks else ():
        for place in clocks:  # 24:00 is a whole day, which passes for the first date.
            if place < len(row) and str(row[place])[:10] in ("1899-12-31", "1900-01-01"):
                row[place] = datetime.timedelta(days=1)
    return dict(sorted(rows.items()))


def check_size(size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(
            f"it holds over {most:,} {unit}, which is the limit. Keep only the part that you "
            "need, or read it with pandas."
        )


def _check_block(name: str, survey: _Survey) -> None:
    check_size(survey.cells, MOST_CELLS, "cells")
    places = survey.lowest[0] * survey.rightmost[1]
    if places > max(_SMALL_BLOCK, _MOST_PLACES_PER_CELL * survey.cells):
        far = " and ".join(dict.fromkeys(map(_reference, (survey.lowest, survey.rightmost))))
        raise InputError(
            f"its sheet {name!r} has stray cells far from its table, as far out as {far}. Delete "
            "them, or save the table as CSV."
        )


def _reference(place: tuple[int, int]) -> str:
    (row, column), letters = place, ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _surveys(content: bytes) -> Iterator[tuple[str, _Survey]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(part.file_size for part in archive.infolist()), _MOST_UNPACKED, "bytes unpacked")
    if "content.xml" in archive.namelist():
        for table in ElementTree.parse(archive.open("content.xml")).iter(_ODF % ("table", "table")):
            yield table.get(_ODF % ("table", "name"), ""), _survey(_open_document_cells(table))
    elif "xl/workbook.xml" in archive.namelist():
        book, links = (archive.read(f"xl/{k}") for k in ("workbook.xml", "_rels/workbook.xml.rels"))
        targets = {each.get("Id"): each.get("Target", "") for each in ElementTree.fromstring(links)}
        for sheet in ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet"):
            target = next(targets[v] for k, v in sheet.items() if k.endswith("}id"))
            part = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
            cells = _excel_cells(part, is_stale=b'fullCalcOnLoad="1"' in book)
            yield sheet.get("name", ""), _survey(cells)


def _excel_cells(part: bytes, is_stale: bool) -> Iterator[tuple[int, int, int, bool]]:
    """As for ``_survey``. Some writers store zero for every formula, to be recalculated."""
    formulas = (match[3] for match in _CELL.finditer(part) if _FORMULA.match(match[3]))
    is_stale = is_stale and all(_VALUE.findall(inner) in ([], [b"0"]) for inner in formulas)
    for match in _CELL.finditer(part):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(match[1][::-1]))
        is_formula, has_value = bool(_FORMULA.match(match[3])), bool(_VALUE.search(match[3]))
        is_empty_text = b't="str"' in match[0]
        if is_formula or has_value:
            yield (
                int(match[2]),
                column,
                1,
                is_formula and (is_stale or not (has_value or is_empty_text)),
            )


def _open_document_cells(table: ElementTree.Element) -> Iterator[tuple[int, int, int, bool]]:
    line = 0
    for row in table.iter(_ODF % ("table", "table-row")):
        height, column = int(row.get(_ODF % ("table", "number-rows-repeated"), 1)), 0
        line += height
        for cell in row:
            width = int(cell.get(_ODF % ("table", "number-columns-repeated"), 1))
            column += width
            has_value = _ODF % ("office", "value-type") in cell.attrib
            if has_value or _ODF % ("table", "formula") in cell.attrib:
                yield line, column, height * width, not (has_value or len(cell))


def _survey(cells: Iterator[tuple[int, int, int, bool]]) -> _Survey:
    """From each one's row and column, how many it stands for, and whether it lacks its value."""
    count, lowest, rightmost, uncomputed = 0, (0, 0), (0, 0), []
    for row, column, repeats, lacks_value in cells:
        count, lowest = count + repeats, max(lowest, (row, column))
        rightmost = (row, column) if column > rightmost[1] else rightmost
        uncomputed += [(row, column)] * lacks_value
    return _Survey(count, lowest, rightmost, uncomputed)
