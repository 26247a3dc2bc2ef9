"""The events of a search, as rows for ``breaks`` and ``outliers``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...models._components._names import OF_REGRESSORS
from ...models._preadjustment._events import find_events
from ...models._preadjustment._window import SHIFT, WILD, Event
from ...series._errors import InputError
from .._results._replicates import signal_of
from .._results._result import Result
from .._results._views import corrections_of, local_grid, on_local_clock

STATISTICS = ["size", "lower", "upper", "probability"]


def found_events(result: Result, *kinds: str) -> list[Event]:
    """With the rows of the user's own times, and sizes on the components' scale."""
    found, grid = corrections_of(result), local_grid(result)
    trend = result.whole("posterior", "a list of events")["trend"].mean(("chain", "draw"))
    rows, events = np.arange(len(trend)) if grid is None else grid.sources, []
    for event in [] if found is None else found.of_kind(*kinds):
        assert found is not None
        row = (event := _at(rows, event)).row
        # A shift leads up to the trend at its row, and any other event starts from there.
        side, level = -1 if event.kind == SHIFT else 1, trend.to_numpy()[row : row + 1]
        size = (
            side * (found.added(level, np.array([side * event.size]), result.transform) - level)[0]
        )
        error = abs(size / event.size) * event.error if event.size else event.error
        events.append(event._replace(size=size, error=error))
    return events


def set_aside(result: Result) -> list[Event]:
    """Odd last values, as their distance from the fit. Those with no log have no size."""
    if not (rows := [row for row, _ in result.series.set_aside]):
        return []
    terms = [
        part for name, part in result.components.items() if name not in ("volatility", "outlier")
    ]
    sizes = result.modelled[rows] - sum(part[..., rows].mean(axis=(0, 1)) for part in terms)
    noise = noise_scale(result)[rows]
    return [Event(WILD, *each) for each in zip(rows, sizes.tolist(), noise.tolist(), strict=True)]


def shifts_in(result: Result) -> dict[Any, list[Event]]:
    """In each series, less the effects of its regressors."""
    grid, shifts = local_grid(result), {}
    rows = np.arange(len(result.observed)) if grid is None else grid.sources
    for label, one in on_local_clock(result).each_series().items():
        effects = [one.posterior[k] for k in OF_REGRESSORS if k in one.posterior]
        y = one.transform.forward(one.series.usable)
        y = y - sum(effect.mean(("chain", "draw")).to_numpy() for effect in effects)
        events = find_events(y, np.zeros((len(y), 0)), tuple(one.periods.tolist()))
        shifts[label] = [_at(rows, event) for event in events if event.kind == SHIFT]
    return shifts


def _at(rows: np.ndarray, event: Event) -> Event:
    row, earliest, latest = rows[[event.row, event.earliest, event.latest]].tolist()
    return event._replace(row=row, earliest=earliest, latest=latest)


def statistics(event: Event, tails: list[float]) -> list[float]:
    return [event.size, *(event.size + special.ndtri(tails) * event.error), event.probability]


def listed(
    result: Result, events: list[Event], probability: float, tails: list[float], has_dates: bool
) -> pd.DataFrame:
    events, index = [e for e in events if e.probability >= probability], result.observed.index
    rows = [statistics(event, tails) for event in events]
    table = pd.DataFrame(rows, index[[event.row for event in events]], STATISTICS, float)
    if not has_dates:
        return table.assign(kind=[event.kind for event in events])
    ends = {end: index[[getattr(event, end) for event in events]] for end in ("earliest", "latest")}
    return table.assign(**ends)


def noise_scale(result: Result) -> np.ndarray:
    if result.counts:  # that of a count's log or logit, to first order
        rate = result.transform.inverse(signal_of(result).mean(("chain", "draw")).to_numpy())
        variance = result.sizes * rate * (1 - rate * (result.counts == "binomial"))
        excess = float(np.mean(result.posterior.get("overdispersion", 0.0)))
        with np.errstate(divide="ignore"):
            return np.asarray(np.sqrt(np.nan_to_num(1 / variance, nan=np.inf) + excess**2))
    if not {"volatility", "noise_scale"} & result.posterior.keys():
        raise InputError(
            f"idata's model, {result.model!r}, has no noise to measure events by. Fit Bastion."
        )
    scale = result.posterior["volatility" if "volatility" in result.posterior else "noise_scale"]
    return np.broadcast_to(scale.mean(("chain", "draw")), len(result.observed))
