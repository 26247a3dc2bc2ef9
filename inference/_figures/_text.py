"""Names from the data as labels: never markup, never too long, and in a font that has them."""

import functools
import unicodedata
from typing import Any, NamedTuple

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from ...series._errors import DataWarning, warn

_ABSENT = "\N{WHITE SQUARE}"


class Label(NamedTuple):
    text: str
    style: dict[str, Any]  # Matplotlib's properties of a text


def label(name: object, width: int = 80, lines: int = 1) -> Label:
    """``width`` is in narrow characters. A name that is too long loses its middle."""
    text = _fitted(" ".join(str(name).split()), width, lines)
    families, lacking = list(matplotlib.rcParams["font.family"]), set[str]()
    if not text.isascii():
        usual = font_manager.findfont(font_manager.FontProperties())
        lacking = {letter for letter in text if ord(letter) not in _letters(usual)} - {"\n"}
    for font in font_manager.fontManager.ttflist if lacking else ():
        is_plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if is_plain and (found := {k for k in lacking if ord(k) in _letters(font.fname)}):
            families, lacking = [*families, font.name], lacking - found
            if not lacking:
                break
    if lacking:
        warn(
            "No font that Matplotlib knows has every character of a name, so the figure shows "
            "boxes. Install one, such as Noto Sans CJK, and delete Matplotlib's font cache.",
            DataWarning,
        )
    text = "".join(_ABSENT if letter in lacking else letter for letter in text)
    return Label(text, {"fontfamily": families, "parse_math": False, "usetex": False})


@functools.cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _head(text: str, width: int) -> str:
    head = text[:width]
    while _width(head) > width:
        head = head[:-1]
    return head


def _fitted(text: str, width: int, lines: int) -> str:
    if _width(text) <= width:
        return text
    if lines == 1:  # Names that share a long start differ at the end.
        return f"{_head(text, width // 2 - 1)}…{_head(text[::-1], width // 2)[::-1]}"
    head = _head(text, width)
    head = head.rpartition(" ")[0] if " " in head[len(head) // 2 :] else head
    return f"{head}\n{_fitted(text[len(head) :].lstrip(), width, lines - 1)}"
