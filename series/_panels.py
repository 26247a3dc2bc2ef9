"""Split a wide frame, a long frame or a mapping into series, each of which is checked later."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._containers import as_pandas, holds_dates, in_pandas
from ._errors import InputError, first_few
from ._grid import as_stamps
from ._limits import MOST_SERIES

_USUAL_NAMES = ("unique_id", "ds", "y"), ("id", "time", "value"), ("series", "time", "value")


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
        try:
            y = as_pandas(y, "y", MOST_SERIES)
            y = y if isinstance(y, pd.Series | pd.DataFrame) else pd.Series(y)
            stamps, seen = as_stamps(y.index), y.notna().to_numpy().reshape(len(y), -1).any(axis=1)
        except (TypeError, ValueError):
            return Member(name, y, x, x)  # Its fit will say what is wrong.
        y, past = y.rename(str(name)) if y.ndim == 1 else y, x
        if seen.any() and not seen.all():
            inside = (stamps >= stamps[seen].min()) & (stamps <= stamps[seen].max())
            y, past = y[inside], _rows(x, y.index, inside)
        return Member(name, y, past, x)


def split(frame: Any, x: Any, id: Any, time: Any, value: Any) -> Panel:
    """``id``, ``time`` and ``value`` name the columns of a long frame, or are None."""
    roles = {"id": id, "time": time, "value": value}
    if isinstance(frame, Mapping) and type(frame).__name__ != "Dataset":
        names, members = list(frame), list(frame.values())
        lengths = [len(own) if hasattr(own, "__len__") else 0 for own in members]
        return _panel(names, lengths, members.__getitem__, x)
    table = _as_table(frame)
    if (columns := _long_columns(table, roles)) is not None:
        return _from_long(table.reset_index() if _is_labelled(table) else table, x, *columns)
    table = _by_time(table)
    return _panel(list(table), table.count().tolist(), lambda place: table.iloc[:, place], x)


def _as_table(frame: Any) -> pd.DataFrame:
    table = in_pandas(frame)
    if isinstance(table, pd.Series) or len(getattr(table, "shape", ())) == 2:
        table = pd.DataFrame(
            table if isinstance(table, pd.Series | pd.DataFrame) else np.ma.asarray(table)
        )
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"frame is a {type(frame).__name__}. Pass a DataFrame with a column for each series, "
            "one with the columns id, time and value, or a mapping from names to series."
        )
    return table


def _is_labelled(table: pd.DataFrame) -> bool:
    """Whether its index holds more than the rows' numbers."""
    index = table.index
    is_repeated = set(index.names) & set(table.columns)
    return not is_repeated and (index.dtype.kind != "i" or index.name is not None)


def _long_columns(table: pd.DataFrame, roles: dict[str, Any]) -> tuple[Any, Any, Any] | None:
    """Those of the names, the times and the values; or None for a wide frame."""
    is_asked = any(name is not None for name in roles.values())
    index = table.index
    is_wide = index.is_unique and index.nlevels == 1 and holds_dates(index.to_series())
    if not is_asked and (is_wide or table.columns.nlevels > 1):
        return None
    flat = table.iloc[:, :] if not _is_labelled(table) else table.reset_index()
    for role, names in roles.items():
        for name in _listed(names):
            if name not in flat.columns:
                raise InputError(f"{role} is {name!r}. Pass one of {first_few(flat.columns, 10)}.")
    for usual in _USUAL_NAMES:
        if set(usual) <= set(flat.columns):
            given = zip(roles.values(), usual, strict=True)
            id, time, value = (own if own is not None else name for own, name in given)
            return id, time, value

    taken = [name for names in roles.values() for name in _listed(names)]
    rest = [name for name in flat.columns if name not in taken]
    if not flat.columns.is_unique or (not is_asked and len(rest) != 3):
        return None
    dated = [name for name in rest if holds_dates(flat[name])]
    texts = [name for name in rest if name not in dated and flat[name].dtype.kind == "O"]
    found = dict(roles)
    if found["id"] is None:
        found["id"] = index.names[0] or "level_0" if index.nlevels == 2 else _only(texts)
    numbers = [name for name in rest if name not in dated + texts and name != found["id"]]
    if found["time"] is None:
        counted = [name for name in numbers if flat[name].dtype.kind == "i"]
        found["time"] = _only(dated or counted)
    if found["value"] is None:
        found["value"] = _only([name for name in numbers if name != found["time"]])
    if unknown := [role for role, name in found.items() if name is None]:
        if is_asked or index.nlevels > 1 or (len(texts) == 1 and flat[texts[0]].duplicated().any()):
            raise InputError(
                f"frame looks long, but its columns {first_few(flat.columns, 10)} leave a doubt. "
                f"Name one with {' and '.join(f'{role}=' for role in unknown)}."
            )
        return None
    is_repeated = is_asked or index.nlevels > 1 or flat[found["id"]].duplicated().any()
    return (found["id"], found["time"], found["value"]) if is_repeated else None


def _from_long(table: pd.DataFrame, x: Any, id: Any, time: Any, value: Any) -> Panel:
    if (nameless := table[_listed(id)].isna().any(axis=1)).any():
        raise InputError(
            f"frame has no {id!r} in the rows at {first_few(np.flatnonzero(nameless).tolist())}. "
            "Name their series, or drop them."
        )
    groups = table.groupby(id, sort=False, observed=True).indices
    names, rows = (
        zip(*sorted(groups.items(), key=lambda group: group[1][0]), strict=True)
        if groups
        else ((), ())
    )
    table = table.set_index(time)
    values = table[value]
    panel = _panel(names, list(map(len, rows)), lambda place: values.iloc[rows[place]], x)
    if not _are_names(x):
        return panel
    if unknown := [name for name in _listed(x) if name not in table]:
        raise InputError(f"x names {unknown[0]!r}. Pass any of {first_few(table.columns, 10)}.")
    own = table[_listed(x)]
    return Panel(panel.names, panel.lengths, panel._y, lambda place: own.iloc[rows[place]])


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    dated = [
        name for name, column in table.items() if column.dtype.kind != "f" and holds_dates(column)
    ]
    if len(dated) == 1 and table.index.dtype.kind == "i":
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
    if isinstance(x, Mapping) and (strangers := [name for name in x if name not in set(names)]):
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
    return isinstance(x, str) or (isinstance(x, list) and all(isinstance(own, str) for own in x))


def _listed(names: Any) -> list[Any]:
    return [] if names is None else names if isinstance(names, list) else [names]


def _only(names: list[Any]) -> Any:
    return names[0] if len(names) == 1 else None
