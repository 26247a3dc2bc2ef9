"""From a text file's bytes to its cells."""

import codecs
import csv
import io
import re

from .._errors import InputError
from ._numbers import is_missing, is_number
from ._options import Options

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
        lines = [line.strip() + "\n" for line in lines]
    reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}
    try:
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not CSV ({error}). Check its quotes."
        ) from None
    return rows, separator


def _guess(content: bytes) -> str | None:
    """The few names in a file of numbers say little, so Western Europe's page is tried first."""
    from charset_normalizer import from_bytes

    words = b" ".join(
        dict.fromkeys(re.findall(rb"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", content[: 10**6]))
    )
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
    is_headed = not re.search(r"^#|^\d|[,;|\t]", first) and (
        " " not in first or "," in "".join(rest)
    )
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
    if found := [own for own in _SEPARATORS if any(own in line for line in sample)]:
        return found[0]
    return " " if sum(" " in line for line in sample) > len(sample) / 2 else ","
