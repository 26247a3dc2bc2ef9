"""Find a date at which a whole season takes a new shape and keeps it."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ._calendar._units import trading_days
from ._errors import InputError
from ._screening import median_by_column, usual_size

_FEWEST_PHASES = 4
_FEWEST_CYCLES, _USUAL_CYCLES = 2, 3  # on each side of the date
_SHARE_OF_CYCLES = 0.1  # on each side, so that a long series' summer or lockdown is no break
_CANDIDATES = 6  # dates that are tested
_SHARE_OF_PHASES = 1 / 3  # that must jump
# The least jump, in standard deviations of the change from cycle to cycle. Few phases may all jump
# by chance, so a margin divided by their number is added. Both were set by simulation.
_LEAST_JUMP, _MARGIN = 1.2, 8.0
_SHARE_OF_SEASON = 0.25  # A jump smaller than this beside the season's own steps does not matter.


def season_break(
    y: np.ndarray, periods: Iterable[float], index: pd.Index | None = None
) -> int | None:
    """About the first row of the new shape, if the longest period is whole and has one.

    It must show in y and in its log, since a shift in the level rescales a season in one of them.
    If ``index`` has months or quarters, it must also outlast the removal of their trading days.
    """
    period = max(periods, default=0)
    if period % 1 or (lag := int(period)) < _FEWEST_PHASES or len(y) <= 2 * _FEWEST_CYCLES * lag:
        return None
    # In steps from row to row the trend is gone, and a level shift is one wild value.
    views = [
        np.diff(view, prepend=np.nan) for view in ([y, np.log(y)] if np.nanmin(y) > 0 else [y])
    ]
    sizes = pd.Series(views[-1]).diff(lag).abs().rolling(lag, min_periods=lag // 2).mean()
    sizes = sizes.shift(1 - lag).iloc[_FEWEST_CYCLES * lag : len(y) - _FEWEST_CYCLES * lag + 1]
    peaks = sizes[sizes == sizes.rolling(lag, min_periods=1, center=True).max()]
    rows = [int(row) for row in peaks.nlargest(_CANDIDATES).index]
    rows = [row for row in rows if all(_jumps_and_stays(steps, row, lag) for steps in views)]
    if rows and index is not None:
        with suppress(InputError):
            steps = _without(np.diff(trading_days(index), axis=0, prepend=0), views[-1], lag)
            rows = [row for row in rows if _jumps_and_stays(steps, row, lag)]
    return rows[0] if rows else None


def _without(columns: np.ndarray, steps: np.ndarray, lag: int) -> np.ndarray:
    """Less the columns' effects, which are fitted to the changes from cycle to cycle."""
    x, changes = columns[lag:] - columns[:-lag], steps[lag:] - steps[:-lag]
    is_seen = ~np.isnan(changes)
    return np.asarray(
        steps - columns @ np.linalg.lstsq(x[is_seen], changes[is_seen], rcond=None)[0]
    )


def _jumps_and_stays(steps: np.ndarray, row: int, lag: int) -> bool:
    reach = max(_USUAL_CYCLES, int(_SHARE_OF_CYCLES * len(steps) / lag))
    before = steps[row - min(reach, row // lag) * lag : row].reshape(-1, lag)
    after = steps[row : row + min(reach, (len(steps) - row) // lag) * lag].reshape(-1, lag)
    old, new = median_by_column(list(before)), median_by_column(list(after))
    near = np.concatenate([np.diff(side, axis=0).ravel() for side in (before, after)])
    jump, stays = after[0] - before[-1], new - old
    if (is_seen := ~np.isnan(jump)).sum() <= lag / 2 or np.sum(~np.isnan(near)) < lag:
        return False
    # What all the phases share is a new slope.
    jump, stays, old, new = (k[is_seen] - k[is_seen].mean() for k in (jump, stays, old, new))
    lasting = np.where(jump * stays > 0, np.minimum(np.abs(jump), np.abs(stays)), 0)
    # The nearest cycles may be quiet by chance.
    others = np.delete(steps[lag:] - steps[:-lag], np.s_[row - lag : row + 1])
    noise = max(np.sqrt(np.nanmean(near**2)), usual_size(others))
    rare = (_LEAST_JUMP + _MARGIN / lag) * noise
    least = max(rare, _SHARE_OF_SEASON * max(old.std(), new.std()), 1e-9 * np.nanmax(abs(steps)))
    return bool(np.quantile(lasting, 1 - _SHARE_OF_PHASES) > least)
