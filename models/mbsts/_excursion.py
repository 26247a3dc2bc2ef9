"""Many cheap moves on the parameters of one plain series, which the exact likelihood then judges.

Differencing leaves an ARMA series, whose likelihood costs a small part of the filter's. It is the
model's own, but for the wide priors of the first states. A reversible walk under it is therefore a
proposal that is nearly always accepted (the surrogate transition of Liu 2001, section 9.4.3).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.polynomial import polypow

from ...samplers import _autoregression, covariance
from ...samplers._loop import fused_alone
from ...samplers._random import exponential, open_uniform, split, standard_normal
from . import _parameters
from ._data import Data
from ._options import Plan
from ._structure import Structure

_MOVES, _SHARE_OF_TURNS = 40, 0.35
_STEP_RANGE = 0.1, 2.0  # of a step's size, over its scale's usual value
_LOGIT_UNIT = 3.0
_LONGEST = 960  # Beyond this, the covariances of second differences lose too many digits.
_LONGEST_PERIOD = 24  # Longer sums would be library calls, which a fused walk cannot hold.
_FEWEST_CYCLES, _MOST_GAPS = 3, 0.15


def suits(plan: Plan, y: Any) -> bool:
    """Whether y is one series with few gaps, at most a classical season, and no known slope."""
    structure = plan.structure
    is_plain = structure.size == 1 and not (structure.cycles or plan.model.priors)
    is_plain &= len(structure.seasons) < 2 and not structure.angles.size
    is_plain &= max(structure.periods, default=1) <= _LONGEST_PERIOD
    is_plain &= bool((plan.samples_slope | plan.walks)[structure.slopes].all())
    if not (is_plain and plan.model.collapsed and isinstance(y, np.ndarray)):
        return False
    is_whole = np.isnan(y).mean() <= _MOST_GAPS
    return bool(is_whole and _FEWEST_CYCLES * len(_filters(structure)[0]) <= len(y) <= _LONGEST)


def step(
    key: Array,
    structure: Structure,
    start: tuple[Array, Array],
    log_density: Callable[[Array], Array],
    usual_scales: Array,
    y: Array,
    data: Data,
) -> tuple[Array, Array]:
    """From a position and its density: the next, and whether the excursion was accepted.

    ``y`` has shape (time,), with NaN only in the padding. What fills its gaps shapes the proposal,
    and has no bearing on the posterior.
    """
    (here, density), count, (walk_key, accept_key) = start, len(usual_scales), split(key)
    pairs = zip(data.noise_prior, data.scale_prior, strict=True)
    prior = covariance.Prior(*(jnp.append(a, b * jnp.ones(count - 1)) for a, b in pairs))
    differences = jnp.convolve(y, _filters(structure)[0], "valid")
    arrays = differences, prior, data.bounds if len(structure.slopes) else None
    first = here.at[:count].set(jnp.sqrt(here[:count]))
    moves = _moves(walk_key, usual_scales, len(here))
    last, gain = fused_alone(partial(_walk, structure), first, moves, arrays)
    there = last.at[:count].set(last[:count] ** 2)
    log_jacobian = jnp.sum(jnp.log(last[:count] / first[:count]))
    accept = log_density(there) - density + log_jacobian - gain > -exponential(accept_key)
    return jnp.where(accept, there, here), accept.astype(float)


def surrogate(structure: Structure, point: Array, arrays: Any) -> Array:
    """The log density of the scales and then any logit, if the first states had flat priors."""
    (differences, prior, bounds), count = arrays, 1 + len(structure.scale_series)
    scales, logits, (weights, sums) = point[:count], point[count:], _covariances(structure)
    covariances = jnp.sum(scales[:, None] ** 2 * weights, axis=0)
    total, kept = covariance.log_prior_of_scales(scales, prior), jnp.zeros(1)
    if len(structure.slopes):
        kept = bounds[0] + (bounds[1] - bounds[0]) * (jax.nn.sigmoid(logits) if len(logits) else 1)
        # The autocovariances of the changes in an AR(1) series.
        powers = lax.scan(
            lambda power, _: (power * kept[0], power), jnp.ones(()), length=sums.shape[1] - 1
        )[1]
        by_lag = jnp.append(2.0, (kept - 1) * powers) * scales[2] ** 2 / (1 + kept)
        covariances += jnp.sum(sums * by_lag, axis=1)
        total += _parameters.log_prior_of_logits(structure, logits)
    return total + _autoregression.log_likelihood(covariances, kept, differences)


def _walk(structure: Structure, first: Array, moves: Any, arrays: Any) -> tuple[Array, Array]:
    """The last point, and its gain in the surrogate. The first move only evaluates the start."""
    is_scale = np.arange(len(first)) <= len(structure.scale_series)

    def move(current: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], Array]:
        (point, density), (matrix, offset, allowance) = current, inputs
        moved = jnp.sum(matrix * point, axis=1) + offset
        moved = jnp.where(is_scale, jnp.abs(moved), moved)
        proposed = surrogate(structure, moved, arrays)
        accept = proposed - density > -allowance
        return (jnp.where(accept, moved, point), jnp.where(accept, proposed, density)), proposed

    (last, density), densities = lax.scan(move, (first, jnp.full((), -jnp.inf)), moves)
    return last, density - densities[0]


def _moves(key: Array, usual_scales: Array, size: int) -> tuple[Array, Array, Array]:
    """Each steps along one axis, or turns in the plane of two scales, which trades their variances.

    They are independent and symmetric, so the whole walk is reversible.
    """
    count, keys = len(usual_scales), split(key, 3)
    kind, axis, other, length = open_uniform(keys[0], (4, _MOVES + 1, 1))
    steps = _STEP_RANGE[0] * jnp.exp(length * np.log(_STEP_RANGE[1] / _STEP_RANGE[0]))
    steps *= standard_normal(keys[1], steps.shape) * (np.arange(_MOVES + 1) > 0)[:, None]
    units = jnp.append(usual_scales, np.full(size - count, _LOGIT_UNIT))
    is_turn, places = kind < _SHARE_OF_TURNS * (count > 1), np.arange(size)
    one = (axis * jnp.where(is_turn, count, size)).astype(int)
    two = (one + 1 + (other * (count - 1)).astype(int)) % count
    one, two = ((each == places).astype(float) for each in (one, two))
    half = (steps * is_turn)[..., None] / 2  # the tangent of half of the angle
    across = one[..., None] * two[:, None] - two[..., None] * one[:, None]
    turn = (across - half * np.eye(size) * (one + two)[:, None]) * 2 * half / (1 + half**2)
    matrices = np.eye(size) + turn * units[:, None] / units
    return matrices, one * units * steps * ~is_turn, exponential(keys[2], (_MOVES + 1,))


def _filters(structure: Structure) -> list[np.ndarray]:
    """From the noise and then from each kind of shock to the differences.

    The slope's applies to the changes in its excess.
    """
    order, change = 1 + len(structure.slopes), np.array([1.0, -1])
    season = np.ones(int(structure.seasons[0].period) if structure.seasons else 1)
    of_kind = {
        "level": np.convolve(polypow(change, order - 1), season),
        "slope": season,
        "seasonal": polypow(change, order),
    }
    shocks = [of_kind[kind] for kind, members in structure.scales.items() if members]
    return [np.convolve(of_kind["seasonal"], season), *shocks]


def _covariances(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The differences' by lag: for each unit variance, and for each lag of the slope's changes."""
    filters = _filters(structure)
    lags = np.arange(len(filters[0]) + 1)
    weights, sums = np.zeros((len(filters), len(lags))), np.zeros((len(lags), 2 * len(lags)))
    for row, each in zip(weights, filters, strict=True):
        row[: len(each)] = np.correlate(each, each, "full")[len(each) - 1 :]
    if len(structure.slopes):
        for shift in range(1 - len(filters[2]), len(filters[2])):
            sums[lags, np.abs(lags + shift)] += weights[2, abs(shift)]
        weights[2] = 0
    return weights, sums
