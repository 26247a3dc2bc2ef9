"""The decomposition figure."""

import calendar
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .inference._figures._panels import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    RED,
    draw_band,
    draw_values,
    label_times,
    legend_above,
    line_width,
    panel,
    time_axis,
)
from .inference._results._result import InferenceData, Result
from .inference._verbs._components import of_one_series
from .inference._verbs._summary import has_converged
from .models._components._names import CALENDAR, ORIGIN, OTHER_TERMS, SIZES
from .series._checks import check_probability
from .series._errors import InputError
from .series._periods import period_name, season_name

_PHASE_COLORS = (BLUE, "#56B4E9", GREEN, "#E69F00", PURPLE, RED, "#333333")
_OTHERS = {"seasonal_calendar": GREEN, "holiday": RED, "cycle": PURPLE, "regression": BLUE}
_KINDS = {"vi": "approximate (variational)", "ml": "fitted", "loess": "LOESS"}
_LONGEST_CAPTION = 240
# With more cycles than this, a season drawn as one line is a block of ink.
_MOST_CYCLES = 60


def plot(idata: InferenceData, level: float = 0.95, *, series: Any = None) -> Figure:
    """Draw the data and trend, each season, the other components and the noise, on one time axis.

    A week with many cycles is drawn as one line for each day, which shows how it changes.

    Args:
        idata: a result of ``fit`` or ``load``.
        level: the probability within the shaded, pointwise bands.
        series: for a fit of several series, the name of one or a list. Each gets a column.

    Returns:
        The Matplotlib figure, to adjust or save. Its ``axes`` run from top to bottom.
    """
    result, level = Result.open(idata), check_probability("level", level)
    shown = chosen_series(result.each_series(), series)
    extras = sum(name in result.posterior for name in (*_OTHERS, "outlier", "volatility"))
    extras += "ar" in result.posterior and not result.model._ar_is_noise
    extras += len(_paths(shown[0], level))
    heights = [1.6, 1.0, *[1.15] * len(result.periods), *[0.9] * (extras + result.adds_up)]
    size = max(9, 5 * len(shown)), 0.6 + 1.3 * sum(heights)
    figure = plt.figure(figsize=size, layout="constrained")
    shape = len(heights), len(shown)
    axes = figure.subplots(*shape, sharex=True, squeeze=False, height_ratios=heights)
    for column, one in zip(axes.T, shown, strict=True):
        _decomposition(iter(column), one, of_one_series(one, level), level)
    kind = _KINDS.get(result.method, "posterior")
    model = textwrap.shorten(repr(result.model), _LONGEST_CAPTION, placeholder=" ...)")
    if result.combination:
        model = f"Auto's member {result.combination['lead']!r}, {model}"
    caption = f"{model}: {kind} means and {100 * level:g}% bands".replace("$", r"\$")
    figure.supxlabel(caption, fontsize=8, color="#555555", wrap=True)
    if not has_converged(idata):
        figure.suptitle("NOT CONVERGED: do not trust this fit", color=RED, fontweight="bold")
    return figure


def chosen_series(each: dict[Any, Result], series: Any) -> list[Result]:
    labels = series if isinstance(series, list | tuple) else [series]
    if series is not None and not (labels and all(label in list(each) for label in labels)):
        raise InputError(f"series is {series!r}. Pass one of {list(each)}, or a list of them.")
    return [each[label] for label in (each if series is None else labels)]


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


def _decomposition(
    panels: Iterator[Axes], result: Result, table: pd.DataFrame, level: float
) -> None:
    time, has_own_ar = time_axis(table.index), "ar" in table and not result.model._ar_is_noise
    label = "Data" if result.observed.name is None else str(result.observed.name)
    name = result.transform.name(label)

    y, trend = result.modelled, table["trend"].to_numpy()
    has_zeros, factor = result.has_zeros and not result.counts, ""
    title = "Trend" + " (this and the rest are logs)" * int(has_zeros)
    if result.counts:
        table, is_share = _on_counts_scale(result, table), result.counts == "binomial"
        name, y, trend = label, result.observed.to_numpy(), result.sizes * table["trend"].to_numpy()
        title += (
            " of the probability"
            if is_share
            else " per unit of exposure" * (SIZES in result.groups)
        )
        factor = f" (a factor of the {'odds' if is_share else 'mean'})"
    elif has_zeros:
        name, y, trend = label, result.observed.to_numpy(), result.transform.inverse(trend)
    ax = panel(next(panels), f"{name} and trend" if result.adds_up else name)
    draw_values(ax, time, y)
    if result.adds_up:
        ax.plot(time, trend, color=BLUE, linewidth=1.5)
    draw_band(panel(next(panels), title), time, table, "trend", BLUE, 1.5)
    for period in result.periods:
        heading = f"Season, period {period_name(period)}{factor}"
        draw_season(panel(next(panels), heading), time, table, period)
    for name, color in _OTHERS.items():
        if name in table:
            draw_band(
                panel(next(panels), name.split("_")[-1].title() + factor),
                time,
                table,
                name,
                color,
                line_width(time),
            )
    if "outlier" in table:
        _outliers(panel(next(panels), "Outliers" + factor), time, table, float(bool(factor)))
    for heading, band in _paths(result, level).items():
        draw_band(panel(next(panels), heading), time, band, "path", BLUE, 1.0)
    title, noise = "Noise" + " where the count is not zero" * int(has_zeros), table.get("remainder")
    if has_own_ar:
        draw_band(
            panel(next(panels), "AR process" + factor), time, table, "ar", PURPLE, line_width(time)
        )
    elif "ar" in table:
        title, noise = "Noise (AR part and remainder)", noise + table["ar"]
    if result.adds_up:
        draw_values(ax := panel(next(panels), title), time, noise)
        if has_own_ar:
            _keep_in_view(ax, table["ar"].std() / 4)
    if "volatility" in table:
        ax = panel(next(panels), "Volatility (standard deviation of the remainder)")
        draw_band(ax, time, table, "volatility", PURPLE, 1.0)
        ax.set_ylim(bottom=0)

    if "burn_in" in table:
        _mark_burn_in(ax.figure.axes, time[table["burn_in"]])
    label_times(ax, time)


def _mark_burn_in(axes: list[Axes], time: np.ndarray) -> None:
    if len(time):
        for ax in axes:
            shade = ax.axvspan(time[0], time[-1], color=GREY, alpha=0.12, linewidth=0, zorder=0)
        legend_above(axes[0], handles=[shade], labels=["burn-in"])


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
    for (phase, label), color in zip(labels.items(), _PHASE_COLORS, strict=False):
        draw_band(ax, time[phase::step], table.iloc[phase::step], name, color, 1.0, label)
    legend_above(ax, ncols=step)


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
