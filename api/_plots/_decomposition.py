"""The decomposition figure."""

import calendar
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..inference._figures._panels import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PURPLE,
    RED,
    draw_band,
    draw_values,
    label_times,
    legend_above,
    legend_under_title,
    line_width,
    panel,
    time_axis,
)
from ..inference._figures._text import label
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._components import of_one_series
from ..inference._verbs._in_units import SIDES, as_percent
from ..inference._verbs._summary import has_converged
from ..models._components._names import CALENDAR, ORIGIN, OTHER_TERMS, SIZES
from ..series._calendar._units import CYCLES, Units
from ..series._checks import check_probability
from ..series._errors import InputError
from ..series._periods import period_name, season_name
from ._canvas import canvas, chosen_series, whole_figure
from ._holidays import draw_named_effects, effects_by_name

_PHASE_COLORS = (BLUE, "#56B4E9", GREEN, "#E69F00", PURPLE, RED, INK)
_OTHERS = {"seasonal_calendar": GREEN, "holiday": RED, "cycle": PURPLE, "regression": BLUE}
_KINDS = {"vi": "approximate (variational)", "ml": "fitted", "loess": "LOESS"}
# With more cycles than this, a season drawn as one line is a block of ink.
_MOST_CYCLES = 60
# Below these shares of the usual change, a component has nothing to show.
_NEGLIGIBLE, _NEGLIGIBLE_OUTLIER = 0.01, 0.1
_NAMED = "named"  # the one panel that has no axis of time


class Panel(NamedTuple):
    title: str
    height: float
    draw: Callable[[Axes], object]
    is_empty: bool = False


def plot(
    idata: InferenceData,
    level: float = 0.95,
    *,
    series: Any = None,
    units: Literal["model", "data"] = "model",
    figure: FigureBase | None = None,
) -> Figure:
    """Draw the data and trend, each season, the other components and the noise, on one time axis.

    A week with many cycles is drawn as one line for each day, which shows how it changes. A
    component that is all but zero is left out. Holidays are also drawn by name.

    Args:
        idata: a result of ``fit`` or ``load``.
        level: the probability within the shaded, pointwise bands.
        series: for a fit of several series, the name of one or a list. Each gets a column.
        units: ``"data"`` shows a multiplicative or Box-Cox fit as levels, and its other components
            as percentages of the trend. ``"model"`` shows it on its own scale, such as the log.
        figure: an empty figure or subfigure to draw on.

    Returns:
        The Matplotlib figure, to adjust or save. Its ``axes`` run from top to bottom.
    """
    result, level = Result.open(idata), check_probability("level", level)
    if units not in ("model", "data"):
        raise InputError(f"units is {units!r}. Pass 'data' or 'model'.")
    shown = chosen_series(result.each_series(), series)
    columns = [panels_of(one, level, units == "data") for one in shown]
    figure = canvas(figure, max(9, 5 * len(shown)), 0.6 + 1.3 * sum(heights_of(columns).values()))
    draw_panels(figure, columns, time_axis(result.observed.index))
    name = result.specification._name
    name += f", by its member {result.combination['lead']!r}" if result.combination else ""
    caption = f"{name}: {_KINDS.get(result.method, 'posterior')} means and {100 * level:g}% bands"
    text, style = label(caption, 130)
    figure.supxlabel(text, fontsize=8, color="#555555", **style)
    if not has_converged(idata):
        figure.suptitle("NOT CONVERGED: do not trust this fit", color=RED, fontweight="bold")
    return whole_figure(figure)


def heights_of(columns: list[dict[str, Panel]]) -> dict[str, float]:
    """Of the rows in which some series has something to show."""
    used = {name for panels in columns for name, each in panels.items() if not each.is_empty}
    return {k: max(panels[k].height for panels in columns) for k in columns[0] if k in used}


def draw_panels(figure: FigureBase, columns: list[dict[str, Panel]], time: np.ndarray) -> None:
    heights = heights_of(columns)
    shape, ratios = (len(heights), len(columns)), list(heights.values())
    grid = figure.subplots(*shape, squeeze=False, height_ratios=ratios)
    timed = grid[: len(heights.keys() - {_NAMED})]
    for ax in timed.flat[1:]:
        ax.sharex(timed[0, 0])
    for axes, panels in zip(grid.T, columns, strict=True):
        for ax, name in zip(axes, heights, strict=True):
            panels[name].draw(panel(ax, panels[name].title))
    for ax in timed[:-1].flat:
        ax.tick_params(labelbottom=False)
        ax.xaxis.offsetText.set_visible(False)
    label_times(timed[-1, 0], time)


