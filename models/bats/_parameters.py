"""Where each parameter sits in a position, its bounds, and the harmonics that its gammas drive."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...samplers import _autoregression
from ...series._errors import InputError
from ...series._periods import period_name
from .._components._seasons import distinct_harmonics, waves
from ._options import MOST_SEARCHED_ORDER, NO_TREND, Candidate, Choices, Options, unknown_label
from ._structure import ALPHA, BETA, GAMMAS, LEAST_ARMA_ROOT, PHI, POWER, lag_coefficients

# A search screens at most this many harmonics: of one period, and of all.
_MOST_OF_A_PERIOD, _MOST_OF_ALL = 44, 63
_OBSERVATIONS_PER_HARMONIC = 4
DAMPING_BOUNDS = 0.8, 1.0
_MARGIN = 0.02  # of a bounded range, by which a start stays inside it
_HIGHEST_SAFE_ALPHA = 1.5


class Seasons(NamedTuple):
    """Pair 0 is the trend's. Each period's harmonics follow, in the order of ``periods``."""

    periods: tuple[float, ...]
    counts: tuple[int, ...]  # of each period's harmonics
    is_trigonometric: bool
    cycles: np.ndarray  # (pair,), a step; zero for the trend and for padding
    loadings: np.ndarray  # (2, pair, gamma); each period has two gammas, of which BATS uses one

    @classmethod
    def plan(cls, counts: Mapping[float, int], is_trigonometric: bool) -> "Seasons":
        periods = tuple(counts)
        by_period = [distinct_harmonics(p, periods)[: counts[p]] / p for p in periods]
        cycles = np.concatenate([[0.0], *by_period])
        used, cycles = len(cycles), np.pad(cycles, (0, -len(cycles) % 8))
        loadings = np.zeros((2, len(cycles), 2 * max(len(periods), 1)))
        seasons = cls(periods, tuple(counts.values()), is_trigonometric, cycles, loadings)
        for place, period in enumerate(periods):
            if is_trigonometric:
                pairs = seasons.pairs(place)
                loadings[0, pairs, 2 * place] = 1
                loadings[1, pairs, 2 * place + 1] = cycles[pairs] != 0.5
            else:  # d returns after each whole period: an impulse with a share in every harmonic.
                impulse = np.arange(period) == period - 1
                loadings[:, :used, 2 * place] = seasons.as_pairs(impulse)[:, :used]
        return seasons

    def pairs(self, place: int, count: int | None = None) -> slice:
        """The first ``count`` harmonics of a period."""
        first = 1 + sum(self.counts[:place])
        return slice(first, first + (self.counts[place] if count is None else count))

    def waves(self, times: np.ndarray) -> np.ndarray:
        """What each state adds ``times`` steps on, leaving out the slope: (time, 2, pair)."""
        return np.ascontiguousarray(waves(self.cycles, 1.0, times).T)

    def as_pairs(self, pattern: np.ndarray) -> np.ndarray:
        """The states, shape (2, pair), that repeat ``pattern``. Its mean goes to the level."""
        turns = self.cycles * len(pattern)
        is_held = np.isclose(turns, turns.round(), rtol=1e-9, atol=0)
        is_held[1 + sum(self.counts) :] = False
        weights = np.where(self.cycles % 0.5 == 0, 1, 2) * is_held / len(pattern)
        return np.asarray(weights * np.tensordot(pattern, self.waves(np.arange(len(pattern))), 1))

    def gammas(self, counts: Sequence[int]) -> dict[str, int]:
        """Each gamma's label and place, for the periods that have harmonics."""
        names = ("gamma1", "gamma2") if self.is_trigonometric else ("gamma",)
        return {
            f"{name}[{period_name(period)}]": 2 * place + side
            for place, period in enumerate(self.periods)
            for side, name in enumerate(names)
            if counts[place] and (period > 2 or not side)
        }

    def state_length(self, counts: Sequence[int]) -> int:
        """As the paper counts it, redundant states included."""
        pairs = zip(self.periods, counts, strict=True)
        return sum(2 * k if self.is_trigonometric else int(period) * (k > 0) for period, k in pairs)


