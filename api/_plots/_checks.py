"""Pictures that judge a fit: beside others, by its chosen regressors, and by its spectrum."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from ..inference._figures import _panels
from ..inference._figures._panels import BLUE, GREEN, GREY, RED
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._arguments import by_name
from ..inference._verbs._components import of_one_series
from ..inference._verbs._residuals import before_and_after
from ..inference._verbs._summary import by_predictor
from ..series._checks import check_probability, whole
from ..series._detect import bridged_changes
from ..series._errors import InputError
from ..series._periods import period_name
from ._canvas import chosen_series
from ._decomposition import draw_season

_MOST_ACROSS = 4
_HARMONICS_SHOWN = 26


def plot_comparison(
    fits: Iterable[InferenceData] | Mapping[str, InferenceData], level: float = 0.95
) -> Figure:
    """Draw a column for each fit of one series: its trend, its seasons, and all that is left.

    All are in the data's units, with one scale to a row, whatever transform each model used. Under
    a transform, a season is what it adds to the trend, and its band takes the trend as known.

    Args:
        fits: a list of results, or a mapping from the titles to show.
        level: the probability within the shaded, pointwise bands.

    Returns:
        The Matplotlib figure. Its ``axes`` run along each row in turn.
    """
    level = check_probability("level", level)
    named = by_name(
        "fits",
        fits,
        lambda idata: Result.open(idata).specification._name,
        lambda idata: repr(Result.open(idata).specification),
    )
    results = {name: Result.open(idata) for name, idata in named.items()}
    observed = _shared_series(results)
    periods = sorted({period for result in results.values() for period in result.periods})
    size = max(9, 3.8 * len(results)), 4.2 + 1.5 * len(periods)
    shape, heights = (len(periods) + 2, len(results)), [1.7, *[1] * (len(periods) + 1)]
    figure = plt.figure(figsize=size, layout="constrained")
    axes = figure.subplots(*shape, sharex=True, sharey="row", squeeze=False, height_ratios=heights)
    time = _panels.time_axis(observed.index)
    for (top, *seasons, bottom), (name, result) in zip(axes.T, results.items(), strict=True):
        table = _in_data_units(result, level)
        title = f"{name}: data and trend"
        _panels.draw_values(_panels.panel(top, title), time, observed)
        _panels.draw_band(top, time, table, "trend", BLUE, 1.5)
        for ax, period in zip(seasons, periods, strict=True):
            title = f"Season, period {period_name(period)}"
            if period in result.periods:
                draw_season(_panels.panel(ax, title), time, table, period)
            else:
                _panels.panel(ax, f"{title}: not in this model")
        _panels.draw_values(_panels.panel(bottom, "The rest"), time, table["rest"])
        _panels.label_times(bottom, time)
    return figure


def _shared_series(results: Mapping[str, Result]) -> pd.Series:
    first = next(iter(results.values())).observed
    for name, result in results.items():
        observed = result.observed
        if not result.adds_up:
            raise InputError(f"{name} has components that do not add up to y. Use plot for it.")
        if observed.ndim > 1:
            raise InputError(f"{name} is a fit of a frame. Select one: idata.sel(series=name).")
        is_same = observed.index.equals(first.index)
        if not is_same or not np.array_equal(observed, first, equal_nan=True):
            raise InputError(f"{name} is a fit of other data. Pass fits of one series.")
    return first


def _in_data_units(result: Result, level: float) -> pd.DataFrame:
    table, inverse = of_one_series(result, level), result.transform.inverse
    trend, columns = table["trend"].to_numpy(), {}
    for name, values in table.items():
        if name.startswith("trend"):
            columns[name] = inverse(values.to_numpy())
        elif name.startswith("seasonal"):
            columns[name] = inverse(trend + values.to_numpy()) - inverse(trend)
    rest = result.observed.to_numpy() - columns["trend"] - columns["seasonal"]
    return pd.DataFrame(columns | {"rest": rest})


def plot_inclusion(idata: InferenceData, top: int = 15) -> Figure:
    """Draw each series' most probable predictors, as in Figure 10 of the MBSTS paper.

    A bar's length is the posterior probability of inclusion. It points right if the coefficient's
    posterior mean is positive, and left if it is negative.

    Args:
        idata: a result of ``Mbsts`` with predictors, or of a sum with ``spike_and_slab``.
        top: the most predictors to show for a series.
    """
    result, top = Result.open(idata), whole("top", top, 1)
    if "included" not in result.posterior:
        raise InputError(f"{result.model!r} chose among no predictors. Fit Mbsts with x.")
    chances, means = by_predictor(result, "included"), by_predictor(result, "coefficient")
    count, bars = chances.shape[1], min(top, max(chances.count().max(), 1))
    rows, columns = -(-count // _MOST_ACROSS), min(count, _MOST_ACROSS)
    size = (1 + 2.8 * columns, rows * (0.9 + 0.22 * bars))
    figure = plt.figure(figsize=size, layout="constrained")
    for place, (label, column) in enumerate(chances.items(), start=1):
        shown = column.dropna().nlargest(top)
        signed = np.copysign(shown, means.loc[shown.index, label])
        ax = _panels.panel(figure.add_subplot(rows, columns, place), str(label))
        ax.barh(range(len(shown)), signed, color=[BLUE if value > 0 else RED for value in signed])
        _panels.name_rows(ax, shown.index)
        ax.set_xticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
        ax.set(xlim=(-1.02, 1.02), ylim=(bars - 0.4, -0.6))
        ax.axvline(0, color="#333333", linewidth=0.6)
    figure.supxlabel("Inclusion probability: negative effects left, positive right", fontsize=8)
    return figure


def plot_spectrum(idata: InferenceData, *, series: Any = None) -> Figure:
    """Draw the periodogram of the data's changes, and of the adjusted series', for each period.

    A season shows as peaks at whole numbers of cycles in its period, which adjustment should
    remove. Gaps are bridged by straight lines. ``series`` is as in ``plot``.
    """
    result = Result.open(idata)
    shown, periods = (
        chosen_series(result.each_series(), series),
        list(result.periods) or [None],
    )
    size = (max(9, 5 * len(shown)), 0.4 + 2.6 * len(periods))
    figure = plt.figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(periods), len(shown), squeeze=False)
    for column, one in zip(axes.T, shown, strict=True):
        name = one.transform.name(str(one.observed.name or "the data"))
        for ax, period in zip(column, periods, strict=True):
            spectra = {k: _spectrum(y) for k, y in before_and_after(one, period or 0).items()}
            _draw(
                _panels.panel(ax, f"Power in the changes of {name}, in decibels"), spectra, period
            )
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
    _panels.legend_above(ax, ncols=2)
