"""Tables whose times run across the top, wholly or in part, as a record for each cell."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import pandas as pd

from .._errors import InputError, first_few
from . import _rows
from ._cells import MONTHS, PARTS, frequency_of, is_missing, is_number, plain
from ._fiscal import calendar_years, is_year
from ._long import SEPARATOR, Records, fewest_columns
from ._marks import coarser_than_finest
from ._options import Options
from ._rows import SAMPLED_ROWS, Row

_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")
_WHOLE = re.compile(r"^(\d{4})[.,]0{1,2}$")  # A column of floats writes a year as 2019.0.
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_QUARTER = re.compile(r"(?:q|qtr|quarter|t) ?0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?q[a-z]*\.?")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_FOOTNOTE = re.compile(r"( \d\d?)+$|(?<=\))\d\d?$")
_TITLES = "series title:", "series id:"


def across(
    rows: dict[int, Row], is_spaced: bool, options: Options, notes: list[str]
) -> Records | None:
    """None if the times run down a column. ``rows`` are those that hold anything."""
    lines = list(rows)
    for at, line in enumerate(lines[:SAMPLED_ROWS] if not options.time else ()):
        header, above = rows[line], rows[lines[at - 1]] if at else []
        if set(options.column) & set(header):
            return None
        if not (times := _times_in(header, above, options)):
            continue
        some = [rows[k] for k in lines[at + 1 : at + 1 + SAMPLED_ROWS]]
        if some and len(_times_in(some[0], header, options)) > len(times):
            continue  # These are the years of the months below.
        has_values = any(any(map(is_number, _under(row, times))) for row in some)
        if not has_values or any(map(is_number, header[: min(times)])):
            continue
        body = {k: rows[k] for k in lines[at + 1 :] if rows[k] != header}
        data = {k: row for k, row in body.items() if any(map(is_number, _under(row, times)))}
        if not data:
            continue
        labels = _labels(header, data, times)
        if (found := _completed(times, labels, options)) is not None:
            _check_alone(rows, line, data, times, options)
            if is_spaced:
                _check_filled(data, found[1], times)
            _note_the_rest(header, body, data, times, labels, notes)
            return _records(rows, data, *found, options, notes)
        return None
    return None


def _under(row: Row, places: Any) -> Row:
    return [row[place] if place < len(row) else "" for place in places]


def _labels(header: Row, data: dict[int, Row], times: dict[int, str]) -> pd.DataFrame:
    """What stands to the left of the values, or with nothing there, the names to their right."""
    places = list(range(min(times))) or [
        place
        for place in range(max(times) + 1, len(header))
        if PARTS.get(plain(header[place])) == "year"
        or not any(is_number(*_under(row, [place])) for row in data.values())
    ]
    cells = [[_WHOLE.sub(r"\1", cell) for cell in _under(row, places)] for row in data.values()]
    return pd.DataFrame(cells, list(data), places)


def _is_whole(options: Options) -> Callable[[str], Any]:
    return _rows.format_test(options.date_format) if options.date_format else _rows.is_date


def _times_in(row: Row, above: Row, options: Options) -> dict[int, str]:
    """By place: whole times, or months or quarters such as ``-03`` and ``-Q1`` that lack a year."""

    def holding(test: Callable[[str], Any]) -> dict[int, str]:
        found = {place: cell for place, cell in enumerate(row) if cell and test(cell)}
        return found if len(set(found.values())) == len(found) else {}

    years, fiscal = holding(_YEAR.fullmatch), holding(is_year)
    if len(fiscal) > 1 and not years:
        return fiscal
    if len(dates := holding(_is_whole(options))) > 1:
        return dict(sorted((dates | years).items()))
    steps = {int(b) - int(a) for a, b in pairwise(years.values())}
    if (len(years) > 2 and len(steps) == 1) or steps in ({1}, {-1}):
        return years
    if len(compact := holding(_COMPACT.fullmatch)) > 2:
        return compact
    parts = _parts_of_year(row, is_under_year=any(PARTS.get(plain(k)) == "year" for k in row))
    # A year may stand above the first of its months.
    tops = [re.sub(r"\D", "", cell) for cell in _rows.padded(above, len(row))]
    for place in range(1, len(tops)):
        tops[place] = tops[place] or tops[place - 1]
    if parts and all(_YEAR.fullmatch(tops[place]) for place in parts):
        return {place: tops[place] + part for place, part in parts.items()}
    return parts if len(set(parts.values())) == len(parts) else {}


def _parts_of_year(cells: Row, is_under_year: bool = False) -> dict[int, str]:
    """Codes such as M1 and Q1 count only as a full set, since they may be other things' names."""
    named, coded, quarters = {}, {}, {}
    for place, text in enumerate(plain(cell).rstrip(".") for cell in cells):
        if text in MONTHS:
            named[place] = MONTHS[text]
        elif match := re.fullmatch(r"m(\d\d?)|(\d\d?)月" + r"|(\d\d?)" * is_under_year, text):
            coded[place] = int(match[match.lastindex or 0])
        elif (match := _QUARTER.fullmatch(text)) or text in _ROMAN:
            quarters[place] = int(match[1] or match[2]) if match else _ROMAN[text]
    if set(range(1, 13)) <= set(coded.values()) <= set(range(1, 14)):
        named = {place: month for place, month in coded.items() if month < 13}
    if len(set(named.values())) > 2:
        return {place: f"-{month:02d}" for place, month in named.items()}
    is_full = len(set(quarters.values())) == 4 and "Q5" not in cells
    return {place: f"-Q{quarter}" for place, quarter in quarters.items()} if is_full else {}


