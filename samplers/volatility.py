"""Stochastic volatility (Kastner and Fruehwirth-Schnatter 2014; BASTION section 4.3)::

    residual[t] ~ N(0, exp(level + scale * path[t]))
    path[t] = persistence * path[t-1] + N(0, 1), started in its stationary distribution
    (persistence + 1) / 2 ~ Beta(5, 1.5),  scale ~ HalfNormal(prior_scale)

With ``prior_scale = 1`` these are the priors that BASTION's authors run, not the misprinted
ones of appendix B.1.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import banded
from ._random import exponential, half_integer_gamma, open_uniform, split, standard_normal
from .metropolis import Info

__all__ = ["Info", "State", "step"]

PERSISTENCE_PRIOR = (5.0, 1.5)

# Weight, mean and variance of the normal mixture for log chi-squared with one degree of
# freedom: Table 1 of Omori, Chib, Shephard and Nakajima (2007).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
).T


class State(NamedTuple):
    """The log-variance, non-centred so that a scale near zero loses nothing."""

    level: Array  #: (), the mean log-variance mu
    persistence: Array  #: (), phi
    scale: Array  #: (), sigma_nu
    path: Array  #: (time,), zero in the padding

    @property
    def log_variance(self) -> Array:
        """Shape (time,)."""
        return self.level + self.scale * self.path


class _Prior(NamedTuple):
    level: Callable[[Array], Array]
    scale: float
    max_scale: float
    given_scale: Callable[[Array], Array] | None
    persistence: Callable[[Array], Array]

    def scale_gain(self, new: Array, old: Array) -> Array | float:
        """The log ratio of the scale's prior, beyond the half-normal that proposals hold."""
        if self.given_scale is None:
            return jnp.where(new < self.max_scale, 0.0, -jnp.inf)
        usual = (old**2 - new**2) / (2 * self.scale**2)
        return self.given_scale(new) - self.given_scale(old) - usual


def _usual_persistence_prior(phi: Array) -> Array:
    above, below = PERSISTENCE_PRIOR
    return (above - 1) * jnp.log1p(phi) + (below - 1) * jnp.log1p(-phi)


def _wide_level_prior(level: Array) -> Array:
    return -(level**2) / 200


def step(
    key: Array,
    state: State,
    residuals: Array,
    mask: Array,
    length: Array | int | None = None,
    *,
    prior_scale: float = 1.0,
    max_scale: float = np.inf,
    level_log_prior: Callable[[Array], Array] = _wide_level_prior,
    offset: float = 0.0,
    scale_log_prior: Callable[[Array], Array] | None = None,
    persistence_log_prior: Callable[[Array], Array] = _usual_persistence_prior,
) -> tuple[State, Info]:
    """Draw the mixture indicators, the whole path at once, then the parameters, in O(time).

    The parameters are drawn given the standardised path and again given the log-variance
    itself. This interweaving mixes whether volatility is strong or absent.

    Args:
        residuals: (time,), with mean zero; or (time, series) for several with one variance.
        mask: (time,) booleans, False at missing values and padding.
        length: the number of times before the padding; at least 3. By default, all.
        prior_scale: the smaller it is, the more slowly volatility is expected to change.
        max_scale: where that prior is truncated.
        level_log_prior: the log density of ``level``, by default N(0, 100).
        offset: added to squared residuals before their log. Needed if any is exactly zero.
        scale_log_prior: any log density of ``scale``. ``prior_scale`` then only guides proposals.
        persistence_log_prior: any log density of ``persistence``. For each of the three, one that
            is nowhere finite holds its parameter.
    """
    keys = split(key, 4)
    prior = _Prior(level_log_prior, prior_scale, max_scale, scale_log_prior, persistence_log_prior)
    inside = jnp.arange(residuals.shape[0]) < (residuals.shape[0] if length is None else length)
    log_squares = jnp.log(jnp.where(mask, residuals.T, 1.0) ** 2 + offset)
    errors = log_squares - state.log_variance
    mean, variance = (
        part.reshape(errors.shape) for part in _draw_components(keys[0], errors.ravel())
    )
    target, precision = log_squares - mean, mask / variance
    if residuals.ndim > 1:
        target, precision = jnp.average(target, 0, 1 / variance), precision.sum(axis=0)

    factor, linear = _path_conditional(state, target, precision, inside)
    state = state._replace(path=banded.draw(keys[1], factor, linear))
    state, first = _given_path(keys[2], state, target, precision, prior)
    state, rest = _given_log_variance(keys[3], state, inside, prior)
    return state, Info(jnp.mean(jnp.append(rest, first), dtype=float))


