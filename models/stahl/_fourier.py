"""The paper's resampling of a fractional period to a whole one (section 4.2 and appendix A.1)."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ...series._calendar._slots import Slots
from ._loops import Decomposition, Procedure, decompose
from ._subseries import Subseries


def resample(values: np.ndarray, count: int) -> np.ndarray:
    """The same span of time at ``count`` points, by padding or cutting the spectrum.

    The line from the first value to the last is set aside, since the transform joins the ends.
    """
    slope = (values[-1] - values[0]) / (len(values) - 1)
    spectrum = fft.rfft(values - slope * np.arange(len(values)), norm="forward")
    shorter = min(len(values), count)
    if shorter % 2 == 0 and count != len(values):  # The fastest wave has one bin, and others two.
        spectrum[shorter // 2] *= 2 if count < len(values) else 0.5
    times = np.arange(count) * len(values) / count
    return np.asarray(fft.irfft(spectrum, count, norm="forward") + slope * times)


def refit_season(state: Decomposition, procedure: Procedure) -> None:
    """Replace the one season and the trend. Holidays and the filling of gaps stay as they are."""
    ((period, season),), part = procedure.seasons.items(), next(iter(state.seasons.values()))
    width, y = math.ceil(period), state.y - state.holiday
    count = round(len(y) * width / period)
    filled = resample(np.where(np.isnan(y), state.trend + state.seasonal, y), count)
    whole = season._replace(subseries=Subseries(Slots(width, np.arange(count)), count))
    own = replace(
        procedure, seasons={period: whole}, holidays={}, known=count, starts_jointly=False
    )
    part.values = resample(decompose(filled, own).seasonal, len(y))
    state.trend = procedure.trend_smoother()(y - part.values, state.weights)
