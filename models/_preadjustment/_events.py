"""Search a series for wild values, level shifts and temporary changes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from ...samplers._compiler import one_blas_thread
from .._components._seasons import LONGEST_SHORT_PERIOD, seasonal_columns
from ._reference import Reference, basis_of, seasonal_kernel, trend_kernels
from ._window import FEWEST_SPARE, SHIFT, WILD, Event, Window, run_lengths

_MOST_TIES = 0.3  # Where more values are equal, every other one would be wild.
# A long series is searched in overlapping windows, so each is judged by its own noise.
_LONGEST_WHOLE, _WINDOW, _CYCLES_IN_WINDOW, _MARGIN = 400, 260, 8, 40
_STRETCHES, _UNDONE = 8, 0.6  # A shift is none if this share of it is gone a stretch later.
# Events at one phase belong to the season if they come in this share of the cycles, and so many.
_RECURRING, _FEWEST_RECURRING = 1 / 3, 3
_RUNNING, _FEWEST_PHASES = 2, 12


def why_no_search(y: np.ndarray, x: np.ndarray, periods: tuple[float, ...]) -> str:
    """Nothing, if there can be one."""
    seen = y[~np.isnan(y)]
    if np.unique(seen, return_counts=True)[1].max() > _MOST_TIES * len(seen):
        return f"over {_MOST_TIES:.0%} of y's values are equal"
    needed = 2 + x.shape[1] + seasonal_columns(periods, 1).shape[1] + FEWEST_SPARE
    return f"the search needs {needed} values" * (len(seen) < needed)


@one_blas_thread()
def find_events(y: np.ndarray, x: np.ndarray, periods: tuple[float, ...]) -> list[Event]:
    """In the order of time, with sizes in y's units. ``x`` has shape (time, regressor)."""
    if why_no_search(y, x, periods):
        return []
    seen = y[~np.isnan(y)]
    unit = float(np.abs(np.diff(seen)).mean())
    y = (y - np.median(seen)) / unit
    # One short season may change. The others are fixed, like the regressors' effects.
    cycle = int(max((p for p in periods if p % 1 == 0 and p <= LONGEST_SHORT_PERIOD), default=1))
    x = np.hstack([np.nan_to_num(x), seasonal_columns(sorted({*periods, cycle} - {1}), len(y))])
    events = _search(y, x, cycle, [])
    if events and len(y) > _LONGEST_WHOLE and x.shape[1] >= cycle:
        events = _search(y, x, cycle, events)
    if len(recurring := _recurring(events, periods, len(y))):
        y[recurring] = np.nan
        events = _search(y, x, cycle, events)
    return [event._replace(size=event.size * unit, error=event.error * unit) for event in events]


def effect_of(events: list[Event] | tuple[Event, ...], rows: np.ndarray) -> np.ndarray:
    return sum((event.size * event.shape(rows) for event in events), np.zeros(len(rows)))


def _search(y: np.ndarray, x: np.ndarray, cycle: int, known: list[Event]) -> list[Event]:
    """The events ``known`` from an earlier search keep a long series' regression free of them."""
    rows, count, width = np.arange(len(y)), int(np.sum(~np.isnan(y))), len(y)
    if len(y) > _LONGEST_WHOLE:
        y, width = (
            y - _fitted(y - effect_of(known, rows), x),
            max(_WINDOW, _CYCLES_IN_WINDOW * cycle),
        )
        x = seasonal_columns([cycle] * (cycle > 1), len(y))
    events, last = list[Event](), int(np.flatnonzero(~np.isnan(y))[-1])
    for first, end, window in _windows(len(y), width):
        times = rows[window][~np.isnan(y[window])]
        if len(times) < 2 + x.shape[1] + FEWEST_SPARE:
            continue
        basis = basis_of(np.column_stack([times**0, times, x[times]]))
        kernels = trend_kernels(times) + [seasonal_kernel(times, cycle)] * (cycle > 1)
        found = Window(
            Reference(y[times], basis, np.array(kernels)), times, first, last, count
        ).events()
        # An episode that runs on past the window's own rows is kept whole.
        taken = {event.row for event in found}
        end = next(row for row in range(end, len(y) + 1) if row not in taken)
        found = [event for event in found if event.row < end]
        y, events = y - effect_of(found, rows), events + found
    events.sort(key=lambda event: event.row)
    return events if len(y) <= _LONGEST_WHOLE else _lasting(events, y - _fitted(y, x))


