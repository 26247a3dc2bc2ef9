"""The regular grid that a series' stamps lie on: found, continued, stored and restored.

Zone-aware stamps and periods break ArviZ and netCDF, so coordinates are naive UTC stamps.
"""

import contextlib
import datetime
from string import digits
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._checks import check_rows
from ._errors import InputError, first_few

_CUSTOM_CALENDARS = ("CBMS", "CBME", "cbh")
# Below this, an absence of weekends could be chance.
_FEWEST_BUSINESS_DAYS = 15

_LEAST_FILLED = 0.7
_LEAST_SEEN = 0.25  # of the days, for a time to be part of the day and not a stray stamp


def as_stamps(index: pd.Index, name: str = "y") -> pd.Index:
    """Dates, periods or whole numbers, in the order given. ``name`` is for messages."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{name} has a MultiIndex. Select one series and index it by time alone.")
    if index.hasnans:
        rows = first_few(np.flatnonzero(index.isna()).tolist())
        raise InputError(f"{name} has no time stamp at positions {rows}. Fill in or drop them.")
    if is_dated(index):
        return index
    if index.inferred_type == "integer":
        return index.astype("int64")
    if index.inferred_type in ("string", "date", "datetime", "datetime64"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            pass
    raise InputError(
        f"{name} is indexed by {first_few(index)}, which are neither ISO dates nor whole numbers. "
        f"Convert them with pandas.to_datetime({name}.index, format=...), or pass "
        f"{name}.to_numpy() if the rows are evenly spaced."
    )


def is_dated(index: Any) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_dates(index: pd.Index) -> pd.DatetimeIndex:
    """Of one that ``is_dated``. A period stands at its start."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def complete_grid(stamps: pd.Index) -> pd.Index:
    """The coarsest regular grid that holds all of the sorted, distinct ``stamps``."""
    if isinstance(stamps, pd.DatetimeIndex):
        return _date_grid(stamps)
    if isinstance(stamps, pd.PeriodIndex):
        _refuse_sparse(stamps, (stamps.asi8[-1] - stamps.asi8[0]) // stamps.freq.n + 1)
        grid = pd.period_range(stamps[0], stamps[-1], freq=stamps.freq, name=stamps.name)
        if not stamps.isin(grid).all():
            raise _irregular(stamps)
        return grid
    step = int(np.gcd.reduce(np.diff(stamps)))
    _refuse_sparse(stamps, (stamps[-1] - stamps[0]) // step + 1)
    return pd.RangeIndex(stamps[0], stamps[-1] + 1, step, name=stamps.name)


def skips_holidays(grid: pd.Index) -> bool:
    if not isinstance(offset := getattr(grid, "freq", None), pd.offsets.CustomBusinessDay):
        return False
    first, last = grid[[0, -1]].tz_localize(None).to_numpy("datetime64[D]")
    return any(first < day < last for day in offset.calendar.holidays)


def following(grid: pd.Index, count: int) -> pd.Index:
    """The ``count`` stamps after a complete grid."""
    if isinstance(grid, pd.PeriodIndex):
        return pd.period_range(grid[-1], periods=count + 1, freq=grid.freq, name=grid.name)[1:]
    if not isinstance(grid, pd.DatetimeIndex):
        step = int(grid[1] - grid[0])
        return pd.RangeIndex(grid[-1] + step, grid[-1] + (count + 1) * step, step, name=grid.name)
    if (clock := _as_days(grid)) is not None:
        return _in_zone(following(complete_grid(clock), count), grid)
    if grid.freq is None or grid.freqstr.lstrip(digits) in _CUSTOM_CALENDARS:
        if sessions := Sessions.of(grid):
            return sessions.after(grid, count)
        raise InputError(
            "The fit's dates follow a custom calendar, which is not stored, so its future dates "
            "are unknown. Fit y.to_numpy() to count in steps."
        )
    try:
        stamps = pd.date_range(grid[-1], periods=count + 1, freq=grid.freq, name=grid.name)
    except (OverflowError, ValueError) as error:
        raise InputError(
            f"{count:,} steps after {first_few(grid[-1:])} cannot be dated ({error}). Pass fewer, "
            "or fit y.to_numpy() to count in steps."
        ) from None
    return stamps[1:].as_unit(grid.unit)


def on_clock_of(grid: pd.Index, stamps: pd.Index, name: str) -> pd.Index:
    """``stamps`` in the grid's zone, if they are the same kind of time."""
    if _kind(stamps) != _kind(grid):
        raise InputError(
            f"{name} is indexed by {_kind(stamps)}, but the series by {_kind(grid)}. Index them "
            f"alike, or pass {name}.to_numpy() to match rows by position."
        )
    return stamps if getattr(grid, "tz", None) is None else stamps.tz_convert(grid.tz)


def _kind(stamps: pd.Index) -> str:
    if isinstance(stamps, pd.PeriodIndex):
        return f"periods of {stamps.freqstr}"
    if isinstance(stamps, pd.DatetimeIndex):
        return "dates with no zone" if stamps.tz is None else "dates in a zone"
    return "whole numbers"


def _as_days(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Zoned stamps at one time of day, without their zone. A change may skip that time."""
    if stamps.tz is None or len(stamps) < 2:
        return None
    clock = stamps.tz_localize(None)
    times = clock - (days := clock.normalize())
    late = times - times.min()
    if not days.is_unique or late.max() > pd.Timedelta(hours=1):
        return None
    usual = days + times.min()
    if not usual[late > pd.Timedelta(0)].tz_localize(stamps.tz, True, "NaT").isna().all():
        return None
    with contextlib.suppress(ValueError):  # A step of 24 hours does not follow the clock.
        return pd.DatetimeIndex(usual, freq=stamps.freq) if not _is_fixed(stamps.freq) else None
    return usual


def _is_fixed(step: Any) -> bool:
    return isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day)


def _in_zone(clock: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A time that is skipped becomes the first one after it, and one that repeats is its first."""
    zoned = clock.tz_localize(like.tz, np.ones(len(clock), bool), "shift_forward")
    with contextlib.suppress(Exception):  # Its class depends on the release of pandas.
        return pd.DatetimeIndex(zoned, freq=clock.freq)
    return zoned


def _date_grid(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    if stamps.freq is None and (clock := _as_days(stamps)) is not None:
        grid = _in_zone(_date_grid(clock), stamps)
        if stamps.isin(grid).all():
            return grid
    regular = stamps if stamps.freq else pd.DatetimeIndex(stamps, freq="infer")
    if regular.freq is not None:
        return regular
    for candidate, shortest_step in _candidates(stamps):
        if (length := (stamps[-1] - stamps[0]) // shortest_step + 1) <= 2 * len(stamps):
            check_rows("y", length)
            grid = pd.date_range(stamps[0], stamps[-1], freq=candidate, name=stamps.name)
            if stamps.isin(grid).all():
                return grid.as_unit(stamps.unit)
    if (sessions := Sessions.of(stamps)) and stamps.isin(grid := sessions.through(stamps)).all():
        return grid
    raise _irregular(stamps)


def _candidates(stamps: pd.DatetimeIndex) -> list[tuple[Any, pd.Timedelta]]:
    """Frequencies that could hold stamps with gaps, each with its typical step."""
    clock = stamps.tz_localize(None)
    if (clock - clock.normalize()).nunique() > 1:
        step = (stamps[1:] - stamps[:-1]).min()
        return [(step, step)]
    day = pd.Timedelta(days=1)
    for edge, on_edge in (("S", clock.day == 1), ("E", clock.day == clock.days_in_month)):
        if on_edge.all():
            months = int(np.diff(clock.year * 12 + clock.month).min())
            anchor = clock[0].month_name()[:3].upper()
            names = {3: f"Q{edge}-{anchor}", 12: f"Y{edge}-{anchor}"}
            return [(names.get(months, f"{months}M{edge}"), 30.4 * months * day)]
    if halves := _half_months(clock):
        return [(halves, 15.2 * day)]
    months = int(np.diff(clock.year * 12 + clock.month).min())
    if clock.day.nunique() == 1 and clock[0].day <= 28:
        return [(pd.DateOffset(months=months), 30.4 * months * day)]
    days = (clock[1:] - clock[:-1]).min().days
    if days == 1 and len(clock) >= _FEWEST_BUSINESS_DAYS and (clock.day_of_week < 5).all():
        return [("B", 1.4 * day)]
    weekly = f"W-{clock[0].day_name()[:3].upper()}"
    ends = [(name, 30.4 * day) for name in ("BME", "BMS") if months == 1]
    return [(weekly if days == 7 else f"{days}D", days * day), *ends]


def _half_months(clock: pd.DatetimeIndex) -> pd.offsets.BaseOffset | None:
    """If the stamps fall on one day in the middle of each month, and on its first or its last."""
    for kind, on_edge in (
        (pd.offsets.SemiMonthBegin, clock.day == 1),
        (pd.offsets.SemiMonthEnd, clock.day == clock.days_in_month),
    ):
        if (
            len(middle := clock.day[~on_edge].unique()) == 1
            and on_edge.any()
            and 13 <= middle[0] <= 17
        ):
            return kind(day_of_month=int(middle[0]))
    return None


def _refuse_sparse(stamps: pd.Index, grid_length: int) -> None:
    if grid_length > 2 * len(stamps):
        raise _irregular(stamps)
    check_rows("y", grid_length)


def _irregular(stamps: pd.Index) -> InputError:
    return InputError(
        f"y's stamps ({first_few(stamps)}) do not fill half of any regular grid. Put them on "
        "one, for example with y.resample('D').mean(), or y.to_period('M') for monthly values "
        "on varying days. To treat the rows as evenly spaced, pass y.to_numpy()."
    )


class Sessions(NamedTuple):
    is_open: np.ndarray  # (7,), from Monday
    times: np.ndarray  # of day, on the user's own clock

    @classmethod
    def of(cls, stamps: pd.DatetimeIndex) -> "Sessions | None":
        """None unless the sorted stamps fill most of such a grid."""
        clock = stamps.tz_localize(None)
        days = clock.normalize()
        times, counts = np.unique((clock - days).to_numpy(), return_counts=True)
        if len(times) < 2 or counts.min() < max(_LEAST_SEEN * days.nunique(), 2):
            return None
        # A day of the week that the stamps never reach is taken as open.
        passed = pd.date_range(days[0], periods=min((days[-1] - days[0]).days + 1, 7)).day_of_week
        found = cls(np.isin(range(7), days.day_of_week) | ~np.isin(range(7), passed), times)
        rows, steps = found._days(stamps) * len(times), np.diff(times)
        is_even = np.mean(steps == steps.min()) > 0.5
        return found if is_even and len(stamps) >= _LEAST_FILLED * (rows - 2 * len(times)) else None

    def through(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """From the first stamp to the last."""
        grid = self._from(stamps[:1], self._days(stamps))
        return grid[(stamps[0] <= grid) & (grid <= stamps[-1])]

    def after(self, stamps: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        grid = self._from(stamps[-1:], int(1.02 * count) // len(self.times) + 3)
        return grid[grid > stamps[-1]][:count]

    def _days(self, stamps: pd.DatetimeIndex) -> int:
        first, last = stamps[[0, -1]].tz_localize(None).to_numpy("datetime64[D]")
        return int(np.busday_count(first, last, self.is_open.astype(int))) + 1

    def _from(self, start: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        check_rows("y", count * len(self.times))
        first = start.tz_localize(None).to_numpy("datetime64[D]")
        days = np.busday_offset(first, np.arange(count), weekmask=self.is_open.astype(int))
        clock = pd.DatetimeIndex((days[:, None] + self.times).ravel(), name=start.name)
        zoned = clock.tz_localize(start.tz, ambiguous=True, nonexistent="NaT")
        return zoned.dropna().as_unit(start.unit)


def to_coordinate(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """The coordinate's values, and the JSON description that ``from_coordinate`` needs."""
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        grid: dict[str, Any] = {"kind": "period", "name": name, "frequency": index.freqstr}
        return index.to_timestamp().to_numpy(), grid
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index.tz)
        grid = {"kind": "date", "name": name, "frequency": index.freqstr, "zone": zone}
        is_plain = type(index.freq) is pd.DateOffset
        if is_plain and all(type(v) is int for v in index.freq.kwds.values()):
            grid["frequency"] = {"n": index.freq.n, **index.freq.kwds}  # Its name does not parse.
        if isinstance(index.freq, pd.offsets.CustomBusinessDay):
            days = index.freq.calendar
            grid["open"] = {
                "weekmask": "".join(str(int(works)) for works in days.weekmask),
                "holidays": days.holidays.astype(str).tolist(),
            }
        naive = index if zone is None else index.tz_convert(None)
        return naive.to_numpy(), grid | {"unit": index.unit}
    return index.to_numpy(), {"kind": "integer", "name": name}


def from_coordinate(values: np.ndarray, grid: dict[str, Any]) -> pd.Index:
    if grid["kind"] == "integer":
        return pd.Index(values, name=grid["name"])
    index = pd.DatetimeIndex(values, name=grid["name"])
    if grid["kind"] == "period":
        return index.to_period(grid["frequency"])
    index = index.as_unit(grid["unit"])
    if grid["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(grid["zone"])
    # A selection of times has no such frequency.
    frequency = grid["frequency"]
    with contextlib.suppress(ValueError):
        offset = pd.DateOffset(**frequency) if isinstance(frequency, dict) else frequency
        offset = offset and pd.tseries.frequencies.to_offset(offset)
        if isinstance(offset, pd.offsets.CustomBusinessDay):
            offset = type(offset)(offset.n, **grid["open"]) if "open" in grid else None
        index = pd.DatetimeIndex(index, freq=offset)
    return index


def _zone_name(zone: datetime.tzinfo) -> str:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is not None:
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    raise InputError(
        f"y's time zone {zone!r} has no name to store. Give it one, as in "
        "y.tz_convert('Europe/London')."
    )
