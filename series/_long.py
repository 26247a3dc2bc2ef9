"""Tell a long frame from a wide one, and find its columns of names, times and values."""

from typing import Any, NamedTuple

import pandas as pd

from ._containers import holds_dates
from ._errors import InputError, first_few
from ._limits import FEWEST_VALUES


class Roles(NamedTuple):
    """Each is a column, a list of them, or None where it is not known."""

    id: Any
    time: Any
    value: Any

    @property
    def are_given(self) -> bool:
        return any(own is not None for own in self)

    def filled(self, others: "Roles") -> "Roles":
        return Roles(
            *(other if own is None else own for own, other in zip(self, others, strict=True))
        )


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
    return bool(
        1 < count <= len(column) / FEWEST_VALUES and (column.dtype.kind == "O" or runs == count)
    )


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
