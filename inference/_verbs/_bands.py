"""A future as a table, with a band for one level or for each of several."""

import numpy as np
import pandas as pd

from ...models.base import Future
from ...series._checks import check_probability, is_listed
from ...series._errors import InputError

Levels = float | tuple[float, ...]


def check_levels(level: object) -> Levels:
    if not is_listed(level) or getattr(level, "ndim", 1) == 0:
        return check_probability("level", level)
    levels = tuple(check_probability("level", each) for each in level)
    if not levels or len(set(map(_percent, levels))) < len(levels):
        raise InputError(f"level is {level!r}. List each one once, as in [0.8, 0.95].")
    return levels


def band_tables(future: Future, times: pd.Index, levels: Levels) -> list[pd.DataFrame]:
    """One for each series."""
    named = {f"_{_percent(k)}": k for k in levels} if isinstance(levels, tuple) else {"": levels}
    shares = {"median": 0.5}
    for suffix, level in named.items():
        shares |= {f"lower{suffix}": (1 - level) / 2, f"upper{suffix}": (1 + level) / 2}
    bands = future.quantiles(np.array(list(shares.values())))
    columns = np.atleast_3d(np.stack([future.mean(), *bands])).T
    return [pd.DataFrame(one, times, ["mean", *shares]) for one in columns]


def _percent(level: float) -> str:
    return f"{100 * level:g}"
