"""Tell whether a series' noise is smooth, as the weather is from one hour to the next."""

import numpy as np
import pandas as pd

from ...series._calendar._units import Units

_SHORTEST_PERIOD, _WEEKS_IN_A_YEAR = 20, (52, 53)
_FEWEST_CYCLES, _CYCLES_AVERAGED = 4, 7
_LEAST_CORRELATION = 0.8
_CLIP = 0.02  # of the noise at each end, so that one collapse does not count as smoothness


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
