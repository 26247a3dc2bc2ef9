"""Take from a sheet's cells what only comments on them, and its rows of coarser totals."""

import re
from collections import Counter

from ._cells import frequency_of, is_number, spelt
from ._long import SEPARATOR
from ._options import Options
from ._rows import SAMPLED_ROWS, Row

_BRACKETED = r"\[[A-Za-z][\w ,]{0,11}\]|\((?:[A-Za-z]{1,2}|prov\.?|est\.?)\)"
_SIGNS = r"[*†‡]+|\(\d\)"
# Eurostat's flags follow a space. Without one, a letter could be a unit, as in 5b.
_LETTERS = r"(?<= )[bcdefnprsuz]{1,3}|[prePRE]"
_MARKED = re.compile(
    rf"(?P<value>.*?[\d:].*?) *(?P<mark>(?:(?:{_BRACKETED}|{_SIGNS}) ?)+|(?P<bare>{_LETTERS}))"
    rf"|(?P<first>{_BRACKETED}) ?(?P<after>.*)"
)
_ENDS = frozenset("])*†‡bcdefnprsuzPRE")
# A line of Statistics Canada's legend, such as "F : too unreliable to be published".
_LEGEND = re.compile(r"([A-Za-z]) +: [a-z].{8,}")
_LONGEST = 48  # characters; a longer cell is a title or a note
_ORDER = "year", "half-year", "quarter", "month"
_LEADING = 4  # columns, in which times of several frequencies are looked for


def without_marks(rows: dict[int, Row], options: Options, notes: list[str]) -> dict[int, Row]:
    """``5.1 [p]`` becomes ``5.1``, and ``[x]`` a missing value."""
    codes, found = {str(code).lower() for code in options.missing or ()}, Counter[str]()

    def bare(cell: str) -> str:
        if len(cell) > _LONGEST or cell.lower() in codes or not (match := _MARKED.fullmatch(cell)):
            return cell
        value = match["value"] or match["after"] or ":"
        if not (value == ":" or is_number(value) or (spelt(value) and not match["bare"])):
            return cell
        if value == ":" and match["first"] and cell.startswith("("):
            return cell  # It may be a unit, or a table's label.
        found[(match["mark"] or match["first"]).strip()] += not cell.startswith("[YR", 5)
        return value

    def unlettered(cell: str) -> str:
        value = cell[:-1].strip()
        if cell[-1:] not in letters or (value and not is_number(value)):
            return cell
        found[cell[-1]] += 1
        return value or ":"

    if letters := _legend(rows):
        rows = {line: [*row[:1], *map(unlettered, row[1:])] for line, row in rows.items()}
    kept = {
        line: [bare(cell) if cell[-1:] in _ENDS or cell[:1] in "[(" else cell for cell in row]
        for line, row in rows.items()
    }
    if found := +found:
        shown = ", ".join(mark for mark, _ in found.most_common(5))
        notes.append(
            f"marks were taken off {found.total()} of its cells: {shown}. A mark with no number "
            "was read as missing."
        )
    return kept


def _legend(rows: dict[int, Row]) -> set[str]:
    """The letters that the footer explains, which are then no units."""
    footer = [row for row in list(rows.values())[-SAMPLED_ROWS:] if row]
    letters, is_listed = set(), False
    for first, *rest in footer:
        if match := _LEGEND.fullmatch(first):
            letters.add(match[1])
        elif is_listed and len(first) == 1 and first.isalpha() and any(rest):
            letters.add(first)
        is_listed = is_listed or first.lower().startswith("symbol legend")
    return letters


def finest(rows: dict[int, Row], options: Options, notes: list[str]) -> dict[int, Row]:
    """Without the years and quarters that share a column with shorter periods.

    If series are asked for, it is the shortest period at which they have values that is kept.
    """
    table = list(rows.values())
    sample = table[:: len(table) // (20 * SAMPLED_ROWS) + 1]
    for place in range(_LEADING):
        cells = (row[place] for row in sample if len(row) > place)
        if not set(map(frequency_of, cells)) & {"quarter", "month"}:
            continue
        kinds = {
            line: frequency_of(row[place])
            for line, row in rows.items()
            if len(row) > place and any(map(is_number, row[place + 1 :]))
        }
        finer = _finer_than_wanted(rows, kinds, options.column)
        kinds = {line: kind for line, kind in kinds.items() if line not in finer}
        if left := finer | coarser_than_finest(kinds, "rows", notes):
            return {line: row for line, row in rows.items() if line not in left}
    return rows


def _finer_than_wanted(
    rows: dict[int, Row], kinds: dict[int, str | None], wanted: tuple[str, ...]
) -> set[int]:
    """A series is named above its column, or in its own rows."""
    if not wanted:
        return set()
    above = [row for line, row in list(rows.items())[:SAMPLED_ROWS] if not kinds.get(line)]
    places = {place for row in above for place, cell in enumerate(row) if cell in wanted}
    ids = [set(name.split(SEPARATOR)) for name in wanted]
    ranks = {
        _ORDER.index(kind)
        for line, kind in kinds.items()
        if kind
        and (
            any(is_number(rows[line][k]) for k in places if k < len(rows[line]))
            or any(each <= set(rows[line]) for each in ids)
        )
    }
    finest = max(ranks, default=len(_ORDER))
    return {line for line, kind in kinds.items() if kind and _ORDER.index(kind) > finest}


def coarser_than_finest(kinds: dict[int, str | None], what: str, notes: list[str]) -> set[int]:
    """The keys to leave out, of those that have a frequency."""
    counts = Counter(kind for kind in kinds.values() if kind)
    *coarser, kept = [kind for kind in _ORDER if kind in counts] or [""]
    if not coarser or counts[kept] < 2 or counts.total() < len(kinds) / 2:
        return set()
    left = " and ".join(f"{counts[kind]} of {kind}s" for kind in coarser)
    remedy = " Name a series that has only those with column= (--column)." * (what == "rows")
    notes.append(
        f"it mixes frequencies, so its {what} of {kept}s were read, and not the {left}.{remedy}"
    )
    return {key for key, kind in kinds.items() if kind in coarser}
