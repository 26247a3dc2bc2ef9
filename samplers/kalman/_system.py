"""A state-space model as users give it, its transition's blocks, and the recursions' form of it."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass


@register_dataclass
@dataclass(frozen=True)
class Companion:
    """The state (x[t], x[t-1], ...) of ``x[t+1] = coefficients . state``."""

    coefficients: Array  #: (size,)

    @property
    def size(self) -> int:
        return self.coefficients.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        return [(self.coefficients @ rows)[None], rows[:-1]]

    def _transposed_times(self, rows: Array) -> list[Array]:
        column = self.coefficients[:, None]
        return [column[:-1] * rows[0] + rows[1:], column[-1:] * rows[0]]


@register_dataclass
@dataclass(frozen=True)
class Dense:
    """A few states with any transition. The cost grows with the cube of their number."""

    matrix: Array  #: (size, size)

    @property
    def size(self) -> int:
        return self.matrix.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        terms = [self.matrix[:, i, None] * rows[i] for i in range(self.size)]
        return [sum(terms[1:], terms[0])]

    def _transposed_times(self, rows: Array) -> list[Array]:
        return Dense(self.matrix.T)._times(rows)


@register_dataclass
@dataclass(frozen=True)
class Identity:
    """States that keep their values: random walks, or constants if they have no shocks."""

    size: int = field(metadata={"static": True})

    def _times(self, rows: Array) -> list[Array]:
        return [rows]

    _transposed_times = _times


@register_dataclass
@dataclass(frozen=True)
class Rotation:
    """Pairs (a, b) that become (cosine a + sine b, cosine b - sine a). All the a's come first.

    For a damped cycle, pass the damping times the cosine and the sine of its frequency.
    """

    cosine: Array  #: (pair,)
    sine: Array  #: (pair,)

    @property
    def size(self) -> int:
        return 2 * self.cosine.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        (first, second), cosine, sine = jnp.split(rows, 2), self.cosine[:, None], self.sine[:, None]
        return [cosine * first + sine * second, cosine * second - sine * first]

    def _transposed_times(self, rows: Array) -> list[Array]:
        return Rotation(self.cosine, -self.sine)._times(rows)


@register_dataclass
@dataclass(frozen=True)
class Slope:
    """Trends: all of the levels, then their slopes' excesses, then their long-run slopes.

    A level rises by its long-run slope and its excess, of which it keeps the share ``persistence``.
    """

    persistence: Array  #: (trend,)

    @property
    def size(self) -> int:
        return 3 * self.persistence.shape[-1]

    def _times(self, rows: Array) -> list[Array]:
        level, excess, long_run = jnp.split(rows, 3)
        return [level + excess + long_run, self.persistence[:, None] * excess, long_run]

    def _transposed_times(self, rows: Array) -> list[Array]:
        level, excess, long_run = jnp.split(rows, 3)
        return [level, level + self.persistence[:, None] * excess, level + long_run]


Block = Companion | Dense | Identity | Rotation | Slope
Transition = tuple[Block, ...]


def spans(transition: Transition) -> list[slice]:
    """The states of each block."""
    ends = accumulate(block.size for block in transition)
    return [slice(end - block.size, end) for block, end in zip(transition, ends, strict=True)]


def times(transition: Transition, matrix: Array) -> Array:
    """T @ matrix."""
    pairs = zip(transition, spans(transition), strict=True)
    return _stack([block._times(matrix[span]) for block, span in pairs])


def transposed_times(transition: Transition, matrix: Array) -> Array:
    """T' @ matrix."""
    pairs = zip(transition, spans(transition), strict=True)
    return _stack([block._transposed_times(matrix[span]) for block, span in pairs])


def _stack(blocks: list[list[Array]]) -> Array:
    return jnp.concatenate([rows for block in blocks for rows in block if len(rows)])


class System(NamedTuple):
    """A linear Gaussian model for ``y`` of shape (time,) or (time, series), NaN where missing::

        y[t]       = loadings[t] @ state[t] + regressors[t] @ beta + noise[t]
        state[t+1] = T @ state[t] + N(0, diag(shock_variance[t]))
        state[0]   = diffuse @ delta + initial_factor @ N(0, I)

    ``delta`` and ``beta`` have a flat prior, so the observations must identify them. One that
    affects no observation is ignored, which lets models of several sizes share a program.

    Each observation needs some variance even if they were known. If the noise's may be zero, put
    the first shock in ``initial_factor``: variance along ``diffuse`` changes no result.
    """

    transition: Transition  #: the diagonal blocks of T
    shock_variance: Array  #: (state,) or (time, state)
    loadings: Array  #: broadcasts to (*y.shape, state)
    noise_variance: Array | float  #: broadcasts to y.shape
    initial_factor: Array  #: (state, any)
    diffuse: Array  #: (state, any)
    regressors: Array | None = None  #: (*y.shape, regressor), ignored where y is missing
    noise_correlation: Array | None = None  #: (series, series); needs positive noise variances
    prior_scale: Array | float | None = None  #: if given, delta and beta are N(0, prior_scale^2)


