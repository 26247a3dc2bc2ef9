"""The eigenvalues of D = F - g w', which decide whether the filter forgets or diverges.

Those of F are known and g w' has rank one, so they are the zeros of 1 + w'(z - F)^-1 g.
Weierstrass's iteration finds all of them in O(d^2) a round, where LAPACK takes O(d^3). The ARMA
part only adds zeros and the inverse MA roots, which are kept inside the circle by construction.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._filter import System
from ._optimizer import Barrier

_MOST_ROUNDS, _TOLERANCE = 200, 1e-5  # the last correction, over the gap between radius and one
_APART = 1e-40  # keeps a root that does not move from dividing zero by zero


class Roots(NamedTuple):
    values: Array  # (2 * pair,), zero for an absent state and NaN if they did not settle
    slopes: Array  # (2 * pair, column)


def poles(system: System) -> Array:
    """The eigenvalues of F, shape (2, pair)."""
    (cosine, _), (minus_sine, last) = system.transition[..., 0]
    return jnp.stack([cosine - 1j * minus_sine, last + 1j * minus_sine])


def find(
    system: System, slopes: System, is_live: Array, radius: Array, near: Array | None = None
) -> Roots:
    """``is_live`` has shape (2, pair). A root is sought from ``near``, or from F's eigenvalue."""
    sine, last = system.transition[:, 1, :, 0]
    known, live, gain, size = poles(system), is_live.ravel(), system.gain, is_live.size

    def terms(z: Array) -> tuple[Array, Array, Array, Array]:
        """The weights of both gains in w'(z - F)^-1 g; 1 / (z - phi); and Weierstrass's factor."""
        gaps = z[:, None, None] - known + _APART
        inverse = _inverse(gaps[:, 0] * gaps[:, 1])
        apart = jnp.where(np.eye(size, dtype=bool), 1, z[:, None] - z)
        factor = jnp.where(live, gaps.reshape(size, size) * _inverse(apart), 1).prod(axis=1)
        ahead = z[:, None] - last + _APART
        return ahead * inverse, sine * inverse, _inverse(gaps[:, 1, 0]), jnp.where(live, factor, 0)

    def improve(current: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z = current[1]
        first, second, _, factor = terms(z)
        value = 1 + (first * gain[0, :, 0] + second * gain[1, :, 0]).sum(axis=1)
        correction = jnp.where(live, factor * value, 0)
        return current[0] + 1, z - correction, _square(correction).max()

    def goes_on(current: tuple[Array, Array, Array]) -> Array:
        return (current[0] < _MOST_ROUNDS) & (current[2] > (_TOLERANCE * (radius - 1)) ** 2)

    # Starts that are real or conjugate would stay so.
    jitter = (radius - 1) * 0.03 * np.exp(2.4j * np.arange(1, size + 1))
    start = jnp.where(live, (known.ravel() if near is None else near) + jitter, 0)
    rounds, z, _ = lax.while_loop(goes_on, improve, (jnp.zeros((), int), start, jnp.ones(())))

    first, second, to_damping, factor = terms(z)
    change = (first[..., None] * slopes.gain[0] + second[..., None] * slopes.gain[1]).sum(axis=1)
    change += (second[:, 0] * gain[1, 0, 0] * to_damping)[:, None] * slopes.transition[1, 1, 0]
    moves = jnp.where(live[:, None], -factor[:, None] * change, 0)
    return Roots(jnp.where(rounds < _MOST_ROUNDS, z, jnp.nan), moves)


def barrier(roots: Roots, radius: Array) -> Barrier:
    """A barrier that is finite while every root is within ``radius``.

    A root leaves at +radius, at -radius, or with its conjugate. So the barrier is minus the log of
    the product of all 1 - z, 1 + z and 1 - z z', with z in units of the radius. That is symmetric
    in the roots, and so stays smooth where two meet, as the trend's often do.
    """
    z, moves = roots.values / radius, roots.slopes / radius
    is_self = np.eye(len(z), dtype=bool)
    gaps = jnp.where(is_self, 1, 1 - z[:, None] * z)
    logs, ends = jnp.log(_square(gaps)) / 2, 1 - z * np.array([[1], [-1]])
    end_logs = jnp.log(_square(ends)).sum(axis=1) / 2
    end_rows = ((_inverse(ends) * np.array([[-1], [1]]))[..., None] * moves).real.sum(axis=1)
    pulls = jnp.where(is_self, 0, z * _inverse(gaps)).sum(axis=1)

    partner = jnp.where(is_self, jnp.inf, logs).argmin(axis=1)
    other = z[partner]
    nearest = 1 - z * other
    rows = -(other[:, None] * moves + z[:, None] * moves[partner]) * _inverse(nearest)[:, None]
    value = -logs.sum() / 2 - end_logs.sum()
    return Barrier(
        jnp.where((_square(z) < 1).all(), value, jnp.inf),
        (pulls[:, None] * moves).real.sum(axis=0) - end_rows.sum(axis=0),
        jnp.vstack([rows.real, end_rows]),
        jnp.append(jnp.log(_square(nearest)) / 2, end_logs),
        np.append(np.full(len(z), 0.5), [1.0, 1.0]),
        roots.values,
    )


def _square(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _inverse(z: Array) -> Array:
    """XLA's complex division guards against overflow, at several times the cost."""
    size = 1 / _square(z)
    return lax.complex(z.real * size, -z.imag * size)
