"""The periods that are worth testing."""

import math

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from .._calendar._units import Units
from .._grid import skips_holidays
from ._lines import Changes, is_shared

UNDATED = (4, 7, 12, 24, 52.18, 168, 365.25)
_FRACTIONAL = (52.18, 365.25)
_OVERSAMPLING, _BACKGROUND = 16, 41
_FEWEST_CYCLES, _HIGHEST_HARMONIC = 4, 12
_RESOLUTION = 0.3  # cycles over the whole series


def calendar_periods(index: pd.Index, length: int) -> list[float]:
    """The calendar's cycles that ``length`` rows hold twice, in rows and shortest first."""
    units = Units.of(index)
    if units is None or skips_holidays(index):
        return []
    names = ["day", "week", "year"] + ["hour"] * (units.period("hour") > 3)
    if units.step == 1:  # A year holds a quarter's harmonics.
        names += ["month"] + ["quarter"] * (length < 2 * units.year)
    periods = sorted(set(map(units.period, names)))
    return [period for period in periods if period >= 2 and length >= 2 * period]


def proposals(changes: Changes, found: list[float]) -> list[float]:
    """The highest line that ``found`` leave, and the periods of which it may be a harmonic."""
    values, length = changes.views[-1], len(changes)
    power = np.abs(fft.rfft(values * np.hanning(length), _OVERSAMPLING * length)) ** 2
    background = ndimage.median_filter(power[::_OVERSAMPLING], _BACKGROUND, mode="mirror")
    cycles = np.arange(len(power)) / _OVERSAMPLING
    ratio = power / np.maximum(np.interp(cycles, cycles[::_OVERSAMPLING], background), 1e-6)
    is_open = (cycles >= _FEWEST_CYCLES) & ~is_shared(cycles, length, found)
    if not is_open.any():
        return []
    peak = cycles[np.argmax(np.where(is_open, ratio, -1))]
    own = round(length / peak, max(math.ceil(math.log10(20 * peak**2 / length)), 0))
    near = [
        period
        for harmonic in range(1, _HIGHEST_HARMONIC + 1)
        for period in (round(harmonic * length / peak), *_FRACTIONAL)
        if abs(harmonic * length / period - peak) < _RESOLUTION and 3 * period <= length
    ]
    is_near = any(abs(length / period - peak) < _RESOLUTION for period in near)
    return near if is_near else [float(own), *near]
