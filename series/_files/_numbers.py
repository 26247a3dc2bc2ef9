"""A layout's value columns as floats."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ._cells import DASHES, GRAMMARS, UNCOMPUTED, is_missing, number_in
from ._layout import Layout
from ._options import Options

_CODE = re.compile(r"-?(9{3,}|[78]{4,})(\.9+)?|-99(\.9+)?|99\.9+|-9\.99+|-32768|-?1e\+(20|3\d)")
_DURATION = r"-?[0-9]{1,9}:[0-5][0-9](?::[0-5][0-9](?:\.[0-9]+)?)?"
_ENOUGH = 8  # values with exactly three digits after a mark, for it to be no accident

_MOST_REMARKS = 3  # each on one column


class BadCellError(InputError):
    """A fault of one column, which leaves no doubt about the others."""


def read_numbers(layout: Layout, options: Options, notes: list[str]) -> dict[str, Any]:
    """Each column's values, or an InputError for a cell that is no number."""
    codes = {str(code).strip().lower() for code in options.missing or ()}
    columns: dict[str, Any] = {}
    remarks, elsewhere = list[str](), functools.cache(lambda: _mark_elsewhere(layout))
    for name, cells in layout.values.items():
        lower = cells.str.lower()
        is_dash = cells.isin(DASHES) & ~lower.isin(codes)
        given = cells[~(cells.map(is_missing) | lower.isin(codes) | is_dash)]
        try:
            values = _parse(name, given, layout, options, remarks, elsewhere).reindex(cells.index)
        except BadCellError as error:
            columns[name] = InputError(str(error))
            continue
        if is_dash.any() and options.dash is None:
            remarks.append(
                f"the dash in {name!r} on line {is_dash.idxmax()} was read as missing. If it means "
                "zero, pass dash='zero' (--dash)."
            )
        values[is_dash] = 0.0 if options.dash == "zero" else np.nan
        marks = [number_in(code, ".") for code in codes]
        values = values.mask(_as_written(values).isin([k for k in marks if k is not None]))
        if options.missing is None:
            _check_codes(name, _as_written(values))
        columns[name] = values.to_numpy(float)
    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = [f"the like holds {len(remarks) - _MOST_REMARKS} times more."]
    notes += remarks
    return columns


def _as_written(values: pd.Series) -> pd.Series:
    """Single precision turns a code such as -999.99 into -999.989990234375."""
    with np.errstate(over="ignore"):
        single = values.to_numpy(np.float32)
    if not np.array_equal(single, values, equal_nan=True) or not (values % 1 > 0).any():
        return values
    return pd.Series(single.astype(str).astype(float), values.index)


def _parse(
    name: str,
    cells: pd.Series,
    layout: Layout,
    options: Options,
    notes: list[str],
    elsewhere: Callable[[], str | None],
) -> pd.Series:
    if (cells == UNCOMPUTED).any():
        raise BadCellError(
            f"column {name!r} has a formula with no stored value on line "
            f"{(cells == UNCOMPUTED).idxmax()}. Open the workbook in a spreadsheet, and save it."
        )
    if layout.separator is None and 0 < (is_percent := cells.str.endswith("%")).sum() < len(cells):
        raise BadCellError(
            f"{cells[is_percent].iloc[0]!r} in column {name!r} on line {is_percent.idxmax()} is "
            "text among numbers, which may be fractions or percentages. Type it as they are."
        )
    marks = [options.decimal] if options.decimal else list(GRAMMARS)
    readings = {}
    for mark in marks:
        readings[mark] = pd.Series([number_in(cell, mark) for cell in cells], cells.index, float)
        if readings[mark].notna().all() and not any(re.search(r"[.,]\d{3}\b", c) for c in cells):
            return readings[mark]
    valid = {mark: numbers for mark, numbers in readings.items() if numbers.notna().all()}
    if not valid and cells.str.fullmatch(_DURATION).all():
        hours = cells.map(_hours).astype(float)
        notes.append(
            f"column {name!r} holds durations, which were read as hours: {cells.iloc[0]!r} is "
            f"{hours.iloc[0]:g}."
        )
        return hours
    if not valid:
        line = max(readings.values(), key=pd.Series.count).isna().idxmax()
        raise BadCellError(
            f"{cells[line]!r} in column {name!r} on line {line} is not a number like the others. "
            "Correct it, name it with missing= (--missing), or choose another column."
        )
    if len(valid) == 1 and not options.decimal:
        _check_typo(name, cells, readings, next(iter(valid)), layout.separator)
    if len(valid) == 1 or valid["."].equals(valid[","]):
        return next(iter(valid.values()))
    line = (valid["."] != valid[","]).idxmax()
    either = " or ".join(f"{numbers[line]:g}" for numbers in valid.values())
    doubt = f"{cells[line]!r} in column {name!r} on line {line} may be {either}"
    if shown := elsewhere():
        return valid[shown]
    written = "," if "," in cells[line] else "."
    if written == "." and layout.separator == "," and not _has_dotted_dates(layout):
        return valid["."]
    if (likely := _likely_mark(cells, written, layout)) is None:
        raise InputError(f"{doubt}. Pass decimal='.' or ',' (--decimal).")
    read = valid[likely][line]
    notes.append(f"{doubt}. It was read as {read:g}; if not, pass decimal= (--decimal).")
    return valid[likely]


