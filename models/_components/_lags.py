"""Regressors whose effect takes time: their earlier values as columns, and a test for them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

from ...samplers._compiler import one_blas_thread
from ...series._checks import is_whole
from ...series._errors import InputError
from ._seasons import seasonal_columns

Lags = int | str | Mapping[str, int] | tuple[Any, ...] | None

_MOST_LAGS = 100_000
_SINGLE_LAGS = 4  # Later ones are averaged, over spans that double.
_LAGGED = re.compile(r"(.*)\[lags? \d+(-\d+)?\]")

_MOST_TESTED, _ROWS_PER_COLUMN = 10, 10
_NOISE_LAGS, _ROUNDS = 3, 4
_BY_CHANCE = 1e-4
_MATERIAL = 1 / 3  # of the whole effect must come late


def check_lags(lags: Any) -> Lags:
    """None, ``"auto"``, one number for all columns, or pairs of a column and its number."""
    if lags is None or (isinstance(lags, str) and lags == "auto"):
        return lags
    if is_whole(lags, 0, _MOST_LAGS):
        return int(lags)
    try:
        given = dict(lags)
    except (TypeError, ValueError):
        given = {}
    if given and all(is_whole(count, 0, _MOST_LAGS) for count in given.values()):
        return tuple((str(name), int(count)) for name, count in given.items())
    raise InputError(
        f"lags is {lags!r}. Pass how many earlier steps of x matter, as in 48 or "
        "{'temperature': 48}; or 'auto'."
    )


def with_lags(x: pd.DataFrame | None, lags: Lags) -> pd.DataFrame | None:
    """The new columns come last. Before its start, a regressor is taken to have been level."""
    if not isinstance(lags, int | tuple) or not lags:
        return x
    if x is None:
        raise InputError(f"lags is {_shown(lags)}, but there are no regressors. Pass x.")
    if taken := [name for name in x if name not in given_columns(x, lags)]:
        raise InputError(f"x has a column {taken[0]!r}, but lags makes such names. Rename it.")
    counts = dict.fromkeys(x, lags) if isinstance(lags, int) else dict(lags)
    if unknown := [name for name in counts if name not in x]:
        raise InputError(f"lags names {unknown[0]!r}, which is not in x. Name any of {list(x)}.")
    if max(counts.values()) > len(x) / 2:
        raise InputError(
            f"lags is {_shown(lags)}, but y has only {len(x)} rows. Pass at most {len(x) // 2}."
        )
    return x.assign(**{k: v for name in counts for k, v in _earlier(x[name], counts[name])})


def given_columns(names: Iterable[str], lags: Lags) -> list[str]:
    """Those that ``with_lags`` did not add."""
    names = list(names)
    lagged = dict(lags) if isinstance(lags, tuple) else names * (isinstance(lags, int) and lags > 0)
    return [k for k in names if not ((match := _LAGGED.fullmatch(k)) and match[1] in lagged)]


def _shown(lags: Lags) -> str:
    return repr(dict(lags) if isinstance(lags, tuple) else lags)


def _spans(count: int) -> Iterator[tuple[int, int]]:
    last = 0
    while last < count:
        first, last = last + 1, min(last + 1 if last < _SINGLE_LAGS else 2 * last, count)
        yield first, last


def _earlier(column: pd.Series, count: int) -> Iterator[tuple[str, np.ndarray]]:
    values = np.pad(column.ffill().bfill().to_numpy(), (count, 0), mode="edge")
    for first, last in _spans(count):
        means = np.convolve(values, np.full(last - first + 1, 1 / (last - first + 1)), "valid")
        label = f"lag {first}" if first == last else f"lags {first}-{last}"
        yield f"{column.name}[{label}]", means[count - last :][: len(column)]


@one_blas_thread()
def late_effects(
    y: np.ndarray, x: np.ndarray, tested: list[str], periods: tuple[float, ...]
) -> dict[str, int]:
    """The lags of x's first columns, which ``tested`` names, if they carry much of their effect.

    The test is a regression with the seasons, a line and autoregressive noise. Such noise is what
    makes a model judge a regressor by its quick changes alone, and so miss a slow effect.
    """
    is_seen, most = ~np.isnan(y), max(round(min(periods, default=0)), _SINGLE_LAGS)
    most = min(most, len(y) // _ROWS_PER_COLUMN)
    counts = [last for _, last in _spans(most)]
    if len(tested) > _MOST_TESTED or is_seen.sum() < _ROWS_PER_COLUMN * (len(counts) + x.shape[1]):
        return {}
    columns = (pd.Series(column) for column in x.T[: len(tested)])
    earlier = [values for column in columns for _, values in _earlier(column, most)]
    table = np.column_stack([y, x, *earlier])
    time = np.linspace(0, 1, len(y))[:, None]
    known = np.hstack([time**0, time, seasonal_columns(periods, len(y))])[is_seen]
    table[is_seen] -= known @ np.linalg.lstsq(known, table[is_seen])[0]
    table[~is_seen], first, found = np.nan, 1 + x.shape[1], {}
    for place, name in enumerate(tested):
        start = first + place * len(counts)
        white = _whitened(table[:, [*range(first), *range(start, start + len(counts))]])
        if added := _columns_needed(white, x.shape[1], place, len(tested)):
            found[name] = counts[added - 1]
    return found


def _whitened(table: np.ndarray) -> np.ndarray:
    """By the autoregression of the first column's residuals on the rest (Cochrane and Orcutt)."""
    white, coefficients = table[~np.isnan(table[:, 0])], np.zeros(_NOISE_LAGS)
    for _ in range(_ROUNDS):
        noise = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(white[:, 1:], white[:, 0])[0]
        runs = np.lib.stride_tricks.sliding_window_view(noise, _NOISE_LAGS + 1)[:, ::-1]
        runs = runs[~np.isnan(runs).any(axis=1)]
        coefficients = np.linalg.lstsq(runs[:, 1:], runs[:, 0])[0]
        white = signal.lfilter([1, *-coefficients], 1, table, axis=0)[_NOISE_LAGS:]
        white = white[~np.isnan(white[:, 0])]
    return np.asarray(white)


def _columns_needed(white: np.ndarray, regressors: int, place: int, tests: int) -> int:
    """How many of the last columns AIC keeps, unless chance explains them or they change little."""
    y, rows, most = white[:, 0], len(white), white.shape[1] - 1 - regressors
    if rows < 3 * white.shape[1]:
        return 0
    designs = [white[:, 1 : 1 + regressors + added] for added in range(most + 1)]
    fits = [np.linalg.lstsq(design, y)[0] for design in designs]
    squares = np.array([np.sum((y - d @ fit) ** 2) for d, fit in zip(designs, fits, strict=True)])
    squares += 1e-12 * (y @ y) + np.finfo(float).tiny
    added = int(np.argmin(rows * np.log(squares) + 2 * np.arange(most + 1)))
    if not added:
        return 0
    chance = special.betainc(
        (rows - regressors - added) / 2, added / 2, squares[added] / squares[0]
    )
    whole = fits[added][place] + fits[added][regressors:].sum()
    is_material = abs(whole - fits[0][place]) > _MATERIAL * max(abs(whole), abs(fits[0][place]))
    return added * bool(chance * tests * most < _BY_CHANCE and is_material)
