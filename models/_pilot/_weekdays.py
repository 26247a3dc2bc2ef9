"""How far each time of the week is from a day off, which is what a holiday has to take away."""

import numpy as np
import pandas as pd

from ...series._calendar._terms import Grid, Week

_LEAST_DAYS = 180  # in a stretch with a profile of its own
_DISTINCT = 3.0  # standard errors
_RANGE = -0.5, 2.5  # of a day's mean gap
_FEWEST_WEEKS = 2


def weeks(y: np.ndarray, grid: Grid) -> tuple[tuple[Week, ...], float]:
    """A profile for each year, or each change of the weekend; and a day off less a working day.

    There are none if rows are longer than days, or the two kinds of day do not plainly differ. Then
    every working day counts as 1, and the weekend as 0.
    """
    if grid.units.step > 1:
        return (), 0.0
    days = grid.rows.indices
    table = pd.DataFrame({"y": y, "weekday": grid.weekdays[days], "within": grid.units.within})
    table["week"], table["is_off"] = (days - table["weekday"]) // 7, grid.is_weekend[days]
    table["stretch"] = _stretches(grid)[days]
    table.loc[grid.listed[days] > 0, "y"] = np.nan
    working = table["y"].where(~table["is_off"]).groupby(table["week"])
    table["y"] -= working.transform("mean").where(
        working.transform("count") > working.count().max() / 2
    )
    profiles = {
        str(grid.days[days[rows.index[0]]]): _profile(rows, table["within"].max() + 1)
        for _, rows in table.groupby("stretch")
    }
    if not (known := {start: each for start, each in profiles.items() if each is not None}):
        return (), 0.0
    gap, error = np.mean([each[1:] for each in known.values()], axis=0)
    if not abs(gap) > _DISTINCT * error / np.sqrt(len(known)):
        return (), 0.0
    found = []
    for start, (gaps, _, _) in known.items():
        means = (gaps := gaps / gap).mean(axis=1, keepdims=True)
        found.append(Week(start, (gaps + np.clip(means, *_RANGE) - means).round(4).tolist()))
    return tuple(found), float(gap)


def _stretches(grid: Grid) -> np.ndarray:
    """For each day. A short year at either end joins its neighbour."""
    years, (first, last) = grid.days.astype("datetime64[Y]"), grid.units.extent
    margin = np.timedelta64(_LEAST_DAYS, "D")
    is_inside = (grid.days > first + margin) & (grid.days < last - margin)
    differs = grid.is_weekend != np.append(grid.is_weekend[:7], grid.is_weekend[:-7])
    is_change = differs & (np.convolve(differs, np.ones(7))[: len(differs)] == 1)
    return np.cumsum((is_inside & (years != np.roll(years, 1))) | is_change)


def _profile(rows: pd.DataFrame, width: int) -> tuple[np.ndarray, float, float] | None:
    """The gaps, shape (weekday, row of the day); and a working day's mean gap, with its error.

    Of the weekend's days, the day off is the one that is furthest from a working day.
    """
    cells = rows.groupby(["weekday", "within"])["y"]
    medians = cells.median().where(cells.count() >= _FEWEST_WEEKS).unstack()
    medians = medians.reindex(index=range(7), columns=range(width))
    is_off = rows.groupby("weekday")["is_off"].mean().reindex(range(7)) > 0.5
    means = medians.mean(axis=1)
    if (distances := (means[is_off] - means[~is_off].mean()).dropna()).empty:
        return None
    off = distances.abs().idxmax()
    by_week = rows[rows["weekday"] == off].groupby("week")["y"].mean().dropna()
    error = 2 * (by_week - by_week.median()).abs().median() / np.sqrt(len(by_week))
    gaps = (medians.loc[off] - medians).to_numpy()
    unknown = np.where(is_off, 0.0, distances[off])[:, None]
    return np.where(np.isnan(gaps), unknown, gaps), float(distances[off]), float(error)
