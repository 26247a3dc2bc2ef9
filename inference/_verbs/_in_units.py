"""The parts of a decomposition that can be read in the data's own units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...series._errors import InputError
from .._results._result import Result
from ._components import of_one_series
from ._events import breaks_of, outliers_of

SIDES = "", "_lower", "_upper"


def in_data_units(result: Result, level: float) -> pd.DataFrame:
    """Of one series: ``observed``, ``adjusted`` and ``trend`` with bands, and the change.

    That is ``growth`` in percent if the adjusted series is positive, and otherwise ``change``.
    """
    if not result.adds_up:
        raise InputError("idata's components do not add up to y, so it has no adjusted series.")
    table, transform = of_one_series(result, level), result.transform
    shown, adjusted = table[["observed", *(f"adjusted{side}" for side in SIDES)]], table["adjusted"]
    # Factors are rescaled so that `adjusted` keeps the data's level, and the trend must follow.
    removed = (table["seasonal"] + table.get("holiday", 0.0)).to_numpy()
    scale = transform.mean_factor(result.rates, removed) * result.sizes
    trends = {f"trend{k}": scale * transform.inverse(table[f"trend{k}"].to_numpy()) for k in SIDES}
    if adjusted.min() <= 0:
        return shown.assign(**trends, change=adjusted.diff())
    growth = {"growth": 100 * (adjusted / adjusted.shift() - 1)}
    return shown.assign(**trends, **growth | dict(table.filter(like="growth")))


def as_percent(result: Result, trend: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What a component on a transformed scale adds to the trend, as a percentage of that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = result.transform.inverse
        return np.asarray(100 * (inverse(trend + values) / inverse(trend) - 1))


class Events(NamedTuple):
    """Each is None if the model does not look for them. Under a transform, sizes are percent."""

    breaks: pd.DataFrame | None
    outliers: pd.DataFrame | None


def events_of(result: Result, level: float) -> Events:
    """Of one series."""
    trend = result.posterior["trend"].mean(("chain", "draw")).to_numpy()
    tables: list[pd.DataFrame | None] = []
    for find in (breaks_of, outliers_of):
        try:
            table = find(result, 0.5, level)
        except InputError:
            tables.append(None)
            continue
        if result.transform.power is not None:
            before = trend[np.maximum(result.observed.index.get_indexer(table.index) - 1, 0)]
            sizes = {k: as_percent(result, before, table[k].to_numpy()) for k in _SIZES}
            table = table.assign(**sizes)
        tables.append(table)
    return Events(*tables)


_SIZES = "size", "lower", "upper"