def _completed(
    times: dict[int, str], labels: pd.DataFrame, options: Options
) -> tuple[dict[int, str], pd.Series, pd.DataFrame] | None:
    """The times across, each row's part of the time, and its other labels.

    It is None if the rows have whole times of their own, or lack the years that the header needs.
    """

    def mostly(test: Callable[[str], Any]) -> list[int]:
        shares = {
            k: cells[:SAMPLED_ROWS].map(test).astype(bool).mean() for k, cells in labels.items()
        }
        return [place for place, share in shares.items() if share > 0.5]

    years = mostly(is_year)
    if next(iter(times.values())).startswith("-"):
        return (times, labels[years[-1]], labels.drop(columns=years[-1])) if years else None
    are_years = all(map(is_year, times.values()))
    dated = mostly(_is_whole(options)) + [k for k in years if labels[k].is_unique and are_years]
    if any(labels[place].nunique() > 1 for place in dated):
        return None
    for place in labels if are_years else ():
        if len(parts := _parts_of_year(list(labels[place]))) > len(labels) / 2:
            down = pd.Series([parts.get(row, "?") for row in range(len(labels))], labels.index)
            return times, down, labels.drop(columns=place)
    return times, pd.Series("", labels.index), labels


def _check_filled(data: dict[int, Row], down: pd.Series, times: dict[int, str]) -> None:
    """Where spaces part the cells, only the latest year's row can be known to end early."""
    for line, row in data.items():
        if len(row) <= max(times) and not (is_year(down[line]) and down[line] == down.max()):
            raise InputError(
                f"line {line} has too few cells, and spaces do not show which are absent. Write NA "
                "for those."
            )


def _check_alone(
    rows: dict[int, Row], top: int, data: dict[int, Row], times: dict[int, str], options: Options
) -> None:
    """A header may come again, as on a new page, but not under a new title."""
    header, titles = rows[top], [row for line, row in rows.items() if line < top]
    for above, line in pairwise(rows):
        is_again = top < above and line < max(data) and rows[line] == header
        if is_again and above not in data and rows[above] not in titles:
            raise InputError(f"line {line} starts a second table. Save each table apart.")
    for line, row in data.items():
        is_new = row[: min(times)] == header[: min(times)] or not any(row[: min(times)])
        if is_new and line - 1 not in data and _times_in(row, [], options):
            raise InputError(f"line {line} starts a second table. Save each table apart.")


