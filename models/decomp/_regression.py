"""The trigonometric and subset regressions of Kitagawa's Table 2."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...series._checks import flag
from ...series._errors import InputError
from ...series._input import check_series
from ...series._periods import check_periods, is_settled, period_name
from .._components._seasons import check_terms, frequencies, term_columns
from ._frame import distinct_columns

_MOST_TERMS_IN_SUBSETS = 18
_SUBSETS_AT_ONCE = 4096


def trigonometric_regression(
    y: Any, period: float, terms: int | None = None, *, subsets: bool = False
) -> pd.DataFrame:
    """Least squares on a constant and each number of trigonometric terms (equation 9, Table 2).

    Args:
        y: a series with no trend, such as an estimated season. NaN is unobserved.
        period: the steps in a cycle.
        terms: the most terms to try; by default all, up to 400. They are numbered from 1 in the
            order cos(w n), sin(w n), cos(2 w n), ..., with n counted from 1.
        subsets: take the best set of each size, not the first terms. Needs at most 18 terms.

    Returns:
        A row for each number of terms: the residual ``variance`` in y's squared units; ``aic``,
        which is ``N log(2 pi variance) + N + 2 (terms + 2)``; ``delta_aic``, its excess over the
        least; the ``chosen`` terms and their ``coefficients``; and how many ``models`` were tried.
    """
    values, periods = check_series(y).values, check_periods(period)
    if not is_settled(periods) or len(periods) != 1:
        raise InputError(f"period is {period!r}. Pass the steps in one cycle, at least 2.")
    every, observed = frequencies(periods[0]), ~np.isnan(values)
    terms = min(len(every), 400) if terms is None else terms
    check_terms("terms", terms, periods[0])
    if flag("subsets", subsets) and terms > _MOST_TERMS_IN_SUBSETS:
        raise InputError(
            f"subsets is True with {terms} terms, which makes 2**{terms} models. Pass terms of at "
            f"most {_MOST_TERMS_IN_SUBSETS}."
        )
    columns = term_columns(every[:terms], periods[0], len(values))
    distinct = distinct_columns([np.ones((len(values), 1))], columns, observed)
    usable = min(distinct, observed.sum() - 2)
    if usable < terms:
        raise InputError(
            f"y determines only {usable} terms of period {period_name(periods[0])}. Pass "
            f"terms={usable} or fewer."
        )

    both = np.column_stack([columns, values])[observed]
    triangle, count = _triangle(both - both.mean(axis=0)), int(observed.sum())
    rows = []
    for size in range(terms + 1):
        chosen = _best_subset(triangle, size) if subsets else list(range(size))
        fit = _triangle(triangle[:, [*chosen, -1]]) if subsets else triangle
        rows.append(
            {
                "variance": np.sum(fit[size:, -1] ** 2) / count,
                "chosen": tuple(term + 1 for term in chosen),
                "coefficients": np.linalg.solve(fit[:size, :size], fit[:size, -1]),
                "models": math.comb(terms, size) if subsets else 1,
            }
        )
    table = pd.DataFrame(rows).rename_axis("terms")
    variance = np.maximum(table["variance"], np.finfo(float).tiny)
    table.insert(1, "aic", count * (np.log(2 * np.pi * variance) + 1) + 2 * (table.index + 2))
    table.insert(2, "delta_aic", table["aic"] - table["aic"].min())
    return table


def _triangle(columns: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _best_subset(triangle: np.ndarray, size: int) -> list[int]:
    """Of the columns before the last, given the triangular factor of them all."""
    last = triangle.shape[1] - 1
    subsets = np.array([(*subset, last) for subset in combinations(range(last), size)])
    batches = np.array_split(subsets, len(subsets) // _SUBSETS_AT_ONCE + 1)
    errors = [np.abs(_triangle(triangle.T[batch].swapaxes(1, 2))[:, -1, -1]) for batch in batches]
    best: list[int] = subsets[np.concatenate(errors).argmin(), :-1].tolist()
    return best
