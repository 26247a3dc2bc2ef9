"""Metropolis steps towards a Student-t that is fitted to the chain during warm-up.

The proposal is the t-preconditioned Crank-Nicolson of Grumitt, Karamanis and Seljak (2024). Where
the fit is good its steps are nearly independent draws, and elsewhere they shrink to a random walk.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ._random import chi_square, exponential, split, standard_normal

_FREEDOM, _TARGET_ACCEPTANCE = 8.0, 0.25
_FIRST_WINDOW, _FIRST_SPREAD = 8, 0.02


class Proposal(NamedTuple):
    """Of two running estimates, the older is in use. The younger replaces it as the chain doubles.

    So the way in from a distant start is forgotten.
    """

    seen: Array
    counts: Array  # (2,)
    means: Array  # (2, position)
    scatters: Array  # (2, position, position)
    log_step: Array


def start(position: Array) -> Proposal:
    scatter = _FIRST_SPREAD**2 * jnp.eye(len(position))
    both = jnp.stack([position] * 2), jnp.stack([scatter] * 2)
    return Proposal(jnp.zeros((), int), jnp.ones(2), *both, jnp.full((), -1.0))


def rescaled(proposal: Proposal, factors: Any) -> Proposal:
    """For positions that are multiplied by ``factors``."""
    scatters = proposal.scatters * factors * factors[:, None]
    return proposal._replace(means=proposal.means * factors, scatters=scatters)


def tune(proposal: Proposal, position: Array, acceptance: Array, rate: Array) -> Proposal:
    """A rate of zero changes nothing."""
    seen, counts, offsets = proposal.seen + 1, proposal.counts + 1, position - proposal.means
    weighted = offsets * (1 - 1 / counts[:, None])
    running = (
        counts,
        position - weighted,
        proposal.scatters + weighted[..., None] * offsets[:, None],
    )
    restart: Any = 1.0, position, 0 * running[2][0]
    is_doubled = (seen >= _FIRST_WINDOW) & (seen & (seen - 1) == 0)
    counts, means, scatters = (
        jnp.where(is_doubled, jnp.stack([part[1], fresh]), part)
        for part, fresh in zip(running, restart, strict=True)
    )
    log_step = jnp.minimum(proposal.log_step + rate * (acceptance - _TARGET_ACCEPTANCE), 0.0)
    tuned = Proposal(seen, counts, means, scatters, log_step)
    kept: Proposal = jax.tree.map(lambda new, old: jnp.where(rate > 0, new, old), tuned, proposal)
    return kept


def step(
    key: Array,
    position: Array,
    density_here: Array,
    log_density: Callable[[Array], Array],
    proposal: Proposal,
    moves: int,
) -> tuple[Array, Array]:
    """The position after ``moves`` proposals, and the share accepted. NaN is rejected."""
    size, count, scatter = len(position), proposal.counts[0], proposal.scatters[0]
    # Correlations from few draws are shrunk.
    kept = jnp.where(jnp.eye(size, dtype=bool), 1, count / (count + size))
    factor = jnp.linalg.cholesky(kept * scatter / count)
    keys, length = split(key, 3), jnp.exp(proposal.log_step)
    variates = (
        standard_normal(keys[0], (moves, size)),
        chi_square(keys[1], jnp.full(moves, size + _FREEDOM)),
        exponential(keys[2], (moves,)),
    )

    def log_reference(white: Array) -> Array:
        return -(size + _FREEDOM) / 2 * jnp.log1p(white @ white / _FREEDOM)

    def move(current: Any, inputs: Any) -> tuple[Any, Array]:
        (_, white, excess), (normals, mixer, allowance) = current, inputs
        spread = length * jnp.sqrt((_FREEDOM + white @ white) / mixer)
        white = jnp.sqrt(1 - length**2) * white + spread * normals
        there = proposal.means[0] + factor @ white
        proposed = there, white, log_density(there) - log_reference(white)
        accept = proposed[2] - excess > -allowance
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposed, current), accept

    white = solve_triangular(factor, position - proposal.means[0], lower=True)
    first: Any = position, white, density_here - log_reference(white)
    (position, *_), accepted = lax.scan(move, first, variates)
    return position, accepted.mean(dtype=float)
