"""Heavy-tailed shocks in any state-space system, moved with the states integrated out.

A shock's variance is a given one times exp(h[t]). The families are priors on the log factor h:

- ``"horseshoe"``: h[t] = shape h[t-1] + log(C^2) for a Cauchy C. A ``shape`` of zero is the plain
  horseshoe, and any other the dynamic one of Kowal, Matteson and Ruppert (2019).
- ``"horseshoe_plus"``: h[t] = log(C^2 D^2) for two Cauchys.
- ``"student"``: exp(h[t]) is inverse gamma, so that the shock is a t with ``shape`` degrees.

Draw the states afresh before conditioning on them again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass

from . import kalman
from ._random import exponential, open_uniform, split
from .kalman._forward import over_time
from .kalman._simulation import innovations
from .kalman._system import Transition, transposed_times
from .metropolis import Info

__all__ = ["Info", "Local", "log_prior", "step", "step_swaps"]

_SHARE_OF_WALKS, _WALK = 0.3, 0.8  # of the proposals, which else ignore the last value; their scale
_WIDTH, _STUDENT_WIDTH = 2.0, 0.5  # of logistic proposals. The first has the horseshoe's tails.
_LARGEST_CHANGE = 1e10  # of a determinant, beyond which its update has lost its digits
_SWAPS, _REACH = 3, 2


@register_dataclass
@dataclass(frozen=True)
class Local:
    """Shocks that share one log factor at each time."""

    family: str = field(metadata={"static": True})
    states: tuple[int, ...] = field(metadata={"static": True})  #: those that they move
    variance: Array  #: (time, len(states)), at h = 0; zero at times that have no shock
    log_factor: Array  #: (time,), h; zero at those times
    shape: Array  #: ()
    visible: Array  #: (), about the h from which the data show a shock. It only guides proposals.

    @property
    def is_active(self) -> Array:
        return self.variance.sum(axis=1) > 0


def log_prior(local: Local) -> Array:
    """The density of the log factors, up to a term that depends on a Student's ``shape`` alone."""
    h = local.log_factor
    return jnp.sum(_log_density(local, h, _before(h)), where=local.is_active)


def _log_density(local: Local, h: Array, before: Array) -> Array:
    if local.family == "student":
        return -local.shape * (h + jnp.exp(-h)) / 2
    if local.family == "horseshoe_plus":
        size = jnp.abs(h) + 1e-12
        return jnp.log(size / -jnp.expm1(-size)) - size / 2
    size = jnp.abs(h - local.shape * before)
    return -size / 2 - jnp.log1p(jnp.exp(-size))


def _before(values: Array) -> Array:
    return jnp.append(0.0, values[:-1])


def _with_factors(system: kalman.System, locals_: Sequence[Local]) -> kalman.System:
    variance = system.shock_variance
    for local in locals_:
        scaled = local.variance * jnp.exp(local.log_factor)[:, None]
        variance = variance.at[:, np.array(local.states)].set(scaled)
    return system._replace(shock_variance=variance)


def step(
    key: Array, state: Sequence[Local], system: kalman.System, y: Array
) -> tuple[list[Local], Info]:
    """One Metropolis update of every log factor, from the last time to the first.

    It costs O(time state^2): a change of one variance is a change of rank one in the disturbance
    smoother's r and N, which also give its likelihood ratio.

    Args:
        system: with ``shock_variance`` of shape (time, state), whose columns for these shocks are
            ignored. It has no diffuse part or regressors.
        y: (time,), NaN where unobserved.
    """
    proposals = [_propose(*pair) for pair in zip(split(key, len(state)), state, strict=True)]
    places = [local.states for local in state]
    loadings, error, variance, gain = innovations(_with_factors(system, state), y)

    def visit(transition: Transition, later: Any, inputs: Any) -> tuple[Any, list[Array]]:
        (score, precision, has_moved), (loadings, error, variance, gain, offers) = later, inputs
        moves = []
        for states, (changes, odds), is_after_move in zip(places, offers, has_moved, strict=True):
            new_score, new_precision, total = (
                score,
                precision,
                jnp.where(is_after_move, odds[0], odds[1]),
            )
            for place, change in zip(states, changes, strict=True):
                column, pull = new_precision[place], new_score[place]
                ratio = 1 + change * column[place]
                is_sound = (ratio < _LARGEST_CHANGE) & (ratio > 1 / _LARGEST_CHANGE)
                fit = (change * pull**2 / ratio - jnp.log(ratio)) / 2
                total += jnp.where(is_sound, fit, -jnp.inf)
                new_score -= column * (change * pull / ratio)
                new_precision -= jnp.outer(column, column) * (change / ratio)
            moves.append(total > 0)
            score = jnp.where(moves[-1], new_score, score)
            precision = jnp.where(moves[-1], new_precision, precision)
        score = transposed_times(transition, score[:, None])[:, 0]
        precision = transposed_times(transition, transposed_times(transition, precision).T)
        cross = gain @ precision
        half = loadings * (1 / variance + cross @ gain) / 2 - cross
        precision += jnp.outer(loadings, half) + jnp.outer(half, loadings)
        score += loadings * (error / variance - gain @ score)
        return (score, (precision + precision.T) / 2, moves), moves

    size = gain.shape[1]
    last = jnp.zeros(size), jnp.zeros((size, size)), [jnp.zeros((), bool)] * len(state)
    inputs = loadings, error, variance, gain, [proposal[1:] for proposal in proposals]
    moves = over_time(visit, system.transition, last, inputs, reverse=True)[1]
    moved = [
        replace(local, log_factor=jnp.where(is_moved, proposal[0], local.log_factor))
        for local, proposal, is_moved in zip(state, proposals, moves, strict=True)
    ]
    active = sum(local.is_active.sum() for local in state)
    return moved, Info(jnp.sum(jnp.stack(moves)) / jnp.maximum(active, 1))


