"""What a plot is drawn on, and which series it shows."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..inference._figures._panels import RED
from ..inference._results._result import InferenceData
from ..inference._verbs._summary import has_converged
from ..series._errors import InputError, first_few


def chosen_series(each: dict[Any, Any], series: Any) -> list[Any]:
    labels = series if isinstance(series, list | tuple) else [series]
    if series is not None and not (labels and all(label in list(each) for label in labels)):
        names = first_few([repr(name) for name in each], 12)
        raise InputError(f"series is {series!r}. Pass one of {names}, or a list of them.")
    return [each[label] for label in (each if series is None else labels)]


def canvas(figure: FigureBase | None, width: float, height: float) -> FigureBase:
    """The user's figure or subfigure, or a new one of this size in inches."""
    if not isinstance(figure, FigureBase | None):
        raise InputError(f"figure is a {type(figure).__name__}. Pass one from plt.figure().")
    return plt.figure(figsize=(width, height), layout="constrained") if figure is None else figure


def stacked(ax: Axes | None, count: int, height: float = 3.6) -> list[Axes]:
    """The user's axes, or new ones for so many series."""
    if ax is None:
        return list(canvas(None, 9, height * count).subplots(count, squeeze=False)[:, 0])
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Pass one Matplotlib Axes.")
    if count > 1:
        raise InputError(f"ax is given, but there are {count} series. Choose one with series=.")
    return [ax]


def whole_figure(part: Axes | FigureBase) -> Figure:
    figure: Any = part.figure
    return figure if isinstance(figure, Figure) else whole_figure(figure)


def mark_if_unconverged(ax: Axes, idata: InferenceData) -> None:
    if not has_converged(idata):
        style: Any = {"ha": "center", "va": "top", "color": RED, "fontweight": "bold"}
        ax.text(0.5, 0.98, "NOT CONVERGED: do not trust this fit", transform=ax.transAxes, **style)
