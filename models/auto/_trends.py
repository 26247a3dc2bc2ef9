"""Exponential smoothing with a local and a global trend (Smyl et al. 2025), averaged over a grid.

    y[t] = season[t] (level + gamma level^rho + lambda slope + sigma level^tau e[t])

The level, the slope and the season are smoothed at the rates alpha, beta and zeta, and e is
Student-t. Those rates, the powers and the degrees of freedom are quasi-random points of their
priors. Given a point the model is a robust regression, whose evidence weighs that point.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

_POINTS, _ROUNDS = 256, 3
_LEAST_RHO, _MOST_ZETA, _FREEDOM = -1.0, 0.5, (2.0, 20.0)
# The scale of gamma's Cauchy prior, in units of y's largest value; and lambda's standard deviation.
_GROWTH_SCALE, _SLOPE_SD = 0.01, 0.25
_LEAST_VARIANCE = 1e-12
_FLOOR = 1e-3  # of a path, as a share of y's least value


class Points(NamedTuple):
    """Each has shape (point,)."""

    alpha: np.ndarray
    beta: np.ndarray
    zeta: np.ndarray
    rho: np.ndarray
    tau: np.ndarray
    freedom: np.ndarray


@functools.cache
def _points() -> Points:
    """The additive recurrence of the generalised golden ratio covers a cube evenly."""
    ratio = max(np.roots([1, 0, 0, 0, 0, 0, -1, -1]).real)
    steps = ratio ** -np.arange(1.0, 7)
    alpha, beta, zeta, rho, tau, freedom = (0.5 + np.outer(steps, np.arange(1, _POINTS + 1))) % 1
    return Points(
        1 - alpha**2,
        1 - beta**2,
        _MOST_ZETA * zeta**2,
        _LEAST_RHO + (1 - _LEAST_RHO) * rho,
        tau,
        _FREEDOM[0] + np.ptp(_FREEDOM) * freedom**2,
    )


class Posterior(NamedTuple):
    """In units of y's largest value. The last axis is the point."""

    unit: float
    floor: float
    chances: np.ndarray
    levels: np.ndarray  # (time, point), after each value
    slope: np.ndarray  # the last
    coming: np.ndarray  # (phase, point), the season from the next time on
    gram: np.ndarray  # (2, 2, point), the posterior precision of gamma and lambda
    score: np.ndarray  # (2, point)
    variance: np.ndarray  # sigma^2
    errors: int  # how many there were

    @classmethod
    def of(cls, y: np.ndarray, period: int) -> "Posterior":
        """For positive y of shape (time,), with NaN where unobserved, but not at either end."""
        points, unit = _points(), float(np.nanmax(y))
        levels, slopes, factors, season = _smoothed(y / unit, period, points)
        rows = 1 + np.flatnonzero(~np.isnan(np.diff(y)))  # A step across a gap is not one step.
        before = levels[rows - 1]
        logs = np.log(before)
        inverse = np.exp(-points.tau * logs)
        errors = (y[rows, None] / unit / factors[rows] - before) * inverse
        columns = np.stack([np.exp(points.rho * logs), slopes[rows - 1]]) * inverse
        evidence, gram, score, variance = _regress(columns, errors, points.freedom)
        evidence -= points.tau * logs.sum(axis=0) + np.log(factors[rows]).sum(axis=0)
        chances, coming = special.softmax(evidence), np.roll(season, -len(y), axis=0)
        floor = _FLOOR * float(np.nanmin(y)) / unit
        return cls(
            unit, floor, chances, levels, slopes[-1], coming, gram, score, variance, len(rows)
        )

    def estimates(self) -> pd.DataFrame:
        values = np.array(_points())
        mean = values @ self.chances
        spread = np.sqrt((values - mean[:, None]) ** 2 @ self.chances)
        return pd.DataFrame({"mean": mean, "sd": spread}, list(Points._fields))

    def paths(self, rng: np.random.Generator, horizon: int, count: int) -> np.ndarray:
        """Shape (count, horizon), in y's units. Mirrored pairs steady their median."""
        half = -(-count // 2)
        chosen = np.searchsorted(np.cumsum(self.chances)[:-1], (np.arange(half) + 0.5) / half)
        alpha, beta, _, rho, tau, freedom = (each[chosen] for each in _points())
        (first, shared), (_, second) = self.gram[..., chosen]
        sides, score = np.array([[1.0], [-1.0]]), self.score[:, chosen]
        precision, noise = second - shared**2 / first, rng.normal(size=(2, half))
        local = (score[1] - shared * score[0] / first) / precision
        local = np.clip(local + sides * noise[0] / np.sqrt(precision), -1, 1)
        growth = (score[0] - shared * local) / first + sides * noise[1] / np.sqrt(first)
        spare = max(self.errors - 2, 1)
        sigma = np.sqrt(self.variance[chosen] * spare / rng.chisquare(spare, half))

        level, slope, paths = self.levels[-1, chosen], self.slope[chosen], []
        for step in range(horizon):
            shocks = sides * sigma * rng.standard_t(freedom)
            value = level + growth * level**rho + local * slope + shocks * level**tau
            value = np.clip(value, self.floor, 1 / self.floor)
            change = alpha * (value - level)
            level, slope = level + change, slope + beta * (change - slope)
            paths.append(value * self.coming[step % len(self.coming), chosen])
        return np.asarray(self.unit * np.reshape(paths, (horizon, -1)).T[:count])


def _smoothed(y: np.ndarray, period: int, points: Points) -> tuple[np.ndarray, ...]:
    """The levels, slopes and expected factors, each (time, point); and the last season by phase."""
    season = np.repeat(_first_season(y, period)[:, None], len(points.alpha), axis=1)
    levels, slopes, factors = np.empty((3, len(y), len(points.alpha)))
    level, slope, last = y[0] / season[0], np.zeros(len(points.alpha)), -1
    for time, value in enumerate(y.tolist()):
        factor = factors[time] = season[time % period]
        if not math.isnan(value):
            steps, last = time - last, time
            rate = points.alpha if steps == 1 else 1 - (1 - points.alpha) ** steps
            change = rate * (value / factor - level)
            if period > 1 and steps == 1:
                season[time % period] = factor * (value / (level * factor)) ** points.zeta
            level, slope = level + change, slope + points.beta * (change / steps - slope)
        levels[time], slopes[time] = level, slope
    return levels, slopes, factors, season


def _first_season(y: np.ndarray, period: int) -> np.ndarray:
    """The classical factors, shrunk towards one by their share of noise."""
    logs, weights = np.log(y), np.convolve(np.ones(period), np.ones(2 - period % 2))
    ratios = logs - np.convolve(logs, weights / weights.sum())[len(weights) // 2 :][: len(y)]
    ratios[: period // 2] = ratios[len(y) - period // 2 :] = np.nan
    phases, ratios = (np.arange(len(y)) % period)[~np.isnan(ratios)], ratios[~np.isnan(ratios)]
    counts = np.bincount(phases, minlength=period)
    if period < 2 or len(ratios) <= np.count_nonzero(counts):
        return np.ones(period)
    means = np.bincount(phases, ratios, period) / np.maximum(counts, 1)
    noise = np.sum((ratios - means[phases]) ** 2) / (len(ratios) - np.count_nonzero(counts))
    noise *= np.mean(1 / np.maximum(counts, 1))
    return np.asarray(np.exp((means - means.mean()) * max(1 - noise / max(means.var(), 1e-12), 0)))


def _regress(columns: np.ndarray, y: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, ...]:
    """By reweighted least squares: the log evidence (Laplace's), gram, score and sigma^2."""
    count, weights, spare = len(y), np.ones_like(y), max(len(y) - 2, 1)
    variance, width = np.mean(y**2, axis=0) + _LEAST_VARIANCE, 18 * _GROWTH_SCALE**2
    for _ in range(_ROUNDS):
        weighted = columns * weights
        gram = np.einsum("itp,jtp->ijp", weighted, columns) / variance
        score = np.einsum("itp,tp->ip", weighted, y) / variance
        gram[0, 0] += 2 / width
        gram[1, 1] += _SLOPE_SD**-2
        determinant = gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2
        local = np.clip((gram[0, 0] * score[1] - gram[0, 1] * score[0]) / determinant, -1, 1)
        growth = (score[0] - gram[0, 1] * local) / gram[0, 0]
        squares = (y - growth * columns[0] - local * columns[1]) ** 2
        variance = np.einsum("tp,tp->p", weights, squares) / spare + _LEAST_VARIANCE
        ratios = 1 + squares / (freedom * variance)
        weights, width = (1 + 1 / freedom) / ratios, _GROWTH_SCALE**2 + growth**2 + 1 / gram[0, 0]
    evidence = -count * (special.betaln(freedom / 2, 0.5) + np.log(freedom * variance) / 2)
    evidence -= (freedom + 1) / 2 * np.log(ratios).sum(axis=0)
    evidence -= np.log(determinant * width**2) / 2 + (local / _SLOPE_SD) ** 2 / 2
    return evidence, gram, score, variance
