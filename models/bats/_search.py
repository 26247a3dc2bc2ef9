"""Choose by AIC, moving from the best candidate so far to neighbours that regression screens."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ._frame import Frame
from ._optimizer import Descents, Outcome, Trial
from ._options import NO_TREND, Candidate
from ._structure import ALPHA, BETA, GAMMAS, PHI, Data

ROUGH, FINE = 0.05, 1e-3  # tolerances in AIC
# AIC's charge is too small once the numbers estimated pass this share of the observations.
_MOST_SHARE_WITH_ARMA = 0.5
# Most series have a mode in which the level follows the data, and one in which it hardly moves.
_QUICK_ALPHA, _SLOW_ALPHA = 0.5, 0.05
# Likewise for the seasons and the slope, which otherwise start nearly constant.
_CHANGING_GAMMA, _CHANGING_BETA = 0.4, 0.2
_ARMA_STEPS = (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (2, 0)
_ARMA_JUMPS, _POLISHES = 3, 3
# AIC margins: a move is tried if its predicted loss, or its last loss, is within these.
_PROMISING, _WORTH_ANOTHER_TRY = 4, 20
_MOST_FROM_INSTABILITY = 60
# In `Frame.work`: an evaluation of several milliseconds, and a search of about ten seconds.
_HEAVY, _BUDGET = 5e7, 8e10

# A series that is very long and heavy is searched on so many times at its end.
ENDING, _CYCLES_IN_ENDING, _VERY_LONG = 4000, 6, 12_000

_CHARGE_PER_HARMONIC = _CHARGE_PER_TERM = 4  # in AIC: two states, or a state and a coefficient
_RIDGE, _ARMA_RIDGE = 1e-12, 1e-4


class Fit(NamedTuple):
    candidate: Candidate
    outcome: Outcome
    aic: float  # in standardised units

    @property
    def position(self) -> np.ndarray:
        return np.asarray(self.outcome.position)

    @property
    def value(self) -> float:
        return float(self.outcome.quadratic.value)

    @property
    def converged(self) -> bool:
        return bool(self.outcome.converged)


class Fits:
    def __init__(self, frame: Frame, descend: Descents):
        self.frame, self._descend = frame, descend
        self.found: dict[Candidate, Fit] = {}
        self.work = 0  # spent so far

    def on(self, frame: Frame) -> "Fits":
        return Fits(frame, self._descend)

    def ranked(self) -> list[Fit]:
        return sorted(self.found.values(), key=lambda fit: (fit.aic, fit.candidate))

    def admit(self, candidate: Candidate) -> bool:
        frame, least = self.frame, self.frame.choices.smallest
        is_partial = any(candidate.harmonics) and not all(candidate.harmonics)
        if is_partial and not frame.seasons.is_trigonometric:
            return False
        is_optional = candidate.p + candidate.q > least.p + least.q
        if is_optional and frame.estimated(candidate) > _MOST_SHARE_WITH_ARMA * frame.count:
            return False
        holds_fixed = set(frame.parameters.fixed) <= set(frame.parameters.labels(candidate))
        return frame.choices.allow(candidate) and holds_fixed and frame.has_room_for(candidate)

    def fit(
        self,
        starts: Iterable[tuple[Candidate, np.ndarray]],
        tolerance: float = ROUGH,
        within: float = np.inf,
    ) -> None:
        """A fit is abandoned once it cannot come ``within`` so much of the best AIC so far."""
        best = min((fit.aic for fit in self.found.values()), default=np.inf)
        pairs = [pair for pair in starts if self.admit(pair[0])]
        trials = [self._trial(*pair, tolerance, best + within) for pair in pairs]
        self._keep(self._run([candidate for candidate, _ in pairs], trials))

    def with_constant_seasons(self, starts: Iterable[tuple[Candidate, np.ndarray]]) -> list[Fit]:
        """Those that are finite. They are not kept."""
        pairs, trials, gammas = list(starts), [], slice(GAMMAS, self.frame.parameters.first_lag)
        for pair in pairs:
            trials.append(trial := self._trial(*pair, 10 * ROUGH, np.inf))
            for part in (trial.start, trial.feasible, trial.lower, trial.upper):
                part[gammas] = 0
        return self._run([candidate for candidate, _ in pairs], trials)

    def glance(self, candidate: Candidate, source: np.ndarray) -> list[Fit]:
        """One evaluation, with the seasons constant, if it is finite. It is not kept."""
        position = self._trial(candidate, source, ROUGH, np.inf).start
        position[GAMMAS : self.frame.parameters.first_lag] = 0
        trial = self._held(self.frame.data(candidate), position)
        return self._finite([candidate], self._outcomes([trial], 1))

    def hold(self, candidate: Candidate, position: np.ndarray, growth: float) -> Fit | None:
        """The fit at ``position``, unless the filter's errors would grow by more than so much."""
        data = self.frame.data(candidate)._replace(radius=growth ** (1 / len(self.frame.y)))
        (outcome,) = self._outcomes([self._held(data, position)])
        self._keep(self._finite([candidate], [outcome._replace(converged=True)]))
        return self.found.get(candidate)

    def _held(self, data: Data, position: np.ndarray) -> Trial:
        return Trial(data, position, position, position, position, 1.0, np.inf, self.frame.work)

    def _trial(
        self, candidate: Candidate, source: np.ndarray, tolerance: float, aic: float
    ) -> Trial:
        frame = self.frame
        bounds = frame.parameters.bounds(candidate)
        start, feasible = frame.parameters.start(source, bounds)
        limits = tolerance, aic - 2.0 * frame.charged(candidate), frame.work
        return Trial(frame.data(candidate), start, feasible, bounds[0], bounds[1], *limits)

    def _run(self, candidates: list[Candidate], trials: list[Trial]) -> list[Fit]:
        outcomes = self._outcomes(trials)
        if not self.frame.structure.has_gaps:
            return self._finite(candidates, outcomes)
        # After gaps, an optimiser run freezes the filter's corrections, so its AIC is approximate.
        fits = []
        for share in (1.0, 0.5):
            exact = self._outcomes(
                self._held(trial.data, trial.start + share * (outcome.position - trial.start))
                for trial, outcome in zip(trials, outcomes, strict=True)
            )
            pairs = zip(exact, outcomes, strict=True)
            fits += self._finite(candidates, [a._replace(converged=b.converged) for a, b in pairs])
        return fits

    def _outcomes(self, trials: Iterable[Trial], most: int | None = None) -> list[Outcome]:
        outcomes = self._descend(self.frame.structure, list(trials), most)
        self.work += sum(outcome.evaluations for outcome in outcomes) * self.frame.work
        return outcomes

    def _finite(self, candidates: list[Candidate], outcomes: list[Outcome]) -> list[Fit]:
        fits = []
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            aic = float(outcome.quadratic.value) + 2 * self.frame.charged(candidate)
            fits += [Fit(candidate, outcome, aic)] if np.isfinite(aic) else []
        return fits

    def _keep(self, fits: list[Fit]) -> None:
        for fit in fits:
            known = self.found.get(fit.candidate)
            score = fit.aic - ROUGH * fit.converged
            if known is None or score < known.aic - ROUGH * known.converged:
                self.found[fit.candidate] = fit


