"""Check a user's series, or several that share their times, and put them on a complete grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._calendar._effects import Effects
from ._calendar._events import CALENDAR_PREFIX, PREFIX, Calendar
from ._checks import FEWEST_VALUES, MOST_SERIES, check_shape
from ._errors import InputError, first_few
from ._grid import as_stamps, complete_grid, is_dated, on_clock_of, skips_holidays

Label = str | int


def as_pandas(value: Any, name: str, most_columns: int) -> Any:
    """Anything else is returned as it is. Neither library is imported."""
    value = _whole(value)
    check_shape(name, value, most_columns)
    value = in_pandas(value)
    return _by_date(value) if isinstance(value, pd.DataFrame) else value


def in_pandas(value: Any) -> Any:
    """With no limits, and with any dates left in their column."""
    value = _whole(value)
    library, kind = _library(value), type(value).__name__
    if library == "xarray" and getattr(value, "ndim", 0) in (1, 2):
        return _from_xarray(value)
    if library == "polars" and kind == "Series":
        return _from_polars(value).rename(value.name or None)
    if library == "polars" and kind == "DataFrame":
        return pd.DataFrame({column.name: _from_polars(column) for column in value})
    return value


def _whole(value: Any) -> Any:
    """With a shape, in which time comes first."""
    library, kind = _library(value), type(value).__name__
    if library == "xarray":
        return _time_first(value.to_dataarray("series") if kind == "Dataset" else value)
    return value.collect() if (library, kind) == ("polars", "LazyFrame") else value


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def has_stamps(given: Any, converted: Any) -> bool:
    """Another library's rows have none unless they have dates."""
    is_pandas = isinstance(given, pd.Series | pd.DataFrame)
    return is_dated(getattr(converted, "index", None)) or is_pandas


def _time_first(array: Any) -> Any:
    dims = getattr(array, "dims", ())
    dated = [dim for dim in dims if dim == "time" or array[dim].dtype.kind == "M"]
    others = [dim for dim in dims if dim != "series"]
    return array.transpose(*(dated or others)[:1], ...) if dims else array


def _from_xarray(array: Any) -> pd.Series | pd.DataFrame:
    table = array.to_pandas()
    table = table.rename(array.name) if array.ndim == 1 else table.rename_axis(columns=None)
    is_timed = table.index.dtype.kind == "i" or holds_dates(table.index.to_series())
    return table if is_timed else table.reset_index(drop=True)


def _from_polars(column: Any) -> pd.Series:
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)


