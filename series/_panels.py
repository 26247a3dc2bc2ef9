"""Split a wide frame, a long frame or a mapping into series, each of which is checked later."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._checks import FEWEST_VALUES, MOST_SERIES
from ._errors import InputError, first_few
from ._grid import as_stamps, complete_grid
from ._input import as_pandas, holds_dates, in_pandas


class Roles(NamedTuple):
    """Each is a column, a list of them, or None where it is not known."""

    id: Any
    time: Any
    value: Any

    @property
    def are_given(self) -> bool:
        return any(role is not None for role in self)

    def filled(self, others: "Roles") -> "Roles":
        return Roles(*(b if a is None else a for a, b in zip(self, others, strict=True)))


@dataclass(frozen=True)
class Member:
    name: Hashable
    y: Any  # without the NaN that padded it to the others' span
    x: Any
    later_x: Any  # with any rows for a forecast


@dataclass(frozen=True)
class Panel:
    """Members are cut out only when they are wanted, so that the data are held once."""

    names: list[Hashable]
    lengths: list[int]  # roughly
    _y: Callable[[int], Any]
    _x: Callable[[int], Any]

    def member(self, place: int) -> Member:
        name, y, x = self.names[place], self._y(place), self._x(place)
        if isinstance(y, InputError):  # A column that could not be read.
            return Member(name, y, x, x)
        try:
            y = as_pandas(y, "y", MOST_SERIES)
            y = y if isinstance(y, pd.Series | pd.DataFrame) else pd.Series(y)
            stamps, seen = as_stamps(y.index), y.notna().to_numpy().reshape(len(y), -1).any(axis=1)
        except (TypeError, ValueError):
            return Member(name, y, x, x)  # Its own fit will report the fault.
        y, past = y.rename(str(name)) if y.ndim == 1 else y, x
        if seen.any() and not seen.all():
            inside = (stamps >= stamps[seen].min()) & (stamps <= stamps[seen].max())
            y, past = y[inside], _rows(x, y.index, inside)
        return Member(name, y, past, x)


def split(frame: Any, x: Any, id: Any, time: Any, value: Any) -> Panel:
    """``id``, ``time`` and ``value`` name the columns of a long frame, or are None."""
    roles = Roles(id, time, value)
    if isinstance(frame, Mapping) and type(frame).__name__ != "Dataset":
        if roles.are_given:
            raise InputError("frame is a mapping, with no columns. Leave out id, time and value.")
        members = list(frame.values())
        lengths = [len(member) if isinstance(member, Sized) else 0 for member in members]
        return _panel(list(frame), lengths, members.__getitem__, x)
    table = _as_table(frame)
    if (long := as_long(table, roles, as_columns(x) if _are_names(x) else [])) is not None:
        return _from_long(*long, x)
    table = _by_time(table, time)
    return _panel(list(table), table.count().tolist(), lambda i: _on_own_grid(table.iloc[:, i]), x)


def _on_own_grid(column: pd.Series) -> pd.Series:
    """Such as quarters among the months of a wide frame."""
    stamps = column.index[column.notna()].sort_values()
    if len(stamps) < FEWEST_VALUES:
        return column
    rows = np.sum((column.index >= stamps[0]) & (column.index <= stamps[-1]))
    if 2 * len(stamps) <= rows + 1:
        with contextlib.suppress(InputError):
            if len(grid := complete_grid(stamps)) < rows:
                return column[column.index.isin(grid)]
    return column


def _as_table(frame: Any) -> pd.DataFrame:
    table = in_pandas(frame)
    if isinstance(table, pd.Series | pd.DataFrame):
        return pd.DataFrame(table)
    if len(getattr(table, "shape", ())) == 2:
        return pd.DataFrame(np.asanyarray(table))
    raise InputError(
        f"frame is a {type(frame).__name__}. Pass a DataFrame with a column for each series, "
        "one with the columns id, time and value, or a mapping from names to series."
    )


def _from_long(table: pd.DataFrame, roles: Roles, x: Any) -> Panel:
    if (nameless := table[as_columns(roles.id)].isna().any(axis=1)).any():
        raise InputError(
            f"frame has no {roles.id!r} in the rows at "
            f"{first_few(np.flatnonzero(nameless).tolist())}. Name their series, or drop them."
        )
    groups = table.groupby(roles.id, observed=True, sort=False).indices
    names = sorted(groups, key=lambda name: groups[name][0])
    rows, table = [groups[name] for name in names], table.set_index(roles.time)
    values, columns = table[roles.value], table[as_columns(x)] if _are_names(x) else None
    shared = x if columns is None else None
    panel = _panel(names, list(map(len, rows)), lambda place: values.iloc[rows[place]], shared)
    return panel if columns is None else replace(panel, _x=lambda place: columns.iloc[rows[place]])


def _by_time(table: pd.DataFrame, time: Any) -> pd.DataFrame:
    dated = [k for k, column in table.items() if column.dtype.kind != "f" and holds_dates(column)]
    if time is not None and time in table:
        table = table.set_index(time)
    elif len(dated) == 1 and table.index.dtype.kind == "i":
        table = table.set_index(dated)
    if table.index.has_duplicates or table.index.nlevels > 1:
        raise InputError(
            f"frame has more than one row for {first_few(table.index[table.index.duplicated()])}. "
            "If it is long, name its columns with id=, time= and value=. If not, keep one row for "
            "each time."
        )
    return table.set_axis(as_stamps(table.index, "frame"))


def _panel(labels: Sequence[Any], lengths: list[int], y: Callable[[int], Any], x: Any) -> Panel:
    names = list(map(_plain, labels))
    if not names:
        raise InputError("frame has no series. Pass at least one.")
    if (repeated := pd.Index(map(str, names)).duplicated()).any():
        raise InputError(
            f"frame has more than one series named {names[repeated.argmax()]!r}. Give each its own "
            "name, which also seeds its random numbers."
        )
    if _are_names(x):
        raise InputError(f"x is {x!r}, but frame is wide or a mapping. Pass regressors' values.")
    if isinstance(x, Mapping) and (strangers := list(x.keys() - names)):
        raise InputError(
            f"x has the key {strangers[0]!r}, which names no series. Pass a mapping from series to "
            "their regressors, or one DataFrame for all."
        )
    return Panel(names, lengths, y, lambda place: regressors_of(x, names[place]))


def regressors_of(x: Any, name: Hashable) -> Any:
    return x.get(name) if isinstance(x, Mapping) else x


def _rows(x: Any, index: pd.Index, inside: np.ndarray) -> Any:
    """Regressors that are matched by position lose the same rows as the series."""
    if not hasattr(x, "__len__") or len(x) != len(index):
        return x
    if not isinstance(x := in_pandas(x), pd.Series | pd.DataFrame):
        return np.asanyarray(x)[inside]
    if x.index.equals(index):
        return x[inside]
    return x[inside].set_axis(index[inside]) if x.index.equals(pd.RangeIndex(len(x))) else x


def _plain(label: Any) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    name: Hashable = label.item() if isinstance(label, np.generic) else label
    return name


def _are_names(x: Any) -> bool:
    return isinstance(x, str) or (isinstance(x, list) and all(isinstance(name, str) for name in x))


_USUAL = (
    Roles("unique_id", "ds", "y"),
    Roles("id", "time", "value"),
    Roles("series", "time", "value"),
)


def as_long(
    table: pd.DataFrame, given: Roles, regressors: list[str]
) -> tuple[pd.DataFrame, Roles] | None:
    """The frame with any index among its columns, and their roles. None if it is wide."""
    index, is_plain = table.index, table.columns.nlevels == 1 and table.columns.is_unique
    is_long = given.id is not None or given.value is not None or index.nlevels > 1
    if not is_plain or (not is_long and index.is_unique and holds_dates(index.to_series())):
        return None
    is_labelled = index.dtype.kind != "i" or index.name is not None
    flat = table.reset_index() if is_labelled and not set(index.names) & set(table) else table
    named = [*given._asdict().items(), ("x", regressors)]
    for role, name in ((role, name) for role, names in named for name in as_columns(names)):
        if name not in flat.columns:
            verb = "names" if role == "x" else "is"
            raise InputError(f"{role} {verb} {name!r}. Pass one of {first_few(flat.columns, 10)}.")
    for usual in _USUAL:
        if set(usual) <= set(flat.columns):
            return flat, given.filled(usual)

    taken = [name for _, names in named for name in as_columns(names)]
    rest = flat.drop(columns=taken)
    found = _by_type(rest, given)
    unknown = [f"{role}=" for role, name in found._asdict().items() if name is None]
    if not unknown and (
        is_long
        or (rest.shape[1] + len(as_columns(given.time)) == 3 and flat[found.id].duplicated().any())
    ):
        return flat, found
    if is_long or (given.time is None and any(_could_name(column) for _, column in rest.items())):
        raise InputError(
            f"frame seems long, but its columns {first_few(flat.columns, 10)} leave a doubt. Name "
            f"one with {' and '.join(unknown or ['id='])}. If it is wide, pass time= alone."
        )
    return None


def _could_name(column: pd.Series) -> bool:
    """Whether it holds a few labels, or a few whole numbers in one run each."""
    if column.dtype.kind not in "Oiu" or holds_dates(column):
        return False
    labels = column.astype(str)
    count, runs = labels.nunique(), (labels != labels.shift()).sum()
    is_few = 1 < count <= len(column) / FEWEST_VALUES
    return bool(is_few and (column.dtype.kind == "O" or runs == count))


def as_columns(names: Any) -> list[Any]:
    return [] if names is None else names if isinstance(names, list) else [names]


def _by_type(columns: pd.DataFrame, given: Roles) -> Roles:
    """A role gets a column only if no other could have it."""
    dated = [name for name, column in columns.items() if holds_dates(column)]
    kinds = {name: column.dtype.kind for name, column in columns.items() if name not in dated}
    texts = [name for name, kind in kinds.items() if kind == "O"]
    counts = [name for name, kind in kinds.items() if kind in "iu"]
    found = given.filled(Roles(_only(texts), _only(dated or counts), None))
    numbers = [name for name in kinds if name not in texts and name != found.time]
    return found.filled(Roles(None, None, _only(numbers)))


def _only(names: list[Any]) -> Any:
    return names[0] if len(names) == 1 else None
