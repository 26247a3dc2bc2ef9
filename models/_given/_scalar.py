"""A parameter under its default prior or a given one, as a Metropolis step needs it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, sigmoid

from ...samplers import metropolis, regression
from ._option import Domain, Priors
from ._prior import Prior

_STEPS = (1.5, 0.4, 0.1) * 2  # for a conditional of any width


class Scalar(NamedTuple):
    """Its position is real: a log or a logit if it has bounds, and otherwise the value itself."""

    log_prior: Callable[[Array], Array]
    low: Any  # a number, which may be traced; or None
    high: Any
    start: Any
    step: Any = 1.0  # in its position, about the largest worth trying
    is_held: bool = False

    @classmethod
    def given(cls, prior: float | Prior, domain: Domain, start: Any = None) -> "Scalar":
        """It keeps the ``start`` if the prior finds that plausible."""
        if not isinstance(prior, Prior):
            return cls(lambda value: jnp.zeros(()), None, None, prior, is_held=True)
        low, high = (end if np.isfinite(end) else None for end in prior.bounds(*domain))
        least, lower, median, upper, most = np.quantile(prior.draws(*domain), _SHARES)
        start = (
            median if start is None else jnp.where((least < start) & (start < most), start, median)
        )
        scalar = cls(prior.log_density, low, high, start)
        step = 1.5 * (scalar.position(upper) - scalar.position(lower))
        return scalar._replace(step=step if low is None and high is None else jnp.minimum(step, 1))

    def position(self, value: Array) -> Array:
        above = 0.0 if self.low is None else jnp.log(value - self.low)
        below = 0.0 if self.high is None else jnp.log(self.high - value)
        return value if self.low is None and self.high is None else jnp.asarray(above - below)

    def at(self, position: Array) -> tuple[Array, Array]:
        """The value, and the prior's log density of the position."""
        if self.low is None and self.high is None:
            return position, self.log_prior(position)
        if self.low is None or self.high is None:
            is_above = self.high is None
            log_slope = position if is_above else -position
            value = self.low + jnp.exp(log_slope) if is_above else self.high - jnp.exp(log_slope)
        else:
            value = self.low + (self.high - self.low) * sigmoid(position)
            log_slope = log_sigmoid(position) + log_sigmoid(-position)
        return value, self.log_prior(value) + log_slope

    def redraw(self, key: Array, value: Array, log_likelihood: Callable[[Array], Array]) -> Array:
        """A few Metropolis steps, wide and narrow, which need no tuning."""
        if self.is_held:
            return value

        def log_density(position: Array) -> Array:
            value, log_prior = self.at(position)
            return log_prior + log_likelihood(value)

        steps = self.step * jnp.array(_STEPS)
        return self.at(metropolis.step(key, self.position(value), log_density, steps)[0])[0]

    def log_prior_or_hold(self, value: Array) -> Array:
        """For a kernel with proposals of its own, all of which a held parameter must reject."""
        if self.is_held:
            return jnp.full((), -jnp.inf)
        is_above = True if self.low is None else value > self.low
        is_below = True if self.high is None else value < self.high
        return jnp.where(is_above & is_below, self.log_prior(value), -jnp.inf)


_SHARES = 0.005, 0.16, 0.5, 0.84, 0.995


class Coefficients(NamedTuple):
    """Those of a regression that have priors of their own."""

    places: np.ndarray  # among all of its columns
    priors: tuple[float | Prior, ...]
    units: Any = 1.0  # each in the data's units is this times the sampler's

    @classmethod
    def named(cls, priors: Priors, rows: list[str], first: int = 0) -> "Coefficients":
        """``rows`` are those of the columns from the ``first`` on."""
        given = dict(priors)
        places = [place for place, row in enumerate(rows) if row in given]
        return cls(first + np.array(places, int), tuple(given[rows[place]] for place in places))

    @property
    def start(self) -> Array:
        medians = [np.median(p.draws()) if isinstance(p, Prior) else p for p in self.priors]
        return jnp.asarray(np.array(medians) / self.units)

    def step(self, key: Array, values: Array, gram: Array, score: Array, scale: Array) -> Array:
        """Move them with the others integrated out, which are normal with the given ``scale``.

        Arrays cover all the columns, and ``scale`` is zero at these.
        """
        if not any(isinstance(prior, Prior) for prior in self.priors):
            return values

        def log_prior(mine: Array) -> Any:
            pairs = zip(self.priors, mine * self.units, strict=True)
            return sum(prior.log_density(v) for prior, v in pairs if isinstance(prior, Prior))

        shares = _SHARES[1], _SHARES[3]
        spread = [
            np.ptp(np.quantile(p.draws(), shares)) if isinstance(p, Prior) else 0
            for p in self.priors
        ]
        equations = regression.integrate(gram, score, scale, np.eye(len(score))[:, self.places])
        spreads = jnp.asarray(np.array(spread) / 2 / self.units)
        moved, _ = regression.step_with_priors(
            key, values[self.places], *equations, log_prior, spreads
        )
        return values.at[self.places].set(moved)

    def only(self, values: Array) -> Array:
        """With zeros for the other columns."""
        return jnp.zeros_like(values).at[self.places].set(values[self.places])
