"""Check regressors, and align them with a series by time and by name."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._errors import InputError, first_few
from ._grid import as_stamps, on_clock_of
from ._input import CheckedSeries, as_floats


def check_regressors(x: object, series: CheckedSeries) -> pd.DataFrame | None:
    """Regressors to fit, on the series' grid. They may be missing only where the series is."""
    if x is None:
        return None
    observed = ~np.isnan(series.values)
    table = align_regressors(x, series.index, series.rows, observed)
    if constant := [name for name, column in table[observed].items() if column.nunique() == 1]:
        raise InputError(
            f"x has no variation in {first_few(constant)} where y is observed, so its effect "
            "cannot be estimated. Leave it out: the trend holds the intercept."
        )
    return table


def align_regressors(
    x: object,
    grid: pd.Index,
    rows: pd.Index,
    needed: np.ndarray,
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Floats on ``grid``, which must have values where ``needed``.

    An ``x`` with no stamps of its own is matched by position to ``rows``. ``names`` are the
    columns of an earlier fit.
    """
    table = _as_table(x, names)
    unstamped = table.index.equals(pd.RangeIndex(len(table)))
    is_pandas = isinstance(x, pd.Series | pd.DataFrame)
    if not is_pandas or (unstamped and (len(table) == len(rows) or grid.dtype.kind != "i")):
        if len(table) != len(rows):
            raise InputError(
                f"x has {len(table)} rows, but {len(rows)} are needed. Pass one for each time, "
                "or a frame indexed by time."
            )
        table = table.set_axis(rows)
    stamps = on_clock_of(grid, as_stamps(table.index, "x"), "x")
    if stamps.has_duplicates:
        repeated = first_few(stamps[stamps.duplicated()].unique())
        raise InputError(f"x repeats the stamps {repeated}. Keep one row for each.")
    table = table.set_axis(stamps).reindex(grid)
    table = pd.DataFrame({name: as_floats(table[name], f"x[{name!r}]") for name in table}, grid)
    if (holes := table[needed].isna()).any(axis=None):
        raise InputError(
            f"x has no value for {first_few(holes.columns[holes.any()])} at "
            f"{first_few(holes.index[holes.any(axis=1)])}. Supply those values. Only times "
            "where y is NaN can do without."
        )
    return table


def _as_table(x: object, names: Sequence[str] | None) -> pd.DataFrame:
    if isinstance(x, pd.Series):
        is_labelled, table = x.name is not None, x.to_frame("x" if x.name is None else x.name)
    elif isinstance(x, pd.DataFrame):
        is_labelled, table = True, x
    else:
        array = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
        if array.ndim not in (1, 2):
            raise InputError(
                f"x is a {type(x).__name__} of shape {array.shape}. Pass a DataFrame, or an "
                "array with a row for each time and a column for each regressor."
            )
        is_labelled, table = False, pd.DataFrame(array).add_prefix("x")
    table = table.set_axis([str(name) for name in table.columns], axis=1)
    if table.shape[1] == 0 or table.columns.has_duplicates:
        raise InputError(f"x has the columns {list(table)}. Give it some, with distinct names.")
    if names is None:
        return table
    if not is_labelled and table.shape[1] == len(names):
        return table.set_axis(names, axis=1)
    if not is_labelled or not set(names) <= set(table):
        raise InputError(f"x has the columns {list(table)}. Pass those of the fit: {list(names)}.")
    return table[list(names)]
