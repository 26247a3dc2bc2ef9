"""Gibbs kernels, a Kalman filter and LOESS: pure functions that work under ``jit`` and ``vmap``.

Every kernel takes time linear in the series' length and honours a mask. They compute in
the precision of their inputs, so call them inside ``with jax.enable_x64(True):``.
"""

from . import banded, horseshoe, kalman, loess, seasonal, spike_slab, trend, volatility

__all__ = [
    "banded",
    "horseshoe",
    "kalman",
    "loess",
    "seasonal",
    "spike_slab",
    "trend",
    "volatility",
]
