"""DECOMP as a sum of components, and the compiled work on it. All candidates have one shape."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...samplers import kalman
from ...samplers._loop import fused_scalar
from ...samplers._random import light_key
from ...samplers.kalman._estimates import filter_track, smooth_track
from ...samplers.kalman._forward import track
from ...series._periods import period_name
from .. import structural
from . import _differences
from ._options import CLASSICAL, Season

# Keeps the likelihood bounded for a series with no noise at all, in standardised units.
LEAST_NOISE = 1e-5
# The inverse tanh of the largest partial autocorrelation, which is 1 - 6e-7.
_MOST_PERSISTENCE = 7.5


class Data(NamedTuple):
    """One candidate's arrays. What it lacks is zero. A position has scales, then correlations."""

    y: Any  # (time,), less any curve removed first; NaN where unobserved and in the padding
    columns: tuple[Any, ...]  # (time, term) for each season
    x: Any  # (time, regressor), with the trading days last
    trend_coefficients: Any
    trend_directions: Any
    resolution: Any  # (scale,), about the least value of each that the data would show
    is_free: Any  # (position,)
    held: Any  # (position,), the values of the parameters that are not
    differences: _differences.Differences | None = None  # of y, if they give the likelihood


@dataclass(frozen=True)
class Structure:
    """Calling it gives the log-likelihood of a position."""

    seasons: tuple[Season, ...]
    seasonal_order: int
    seasonal_walk: bool
    identified_by: int | None

    @property
    def scale_labels(self) -> list[str]:
        seasons = [f"seasonal_scale[{period_name(s.period)}]" for s in self.seasons if s.changes]
        return ["noise_scale", "trend_scale", *seasons, "ar_scale"]

    def __call__(self, position: Array, data: Data) -> Array:
        if data.differences is not None:
            # XLA's fused call fails on an unused argument.
            needed = Data(None, (), None, None, None, *data[5:])
            return fused_scalar(_of_differences, position, needed)
        system = self.system(parameters(position, data), data)
        return kalman.log_likelihood(system, data.y, self.identified_by)

    def system(self, values: Array, data: Data, prior_scale: float | None = None) -> kalman.System:
        return self.components(values, data).system(values[0], prior_scale)

    def components(self, values: Array, data: Data) -> structural.Component:
        """From the values of the scales and then the partial autocorrelations."""
        count = len(self.scale_labels)
        _, trend_scale, *seasonal_scales, ar_scale = values[:count]
        scales, total = iter(seasonal_scales), structural.Component()
        for season, columns in zip(self.seasons, data.columns, strict=True):
            scale = next(scales) if season.changes else None
            total += self._season(season, scale, columns)
            trend_scale = scale if season.has_level else trend_scale
        arrays = data.trend_coefficients, trend_scale, data.trend_directions
        trend = structural.companion("trend", *arrays)
        total = trend + total + structural.autoregression(values[count:], ar_scale)
        return total + structural.regression(data.x)

    def _season(self, season: Season, scale: Any, columns: Array) -> structural.Component:
        if season.kind != CLASSICAL:
            return structural.regression(columns, scale, season.name)
        if self.seasonal_walk:
            return structural.seasonal_walk(int(season.period), scale, season.name)
        return structural.seasonal(int(season.period), scale, self.seasonal_order, season.name)


def _of_differences(position: Array, data: Data) -> Array:
    assert data.differences is not None
    values, count = parameters(position, data), len(data.resolution)
    return _differences.log_likelihood(values[:count], values[count:], data.differences)


def parameters(position: Any, data: Data, xp: Any = jnp) -> Any:
    """The scales and partial autocorrelations at a position.

    Estimates often lie on an edge: a scale of zero, or a cycle with no damping. So each edge is
    made an ordinary point, with no plateau before it. A scale is ``resolution * sinh(position)``,
    which is like a log wherever the data show it. The AR entry is the process's own standard
    deviation, which stays put as its damping vanishes.
    """
    count, most = len(data.resolution), _MOST_PERSISTENCE
    persistence = most * xp.sin(position[count:] / most)
    noise, *slow, ar = data.resolution * xp.sinh(position[:count])
    ar = ar / xp.prod(xp.where(data.is_free[count:], xp.cosh(persistence), 1.0))
    scales = xp.stack([xp.sqrt(noise**2 + LEAST_NOISE**2), *slow, ar])
    return xp.where(data.is_free, xp.concatenate([scales, xp.tanh(persistence)]), data.held)


def to_position(values: Any, data: Data, xp: Any = np) -> Any:
    """The inverse of ``parameters``, along the last axis."""
    count, most = len(data.resolution), _MOST_PERSISTENCE
    persistence = xp.arctanh(xp.clip(values[..., count:], -np.tanh(most), np.tanh(most)))
    noise, *slow, ar = values[..., :count].T
    ar = ar * xp.prod(xp.where(data.is_free[count:], xp.cosh(persistence), 1.0), axis=-1)
    scales = xp.stack([xp.sqrt(xp.maximum(noise**2 - LEAST_NOISE**2, 0)), *slow, ar], -1)
    angles = most * xp.arcsin(xp.clip(persistence / most, -1, 1))
    position = xp.concatenate([xp.arcsinh(scales / data.resolution), angles], axis=-1)
    return xp.where(data.is_free, position, 0.0)


def component_names(structure: Structure) -> list[str]:
    return ["trend", *(season.name for season in structure.seasons), "ar", "regression"]


def smooth(structure: Structure, position: Array, data: Data) -> tuple[kalman.Smoothed, Array]:
    """The components, the totals of ``Smoothing``; and the standardised one-step errors."""
    system, weights = _system_and_readouts(structure, position, data)
    totals = [weights[..., part, :].sum(axis=-2) for part in (slice(1, -2), slice(-2), slice(None))]
    forward = track(system, data.y, jnp.concatenate([weights, jnp.stack(totals, -2)], axis=-2))
    least = forward._replace(means=forward.means[:, :1], variance=forward.variance[:, :1])
    filtered = filter_track(system, least)  # The errors need no filtered component.
    return smooth_track(system, forward), (filtered.error / jnp.sqrt(filtered.error_variance))[:, 0]


def draw(structure: Structure, key: Array, position: Array, data: Data) -> kalman.Draw:
    system, weights = _system_and_readouts(structure, position, data)
    drawn: kalman.Draw = kalman.draw(key, system, data.y, weights)
    return drawn


def draw_ahead(
    structure: Structure,
    horizon: int,
    count: int,
    seed: Array,
    positions: Array,
    data: Data,
    length: Array,
) -> Array:
    """Shape (position, horizon, count)."""

    def one(inputs: tuple[Array, Array]) -> Array:
        system = structure.system(parameters(inputs[1], data), data)
        return kalman.draw_ahead(light_key(inputs[0]), system, data.y, length, horizon, count)

    return lax.map(one, (jax.random.split(jax.random.key(seed), len(positions)), positions))


def _system_and_readouts(
    structure: Structure, position: Array, data: Data
) -> tuple[kalman.System, Array]:
    values = parameters(position, data)
    components = structure.components(values, data)
    readouts = components.readouts()
    weights = jnp.stack([readouts[name] for name in component_names(structure)], axis=-2)
    return components.system(values[0]), weights
