"""Check a user's series once, and put it on a complete time grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._errors import InputError, first_few
from ._grid import as_stamps, complete_grid

_FEWEST_VALUES = 8


@dataclass(frozen=True)
class CheckedSeries:
    """Float values on a regular grid, NaN where unobserved, with notes on what was changed."""

    values: np.ndarray
    index: pd.Index
    name: str | None
    rows: pd.Index  # the stamps as the user gave them
    notes: tuple[str, ...] = ()

    def transformed(self, log: bool) -> np.ndarray:
        """The values on the scale that a model works on."""
        if not log:
            return self.values
        if (bad := self.values <= 0).any():
            raise InputError(
                f"log=True needs positive values, but y is zero or negative at "
                f"{first_few(self.index[bad])}. Use log=False, or set those values to NaN."
            )
        return np.log(self.values)


def check_series(y: object) -> CheckedSeries:
    """Accept a pandas Series, a one-column frame or anything one-dimensional. Never modifies it."""
    series = as_numbers(y)
    if series.count() < _FEWEST_VALUES:
        raise InputError(
            f"y has {series.count()} observed values in {len(series)} rows. "
            f"Pass at least {_FEWEST_VALUES} that are not missing."
        )
    if series.min() == series.max():
        raise InputError(
            f"y is constant at {series.min():g}, so there is nothing to decompose. "
            "Check that it is the right column."
        )
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()].unique()
        raise InputError(
            f"y repeats the stamps {first_few(repeated)}. Keep one row for each, for example "
            "with y.groupby(level=0).mean(). If a clock change caused it, give y a time zone."
        )

    rows, notes = series.index, []
    if not series.index.is_monotonic_increasing:
        series = series.sort_index()
        notes.append("The rows were not in time order, so they were sorted.")
    grid = complete_grid(series.index)
    if len(grid) > len(series):
        notes.append(absence_note(grid[~grid.isin(series.index)]))
    name = None if series.name is None else str(series.name)
    return CheckedSeries(series.reindex(grid).to_numpy(copy=True), grid, name, rows, tuple(notes))


def absence_note(absent: pd.Index) -> str:
    return f"Absent stamps are treated as unobserved: {first_few(absent)}."


def as_numbers(y: object) -> pd.Series:
    """Floats on time stamps, in the order given."""
    series = _as_series(y)
    if len(series) == 0:
        raise InputError("y is empty. Pass a series with values.")
    return pd.Series(as_floats(series), as_stamps(series.index), name=series.name)


def _as_series(y: object) -> pd.Series:
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise InputError(
                f"y has {y.shape[1]} columns ({first_few(y.columns)}), but the model takes one "
                "series. Pass y[column], with the dates as its index."
            )
        return y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return y
    if isinstance(y, np.ma.MaskedArray) and y.ndim == 1:
        return pd.Series(y)
    array = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(
            f"y is a {type(y).__name__} of shape {array.shape}. "
            "Pass a pandas Series or a one-dimensional array."
        )
    return pd.Series(array)


def as_floats(series: pd.Series, name: str = "y") -> np.ndarray:
    """Finite numbers or NaN. ``name`` is for messages."""
    if series.dtype.kind in "mMc":
        raise InputError(f"{name} holds {series.dtype} values. Pass real numbers, indexed by time.")
    if series.dtype.kind not in "fiub":
        is_text = np.array([isinstance(value, str | bytes) for value in series], bool)
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        unreadable = (numbers.isna() & series.notna()).to_numpy()
        bad = unreadable if unreadable.any() else is_text
        if bad.any():
            raise InputError(
                f"{name} holds {first_few([repr(value) for value in series[bad]])} at "
                f"{first_few(series.index[bad])}, not numbers. Convert it with "
                "pandas.to_numeric, and use NaN for missing values."
            )
        series = numbers
    values: np.ndarray = series.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"{name} is infinite at {first_few(series.index[infinite])}. "
            "Correct those values, or set them to NaN to leave them unobserved."
        )
    return values