def _by_date(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.shape[1] < 2 or frame.index.dtype.kind != "i" or not frame.columns.is_unique:
        return frame
    dated = [name for name, column in frame.items() if holds_dates(column)]
    return frame.set_index(dated[0]) if len(dated) == 1 else frame


def holds_dates(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column)
    is_iso = kind == "string" and column.dropna().str.match(r"\d{4}-\d\d").all()
    return bool(is_iso) or kind in ("datetime64", "datetime", "date", "period")


@dataclass(frozen=True)
class CheckedSeries:
    """Float values on a regular grid, NaN where unobserved, with notes on what was changed."""

    values: np.ndarray
    index: pd.Index
    name: str | None
    rows: pd.Index  # the stamps as the user gave them
    notes: tuple[str, ...] = ()
    columns: tuple[str | int, ...] | None = None  # if the values have shape (time, series)
    calendar: Calendar | None = None  # the dates of the model's holidays
    findings: tuple[str, ...] = ()  # notes that are no cause for a warning
    excluded: tuple[int, ...] = ()  # rows that the user keeps a model from learning from
    set_aside: tuple[tuple[int, float], ...] = ()  # likewise odd rows, with the expected values
    alerts: tuple[str, ...] = ()  # notes that have been warned of already
    # What the dates do to each series. It is None until the pilot has been asked.
    effects: tuple[Effects, ...] | None = None

    @property
    def holiday_columns(self) -> tuple[str, ...]:
        """The regressors that stand for holidays."""
        learned = self._learned(PREFIX)
        return learned or (self.calendar.columns if self.calendar else ())

    @property
    def calendar_columns(self) -> tuple[str, ...]:
        """Those that stand for calendar effects."""
        return self._learned(CALENDAR_PREFIX)

    def _learned(self, prefix: str) -> tuple[str, ...]:
        names = (name for each in self.effects or () for name in each.columns)
        return tuple(dict.fromkeys(name for name in names if name.startswith(prefix)))

    @property
    def is_flipped(self) -> bool:
        """As in ``Units.of``."""
        return bool(self.effects and self.effects[0].is_flipped)

    @property
    def usable(self) -> np.ndarray:
        """The values that a model may learn from, and NaN for the rest."""
        values = self.values
        if rows := [*self.excluded, *dict(self.set_aside)]:
            (values := values.copy(order="K"))[rows] = np.nan
        return values

    @property
    def names(self) -> tuple[str, ...]:
        """Of each series, as text."""
        return tuple(map(str, self.columns or [self.name or "y"]))

    @property
    def is_observed(self) -> np.ndarray:
        """Whether any series is, at each time."""
        return np.asarray(~np.isnan(self.usable).reshape(len(self.index), -1).all(axis=1))

    @property
    def span(self) -> int:
        """The rows from the first value that is not excluded to the last."""
        return int(np.ptp(np.flatnonzero(replace(self, set_aside=()).is_observed))) + 1

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        if self.columns is None:
            return pd.Series(self.values, self.index, name=self.name)
        return pd.DataFrame(self.values, self.index, list(self.columns))

    def transformed(self, log: bool) -> np.ndarray:
        """The values on the scale that a model works on."""
        if not log:
            return self.usable
        return positive_logs(replace(self, values=self.usable).to_pandas())


def positive_logs(y: pd.Series | pd.DataFrame, name: str = "y") -> np.ndarray:
    for label, bad in pd.DataFrame(y <= 0).items():
        if bad.any():
            raise InputError(
                f"log=True needs positive values, but {name}{f'[{label!r}]' * (y.ndim - 1)} is "
                f"zero or negative at {first_few(y.index[bad])}. Use log=False, or set those "
                "values to NaN. An update keeps its fit's log, so to drop that, fit again."
            )
    return np.log(y.to_numpy())


def check_series(y: object) -> CheckedSeries:
    """Accept a pandas Series, a one-column frame or anything one-dimensional. Never modifies it."""
    series = as_numbers(y)
    check_values(series, "y")
    return on_grid(series)


def check_values(series: pd.Series, name: str) -> None:
    if series.count() < FEWEST_VALUES:
        raise InputError(
            f"{name} has {series.count()} observed values in {len(series)} rows. "
            f"Pass at least {FEWEST_VALUES} that are not missing."
        )
    if series.min() == series.max():
        raise InputError(
            f"{name} is constant at {series.min():g}, so there is nothing to decompose. "
            "Check that it is the right column."
        )


def on_grid(series: pd.Series | pd.DataFrame) -> CheckedSeries:
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()].unique()
        raise InputError(
            f"y repeats the stamps {first_few(repeated)}. Keep one row for each, for example "
            "with y.groupby(level=0).mean(). If a clock change caused it, give y a time zone. "
            "If the rows belong to several series, give each its own column, for fit_many."
        )

    rows, notes = series.index, []
    if not series.index.is_monotonic_increasing:
        series = series.sort_index()
        notes.append("The rows were not in time order, so they were sorted.")
    grid = complete_grid(series.index)
    if len(grid) > len(series):
        notes.append(absence_note(grid[~grid.isin(series.index)]))
    if skips_holidays(grid):
        notes.append(
            "y's calendar leaves out holidays, so a week is not a fixed number of steps. For a "
            "weekly season pass y.asfreq('B'), which holds them as unobserved."
        )
    name = None if series.ndim > 1 or series.name is None else str(series.name)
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
    y = as_pandas(y, "y", MOST_SERIES)
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise InputError(
                f"y has {y.shape[1]} columns ({first_few(y.columns)}), but one series is "
                "needed. Pass y[column], with the dates as its index. Only Mbsts fits several."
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
    columns = {_label(k): as_floats(column, f"{name}[{k!r}]") for k, column in table.items()}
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