class Search:
    def __init__(self, fits: Fits):
        self._fits, self._frame = fits, fits.frame
        self._is_heavy = fits.frame.work > _HEAVY
        self._tried: set[Candidate] = set()
        self._losses: dict[tuple[str, Any], float] = {}  # in AIC, when a switch was last tried
        self.was_cut_short = False

    def run(self, earlier: np.ndarray | None) -> Fit | None:
        """The best fit, unless none is finite. ``earlier`` is a position that is worth trying."""
        self._begin(earlier)
        if not self._fits.found:
            return None
        left: set[Candidate] = set()
        while (best := self._fits.ranked()[0]).candidate not in left:
            if left and self._fits.work > _BUDGET:
                self.was_cut_short = True
                break
            left.add(best.candidate)
            self._try_neighbours(best)
        return self.polished(best)

    def polished(self, best: Fit) -> Fit:
        """One run may stop on a long ridge, and after gaps it is approximate, so it is repeated."""
        for _ in range(_POLISHES):
            self._fits.fit([(best.candidate, best.position)], FINE)
            if (best := self._fits.ranked()[0]).converged and not self._frame.structure.has_gaps:
                break
        return best

    def doubts_season(self, best: Fit) -> bool:
        """Whether the seasons won only by negative gammas, whose instability profiling rewards."""
        plain = [fit.aic for fit in self._fits.ranked() if not any(fit.candidate.harmonics)]
        gammas = best.position[GAMMAS : self._frame.parameters.first_lag : 2]
        if not plain or not 0 < plain[0] - best.aic < _MOST_FROM_INSTABILITY or (gammas > 0).any():
            return False
        constant = self._fits.with_constant_seasons([(best.candidate, best.position)])
        return any(fit.aic > plain[0] for fit in constant)

    def from_ending(self) -> Fits | None:
        """For a very long series: the one candidate that its last times choose, fitted to all."""
        fits, frame = self._fits, self._frame
        is_long = len(frame.y) - frame.lead >= _VERY_LONG and self._is_heavy
        if not is_long or frame.choices.is_settled or np.isnan(frame.y[-ENDING:]).mean() > 0.5:
            return None
        ending = frame.ending(ENDING, ENDING / _CYCLES_IN_ENDING)
        is_whole = frame.seasons.is_trigonometric or ending.choices == frame.choices
        if not is_whole or (rough := Search(fits.on(ending)).run(None)) is None:
            return None
        if any(ending.choices.largest.harmonics) and not any(rough.candidate.harmonics):
            return None  # The earlier times may have seasons all the same.
        choices = zip(frame.choices.harmonics, ending.choices.harmonics, strict=True)
        counts = zip(choices, rough.candidate.harmonics, strict=True)
        harmonics = tuple(count if seen == every else every[-1] for (every, seen), count in counts)
        candidate = rough.candidate._replace(harmonics=harmonics)
        if self._screens_harmonics and any(harmonics):
            for pilot in fits.glance(candidate, rough.position):
                candidate = candidate._replace(harmonics=_screened_harmonics(frame, pilot))
        constant, only = rough.position.copy(), fits.on(frame.narrowed(candidate))
        constant[GAMMAS : frame.parameters.first_lag] = 0
        only.fit([(candidate, rough.position), (candidate, constant)])
        return only if only.found else None

    def _begin(self, earlier: np.ndarray | None) -> None:
        """Each kind of trend with the fewest ARMA terms, from several starts."""
        fits, choices, least = self._fits, self._frame.choices, self._frame.choices.smallest
        quick, slow = map(self._frame.parameters.cold, (_QUICK_ALPHA, _SLOW_ALPHA))
        top = choices.largest._replace(p=least.p, q=least.q)
        pair = [(top, quick), (top, slow)]
        if self._screens_harmonics and (pilots := fits.with_constant_seasons(pair)):
            pilot = min(pilots, key=lambda fit: fit.aic)
            top = top._replace(harmonics=_screened_harmonics(self._frame, pilot))
        seasonal = [top._replace(trend=kind) for kind in choices.trend]
        plain = [other._replace(harmonics=least.harmonics) for other in seasonal]
        sources = [quick] if earlier is None else [earlier, quick]
        fits.fit((candidate, source) for candidate in seasonal for source in sources)

        others = [(candidate, quick) for candidate in plain if candidate not in seasonal]
        if not self._is_heavy or not fits.found:
            others += [(candidate, slow) for candidate in dict.fromkeys([*seasonal, *plain])]
            changing = self._frame.parameters.cold(_QUICK_ALPHA, _CHANGING_GAMMA)
            others += [(candidate, changing) for candidate in seasonal if any(top.harmonics)]
            turning = quick.copy()
            turning[BETA] = _CHANGING_BETA
            others += [(other, turning) for other in seasonal if other.trend != NO_TREND]
        fits.fit(others, within=_WORTH_ANOTHER_TRY)
        if not fits.found:  # The series is too short for any of those candidates.
            fits.fit([(least, quick), (least, slow)])

    def _try_neighbours(self, fit: Fit) -> None:
        current, choices = fit.candidate, self._frame.choices
        options: list[tuple[str, Any]] = [("box_cox", not current.box_cox)]
        options += [("trend", kind) for kind in choices.trend]
        options = [pair for pair in options if self._losses.get(pair, 0) < _WORTH_ANOTHER_TRY]
        switched = {(name, value): current._replace(**{name: value}) for name, value in options}
        self._tried.add(current)
        others = dict.fromkeys([*self._other_orders(fit), *switched.values()])
        source = self._with_slope(fit)
        self._fits.fit(((other, source) for other in others if other not in self._tried), within=0)
        self._tried.update(others)
        for switch, other in switched.items():
            if other in self._fits.found:
                self._losses[switch] = self._fits.found[other].aic - fit.aic

    def _other_orders(self, fit: Fit) -> Iterator[Candidate]:
        current, gains = fit.candidate, _arma_gains(self._frame, fit)
        jumps = sorted(gains, key=gains.__getitem__, reverse=True)[:_ARMA_JUMPS]
        yield from (other for other in jumps if gains[other] > -_PROMISING)
        for more_p, more_q in _ARMA_STEPS[: 4 if self._is_heavy else None]:
            yield current._replace(p=current.p + more_p, q=current.q + more_q)
        if self._screens_harmonics and any(current.harmonics):
            yield current._replace(harmonics=_screened_harmonics(self._frame, fit))

    def _with_slope(self, fit: Fit) -> np.ndarray:
        """The fit's position, with values for a trend if it has none."""
        source = fit.position.copy()
        if fit.candidate.trend == NO_TREND:
            source[[BETA, PHI]] = self._frame.parameters.cold(max(source[ALPHA], 0.01))[[BETA, PHI]]
        return source

    @property
    def _screens_harmonics(self) -> bool:
        is_open = any(len(counts) > 1 for counts in self._frame.choices.harmonics)
        return is_open and self._frame.seasons.is_trigonometric


