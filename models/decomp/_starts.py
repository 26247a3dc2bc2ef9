"""Starting points in each of the likelihood's likely modes."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...samplers._autoregression import burg
from ._frame import Cell
from ._structure import to_position

# The scale of a season's shocks, relative to the noise, when it is steady and when it is not.
_STEADY, _RESTLESS = 0.03, 0.3
_SHARP_DAMPING = 0.995
_PEAKS = 2


def starts(cell: Cell) -> np.ndarray:
    """Positions of shape (start, position), the most often best first."""
    data, length = cell.data, int(np.sum(~np.isnan(cell.residuals)))
    count = len(data.resolution)
    trend_order = cell.orders["trend_order"]
    ar_order = cell.orders["ar_order"]

    def start(
        noise: float, span: float, ar: float = 0.0, lags: ArrayLike = (), season: float = _STEADY
    ) -> np.ndarray:
        """The trend averages the noise over about ``span`` times."""
        values, kept = np.zeros(len(data.held)), np.ravel(lags)[:ar_order]
        values[:count] = noise, span ** -max(trend_order, 1), *[season] * (count - 3), ar
        values[count : count + len(kept)] = kept
        return values

    stiff, supple, loose = max(length / 10, 8.0), 4.0, 1.2
    if not ar_order:
        every = [start(0.8, supple), start(0.3, loose), start(1.0, stiff)]
        every.append(start(0.5, supple, season=_RESTLESS))
    else:
        slow, slow_scale = burg(cell.residuals, ar_order)
        fast, fast_scale = burg(cell.residuals - _local_mean(cell.residuals), ar_order)
        cycles = [start(0.7, supple, 0.05, lags) for lags in _sharp_cycles(cell.residuals)]
        every = [
            start(0.3, stiff, slow_scale, slow),
            start(0.3, supple, fast_scale, fast),
            start(0.8, stiff, 0.4, [0.95, -0.6]),
            *cycles[: _PEAKS * (ar_order > 1)],
            start(0.6, supple, 0.3, [-0.8]),
            start(0.5, stiff, 0.5, [0.9], _RESTLESS),
            start(0.8, length, 0.1, [0.99, -0.92]),
            start(0.3, loose, 0.4, [0.3, -0.5]),
            start(0.5, stiff, 0.3, [-0.98, 0.6]),
        ]
    positions = to_position(np.array(every), data)
    return np.array(list(dict.fromkeys(map(tuple, positions))))


def _local_mean(series: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(series)
    pair = np.where(observed, series, 0.0), observed.astype(float)
    total, weight = (ndimage.gaussian_filter1d(values, 4.0) for values in pair)
    mean: np.ndarray = total / np.maximum(weight, 1e-12)
    return mean


def _sharp_cycles(series: np.ndarray) -> list[list[float]]:
    """Partial autocorrelations of barely damped cycles at the periodogram's clearest peaks.

    Trading days make such a peak, and its mode is too narrow to find from anywhere else.
    """
    steps = np.nan_to_num(np.diff(series))
    power = np.abs(np.fft.rfft(steps, 4 * len(steps))) ** 2
    width = max(min(len(power) // 4, 400), 1)
    relative = power / np.maximum(ndimage.uniform_filter1d(power, width), 1e-300)
    peaks = np.flatnonzero(ndimage.maximum_filter1d(relative, 9) == relative)
    angles = np.pi * peaks[np.argsort(-relative[peaks])] / (len(power) - 1)
    return [[0.999 * np.cos(angle), -(_SHARP_DAMPING**2)] for angle in angles[:_PEAKS]]
