"""A count's exposure or trials: one number, a column of x, or values by time."""

import hashlib
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...series._errors import InputError, first_few
from ...series._input import CheckedSeries, as_floats, as_pandas
from .._prepare import has_values
from ..base import Data

# Values by time are their times as text, of which an array has none until it meets y, and numbers.
Sizes = float | str | tuple[tuple[str, ...], tuple[float, ...]] | None

_OFFSET = re.compile(r"(?<=:\d\d)[+-]\d\d:\d\d$")
_NAMES = {"poisson": "Poisson", "negative_binomial": "NegativeBinomial2", "binomial": "Binomial"}


def argument_of(kind: str) -> str:
    return "trials" if kind == "binomial" else "exposure"


def check_sizes(name: str, sizes: Any) -> Sizes:
    if sizes is None or isinstance(sizes, str):
        return sizes
    if isinstance(sizes, Real) or np.ndim(sizes) == 0:
        is_whole = name != "trials" or (isinstance(sizes, Real) and sizes % 1 == 0)
        if isinstance(sizes, bool) or not (
            isinstance(sizes, Real) and 0 < float(sizes) < np.inf and is_whole
        ):
            kind = "whole number" if name == "trials" else "number"
            raise InputError(
                f"{name} is {sizes!r}. Pass a positive {kind}, the name of a column of x, or a "
                "Series with one for each time."
            )
        return float(sizes)
    given = as_pandas(sizes, name, 1)
    if np.ndim(given) != 1:
        raise InputError(f"{name} has shape {np.shape(given)}. Pass one value for each time.")
    values = np.asarray(as_floats(pd.Series(given), name))
    if isinstance(sizes, pd.Series) and not sizes.index.equals(pd.RangeIndex(len(sizes))):
        return _labels(sizes.index), tuple(values.tolist())
    return check_sizes(name, values[0]) if np.ptp(values) == 0 else ((), tuple(values.tolist()))


def in_words(sizes: Sizes) -> str:
    if not isinstance(sizes, tuple):
        return f"{sizes:.15g}" if isinstance(sizes, float) else repr(sizes)
    digest = hashlib.blake2b(repr(sizes).encode(), digest_size=3).hexdigest()
    return f"<{len(sizes[1])} values, {digest}>"


def _labels(index: pd.Index) -> tuple[str, ...]:
    """A zoned time keeps its offset."""
    return tuple(map(str, index))


def with_times(kind: str, sizes: Sizes, series: CheckedSeries) -> Sizes:
    """An array's values belong to y's rows as they were given. Zoned times move to y's zone."""
    if not isinstance(sizes, tuple):
        return sizes
    (labels, values), rows = sizes, series.rows
    if labels:
        zone = getattr(series.index, "tz", None)
        if zone is None or not _OFFSET.search(labels[0]):
            return sizes
        return _labels(pd.to_datetime(labels, utc=True).tz_convert(zone)), values
    if len(values) >= len(rows) and rows.equals(pd.RangeIndex(len(rows))):
        return _labels(pd.RangeIndex(len(values))), values
    if len(values) != len(rows):
        raise InputError(
            f"{argument_of(kind)} has {len(values)} values, but y has {len(rows)} rows. "
            "Pass a Series that is indexed by time, or the name of a column of x."
        )
    return _labels(rows), values


def _looked_up(labels: tuple[str, ...], values: tuple[float, ...], index: pd.Index) -> np.ndarray:
    """By the instant if both have offsets, and otherwise by the clock's first occurrence."""
    wanted = _labels(index)
    if not (_OFFSET.search(labels[0]) and _OFFSET.search(wanted[0])):
        labels, wanted = (
            tuple(_OFFSET.sub("", each) for each in both) for both in (labels, wanted)
        )
    known = dict(zip(labels[::-1], values[::-1], strict=True))
    return np.array([known.get(label, np.nan) for label in wanted])


def by_time(kind: str, sizes: Sizes, data: Data, horizon: int = 0) -> np.ndarray:
    """Each row's. They may be missing only where y is, and not in the last ``horizon`` rows."""
    name, index = argument_of(kind), data.series.index
    if isinstance(sizes, str):
        if sizes not in data.regressors:
            known = (
                f"x has {first_few(data.regressors, 10)}" if data.regressors else "there is no x"
            )
            raise InputError(f"{name} names the column {sizes!r}, but {known}. Pass it in x.")
        values: np.ndarray = data.x[:, data.regressors.index(sizes)]
    elif isinstance(sizes := with_times(kind, sizes, data.series), tuple):
        values = _looked_up(*sizes, index)
    else:
        values = np.full(len(index), 1.0 if sizes is None else sizes)
    if not has_values(data.y):  # A study checks each series before it is traced.
        return values
    is_needed = ~np.isnan(data.y) | (np.arange(len(index)) >= len(index) - horizon)
    if (is_missing := is_needed & np.isnan(values)).any():
        raise InputError(
            f"{name} has no value at {first_few(index[is_missing])}. Fit with a Series that covers "
            "those times, or pass it as a column of x and name that."
        )
    is_bad = ~(values >= 0) | np.isinf(values) | (values % 1 != 0) * (kind == "binomial")
    if (is_bad := is_bad & ~np.isnan(values)).any():
        raise InputError(
            f"{name} is {first_few(values[is_bad])} at {first_few(index[is_bad])}. Pass "
            f"{'whole ' * (kind == 'binomial')}numbers that are not negative."
        )
    return np.asarray(values)


def check_counts(kind: str, sizes: np.ndarray, data: Data) -> None:
    y, most = data.y, sizes if kind == "binomial" else np.where(sizes > 0, np.inf, 0)
    if (is_bad := ~np.isnan(y) & ((y < 0) | (y % 1 != 0) | (y > most))).any():
        limit = "up to its trials" if kind == "binomial" else "and zero with no exposure"
        raise InputError(
            f"y is {first_few(y[is_bad])} at {first_few(data.series.index[is_bad])}, which "
            f"{_NAMES[kind]} cannot give: a count is a whole number from zero, {limit}. Correct "
            "those values, set them to NaN, or change the distribution."
        )
