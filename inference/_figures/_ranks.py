"""The rank histograms of simulation-based calibration."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from ._panels import BLUE, GREY, RED, chosen, panel

_MOST_PANELS, _COLUMNS = 24, 4
_MOST_BARS, _REPLICATES_PER_BAR = 20, 20


def plot_ranks(ranks: pd.DataFrame, table: pd.DataFrame, draws: int, quantities: Any) -> Figure:
    worst = table["p_value"].nsmallest(_MOST_PANELS).index
    usual = table.index[table.index.isin(worst)]
    shown = chosen("quantities", usual if quantities is None else quantities, list(table.index))
    bars = int(np.clip(len(ranks) // _REPLICATES_PER_BAR, 2, min(_MOST_BARS, draws)))
    edges = np.linspace(0, draws + 1, bars + 1).round()
    lower, upper = stats.binom.interval(0.99, len(ranks), np.diff(edges) / (draws + 1))
    columns = min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = plt.figure(figsize=(0.4 + 2.5 * columns, 0.3 + 1.6 * rows), layout="constrained")
    for place, name in enumerate(shown, start=1):
        p_value, passed, fault = table.loc[name, ["p_value", "passed", "fault"]]
        ax = panel(figure.add_subplot(rows, columns, place), name)
        ax.hist(ranks[name], list(edges), color=BLUE if passed else RED, alpha=0.75, rwidth=0.9)
        ax.stairs(upper, edges, baseline=lower, fill=True, color=GREY, alpha=0.25, zorder=0.8)
        ax.set_xlabel(f"p = {p_value:.2g}" if passed else f"{fault}: p = {p_value:.0g}", size=8)
        ax.set(xticks=[0, draws], xlim=(0, draws + 1))
        ax.xaxis.labelpad = -8
        ax.grid(False)
    return figure
