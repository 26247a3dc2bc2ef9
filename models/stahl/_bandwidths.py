"""Seasonal and holiday spans by cross-validation (section 5)."""

from collections.abc import Sequence

import numpy as np

from ._loops import Part
from ._sample import BURN_IN_CYCLES
from ._smoother import Smoother
from ._subseries import Subseries

_GROWTH, _LONGEST = 1.35, 401
# MSTL's. Noise that lasts a few cycles would draw a season within a longer one to the least span.
_SHORTEST_INNER = 11
_FEWEST_BEFORE = 3  # cycles before the first that a one-sided fit is scored on


def candidates(cycles: int, is_inner: bool = False) -> list[int]:
    """Odd spans up to the history. Below 7, a fit would copy the noise into the season."""
    longest = int(np.clip(cycles, BURN_IN_CYCLES, _LONGEST))
    shortest = min(_SHORTEST_INNER, longest) if is_inner else BURN_IN_CYCLES
    count = int(np.ceil(np.log(longest / shortest) / np.log(_GROWTH))) + 1
    spans = np.geomspace(shortest, longest, count).round().astype(int)
    return sorted(set(((spans - 1) // 2 * 2 + 1).tolist()))


def cross_validate(
    parts: Sequence[tuple[Subseries, Part]], spans: list[int], degree: int, one_sided: bool
) -> dict[int, float]:
    """Each span's mean absolute error in predicting a value from earlier ones, or all others."""
    errors: list[list[np.ndarray]] = [[] for _ in spans]
    for subseries, part in parts:
        table, weights = subseries.table(part.target), subseries.table(part.weights)
        is_scored = np.cumsum(~np.isnan(table), axis=0) > _FEWEST_BEFORE * one_sided
        for own, span in zip(errors, spans, strict=True):
            predicted = Smoother(span, degree, one_sided).predict(table, weights)
            own.append(np.abs(table - predicted)[is_scored])
    joined = np.array([np.concatenate(own) for own in errors])
    joined = joined[:, ~np.isnan(joined).any(axis=0)]
    return dict(zip(spans, (joined.sum(axis=1) / max(joined.shape[1], 1)).tolist(), strict=True))


def best(errors: dict[int, float]) -> int:
    """The longest, if rounding is all that separates them."""
    least = min(errors.values())
    return max(span for span, error in errors.items() if error <= least + 1e-9)
