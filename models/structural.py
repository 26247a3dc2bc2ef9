"""Components of structural time-series models, which add together into a state-space system.

A ``scale`` is the standard deviation of a component's shocks, in the data's units. Scales,
correlations and a cycle's period and damping may be traced, so these work inside a NumPyro
function. Equation numbers are those of Kitagawa's paper on trigonometric seasonal adjustment.

>>> import jax, numpy as np
>>> from seasonax.models import structural as st
>>> with jax.enable_x64(True):
...     parts = st.trend(1, scale=0.0) + st.seasonal(2, scale=0.0)
...     means = parts.smooth(np.array([3.0, 1, 3, 1]), noise_scale=0.1)[0]
...     print(means["trend"].round(6), means["seasonal"].round(6))
[2. 2. 2. 2.] [ 1. -1.  1. -1.]
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from ..samplers import kalman
from ..samplers._autoregression import stationary
from ..series._checks import whole
from ..series._errors import InputError
from ..series._periods import season_name
from ._components._names import coefficient_name
from ._components._seasons import check_terms, frequencies, term_columns

if TYPE_CHECKING:
    from ._components._distributions import StateSpace

__all__ = [
    "Component",
    "StateSpace",
    "autoregression",
    "cycle",
    "regression",
    "seasonal",
    "seasonal_walk",
    "trend",
    "trigonometric",
]

Scale = Array | float


class _States(NamedTuple):
    name: str
    block: Any
    shock_variance: Array
    loadings: Any  # (state,) or (time, state)
    initial_factor: Array
    diffuse: Any
    level: Any = 0.0  # the weights of the part of its value that counts as trend
    period: float | None = None  # of a season


class _Columns(NamedTuple):
    name: str
    values: Array  # (time, regressor)
    period: float | None = None


@dataclass(frozen=True)
class Component:
    """One or more named components. Add them with ``+``; those of one name are reported as one."""

    _states: tuple[_States, ...] = ()
    _columns: tuple[_Columns, ...] = ()

    def __add__(self, other: "Component") -> "Component":
        return Component(self._states + other._states, self._columns + other._columns)

    def system(self, noise_scale: Scale, prior_scale: Scale | None = None) -> kalman.System:
        """The sum plus N(0, noise_scale^2) noise (equations 3 and 15).

        The first values of non-stationary components, and the regression coefficients, have a
        flat prior, or N(0, prior_scale^2) if that is given.
        """
        parts = self._some_states()
        columns = [part.values for part in self._columns]
        return kalman.System(
            transition=tuple(part.block for part in parts),
            shock_variance=jnp.concatenate([part.shock_variance for part in parts]),
            loadings=_side_by_side([part.loadings for part in parts]),
            noise_variance=noise_scale**2,
            initial_factor=block_diag(*(part.initial_factor for part in parts)),
            diffuse=block_diag(*(part.diffuse for part in parts)),
            regressors=_side_by_side(columns) if columns else None,
            prior_scale=prior_scale,
        )

    def distribution(
        self, length: int, noise_scale: Scale, prior_scale: Scale | None = None, loc: Any = 0.0
    ) -> "StateSpace":
        """The NumPyro distribution of ``length`` values from ``system``, plus ``loc``.

        If a function observes y through it, ``fit`` draws the components given y, and with
        them a ``regression``'s ``coefficient`` or ``dynamic_coefficient``.
        """
        from ._components._distributions import StateSpace

        named = Component(*(tuple(map(_by_period, each)) for each in (self._states, self._columns)))
        readouts = {name: weights for name, weights in named.readouts().items() if name}
        series = StateSpace(self.system(noise_scale, prior_scale), (length,), None, loc, readouts)
        series.coefficients = tuple((k, tuple(at)) for k, at in self._coefficients().items())
        return series

    def readouts(self) -> dict[str, Array]:
        """Each name's weights on the states and coefficients, as ``kalman.smooth`` takes them.

        All have one shape: (time, state + regressor), or without time if none changes.
        """
        states, columns = self._some_states(), self._columns

        def weights(name: str) -> Array:
            on_states = [
                (part.loadings - part.level) * (part.name == name) + part.level * (name == "trend")
                for part in states
            ]
            on_columns = [part.values * (part.name == name) for part in columns]
            return _side_by_side(on_states + on_columns)

        return {part.name: weights(part.name) for part in self._states + columns}

    def smooth(self, y: Any, noise_scale: Scale) -> tuple[dict[str, Array], dict[str, Array]]:
        """The mean and the variance of each component given ``y``, all of shape (time,)."""
        readouts = self.readouts()
        stacked = jnp.stack(list(readouts.values()), axis=-2)
        mean, variance, *_ = kalman.smooth(self.system(noise_scale), jnp.asarray(y), stacked)
        means = dict(zip(readouts, mean.T, strict=True))
        return means, dict(zip(readouts, variance.T, strict=True))

    def _coefficients(self) -> dict[str, list[int]]:
        """The places of each regression's, among the states and then the columns."""
        found: dict[str, list[int]] = {}
        first = 0
        parts: list[_States | _Columns] = [*self._some_states(), *self._columns]
        for part in parts:
            columns = part.loadings if (moves := isinstance(part, _States)) else part.values
            places, first = range(first, first + columns.shape[-1]), first + columns.shape[-1]
            is_season = part.period or part.name.startswith("seasonal")
            if places and columns.ndim > 1 and not (is_season):
                found.setdefault(coefficient_name(part.name, moves), []).extend(places)
        return found

    def _some_states(self) -> tuple[_States, ...]:
        """The filter needs a state, if only one that is always zero."""
        return self._states or companion("", np.zeros(1), 0.0, np.zeros((1, 0)))._states


