"""A forecast's fan, and a backtest's forecasts against what happened."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference._figures._panels import (
    BLUE,
    INK,
    RED,
    label_times,
    legend_under_title,
    line_width,
    panel,
    time_axis,
)
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._bands import check_levels
from ..inference._verbs._forecast import forecast
from ..series._checks import whole
from ..series._errors import InputError, first_few
from ..series._grid import as_stamps
from ..series._input import as_floats, as_pandas
from ._canvas import chosen_series, mark_if_unconverged, stacked, whole_figure

FAN = 0.5, 0.8, 0.95

_PAST_PER_STEP, _LEAST_PAST, _CYCLES = 3, 24, 3  # for the history that is shown
_MOST_DOTTED = 60  # rows


def plot_forecast(
    idata: InferenceData,
    horizon: int,
    x: Any = None,
    *,
    level: float | Iterable[float] = FAN,
    actual: Any = None,
    history: int | None = None,
    series: Any = None,
    ax: Axes | None = None,
    seed: int = 0,
    model: Any = None,
) -> Figure:
    """Draw the recent history, and the forecast's median in a fan of bands, in the data's units.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        horizon: as in ``forecast``, and so are ``x``, ``seed`` and ``model``.
        level: the probability within each band.
        actual: what then happened: a Series or frame, matched by time, or the next values.
        history: how many of the latest rows to show; by default three cycles or three horizons.
        series: for a fit of several series, the name of one or a list. Each gets a panel.
        ax: Matplotlib axes to draw one series on.
    """
    result, levels = Result.open(idata), np.atleast_1d(check_levels(level)).tolist()
    shown = chosen_series({k: (k, one) for k, one in result.each_series().items()}, series)
    history = None if history is None else whole("history", history, 0)
    table = forecast(idata, horizon, x, level=levels, seed=seed, model=model)
    later = None if actual is None else _later_values(actual, table.index, result.labels)
    axes = stacked(ax, len(shown))
    for each, (name, one) in zip(axes, shown, strict=True):
        ahead = table[name] if result.observed.ndim > 1 else table
        panel(each, "Forecast" if one.observed.name is None else name)
        draw_forecast(each, one, ahead, None if later is None else later[name], history)
    mark_if_unconverged(axes[0], idata)
    return whole_figure(axes[0])


def draw_forecast(
    ax: Axes,
    result: Result,
    ahead: pd.DataFrame,
    actual: pd.Series | None = None,
    history: int | None = None,
) -> None:
    """Of one series, from a table with several levels."""
    if history is None:
        cycle = _CYCLES * min(result.periods, default=0)
        history = int(max(_PAST_PER_STEP * len(ahead), cycle, _LEAST_PAST))
    past = result.observed.iloc[max(len(result.observed) - history, 0) :]
    time = time_axis(past.index.append(ahead.index))
    before, later = np.split(time, [len(past)])
    style: Any = {"linewidth": 1.3 * line_width(time), "marker": ".", "markersize": 1}
    ax.plot(before, past, color=INK, label="observed", **style)
    _draw_fan(ax, later, ahead, style["linewidth"], is_labelled=True)
    if actual is not None:
        style |= {"markersize": 5, "linestyle": "none"} if len(later) <= _MOST_DOTTED else {}
        ax.plot(later, actual, color=RED, label="actual", **style)
    legend_under_title(ax)
    label_times(ax, time, margin=0.01)


def _draw_fan(
    ax: Axes, time: np.ndarray, table: pd.DataFrame, width: float, is_labelled: bool
) -> None:
    ends = [name.removeprefix("lower") for name in table if name.startswith("lower")]
    ends.sort(key=lambda end: float(end[1:] or 0))
    style: Any = {"marker": "o", "markersize": 3} if len(time) == 1 else {}
    label = "forecast" * is_labelled
    ax.plot(time, table["median"], color=BLUE, linewidth=1.2 * width, label=label, **style)
    for place, end in enumerate(ends):
        # Each band is opaque, so that the legend shows its true shade.
        color = 1 - (1 - np.array([0, 0.45, 0.7])) * (0.2 + 0.3 * (1 - (place + 1) / len(ends)))
        label = (f"{end[1:]}%" if end else "band") * is_labelled
        bounds = time, table[f"lower{end}"], table[f"upper{end}"]
        style = {"color": color, "label": label, "zorder": 1 - place / 100}
        if len(time) == 1:
            ax.vlines(*bounds, linewidth=6, **style)
        else:
            ax.fill_between(*bounds, linewidth=0, **style)


def _later_values(actual: Any, times: pd.Index, labels: list[Any]) -> pd.DataFrame:
    given = as_pandas(actual, "actual", len(labels))
    if np.ndim(given) == 0:
        raise InputError(f"actual is {actual!r}. Pass a Series, a frame or an array of values.")
    table = pd.DataFrame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        table = table.iloc[: len(times)].set_axis(times[: len(table)])
    table = table.set_axis(as_stamps(table.index, "actual"))
    if len(labels) == table.shape[1] and (len(labels) == 1 or not set(labels) & set(table)):
        table = table.set_axis(labels, axis=1)
    table = table[table.index.isin(times)]
    if table.empty or table.index.has_duplicates or not set(labels) & set(table):
        raise InputError(
            f"actual has no one value for any of the forecast's times, {first_few(times)}. Index "
            "it as y is, or pass an array of the next values."
        )
    return table.apply(lambda values: as_floats(values, "actual")).reindex(times, columns=labels)


def plot_backtest(
    table: pd.DataFrame, y: Any = None, *, series: Any = None, ax: Axes | None = None
) -> Figure:
    """Draw each origin's forecast against what happened. A value outside its band is marked.

    Args:
        table: the result of ``backtest``.
        y: the series itself, to show also what came before and between the forecasts.
        series: as in ``plot_forecast``, and so is ``ax``.
    """
    if not (isinstance(table, pd.DataFrame) and table.index.names == ["origin", "time"]):
        raise InputError(f"table is a {type(table).__name__}. Pass the result of backtest.")
    if table.empty:
        raise InputError("table has no rows. Pass the result of backtest.")
    each = {"Backtest": table}
    if table.columns.nlevels > 1:
        each = {name: table[name] for name in table.columns.unique(0)}
    shown = chosen_series({name: (name, rows) for name, rows in each.items()}, series)
    axes = stacked(ax, len(shown))
    for one, (name, rows) in zip(axes, shown, strict=True):
        values = y[name] if isinstance(y, pd.DataFrame) and name in y else y
        title = name if getattr(values, "name", None) is None else values.name
        _draw_backtest(panel(one, title), rows, values)
    return whole_figure(axes[0])


def _draw_backtest(ax: Axes, rows: pd.DataFrame, y: Any) -> None:
    actual = rows["actual"].groupby("time").first()
    if y is not None:
        y = pd.DataFrame(as_pandas(y, "y", 1)).iloc[:, 0]
        y = y.set_axis(as_stamps(y.index)).sort_index()
        if not actual.dropna().index.isin(y.index).all():
            raise InputError("y lacks some of the backtest's times. Pass the series that it had.")
        first, last = y.index.searchsorted(actual.index[[0, -1]])
        actual = y.iloc[max(first - max((last - first) // 3, _LEAST_PAST), 0) : last + 1]
    time = time_axis(actual.index)
    width = 1.3 * line_width(time)
    ax.plot(time, actual, ".-", color=INK, linewidth=width, markersize=1, label="actual", zorder=3)
    for place, (_, ahead) in enumerate(rows.groupby("origin")):
        _draw_fan(ax, time_axis(ahead.index.unique("time")), ahead, width, is_labelled=not place)
    lower, upper = rows.filter(like="lower").min(axis=1), rows.filter(like="upper").max(axis=1)
    missed = rows["actual"][(rows["actual"] < lower) | (rows["actual"] > upper)].droplevel("origin")
    share = f"outside: {len(missed)} of {rows['actual'].count()}"
    ax.plot(time_axis(missed.index), missed, ".", color=RED, markersize=5, label=share, zorder=4)
    legend_under_title(ax)
    label_times(ax, time, margin=0.01)
