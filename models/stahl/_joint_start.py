"""A first value for each holiday, from one regression with the season's phases.

In weeks or months a holiday mostly falls in the same phase, and fitting each in turn would take
dozens of passes to part them.
"""

from collections.abc import Sequence

import numpy as np

from ._subseries import Subseries

_RIDGE = 0.05  # in events; it leaves to the season what the data cannot divide
_HUBER, _ROUNDS = 2.0, 10  # the first in median absolute errors


def joint_start(
    detrended: np.ndarray, cycles: Subseries, holidays: Sequence[Subseries]
) -> list[np.ndarray]:
    """Each holiday's effect at every row, learned from the known rows alone."""
    rows = np.flatnonzero(~np.isnan(detrended[: cycles.known]))
    days = [own.phases[:, None] == np.arange(own.width) for own in holidays]
    phases = cycles.phases[rows, None] == np.arange(cycles.width)
    design = np.hstack([*(own[rows] for own in days), phases]).astype(float)
    ridge = np.diag(
        np.append(np.full(design.shape[1] - cycles.width, _RIDGE), np.full(cycles.width, 1e-9))
    )
    weights = np.ones(len(rows))
    for _ in range(_ROUNDS):
        weighted = design.T * weights
        effects = np.linalg.solve(weighted @ design + ridge, weighted @ detrended[rows])
        errors = np.abs(detrended[rows] - design @ effects)
        limit = max(_HUBER * float(np.median(errors)), 1e-9)
        weights = limit / np.maximum(errors, limit)
    each = np.split(effects, np.cumsum([own.width for own in holidays]))
    return [own @ effect for own, effect in zip(days, each, strict=False)]
