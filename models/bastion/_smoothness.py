"""Tell whether a series' noise is smooth, as the weather is from one hour to the next."""

import numpy as np
import pandas as pd

from ...series._calendar._units import Units
from ...series._screening import MEDIAN_TO_SD
from .._components._seasons import seasonal_columns

_SHORTEST_PERIOD, _WEEKS_IN_A_YEAR = 20, (52, 53)
_FEWEST_CYCLES, _CYCLES_AVERAGED = 4, 7
_LEAST_CORRELATION = 0.8
_CLIP = 0.02  # of the noise at each end, so that one collapse does not count as smoothness
_LONG = 20_000  # rows, beyond which a default run cannot wait for the chains to agree on a shift
_PLAIN_STEP, _LASTING_STEP = 6.0, 2.5  # in robust standard deviations
_LASTING_SHARE = 12  # A step lasts if it shows between stretches of one part in so many.


def can_be_smooth(periods: tuple[float, ...], index: pd.Index) -> bool:
    """Only where a cycle has many steps can noise be smooth and yet faster than the seasons."""
    if not periods or not _SHORTEST_PERIOD <= min(periods) <= len(index) / _FEWEST_CYCLES:
        return False
    if (units := Units.of(index)) is not None:
        return units.step < 1
    return not _WEEKS_IN_A_YEAR[0] <= min(periods) <= _WEEKS_IN_A_YEAR[1]


def is_smooth(y: np.ndarray, periods: tuple[float, ...]) -> bool:
    """By what a moving average and each phase's mean leave."""
    width, values = round(_CYCLES_AVERAGED * min(periods)), pd.Series(y)
    noise = values - values.rolling(width, center=True, min_periods=1).mean()
    for period in sorted(period for period in periods if period <= width):
        noise -= noise.groupby(np.arange(len(y)) % period // 1).transform("mean")
    noise = noise.clip(*noise.quantile([_CLIP, 1 - _CLIP]))
    return bool((noise * noise.shift()).mean() > _LEAST_CORRELATION * (noise**2).mean())


def may_shift(y: np.ndarray, periods: tuple[float, ...]) -> bool:
    """Whether the level steps plainly anywhere, or the series is short enough to leave that open.

    A step is plain if it is very large, or if it is sudden and lasts.
    """
    if len(y) < _LONG:
        return True
    shortest, rows = min(periods), np.arange(len(y))
    cycles, jumps = rows // shortest, pd.Series(y).diff()
    jumps -= jumps.groupby(rows % shortest // 1).transform("median")
    jumps = _standardised(jumps).groupby(cycles)
    means = pd.Series(y).groupby(cycles).mean().iloc[:-1]  # The last cycle may be cut short.
    longer = [period / shortest for period in periods if period >= 2 * shortest]
    design = np.column_stack([np.ones(len(means)), seasonal_columns(longer, len(means))])
    is_seen = means.notna().to_numpy()
    means -= design @ np.linalg.lstsq(design[is_seen], means[is_seen])[0]

    def steps(width: int) -> pd.Series:
        levels = means.rolling(width, min_periods=min(width, _CYCLES_AVERAGED) // 2).mean()
        return _standardised(levels.shift(-width) - levels.shift())

    lasting = steps(len(means) // _LASTING_SHARE).reindex(jumps.max().index)
    is_up = (jumps.max() > _PLAIN_STEP) & (lasting > _LASTING_STEP)
    is_down = (jumps.min() < -_PLAIN_STEP) & (lasting < -_LASTING_STEP)
    return bool((is_up | is_down).any() or steps(_CYCLES_AVERAGED).abs().max() > _PLAIN_STEP)


def _standardised(values: pd.Series) -> pd.Series:
    centred = values - values.median()
    return centred / (MEDIAN_TO_SD * centred.abs().median())
