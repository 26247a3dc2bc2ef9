"""Linear Gaussian state-space models: likelihood, filter, smoother and simulation smoother.

The start is exactly diffuse by de Jong's (1991) method: the unknown part of the first state joins
the regression coefficients, and one filter whitens all of their columns at once. So constant
coefficients need no state, no rank is ever judged against a threshold, and a step costs
O(state * (state + coefficients)).

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import kalman
>>> with jax.enable_x64(True):
...     walk = kalman.System(
...         transition=(kalman.Identity(1),),
...         shock_variance=jnp.ones(1),
...         loadings=jnp.ones(1),
...         noise_variance=1e-9,
...         initial_factor=jnp.ones((1, 1)),
...         diffuse=jnp.ones((1, 1)),
...     )
...     level = kalman.smooth(walk, jnp.array([1.0, jnp.nan, 5.0]))
...     print(level.mean[:, 0].round(3), level.variance[:, 0].round(3))
[1. 3. 5.] [0.  0.5 0. ]
"""

from ._estimates import Filtered, Smoothed, filter, smooth
from ._likelihood import log_likelihood, normal_equations
from ._simulation import Draw, Path, draw, draw_ahead, simulate, step
from ._system import Companion, Dense, Identity, Rotation, Slope, System

__all__ = [
    "Companion",
    "Dense",
    "Draw",
    "Filtered",
    "Identity",
    "Path",
    "Rotation",
    "Slope",
    "Smoothed",
    "System",
    "draw",
    "draw_ahead",
    "filter",
    "log_likelihood",
    "normal_equations",
    "simulate",
    "smooth",
    "step",
]
