"""Long tables, with a row for each series and time, as a column for each series."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import MOST_CELLS
from .._errors import InputError, first_few
from ._cells import is_missing, is_number, plain
from ._options import Options

SEPARATOR = " | "  # of the parts of a series' name

_LEAST_REPEATED = 0.02  # of the times; fewer are slips, or a change of the clock
_MOST_SERIES_PER_ROW = 3  # over the rows of the fullest time; more, and the ids are values
_MOST_CLOCK_REPEATS = 0.05
_ID = re.compile(r"(\b|_)(id|no|nbr|num|code|key)$|store|shop|item|sku|product|dept|series|site")


class Records(NamedTuple):
    """All share one index, which says where each is in the file."""

    times: dict[str, pd.Series]  # by role
    names: pd.Series  # of the series
    values: dict[str, pd.Series]  # by the name of their column


class Origin(NamedTuple):
    """Of a column that was read."""

    series: str  # the name from a long table's ids, or nothing
    column: str  # the name of the file's own column, or nothing


def id_columns(
    columns: Mapping[str, pd.Series],
    times: dict[str, pd.Series],
    options: Options,
    notes: list[str],
) -> list[str]:
    """Those that tell apart the rows of one time. There are none if the table is not long."""
    if lacking := [name for name in options.id if name not in columns]:
        raise InputError(f"id names {lacking[0]!r}. Choose from {first_few(list(columns), 12)}.")
    key = _key(times)
    if options.id or key.duplicated().mean() <= _LEAST_REPEATED:
        return list(options.id)
    table = pd.DataFrame({k: v for k, v in columns.items() if k not in options.column}, key.index)
    kinds = {name: cells.unique() for name, cells in table.items()}
    kinds = {name: cells for name, cells in kinds.items() if len(cells) > 1 and "" not in cells}
    texts = [name for name, cells in kinds.items() if not _are_values(cells)]
    whole = [name for name, cells in kinds.items() if all(map(str.isdecimal, cells))]
    numeric = [name for name, cells in columns.items() if _are_values(cells.unique())]
    whole.sort(key=lambda name: not _ID.search(plain(name)))
    most = _MOST_SERIES_PER_ROW * key.value_counts().max()
    # A few rows that are there twice do not hide the ids. `pivot` then names their lines.
    repeats = max(_allowed_repeats(times), _LEAST_REPEATED)
    for count in range(min(len(whole), len(numeric) - 1) + 1):
        ids = fewest_columns(table[texts + whole[:count]], key)
        if ids and not _are_repeated(table[ids], key, repeats):
            if (series := len(table[ids].drop_duplicates())) > most or series == len(key):
                break
            if guessed := [k for k in ids if k in whole and not _ID.search(plain(k))]:
                notes.append(
                    f"its times repeat, so it was read as a series for each {guessed[0]!r}. If "
                    "that is wrong, name the columns with id= (--id) or time= (--time)."
                )
            return [name for name in columns if name in ids]
    return []


def fewest_columns(labels: pd.DataFrame, key: pd.Series) -> list[Any]:
    """Those that, with ``key``, tell the rows apart as well as all do. The first are preferred."""
    kept = list(labels)
    count = _repeats(labels, key)
    for name in reversed(list(labels)):
        if _repeats(labels[others := [k for k in kept if k != name]], key) == count:
            kept = others
    return kept


def long_records(
    columns: Mapping[str, pd.Series], ids: list[str], times: dict[str, pd.Series], notes: list[str]
) -> Records:
    """A column that is the same all through each series describes it, and holds no values."""
    names = pd.Series(map(SEPARATOR.join, zip(*(columns[k] for k in ids), strict=True)))
    names = names.set_axis(columns[ids[0]].index)
    others = {name: cells for name, cells in columns.items() if name not in ids}
    varying = [k for k, cells in others.items() if cells.groupby(names).nunique().max() > 1]
    numeric = [name for name, cells in others.items() if _are_values(cells.unique())]
    values = [name for name in numeric if name in varying] or numeric
    if not values:
        raise InputError(f"it has no column of numbers beside {first_few(ids)}. Check id= (--id).")
    if texts := [name for name in varying if name not in values]:
        notes.append(f"columns of text were left out: {first_few(texts, 10)}.")
    if constant := [name for name in numeric if name not in values]:
        names_shown = first_few(constant, 10)
        notes.append(f"columns that never change within a series were left out: {names_shown}.")
    if alike := _alike(list(names.unique())):
        notes.append(
            f"names that are nearly the same were kept as separate series: {first_few(alike, 6)}. "
            "If they are one, spell them alike."
        )
    return Records(times, names, {name: others[name] for name in values})


def _alike(names: list[str]) -> list[str]:
    """Those that differ from another only in case, spacing, a last stop or Unicode's form."""
    folded = (unicodedata.normalize("NFKC", name).casefold() for name in names)
    bare = pd.Index([re.sub(r"\s|\.$", "", name) for name in folded])
    return [repr(name) for name in pd.Index(names)[bare.duplicated(keep=False)]]


