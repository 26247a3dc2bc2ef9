"""The seven simulation designs of section 3.1 of Qiu, Jammalamadaka and Ning (2018).

Each is a JAX function of a key, for ``seasonax.study``. Its ``grid`` may set ``length``.
It returns ``y`` and the true ``trend``, shape (time, series); ``x``, shape (time, regressor); and
the true ``coefficient``, shape (series, regressor), and ``noise_covariance``. Series and
regressors are numbered from 0, so the paper's x3 is ``x2``. ``MODELS`` maps each design to its
``Mbsts``, which is given the persistences, the damping and the cycle's period, as in the paper.

The paper does not give the first states' variance. Here it is one for levels and seasons, and
slopes and cycles start stationary, or one shock from zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import stats

from ._spec import Mbsts

__all__ = ["MODELS", *(f"design_{number}" for number in range(1, 8))]

Design = dict[str, Array]

_COEFFICIENTS = np.array([[2, -1, -0.5, 0], [-1.5, 4, 0, 2.5], [3, 0, 3.5, -2], [0, 1, 1.5, -0.5]])
_MORE_COEFFICIENTS = np.array([[1.5, -2, 0, 3.5], [-1, 0, -3, 0.5]])
_NOISE = 0.7 + np.diag([0.4, 0.2, 0.3, 0.5])
# For each series: the level's and the slope's scale, the persistence and the long-run slope.
_TRENDS = np.array(
    [[0.5, 0.08, 0.6, 0.02], [1, 0.16, 1, 0], [0.7, 0.12, 0.3, 0.01], [0.6, 0.1, 0.5, 0]]
)
_SEASON, _CYCLE, _DAMPING, _SMALL_SCALE = 4, 20, 0.5, 0.01


def design_1(key: Array, length: int = 500) -> Design:
    """A local linear trend, and a local level."""
    return _design(key, length, np.array([[0.5, 0.08, 1, 0], [1, 0, 0, 0]]))


def design_2(key: Array, length: int = 500) -> Design:
    """A slope that reverts to 0.02, and one that is a random walk."""
    return _design(key, length, _TRENDS[:2])


def design_3(key: Array, length: int = 500) -> Design:
    """Design 2, with a season of four in the first series."""
    return _design(key, length, _TRENDS[:2], has_season=True)


def design_4(key: Array, length: int = 500) -> Design:
    """Design 3, with a cycle in the second series."""
    return _design(key, length, _TRENDS[:2], has_season=True, has_cycle=True)


def design_5(key: Array, length: int = 500) -> Design:
    """Design 2, with a third series."""
    return _design(key, length, _TRENDS[:3])


def design_6(key: Array, length: int = 500) -> Design:
    """Design 5, with a fourth series."""
    return _design(key, length, _TRENDS)


def design_7(
    key: Array, length: int = 500, correlation: float | None = None, shuffled: float = 0.0
) -> Design:
    """Design 4 with eight predictors.

    Args:
        correlation: of the errors; by default the paper's 0.70.
        shuffled: the share of the rows of the paper's x2, x5 and x8 that are rearranged. It does
            not say how many. The first series is then made with the rearranged x8, and the second
            with the rearranged x2, while ``x`` holds all three rearranged.
    """
    noise = _NOISE[:2, :2].copy()
    if correlation is not None:
        noise[0, 1] = noise[1, 0] = correlation * np.sqrt(noise[0, 0] * noise[1, 1])
    coefficients = np.hstack([_COEFFICIENTS[:2], _MORE_COEFFICIENTS])
    design = _design(key, length, _TRENDS[:2], True, True, coefficients, noise)
    if count := round(shuffled * length):
        x, rows = design["x"], jax.random.permutation(jax.random.fold_in(key, 1), length)[:count]
        moves = jnp.zeros_like(x).at[rows].set(x[jnp.roll(rows, 1)] - x[rows])
        design["y"] += moves[:, np.array([7, 1])] * coefficients[[0, 1], [7, 1]]
        design["x"] += moves * np.isin(np.arange(8), [1, 4, 7])
    return design


def _model(series: int, periods: Any = (), **options: Any) -> Mbsts:
    persistence, slope = (dict(enumerate(_TRENDS[:series, i].tolist())) for i in (2, 3))
    return Mbsts(periods, persistence=persistence, long_run_slope=slope, **options)


_FULL = _model(2, periods={0: _SEASON}, cycle={1: _CYCLE}, damping=_DAMPING)
MODELS = {
    design_1: Mbsts((), trend={1: "level"}, persistence=1),
    design_2: _model(2),
    design_3: _model(2, periods={0: _SEASON}),
    design_4: _FULL,
    design_5: _model(3),
    design_6: _model(4),
    design_7: _FULL,
}


def _design(
    key: Array,
    length: int,
    trends: np.ndarray,
    has_season: bool = False,
    has_cycle: bool = False,
    coefficients: np.ndarray = _COEFFICIENTS,
    noise: np.ndarray = _NOISE,
) -> Design:
    size, keys = len(trends), jax.random.split(key, 2)
    coefficients, noise = coefficients[:size], noise[:size, :size]
    normals = jax.random.normal(keys[0], (length + 3, 3 * size + 3))
    first, normals = normals[:3], normals[3:]
    level_scale, slope_scale, persistence, long_run = trends.T
    levels, slopes, errors, others = jnp.split(normals, size * np.arange(1, 4), axis=1)

    width = slope_scale / np.sqrt(1 - np.where(persistence < 1, persistence, 0) ** 2)
    excess = _run(lambda now: persistence * now, width * first[1, :size], slope_scale * slopes)
    trend = _run(lambda now: now, first[0, :size], long_run + excess + level_scale * levels)
    x = _predictors(keys[1], length)[:, : coefficients.shape[1]]
    y = trend + x @ coefficients.T + errors @ np.linalg.cholesky(noise).T
    if has_season:
        shocks = _SMALL_SCALE * others[:, :1] * np.eye(_SEASON - 1)[0]
        season = _run(lambda now: jnp.append(-now.sum(), now[:-1]), first[2, :3], shocks)
        y = y.at[:, 0].add(season[:, 0])
    if has_cycle:
        turn, shocks = _DAMPING * np.exp(-2j * np.pi / _CYCLE), _SMALL_SCALE * others[:, 1:]
        start = _SMALL_SCALE * (first[2, 3] + 1j * first[2, 4]) / np.sqrt(1 - _DAMPING**2)
        cycle = _run(lambda now: turn * now, start, shocks @ np.array([1, 1j]))
        y = y.at[:, 1].add(cycle.real)
    # A fit's regression is zero at the predictors' medians, and its trend has the rest.
    trend += coefficients @ jnp.quantile(x, 0.5, axis=0, method="lower")
    truth = {"coefficient": jnp.asarray(coefficients), "noise_covariance": jnp.asarray(noise)}
    return {"y": y, "x": x, "trend": trend} | truth


def _run(step: Any, first: Array, shocks: Array) -> Array:
    return jnp.asarray(lax.scan(lambda now, shock: (step(now) + shock, now), first, shocks)[1])


def _predictors(key: Array, length: int) -> Array:
    """Equations 33 and 40, by their quantile functions, which compile quickly."""
    uniforms = jax.random.uniform(key, (8, length), minval=jnp.finfo(float).eps)
    normals = jax.scipy.special.ndtri(uniforms)

    def poisson(row: int, rate: float) -> Array:
        return jnp.sum(uniforms[row, :, None] > stats.poisson.cdf(np.arange(70), rate), axis=1)

    columns = [5 + 5 * normals[0], poisson(1, 10), uniforms[2] < 0.5, 5 * normals[3] - 2]
    columns += [5 * normals[4] - 5, poisson(5, 15), poisson(6, 20), 10 * normals[7]]
    return jnp.stack(columns, axis=1)
