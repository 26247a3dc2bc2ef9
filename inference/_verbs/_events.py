"""``breaks`` and ``outliers``: tables of the events that a fit found."""

import numpy as np
import pandas as pd
from scipy import ndimage

from ...models._preadjustment._window import SHIFT, TEMPORARY, WILD
from ...series._checks import check_probability
from ...series._errors import InputError
from .._results._result import InferenceData, Result
from ._searched import (
    STATISTICS,
    found_events,
    listed,
    noise_scale,
    set_aside,
    shifts_in,
    statistics,
)

# The running median of this many changes is the local slope. It ignores a three-step collapse.
_SLOPE_WINDOW = 7
# Draws may date one break this many steps apart.
_REACH = 5
_PLAIN_CHANGE = 0.25  # in a log or a logit. Small counts are far noisier, but many show it.
_RARE_STEP = 6  # median absolute deviations, or four normal standard deviations


def breaks(idata: InferenceData, probability: float = 0.5, level: float = 0.95) -> pd.DataFrame:
    """The jumps in the trend, indexed by the first time at the new level.

    A jump is a change from one time to the next that differs from the local slope by more than
    the noise's standard deviation. Draws that date it up to five steps apart count together.
    After ``outliers="auto"`` the jumps are the level shifts that it found. The same search serves
    ``Mbsts``, whose level has normal shocks, and several series get an index of (series, time).

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        probability: the least posterior probability of a jump that is listed.
        level: the probability within the intervals for its size and date.

    Returns:
        ``size`` (the posterior mean), ``lower`` and ``upper``, all given that there is a jump,
        and in the components' units; its ``probability``; and its ``earliest`` and ``latest`` date.
    """
    return breaks_of(Result.open(idata), probability, level)


def breaks_of(result: Result, probability: float, level: float) -> pd.DataFrame:
    probability, tails = check_probability("probability", probability), _tails(level)
    if result.specification._searches_events:
        return listed(result, found_events(result, SHIFT), probability, tails, True)
    if why := result.model._why_no_breaks:
        raise InputError(f"idata's model, {result.model._name}, {why}.")
    if result.model._searches_for_breaks:
        tables = {
            k: listed(result, e, probability, tails, True) for k, e in shifts_in(result).items()
        }
        return (
            pd.concat(tables, names=["series"]) if result.observed.ndim > 1 else tables.popitem()[1]
        )
    if result.method == "ml" and result.posterior.sizes["draw"] == 1:
        raise InputError(
            "idata holds means, but breaks needs a search or draws. Fit with outliers='auto', or "
            "with draws=500."
        )
    changes, index = np.diff(_merged(result, "trend")), result.observed.index[1:]
    jumps = changes - ndimage.median_filter(changes, (1, _SLOPE_WINDOW), mode="mirror")
    least = noise_scale(result)[1:]
    if result.counts:
        least = np.minimum(least, _PLAIN_CHANGE)
    if result.model._level_walks:
        least = np.maximum(least, _RARE_STEP * np.median(np.abs(changes - np.median(changes))))
    unclaimed = np.abs(jumps) > least
    shares = unclaimed.mean(axis=0)
    rows = {}
    for peak in np.argsort(-shares)[: np.sum(shares >= probability / (2 * _REACH + 1))]:
        near = np.arange(max(peak - _REACH, 0), min(peak + _REACH + 1, len(shares)))
        near = near[np.argsort(np.abs(near - peak), kind="stable")]
        # A time at which most draws jump is a break of its own.
        near = near[(near == peak) | (shares[near] <= 0.5)]
        found = np.flatnonzero(unclaimed[:, near].any(axis=1))
        if len(found) >= probability * len(jumps):
            times = near[unclaimed[np.ix_(found, near)].argmax(axis=1)]
            unclaimed[found, times] = False
            dates = index[np.quantile(times, tails, method="nearest")]
            rows[peak] = [*_describe(jumps[found, times], len(jumps), tails), *dates]
    return _table(rows, index, [*STATISTICS, "earliest", "latest"])


def outliers(idata: InferenceData, probability: float = 0.5, level: float = 0.95) -> pd.DataFrame:
    """The times whose outlier term exceeds twice the noise's standard deviation.

    Arguments are as in ``breaks``, and so are the columns ``size``, ``lower``, ``upper`` and
    ``probability``. After ``outliers="auto"`` the rows are what it found, and a column gives each
    one's ``kind``: a wild value, or the start of a temporary change. A last value that the fit
    left out is listed too.
    """
    return outliers_of(Result.open(idata), probability, level)


def outliers_of(result: Result, probability: float, level: float) -> pd.DataFrame:
    probability, tails = check_probability("probability", probability), _tails(level)
    if result.specification._searches_events:
        events = sorted(
            [*found_events(result, WILD, TEMPORARY), *set_aside(result)], key=lambda e: e.row
        )
        return listed(result, events, probability, tails, False)
    if "outlier" not in result.posterior:
        raise InputError(
            f"idata's model, {result.model!r}, has no outliers. Fit one that does, such as Bastion "
            "or Decomp(outliers='auto')."
        )
    draws = _merged(result, "outlier")
    large = np.abs(draws) > 2 * noise_scale(result)
    times = np.flatnonzero(large.mean(axis=0) >= probability).tolist()
    rows = {time: _describe(draws[large[:, time], time], len(draws), tails) for time in times}
    rows |= {event.row: statistics(event, tails) for event in set_aside(result)}
    return _table(rows, result.observed.index, STATISTICS)


def _tails(level: float) -> list[float]:
    level = check_probability("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def _merged(result: Result, name: str) -> np.ndarray:
    if "series" in result.posterior.dims:
        raise InputError("idata holds several series. Pass one, as in idata.sel(series=name).")
    return result.posterior[name].to_numpy().reshape(-1, len(result.observed))


def _describe(sizes: np.ndarray, draws: int, tails: list[float]) -> list[float]:
    return [sizes.mean(), *np.quantile(sizes, tails), len(sizes) / draws]


def _table(rows: dict[int, list[float]], index: pd.Index, columns: list[str]) -> pd.DataFrame:
    times = sorted(rows)
    table = pd.DataFrame([rows[time] for time in times], index[times], columns)
    return table.astype(dict.fromkeys(STATISTICS, float))
