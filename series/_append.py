"""Add later observations to a series that has been fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ._containers import as_pandas, has_stamps
from ._errors import InputError, first_few
from ._frames import later_rows
from ._grid import following, on_clock_of
from ._input import CheckedSeries, absence_note, as_numbers
from ._limits import MOST_SERIES, check_rows
from ._regressors import align_regressors


def append(
    old: pd.Series | pd.DataFrame, y_new: object, old_x: pd.DataFrame | None, x: object
) -> tuple[CheckedSeries, pd.DataFrame | None]:
    """The joined series and regressors. Values with no stamps follow on directly."""
    is_stamped = has_stamps(y_new, y_new := as_pandas(y_new, "y_new", MOST_SERIES))
    y_new = [y_new] if np.isscalar(y_new) else y_new
    new = as_numbers(y_new) if old.ndim == 1 else later_rows(y_new, list(old), "y_new")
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
    notes += () if len(ahead) == len(new) else (absence_note(ahead[~ahead.isin(new.index)]),)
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