def trend(order: int, scale: Scale, name: str = "trend") -> Component:
    """A path whose ``order``-th differences are shocks (equation 2). Order 0 is a constant."""
    order = whole("order", order, 0)
    coefficients, directions = trend_arrays(order, max(order, 1))
    return companion(name, coefficients, scale if order else 0.0, directions)


def seasonal(period: int, scale: Scale, order: int = 1, name: str = "seasonal") -> Component:
    """The classical seasonal, whose sums over a period, taken ``order`` times, are shocks (2)."""
    ones = np.ones(whole("period", period, 2))
    polynomial = np.polynomial.polynomial.polypow(ones, whole("order", order, 1))
    return _of_period(companion(name, -polynomial[1:], scale, np.eye(len(polynomial) - 1)), period)


def seasonal_walk(period: int, scale: Scale, name: str = "seasonal") -> Component:
    """Each phase is a random walk from one cycle to the next (equation 29).

    Add a ``trend``, of order 0 if need be. It holds the first level, and is reported with this
    component's mean over its latest cycle.
    """
    period = whole("period", period, 2)
    (part,) = companion(name, np.eye(period)[-1], scale, np.eye(period)[:, :-1])._states
    return Component((part._replace(level=np.full(period, 1 / period), period=period),))


def trigonometric(
    period: float,
    terms: int,
    length: int,
    scale: Scale | None = None,
    shorter: Sequence[float] = (),
    name: str = "seasonal",
) -> Component:
    """The first ``terms`` of cos(w n), sin(w n), cos(2 w n), ..., for n from 1 to ``length`` (9).

    Coefficients are constant, or random walks if ``scale`` is given (20). Harmonics that any of
    the ``shorter`` periods shares are passed over (section 4).
    """
    check_terms("terms", terms, period, shorter)
    columns = term_columns(frequencies(period, shorter)[:terms], period, length)
    return _of_period(regression(columns, scale, name), period)


