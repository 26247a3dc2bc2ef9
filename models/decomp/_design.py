"""The columns of everything that has a flat prior, and what the data can identify of them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...series._errors import InputError
from ...series._periods import period_name
from .._components._seasons import frequencies, is_distinct, term_columns
from ._options import CLASSICAL, Season

# The least singular value of unit columns from which a few rows count as determining them.
_WELL_DETERMINED = 1e-3
# A row helps if it shows an undetermined direction this well, relative to the best row.
_USEFUL_SHARE = 0.1


def polynomials(order: int, observed: np.ndarray) -> np.ndarray:
    """What a trend of this order does without shocks, shape (time, at least 1)."""
    times = np.flatnonzero(observed)
    time = (np.arange(len(observed)) - times[0]) / len(times)
    return time[:, None] ** np.arange(max(order, 1))


def season_columns(season: Season, terms: int, order: int, observed: np.ndarray) -> np.ndarray:
    """What a season does without shocks, shape (time, column)."""
    every = frequencies(season.period, season.shorter)
    if season.kind != CLASSICAL:
        return term_columns(every[:terms], season.period, len(observed))
    pattern = term_columns(every, season.period, len(observed))
    return np.hstack([pattern * power[:, None] for power in polynomials(order, observed).T])


def distinct_columns(earlier: Sequence[np.ndarray], block: np.ndarray, observed: np.ndarray) -> int:
    """How many of the block's first columns are independent of the earlier ones and each other."""
    design = np.hstack([*earlier, block])[observed]
    first = design.shape[1] - block.shape[1]
    return int(np.append(is_distinct(design)[first:], False).argmin())


def unidentified(season: Season, usable: int) -> InputError:
    name = period_name(season.period)
    return InputError(
        f"y cannot determine the season of period {name}: it is too short, or some part of that "
        f"cycle is never observed. Pass terms={{{name}: 'auto'}}, or at most {usable} terms."
    )


def determining_count(design: np.ndarray, least: int) -> int:
    """How many first rows determine the coefficients well, from ``least`` up to all of them."""
    count = max(least, design.shape[1])
    while count < len(design) and _undetermined(design[:count]) is not None:
        count += math.ceil(count / 50)
    return min(count, len(design))


def determining_rows(design: np.ndarray, first: int) -> np.ndarray:
    """A mask of the ``first`` rows, and of the earliest others that they need.

    After a gap in the first cycle, these are just the later values of the phases that it hid.
    """
    chosen = np.arange(len(design)) < first
    while not chosen.all() and (direction := _undetermined(design[chosen])) is not None:
        shares = np.abs(design @ direction) / np.linalg.norm(design, axis=1) * ~chosen
        chosen[np.argmax(~chosen & (shares >= _USEFUL_SHARE * shares.max()))] = True
    return chosen


def _undetermined(rows: np.ndarray) -> np.ndarray | None:
    """The direction in the coefficients that these rows show least, unless they show all well."""
    sizes = np.maximum(np.linalg.norm(rows, axis=0), 1e-9)
    strengths, directions = linalg.eigh((rows / sizes).T @ (rows / sizes))
    return None if strengths[0] > _WELL_DETERMINED**2 else directions[:, 0] / sizes