def _propose(key: Array, local: Local) -> tuple[Array, Array, tuple[Array, Array]]:
    """New log factors, and the changes of variance that they make.

    Last come the log odds apart from the likelihood, less the uniform that they must beat: if the
    next time's proposal has been accepted, and if not.
    """
    old, is_student = local.log_factor, local.family == "student"
    choice, uniform, threshold = open_uniform(key, (3, len(old)))
    before, logistic = _before(old), jnp.log(uniform / (1 - uniform))
    usual = local.shape * before if local.family == "horseshoe" else 0.0
    width = _STUDENT_WIDTH if is_student else _WIDTH
    is_walk, is_usual = choice < _SHARE_OF_WALKS, choice < (1 + _SHARE_OF_WALKS) / 2
    new = jnp.where(is_usual, usual + width * logistic, local.visible + _WIDTH * logistic)
    new = jnp.where(is_walk, old + _WALK * logistic, new)

    def log_weight(h: Array) -> Array:
        pairs = (usual, width), (local.visible, _WIDTH)
        tails = [(jnp.exp(-jnp.abs(h - center) / scale), scale) for center, scale in pairs]
        density = sum(tail / (1 + tail) ** 2 / scale for tail, scale in tails)
        return _log_density(local, h, before) - jnp.where(is_walk, 0.0, jnp.log(density))

    odds = log_weight(new) - log_weight(old) - jnp.log(threshold)
    odds = jnp.where(local.is_active, odds, -jnp.inf)
    changes = local.variance * (jnp.exp(new) - jnp.exp(old))[:, None]
    if local.family != "horseshoe":
        return new, changes, (odds, odds)

    def with_next(later: Array) -> Array:
        later, has_next = jnp.roll(later, -1), jnp.append(local.is_active[1:], False)
        gain = _log_density(local, later, new) - _log_density(local, later, old)
        return odds + jnp.where(has_next, gain, 0.0)

    return new, changes, (with_next(new), with_next(old))


def step_swaps(
    key: Array, state: Sequence[Local], system: kalman.System, y: Array
) -> tuple[list[Local], Info]:
    """Propose a few exchanges of size between a visible shock and any other near its time.

    A jump that is one step late, with an outlier to cover the gap, fits as well as the right one.
    No update of a single factor leaves that mode. Arguments are as in ``step``.
    """
    count, length = len(state), len(y)
    is_active = jnp.stack([local.is_active for local in state])
    visible = jnp.stack([local.visible for local in state])

    def at(factors: Array) -> list[Local]:
        return [replace(local, log_factor=h) for local, h in zip(state, factors, strict=True)]

    def chances(factors: Array) -> Array:
        weights = is_active / (1 + jnp.exp(visible[:, None] - factors))
        return weights / weights.sum()

    def swap(current: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], Array]:
        (old, old_density), (uniform, allowance, is_first) = current, inputs
        old_chances = chances(old)
        place = jnp.sum(jnp.cumsum(old_chances.ravel()) < uniform[0])
        row, time = jnp.divmod(jnp.minimum(place, count * length - 1), length)
        other, offset = jnp.divmod(
            (uniform[1] * count * (2 * _REACH + 1)).astype(int), 2 * _REACH + 1
        )
        rows, times = jnp.stack([row, other]), jnp.stack([time, time + offset - _REACH])
        places = rows, times % length
        is_valid = jnp.all(is_active[places] & (times == places[1])) & ~is_first
        sizes = old[places] - visible[rows]
        new = jnp.where(is_valid, old.at[places].set(sizes[::-1] + visible[rows]), old)
        squares, constant = kalman.normal_equations(_with_factors(system, at(new)), y)
        density = sum(map(log_prior, at(new))) - (squares[0, 0] + constant) / 2
        odds = jnp.log(chances(new)[places].sum() / old_chances[places].sum())
        accept = is_first | (density - old_density + odds > -allowance)
        return (jnp.where(accept, new, old), jnp.where(accept, density, old_density)), accept

    # A first, empty swap evaluates the start, so the likelihood is compiled only once.
    choice_key, accept_key = split(key)
    choices, allowances = (
        open_uniform(choice_key, (_SWAPS + 1, 2)),
        exponential(accept_key, (_SWAPS + 1,)),
    )
    start = jnp.stack([local.log_factor for local in state]), jnp.zeros(())
    (factors, _), accepted = lax.scan(
        swap, start, (choices, allowances, jnp.arange(_SWAPS + 1) == 0)
    )
    return at(factors), Info(jnp.mean(accepted[1:], dtype=float))
