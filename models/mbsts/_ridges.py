"""Metropolis moves along the ridges of the likelihood, with the states integrated out.

Components with like spectra trade off along straight lines in their variances. So one coordinate
leads each move, and its series' other variances follow so that the spectrum changes least. Spectra
only shape the proposals. The exact likelihood judges them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ...samplers._random import open_uniform, split, standard_normal
from . import _parameters, _spectra
from ._data import Data
from ._parameters import Parameters
from ._structure import Structure

# Yang and Rodriguez's (2013) two-humped steps waste no evaluation on a small move.
_HUMP, _TARGET_ACCEPTANCE, _FIRST_STEP, _LONGEST_STEP = 0.9, 0.3, 1.0, 4.0
# A follower near zero blocks a move, so each sometimes stays behind.
_STAYS_BEHIND, _HELD = 0.25, 1e12
# Many candidates make their pass of the filter so costly that more moves come nearly free.
_FEWEST_MOVES, _MOST_MOVES, _LEADERS_PER_MOVE, _CANDIDATES_PER_MOVE = 3, 24, 4, 6


class Guide(NamedTuple):
    """Averages over the warm-up, which weigh its end most."""

    log_precisions: Array  # (series, frequency), as in `_spectra.precisions`
    usual_scales: Array  # (variance,)
    step_sizes: Array  # (position,)
    is_set: Array


def blank(structure: Structure, data: Data) -> Guide:
    variances, sizes = _parameters.is_variance(structure), (structure.size, len(data.y) // 2)
    steps = jnp.full(len(variances), _FIRST_STEP, float)
    return Guide(jnp.zeros(sizes), jnp.ones(variances.sum()), steps, jnp.zeros((), bool))


def tune(
    structure: Structure, guide: Guide, now: Parameters, acceptance: Array, rate: Array
) -> Guide:
    """``acceptance`` is NaN for a coordinate that did not lead. A rate of zero changes no guide."""

    def learn(guide: Guide) -> Guide:
        weight = jnp.where(guide.is_set, rate**2, 1)
        logs = jnp.log(_spectra.precisions(structure, now, 2 * guide.log_precisions.shape[1]))
        scales = jnp.append(jnp.linalg.norm(now.noise, axis=1), now.scales)
        steps = guide.step_sizes * jnp.exp(rate * jnp.nan_to_num(acceptance - _TARGET_ACCEPTANCE))
        averages = (
            old + weight * (new - old) for old, new in zip(guide[:2], (logs, scales), strict=True)
        )
        return Guide._make([*averages, jnp.minimum(steps, _LONGEST_STEP), jnp.ones((), bool)])

    tuned: Guide = lax.cond((rate > 0) | ~guide.is_set, learn, lambda guide: guide, guide)
    return tuned


def moves_per_sweep(structure: Structure) -> int:
    leaders, candidates = len(_parameters.is_variance(structure)), len(structure.candidates)
    wanted = max(leaders // _LEADERS_PER_MOVE, candidates // _CANDIDATES_PER_MOVE)
    return int(np.clip(wanted, _FEWEST_MOVES, _MOST_MOVES))


def step(
    key: Array,
    structure: Structure,
    start: tuple[Array, Array],
    log_density: Callable[[Array], Array],
    guide: Guide,
    leaders: Array,
    data: Data,
) -> tuple[Array, Array]:
    """From a position and its density: the next, and each coordinate's acceptance."""
    keys, count, precisions = split(key, 3), len(leaders), jnp.exp(guide.log_precisions)
    sides, chances = open_uniform(keys[0], (2, count))
    normals = (1 - _HUMP**2) ** 0.5 * standard_normal(keys[1], (count,))
    steps = guide.step_sizes[leaders] * (jnp.where(sides < 0.5, _HUMP, -_HUMP) + normals)
    stays = open_uniform(keys[2], (count, len(guide.usual_scales))) < _STAYS_BEHIND

    def move(current: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], Array]:
        leader, step, stay, chance = inputs
        there, log_jacobian = _propose(
            structure, current[0], leader, step, stay, precisions, guide.usual_scales, data
        )
        density = log_density(there)
        accept = density - current[1] + log_jacobian > jnp.log(chance)  # never if it is NaN
        return (
            jnp.where(accept, there, current[0]),
            jnp.where(accept, density, current[1]),
        ), accept

    (position, _), accepted = lax.scan(move, start, (leaders, steps, stays, chances))
    has_led = leaders == np.arange(len(position))[:, None]
    return position, jnp.sum(has_led & accepted, axis=1) / has_led.sum(axis=1).astype(float)


def _propose(
    structure: Structure,
    here: Array,
    leader: Array,
    step: Array,
    stays: Array,
    precisions: Array,
    usual_scales: Array,
    data: Data,
) -> tuple[Array, Array]:
    """Each kind of leader has its own part below, which does nothing for the other kinds."""
    is_variance, leads = _parameters.is_variance(structure), jnp.arange(len(here)) == leader
    series, variances = (
        np.append(np.arange(structure.size), structure.scale_series),
        here[is_variance],
    )

    def shares(position: Array) -> Array:
        logits = position[len(position) - sum(structure.is_sampled) :]
        dynamics = _parameters.from_logits(structure, logits, data)
        return _spectra.shapes(structure, dynamics, len(data.y)) * precisions[series]

    # An error covariance steps by its standard error, or less if the variances leave no room.
    rows, columns = np.tril_indices(structure.size)
    information = 2 * (precisions @ precisions.T)[rows, columns] + 4 / (
        variances[rows] * variances[columns]
    )
    units = jnp.append(information**-0.5, jnp.ones(len(here) - len(rows)))
    there = here + step * units * (leads & ~is_variance)

    # A persistence, damping or period keeps its component's share of the spectrum.
    before = shares(here)
    ratios = (
        before.sum(axis=1) / shares(there).sum(axis=1) if any(structure.is_sampled) else jnp.ones(1)
    )

    # A variance steps by its square root, whose prior is flat near zero.
    change, slope = _along_ridge(
        before, series, variances, leads[is_variance], step, stays, usual_scales
    )
    return there.at[is_variance].set(variances * ratios + change), jnp.log(ratios).sum() + jnp.log(
        slope
    )


def _along_ridge(
    shares: Array,
    series: np.ndarray,
    variances: Array,
    leads: Array,
    step: Array,
    stays: Array,
    usual: Array,
) -> tuple[Array, Array]:
    """The variances' changes and their Jacobian, from Whittle's information."""
    most = 1 / shares.max(axis=1)  # More would exceed the spectrum somewhere.
    shares *= most[:, None]
    information = (shares @ shares.T) * (series == series[:, None])
    information += jnp.diag(jnp.where(stays & ~leads, _HELD, 1))
    covariances = most * cho_solve((jnp.linalg.cholesky(information), True), most * leads)

    def of_leader(values: Array) -> Array:
        return jnp.where(leads.any(), values @ leads, 1)

    spread, root, typical = (
        of_leader(covariances) ** 0.5,
        of_leader(variances) ** 0.5,
        of_leader(usual),
    )
    step *= leads.any() * ((typical**2 + spread) ** 0.5 - typical)
    return covariances / spread**2 * step * (2 * root + step), jnp.abs(1 + step / root)
