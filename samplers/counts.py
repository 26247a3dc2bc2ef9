"""Counts through any Gaussian kernel, exactly.

A count's log-likelihood in its signal is close to a hyperbola, which can share its first four
derivatives at an anchor and has straight tails as well. A hyperbola is a mixture of Gaussians over
an inverse Gaussian precision (Barndorff-Nielsen 1977). So given one latent precision for each time,
the counts become Gaussian values, whose precision is about twice the counts' own information,
whether their mean is 0.01 or 100,000.

What the hyperbola misses is a weight. ``step`` draws a slice under that weight, and repeats the
Gaussian kernel until the chain is back inside. A chain that is watched only on a set keeps its
stationary distribution there (Kac 1947), so the kernel need not be reversible.

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import counts
>>> def flat_prior(key, rate, y, variance):
...     total = jnp.sum(1 / variance)
...     return jnp.sum(y / variance) / total + jax.random.normal(key) / jnp.sqrt(total)
>>> with jax.enable_x64(True):
...     seen, start = counts.Likelihood(jnp.full(400, 1000.0)), jnp.log(900.0)
...     log_rate, info = counts.step(
...         jax.random.key(0), start, flat_prior, lambda rate: rate, seen, jnp.full(400, start)
...     )
...     print(900 < jnp.exp(log_rate) < 1010)
True
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid, sigmoid

from ._random import exponential, inverse_gaussian, split

__all__ = ["Info", "Likelihood", "stand_in", "step", "tune"]

State = TypeVar("State")

MOST_PASSES = 100
# Further than this from a count, a hyperbola's tail would rise, and leave no posterior.
_LEAST_SHARE, _STEEPEST_TILT = 1 / 3, 0.99
_LEAST_CURVATURE = 1e-12
_LONGEST_PULL = 3.0  # of one draw on an anchor


class Likelihood(NamedTuple):
    """Of a signal s. Arrays have shape (time,), and ``y`` is NaN where unobserved.

    With no ``failures``, y is Poisson with the mean exp(s + offset). Otherwise the likelihood is
    p^y (1 - p)^failures, with logit(p) = s + offset. So a binomial's failures are its trials less
    y, and a negative binomial of size r has r failures, and log(r) taken off its offset.
    """

    y: Array
    failures: Array | None = None
    offset: Array | float = 0.0

    def log_density(self, signal: Array) -> Array:
        """Of each time, up to a constant."""
        y, link = self.y, signal + self.offset
        if self.failures is None:
            return y * link - jnp.exp(link)
        return y * log_sigmoid(link) + self.failures * log_sigmoid(-link)


class Info(NamedTuple):
    """``acceptance`` is zero if the chain did not come back in time, and so was left as it was."""

    acceptance: Array
    passes: Array  #: of the Gaussian kernel


class _Hyperbola(NamedTuple):
    """The log-likelihood ``tilt u - steepness sqrt(width^2 + u^2)``, for u = signal - vertex."""

    vertex: Array
    tilt: Array
    steepness: Array
    width: Array

    @classmethod
    def near(cls, likelihood: Likelihood, anchor: Array) -> "_Hyperbola":
        y, failures, offset = likelihood
        link = anchor + offset
        if failures is None:
            slope, link = y - jnp.exp(link), jnp.maximum(link, jnp.log(_LEAST_SHARE * y))
            curvature, skew = jnp.exp(link), jnp.ones_like(link)
        else:
            slope = y * sigmoid(-link) - failures * sigmoid(link)
            low, high = (_LEAST_SHARE * each / (y + failures) for each in (y, failures))
            link = jnp.clip(link, jnp.log(low / (1 - low)), jnp.log((1 - high) / high))
            curvature, skew = (y + failures) * sigmoid(link) * sigmoid(-link), -jnp.tanh(link / 2)
        # These match the ratios of the third and the fourth derivative to the second. But a count
        # at an end of its range has one flat tail, which matters more than the fourth.
        side = 1.0 * (y == 0) - (0 if failures is None else failures == 0)
        square = jnp.where(side == 0, 18 / (3 + skew**2), (6 / (3 + side * skew)) ** 2)
        place = -skew * square / 3
        vertex, width = link - offset - place, jnp.sqrt(square - place**2)
        steepness = jnp.maximum(curvature, _LEAST_CURVATURE) * square**1.5 / width**2
        tilt = slope + steepness * (anchor - vertex) / jnp.hypot(width, anchor - vertex)
        most = jnp.where(side == 0, _STEEPEST_TILT, 1.0) * steepness
        return cls(vertex, jnp.clip(tilt, -most, most), steepness, width)

    def log_density(self, signal: Array) -> Array:
        place = signal - self.vertex
        return self.tilt * place - self.steepness * jnp.hypot(self.width, place)

    def gaussian(self, key: Array, signal: Array) -> tuple[Array, Array]:
        """Values and their variances, given a draw of the precisions."""
        mean = self.steepness / jnp.hypot(self.width, signal - self.vertex)
        variance = 1 / inverse_gaussian(key, mean, self.steepness**2)
        return self.vertex + self.tilt * variance, variance


def step(
    key: Array,
    state: State,
    kernel: Callable[[Array, State, Array, Array], State],
    signal_of: Callable[[State], Array],
    likelihood: Likelihood,
    anchor: Array,
    warming_passes: Array | int = 0,
) -> tuple[State, Info]:
    """Move a state under the counts' likelihood, with a kernel that knows only Gaussian noise.

    Args:
        kernel: ``(key, state, y, variance) -> state``. It must keep the posterior for
            y ~ N(signal, variance), where y has shape (time,) and is NaN where unobserved.
        signal_of: the signal of a state, shape (time,).
        anchor: (time,), about where the signal lies. It changes only the speed, and must not
            follow the chain after warm-up. See ``tune``.
        warming_passes: if positive, take the state after so many passes at the latest. That is not
            exact, and lets a chain leave a bad start.
    """
    is_seen, curve = ~jnp.isnan(likelihood.y), _Hyperbola.near(likelihood, anchor)
    slice_key, pass_key = split(key)

    def log_weights(state: State) -> Array:
        signal = signal_of(state)
        return jnp.where(is_seen, likelihood.log_density(signal) - curve.log_density(signal), 0.0)

    before, allowance = log_weights(state), exponential(slice_key)
    most = jnp.where(warming_passes > 0, warming_passes, MOST_PASSES)

    def one_pass(current: tuple[Array, State, Array, Array]) -> tuple[Array, State, Array, Array]:
        (next_key, latent_key, kernel_key), (_, now, passes, _) = split(current[0], 3), current
        y, variance = curve.gaussian(latent_key, signal_of(now))
        now = kernel(
            kernel_key, now, jnp.where(is_seen, y, jnp.nan), jnp.where(is_seen, variance, 1)
        )
        return next_key, now, passes + 1, jnp.sum(log_weights(now) - before) > -allowance

    start: Any = pass_key, state, jnp.zeros((), int), jnp.zeros((), bool)
    _, moved, passes, is_back = lax.while_loop(lambda c: ~c[3] & (c[2] < most), one_pass, start)
    is_taken = is_back | (warming_passes > 0)
    return jax.tree.map(partial(jnp.where, is_taken), moved, state), Info(is_back * 1.0, passes)


def stand_in(likelihood: Likelihood, anchor: Array) -> Callable[[Array], Array]:
    """Each time's log-likelihood of a signal, with the Gaussian values integrated out.

    The kernel of ``step`` may use this in place of those values, so as to make large jumps.
    """
    return _Hyperbola.near(likelihood, anchor).log_density


def tune(anchor: Array, signal: Array, weight: Array, is_logit: bool = False) -> Array:
    """Move the anchors toward a draw during warm-up. A ``weight`` of zero changes nothing.

    They average the mean, or with ``is_logit`` the probability. Where counts are all zero, an
    average of the signal itself would lie far below the wall that the zeros make.
    """
    signal = anchor + jnp.clip(signal - anchor, -_LONGEST_PULL, _LONGEST_PULL)

    def averaged(old: Array, new: Array) -> Array:
        return jnp.logaddexp(jnp.log1p(-weight) + old, jnp.log(weight) + new)

    if not is_logit:
        return averaged(anchor, signal)
    up, down = (averaged(log_sigmoid(s * anchor), log_sigmoid(s * signal)) for s in (1, -1))
    return jnp.where(weight > 0, up - down, anchor)
