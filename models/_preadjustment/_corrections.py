"""What is taken out of one series first: finding it, storing it, and its effects."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...series._calendar._effects import Effects
from ...series._checks import FEWEST_VALUES
from ...series._transform import BoxCox
from .._turbulence import coming_variances
from ._events import effect_of, find_events
from ._scarce import ScarceSeason, scarce_season
from ._window import NEAR, SHIFT, TEMPORARY, WILD, Event, run_lengths

_LEAST_POWER = 0.4  # of the level, at which errors must grow for the log to suit them
_LEAST_SHARE = 1e-3  # of a value that an effect leaves, on a scale that needs it to stay positive
_FAR_FROM_ZERO = 0.1  # of the median
_PLAINLY_WILD = 7.0  # standard errors
_NUDGE = 1e-6
_OPEN = 3  # last rows, whose events an update may still describe anew


@dataclass(frozen=True)
class Corrections:
    """Effects are on the scale of the log if ``log`` is set. Rows may lie beyond the series."""

    log: bool
    events: tuple[Event, ...] = ()
    season: ScarceSeason | None = None
    # Wild rows that alone show a regressor's effect. They are corrected, and not left as gaps.
    filled: tuple[int, ...] = ()
    is_dated: bool = False  # whether what the pilot learned is taken out too
    # Its mean and variance at each row, by component. `with_dates` fills this, which is not stored.
    dated: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def find(
        cls,
        y: np.ndarray,
        x: np.ndarray,
        periods: tuple[float, ...],
        log: bool | None,
        scarce: float | None,
    ) -> "Corrections":
        """The ``scarce`` season, or else the events. One repeat cannot tell those apart."""
        shorter = tuple(period for period in periods if period != scarce)
        if log is None:  # A long season scales the shorter ones, which only the log allows for.
            is_far_from_zero = np.nanmin(y) > _FAR_FROM_ZERO * abs(np.nanmedian(y))
            log = bool(scarce and is_far_from_zero) or _suits_log(y, shorter)
        values = BoxCox.of(log).forward(y)
        if scarce is not None:
            return cls(log, season=scarce_season(values, x, scarce, shorter))
        last = np.flatnonzero(~np.isnan(y))[-1]
        events = find_events(values, x, periods)
        # A last value that is only somewhat odd may as well start a shift, so the model has it.
        if events and events[-1].row == last and run_lengths([e.row for e in events])[-1] == 1:
            events = (
                events if abs(events[-1].size) > _PLAINLY_WILD * events[-1].error else events[:-1]
            )
        found = cls(log, tuple(events))
        rows = np.array(found.wild_rows, int)
        rest = np.delete(x, [*rows, *np.flatnonzero(np.isnan(y))], axis=0)
        is_needed = ((x[rows] != rest[0]) & (np.ptp(rest, axis=0) == 0)).any(axis=1)
        return replace(found, filled=tuple(rows[is_needed].tolist()))

    def without_gaps(self, y: np.ndarray) -> "Corrections":
        """Wild values give way to the search's estimates, where those lie among the other values.

        A gap makes a filter several times slower, which counts where many models are fitted.
        """
        rows, others = np.array(self.wild_rows, int), self.corrected(y)
        with np.errstate(all="ignore"):
            values = replace(self, filled=tuple(self.wild_rows)).corrected(y)[rows]
        is_sound = (np.nanmin(others) <= values) & (values <= np.nanmax(others))
        return replace(self, filled=tuple(sorted({*self.filled, *rows[is_sound].tolist()})))

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> "Corrections":
        season = description["season"] and ScarceSeason(*description["season"])
        events = tuple(Event(*row) for row in description["events"])
        filled, is_dated = tuple(description["filled"]), description.get("is_dated", False)
        return cls(description["log"], events, season, filled, is_dated)

    def describe(self) -> dict[str, Any]:
        """JSON for ``restore``."""
        return asdict(replace(self, dated={}))

    def with_dates(self, effects: Sequence[Effects], index: pd.Index) -> "Corrections":
        """For rows that have these times."""
        return replace(self, dated=effects[0].parts(index)) if self.is_dated else self

    def continued(
        self, y: np.ndarray, x: np.ndarray, periods: tuple[float, ...], known: int
    ) -> "Corrections":
        """For y grown from ``known`` rows. Events stay, but for a run that reaches its end."""
        rows, first = np.array([event.row for event in self.events], int), known - _OPEN
        for row, before in zip(rows[::-1], np.append(first, rows[::-1]), strict=False):
            if min(before, first) - row > NEAR:
                break
            first = min(first, row)
        held = replace(self, events=tuple(e for e in self.events if e.row < first), filled=())
        new = self.find(held.corrected(y), x, periods, self.log, None)
        filled = [row for row in self.filled if row < first] + [r for r in new.filled if r >= first]
        events = held.events + tuple(event for event in new.events if event.row >= first)
        return replace(self, events=events, filled=tuple(filled))

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]

    @property
    def wild_rows(self) -> list[int]:
        return [event.row for event in self.of_kind(WILD)]

    def shifts(self, rows: np.ndarray) -> np.ndarray:
        """Measured from the last level, so that the corrected series ends where y does."""
        shifts = self.of_kind(SHIFT)
        return effect_of(shifts, rows) - sum(event.size for event in shifts)

    def temporary(self, rows: np.ndarray) -> np.ndarray:
        return effect_of(self.of_kind(TEMPORARY), rows)

    def seasonal(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scarce season's mean and variance."""
        return (0.0 * rows, 0.0 * rows) if self.season is None else self.season.at(rows)

    def total(self, rows: np.ndarray) -> np.ndarray:
        dates = sum(mean[rows] for mean, _ in self.dated.values())
        return np.asarray(self.shifts(rows) + self.temporary(rows) + self.seasonal(rows)[0] + dates)

    def variance_ahead(self, length: int, horizon: int) -> np.ndarray:
        """A scarce season's error at the last row has passed into the level, and so counts too."""
        variances = self.seasonal(np.arange(length - 1, length + horizon))[1]
        dates = sum(variance[length:] for _, variance in self.dated.values())
        return np.asarray(variances[1:] + variances[0] + dates)

    def outlier_variance(self, rows: np.ndarray) -> np.ndarray:
        variances = ((e.error * e.shape(rows)) ** 2 for e in self.of_kind(WILD, TEMPORARY))
        return sum(variances, np.zeros(len(rows)))

    def turbulence(self, length: int, horizon: int) -> np.ndarray:
        """The variance of each coming shock to the level. A wild value by itself stirs nothing."""
        sizes = run_lengths([event.row for event in self.events])
        stirring = [e for i, e in enumerate(self.events) if e.kind != WILD or sizes[i] > 1]
        return coming_variances(np.diff(effect_of(stirring, np.arange(length))), horizon)

    def corrected(self, y: np.ndarray) -> np.ndarray:
        """In the data's units, with gaps for the wild values."""
        rows = np.arange(len(y))
        values = self.added(y, -self.total(rows) - effect_of(self.of_kind(WILD), rows), BoxCox())
        values[[row for row in self.wild_rows if row not in self.filled]] = np.nan
        return values

    def added(self, values: np.ndarray, effects: np.ndarray, scale: BoxCox) -> np.ndarray:
        """To values that are on this ``scale``."""
        if scale == BoxCox.of(self.log):
            return np.asarray(values + effects)
        y = scale.inverse(values)
        moved = y * np.exp(effects) if self.log else y + effects
        return moved if scale.power is None else scale.forward(np.maximum(moved, _LEAST_SHARE * y))

    def slope(self, values: np.ndarray, effects: np.ndarray, scale: BoxCox) -> np.ndarray:
        """Of ``added`` in its effects, which carries their variance over to this scale."""
        nudge = _NUDGE * (np.abs(effects).max() or 1.0)
        moved = self.added(values, effects + nudge, scale) - self.added(values, effects, scale)
        return np.asarray(moved / nudge)


def _suits_log(y: np.ndarray, periods: tuple[float, ...]) -> bool:
    """Unless a naive forecast's errors plainly do not grow with the level.

    Real events are mostly in proportion to the level, so the log has the benefit of any doubt.
    """
    if np.nanmin(y) <= 0:
        return False
    lag = round(min(periods, default=1))
    errors = np.abs(np.diff(y[lag:] - y[:-lag]))
    levels = np.log(y[lag + 1 :] + y[lag:-1] + y[1:-lag] + y[: -lag - 1])[errors > 0]
    if len(levels) < FEWEST_VALUES or not np.ptp(levels):
        return True
    line = stats.linregress(levels, np.log(errors[errors > 0]))
    return bool(line.slope + line.stderr > _LEAST_POWER)
