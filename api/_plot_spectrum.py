"""The spectrum before and after adjustment."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from ._plot import BLUE, GREEN, GREY, chosen_series, legend_above, panel
from .inference._results._result import InferenceData, Result
from .inference._verbs._residuals import before_and_after
from .series._detect._lines import bridged_changes
from .series._periods import period_name

_HARMONICS_SHOWN = 26


def plot_spectrum(idata: InferenceData, *, series: Any = None) -> Figure:
    """Draw the periodogram of the data's changes, and of the adjusted series', for each period.

    A season shows as peaks at whole numbers of cycles in its period, which adjustment should
    remove. Gaps are bridged by straight lines. ``series`` is as in ``plot``.
    """
    result = Result.open(idata)
    shown, periods = chosen_series(result.each_series(), series), list(result.periods) or [None]
    figure, axes = plt.subplots(
        len(periods),
        len(shown),
        squeeze=False,
        figsize=(max(9, 5 * len(shown)), 0.4 + 2.6 * len(periods)),
        layout="constrained",
    )
    for column, one in zip(axes.T, shown, strict=True):
        name = one.transform.name(str(one.observed.name or "the data"))
        for ax, period in zip(column, periods, strict=True):
            spectra = {k: _spectrum(own) for k, own in before_and_after(one, period or 0).items()}
            _draw(panel(ax, f"Power in the changes of {name}, in decibels"), spectra, period)
    return figure


def _spectrum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    changes = bridged_changes(values)
    frequency, power = signal.periodogram(changes, window=("tukey", 0.2), nfft=2 * len(changes))
    power = np.convolve(power, [0.25, 0.5, 0.25], "same")
    return frequency[2:-1], 10 * np.log10(np.maximum(power[2:-1], np.finfo(float).tiny))


def _draw(ax: Axes, spectra: dict[str, tuple[np.ndarray, np.ndarray]], period: Any) -> None:
    unit = period or 1
    highest = min(unit / 2, _HARMONICS_SHOWN + 0.5)
    for (stage, (frequency, power)), color in zip(spectra.items(), (GREY, BLUE), strict=True):
        is_shown = frequency * unit <= highest
        ax.plot(frequency[is_shown] * unit, power[is_shown], color, linewidth=0.7, label=stage)
    for harmonic in range(1, int(highest) + 1):
        ax.axvline(harmonic, color=GREEN, linewidth=2.5, alpha=0.15, zorder=0)
    ax.set_xlim(0, highest)
    ax.set_xlabel(f"Cycles in {period_name(period)} steps" if period else "Cycles a step", size=8)
    legend_above(ax, ncols=2)
