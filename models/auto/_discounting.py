"""Harvey and Fernandes's (1989) discounted level for counts, with a shrunken season.

A count is negative binomial around ``level * season``. The level is the discounted sum of the
counts over that of the season. The discount and the dispersion are averaged over a grid, so that a
few sales, which say little of either, still give honest bands.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

from .._components._seasons import plan_seasons

_FORGETTING = np.geomspace(0.001, 0.55, 16)  # one less the discount
_USUAL_FORGETTING, _FORGETTING_SD, _LEAST_FORGETTING = 0.12, 0.8, 0.01  # a log-normal prior
_DISPERSIONS, _LEAST_EXCESS = 16, 0.03
_MEMORY = 0.97  # of the likelihood, by the step of a short series: old noise says less of today's
_STEPS_IF_SHORT = 72
_FIRST_VALUES = 12  # whose mean counts as one value before the first
_ANCHOR = 1.0  # values' worth that hold a simulated level near its start, so that it cannot die out

_SEASON_SIZES, _DECAYS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64), (0.0, 0.7, 1.5)
_DOUBT_BY_ZEROS = 10.0  # the log odds against a season, if all values were zero
_HOLIDAY_SHAPE = 0.1  # So wide a prior lets a holiday close the shop, or fill it.
_LEAST_FACTOR, _LEAST_LEVEL, _TINY = 0.02, 0.2, 1e-9


def seasons(y: np.ndarray, periods: tuple[float, ...], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each period's share of the level, and its variance, at ``size`` times: (period, time).

    They are regressions of y's ratio to a moving average, averaged over priors that shrink them.
    """
    if not periods:
        return np.zeros((0, size)), np.zeros((0, size))
    window = 2 * round(max(periods)) + 1
    level = pd.Series(y).rolling(window, center=True, min_periods=1, win_type="triang").mean()
    level = np.maximum(level.to_numpy(), _LEAST_LEVEL * np.nanmean(y))
    plans = plan_seasons(periods, {})
    counts = [2 * len(plan.harmonics) for plan in plans]
    waves = np.vstack(
        [
            plan.waves(size, size).reshape(-1, size)[:k]
            for plan, k in zip(plans, counts, strict=True)
        ]
    )
    harmonics = np.concatenate([np.repeat(plan.harmonics, 2) for plan in plans]) * 1.0

    seen = np.flatnonzero(~np.isnan(y))
    design, ratios, weights = (
        waves[:, seen],
        y[seen] / level[seen] - 1,
        level[seen] / level[seen].mean(),
    )
    gram, score = design * weights @ design.T, design * weights @ ratios
    errors = ratios - np.linalg.lstsq(gram, score)[0] @ design
    freedom = max(len(seen) * (1 - 1 / max(periods)) - np.linalg.matrix_rank(gram), 1)
    noise = max(weights @ errors**2 / freedom, 1e-8)

    doubt = _DOUBT_BY_ZEROS * np.mean(y[seen] == 0)
    logs, means, squares = [np.log(len(_DECAYS)) + doubt], [0 * score], [0 * gram]
    for scale in (each * harmonics**-decay for each in _SEASON_SIZES for decay in _DECAYS):
        precision = np.eye(len(scale)) + scale[:, None] * gram * scale / noise
        covariance = scale[:, None] * np.linalg.inv(precision) * scale
        means.append(mean := covariance @ score / noise)
        squares.append(covariance + np.outer(mean, mean))
        logs.append((mean @ score / noise - np.linalg.slogdet(precision)[1]) / 2)
    chances = special.softmax(logs)
    mean = chances @ np.array(means)
    covariance = np.tensordot(chances, squares, 1) - np.outer(mean, mean)
    owned = [waves * is_in[:, None] for is_in in np.repeat(np.eye(len(plans)), counts, axis=1)]
    variances = [np.sum(each * (covariance @ each), axis=0) for each in owned]
    return np.array([mean @ each for each in owned]), np.maximum(variances, 0)


def factors(shares: np.ndarray) -> np.ndarray:
    """What the seasons together multiply the level by."""
    return np.asarray(np.maximum(1 + shares.sum(axis=0), _LEAST_FACTOR))


