"""The file's series, their regressors and the rows that the flags choose."""

import argparse
from typing import Any, NamedTuple

import pandas as pd

from ..series._errors import DataWarning, InputError, first_few, warn
from ..series._files import Options, read_columns
from ..series._grid import is_dated
from ..series._spans import check_spans, within
from ._flags import time_of


class Chosen(NamedTuple):
    """By the name of each series."""

    y: dict[str, Any]  # a Series, or the InputError of a column that could not be read
    x: dict[str, pd.DataFrame]  # at every time of the file
    whole: dict[str, pd.Series]  # with the values after --to
    is_dated: bool


def chosen(flags: argparse.Namespace) -> Chosen:
    regressors, wanted = list(dict.fromkeys(flags.regressor or ())), flags.column or []
    if both := set(regressors) & set(wanted):
        raise InputError(f"--column and --regressor both name {both.pop()!r}. Give it to one.")
    given = vars(flags) | {"column": [*wanted, *regressors] if wanted else None}
    columns, origins = read_columns(flags.file, Options.checked(*map(given.get, Options._fields)))
    # In a long file each series has its own regressors. Otherwise they are among the series.
    owned = {(origin.series, origin.column): name for name, origin in origins.items()}
    is_x = {k: origins[k].column in regressors or k in regressors for k in columns}
    has_one_quantity = len({origins[k].column for k in columns if not is_x[k]}) == 1
    y, x, whole = {}, {}, {}
    for name in (name for name in columns if not is_x[name]):
        series = origins[name].series
        label = series if series and has_one_quantity else name
        y[label] = values = columns[name]
        if isinstance(values, InputError):
            continue
        whole[label] = values.rename(label)
        y[label] = _in_range(whole[label], flags)
        if regressors:
            sources = {k: columns.get(owned.get((series, k), k)) for k in regressors}
            x[label] = _regressors(sources, [origins[k].column or k for k in columns])
    if not y:
        raise InputError("--regressor names every column, which leaves nothing to fit.")
    index = next((values.index for values in whole.values()), pd.RangeIndex(0))
    return Chosen(y, x, whole, is_dated(index))


def _regressors(sources: dict[str, Any], offered: list[str]) -> pd.DataFrame:
    for name, column in sources.items():
        if column is None:
            known = first_few(list(dict.fromkeys(offered)), 10)
            raise InputError(f"--regressor names {name!r}. Choose from {known}.")
        if isinstance(column, InputError):
            raise column
    return pd.DataFrame({k: column.to_numpy() for k, column in sources.items()}, column.index)


def _in_range(y: pd.Series, flags: argparse.Namespace) -> pd.Series:
    if flags.first is None and flags.last is None:
        return y
    ends = [time_of(end, is_dated(y.index)) for end in (flags.first, flags.last)]
    ordered = y.index.sort_values()
    inside = ordered[within(ordered, check_spans("--from or --to", [ends]), "--from or --to")]
    if inside.empty:
        first, last = (first_few(ordered[[row]]) for row in (0, -1))
        raise InputError(f"--from and --to leave no rows. The file runs from {first} to {last}.")
    return y[y.index.isin(inside)]


def without_padding(y: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Files have blank rows for the months to come, and a forecast should start at the first."""
    filled = y.index[pd.DataFrame(y).notna().any(axis=1).to_numpy()]
    if filled.empty or (is_inside := (y.index >= filled.min()) & (y.index <= filled.max())).all():
        return y
    first, last = (first_few([end]) for end in (filled.min(), filled.max()))
    warn(
        f"The values run from {first} to {last}, so the blank rows beyond were left out.",
        DataWarning,
    )
    return y[is_inside]


def rows_ahead(y: pd.Series | pd.DataFrame, x: pd.DataFrame) -> int:
    """How many rows after y's last value have every regressor."""
    later = x[x.index > y.dropna(how="all").index.max()].sort_index()
    return int(later.notna().all(axis=1).cummin().sum())