def screened_counts(
    periods: tuple[float, ...], given: Mapping[float, int], observations: int
) -> dict[float, int]:
    """The most harmonics that a search considers. Short periods take their share first."""
    counts = dict(given)
    room = min(_MOST_OF_ALL, max(observations // _OBSERVATIONS_PER_HARMONIC, 1))
    searched = sorted(period for period in periods if period not in given)
    for place, period in enumerate(searched):
        share = max(room // (len(searched) - place), 1)
        counts[period] = min(len(distinct_harmonics(period, periods)), _MOST_OF_A_PERIOD, share)
        room -= counts[period]
    return {period: counts[period] for period in periods}


class Parameters:
    def __init__(self, model: Options, seasons: Seasons, largest: Candidate, count: int):
        self._model, self._seasons, self._count = model, seasons, count
        self.fixed: dict[str, float] = dict(model.fixed)
        self.lags = max(largest.p, largest.q, MOST_SEARCHED_ORDER)
        self.first_lag = GAMMAS + seasons.loadings.shape[-1]
        self.size = self.first_lag + 2 * self.lags
        # A search asks for these hundreds of times.
        self._labels: dict[Candidate, dict[str, int]] = {}
        self._bounds: dict[Candidate, np.ndarray] = {}

    def labels(self, candidate: Candidate) -> dict[str, int]:
        """Each one that the candidate has, and its place."""
        if candidate in self._labels:
            return self._labels[candidate]
        labels = {"box_cox": POWER} if candidate.box_cox else {}
        labels |= dict([("alpha", ALPHA), ("beta", BETA), ("phi", PHI)][: 1 + candidate.trend])
        labels |= {k: GAMMAS + i for k, i in self._seasons.gammas(candidate.harmonics).items()}
        for side, (name, order) in enumerate([("ar", candidate.p), ("ma", candidate.q)]):
            first = self.first_lag + side * self.lags
            labels |= {f"{name}_coefficient[{lag + 1}]": first + lag for lag in range(order)}
        return self._labels.setdefault(candidate, labels)

    def free(self, candidate: Candidate) -> dict[str, int]:
        return {k: place for k, place in self.labels(candidate).items() if k not in self.fixed}

    def values(self, position: np.ndarray) -> np.ndarray:
        """With coefficients in place of the partial autocorrelations."""
        coefficients = lag_coefficients(position[self.first_lag :].reshape(2, -1))
        return np.append(position[: self.first_lag], coefficients)

    def position(self, candidate: Candidate, values: Mapping[str, float]) -> np.ndarray:
        """A parameter that is not among ``values`` is zero, or as its absence would make it."""
        position = np.zeros(self.size)
        position[[POWER, PHI]] = 1, candidate.trend != NO_TREND
        for label, place in self.labels(candidate).items():
            position[place] = values.get(label, position[place])
        lags = position[self.first_lag :].reshape(2, -1)
        lags *= np.array([[1], [-1]]) * LEAST_ARMA_ROOT ** np.arange(1, self.lags + 1)
        for side, order in zip(lags, (candidate.p, candidate.q), strict=True):
            side[:order] = _autoregression.to_correlations(side[:order])
        return position

    def bounds(self, candidate: Candidate) -> np.ndarray:
        """The lower and the upper, shape (2, position). They meet for one that is not free."""
        if candidate in self._bounds:
            return self._bounds[candidate].copy()
        widest = np.tile([[-np.inf], [np.inf]], self.size)
        widest[:, POWER], widest[:, PHI] = self._model.box_cox_bounds, DAMPING_BOUNDS
        widest[:, self.first_lag :] = [[-1], [1]]
        bounds = np.tile(self.position(candidate, self.fixed), (2, 1))
        free = list(self.free(candidate).values())
        bounds[:, free] = widest[:, free]
        return self._bounds.setdefault(candidate, bounds).copy()

    def cold(self, alpha: float, gamma: float = 0.0) -> np.ndarray:
        """A start for any candidate, from which it takes what it has. ``gamma`` is BATS's."""
        position = np.zeros(self.size)
        power = np.clip(0.5, *self._model.box_cox_bounds)
        position[:GAMMAS] = power, alpha, _safe_beta(alpha), 0.95
        if periods := self._seasons.periods:
            shares = 2 / np.array(periods) if self._seasons.is_trigonometric else 1
            position[GAMMAS : self.first_lag : 2] = gamma * shares / len(periods)
        return position

    def start(self, source: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``source`` a little inside the bounds, and a position near it whose filter is stable."""
        width = np.nan_to_num(bounds[1] - bounds[0], posinf=0)
        inner = bounds[0] + _MARGIN * width, bounds[1] - _MARGIN * width
        start = np.clip(source, *inner)
        feasible = start.copy()
        feasible[ALPHA] = np.clip(start[ALPHA], 1 / self._count, _HIGHEST_SAFE_ALPHA)
        feasible[BETA] = _safe_beta(np.clip(feasible, *inner)[ALPHA])
        feasible[GAMMAS : self.first_lag] = 0
        feasible = np.clip(feasible, *inner)
        # An optimum lies against the constraints, where a descent would creep.
        return feasible + 0.9 * (start - feasible), feasible

    def check(self, choices: Choices) -> None:
        model, labels = self._model, self.labels(choices.largest)
        if unknown := [label for label in self.fixed if label not in labels]:
            raise unknown_label(model, unknown[0], labels)
        if not 0 < self.fixed.get("phi", 1) <= 1:
            raise InputError(f"fixed gives {self.fixed['phi']} for 'phi'. Pass a number in (0, 1].")
        for name in ("ar", "ma"):
            matching = [label for label in labels if label.startswith(f"{name}_")]
            held = [label in self.fixed for label in matching]
            if any(held) and not (all(held) and isinstance(model.arma, tuple)):
                raise InputError(
                    f"fixed holds {name.upper()} coefficients, but arma is {model.arma!r}. Give "
                    "the orders (p, q), and fix all of those coefficients or none."
                )
        correlations = self.position(choices.largest, self.fixed)[self.first_lag :]
        if not (np.abs(correlations) <= 1).all():
            raise InputError(
                "fixed holds ARMA coefficients that are not stationary and invertible. Pass ones "
                f"whose polynomials have roots of modulus at least {LEAST_ARMA_ROOT}."
            )


def _safe_beta(alpha: float) -> float:
    return float(alpha**2 / 20)