def _screened_harmonics(frame: Frame, fit: Fit) -> tuple[int, ...]:
    """The counts with the least AIC if the parameters stay, and added harmonics are constant.

    Fitting each count would favour too many: a harmonic with nothing to explain still lowers the
    sum of squares, by way of a slightly unstable root.
    """
    gram, counts = fit.outcome.quadratic.details.gram, list(fit.candidate.harmonics)
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram = gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram))
    searched = [place for place, choices in enumerate(frame.choices.harmonics) if len(choices) > 1]
    for place in searched * min(len(searched), 2):
        masks = []
        for count in (0, frame.choices.harmonics[place][-1]):
            counts[place] = count
            masks.append(frame.is_profiled(fit.candidate._replace(harmonics=tuple(counts))))
        pairs, others = frame.seasons.pairs(place), np.flatnonzero(masks[0])
        states = np.arange(pairs.start, pairs.stop)[:, None] + [0, len(frame.seasons.cycles)]
        order = [*others, *states[masks[1][states]], len(gram) - 1]
        ends = len(others) + masks[1][states].sum(1).cumsum()
        left = _left_over(gram[np.ix_(order, order)])[ends]
        aic = frame.count * np.log(left) + _CHARGE_PER_HARMONIC * np.arange(len(left))
        counts[place] = 1 + int(aic.argmin())
    return tuple(counts)


