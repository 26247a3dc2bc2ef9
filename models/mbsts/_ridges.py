"""Metropolis moves along the ridges of the likelihood, with the states integrated out.

Components with like spectra trade off along straight lines in their variances. So one coordinate
leads each move, and its series' other variances follow so that the spectrum changes least. Spectra
only shape the proposals. The exact likelihood judges them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ...samplers import metropolis
from ...samplers._random import open_uniform, split, standard_normal
from ...samplers.covariance import pivot
from . import _parameters
from ._data import Data
from ._parameters import Parameters
from ._structure import Structure

# Yang and Rodriguez's (2013) two-humped steps waste no evaluation on a small move.
_HUMP, _TARGET_ACCEPTANCE, _FIRST_STEP, _LONGEST_STEP = 0.9, 0.3, 1.0, 50.0
# A variance near zero would block a joint move, so each is sometimes left out of it.
_STAYS_BEHIND, _HELD, _CREEP = 0.25, 1e12, 1e-7
# Many candidates make their pass of the filter so costly that more moves come nearly free.
_FEWEST_MOVES, _MOST_MOVES, _LEADERS_PER_MOVE, _CANDIDATES_PER_MOVE = 2, 16, 6, 12


class Guide(NamedTuple):
    """What the warm-up has learned. Its averages weigh the latest sweeps most."""

    log_precisions: Array  # (series, frequency), as in `_spectra.precisions`
    usual_scales: Array  # (variance,)
    step_sizes: Array  # (leader,)
    is_set: Array
    turn: Array  # the next leader


def blank(structure: Structure, data: Data) -> Guide:
    counts, logs = _leaders(structure), jnp.zeros((structure.size, len(data.y) // 2))
    steps = jnp.full(sum(counts), _FIRST_STEP, float)
    return Guide(logs, jnp.ones(counts[0]), steps, jnp.zeros((), bool), jnp.zeros((), int))


def tune(
    structure: Structure, guide: Guide, now: Parameters, acceptance: Array, rate: Array
) -> Guide:
    """``acceptance`` is NaN for a leader that had no turn. A rate of zero changes no guide."""

    def learn(guide: Guide) -> Guide:
        weight = jnp.where(guide.is_set, rate**2, 1)
        logs = jnp.log(spectral_precisions(structure, now, 2 * guide.log_precisions.shape[1]))
        scales = jnp.append(jnp.linalg.norm(now.noise, axis=1), now.scales)
        steps = metropolis.tune(guide.step_sizes, acceptance, rate, _TARGET_ACCEPTANCE)
        pairs = zip(guide[:2], (logs, scales), strict=True)
        averages = (old + weight * (new - old) for old, new in pairs)
        steps = jnp.minimum(steps, _LONGEST_STEP)
        return Guide._make([*averages, steps, jnp.ones((), bool), guide.turn])

    tuned: Guide = lax.cond((rate > 0) | ~guide.is_set, learn, lambda guide: guide, guide)
    return tuned


def _leaders(structure: Structure) -> list[int]:
    """How many variances, sampled dynamics, and entries of the errors' Cholesky factor."""
    entries = structure.size * (structure.size + 1) // 2 * (structure.size > 1)
    return [structure.size + len(structure.scale_series), sum(structure.is_sampled), entries]