def regression(x: Any, scale: Scale | None = None, name: str = "regression") -> Component:
    """Columns of shape (time, regressor), whose coefficients walk randomly given a ``scale``.

    Constant coefficients add no state. A fit records them as ``coefficient``, and moving ones as
    ``dynamic_coefficient``. Another ``name`` goes in front, as in ``price_coefficient``.
    """
    x = jnp.asarray(x, float).reshape(len(x), math.prod(np.shape(x)[1:]))
    size = x.shape[1]
    if scale is None or not size:
        return Component((), (_Columns(name, x),))
    variance, identity = jnp.full(size, scale**2), np.eye(size)
    factor = jnp.asarray(identity) * scale
    part = _States(name, kalman.Identity(size), variance, x, factor, identity)
    return Component((part,))


def autoregression(partial_correlations: Any, scale: Scale, name: str = "ar") -> Component:
    """A stationary AR process (equation 2), from partial autocorrelations in (-1, 1)."""
    correlations = jnp.atleast_1d(jnp.asarray(partial_correlations, float))
    _check_inside("partial_correlations", partial_correlations, -1, 1)
    if not len(correlations):
        return Component()
    coefficients, factor = stationary(correlations)
    (part,) = companion(name, coefficients, scale, np.zeros((len(factor), 0)))._states
    return Component((part._replace(initial_factor=scale * factor),))


def cycle(period: Scale, damping: Scale, scale: Scale, name: str = "cycle") -> Component:
    """A stationary pair that turns once in ``period`` and shrinks by ``damping`` at each step."""
    _check_inside("period", period, 1, np.inf)
    _check_inside("damping", damping, -1, 1)
    angle = jnp.full(1, 2 * jnp.pi / period)
    block = kalman.Rotation(damping * jnp.cos(angle), damping * jnp.sin(angle))
    factor = jnp.eye(2) * scale / jnp.sqrt(1 - damping**2)
    part = _States(name, block, jnp.full(2, scale**2), np.eye(2)[0], factor, np.zeros((2, 0)))
    return Component((part,))


def __getattr__(name: str) -> Any:
    if name == "StateSpace":  # Fitting by likelihood does without NumPyro, which is slow to import.
        from ._components._distributions import StateSpace

        return StateSpace
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def trend_arrays(order: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and diffuse directions, padded so that several orders share a program.

    The directions are polynomials, since the lags themselves would be nearly collinear.
    """
    order, lags = max(order, 1), range(size)
    coefficients = [(-1) ** lag * math.comb(order, lag + 1) for lag in lags]
    directions = [[(-1) ** j * math.comb(lag, j) * (j < order) for j in lags] for lag in lags]
    return np.array(coefficients, float), np.array(directions, float)


def companion(name: str, coefficients: Any, scale: Scale, diffuse: Any) -> Component:
    first = np.eye(len(coefficients))[0]
    block, shock = kalman.Companion(jnp.asarray(coefficients)), scale * jnp.asarray(first)
    return Component((_States(name, block, shock**2, first, shock[:, None], diffuse),))


def _of_period(season: Component, period: float) -> Component:
    groups: Any = season._states, season._columns
    states, columns = (tuple(part._replace(period=period) for part in each) for each in groups)
    return Component(states, columns)


def _by_period(part: Any) -> Any:
    is_season = part.name == "seasonal" and part.period
    return part._replace(name=season_name(part.period)) if is_season else part


def _side_by_side(parts: list[Any]) -> Array:
    lengths = {len(part) for part in parts if part.ndim > 1}
    if len(lengths) > 1:
        raise InputError(f"The components have the lengths {sorted(lengths)}. Give all the same.")
    spread = [jnp.broadcast_to(part, (*lengths, part.shape[-1])) for part in parts]
    return jnp.concatenate(spread, axis=-1)


def _check_inside(name: str, values: Any, low: float, high: float) -> None:
    is_known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    if is_known and not np.all((np.asarray(values) > low) & (np.asarray(values) < high)):
        raise InputError(f"{name} is {values}. Pass values strictly between {low} and {high}.")