def _arma_gains(frame: Frame, fit: Fit) -> dict[Candidate, float]:
    """What each higher AR or MA order promises to gain in AIC, by one Gauss-Newton step."""
    current, parameters, quadratic = fit.candidate, frame.parameters, fit.outcome.quadratic
    free, gains = list(parameters.free(current).values()), {}
    for side, order in enumerate([current.p, current.q]):
        first = parameters.first_lag + side * parameters.lags
        added = np.arange(first + order, first + parameters.lags)
        curvature = quadratic.curvature[np.ix_(*[[*free, *added]] * 2)]
        ridge = np.diag(_ARMA_RIDGE * (1 + np.diag(curvature)))
        # At a bound, a gradient is a Lagrange multiplier and promises no gain.
        gradient = np.append(np.zeros(len(free)), quadratic.gradient[added])
        steps = linalg.solve_triangular(linalg.cholesky(curvature + ridge), gradient, trans=1)
        for more, gain in enumerate(np.cumsum(steps[len(free) :] ** 2) / 2, start=1):
            higher = current._replace(q=order + more) if side else current._replace(p=order + more)
            gains[higher] = gain - _CHARGE_PER_TERM * more
    return gains


def _left_over(gram: np.ndarray) -> np.ndarray:
    """The last column's sum of squares, after regression on no other, on one, and so on."""
    return np.cumsum(linalg.cholesky(gram, lower=True)[-1, ::-1] ** 2)[::-1]