def step(
    key: Array,
    structure: Structure,
    start: tuple[Array, Array],
    log_density: Callable[[Array], Array],
    guide: Guide,
    data: Data,
    frozen: np.ndarray | None = None,
) -> tuple[Array, Guide, Array]:
    """From a position and its density: the next, the guide, and each leader's acceptance.

    A move that would change a ``frozen`` coordinate is rejected.
    """
    leaders, candidates = len(guide.step_sizes), len(structure.candidates)
    count = max(leaders // _LEADERS_PER_MOVE, candidates // _CANDIDATES_PER_MOVE, _FEWEST_MOVES)
    count, keys = min(count, _MOST_MOVES), split(key, 3)
    # Cycling through the leading coordinate mixes better than a random choice.
    leads = (guide.turn + np.arange(count))[:, None] % leaders == np.arange(leaders)
    sides, chances = open_uniform(keys[0], (2, count))
    normals = (1 - _HUMP**2) ** 0.5 * standard_normal(keys[1], (count,))
    steps = leads * guide.step_sizes * (jnp.where(sides < 0.5, _HUMP, -_HUMP) + normals)[:, None]
    stays = open_uniform(keys[2], (count, len(guide.usual_scales))) < _STAYS_BEHIND
    if frozen is not None:
        stays |= frozen[_parameters.is_variance(structure)]
    propose = _Proposer(structure, jnp.exp(guide.log_precisions), guide.usual_scales, data)

    def move(current: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], Array]:
        there, log_jacobian = propose(current[0], inputs[0], inputs[1])
        if frozen is not None:  # Those that stay behind still creep a little.
            is_kept = jnp.all(
                jnp.abs(there - current[0]) <= _CREEP * jnp.abs(current[0]), where=frozen
            )
            there, log_jacobian = (
                jnp.where(frozen, current[0], there),
                jnp.where(is_kept, log_jacobian, -jnp.inf),
            )
        proposed = there, log_density(there)
        accept = proposed[1] - current[1] + log_jacobian > jnp.log(inputs[2])  # never if NaN
        return jax.tree.map(partial(jnp.where, accept), proposed, current), accept

    (position, _), accepted = lax.scan(move, start, (steps, stays, chances))
    acceptance = jnp.sum(leads.T & accepted, axis=1) / leads.sum(axis=0).astype(float)
    return position, guide._replace(turn=(guide.turn + count) % leaders), acceptance


class _Proposer(NamedTuple):
    """Each method gives a position and a log Jacobian. At most one of all the steps is not zero."""

    structure: Structure
    precisions: Array
    usual_scales: Array
    data: Data

    def __call__(self, here: Array, steps: Array, stays: Array) -> tuple[Array, Array]:
        each = jnp.split(steps, np.cumsum(_leaders(self.structure)[:2]))
        shares = self._shares(here)
        here, log_jacobian = self._variance(here, each[0], shares, stays)
        if each[1].size:
            here, change = self._dynamics(here, each[1], shares)
            log_jacobian += change
        if each[2].size:
            here, change = self._factor(here, each[2])
            log_jacobian += change
        return here, log_jacobian

    def _variance(self, here: Array, steps: Array, shares: Array, stays: Array) -> Any:
        """It steps by its root, whose prior is flat near zero. The information is Whittle's."""
        is_variance = _parameters.is_variance(self.structure)
        leads = steps != 0
        series = self._series
        most = 1 / shares.max(axis=1)  # Any more, and it would exceed the whole spectrum.
        shares *= most[:, None]
        information = (shares @ shares.T) * (series == series[:, None])
        information += jnp.diag(jnp.where(stays & ~leads, _HELD, 1))
        covariances = most * cho_solve((jnp.linalg.cholesky(information), True), most * leads)
        moments = jnp.stack([covariances, here[is_variance], self.usual_scales**2]) @ leads
        spread, root, usual = jnp.where(leads.any(), moments, 1) ** 0.5
        step = steps.sum() * ((usual**2 + spread) ** 0.5 - usual)
        changes = covariances / spread**2 * step * (2 * root + step)
        return here.at[is_variance].add(changes), jnp.log(jnp.abs(1 + step / root))

    def _dynamics(self, here: Array, steps: Array, shares: Array) -> Any:
        """A persistence, damping or period keeps its component's share of the spectrum."""
        there = here.at[-len(steps) :].add(steps)
        ratios = shares.sum(axis=1) / self._shares(there).sum(axis=1)
        there = there.at[_parameters.is_variance(self.structure)].multiply(ratios)
        return there, jnp.log(ratios).sum()

    def _factor(self, here: Array, steps: Array) -> Any:
        """These still move a covariance that is nearly singular, or that the data hardly see."""
        size, (rows, columns) = self.structure.size, np.tril_indices(self.structure.size)
        usual = self.usual_scales[:size]
        errors = (4 * usual**2 * jnp.sum(self.precisions**2, axis=1) + 4 / usual**2) ** -0.5
        old = _parameters.from_position(self.structure, here, self.data).noise
        new = old.at[rows, columns].add(steps * errors[rows])
        entries = jnp.where(steps.any(), (new @ new.T)[rows, columns], here[: len(rows)])
        logs = jnp.log(jnp.abs(jnp.diag(new) / jnp.diag(old)))
        change = jnp.where(steps.any(), logs @ np.arange(size, 0, -1), 0)
        return here.at[: len(rows)].set(entries), change

    def _shares(self, position: Array) -> Array:
        """Of its series' spectrum, for a unit of each variance: (variance, frequency)."""
        structure, data = self.structure, self.data
        logits = position[len(position) - sum(structure.is_sampled) :]
        dynamics = _parameters.from_logits(structure, logits, data)
        return unit_spectra(structure, dynamics, len(data.y)) * self.precisions[self._series]

    @property
    def _series(self) -> np.ndarray:
        """Of each variance."""
        return np.append(np.arange(self.structure.size), self.structure.scale_series)


