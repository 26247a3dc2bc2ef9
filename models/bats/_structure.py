"""From a position to the system, its stability, and its least sum of squares.

Stability depends on the eigenvalues of D = F - g w', which are the zeros of 1 + w'(z - F)^-1 g.
Weierstrass's iteration finds all of them in O(d^2) a round, where LAPACK takes O(d^3). The ARMA
part only adds zeros and the inverse MA roots, which are kept inside the circle by construction.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from ...samplers._autoregression import to_coefficients
from ...samplers._loop import fused
from . import _filter
from ._filter import Gaps, System
from ._optimizer import Barrier, Quadratic

_MOST_ROUNDS, _TOLERANCE = 200, 1e-5  # the last correction, over the gap between radius and one
_APART = 1e-40  # keeps a root that does not move from dividing zero by zero
# A position is these four, the gammas, and the partial autocorrelations of the AR and MA parts.
POWER, ALPHA, BETA, PHI, GAMMAS = range(5)
LEAST_ARMA_ROOT = 1.01

_RIDGE = 1e-13  # on columns of unit length
LEAST_NOISE = 1e-10  # where the model fits exactly, in units of the data's spread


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


class Data(NamedTuple):
    """One candidate on one series, padded so that all candidates have the same shapes."""

    y: Any  # (time,), standardised; under a Box-Cox, log(y / its geometric mean) / stretch
    observed: Any
    x: Any  # (time, regressor)
    stretch: Any  # the spread over the geometric mean; zero for no Box-Cox
    turns: Any  # (2, pair), the cosine and the sine of each pair's angle
    loadings: Any  # (2, pair, gamma), the gains in terms of the gammas
    is_live: Any  # (2, pair)
    first_state: Any  # (2, pair), what is given of it
    is_profiled: Any  # (2 * pair + regressor,)
    radius: Any  # the bound on the eigenvalues' modulus
    gaps: Gaps | None = None  # held during a descent; otherwise found for each position


class Profile(NamedTuple):
    """The regression of the innovations on the first state and the regressors."""

    columns: Array  # (time, unknown + 1), then those of y from the given first state
    gram: Array
    scales: Array  # (unknown,), which give the columns unit length; zero if not profiled
    factor: Array  # the Cholesky factor of the scaled Gram matrix
    best: Array  # (unknown,)
    gaps: Gaps | None


class Details(NamedTuple):
    squares: Any
    gram: Any  # with the columns of absent harmonics too


@dataclass(frozen=True)
class Structure:
    has_gaps: bool

    def near(self, position: Array, data: Data) -> Data:
        """The corrections after gaps are held, since their derivatives would cost O(d^2) each."""
        if not self.has_gaps:
            return data
        return data._replace(gaps=fused(_gaps, position, _system_data(data), data.observed))

    def quadratic(self, position: Array, data: Data) -> Quadratic:
        """n log SSE. Dividing y by its geometric mean has removed the Box-Cox Jacobian."""
        fit = self.profile(position, data)
        both = fused(_errors_and_slopes, position, *at(fit.best, data), _filter_data(data))
        crossed = fit.scales[:, None] * (fit.columns.T @ both)[:-1]
        explained = solve_triangular(fit.factor, crossed, lower=True)
        products = both.T @ both - explained.T @ explained
        count = data.observed.sum()
        squares = jnp.maximum(products[0, 0], 0) + count * LEAST_NOISE**2
        weight = 2 * count / squares
        value = count * jnp.log(squares) + log_inflation(fit)
        details = Details(squares, fit.gram)
        return Quadratic(value, weight * products[0, 1:], weight * products[1:, 1:], details)

    def barrier(self, position: Array, data: Data, memory: Any) -> Barrier:
        return fused(_barrier, position, _system_data(data), data.is_live, data.radius, memory)

    def first_memory(self, position: Array, data: Data) -> Any:
        return poles(system(position, data.turns, data.loadings)).ravel()

    def profile(
        self, position: Array, data: Data, precision: Any = 0.0, call: Callable[..., Any] = fused
    ) -> Profile:
        """``precision`` is that of a prior on the unknowns, relative to the innovations'."""
        columns, gaps = call(self._columns, position, data.first_state, data.x, _filter_data(data))
        gaps = data.gaps or gaps
        gram = columns.T @ columns
        lengths = jnp.diag(gram)[:-1] + precision
        is_used = data.is_profiled & (lengths > 0)
        scales = jnp.where(is_used, jnp.where(is_used, lengths, 1) ** -0.5, 0)
        ridge = jnp.where(is_used, _RIDGE + precision * scales**2, 1)
        scaled = scales[:, None] * gram[:-1, :-1] * scales + jnp.diag(ridge)
        factor = jax.lax.linalg.cholesky(scaled, symmetrize_input=False)
        best = -scales * cho_solve((factor, True), scales * gram[:-1, -1])
        return Profile(columns, gram, scales, factor, best, gaps)

    def _columns(self, position: Array, first_state: Array, x: Array, data: Any) -> Any:
        """Also the gaps, if they were found here."""
        y, observed, stretch, arrays, held = data
        dynamics, pairs = system(position, *arrays), first_state.shape[1]
        inputs = jnp.column_stack([-x, transformed(y, position[POWER], stretch)])
        starts = jnp.pad(first_state[..., None], ((0, 0), (0, 0), (x.shape[1], 0)))
        if self.has_gaps:
            units = np.eye(2 * pairs).reshape(2, pairs, -1)
            inputs = jnp.pad(inputs, ((0, 0), (2 * pairs, 0)))
            found = None if held else _filter.find_gaps(dynamics, observed)
            starts = jnp.dstack([units, starts])
            return _filter.errors(dynamics, starts, inputs, observed, held or found), found
        effects = _filter.first_state_effects(dynamics, len(y)).reshape(len(y), -1)
        of_starts = _filter.errors(dynamics, starts, inputs, observed)
        return jnp.hstack([jnp.where(observed[:, None], effects, 0), of_starts]), None


