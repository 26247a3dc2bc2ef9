"""The raw and the adjusted series, with the trend, the events and the growth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..inference._figures._panels import (
    BLUE,
    INK,
    PURPLE,
    RED,
    label_times,
    legend_under_title,
    line_width,
    panel,
    time_axis,
)
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._in_units import Events, events_of, in_data_units
from ..series._checks import check_probability, whole
from ..series._errors import InputError
from ..series._row_names import row_of
from ._canvas import canvas, chosen_series, mark_if_unconverged, stacked, whole_figure

_MOST_BARS = 150
_PALE = "#BDBDBD"


def plot_adjusted(
    idata: InferenceData,
    level: float = 0.95,
    *,
    last: int | None = None,
    series: Any = None,
    ax: Axes | None = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Draw the raw and the adjusted series and the trend, in the data's units, over their growth.

    Breaks and outliers are marked, if the model looks for them. A series that is not positive has
    its changes in place of its growth.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        level: the probability within the bands.
        last: how many of the latest rows to show; by default all.
        series: for a fit of several series, the name of one or a list. Each gets a column.
        ax: Matplotlib axes, on which to draw one series without its growth.
        figure: an empty figure or subfigure to draw on.
    """
    result, level = Result.open(idata), check_probability("level", level)
    shown = chosen_series(result.each_series(), series)
    rows = slice(None if last is None else -whole("last", last, 2), None)
    if ax is not None and figure is not None:
        raise InputError("ax and figure are both given. Pass one.")
    parts = [(in_data_units(one, level).iloc[rows], events_of(one, level)) for one in shown]
    if ax is None:
        figure = canvas(figure, max(9, 6 * len(shown)), 5.4)
        grid = figure.subplots(2, len(shown), sharex=True, squeeze=False, height_ratios=[2.4, 1])
    columns = grid.T if ax is None else [stacked(ax, len(shown))]
    for (top, *bottom), one, (table, events) in zip(columns, shown, parts, strict=True):
        name = "Seasonal adjustment" if one.observed.name is None else one.observed.name
        draw_adjusted(panel(top, name), table, events)
        for each in bottom:
            draw_growth(each, table)
    mark_if_unconverged(columns[0][0], idata)
    return whole_figure(columns[0][0])


def draw_adjusted(ax: Axes, table: pd.DataFrame, events: Events) -> None:
    time = time_axis(table.index)
    dots: Any = {"linewidth": line_width(time), "marker": ".", "markersize": 0.8}
    ax.plot(time, table["observed"], color=_PALE, label="observed", **dots)
    bounds = table["adjusted_lower"], table["adjusted_upper"]
    ax.fill_between(time, *bounds, color=BLUE, alpha=0.2, linewidth=0, zorder=2)
    dots["linewidth"] *= 1.7
    ax.plot(time, table["adjusted"], color=BLUE, label="adjusted", **dots)
    ax.plot(time, table["trend"], color=INK, linewidth=0.8, label="trend")
    breaks, outliers = (table.index.isin(() if each is None else each.index) for each in events)
    for place, at in enumerate(time[breaks]):
        style: Any = {"linewidth": 0.9, "linestyle": "--", "label": "break" * (not place)}
        ax.axvline(at, color=PURPLE, **style)
    if outliers.any():
        style = {"markerfacecolor": "none", "markersize": 5, "label": "outlier"}
        ax.plot(time[outliers], table["adjusted"][outliers], "o", color=RED, **style)
    legend_under_title(ax)
    label_times(ax, time, margin=0.005)


def draw_growth(ax: Axes, table: pd.DataFrame) -> None:
    time, is_relative = time_axis(table.index), "growth" in table
    values, trend = table["growth" if is_relative else "change"], table["trend"]
    panel(ax, f"Change on the {row_of(table.index)[0]} before" + ", %" * is_relative)
    if len(time) <= _MOST_BARS:
        ax.bar(time, values, 0.7 * np.diff(time).min(), color=BLUE, alpha=0.7)
    else:
        ax.plot(time, values, color=BLUE, linewidth=line_width(time))
    if "growth_lower" in table and len(time) <= _MOST_BARS / 2:
        ax.vlines(time, table["growth_lower"], table["growth_upper"], color=INK, linewidth=0.6)
    steady = 100 * trend.diff() / trend.shift().where(trend > 0) if is_relative else trend.diff()
    ax.plot(time, steady, color=INK, linewidth=1)
    label_times(ax, time, margin=0.005)