class Belief(NamedTuple):
    """The state is N(means @ (delta, beta, 1), covariance)."""

    means: Array  # (state, column)
    covariance: Array


class Observation(NamedTuple):
    """One value, with noise independent of the others'. Leading axes are (time, series)."""

    loadings: Array  # (state,)
    row: Array  # (column,): row @ (delta, beta, 1) is y less the regression
    noise_variance: Array
    observed: Array  # one or zero


class Steps(NamedTuple):
    observations: Observation
    shock_variance: Array  # (time, state)


def broadcast(system: System, shape: tuple[int, ...]) -> System:
    """With a time axis on the shocks, and time and series axes on the observation's terms."""
    states, full = sum(block.size for block in system.transition), (shape[0], *(shape[1:] or (1,)))
    if len(shape) > 2 or {len(system.initial_factor), len(system.diffuse)} != {states}:
        raise ValueError(
            f"y has shape {shape}, initial_factor {system.initial_factor.shape} and diffuse "
            f"{system.diffuse.shape}. Pass one or two axes of y, and {states} rows of the others."
        )

    def spread(values: Array | float, *last: int) -> Array:
        return jnp.broadcast_to(jnp.asarray(values, float), shape + last).reshape(full + last)

    regressors = jnp.zeros(0) if system.regressors is None else system.regressors
    return system._replace(
        shock_variance=jnp.broadcast_to(
            jnp.asarray(system.shock_variance, float), (full[0], states)
        ),
        loadings=spread(system.loadings, states),
        noise_variance=spread(system.noise_variance),
        regressors=spread(regressors, regressors.shape[-1]),
    )


def prepare(system: System, y: Array) -> tuple[Belief, Steps]:
    """The first belief, and one scalar observation after another (Koopman and Durbin 2000)."""
    system = broadcast(system, y.shape)
    assert system.regressors is not None
    y, noise = y.reshape(len(y), -1), jnp.asarray(system.noise_variance)
    observed, unknowns = ~jnp.isnan(y), system.diffuse.shape[1]
    columns = [jnp.zeros((*y.shape, unknowns)), -system.regressors, y[..., None]]
    rows, loadings = (
        jnp.where(observed[..., None], part, 0.0)
        for part in (jnp.concatenate(columns, axis=-1), system.loadings)
    )
    if system.noise_correlation is not None:
        unmix, noise = decorrelate(system.noise_correlation, noise, observed)
        rows, loadings = (jnp.sum(unmix[..., None] * a[:, None], 2) for a in (rows, loadings))
    means = jnp.pad(jnp.asarray(system.diffuse, float), ((0, 0), (0, rows.shape[-1] - unknowns)))
    factor = jnp.asarray(system.initial_factor, float)
    observations = Observation(loadings, rows, noise, observed.astype(float))
    return Belief(means, factor @ factor.T), Steps(observations, system.shock_variance)


def decorrelate(correlation: Array, variance: Array, observed: Array) -> tuple[Array, Array]:
    """L^-1 and D at each time, where L D L' is the covariance of the noise that is observed."""
    size, scale, seen = len(correlation), jnp.sqrt(variance), observed.T
    identity = jnp.eye(size)[..., None]
    kept = jnp.where(seen[:, None] & seen, correlation[..., None], identity)

    # Elimination with time as the last axis, since LAPACK would be called once for each time.
    def eliminate(both: Array, pivot: Array) -> tuple[Array, None]:
        shares = (jnp.arange(size) > pivot)[:, None] * both[0, :, pivot] / both[0, pivot, pivot]
        return both - shares[:, None] * both[:, pivot, None], None

    start = jnp.stack([kept, jnp.broadcast_to(identity, kept.shape)])
    upper, inverse = lax.scan(eliminate, start, jnp.arange(size - 1))[0]
    unmix = scale[:, :, None] * inverse.transpose(2, 0, 1) / scale[:, None]
    return unmix, variance * jnp.diagonal(upper)