class Level(NamedTuple):
    """The posterior on the grid. Its sums, of shape (discount, time), stop before each time."""

    discounts: np.ndarray
    dispersions: np.ndarray  # the variance over the mean
    chances: np.ndarray  # (discount, dispersion)
    counts: np.ndarray
    exposures: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, factor: np.ndarray) -> "Level":
        """Zeros before the first sale are passed over, since the item may not have been sold."""
        is_used = ~np.isnan(y) & (np.arange(len(y)) >= np.argmax(y > 0))
        used, discounts = np.flatnonzero(is_used), 1 - _FORGETTING
        values, exposure = y[used], factor[used]
        first = values[:_FIRST_VALUES].sum() / exposure[:_FIRST_VALUES].sum()
        counts, exposures = (
            _discounted(each, discounts, start)
            for each, start in ((values, first), (exposure, 1.0))
        )
        most = (
            5 * np.mean(values**2) / np.mean(values)
            if (y == 0).any()
            else 5 * np.var(values) / np.mean(values)
        )
        dispersions = 1 + np.geomspace(_LEAST_EXCESS, max(most, 20.0), _DISPERSIONS)

        steps = max(len(used) / _STEPS_IF_SHORT, 1)
        weights = _MEMORY ** (np.arange(len(used))[::-1] / steps) * (np.arange(len(used)) > 0)
        mean, doubt = _predicted(counts[:, :-1], exposures[:, :-1], exposure, discounts[:, None])
        logs = np.stack(
            [_log_density(values, mean, b * doubt) @ weights for b in dispersions], axis=1
        )
        distance = np.log(
            (_FORGETTING + _LEAST_FORGETTING) / (_USUAL_FORGETTING + _LEAST_FORGETTING)
        )
        prior = (
            np.log(_FORGETTING / (_FORGETTING + _LEAST_FORGETTING))
            - (distance / _FORGETTING_SD) ** 2 / 2
        )
        before = np.append(0, np.cumsum(is_used))
        return cls(
            discounts,
            dispersions,
            special.softmax(logs + prior[:, None]),
            counts[:, before],
            exposures[:, before],
        )

    @property
    def discount(self) -> float:
        return float(self.chances.sum(axis=1) @ self.discounts)

    @property
    def dispersion(self) -> float:
        return float(self.chances.sum(axis=0) @ self.dispersions)

    def errors(self, y: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Standardised one-step errors."""
        mean, doubt = _predicted(
            self.counts[:, :-1], self.exposures[:, :-1], factor, self.discounts[:, None]
        )
        mean, variance = self.chances.sum(axis=1) @ np.stack([mean, self.dispersion * mean * doubt])
        return np.where(
            np.arange(len(y)) > np.argmax(y > 0), (y - mean) / np.sqrt(variance), np.nan
        )

    def smoothed(self, y: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level's mean and variance, with the counts on both sides discounted."""

        def both_sides(values: np.ndarray) -> np.ndarray:
            earlier, later = (
                signal.lfilter([1], [1, -self.discount], values[::side])[::side] for side in (1, -1)
            )
            return np.asarray(earlier + later - values)

        count, exposure = both_sides(np.nan_to_num(y)), both_sides(factor * ~np.isnan(y)) + 1e-300
        return count / exposure, self.dispersion * (count + 1 / 2) / (exposure + 1 / 2) ** 2

    def ahead(
        self, rng: np.random.Generator, factor: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Paths for these seasonal factors, shape (path, time), and each one's expected values."""
        rows, columns = np.divmod(
            rng.choice(self.chances.size, count, p=self.chances.ravel()), _DISPERSIONS
        )
        counts, exposures, discounts = (
            self.counts[rows, -1],
            self.exposures[rows, -1],
            self.discounts[rows],
        )
        start, paths = counts / exposures, []
        for step in factor:
            mean, doubt = _predicted(counts, exposures, step, discounts)
            mean += (start * step - mean) * _ANCHOR / (exposures + _ANCHOR)
            dispersion = self.dispersions[columns] * doubt
            paths.append(
                rng.negative_binomial(np.maximum(mean, _TINY) / (dispersion - 1), 1 / dispersion)
            )
            counts, exposures = discounts * (counts + paths[-1]), discounts * (exposures + step)
        return np.array(paths, float).T, np.outer(start, factor)


def holidays(
    y: np.ndarray, ordinary: np.ndarray, factor: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """What the holidays multiply the level by, at each row of ``days``.

    A day either does nothing, or has a gamma factor of mean one, with equal chances beforehand.
    """
    if not days.size:
        return np.ones(len(days))
    usual, past = Level.of(ordinary, factor), days[: len(y)] * ~np.isnan(y)[:, None]
    expected = usual.smoothed(ordinary, factor)[0] * factor
    counts, means = (each @ past / usual.dispersion for each in (np.nan_to_num(y), expected))
    shape, rate = _HOLIDAY_SHAPE + counts, _HOLIDAY_SHAPE + means
    log_odds = special.gammaln(shape) - shape * np.log(rate) + means
    log_odds -= special.gammaln(_HOLIDAY_SHAPE) - _HOLIDAY_SHAPE * np.log(_HOLIDAY_SHAPE)
    return np.asarray(np.exp(days @ np.log1p(special.expit(log_odds) * (shape / rate - 1))))


def _discounted(values: np.ndarray, discounts: np.ndarray, start: float) -> np.ndarray:
    sums = [signal.lfilter([w], [1, -w], values, zi=[w * start])[0] for w in discounts]
    return np.pad(sums, ((0, 0), (1, 0)), constant_values=start)


def _predicted(
    counts: np.ndarray, exposures: np.ndarray, factor: np.ndarray, discounts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and how much the level's own uncertainty multiplies the variance."""
    return counts / exposures * factor + _TINY, 1 + factor / (discounts * exposures)


def _log_density(y: np.ndarray, mean: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """Up to a constant. It takes values that are not whole too."""
    size = mean / (dispersion - 1)
    choices = special.gammaln(y + size) - special.gammaln(size)
    return np.asarray(choices - size * np.log(dispersion) + y * np.log1p(-1 / dispersion))
