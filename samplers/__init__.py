"""Gibbs kernels, a Kalman filter and LOESS: pure functions that work under ``jit`` and ``vmap``.

Every function named ``step`` or ``step_...`` is a Markov kernel of one shape,
``(key, state, ...) -> (state, info)``, where ``info.acceptance`` is the share of its proposals that
were accepted. Those that see a series take time linear in its length, and honour a mask. They
compute in the precision of their inputs, so call them inside ``with jax.enable_x64(True):``.
"""

from . import (
    banded,
    counts,
    covariance,
    horseshoe,
    kalman,
    loess,
    metropolis,
    regression,
    seasonal,
    shocks,
    spike_slab,
    trend,
    volatility,
)

__all__ = [
    "banded",
    "counts",
    "covariance",
    "horseshoe",
    "kalman",
    "loess",
    "metropolis",
    "regression",
    "seasonal",
    "shocks",
    "spike_slab",
    "trend",
    "volatility",
]
