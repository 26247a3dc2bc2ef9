"""Align regressors with a series by time and by name, and add later rows to both."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from . import _input
from ._checks import MOST_REGRESSORS, MOST_SERIES, check_rows
from ._errors import DataWarning, InputError, first_few, warn
from ._grid import as_stamps, following, on_clock_of
from ._input import CheckedSeries


def check_regressors(
    x: object, series: CheckedSeries, may_be_constant: Sequence[str] = ()
) -> pd.DataFrame | None:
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
    check_variation(
        table.drop(columns=list(may_be_constant), errors="ignore"), observed, "observed"
    )
    return table


def check_variation(x: pd.DataFrame, is_used: np.ndarray, which: str) -> None:
    if constant := [name for name, column in x[is_used].items() if column.nunique() == 1]:
        raise InputError(
            f"x has no variation in {first_few(constant)} where y is {which}, so its effect "
            "cannot be estimated. Leave it out: the trend holds the intercept."
        )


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
    x = _input.as_pandas(x, "x", MOST_REGRESSORS)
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
    table = pd.DataFrame(
        {name: _input.as_floats(table[name], f"x[{name!r}]") for name in table}, grid
    )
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


def append(
    old: pd.Series | pd.DataFrame, y_new: object, old_x: pd.DataFrame | None, x: object
) -> tuple[CheckedSeries, pd.DataFrame | None]:
    """The joined series and regressors. Values with no stamps follow on directly."""
    is_stamped = _input.has_stamps(y_new, y_new := _input.as_pandas(y_new, "y_new", MOST_SERIES))
    y_new = [y_new] if np.isscalar(y_new) else y_new
    new = (
        _input.as_numbers(y_new) if old.ndim == 1 else _input.later_rows(y_new, list(old), "y_new")
    )
    if is_stamped:
        new.index = on_clock_of(old.index, new.index, "y_new")
    else:
        new.index = following(old.index, len(new))
    if len(early := new.index[new.index <= old.index[-1]]):
        raise InputError(
            f"y_new holds {first_few(early)}, but the fit runs to {first_few(old.index[-1:])}. "
            "Pass only later times, or an array of the next values. To revise old ones, fit again."
        )
    # Gaps may make up half of a grid, as in a fit.
    ahead = following(old.index, len(new))
    if not new.index.isin(ahead).all():
        ahead = following(old.index, len(old) + 2 * len(new))
    if len(astray := new.index[~new.index.isin(ahead)]):
        raise InputError(
            f"y_new's stamps {first_few(astray)} are off the fit's grid or too far along it. "
            f"It goes on {first_few(ahead[:3])}. Correct those stamps."
        )
    if new.index.has_duplicates:
        repeated = first_few(new.index[new.index.duplicated()])
        raise InputError(f"y_new repeats the stamps {repeated}. Keep one row for each.")
    ahead = ahead[ahead <= new.index.max()]
    grid = old.index.append(ahead).rename(old.index.name)
    if isinstance(grid, pd.DatetimeIndex):
        grid = pd.DatetimeIndex(grid, freq=old.index.freq)
    check_rows("y with y_new", len(grid))
    values = np.concatenate([old.to_numpy(), new.reindex(ahead).to_numpy()])
    name, columns = (old.name, None) if old.ndim == 1 else (None, tuple(old))
    series = CheckedSeries(values, grid, name, grid, columns=columns)
    notes: tuple[str, ...] = ()
    notes += () if len(ahead) == len(new) else (_input.absence_note(ahead[~ahead.isin(new.index)]),)
    if old.ndim > 1 and len(unseen := new.columns[new.isna().all()]):
        notes += (f"y_new has no values of {first_few(unseen)}, which stay unobserved there.",)
    later = slice(len(old), None)
    names = None if old_x is None else list(old_x)
    table = later_regressors(x, names, series.index[later], new.index, series.is_observed[later])
    joined = None if table is None else pd.concat([old_x, table])
    return replace(series, notes=notes), joined


def later_regressors(
    x: object,
    names: Sequence[str] | None,
    grid: pd.Index,
    rows: pd.Index,
    needed: np.ndarray | None = None,
) -> pd.DataFrame | None:
    """Regressors after the end of a fit that had ``names``. By default every row is needed."""
    if names is None and x is not None:
        raise InputError("x was given, but the fit had no regressors. Leave x out.")
    if names is not None and x is None:
        raise InputError(
            f"x is missing, but the fit has the regressors {first_few(names, 10)}. "
            f"Pass their values for {first_few(grid)}."
        )
    needed = np.ones(len(grid), bool) if needed is None else needed
    return None if x is None else align_regressors(x, grid, rows, needed, names)