def _note_the_rest(
    header: Row,
    body: dict[int, Row],
    data: dict[int, Row],
    times: dict[int, str],
    labels: pd.DataFrame,
    notes: list[str],
) -> None:
    others = [k for k in range(max(map(len, data.values()))) if k not in times and k not in labels]
    others = [k for k in others if any(is_number(*_under(row, [k])) for row in data.values())]
    if others:
        names = [
            name or f"column {k + 1}"
            for k, name in zip(others, _under(header, others), strict=True)
        ]
        notes.append(f"columns that are not among its times were left out: {first_few(names, 5)}.")
    blank = [
        line
        for line, row in body.items()
        if line not in data and len(row) > max(times) and any(row[: min(times)])
        if all(map(is_missing, cells := _under(row, times)))
        if any(cells) or line < max(data) or (min(times) > 1 and all(row[: min(times)]))
    ]
    if blank:
        notes.append(f"lines with no values were left out: {first_few(blank, 5)}.")


def _records(
    rows: dict[int, Row],
    data: dict[int, Row],
    times: dict[int, str],
    down: pd.Series,
    labels: pd.DataFrame,
    options: Options,
    notes: list[str],
) -> Records:
    kinds = {place: frequency_of(time) for place, time in times.items()}
    coarser = coarser_than_finest(kinds, "columns", notes)
    times = {place: time for place, time in times.items() if place not in coarser}
    are_parts = next(iter(times.values())).startswith("-")
    is_timed = down.map(is_year).astype(bool) if are_parts else down != "?"
    if not is_timed.all():
        lines = first_few(list(down.index[~is_timed]))
        if are_parts and not is_timed.loc[is_timed.idxmax() : is_timed[::-1].idxmax()].all():
            raise InputError(f"line {lines} has no year, as the others have. Correct or remove it.")
        notes.append(f"lines with no time were left out: {lines}.")
    down = down[is_timed]
    names = _names(labels[is_timed], down, rows)
    cells = [
        (f"{line}, column {place + 1}", place, names[line], part, time, cell)
        for line, part in down.items()
        for (place, time), cell in zip(times.items(), _under(data[line], times), strict=True)
    ]
    roles = ["year", "part"] if are_parts else ["part", "year"]
    table = pd.DataFrame(cells, columns=["line", "place", "name", *roles, "cell"], dtype=object)
    table = table.set_index("line")
    if table["part"].any():
        each = table if are_parts else table.sort_values("place", kind="stable")
        last = 4 if "Q" in each["part"].iloc[0] else 12
        parts = each["part"].str.lstrip("-Q")
        table["year"] = calendar_years(each["year"], parts, last, options, notes)
    table["time"] = table["year"] + table["part"]
    is_counted = table["time"].map(is_number).all()
    role = {"count" if is_counted else "date": table["time"]}
    return Records(role, table["name"], {"": table["cell"]})


def _names(labels: pd.DataFrame, down: pd.Series, rows: dict[int, Row]) -> pd.Series:
    """From as few of the labels as tell the series apart."""
    if labels.shape[1] > 1 or down.any():  # An outer label is often written only where it changes.
        is_left_out = (labels == "").cumprod(axis=1).astype(bool)
        labels = labels.mask(is_left_out).ffill().fillna("")
    if any(plain(row[0]).startswith("footnotes") for row in rows.values()):
        bare = labels.map(lambda label: _FOOTNOTE.sub("", label))
        labels = bare if bare.duplicated().sum() == labels.duplicated().sum() else labels
    places = fewest_columns(labels, down) or list(labels)[:1]
    titles = {plain(row[0]): row[1] for row in list(rows.values())[:SAMPLED_ROWS] if len(row) > 1}
    title = next((titles[name] for name in _TITLES if titles.get(name)), "value")
    parts = labels[places].to_numpy().tolist()
    names = pd.Series([SEPARATOR.join(filter(None, each)) or title for each in parts], labels.index)
    is_repeated = pd.concat([names, down], axis=1).duplicated(keep=False)
    if is_repeated.any() and down.any():
        lines = first_few(list(names.index[is_repeated]))
        raise InputError(f"lines {lines} repeat a time. Save each table apart, or label its rows.")
    return names.mask(is_repeated, names + " (line " + names.index.astype(str) + ")")
