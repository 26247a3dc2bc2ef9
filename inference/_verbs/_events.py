"""``breaks`` and ``outliers``: tables of the events that a fit found."""

import numpy as np
import pandas as pd
from scipy import ndimage, special

from ...models._preadjustment._events import find_events
from ...models._preadjustment._window import SHIFT, TEMPORARY, WILD, Event
from ...series._checks import check_probability
from ...series._errors import InputError
from .._results._result import InferenceData, Result
from .._results._views import corrections_of, local_grid

# The running median of this many changes is the local slope. It ignores a three-step collapse.
_SLOPE_WINDOW = 7
# Draws may date one break this many steps apart.
_REACH = 5
_RARE_STEP = 6  # median absolute deviations, or four normal standard deviations
_STATISTICS = ["size", "lower", "upper", "probability"]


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
    probability, tails = check_probability("probability", probability), _tails(level)
    result = Result.open(idata)
    if result.specification._searches_events:
        return _listed(result, _found(result, SHIFT), probability, tails, True)
    if why := result.model._why_no_breaks:
        raise InputError(f"idata's model, {result.model._name}, {why}.")
    if result.model._searches_for_breaks:
        each = result.each_series().items()
        tables = {k: _listed(one, _shifts(one), probability, tails, True) for k, one in each}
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
    least = _noise_scale(result)[1:]
    if result.model._holds_code:  # Its level may be a random walk, whose usual steps are no breaks.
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
    return _table(rows, index, [*_STATISTICS, "earliest", "latest"])


def outliers(idata: InferenceData, probability: float = 0.5, level: float = 0.95) -> pd.DataFrame:
    """The times whose outlier term exceeds twice the noise's standard deviation.

    Arguments are as in ``breaks``, and so are the columns ``size``, ``lower``, ``upper`` and
    ``probability``. After ``outliers="auto"`` the rows are what it found, and a column gives each
    one's ``kind``: a wild value, or the start of a temporary change. A last value that the fit
    left out is listed too.
    """
    probability, tails = check_probability("probability", probability), _tails(level)
    result = Result.open(idata)
    if result.specification._searches_events:
        events = sorted(
            [*_found(result, WILD, TEMPORARY), *_set_aside(result)], key=lambda e: e.row
        )
        return _listed(result, events, probability, tails, False)
    if "outlier" not in result.posterior:
        raise InputError(
            f"idata's model, {result.model!r}, has no outliers. Fit one that does, such as Bastion "
            "or Decomp(outliers='auto')."
        )
    draws = _merged(result, "outlier")
    large = np.abs(draws) > 2 * _noise_scale(result)
    times = np.flatnonzero(large.mean(axis=0) >= probability).tolist()
    rows = {time: _describe(draws[large[:, time], time], len(draws), tails) for time in times}
    rows |= {event.row: _statistics(event, tails) for event in _set_aside(result)}
    return _table(rows, result.observed.index, _STATISTICS)


def _found(result: Result, *kinds: str) -> list[Event]:
    """With the rows of the user's own times, and sizes on the components' scale."""
    found, grid = corrections_of(result), local_grid(result)
    trend = result.whole("posterior", "a list of events")["trend"].mean(("chain", "draw"))
    rows, events = np.arange(len(trend)) if grid is None else grid.sources, []
    for event in [] if found is None else found.of_kind(*kinds):
        assert found is not None
        row, earliest, latest = rows[[event.row, event.earliest, event.latest]].tolist()
        # A shift leads up to the trend at its row, and any other event starts from there.
        side, level = -1 if event.kind == SHIFT else 1, trend.to_numpy()[row : row + 1]
        size = (
            side * (found.added(level, np.array([side * event.size]), result.transform) - level)[0]
        )
        error = abs(size / event.size) * event.error if event.size else event.error
        events.append(Event(event.kind, row, size, error, event.probability, earliest, latest))
    return events


def _set_aside(result: Result) -> list[Event]:
    """Odd last values, as their distance from the fit. Those with no log have no size."""
    if not (rows := [row for row, _ in result.series.set_aside]):
        return []
    terms = [
        part for name, part in result.components.items() if name not in ("volatility", "outlier")
    ]
    sizes = result.modelled[rows] - sum(part[..., rows].mean(axis=(0, 1)) for part in terms)
    noise = _noise_scale(result)[rows]
    return [Event(WILD, *each) for each in zip(rows, sizes.tolist(), noise.tolist(), strict=True)]


def _shifts(result: Result) -> list[Event]:
    """In one series, less the effects of its regressors."""
    effects = [
        result.posterior[name] for name in ("regression", "holiday") if name in result.posterior
    ]
    y = result.transform.forward(result.series.usable)
    y = y - sum(effect.mean(("chain", "draw")).to_numpy() for effect in effects)
    events = find_events(y, np.zeros((len(y), 0)), tuple(result.periods.tolist()))
    return [event for event in events if event.kind == SHIFT]


def _statistics(event: Event, tails: list[float]) -> list[float]:
    return [event.size, *(event.size + special.ndtri(tails) * event.error), event.probability]


def _listed(
    result: Result, events: list[Event], probability: float, tails: list[float], has_dates: bool
) -> pd.DataFrame:
    events, index = [e for e in events if e.probability >= probability], result.observed.index
    rows = [_statistics(event, tails) for event in events]
    table = pd.DataFrame(rows, index[[event.row for event in events]], _STATISTICS, float)
    if not has_dates:
        return table.assign(kind=[event.kind for event in events])
    ends = {end: index[[getattr(event, end) for event in events]] for end in ("earliest", "latest")}
    return table.assign(**ends)


def _tails(level: float) -> list[float]:
    level = check_probability("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def _merged(result: Result, name: str) -> np.ndarray:
    if "series" in result.posterior.dims:
        raise InputError("idata holds several series. Pass one, as in idata.sel(series=name).")
    return result.posterior[name].to_numpy().reshape(-1, len(result.observed))


def _noise_scale(result: Result) -> np.ndarray:
    if not {"volatility", "noise_scale"} & result.posterior.keys():
        raise InputError(
            f"idata's model, {result.model!r}, has no noise to measure events by. Fit Bastion."
        )
    scale = result.posterior["volatility" if "volatility" in result.posterior else "noise_scale"]
    return np.broadcast_to(scale.mean(("chain", "draw")), len(result.observed))


def _describe(sizes: np.ndarray, draws: int, tails: list[float]) -> list[float]:
    return [sizes.mean(), *np.quantile(sizes, tails), len(sizes) / draws]


def _table(rows: dict[int, list[float]], index: pd.Index, columns: list[str]) -> pd.DataFrame:
    times = sorted(rows)
    table = pd.DataFrame([rows[time] for time in times], index[times], columns)
    return table.astype(dict.fromkeys(_STATISTICS, float))