def log_inflation(fit: Profile) -> Array | float:
    """What gaps add to the log determinant of the series' covariance."""
    return 0.0 if fit.gaps is None else jnp.log(fit.gaps.inflation).sum()


def at(unknowns: Array, data: Data) -> tuple[Array, Array]:
    """The first state and the regression, from values of what is profiled."""
    states = data.first_state.size
    return data.first_state + unknowns[:states].reshape(2, -1), data.x @ unknowns[states:]


def transformed(y: Array, power: Array, stretch: Array) -> Array:
    """Box-Cox in standardised units, by its series where the division would lose digits."""
    product = power * stretch * y
    is_small = jnp.abs(product) < 1e-4
    safe = jnp.where(is_small, 1, product)
    return y * jnp.where(is_small, 1 + product / 2 + product**2 / 6, jnp.expm1(safe) / safe)


def system(position: Array, turns: Array, loadings: Array) -> System:
    count, is_trend = loadings.shape[-1], np.arange(turns.shape[1]) == 0
    alpha, beta, phi = position[ALPHA], position[BETA], position[PHI]
    cosine, sine = turns
    rows = [[cosine, jnp.where(is_trend, 1, sine)], [-sine, jnp.where(is_trend, phi, cosine)]]
    gain = (loadings * position[GAMMAS : GAMMAS + count]).sum(axis=-1)
    gain += is_trend * jnp.stack([alpha + phi * beta, phi**2 * beta])[:, None]
    ar, ma = lag_coefficients(position[GAMMAS + count :].reshape(2, -1))
    return System(jnp.array(rows)[..., None], gain[..., None], ar[:, None], ma[:, None])


def lag_coefficients(correlations: Any) -> Any:
    """The AR and the MA coefficients, shape (2, lag), in NumPy or JAX as the argument is."""
    values, order = to_coefficients(correlations), correlations.shape[1]
    return values * np.array([[1], [-1]]) / LEAST_ARMA_ROOT ** np.arange(1, order + 1)


def _system_data(data: Data) -> tuple[Array, Array]:
    return data.turns, data.loadings


def _filter_data(data: Data) -> Any:
    return data.y, data.observed, data.stretch, _system_data(data), data.gaps


def _gaps(position: Array, arrays: Any, observed: Array) -> Gaps:
    return _filter.find_gaps(system(position, *arrays), observed)


def _slopes(position: Array, arrays: Any) -> System:
    slopes: System = jax.jacfwd(system)(position, *arrays)
    return System(*(part[..., 0, :] for part in slopes))


def _errors_and_slopes(position: Array, first_state: Array, regression: Array, data: Any) -> Array:
    """The innovations, then their derivatives at a fixed first state: (time, 1 + position)."""
    y, observed, stretch, arrays, gaps = data
    at_power = functools.partial(transformed, y, stretch=stretch)
    values, by_power = jax.jvp(at_power, (position[POWER],), (jnp.ones(()),))
    inputs = jnp.stack([values - regression, by_power], 1)
    inputs = jnp.pad(inputs, ((0, 0), (0, len(position) - 1)))
    slopes = System(*(_widened(part, 1, 0) for part in _slopes(position, arrays)))
    starts = _widened(first_state[..., None], 0, len(position))
    return _filter.errors(system(position, *arrays), starts, inputs, observed, gaps, slopes)


def _widened(array: Array, before: int, after: int) -> Array:
    return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(before, after)])


def roots(
    position: Array, arrays: Any, is_live: Array, radius: Array, near: Array | None = None
) -> Roots:
    """``arrays`` are the turns and the loadings."""
    return find(system(position, *arrays), _slopes(position, arrays), is_live, radius, near)


def _barrier(position: Array, arrays: Any, is_live: Array, radius: Array, near: Array) -> Barrier:
    return barrier(roots(position, arrays, is_live, radius, near), radius)