def _draw_components(key: Array, errors: Array) -> tuple[Array, Array]:
    """The mean and variance of the mixture component drawn for each error."""
    heights = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
    # Relative to the last component, which is the widest, no weight overflows.
    widest = heights[-1] - (errors - _MEANS[-1]) ** 2 * (0.5 / _VARIANCES[-1])
    others = heights[:-1, None] - (errors - _MEANS[:-1, None]) ** 2 * (0.5 / _VARIANCES[:-1, None])
    cumulative = list(accumulate(jnp.exp(others - widest)))
    threshold = open_uniform(key, errors.shape) * (cumulative[-1] + 1)
    mean, variance = jnp.full_like(errors, _MEANS[0]), jnp.full_like(errors, _VARIANCES[0])
    for component, total in enumerate(cumulative, start=1):
        mean = jnp.where(total < threshold, _MEANS[component], mean)
        variance = jnp.where(total < threshold, _VARIANCES[component], variance)
    return mean, variance


def _path_conditional(
    state: State, target: Array, precision: Array, inside: Array
) -> tuple[banded.Factor, Array]:
    phi = state.persistence
    has_next = jnp.append(inside[1:], False)
    is_first = jnp.arange(inside.shape[0]) == 0
    diagonal = 1 + phi**2 * (has_next & ~is_first) + state.scale**2 * precision
    factor = banded.factorize(jnp.stack([diagonal, jnp.full_like(diagonal, -phi)]), inside)
    return factor, state.scale * precision * (target - state.level)


def _given_path(
    key: Array, state: State, target: Array, precision: Array, prior: _Prior
) -> tuple[State, Array]:
    """Level and scale as a regression on the path. A signed scale has a normal prior."""
    normal_key, accept_key = split(key)
    normals = standard_normal(normal_key, (2,))
    total = jnp.sum(precision)
    path_mean = jnp.sum(precision * state.path) / total
    centred = state.path - path_mean
    known = prior.scale**-2 + jnp.sum(precision * centred**2)
    scale = jnp.sum(precision * centred * target) / known + normals[0] / jnp.sqrt(known)
    level = jnp.sum(precision * target) / total - scale * path_mean + normals[1] / jnp.sqrt(total)

    gain = prior.level(level) - prior.level(state.level)
    accept = gain + prior.scale_gain(jnp.abs(scale), state.scale) > -exponential(accept_key)
    scale = jnp.where(accept, scale, state.scale)
    level = jnp.where(accept, level, state.level)
    return State(level, state.persistence, jnp.abs(scale), jnp.sign(scale) * state.path), accept


def _given_log_variance(
    key: Array, state: State, inside: Array, prior: _Prior
) -> tuple[State, Array]:
    """Persistence, level and scale in turn, with the log-variance held fixed."""
    normal_key, gamma_key, accept_key = split(key, 3)
    normals = standard_normal(normal_key, (2,))
    allowances = exponential(accept_key, (3,))
    path, later, length = state.path, inside[1:], jnp.sum(inside)

    def persistence_weight(phi: Array) -> Array:
        """Its prior and the first value's density, which the proposal leaves out."""
        return prior.persistence(phi) + (jnp.log1p(-(phi**2)) + (phi * path[0]) ** 2) / 2

    known = jnp.sum(path[:-1] ** 2, where=later)
    phi = jnp.sum(path[:-1] * path[1:], where=later) / known + normals[0] / jnp.sqrt(known)
    gain = persistence_weight(phi) - persistence_weight(state.persistence)
    accept_phi = gain > -allowances[0]  # NaN outside (-1, 1), and so rejected
    phi = jnp.where(accept_phi, phi, state.persistence)

    # Innovations of the path, and how a shift of the whole path changes them.
    start = jnp.sqrt(1 - phi**2)
    innovations = jnp.append(start * path[0], path[1:] - phi * path[:-1]) * inside
    loadings = jnp.append(start, (1 - phi) * later)
    known = 1 - phi**2 + (length - 1) * (1 - phi) ** 2
    shift = jnp.sum(loadings * innovations) / known + normals[1] / jnp.sqrt(known)
    gain = prior.level(state.level + state.scale * shift) - prior.level(state.level)
    accept_level = gain > -allowances[1]
    shift = jnp.where(accept_level, shift, 0.0)

    gamma = half_integer_gamma(gamma_key, length - 1, path.shape[0])
    ratio = jnp.sum((innovations - shift * loadings) ** 2) / (2 * gamma)
    gain = (state.scale / prior.scale) ** 2 * (1 - ratio) / 2
    accept_scale = (
        gain + prior.scale_gain(state.scale * jnp.sqrt(ratio), state.scale) > -allowances[2]
    )
    stretch = jnp.where(accept_scale, jnp.sqrt(ratio), 1.0)

    level, scale = state.level + state.scale * shift, state.scale * stretch
    state = State(level, phi, scale, inside * (path - shift) / stretch)
    return state, jnp.stack([accept_phi, accept_level, accept_scale])
