"""The usual checks of a fit's one-step errors."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from ..inference._figures._panels import BLUE, GREY, RED, draw_values, label_times, panel, time_axis
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._residuals import diagnose_residuals, residuals
from ..series._errors import InputError
from ._canvas import chosen_series

_REACH = float(special.ndtri(0.975))
_FEWEST_LAGS, _MOST_LAGS = 20, 100


def plot_residuals(idata: InferenceData, *, series: Any = None) -> Figure:
    """Draw ``residuals`` over time, their autocorrelations, and their quantiles against a normal's.

    Each title has the p-value of its test. ``series`` is as in ``plot``.
    """
    result = Result.open(idata)
    shown, table = chosen_series(result.each_series(), series), pd.DataFrame(residuals(idata))
    free = result.metadata.get("likelihood", {}).get("free", 0)
    figure = plt.figure(figsize=(9, 5.2 * len(shown)), layout="constrained")
    grid, time = figure.add_gridspec(2 * len(shown), 2), time_axis(table.index)
    for place, one in enumerate(shown):
        label = one.observed.name
        errors = table.iloc[:, result.labels.index(label) if table.shape[1] > 1 else 0].to_numpy()
        tests = diagnose_residuals(errors, result.periods, free)["p_value"]
        if tests.empty:
            raise InputError("There are too few one-step errors to check. Fit a longer series.")
        memory, shape, variance = (f"p = {p:.2g}" if p >= 0.001 else "p < 0.001" for p in tests)
        title = "One-step errors" + f" of {label}" * (label is not None)
        ax = panel(figure.add_subplot(grid[2 * place, :]), f"{title} (steady variance: {variance})")
        ax.axhspan(-_REACH, _REACH, color=BLUE, alpha=0.1, linewidth=0)
        draw_values(ax, time, errors)
        label_times(ax, time)
        left, right = (figure.add_subplot(grid[2 * place + 1, side]) for side in range(2))
        _correlations(panel(left, f"Autocorrelation (Ljung-Box: {memory})"), errors, result.periods)
        _quantiles(panel(right, f"Quantiles (Jarque-Bera: {shape})"), errors[~np.isnan(errors)])
    return figure


def _correlations(ax: Axes, errors: np.ndarray, periods: np.ndarray) -> None:
    centred, count = errors - np.nanmean(errors), np.sum(~np.isnan(errors))
    most = np.clip(2 * min(periods, default=0) + 2, _FEWEST_LAGS, _MOST_LAGS)
    lags, reach = np.arange(1, int(min(most, count / 2)) + 1), _REACH / np.sqrt(count)
    sizes = np.array([np.nansum(centred[k:] * centred[:-k]) for k in lags]) / np.nansum(centred**2)
    ax.axhspan(-reach, reach, color=BLUE, alpha=0.1, linewidth=0)
    ax.bar(lags, sizes, 0.5, color=np.where(np.abs(sizes) > reach, RED, GREY))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_xlabel("Lag, in steps", size=8)


def _quantiles(ax: Axes, errors: np.ndarray) -> None:
    normal = special.ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    ax.axline((0, 0), slope=1, color=BLUE, linewidth=1)
    ax.plot(normal, np.sort(errors), ".", color="#555555", markersize=3)
    ax.set_xlabel("Standard normal", size=8)
