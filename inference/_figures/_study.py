"""A study's scores along its grid."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...series._errors import InputError
from ._panels import BLUE, GREEN, GREY, PURPLE, RED, chosen, panel

_COLORS = BLUE, RED, GREEN, PURPLE, "#E69F00", "#56B4E9", "#333333"
_MARKERS = "osD^vP"  # so that the models differ in black and white too
_NAMES = {"mse": "Mean squared error", "crps": "CRPS", "sd": "Posterior sd", "width": "Band width"}
_MOST_COMPONENTS, _MOST_PANELS = 6, 60
_REACH = 1.96
_WIDE_RANGE = 30  # from the least to the greatest, beyond which an axis is logarithmic


def plot_scores(
    table: pd.DataFrame, score: Any, components: Any, level: float, baseline: str | None
) -> Figure:
    rows, keys = table.reset_index(), list(table.index.names[:-2])
    rows = rows if "model" in rows else rows.assign(model="")
    scores = chosen("score", score, [name for name in table if not name.endswith("_se")])
    offered = list(rows.dropna(subset=scores, how="all")["component"].unique())
    shown = offered[:_MOST_COMPONENTS] if components is None else components
    shown, models = chosen("components", shown, offered), list(rows["model"].unique())
    settings = list(itertools.product(*(rows[key].unique() for key in keys[1:])))
    if (count := len(scores) * len(settings)) * len(shown) > _MOST_PANELS:
        raise InputError(
            f"The plot would have {count * len(shown)} panels. Pass fewer scores or components."
        )
    size = 0.7 + 2.6 * max(len(shown), 1.5), 0.6 + 2.3 * count
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.subplots(count, len(shown), squeeze=False)
    for axes, (name, setting) in zip(grid, itertools.product(scores, settings), strict=True):
        where = dict(zip(keys[1:], setting, strict=True))
        for ax, component in zip(axes, shown, strict=True):
            part = rows[(rows[["component", *where]] == [component, *setting]).all(axis=1)]
            title = ", ".join([component, *(f"{key} = {value}" for key, value in where.items())])
            _draw(panel(ax, title), part, name, keys[0] if keys else "model", models, rows)
            aim = 0 if baseline or name == "bias" else level if name == "coverage" else None
            if aim is not None:
                ax.axhline(aim, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
            elif (values := part[name].dropna()).size and 0 < _WIDE_RANGE * min(values) < max(
                values
            ):
                ax.set_yscale("log")
        label = _NAMES.get(name, name.capitalize()) + f"\nless {baseline}'s" * bool(baseline)
        axes[0].set_ylabel(label, size=9, parse_math=False)
    if keys and (len(models) > 1 or baseline):
        handles = {
            k: v for ax in grid.flat for v, k in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        options: Any = {"loc": "outside upper center", "frameon": False, "fontsize": 9}
        figure.legend(handles.values(), handles, ncols=min(len(models), 1 + len(shown)), **options)
    return figure


def _draw(
    ax: Axes, part: pd.DataFrame, score: str, key: str, models: list[str], every: pd.DataFrame
) -> None:
    labels = every[key].drop_duplicates()
    is_numeric = labels.dtype.kind in "iuf" and len(labels) > 1
    places = labels.to_numpy(float) if is_numeric else np.arange(len(labels), dtype=float)
    # Steps that grow, such as doublings, get even spacing.
    is_log = is_numeric and len(labels) > 2 and 0 < 4 * places.min() <= places.max()
    is_log = is_log and np.ptp(np.diff(np.sort(places))) > 1e-9 * places.max()
    scale = np.log(places) if is_log else places
    step = 0.0 if key == "model" else 0.015 * np.ptp(scale) if is_numeric else 0.5 / len(models)
    for number, model in enumerate(models):
        if (own_rows := part[part["model"] == model]).empty:
            continue
        at = scale[pd.Index(labels).get_indexer(own_rows[key])]
        at, order = at + step * (number - (len(models) - 1) / 2), np.argsort(at)
        ax.errorbar(
            (np.exp(at) if is_log else at)[order],
            own_rows[score].to_numpy()[order],
            _REACH * own_rows[f"{score}_se"].to_numpy()[order],
            color=_COLORS[number % len(_COLORS)],
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=4,
            linewidth=1,
            linestyle="-" if is_numeric else "none",
            label=model,
        )
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    texts = [f"{label:g}" if is_numeric else str(label) for label in labels]
    slant: Any = {"rotation": 30, "ha": "right"} if len("".join(texts)) > 24 else {}
    ax.set_xticks(places, texts, parse_math=False, **slant)
    if not is_numeric:
        ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.set_xlabel("" if key == "model" else key, size=9, parse_math=False)