def _lasting(events: list[Event], corrected: np.ndarray) -> list[Event]:
    """Without the shifts that the series has plainly undone, which no window is long enough to see.

    Taking one of those out, such as the sudden end of a heat wave, would put a false one in.
    """
    reach = len(corrected) // _STRETCHES
    changes = corrected[2 * reach :] - corrected[: -2 * reach]
    if np.isnan(changes).all():
        return events
    drift = np.nanmedian(changes)
    usual, undone = np.nanmedian(np.abs(changes - drift)), []
    for event in (event for event in events if event.kind == SHIFT):
        after = pd.Series(corrected[event.row : event.row + 2 * reach])
        before = pd.Series(corrected[max(event.row - reach, 0) : event.row])
        change = after[len(after) // 2 :].median() - before.median() - drift
        if len(after) > _MARGIN and change / event.size < -_UNDONE and abs(event.size) > 2 * usual:
            undone.append(event)
    # An episode's wild values were measured from the shifted level.
    lost = {row: e.size for e in undone for row in range(e.row, e.latest)}
    kept = (event for event in events if event not in undone)
    return [e._replace(size=e.size + lost.get(e.row, 0.0) * (e.kind == WILD)) for e in kept]


def _windows(length: int, width: int) -> Iterator[tuple[int, int, slice]]:
    """The first row that each window answers for and the first after; and the rows that it sees."""
    count = 1 if length <= width else -(-length // (width - 2 * _MARGIN))
    for first, end in pairwise(np.linspace(0, length, count + 1).astype(int).tolist()):
        start = min(max(first - _MARGIN, 0), max(length - width, 0))
        yield first, end, slice(start, start + width)


def _fitted(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    """By least squares on the changes between observed rows, which leaves out the trend."""
    changes, steps = (np.diff(values[~np.isnan(y)], axis=0) for values in (y, design))
    sizes = np.maximum(np.linalg.norm(steps, axis=0), 1e-6)
    steps = steps / sizes
    return np.asarray(design @ (np.linalg.lstsq(steps.T @ steps, steps.T @ changes)[0] / sizes))


def _recurring(events: list[Event], periods: tuple[float, ...], length: int) -> np.ndarray:
    """The rows of phases at which events keep falling, such as a peak that varies, or Christmas."""
    rows, found = np.arange(length), np.array([event.row for event in events], int)
    is_recurring, sizes = np.zeros(length, bool), run_lengths(found)
    for period in periods:
        counted = found[sizes <= max(period / 2, 2)]  # A long collapse covers every phase.
        reach = 0.5 if period <= LONGEST_SHORT_PERIOD and period % 1 == 0 else 1.5
        least = max(_RECURRING * length / period, min(_FEWEST_RECURRING, length // period), 2)
        for row in counted:
            is_alike = np.abs((rows - row + period / 2) % period - period / 2) < reach
            cycles = np.unique(np.round((counted[is_alike[counted]] - row) / period))
            # A peak that is new, and has come in each of the last cycles, is there to stay.
            alike = [e for e in events if is_alike[e.row] and e.kind == WILD and e.row in counted]
            latest = [e.size > 0 for e in alike if e.row >= length - _RUNNING * period]
            is_new = len(latest) == _RUNNING and len(set(latest)) == 1 and period >= _FEWEST_PHASES
            is_recurring |= is_alike & (len(cycles) >= least or (is_new and reach < 1))
    is_recurring[found[sizes > max(periods, default=0) / 2]] = False
    return np.flatnonzero(is_recurring)