def unit_spectra(structure: Structure, dynamics: Array, length: int) -> Array:
    """For unit variances of the errors and then the states' shocks: (variance, frequency).

    A unit root is damped a little, since so many values could not tell the difference.
    """
    angles, nearly = 2 * np.pi * (np.arange(length // 2) + 0.5) / length, 1 - 1 / length

    def gain(kept: Array | float, turn: Array | float = 0.0) -> Array:
        """Of a pair of states that turns and shrinks at each step, or of an AR(1)."""
        kept, turn = jnp.asarray(kept)[..., None], jnp.asarray(turn)[..., None]
        along, across = np.cos(angles) * jnp.cos(turn), np.sin(angles) * jnp.sin(turn)
        both = [(1 - kept) ** 2 + 2 * kept * (1 - along + side * across) for side in (-1, 1)]
        return (1 / both[0] + 1 / both[1]) / 2

    def of_season(period: float, harmonics: tuple[int, ...] | None) -> np.ndarray:
        turns = np.arange(1, period) if harmonics is None else np.outer(harmonics, [-1, 1]).ravel()
        gaps = np.abs(1 - nearly * np.exp(1j * (angles - 2 * np.pi * turns[:, None] / period)))
        return np.asarray(np.prod(gaps**-2, 0) if harmonics is None else np.sum(gaps**-2, 0) / 2)

    persistence, damping, period = _parameters.split_dynamics(structure, dynamics)
    walk = np.abs(1 - nearly * np.exp(1j * angles)) ** -2
    return jnp.vstack(
        [
            np.ones((structure.size, len(angles))),
            np.tile(walk, (len(structure.scales["level"]), 1)),
            walk * gain(nearly * persistence),
            *(of_season(*season[1:]) for season in structure.seasons),
            gain(nearly * damping, 2 * jnp.pi / period),
        ]
    )


def spectral_precisions(structure: Structure, parameters: Parameters, length: int) -> Array:
    """One over each series' spectrum given the other series, shape (series, frequency)."""
    size, noise = structure.size, parameters.noise @ parameters.noise.T
    owners = structure.scale_series == np.arange(size)[:, None]
    states = (owners * parameters.scales**2) @ unit_spectra(structure, parameters.dynamics, length)[
        size:
    ]
    spectra = noise + states.T[:, None] * np.eye(size)
    swept = lax.fori_loop(0, size, lambda index, matrices: pivot(matrices, index), spectra)
    return -jnp.diagonal(swept, axis1=1, axis2=2).T
