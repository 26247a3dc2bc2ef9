"""The search for events in one stretch of a series, much as Chen and Liu (1993) do it.

Events are added one at a time by their t statistics, and then the weakest are taken away. The
reference model's variances are estimated again between rounds, since a large event hides the rest.
A collapse fits no few shapes, so a run of events becomes an episode: wild values, and one shift.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...series._screening import MEDIAN_TO_SD
from ._reference import DECAY, Reference

WILD, SHIFT, TEMPORARY = KINDS = "wild value", "level shift", "temporary change"

_TEMPORARY = KINDS.index(TEMPORARY)

_FALSE_EVENTS = 0.01  # expected in a series whose errors are normal
_EPISODE, NEAR = 3, 3  # so many events, each within so many rows of the last
_THRESHOLD_NEAR_EPISODE = 2.5
_MOST_SHARE, FEWEST_SPARE = 0.5, 12  # of the degrees of freedom go to events; and must stay
_ROUNDS, _CLIMBS = 10, 6
_START = np.array([0.5, 0.3, 1e-3, 0.3, 0.05])  # in the order of the kernels
_NEIGHBOURS, _ROUGHER = 37, 1.2  # values that show the noise nearby; and by how much they may err
# In the last rows an event steers the forecast and its kind is unclear, so it needs more evidence.
_LATE, _CAUTION_IF_LATE = 6, 1.2


class Event(NamedTuple):
    kind: str
    row: int
    size: float
    error: float = 0.0  # the size's standard error
    probability: float = 1.0
    earliest: int = 0  # rows that a shift could as well be dated to
    latest: int = 0

    def shape(self, rows: np.ndarray) -> np.ndarray:
        """Its effect at these rows for a size of one."""
        return _shapes(self.kind, rows - self.row)


def _shapes(kind: str, ages: np.ndarray) -> np.ndarray:
    decay = {WILD: 0.0, SHIFT: 1.0, TEMPORARY: DECAY}[kind]
    return np.asarray((ages >= 0) * decay ** np.maximum(ages, 0))


def run_lengths(rows: Sequence[int] | np.ndarray) -> np.ndarray:
    """For each of these ascending rows, how many follow each other closely in its run."""
    groups = np.cumsum(np.diff(rows, prepend=-np.inf) > NEAR)
    return np.asarray(np.bincount(groups)[groups])


class Window:
    """A candidate's number is its kind's times the count of values, plus its value's place.

    Args:
        times: the row of each of the reference model's values.
        first: the first row at which an event may start.
        last: the whole series' last row that has a value.
        count: of the values in the whole series, which sets the threshold.
    """

    def __init__(self, reference: Reference, times: np.ndarray, first: int, last: int, count: int):
        self._reference, self._times, size = reference, times, len(times)
        self._shapes = np.hstack([_shapes(k, np.subtract.outer(times, times)) for k in KINDS])
        self._places = np.tile(np.arange(size), len(KINDS))
        self._is_open = times[self._places] >= first
        # At either end the kinds are alike, and a wild value is the least that can be claimed.
        self._is_open[[size, size + 1, 2 * size - 1, 3 * size - 1]] = False
        self._freedom = size - reference.basis.shape[1]
        self._most = min(_MOST_SHARE * self._freedom, self._freedom - FEWEST_SPARE + 1)
        chance = _FALSE_EVENTS / (len(KINDS) * count)
        self._threshold = float(-special.stdtrit(self._freedom, chance / 2))
        self._episodes: list[range] = []  # of places
        self._noise = np.ones(len(self._places))
        is_late = times[self._places] > last - _LATE
        self._caution = np.where(is_late, _CAUTION_IF_LATE, 1.0)

    def events(self) -> list[Event]:
        reference, chosen = self._reference, list[int]()
        variances = _START[: len(reference.kernels)]
        for turn in range(_ROUNDS):
            more = self._shapes[:, chosen + self._recoveries(chosen)]
            if reference.y @ reference.precision(variances, more) @ reference.y < 1e-12:
                break  # No noise is left to estimate.
            # A variance that a hidden event drove to zero must be able to come back.
            variances = np.maximum(variances, _START[: len(variances)] * variances.max() / 30)
            variances = reference.variances(variances, _CLIMBS * (1 + (turn > 0)), more)
            precision, before = reference.precision(variances), chosen
            chosen = self._joined(precision, self._pruned(precision, self._added(precision)))
            if chosen == before:
                break
        precision = reference.precision(variances)
        return list(self._described(precision, self._pruned(precision, chosen, is_last=True)))

    @property
    def _wild(self) -> list[int]:
        return [place for episode in self._episodes for place in episode]

    @property
    def _shifts(self) -> list[int]:
        """The level may differ after each episode, unless the series starts with that."""
        return [len(self._times) + episode.start for episode in self._episodes if episode.start]

    def _recoveries(self, chosen: list[int]) -> list[int]:
        """The values just after episodes, whose slow return would pass for a supple trend."""
        after = [e.stop + step for e in self._episodes for step in range(len(e) // 2)]
        after = [place for place in after if place < len(self._times) - 2 and place not in chosen]
        return after[: max(self._freedom - len(chosen) - 2 * FEWEST_SPARE, 0)]

    def _thresholds(self) -> np.ndarray:
        """Beside an episode another event is no surprise, and needs less evidence."""
        is_near = (np.abs(self._places[:, None] - np.array(self._wild)) < NEAR).any(axis=1)
        is_near[self._shifts] = False
        return (
            np.where(is_near, _THRESHOLD_NEAR_EPISODE, self._threshold * self._caution)
            * self._noise
        )

    def _local_noise(self, sizes: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """How much rougher than usual each candidate's surroundings plainly are, and at least 1.

        Otherwise all the later years of a series whose noise grows would be one episode.
        """
        count = len(self._times)
        wild = pd.Series(sizes[:count]).where(is_open[:count]).dropna()
        if len(wild) < _NEIGHBOURS or not wild.median():
            return np.ones(len(sizes))
        local = wild.rolling(_NEIGHBOURS, center=True, min_periods=1).median() / wild.median()
        ratios = np.interp(np.arange(count), local.index, local) / _ROUGHER
        return np.tile(np.maximum(ratios, 1), len(KINDS))

    def _added(self, precision: np.ndarray) -> list[int]:
        """While hidden events inflate the variances, each kind's median statistic is the scale."""
        products, chosen, thresholds = precision @ self._shapes, list[int](), None
        scores, known = self._reference.y @ products, np.sum(products * self._shapes, axis=0)
        least, is_open = 1e-6 * known + 1e-9 * known.max(), self._is_open.copy()
        waiting = self._wild + self._shifts
        is_open &= ~np.isin(self._places, self._wild)
        while waiting or len(chosen) < self._most:
            is_open &= known > least
            every = np.abs(scores) / np.sqrt(np.maximum(known, least))
            sizes = every * is_open
            kinds = zip(*(np.split(each, len(KINDS)) for each in (sizes, is_open)), strict=True)
            usual = [np.median(kind[usable]) if usable.any() else 0 for kind, usable in kinds]
            scales = np.clip(MEDIAN_TO_SD * np.repeat(usual, len(self._times)), 1e-6, 1)
            if waiting:
                best = waiting.pop(0)
            else:
                if thresholds is None:
                    self._noise = self._local_noise(every, known > least)
                    thresholds = self._thresholds()
                if not (is_large := sizes > thresholds * scales).any():
                    break
                best = int(np.argmax(sizes * is_large))
            if known[best] > least[best]:  # Sweep it out of every other candidate.
                overlap = self._shapes[:, best] @ products
                products -= np.outer(products[:, best], overlap / known[best])
                scores = scores - overlap * scores[best] / known[best]
                known = known - overlap**2 / known[best]
                chosen.append(best)
        return chosen

    def _fit(self, precision: np.ndarray, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of the chosen events, and their standard errors."""
        y, shapes = self._reference.y, self._shapes[:, chosen]
        covariance = np.linalg.pinv(shapes.T @ precision @ shapes, hermitian=True)
        sizes = covariance @ (shapes.T @ precision @ y)
        rest = y - shapes @ sizes
        variance = max(rest @ precision @ rest / (self._freedom - len(chosen)), 1e-12)
        return sizes, np.sqrt(variance * np.maximum(np.diag(covariance), 1e-300))

    def _pruned(self, precision: np.ndarray, chosen: list[int], is_last: bool = False) -> list[int]:
        held, thresholds = self._wild + ([] if is_last else self._shifts), self._thresholds()
        while chosen:
            sizes, errors = self._fit(precision, chosen)
            margins = np.where(
                np.isin(chosen, held), 1, np.abs(sizes) / errors / thresholds[chosen]
            )
            if margins.min() >= 1:
                break
            chosen.pop(int(margins.argmin()))
        return sorted(chosen, key=lambda candidate: (self._places[candidate], candidate))

    def _joined(self, precision: np.ndarray, chosen: list[int]) -> list[int]:
        """With each run of events as an episode, which lasts until the last of them has faded."""
        if not chosen:
            return chosen
        (sizes, errors), (kinds, places) = (
            self._fit(precision, chosen),
            divmod(np.array(chosen), len(self._times)),
        )
        scores = np.maximum(np.abs(sizes) / errors / _THRESHOLD_NEAR_EPISODE, 1)
        lives = np.choose(kinds, [1, 0, 1 + (np.log(scores) / -np.log(DECAY)).astype(int)])
        ends = np.maximum.accumulate(places + lives)
        groups = np.cumsum(np.append(0, places[1:] >= ends[:-1] + NEAR))
        episodes, alone = [], []
        for group in range(groups[-1] + 1):
            members = np.flatnonzero(groups == group)
            # The last value stays, since it alone tells where an episode has left the level.
            span = range(places[members[0]], min(ends[members[-1]], len(self._times) - 1))
            # A real recovery has its own pace, so only a lone and finished one keeps its shape.
            is_unfinished = ends[members[-1]] >= len(self._times) - 1
            is_misshapen = _TEMPORARY in kinds[members] and (len(members) > 1 or is_unfinished)
            if (len(members) >= _EPISODE or is_misshapen) and span:
                episodes.append(span)
            else:
                alone += [chosen[member] for member in members]
        if sum(len(episode) + 1 for episode in episodes) + len(alone) > self._most:
            return chosen
        self._episodes = episodes
        return sorted([*alone, *self._wild, *self._shifts], key=lambda c: (self._places[c], c))

    def _described(self, precision: np.ndarray, chosen: list[int]) -> Iterator[Event]:
        if not chosen:
            return
        sizes, errors = self._fit(precision, chosen)
        # The prior odds are those at which an event on the threshold is as likely as not.
        chances = special.expit(((sizes / errors) ** 2 - self._thresholds()[chosen] ** 2) / 2)
        effects, ends = self._shapes[:, chosen] * sizes, {e.start: e.stop for e in self._episodes}
        for i, candidate in enumerate(chosen):
            kind, place = KINDS[candidate // len(self._times)], int(self._places[candidate])
            places = place, ends.get(place, place) if kind == SHIFT else place
            if kind == SHIFT and place not in ends:
                places = self._dates(precision, candidate, effects.sum(axis=1) - effects[:, i])
            row, first, last = self._times[[place, *places]].tolist()
            size, error, chance = map(float, (sizes[i], errors[i], chances[i]))
            yield Event(kind, row, size, error, chance, first, last)

    def _dates(self, precision: np.ndarray, candidate: int, others: np.ndarray) -> tuple[int, int]:
        """The first and last places nearby whose likelihood is at least a twentieth of its own."""
        near = np.arange(len(self._times) + 1, 2 * len(self._times))
        near = near[np.abs(near - candidate) <= 2 * NEAR]
        products = precision @ self._shapes[:, near]
        known = np.maximum(np.sum(products * self._shapes[:, near], axis=0), 1e-300)
        gains = ((self._reference.y - others) @ products) ** 2 / known / 2
        places = self._places[near[gains >= gains[near == candidate] - np.log(20)]]
        return int(places.min()), int(places.max())