def _paths(result: Result, level: float) -> dict[str, pd.DataFrame]:
    """A sum's moving coefficients and its shocks' volatilities, as bands by their titles."""
    posterior, draws = result.posterior, {}
    for name, values in posterior.items() if ORIGIN in result.groups else ():
        if name == "dynamic_coefficient" or str(name).endswith("_volatility"):
            kind = (
                "Coefficient"
                if name == "dynamic_coefficient"
                else str(name).replace("_", " ").capitalize()
            )
            if values.ndim == 3:
                draws[kind] = values
            else:
                draws |= {f"{kind} of {k}": each for k, each in values.groupby(str(values.dims[2]))}
    shares, names = [(1 - level) / 2, (1 + level) / 2], ["path", "path_lower", "path_upper"]
    flat = {title: values.to_numpy().reshape(result.count, -1) for title, values in draws.items()}
    return {
        k: pd.DataFrame(np.vstack([v.mean(0), np.quantile(v, shares, 0)]).T, columns=names)
        for k, v in flat.items()
    }


def _on_counts_scale(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """The trend as a mean or a probability, other components as factors, and y less its mean."""
    terms = [
        name for name in ("trend", "seasonal", *OTHER_TERMS) if name in table and name != CALENDAR
    ]
    mean = result.sizes * result.transform.inverse(
        table[terms].sum(axis=1, skipna=False).to_numpy()
    )
    shown = np.exp(table.drop(columns=table.filter(regex="^(observed|adjusted|remainder)")))
    trend = table.filter(like="trend").apply(
        lambda values: result.transform.inverse(values.to_numpy())
    )
    return shown.assign(**trend, remainder=table["observed"] - mean)


def _in_percent(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """The trend in the data's units, and the other components as percentages of it."""
    trend = table["trend"].to_numpy()
    rest = table.select_dtypes(float).filter(regex="^(?!observed|trend|adjusted|factor|growth)")
    levels = {f"trend{k}": result.transform.inverse(table[f"trend{k}"].to_numpy()) for k in SIDES}
    percent = {name: as_percent(result, trend, values.to_numpy()) for name, values in rest.items()}
    return table.assign(**levels, **percent)


def _season_title(period: float, index: pd.Index) -> str:
    units = Units.of(index)
    days = np.nan if units is None else period * units.step
    names = [name for name, length in CYCLES.items() if abs(days / length - 1) < 0.03]
    return f"Season, period {period_name(period)}" + "".join(f" (the {name})" for name in names)


def panels_of(result: Result, level: float, in_data_units: bool) -> dict[str, Panel]:
    """Those of one series, from top to bottom."""
    table = of_one_series(result, level)
    time, is_empty = time_axis(table.index), _emptiness(result, table)
    given = "Data" if result.observed.name is None else str(result.observed.name)
    name, y, trend = result.transform.name(given), result.modelled, table["trend"].to_numpy()
    has_zeros, unit, title = result.has_zeros and not result.counts, "", "Trend"
    if result.counts:
        table, is_share = _on_counts_scale(result, table), result.counts == "binomial"
        name, y, trend = given, result.observed.to_numpy(), result.sizes * table["trend"].to_numpy()
        of_rate = " per unit of exposure" * (SIZES in result.groups)
        title += " of the probability" if is_share else of_rate
        unit = f" (a factor of the {'odds' if is_share else 'mean'})"
    elif result.transform.power is not None and (in_data_units or has_zeros):
        name, y, trend = given, result.observed.to_numpy(), result.transform.inverse(trend)
        table, unit = (_in_percent(result, table), ", %") if in_data_units else (table, "")
        title += " (this and the rest are logs)" * (not in_data_units)

    def band(name: str, color: str, width: float, rows: Any = table) -> Callable[[Axes], None]:
        return lambda ax: draw_band(ax, time, rows, name, color, width)

    def data(ax: Axes) -> None:
        draw_values(ax, time, y)
        if result.adds_up:
            ax.plot(time, trend, color=BLUE, linewidth=1.5)
        if "burn_in" in table:
            _mark_burn_in(ax, time[table["burn_in"]])

    panels = {"data": Panel(f"{name} and trend" if result.adds_up else name, 1.6, data)}
    panels["trend"] = Panel(title, 1.0, band("trend", BLUE, 1.5))
    for period in result.periods:
        heading, key = _season_title(period, table.index) + unit, season_name(period)
        draw = partial(draw_season, time=time, table=table, period=period)
        panels[key] = Panel(heading, 1.15, draw, is_empty(key))
    for key, color in ((key, color) for key, color in _OTHERS.items() if key in table):
        heading = key.split("_")[-1].title() + unit
        panels[key] = Panel(heading, 0.9, band(key, color, line_width(time)), is_empty(key))
    if "outlier" in table:
        draw = partial(_outliers, time=time, table=table, base=float(bool(result.counts)))
        panels["outlier"] = Panel("Outliers" + unit, 0.9, draw, is_empty("outlier"))
    for heading, rows in _paths(result, level).items():
        panels[heading] = Panel(heading, 0.9, band("path", BLUE, 1.0, rows))
    title, noise = "Noise" + " where the count is not zero" * int(has_zeros), table.get("remainder")
    is_quiet = result.adds_up and is_empty("remainder")
    if "ar" in table and not result.model._ar_is_noise:
        panels["ar"] = Panel(
            "AR process" + unit, 0.9, band("ar", PURPLE, line_width(time)), is_empty("ar")
        )
    elif "ar" in table and result.adds_up:
        title, noise, is_quiet = "Noise (AR part and remainder)", noise + table["ar"], False
    if result.adds_up:
        title += unit * (not result.counts)
        panels["noise"] = Panel(title, 0.9, partial(draw_values, time=time, values=noise), is_quiet)
    if "volatility" in table:

        def volatility(ax: Axes) -> None:
            band("volatility", PURPLE, 1.0)(ax)
            ax.set_ylim(bottom=0)

        panels["volatility"] = Panel(
            f"Volatility (the noise's standard deviation){unit}", 0.9, volatility
        )
    base = float(bool(result.counts))
    effects = effects_by_name(result, table.filter(like="holiday") - base)
    heading = "Holidays by name" + (" (the factor less one)" if base else unit)
    draw_names = partial(draw_named_effects, effects=effects)
    return panels | {_NAMED: Panel(heading, 0.4 + 0.11 * len(effects), draw_names, effects.empty)}


def _emptiness(result: Result, table: pd.DataFrame) -> Callable[[str], bool]:
    """Whether a component is all but zero, on the model's own scale."""
    changes = np.abs(np.diff(result.modelled))
    usual = np.nanmean(changes) if result.adds_up and not np.isnan(changes).all() else 0.0

    def is_empty(name: str) -> bool:
        share = _NEGLIGIBLE_OUTLIER if name == "outlier" else _NEGLIGIBLE
        return not table[name].abs().max() > share * usual

    return is_empty


def _mark_burn_in(ax: Axes, time: np.ndarray) -> None:
    if len(time):
        shade = ax.axvspan(time[0], time[-1], color=GREY, alpha=0.12, linewidth=0, zorder=0)
        legend_above(ax, handles=[shade], labels=["burn-in"])


def draw_season(ax: Axes, time: np.ndarray, table: pd.DataFrame, period: float) -> None:
    name, crowded = season_name(period), len(time) / period > _MOST_CYCLES
    if not crowded or period % 1 or period > len(_PHASE_COLORS):
        draw_band(ax, time, table, name, GREEN, 0.4 if crowded else 1.0)
        return
    step = int(period)
    labels = {phase: f"step {phase + 1}" for phase in range(step)}
    if time.dtype.kind == "M":
        days = pd.DatetimeIndex(time).day_of_week
        if days[:step].is_unique and (days[step:] == days[:-step]).all():
            labels = {int(i): calendar.day_abbr[days[i]] for i in np.argsort(days[:step])}
    for (phase, day), color in zip(labels.items(), _PHASE_COLORS, strict=False):
        draw_band(ax, time[phase::step], table.iloc[phase::step], name, color, 1.0, day)
    legend_under_title(ax)


def _outliers(ax: Axes, time: np.ndarray, table: pd.DataFrame, base: float) -> None:
    """Stems from ``base`` to the means. Those whose band excludes it get a dot and their band."""
    ax.vlines(time, base, table["outlier"], color=RED, linewidth=0.7)
    clear = ((table["outlier_lower"] > base) | (table["outlier_upper"] < base)).to_numpy()
    lower, upper = table["outlier_lower"][clear], table["outlier_upper"][clear]
    ax.vlines(time[clear], lower, upper, color=RED, alpha=0.25, linewidth=3)
    ax.plot(time[clear], table["outlier"][clear], ".", color=RED, markersize=4)
    ax.axhline(base, color=RED, linewidth=0.5)
    if not base:
        _keep_in_view(ax, 2 * table.get("remainder", table["outlier"]).std())


def _keep_in_view(ax: Axes, reach: float) -> None:
    """So that a negligible component looks negligible."""
    ax.set_ylim(min(ax.get_ylim()[0], -reach), max(ax.get_ylim()[1], reach))
