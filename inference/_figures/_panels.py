"""Colours, panels, lines and bands."""

from collections.abc import Iterable
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...series._checks import listed
from ...series._errors import InputError, first_few

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, GREEN, RED, PURPLE, GREY = "#0072B2", "#009E73", "#D55E00", "#A8508A", "#8C8C8C"


def chosen(argument: str, given: str | Iterable[str], offered: list[str]) -> list[str]:
    if not (names := listed(given)) or any(name not in offered for name in names):
        raise InputError(f"{argument} is {given!r}. Pass any of {first_few(offered, 12)}.")
    return names


def label_times(ax: Axes, time: np.ndarray) -> None:
    ax.set_xlim(time[0], time[-1])
    if time.dtype.kind == "M":
        locator = mdates.AutoDateLocator()
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def legend_above(ax: Axes, **options: Any) -> None:
    """Above the panel, opposite its title."""
    tight = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1.2, "columnspacing": 1}
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "fontsize": 8, "frameon": False}
    legend = ax.legend(**above, **tight, **options)
    legend.set_in_layout(False)


def time_axis(index: pd.Index) -> np.ndarray:
    """Positions on the user's own clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
    positions: np.ndarray = index.to_numpy()
    return positions


def panel(ax: Axes, title: str) -> Axes:
    ax.set_title(title, loc="left", fontsize=10, pad=3, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(color="#EBEBEB", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def line_width(time: np.ndarray) -> float:
    return float(np.clip(500 / len(time), 0.35, 0.9))


def draw_values(ax: Axes, time: np.ndarray, values: Any) -> None:
    """With dots, so that a value between two gaps shows."""
    ax.plot(time, values, color=GREY, linewidth=line_width(time), marker=".", markersize=1)


def draw_band(
    ax: Axes,
    time: np.ndarray,
    table: pd.DataFrame,
    name: str,
    color: str,
    width: float,
    label: str = "",
) -> None:
    lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
    ax.fill_between(time, lower, upper, color=color, alpha=0.22, linewidth=0)
    ax.plot(time, table[name], color=color, linewidth=width, label=label)
