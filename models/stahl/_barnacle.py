"""Which holidays matter, and on which days (Algorithm 2 and appendix A.3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...samplers.loess import Fit
from ...series._calendar._countries import is_single_day
from ...series._calendar._events import Events
from ...series._calendar._holiday import LONGEST_REACH
from ...series._calendar._units import Units
from ._loops import LEAST_SCALE
from ._subseries import Smoother

FEWEST_EVENTS = 3
_SHARE_OF_EVENTS = 0.8  # whose intervals must leave out zero
_LONGEST_GAP = 2  # units with no values, such as a weekend, that a window may cross


class Verdict(NamedTuple):
    window: tuple[int, int] | None  # in days; None if the holiday is dropped
    reason: str
    is_held: bool = False  # by another component, though it is dropped


TOO_FEW = Verdict(None, f"fewer than {FEWEST_EVENTS} events observed")


@dataclass(frozen=True)
class Evidence:
    """Arrays hold a mean for each unit."""

    anchors: np.ndarray
    errors: np.ndarray  # what the trend, the seasons and the other holidays leave
    remainder: np.ndarray  # what this holiday leaves too, as if each row had been predicted

    def of_days(self, offsets: np.ndarray) -> pd.Series:
        """P-values by offset, for those with enough events."""
        table = _table(self.errors, self.anchors, offsets)
        return pd.Series(_p_values(table, _rms(self.remainder)), offsets).dropna()

    def of_events(self, offsets: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """The intervals behind ``of_days``, each (event, offset), and NaN where there is none."""
        table = _table(self.errors, self.anchors, offsets)
        fit, tail = _smoothed(table), (1 + level) / 2
        plain = special.stdtrit(fit.freedom, tail) * np.maximum(fit.scale, LEAST_SCALE)
        whole = special.ndtri(tail) * max(_rms(self.remainder), LEAST_SCALE)
        plain = np.where(np.isnan(plain), np.inf, plain)
        parts = {
            "value": table,
            "effect": fit.value,
            "margin": fit.norm * plain,
            "adjusted_margin": fit.norm * np.maximum(plain, whole),
        }
        is_tested = ~np.isnan(table) & (np.sum(~np.isnan(table), axis=0) >= FEWEST_EVENTS)
        return {name: np.where(is_tested, values, np.nan) for name, values in parts.items()}

    def of_block(self, offsets: pd.Index) -> float:
        """The p-value of several days' mean."""
        if len(offsets) < 2:
            return 1.0
        means = pd.DataFrame(_table(self.errors, self.anchors, offsets.to_numpy())).mean(axis=1)
        noise = _rms(pd.Series(self.remainder).rolling(len(offsets), min_periods=1).mean())
        return float(_p_values(means.to_numpy()[:, None], noise)[0])


class Trial(NamedTuple):
    """What a holiday's last search saw."""

    evidence: Evidence
    offsets: np.ndarray


def search(events: Events, trial: Trial, units: Units, level: float) -> Verdict:
    """Grow a window day by day from those of the holiday's usual days that are significant.

    The paper starts from the event's own day. That may be quiet, as Easter Sunday is for lorries,
    and in a noisy series only the mean of several days may show.
    """
    evidence, size = trial.evidence, 1 - level
    chances = evidence.of_days(trial.offsets)
    usual = chances.index.intersection(units.offsets(events.usual))
    if usual.empty:
        return TOO_FEW
    # Bonferroni: together these tests rarely keep a holiday that has no effect.
    seeds = usual[chances[usual] < size / np.where(usual == 0, 4, 4 * len(usual))]
    blocks = [usual[usual < seeds.min()], usual[usual > seeds.max()]] if len(seeds) else [usual]
    for block in blocks:
        seeds = seeds.union(block) if evidence.of_block(block) < size / 2 else seeds
    if seeds.empty:
        return Verdict(None, "no significant effect")
    first, last = _end(chances < size, seeds.min(), -1), _end(chances < size, seeds.max(), 1)
    return Verdict((first * round(units.days), last * round(units.days)), "significant")


def observed_anchors(events: Events, units: Units) -> np.ndarray:
    """The units of those events that lie within the series."""
    anchors = np.unique(units.number(events.dates))
    return np.asarray(anchors[(anchors >= 0) & (anchors <= units.of_rows[-1])])


def by_unit(values: np.ndarray, units: Units) -> np.ndarray:
    """Means, which are NaN for a unit with no values."""
    seen = ~np.isnan(values)
    counts = np.bincount(units.of_rows, seen)
    return np.bincount(units.of_rows, np.nan_to_num(values)) / np.where(counts, counts, np.nan)


def gap(events: Events, other: Events, units: Units) -> int | None:
    """The units from each event to the other holiday's, if that never changes."""
    anchors, theirs = observed_anchors(events, units), units.number(other.dates)
    if len(anchors) < 2 or not len(theirs):
        return None
    gaps = theirs[np.abs(theirs - anchors[:, None]).argmin(axis=1)] - anchors
    return int(gaps[0]) if (gaps == gaps[0]).all() else None


def reach(events: Events, others: Sequence[Events], units: Units) -> np.ndarray:
    """The offsets to test. Of holidays that move together, the nearest gets each date."""
    most = 0 if is_single_day(events.holiday.name) else LONGEST_REACH // round(units.days)
    gaps = [distance for other in others if (distance := gap(events, other, units))]
    before = min([most, *((-step - 1) // 2 for step in gaps if step < 0)])
    return np.arange(-before, min([most, *(step // 2 for step in gaps if step > 0)]) + 1)


def _rms(values: np.ndarray) -> float:
    """About zero, since a curved trend leaves a bias in every row."""
    return float(np.sqrt(np.nanmean(np.square(values))))


def _table(values: np.ndarray, anchors: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Shape (event, offset). A unit that is nearer to another event is left out."""
    places = anchors[:, None] + offsets
    nearest = np.searchsorted((anchors[1:] + anchors[:-1]) / 2, places)
    is_inside = (places >= 0) & (places < len(values))
    is_nearest = (nearest == np.arange(len(anchors))[:, None]) & is_inside
    return np.where(is_nearest, values.take(places, mode="clip"), np.nan)


def _smoothed(table: np.ndarray) -> Fit:
    return Smoother(2 * len(table), degree=0).fit(table, np.ones_like(table))


def _p_values(table: np.ndarray, noise: float) -> np.ndarray:
    """For each offset, the level at which enough of its events' adjusted intervals leave out 0."""
    chances, counts = np.full(table.shape[1], np.nan), np.sum(~np.isnan(table), axis=0)
    if not (is_tested := counts >= FEWEST_EVENTS).any():
        return chances
    table = table[:, is_tested]
    fit = _smoothed(table)
    scores = np.abs(fit.value) / fit.norm
    plain = 2 * special.stdtr(fit.freedom, -scores / np.maximum(fit.scale, LEAST_SCALE))
    # The adjustment: a holiday in a quiet stretch is also held to the whole series' noise.
    adjusted = 2 * special.ndtr(-scores / max(noise, LEAST_SCALE))
    by_event = np.where(np.isnan(table), np.nan, np.maximum(np.nan_to_num(plain, nan=1), adjusted))
    chances[is_tested] = np.nanquantile(by_event, _SHARE_OF_EVENTS, axis=0, method="inverted_cdf")
    return chances


def _end(is_significant: pd.Series, start: int, direction: int) -> int:
    end = int(start)
    for offset, passes in list(is_significant.items())[::direction]:
        if (offset - end) * direction > 0:
            if not passes or abs(offset - end) > _LONGEST_GAP + 1:
                break
            end = int(offset)
    return end
