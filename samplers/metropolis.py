"""Random-walk Metropolis along fixed directions, for a conditional that is not conjugate.

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import metropolis
>>> with jax.enable_x64(True):
...     near_three = lambda position: -((position - 3) ** 2) / 0.02
...     position, info = metropolis.step(jax.random.key(0), 0.0, near_three, jnp.full(200, 0.3))
...     print(round(position), info.acceptance.shape)
3 (200,)
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ._random import exponential, split, standard_normal

__all__ = ["Info", "step", "tune"]

# Best for one coordinate of a Gaussian target (Gelman, Roberts and Gilks 1996).
_TARGET_ACCEPTANCE = 0.44


class Info(NamedTuple):
    """What every kernel says of its move."""

    acceptance: Array  #: the share of the proposals that were accepted; one for an exact draw


def exact() -> Info:
    return Info(jnp.ones(()))


def step(
    key: Array, position: Array, log_density: Callable[[Array], Array], steps: Array
) -> tuple[Array, Info]:
    """Propose ``position + z * step`` for each of ``steps`` in turn, with z standard normal.

    ``steps`` has shape (moves, *position.shape). ``info.acceptance`` has shape (moves,), with a
    one for each that was accepted. A proposal whose density is NaN is rejected.
    """
    position = jnp.asarray(position, jnp.result_type(position, float))
    # A first move of size zero evaluates the start, so the density is compiled only once.
    steps = jnp.concatenate([jnp.zeros_like(steps[:1]), steps])
    normal_key, accept_key = split(key)
    normals = standard_normal(normal_key, steps.shape[:1])
    allowances = exponential(accept_key, steps.shape[:1])

    def move(
        current: tuple[Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        here, density_here = current
        direction, normal, allowance = inputs
        there = here + normal * direction
        density_there = log_density(there)
        accept = density_there - density_here > -allowance
        kept = jnp.where(accept, there, here), jnp.where(accept, density_there, density_here)
        return kept, accept

    start = position, jnp.full((), -jnp.inf, position.dtype)
    (position, _), accepted = lax.scan(move, start, (steps, normals, allowances))
    return position, Info(accepted[1:].astype(position.dtype))


def tune(
    step_size: Array, acceptance: Array, rate: Array, target: float = _TARGET_ACCEPTANCE
) -> Array:
    """One Robbins-Monro update of step sizes. A zero rate or NaN acceptance changes nothing."""
    return step_size * jnp.exp(rate * jnp.nan_to_num(acceptance - target))
