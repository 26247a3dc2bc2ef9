"""The times from which a backtest forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from ._checks import is_listed, whole
from ._errors import InputError, first_few


def origin_places(grid: pd.Index, origins: Any, horizon: int, step: int | None) -> np.ndarray:
    """Ascending positions on ``grid``, from a count or from a list of times."""
    if is_listed(origins):
        if step is not None:
            raise InputError("step is given, but origins lists its times. Leave step out.")
        return _places(grid, list(origins))
    if isinstance(origins, str | pd.Timestamp | pd.Period):
        raise InputError(f"origins is {origins!r}. Pass a count, or a list such as [{origins!r}].")
    count, step = whole("origins", origins, 1), whole("step", horizon if step is None else step, 1)
    last = len(grid) - 1 - horizon
    if (first := last - (count - 1) * step) < 0:
        raise InputError(
            f"{count} origins, {step} steps apart with a horizon of {horizon}, reach back before "
            f"the first of y's {len(grid)} times. Pass fewer, or a shorter step or horizon."
        )
    return np.arange(first, last + 1, step)


def _places(grid: pd.Index, times: list[Any]) -> np.ndarray:
    places = np.array([_place(grid, time) for time in times], int)
    if not len(places) or (np.diff(places) <= 0).any():
        raise InputError(
            f"origins is [{first_few(times)}]. List at least one time, in order, once each."
        )
    return places


def _place(grid: pd.Index, time: Any) -> int:
    try:
        found = np.atleast_1d(np.arange(len(grid))[grid.get_loc(time)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.zeros(0, int)
    if len(found) != 1 or found[0] == len(grid) - 1:
        raise InputError(
            f"origins holds {time!r}, which is not one of y's times before the last. They run from "
            f"{first_few(grid[:1])} to {first_few(grid[-1:])}. Pass such times, or a count."
        )
    return int(found[0])
