"""Compare orders by AIC. Each optimum is a start for its neighbours, so a good mode spreads."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...samplers._compiler import one_blas_thread, while_compiling
from .._likelihood import Maximum, Start
from . import _screening
from ._optimizer import Multistart, Optimizer, Optimum
from ._surface import DecompSurface, Score

# Multiplications to spend beyond the least that each candidate gets: a few seconds of one core.
_BUDGET, _SHARE_FOR_ONE = 1.2e9, 1 / 3
_EVALUATIONS_PER_CLIMB, _WORK_PER_EVALUATION = 60, 20_000
_SMALL_GRID, _CELLS_AT_ONCE = 8, 16
_GAIN = 1e-3
_MOST_SCREENINGS, _CLOSE = 3, 6  # the second in AIC
_ONE_AT_A_TIME, _SCREENED = "one order was varied at a time", "the orders were screened"
_DECISIVE = 10  # in AIC
_CHANGING = (
    "The size of {} changes more than the model expects, so some of it may stay in adjusted. If it "
    "grows with the level, pass log=True."
)
# A scale of exactly zero has no gradient, so it could never leave.
_NUDGE = 0.02

Place = tuple[int, ...]  # a place along each axis


class Choice(NamedTuple):
    surface: DecompSurface
    optimum: Optimum
    score: Score
    table: pd.DataFrame  # a row for each candidate that was fitted
    notes: list[str]
    alerts: list[str]  # notes that are warnings too


class Grid(NamedTuple):
    """Orders to compare. All of their surfaces share an objective and shapes."""

    axes: dict[str, tuple[int, ...]]  # ascending, so that each order nests the one before
    surface: Callable[[Mapping[str, int]], DecompSurface]
    is_requested: bool  # whether the user listed the orders, and so expects every cell

    def largest(self, estimates: Mapping[str, float] | None = None) -> DecompSurface:
        return self.surface({name: orders[-1] for name, orders in self.axes.items()})

    def maximize(self, largest: DecompSurface, start: Start | None, bar: Any) -> Maximum:
        optimizer, is_held = Optimizer(largest), start is not None and start.is_held
        is_single = all(len(orders) == 1 for orders in self.axes.values())
        screens = not (is_held or (start and start.is_near)) and (
            is_single or not self.is_requested
        )
        screens = screens and _screening.can_screen(largest)
        sketcher = Optimizer(_screening.sketch(largest)) if screens else None
        largest.prepare_smoother()
        while_compiling()
        optimizer.wait_until_compiled()

        bar.set_description("fitting")
        with one_blas_thread():
            search = Search(self, largest, optimizer, bar)
            if start is not None and start.is_held:
                choice = search.hold(start.estimates["mean"], start.converged)
            elif start is not None and start.is_near:
                choice = search.climb(start.estimates["mean"])
            else:
                earlier = None if start is None else start.estimates["mean"]
                choice = search.screen(sketcher, earlier) if sketcher else search.run(earlier)
            surface, (position, _, converged, _), score = choice[:3]
            if start is not None and start.is_held:
                estimates = start.estimates.loc[list(surface.estimates(position))]
            else:
                estimates = optimizer.estimates(surface, position)
        figures: dict[str, Any] = {"log_likelihood": score.log_likelihood, "aic": score.aic}
        figures["conditioned_on"] = surface.conditioned_on
        remarks = choice.notes, tuple(choice.alerts)
        return Maximum(surface, position, estimates, converged, figures, choice.table, *remarks)


class Search:
    def __init__(self, candidates: Grid, largest: DecompSurface, optimizer: Optimizer, bar: Any):
        self._candidates, self._optimizer, self._bar = candidates, optimizer, bar
        self._sizes = [len(orders) for orders in candidates.axes.values()]
        self._found: dict[Place, tuple[Optimum, Score]] = {}
        self._objections: dict[Place, str | None] = {}
        self._recent: dict[Place, DecompSurface] = {tuple(n - 1 for n in self._sizes): largest}

    def run(self, earlier: pd.Series | None = None) -> Choice:
        """``earlier`` holds estimates that are worth trying first, if there is one candidate."""
        largest = tuple(size - 1 for size in self._sizes)
        surface, cells = self._surface(largest), math.prod(self._sizes)
        climbs = _BUDGET / _EVALUATIONS_PER_CLIMB / (surface.work + _WORK_PER_EVALUATION)
        alone = max(climbs * _SHARE_FOR_ONE, 2)
        is_whole = self._candidates.is_requested or cells <= max(_SMALL_GRID, climbs / 2)
        self._bar.reset(total=cells if is_whole else sum(self._sizes))
        if cells == 1:
            first = [] if earlier is None else [_nudged(surface.position(earlier))]
            self._keep([largest], [_multistart(surface, first, alone)])
        elif is_whole:
            every = sorted(product(*map(range, self._sizes)), key=sum)
            for _, front in groupby(every, key=sum):
                self._fit(list(front), climbs / cells)
            if climbs >= 2 * cells:
                self._spread(every)
        else:
            self._fit([largest], alone)
            self._descend(largest, climbs / cells)
        if cells > 1 and climbs / cells < len(surface.starts):
            self._spread(self._fit([self._best()], alone))
        return self._choice()

    def screen(self, sketcher: Optimizer, earlier: pd.Series | None) -> Choice:
        """Climb on sketches of the likelihood, and fit exactly only the candidates that may win."""
        names, cell = list(self._candidates.axes), tuple(size - 1 for size in self._sizes)
        terms = [axis for axis, name in enumerate(names) if name.startswith("terms")]
        self._bar.reset(total=_MOST_SCREENINGS * math.prod(self._sizes[:1]))
        known = [] if earlier is None else [self._surface(cell).position(earlier)]
        rough = self._sketched(sketcher, cell, known, True)
        leader = self._contenders(rough)[0]
        position, tried = rough[leader].position, set[Place]()
        for _ in range(_MOST_SCREENINGS):
            if (cell := self._best_terms(leader, position, terms)) in tried:
                break
            if cell not in rough:
                rough |= self._sketched(sketcher, cell, [k.position for k in rough.values()])
            alike = {k: rough[k] for k in rough if all(k[i] == cell[i] for i in terms)}
            tried |= alike.keys()
            rivals = self._contenders(alike)
            starts = [(self._surface(k), [rough[k].position], 1, rough[k].inverse) for k in rivals]
            self._keep(rivals, [Multistart(*each) for each in starts])
            position = self._found[leader := self._best()][0].position
        return self._choice(_SCREENED)

    def _sketched(
        self, sketcher: Optimizer, cell: Place, known: list[np.ndarray], is_first: bool = False
    ) -> dict[Place, Optimum]:
        """Every order of the trend and of the AR process, with this cell's terms."""
        found, last = dict[Place, Optimum](), len(cell) - 1
        for trend, lags in product(range(self._sizes[0]), range(self._sizes[last])):
            surface = _screening.sketch(self._surface(other := (trend, *cell[1:last], lags)))
            lower = [found[k].position for k in [_moved(other, last, lags - 1)] if k in found]
            starts = [_nudged(k) for k in known[-math.prod(self._sizes[::last]) :] + lower]
            starts += list(surface.starts) * is_first
            (found[other],) = sketcher.run([Multistart(surface, starts, 1 + is_first)])
        return found

    def _contenders(self, rough: Mapping[Place, Optimum]) -> list[Place]:
        """For each trend: the best AR orders, and any better one that is to be passed over."""
        aics, objections, chosen = {}, {}, list[Place]()
        for cell, optimum in rough.items():
            aics[cell] = 2 * (self._surface(cell).free - optimum.value)
            objections[cell] = bool(self._surface(cell).objection(optimum.position))
        for _, group in groupby(sorted(rough), key=lambda cell: cell[0]):
            cells = sorted(group, key=lambda cell: (objections[cell], aics[cell]))
            close = [k for k in cells if not objections[k] and aics[k] < aics[cells[0]] + _CLOSE]
            chosen += dict.fromkeys([cells[0], *close, min(cells, key=aics.__getitem__)])
        return chosen

    def _best_terms(self, cell: Place, position: np.ndarray, axes: Sequence[int]) -> Place:
        """The counts with the least AIC if the parameters stay."""
        if all(self._sizes[axis] == 1 for axis in axes):
            return cell
        full = tuple(self._sizes[i] - 1 if i in axes else place for i, place in enumerate(cell))
        loss = _screening.term_losses(self._surface(full), position)
        for axis in list(axes) * min(len(axes), 2):
            cells = [_moved(cell, axis, place) for place in range(self._sizes[axis])]
            losses = np.array([loss(self._orders(other)) for other in cells])
            cell = cells[np.nan_to_num(losses, nan=np.inf).argmin()]
        return cell

    def climb(self, estimates: pd.Series) -> Choice:
        """The only candidate, from these estimates alone."""
        surface = self._surface(cell := (0,) * len(self._sizes))
        self._keep([cell], [Multistart(surface, [_nudged(surface.position(estimates))], 1)])
        return self._choice()

    def hold(self, estimates: pd.Series, converged: bool) -> Choice:
        """The only candidate at given estimates."""
        surface = self._surface(cell := (0,) * len(self._sizes))
        position = surface.position(estimates)
        score = self._optimizer.score(surface, position)
        self._found[cell] = (Optimum(position, 0.0, converged), score)
        return self._choice()

    def _descend(self, cell: Place, climbs: float) -> None:
        """Vary one order at a time, the last first, until none improves."""
        previous = None
        while cell != previous:
            previous = cell
            for axis in reversed(range(len(cell))):
                for place in sorted(range(self._sizes[axis]), key=lambda i: abs(i - cell[axis])):
                    if (other := _moved(cell, axis, place)) not in self._found:
                        self._fit([other], climbs)
                cell = self._best()

    def _fit(self, cells: Sequence[Place], climbs: float) -> list[Place]:
        """From each cell's own starts and its neighbours' optima. Returns those that improved."""
        improved = []
        for first in range(0, len(cells), _CELLS_AT_ONCE):
            batch = cells[first : first + _CELLS_AT_ONCE]
            multistarts = [
                _multistart(self._surface(cell), self._optima(self._neighbours(cell)), climbs)
                for cell in batch
            ]
            improved += self._keep(batch, multistarts)
        return improved

    def _spread(self, sources: Sequence[Place]) -> None:
        """Offer these optima to their neighbours, and so on while any gains."""
        while targets := sorted({other for cell in sources for other in self._neighbours(cell)}):
            offered, sources = set(sources), []
            for first in range(0, len(targets), _CELLS_AT_ONCE):
                batch, multistarts = targets[first : first + _CELLS_AT_ONCE], []
                for cell in batch:
                    starts = self._optima(n for n in self._neighbours(cell) if n in offered)
                    multistarts.append(Multistart(self._surface(cell), starts, 1))
                sources += self._keep(batch, multistarts)

    def _keep(self, cells: Sequence[Place], multistarts: Sequence[Multistart]) -> list[Place]:
        improved = []
        optima = self._optimizer.run(multistarts)
        for cell, multistart, optimum in zip(cells, multistarts, optima, strict=True):
            if cell not in self._found:
                self._bar.update(int(self._bar.n < self._bar.total))
            elif not optimum.value > self._found[cell][0].value + _GAIN:
                continue
            self._found[cell] = optimum, self._optimizer.score(multistart.surface, optimum.position)
            self._objections[cell] = multistart.surface.objection(optimum.position)
            improved.append(cell)
        return improved

    def _neighbours(self, cell: Place) -> list[Place]:
        near = [_moved(cell, axis, i + step) for axis, i in enumerate(cell) for step in (-1, 1)]
        return [other for other in near if other in self._found]

    def _optima(self, cells: Iterable[Place]) -> list[np.ndarray]:
        return [_nudged(self._found[cell][0].position) for cell in cells]

    def _orders(self, cell: Place) -> dict[str, int]:
        pairs = zip(self._candidates.axes.items(), cell, strict=True)
        return {name: orders[place] for (name, orders), place in pairs}

    def _surface(self, cell: Place) -> DecompSurface:
        if cell not in self._recent:
            if len(self._recent) >= _SMALL_GRID:  # Each surface holds long arrays, so few are kept.
                del self._recent[next(iter(self._recent))]
            self._recent[cell] = self._candidates.surface(self._orders(cell))
        return self._recent[cell]

    def _best(self) -> Place:
        def rank(cell: Place) -> tuple[bool, bool, float]:
            aic = self._found[cell][1].aic
            return not np.isfinite(aic), bool(self._objections.get(cell)), aic

        return min(sorted(self._found), key=rank)

    def _choice(self, how: str = _ONE_AT_A_TIME) -> Choice:
        best, rows = self._best(), []
        for cell, (optimum, score) in sorted(self._found.items()):
            figures = score._asdict() | {"aic": score.aic, "converged": optimum.converged}
            rows.append(self._orders(cell) | figures)
        if not np.isfinite(self._found[best][1].aic):
            raise FloatingPointError(
                "The likelihood is infinite or NaN at every start, so there is no result. Look for "
                "values many orders of magnitude beyond the rest, or fixed scales of zero."
            )
        notes, alerts = [], []
        aics = {cell: self._found[cell][1].aic for cell, why in self._objections.items() if why}
        if aics and aics[lowest := min(aics, key=aics.__getitem__)] < self._found[best][1].aic:
            notes.append(f"The lowest AIC is passed over. {self._objections[lowest]}")
            season = self._surface(lowest).roots(self._found[lowest][0].position).season_taken()
            if season and aics[lowest] + _DECISIVE < self._found[best][1].aic:
                alerts += [_CHANGING.format(season)] * (not self._surface(best).model.log)
        if len(rows) < (cells := math.prod(self._sizes)):
            notes.append(
                f"To save time, {how}: {len(rows)} of {cells} candidates "
                "were fitted. List the orders, as in ar_order=range(4), to fit them all."
            )
        if (short := sum(not row["converged"] for row in rows)) and len(rows) > 1:
            notes.append(f"The optimiser stopped short on {short} candidates, so AIC may be high.")
        return Choice(self._surface(best), *self._found[best], pd.DataFrame(rows), notes, alerts)


def _multistart(surface: DecompSurface, known: list[np.ndarray], climbs: float) -> Multistart:
    """A multistart that costs about as much as ``climbs`` whole ones."""
    if not surface.units.any():
        return Multistart(surface, [surface.starts[0]], 1)
    if climbs >= len(surface.starts):
        return Multistart(surface, [*known, *surface.starts], len(known) + len(surface.starts))
    usual = surface.starts[: max(int(2 * climbs), 1 if known else 3)]
    return Multistart(surface, [*known, *usual], max(int(climbs / 3), 1 + (climbs >= 2)))


def _nudged(position: np.ndarray) -> np.ndarray:
    return np.where(np.abs(position) < _NUDGE, _NUDGE, position)


def _moved(cell: Place, axis: int, place: int) -> Place:
    return (*cell[:axis], place, *cell[axis + 1 :])
