"""Take xarray and Polars objects, and frames with their dates in a column, as pandas ones."""

from typing import Any

import pandas as pd

from ._grid import is_dated
from ._limits import check_shape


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
    return is_dated(getattr(converted, "index", None)) or isinstance(
        given, pd.Series | pd.DataFrame
    )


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
