"""From a position to the system, and the sum of squares with the first state profiled out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from ...samplers._autoregression import to_coefficients
from ...samplers._loop import fused
from . import _filter, _roots
from ._filter import Gaps, System
from ._optimizer import Barrier, Quadratic

# A position is these four, the gammas, and the partial autocorrelations of the AR and MA parts.
POWER, ALPHA, BETA, PHI, GAMMAS = range(5)
LEAST_ARMA_ROOT = 1.01

_RIDGE = 1e-13  # on columns of unit length
LEAST_NOISE = 1e-10  # where the model fits exactly, in units of the data's spread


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
        crossed = fit.scales[:, None] * (fit.columns[:, :-1].T @ both)
        explained = solve_triangular(fit.factor, crossed, lower=True)
        products = both.T @ both - explained.T @ explained
        count = data.observed.sum()
        squares = jnp.maximum(products[0, 0], 0) + count * LEAST_NOISE**2
        weight = 2 * count / squares
        return Quadratic(
            count * jnp.log(squares) + log_inflation(fit),
            weight * products[0, 1:],
            weight * products[1:, 1:],
            Details(squares, fit.gram),
        )

    def barrier(self, position: Array, data: Data, memory: Any) -> Barrier:
        return fused(_barrier, position, _system_data(data), data.is_live, data.radius, memory)

    def first_memory(self, position: Array, data: Data) -> Any:
        return _roots.poles(system(position, data.turns, data.loadings)).ravel()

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
        own = _filter.errors(dynamics, starts, inputs, observed)
        return jnp.hstack([jnp.where(observed[:, None], effects, 0), own]), None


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
    values, by_power = jax.jvp(
        lambda power: transformed(y, power, stretch), (position[POWER],), (jnp.ones(()),)
    )
    inputs = jnp.pad(
        jnp.stack([values - regression, by_power], 1), ((0, 0), (0, len(position) - 1))
    )
    slopes = System(*(_widened(part, 1, 0) for part in _slopes(position, arrays)))
    starts = _widened(first_state[..., None], 0, len(position))
    return _filter.errors(system(position, *arrays), starts, inputs, observed, gaps, slopes)


def _widened(array: Array, before: int, after: int) -> Array:
    return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(before, after)])


def roots(
    position: Array, arrays: Any, is_live: Array, radius: Array, near: Array | None = None
) -> _roots.Roots:
    """``arrays`` are the turns and the loadings."""
    return _roots.find(system(position, *arrays), _slopes(position, arrays), is_live, radius, near)


def _barrier(position: Array, arrays: Any, is_live: Array, radius: Array, near: Array) -> Barrier:
    return _roots.barrier(roots(position, arrays, is_live, radius, near), radius)
