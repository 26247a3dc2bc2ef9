"""The three panels of an event's effect."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._panels import (
    BLUE,
    GREY,
    INK,
    draw_band,
    label_times,
    legend_above,
    legend_under_title,
    line_width,
    panel,
    time_axis,
)

# The values before the event, the table from then on, and the table of each false event.
Parts = tuple[pd.Series, pd.DataFrame, Sequence[pd.DataFrame]]

_PAST_PER_STEP, _LEAST_PAST = 6, 60  # the rows that are shown before the event


def plot_impact(each: Mapping[Hashable, Parts], level: float) -> Figure:
    figure = plt.figure(figsize=(3 + 6 * len(each), 7), layout="constrained")
    columns = figure.subplots(3, len(each), sharex=True, squeeze=False).T
    for axes, (name, parts) in zip(columns, each.items(), strict=True):
        _draw(axes, str(name), *parts, level)
    return figure


def _draw(
    axes: Sequence[Axes],
    name: str,
    before: pd.Series,
    table: pd.DataFrame,
    placebos: Sequence[pd.DataFrame],
    level: float,
) -> None:
    before = before.iloc[-max(_PAST_PER_STEP * len(table), _LEAST_PAST) :]
    observed = pd.concat([before, table["observed"]])
    time, later = time_axis(observed.index), time_axis(table.index)
    titles = {"predicted": name, "effect": "Effect at each time", "cumulative": "Cumulative effect"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        label = f"predicted without the event, {100 * level:g}% band" * (column == "predicted")
        draw_band(panel(ax, title), later, table, column, BLUE, 1.2, label)
        if len(table) == 1:
            ax.vlines(later, table[f"{column}_lower"], table[f"{column}_upper"], color=BLUE)
            ax.plot(later, table[column], "o", color=BLUE, markersize=3)
        ax.axvline(later[0], color=INK, linewidth=0.8, linestyle="--")
        if column != "predicted":
            ax.axhline(0, color=INK, linewidth=0.6)
            for place, false in enumerate(k for k in placebos if k.index[0] >= before.index[0]):
                style: dict[str, Any] = {"linewidth": 0.7, "label": "false events" * (not place)}
                ax.plot(time_axis(false.index), false[column], ".-", ms=1, color=GREY, **style)
    style = {"linewidth": line_width(time), "label": "observed"}
    axes[0].plot(time, observed, ".-", markersize=1, color=INK, **style)
    legend_under_title(axes[0])
    if axes[1].get_legend_handles_labels()[0]:
        legend_above(axes[1])
    label_times(axes[2], np.append(time, time[-1] + (time[-1] - time[-2])))
