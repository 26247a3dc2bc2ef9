"""Check regressors, and align them with a series by time and by name."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ._containers import as_pandas
from ._errors import DataWarning, InputError, first_few, warn
from ._grid import as_stamps, on_clock_of
from ._input import CheckedSeries, as_floats
from ._limits import MOST_REGRESSORS


def check_regressors(x: object, series: CheckedSeries) -> pd.DataFrame | None:
    """Regressors to fit, on the series' grid. They may be missing only where the series is."""
    if x is None:
        return None
    observed = series.is_observed
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else pd.Index([])
    is_numbered = index.equals(pd.RangeIndex(len(index))) and series.index.dtype.kind == "i"
    if is_numbered and len(index) > len(series.index):
        warn(
            f"x has {len(index)} numbered rows, of which those labelled {series.index[0]} to "
            f"{series.index[-1]}, like y's, were used. To match by position, pass an array.",
            DataWarning,
        )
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
    is_foreign = not isinstance(x, pd.Series | pd.DataFrame)
    x = as_pandas(x, "x", MOST_REGRESSORS)
    table = _as_table(x, names)
    if (is_foreign and grid.dtype.kind == "i") or not _has_stamps(x, grid, rows):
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


def _has_stamps(x: object, grid: pd.Index, rows: pd.Index) -> bool:
    """A default index may be row numbers, or times if the series is indexed by numbers too."""
    if not isinstance(x, pd.Series | pd.DataFrame):
        return False
    if not x.index.equals(pd.RangeIndex(len(x))):
        return True
    if grid.dtype.kind != "i":
        return False
    return len(x) != len(rows) or bool(rows.isin(x.index).all())


def _as_table(x: object, names: Sequence[str] | None) -> pd.DataFrame:
    if isinstance(x, pd.Series) and names is not None and set(map(str, x.index)) >= set(names):
        raise InputError("x is one row as a Series. Pass it as a frame, as in x.iloc[[row]].")
    if isinstance(x, Mapping):
        raise InputError(
            "x is a mapping. Pass one DataFrame. In Mbsts, predictors= says who gets which."
        )
    if isinstance(x, pd.Series):
        is_labelled, table = x.name is not None, x.to_frame("x" if x.name is None else x.name)
    elif isinstance(x, pd.DataFrame):
        is_labelled, table = True, x
    else:
        try:
            array = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
        except ValueError:
            raise InputError(
                "x has rows of different lengths. Give each a value for every regressor."
            ) from None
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
