"""Colours, panels, lines and bands."""

import re
from collections.abc import Iterable
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from ...series._checks import listed
from ...series._errors import InputError, first_few
from ._text import label

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, GREEN, RED, PURPLE, GREY = "#0072B2", "#009E73", "#D55E00", "#A8508A", "#8C8C8C"
INK = "#333333"

_TITLE_SIZE, _LETTERS_PER_INCH = 10, 12


class _Grouped(ScalarFormatter):
    """With commas between the thousands."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(
            r"(?<![.\d])\d{4,}", lambda digits: f"{int(digits[0]):,}", super().__call__(x, pos)
        )


def chosen(argument: str, given: str | Iterable[str], offered: list[str]) -> list[str]:
    if not (names := listed(given)) or any(name not in offered for name in names):
        raise InputError(f"{argument} is {given!r}. Pass any of {first_few(offered, 12)}.")
    return names


def label_times(ax: Axes, time: np.ndarray, margin: float = 0.0) -> None:
    if time[-1] > time[0]:
        span = time[-1] - time[0]
        ax.set_xlim(time[0] - margin * span, time[-1] + margin * span)
    if time.dtype.kind == "M":
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def legend_above(ax: Axes, **options: Any) -> None:
    """Above the panel, opposite its title."""
    tight = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1.2, "columnspacing": 1}
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "fontsize": 8, "frameon": False}
    legend = ax.legend(**above, **tight, **options)
    legend.set_in_layout(False)


def legend_under_title(ax: Axes) -> None:
    """In a row of its own, so that a long title cannot run into it."""
    ax.set_title(ax.get_title("left"), loc="left", fontsize=_TITLE_SIZE, pad=16)
    tight: Any = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1.2, "columnspacing": 1}
    above: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "fontsize": 8, "frameon": False}
    ax.legend(**above, **tight, ncols=7, handletextpad=0.4)


def name_rows(ax: Axes, names: Iterable[object], is_inside: bool = False) -> None:
    """Those of a horizontal bar chart. Inside, they get room to the right of the bars."""
    labels = [label(name, 34) for name in names]
    ax.set_yticks(range(len(labels)), [each.text for each in labels])
    for tick, each in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set(**each.style, **{"ha": "right"} if is_inside else {})
    if is_inside:
        low, high = ax.get_xlim()
        ax.set_xlim(low, high + 0.55 * (high - low))
        ax.tick_params(axis="y", length=0, pad=-2)


def time_axis(index: pd.Index) -> np.ndarray:
    """Positions on the user's own clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
    positions: np.ndarray = index.to_numpy()
    return positions


def panel(ax: Axes, title: object) -> Axes:
    inches = ax.bbox.width / ax.figure.dpi
    text, style = label(title, max(int(_LETTERS_PER_INCH * inches * 1.1), 24), lines=2)
    ax.set_title(text, loc="left", fontsize=_TITLE_SIZE, pad=3, **style)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8)
    ax.yaxis.set_major_formatter(_Grouped(useOffset=False))
    ax.ticklabel_format(axis="y", scilimits=(-5, 10))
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
