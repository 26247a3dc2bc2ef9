"""Check several series that share one time grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from ._containers import as_pandas, has_stamps
from ._errors import InputError, first_few
from ._grid import as_stamps, on_clock_of
from ._input import CheckedSeries, as_floats, check_series, check_values, on_grid
from ._limits import MOST_SERIES

Label = str | int


def check_frame(y: object) -> CheckedSeries:
    """Accept a DataFrame, an array of shape (time, series), or one series. Never modifies it."""
    if isinstance(y := as_pandas(y, "y", MOST_SERIES), Mapping):
        raise InputError("y is a mapping. Pass pandas.DataFrame(y), with a column for each series.")
    if not _is_table(y):
        return check_series(y)
    table = as_number_frame(y)
    for label, column in table.items():
        check_values(column, f"y[{label!r}]")
    return replace(on_grid(table), columns=tuple(table))


def as_number_frame(y: object, name: str = "y") -> pd.DataFrame:
    """Floats on time stamps, in the order given. Labels are whole numbers or text."""
    table = pd.DataFrame(y)
    if table.empty:
        raise InputError(f"{name} is empty. Pass a frame with a column for each series.")
    if table.columns.nlevels > 1 or len(set(map(str, table))) < table.shape[1]:
        raise InputError(
            f"{name} has the columns {first_few(table.columns, 10)}. Give each series one plain "
            "name of its own."
        )
    columns = {
        _label(label): as_floats(column, f"{name}[{label!r}]") for label, column in table.items()
    }
    return pd.DataFrame(columns, as_stamps(table.index, name))


def later_rows(y: object, labels: Sequence[Label], name: str) -> pd.DataFrame:
    """With the columns of a fit: by name if ``y`` has names, and NaN for any that it lacks."""
    if isinstance(y, pd.Series) and (len(labels) > 1 or y.name is not None):
        if str(y.name) not in map(str, labels):
            raise InputError(
                f"{name} is a Series named {y.name!r}. Pass a frame with any of the columns "
                f"{list(labels)}. For one row, that is frame.iloc[[row]]."
            )
        y = y.to_frame()
    if not isinstance(y, pd.DataFrame):
        is_row = len(labels) > 1 and not _is_table(y)
        table = as_number_frame([np.atleast_1d(np.asarray(y, object))] if is_row else y, name)
        if table.shape[1] != len(labels):
            raise InputError(
                f"{name} has {table.shape[1]} columns. Pass one for each of {list(labels)}, with "
                "NaN where a value is unknown."
            )
        return table.set_axis(labels, axis=1)
    table = as_number_frame(y, name).rename(columns=str)
    if unknown := [label for label in table if label not in map(str, labels)]:
        raise InputError(f"{name} has the column {unknown[0]!r}. Pass any of {list(labels)}.")
    return table.reindex(columns=map(str, labels)).set_axis(labels, axis=1)


def known_ahead(given: object, labels: Sequence[Label], future: pd.Index) -> pd.DataFrame:
    """The values that a forecast is conditioned on, with a row for each future time."""
    if given is None:
        return pd.DataFrame(np.nan, future, labels)
    table = later_rows(converted := as_pandas(given, "given", MOST_SERIES), labels, "given")
    if has_stamps(given, converted):
        table.index = on_clock_of(future, table.index, "given")
    elif len(table) <= len(future):
        table.index = future[: len(table)]
    if table.index.has_duplicates or not table.index.isin(future).all():
        raise InputError(
            f"given has rows for {first_few(table.index)}, but the forecast runs from "
            f"{first_few(future[:1])} to {first_few(future[-1:])}. Pass those times, once each."
        )
    return table.reindex(future)


def _is_table(y: object) -> bool:
    shape = np.asarray(y, object).shape if isinstance(y, list | tuple) else getattr(y, "shape", ())
    return len(shape) == 2


def _label(label: object) -> Label:
    return int(label) if isinstance(label, Integral) else str(label)