def _hours(duration: str) -> float:
    parts = duration.lstrip("-").split(":")
    hours = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -hours if duration.startswith("-") else hours


def _check_typo(
    name: str, cells: pd.Series, readings: dict[str, pd.Series], mark: str, separator: str | None
) -> None:
    """A slip in one cell must not rescale the others by a thousand, nor pass for a thousand."""
    chosen, other = readings[mark], readings["," if mark == "." else "."]
    deciding, doubtful = other.isna(), other.notna() & (chosen != other)
    if not doubtful.any():
        return
    is_decimal = mark in cells[doubtful].iloc[0]
    is_lone = is_decimal and deciding.sum() == 1 and doubtful.sum() > 1
    is_lone = is_lone and (mark, separator) != (".", ",")
    is_apart = not is_decimal and chosen[doubtful].abs().min() > 100 * chosen[~doubtful].abs().max()
    if is_lone or is_apart:
        first, second = deciding.idxmax(), doubtful.idxmax()
        raise InputError(
            f"{cells[first]!r} on line {first} makes {cells[second]!r} on line {second} mean "
            f"{chosen[second]:g}, in column {name!r}. Mend it or pass decimal={mark!r} (--decimal)."
        )


def _mark_elsewhere(layout: Layout) -> str | None:
    """The decimal mark, if the file's other numbers allow only one."""
    shown = {
        mark
        for cells in (*layout.values.values(), *layout.others)
        for cell in cells[:1000]
        for mark, other in (".,", ",.")
        if number_in(cell, mark) is not None and number_in(cell, other) is None
    }
    return shown.pop() if len(shown) == 1 else None


def _has_dotted_dates(layout: Layout) -> bool:
    return "date" in layout.times and bool(re.match(r"\d\d?\.", layout.times["date"].iloc[0]))


def _likely_mark(cells: pd.Series, written: str, layout: Layout) -> str | None:
    """A spreadsheet with decimal points parts its cells by commas, and others by semicolons."""
    is_marked = cells.str.contains(written, regex=False)
    if is_marked.sum() >= _ENOUGH and not is_marked.all():  # such as 987 and 1,012
        return "." if written == "," else ","
    if written == ",":
        return {",": ".", ";": ","}.get(layout.separator or "")
    return None if layout.separator == ";" or _has_dotted_dates(layout) else "."


def _check_codes(name: str, values: pd.Series) -> None:
    """A run of nines that lies far outside the other values."""
    ends = [end for end in (values.min(), values.max()) if _CODE.fullmatch(f"{end:.12g}")]
    rest = values[~values.isin(ends)].dropna()
    for end in ends:
        reach = rest.max() - rest.min()
        is_near = rest.min() - reach <= end <= rest.max() + reach and not end < 0 <= rest.min()
        if not is_near and (len(rest) or end < 0):
            raise InputError(
                f"{end:.12g} in column {name!r} on line {(values == end).idxmax()} looks like a "
                f"code for a missing value. If so, pass missing={end:.12g} (--missing={end:.12g}), "
                "and otherwise missing=() (--missing=)."
            )
