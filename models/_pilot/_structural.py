"""A structural model with regressors, through the banded covariance of its differences.

y is a regression plus parts. Each part, once it is differenced by its own polynomial, is a sum of
moving averages of shocks. So y's differences by the product of those polynomials are stationary,
and their likelihood is the diffuse one. A gap or a wild value is noise with a vast variance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, signal

from . import _banded
from ._banded import Filter

NOISE = "noise"  # the part that is not differenced, and its first shock
GAP = 1e7  # the variance of the noise where y is unobserved
_UNKNOWN = 1e-3 / GAP  # the precision of a shock that y does not show, which rounding could negate
_STEPS, _LONGEST_STEP, _LEAST_GAIN = 25, 2.5, 0.04
_LOG_VARIANCES = -15.0, 14.0
_MOST_EXACT, _DRAWS, _CHUNK = 2500, 600, 150  # shocks for exact variances; draws if more


class Shock(NamedTuple):
    part: str
    shape: np.ndarray  # the weights by which it enters its part's differences
    prior: tuple[float, float]  # the mean and the standard deviation of its log variance
    weights: np.ndarray | float = 1.0  # of its variance at each time


class Block(NamedTuple):
    """Regressors whose coefficients are normal, with one variance."""

    columns: np.ndarray  # (time, column)
    prior: tuple[float, float]  # as in `Shock`. With no spread the variance is held.


class Errors(NamedTuple):
    """Columns whose outer products add up to a posterior covariance."""

    parts: dict[str, np.ndarray]  # (time, column)
    coefficients: np.ndarray  # (coefficient, column)


class Frame:
    """The filters of one structure, on one length of series."""

    def __init__(self, differences: Mapping[str, np.ndarray], length: int):
        self.differences, self.length = {NOISE: np.ones(1), **differences}, length
        self.order = sum(len(each) - 1 for each in differences.values())
        self._filters: dict[tuple[object, ...], Filter] = {}

    def filter(self, shape: np.ndarray, part: str, without: str | None = None) -> Filter:
        """From a part's shocks to y's differences, by every polynomial but that of ``without``."""
        if (key := (shape.tobytes(), part, without)) not in self._filters:
            kept = {name: each for name, each in self.differences.items() if name != without}
            weights = _banded.product([shape, *(kept[name] for name in kept if name != part)])
            order = sum(len(each) - 1 for each in kept.values())
            self._filters[key] = Filter(weights, order, self.length)
        return self._filters[key]

    def own(self, shape: np.ndarray, part: str) -> Filter:
        """From a part's shocks to its own differences."""
        if (key := (shape.tobytes(), part)) not in self._filters:
            self._filters[key] = Filter(shape, len(self.differences[part]) - 1, self.length)
        return self._filters[key]

    def on(self, length: int) -> "Frame":
        return Frame(self.differences, length)

    @property
    def whole(self) -> Filter:
        return self.filter(np.ones(1), NOISE)


