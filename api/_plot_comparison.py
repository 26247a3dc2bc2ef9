"""Several models' decompositions of one series, side by side."""

import textwrap
from collections.abc import Iterable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ._plot import (
    BLUE,
    draw_band,
    draw_season,
    draw_values,
    label_times,
    panel,
    time_axis,
)
from .inference._results._result import InferenceData, Result
from .inference._verbs._arguments import by_name
from .inference._verbs._components import of_one_series
from .series._checks import check_probability
from .series._errors import InputError
from .series._periods import period_name

_TITLE_WIDTH = 42  # characters


def plot_comparison(
    fits: Iterable[InferenceData] | Mapping[str, InferenceData], level: float = 0.95
) -> Figure:
    """Draw a column for each fit of one series: its trend, its seasons, and all that is left.

    All are in the data's units, with one scale to a row, whatever transform each model used. Under
    a transform, a season is what it adds to the trend, and its band takes the trend as known.

    Args:
        fits: a list of results, or a mapping from the titles to show.
        level: the probability within the shaded, pointwise bands.

    Returns:
        The Matplotlib figure. Its ``axes`` run along each row in turn.
    """
    level = check_probability("level", level)
    named = by_name(
        "fits",
        fits,
        lambda idata: Result.open(idata).specification._name,
        lambda idata: repr(Result.open(idata).specification),
    )
    results = {name: Result.open(idata) for name, idata in named.items()}
    observed = _shared_series(results)
    periods = sorted({period for result in results.values() for period in result.periods})
    figure, axes = plt.subplots(
        len(periods) + 2,
        len(results),
        sharex=True,
        sharey="row",
        squeeze=False,
        figsize=(max(9, 3.8 * len(results)), 4.2 + 1.5 * len(periods)),
        height_ratios=[1.7, *[1] * (len(periods) + 1)],
        layout="constrained",
    )
    time = time_axis(observed.index)
    for (top, *seasons, bottom), (name, result) in zip(axes.T, results.items(), strict=True):
        table = _in_data_units(result, level)
        title = textwrap.fill(f"{name}: data and trend", _TITLE_WIDTH, max_lines=4)
        draw_values(panel(top, title), time, observed)
        draw_band(top, time, table, "trend", BLUE, 1.5)
        for ax, period in zip(seasons, periods, strict=True):
            title = f"Season, period {period_name(period)}"
            if period in result.periods:
                draw_season(panel(ax, title), time, table, period)
            else:
                panel(ax, f"{title}: not in this model")
        draw_values(panel(bottom, "The rest"), time, table["rest"])
        label_times(bottom, time)
    return figure


def _shared_series(results: Mapping[str, Result]) -> pd.Series:
    first = next(iter(results.values())).observed
    for name, result in results.items():
        own = result.observed
        if not result.adds_up:
            raise InputError(f"{name} has components that do not add up to y. Use plot for it.")
        if own.ndim > 1:
            raise InputError(
                f"{name} is a fit of a frame. Select one, as in idata.sel(series=name)."
            )
        if not own.index.equals(first.index) or not np.array_equal(own, first, equal_nan=True):
            raise InputError(
                f"{name} is a fit of other data than the first. Pass fits of one series."
            )
    return first


def _in_data_units(result: Result, level: float) -> pd.DataFrame:
    table, inverse = of_one_series(result, level), result.transform.inverse
    trend, columns = table["trend"].to_numpy(), {}
    for name, values in table.items():
        if name.startswith("trend"):
            columns[name] = inverse(values.to_numpy())
        elif name.startswith("seasonal"):
            columns[name] = inverse(trend + values.to_numpy()) - inverse(trend)
    rest = result.observed.to_numpy() - columns["trend"] - columns["seasonal"]
    return pd.DataFrame(columns | {"rest": rest})