def pivot(records: Records) -> tuple[dict[str, pd.Series], dict[Origin, pd.Series]]:
    """Each time once, and each series' cells at those times."""
    times, names, values = records
    key = _key(times)
    occurrence = key.groupby([names, key], sort=False).cumcount()
    if (occurrence > 0).mean() > _allowed_repeats(times):
        line = occurrence.idxmax()
        raise InputError(
            f"line {line} repeats the time {key[line]!r} for {names[line]!r}. Name every column "
            "that tells the series apart with id= (--id), or add up the repeats."
        )
    places = key.groupby([key, occurrence], sort=False).ngroup().to_numpy()
    firsts = np.unique(places, return_index=True)[1]
    if "count" in times:
        order = np.argsort(pd.to_numeric(key.iloc[firsts], errors="coerce").to_numpy())
        firsts, places = firsts[order], np.argsort(order)[places]
    groups = names.groupby(names.to_numpy(), sort=False).indices
    if len(groups) * len(firsts) * len(values) > MOST_CELLS:
        raise InputError(
            f"its {len(groups):,} series at {len(firsts):,} times make over {MOST_CELLS:,} values, "
            "which is the limit. Check id= (--id), or read a part of it."
        )
    columns, lines = {}, names.index.to_numpy(object)
    for name in names.unique():
        where = -1 - np.arange(len(firsts)).astype(object)  # An absent cell has no line.
        where[places[groups[name]]] = lines[groups[name]]
        for column, cells in values.items():
            found = np.full(len(firsts), "", object)
            found[places[groups[name]]] = cells.to_numpy()[groups[name]]
            columns[Origin(name, column)] = pd.Series(found, where, object)
    return {role: part.iloc[firsts] for role, part in _with_years(times).items()}, columns


def _with_years(times: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """A year is often written only where it changes."""
    year = times.get("year")
    return times if year is None else times | {"year": year.mask(year == "").ffill().fillna("")}


def _key(times: dict[str, pd.Series]) -> pd.Series:
    first, *rest = _with_years(times).values()
    return first.str.cat(rest, sep=" ") if rest else first


def _allowed_repeats(times: dict[str, pd.Series]) -> float:
    """A clock that is put back repeats an hour."""
    has_clock = (
        times.keys() & {"clock", "hour"} or _key(times)[:100].str.contains(r"[1-9]:\d").any()
    )
    return _MOST_CLOCK_REPEATS if has_clock else 0.0


def _repeats(labels: pd.DataFrame, key: pd.Series) -> int:
    return int(pd.concat([labels, key], axis=1, ignore_index=True).duplicated().sum())


def _are_repeated(labels: pd.DataFrame, key: pd.Series, allowed: float) -> bool:
    return _repeats(labels, key) > allowed * len(key)


def _are_values(cells: np.ndarray) -> bool:
    """Of a column's distinct cells. A slip among numbers is reported later."""
    some = [cell for cell in cells[:1000] if not is_missing(cell)]
    return bool(some) and sum(map(is_number, some)) >= len(some) / 2
