"""Fit candidates side by side, and keep the best fit of each."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ._frame import Frame
from ._optimizer import Descents, Outcome, Trial
from ._options import Candidate
from ._structure import GAMMAS, Data

ROUGH, FINE = 0.05, 1e-3  # tolerances in AIC
# AIC's charge is too small once the numbers estimated pass this share of the observations.
_MOST_SHARE_WITH_ARMA = 0.5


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
        # A descent holds the corrections after gaps, so its value is rough and it can overshoot.
        fits = []
        for share in (1.0, 0.5):
            exact = self._outcomes(
                self._held(trial.data, trial.start + share * (outcome.position - trial.start))
                for trial, outcome in zip(trials, outcomes, strict=True)
            )
            pairs = zip(exact, outcomes, strict=True)
            fits += self._finite(candidates, [a._replace(converged=b.converged) for a, b in pairs])
        return fits

    def _outcomes(self, trials: Iterable[Trial]) -> list[Outcome]:
        outcomes = self._descend(self.frame.structure, list(trials))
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
            if (
                known is None
                or fit.aic - ROUGH * fit.converged < known.aic - ROUGH * known.converged
            ):
                self.found[fit.candidate] = fit