@dataclass(frozen=True)
class Structural:
    """The posterior at given variances. y is in units of about its noise, and NaN if unobserved."""

    y: np.ndarray
    frame: Frame
    shocks: Mapping[str, Shock]
    blocks: Mapping[str, Block]
    log_variances: Mapping[str, float] = field(default_factory=dict)  # by default, the priors'
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)  # added to a shock's variances

    def with_blocks(self, blocks: Mapping[str, Block], without: tuple[str, ...] = ()) -> Self:
        kept = {name: block for name, block in self.blocks.items() if name not in without}
        return replace(self, blocks={**kept, **blocks})

    def log_variance(self, name: str) -> float:
        mean, spread = self._prior(name)
        return self.log_variances.get(name, mean) if spread else mean

    def variances(self, name: str) -> np.ndarray:
        """Of a shock, at each time."""
        gaps = GAP * np.isnan(self.y) * (name == NOISE)
        return np.asarray(self._usual(name) + self.extra.get(name, 0.0) + gaps)

    @cached_property
    def design(self) -> np.ndarray:
        return np.hstack([self.y[:, None][:, :0], *(b.columns for b in self.blocks.values())])

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each block among the coefficients."""
        ends = np.cumsum([0, *(block.columns.shape[1] for block in self.blocks.values())])
        return dict(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def coefficients(self) -> np.ndarray:
        return np.asarray(self.covariance @ (self._white[:, 1:].T @ self._white[:, 0]))

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.asarray(self._spread @ self._spread.T)

    @cached_property
    def log_likelihood(self) -> float:
        """Of y's differences, with the coefficients integrated out, and without the constants."""
        squares = np.sum(self._rest**2) + np.sum(self.coefficients**2 / self._prior_variances)
        volume = np.log(np.diag(self._spread)).sum() - np.log(self._prior_variances).sum() / 2
        return float(volume - np.log(self._root[0]).sum() - squares / 2)

    def effect(self, name: str) -> np.ndarray:
        return np.asarray(self.blocks[name].columns @ self.coefficients[self.places[name]])

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        return _banded.solve(self._root, self.frame.whole.matrix @ columns)

    def normal_equations(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X'PX and X'Py for more regressors, with everything that the model has integrated out."""
        white = self.whitened(columns)
        shared = self._spread.T @ (self._white[:, 1:].T @ white)
        return white.T @ white - shared.T @ shared, white.T @ self._rest

    def scores(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Their ratio is a shock's size at each time if that were left free, and the second is
        that estimate's precision (de Jong and Penzer 1998)."""
        weights = self._filter(name)
        return weights.transposed @ self._weights, np.maximum(
            weights.diagonal(self._band), _UNKNOWN
        )

    @cached_property
    def innovations(self) -> np.ndarray:
        """Standardised one-step errors at the coefficients' estimates; NaN at the first rows."""
        errors = np.append(np.full(self.frame.order, np.nan), self._rest)
        is_blind = np.append(np.ones(self.frame.order), self._root[0] ** 2) > GAP / 100
        return np.where(np.isnan(self.y) | is_blind, np.nan, errors)

    def fitted(self) -> Self:
        """At the mode of the log variances, by average-information steps (Gilmour et al. 1995)."""
        model = self
        for _ in range(_STEPS if self.free else 0):
            gradient, information = model.slopes()
            step = np.linalg.solve(information, gradient)
            if step @ gradient < 2 * _LEAST_GAIN:
                break
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            trials = (model.moved(step / 3**k) for k in range(4))
            if (better := next((m for m in trials if m.height > model.height), None)) is None:
                break
            model = better
        return model

    @cached_property
    def free(self) -> list[str]:
        """The variances that are estimated."""
        return [name for name in (*self.shocks, *self.blocks) if self._prior(name)[1]]

    def moved(self, step: np.ndarray) -> Self:
        logs = np.clip(np.array([*map(self.log_variance, self.free)]) + step, *_LOG_VARIANCES)
        changed = dict(zip(self.free, logs.tolist(), strict=True))
        return replace(self, log_variances={**self.log_variances, **changed})

    @cached_property
    def height(self) -> float:
        """Of the posterior density of the log variances."""
        return self.log_likelihood - float(np.sum(self._strain**2)) / 2

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of ``height``, and the average information."""
        shares, traces = [], []
        for name in self.free:
            if name in self.shocks:
                (scores, precisions), usual = self.scores(name), self._usual(name)
                shares.append(self._filter(name).matrix @ (usual * scores))
                traces.append(usual @ precisions)
            else:
                known = (np.diag(self.covariance) / self._prior_variances)[self.places[name]]
                shares.append(self.frame.whole.matrix @ self.effect(name))
                traces.append(np.sum(1 - known))
        spreads = np.array([self._prior(name)[1] for name in self.free])
        white = _banded.solve(self._root, np.column_stack(shares))
        shared = self._spread.T @ (self._white[:, 1:].T @ white)
        pull = (white.T @ self._rest - traces) / 2
        # In the log of a variance that is too large, the curve also bends as fast as it falls.
        bends = np.diag(spreads**-2.0 + np.maximum(-pull, 0))
        return pull - self._strain / spreads, (white.T @ white - shared.T @ shared) / 2 + bends

    @cached_property
    def parts(self) -> dict[str, np.ndarray]:
        """The posterior mean of each part, and of each shock to the noise."""
        sizes = {
            k: self.variances(k) * (self._filter(k).transposed @ self._weights) for k in self.shocks
        }
        return self._parts(self._filled - self.design @ self.coefficients, sizes)

    def errors(self) -> Iterator[Errors]:
        """By simulation smoothing (Durbin and Koopman 2002), which is exact if y is short: then
        each shock in turn takes the place of the draws."""
        length, count = len(self.y), len(self.coefficients)
        total, rng = length * len(self.shocks) + count, np.random.default_rng(0)
        for _ in range(1 if total <= _MOST_EXACT else _DRAWS // _CHUNK):
            if total <= _MOST_EXACT:
                units = np.eye(total)
            else:
                units = rng.choice([-1.0, 1.0], (total, _CHUNK)) / np.sqrt(_DRAWS)
            each = zip(self.shocks, np.split(units[count:], len(self.shocks)), strict=True)
            sizes = {name: np.sqrt(self.variances(name))[:, None] * part for name, part in each}
            differences = sum(self._filter(name).matrix @ sizes[name] for name in sizes)
            white = _banded.solve(self._root, np.asarray(differences))
            pull = units[:count] / np.sqrt(self._prior_variances)[:, None]
            coefficients = self.covariance @ (pull - self._white[:, 1:].T @ white)
            weights = _banded.solve(self._root, white + self._white[:, 1:] @ coefficients, True)
            for name in sizes:
                scores = self._filter(name).transposed @ weights
                sizes[name] -= self.variances(name)[:, None] * scores
            yield Errors(self._parts(-self.design @ coefficients, sizes), coefficients)

    def ahead(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The last rows given the earlier ones: their mean, and a root of their covariance."""
        past, order = len(self.y) - horizon, self.frame.order
        gaps = GAP * np.pad(np.isnan(self.y[:past]), (0, horizon))
        extra = {**self.extra, NOISE: self.extra.get(NOISE, 0.0) + gaps}
        whole = replace(self, y=np.pad(self._filled[:past], (0, horizon)), extra=extra)
        white, later = np.split(whole._white, [past - order])
        # The whitened errors of the last rows are free, and each moves y from its own row on.
        impulses = np.zeros((horizon + order, horizon))
        columns = np.arange(horizon)
        impulses[columns + np.arange(order + 1)[:, None], columns] = whole._root[:, past - order :]
        responses = signal.lfilter([1.0], self.frame.whole.weights, impulses[:horizon], axis=0)
        spread = _inverse_root(white[:, 1:], self._prior_variances)
        coefficients = spread @ (spread.T @ (white[:, 1:].T @ white[:, 0]))
        mean = responses @ (later[:, 1:] @ coefficients - later[:, 0])
        return mean, np.hstack([responses, responses @ later[:, 1:] @ spread])

    def _prior(self, name: str) -> tuple[float, float]:
        return (self.shocks[name] if name in self.shocks else self.blocks[name]).prior

    def _usual(self, name: str) -> np.ndarray:
        return np.exp(self.log_variance(name)) * self.shocks[name].weights * np.ones(len(self.y))

    def _filter(self, name: str) -> Filter:
        return self.frame.filter(self.shocks[name].shape, self.shocks[name].part)

    @cached_property
    def _strain(self) -> np.ndarray:
        """How far each free log variance is from its prior's mean, in that prior's spreads."""
        priors = {name: self._prior(name) for name in self.free}
        return np.array([(self.log_variance(k) - mean) / sd for k, (mean, sd) in priors.items()])

    @cached_property
    def _filled(self) -> np.ndarray:
        rows = np.flatnonzero(~np.isnan(self.y))
        return np.interp(np.arange(len(self.y)), rows, self.y[rows])

    @cached_property
    def _prior_variances(self) -> np.ndarray:
        counts = [block.columns.shape[1] for block in self.blocks.values()]
        return np.repeat(np.exp([*map(self.log_variance, self.blocks)]), np.array(counts, int))

    @cached_property
    def _root(self) -> np.ndarray:
        band = sum(self._filter(name).covariance(self.variances(name)) for name in self.shocks)
        return np.asarray(linalg.cholesky_banded(band, lower=True, check_finite=False))

    @cached_property
    def _white(self) -> np.ndarray:
        """y and then the regressors."""
        return self.whitened(np.column_stack([self._filled, self.design]))

    @cached_property
    def _spread(self) -> np.ndarray:
        return _inverse_root(self._white[:, 1:], self._prior_variances)

    @cached_property
    def _rest(self) -> np.ndarray:
        return np.asarray(self._white[:, 0] - self._white[:, 1:] @ self.coefficients)

    @cached_property
    def _weights(self) -> np.ndarray:
        """P times y's differences, for P their precision with the coefficients integrated out."""
        return _banded.solve(self._root, self._rest[:, None], True)[:, 0]

    @cached_property
    def _band(self) -> np.ndarray:
        """Of P."""
        lost = _banded.solve(self._root, self._white[:, 1:] @ self._spread, True)
        lost = _banded.band_of_product(np.ascontiguousarray(lost), len(self._root))
        return np.asarray(_banded.band_of_inverse(self._root) - lost)

    def _parts(self, total: np.ndarray, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A part's own differences are known, and so are the rest's. Together they fix it."""
        parts = {name: sizes[name] for name, shock in self.shocks.items() if shock.part == NOISE}
        frame, one = self.frame, np.ones(1)
        for part in [name for name in frame.differences if name != NOISE]:
            inner, rest = frame.own(frame.differences[part], part), frame.filter(one, NOISE, part)
            of_own, of_rest = 0 * (inner.matrix @ total), rest.matrix @ total
            for name, (of, shape, *_) in self.shocks.items():
                if of == part:
                    of_own += frame.own(shape, part).matrix @ sizes[name]
                else:
                    of_rest -= frame.filter(shape, of, part).matrix @ sizes[name]
            width = max(len(inner.weights), len(rest.weights))
            right = inner.transposed @ of_own + rest.transposed @ of_rest
            band = inner.gram(width) + rest.gram(width)
            root = linalg.cholesky_banded(band, lower=True, check_finite=False)
            parts[part] = linalg.cho_solve_banded((root, True), right, check_finite=False)
        return parts


def _inverse_root(white: np.ndarray, prior_variances: np.ndarray) -> np.ndarray:
    """R, upper triangular, with R R' the covariance of the coefficients of these columns."""
    if not len(prior_variances):
        return np.zeros((0, 0))
    precision = white.T @ white
    precision += np.diag(1 / prior_variances + 1e-12 * np.diag(precision))
    root = linalg.cholesky(precision, lower=True, check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(root, lower=True)[0].T)
