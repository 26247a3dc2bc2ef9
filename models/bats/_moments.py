"""The parts of a series at fixed parameters, with the first state regressed out in NumPy."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from ...samplers._compiler import compiled
from . import _programs
from ._frame import Frame
from ._structure import Data

_LEAST_STRENGTH = 1e-13  # of a direction that the data determine, with columns of unit length


class Moments(NamedTuple):
    """In standardised units. Variances are relative to the innovations'."""

    mean: np.ndarray  # (time, readout)
    variance: np.ndarray
    errors: np.ndarray  # (time,), NaN where unobserved
    inflation: np.ndarray  # (time,), their variance, which unobserved shocks raise
    coefficients: np.ndarray  # (regressor,)
    covariance: np.ndarray


def membership(frame: Frame) -> np.ndarray:
    """The pairs of the trend and of each season, shape (part, pair)."""
    seasons = frame.seasons
    weights = np.zeros((1 + len(seasons.periods), len(seasons.cycles)))
    weights[0, 0] = 1
    for place in range(len(seasons.periods)):
        weights[1 + place, seasons.pairs(place)] = 1
    return weights


def before_start(frame: Frame) -> np.ndarray:
    """The parts before the first observed value, as sums of the first states: (time, part, state).

    The level is held, since a damped slope would explode if it were run backward.
    """
    waves = frame.seasons.waves(np.arange(-frame.lead, 0))
    parts = waves[:, None] * membership(frame)[:, None]
    return parts.reshape(*parts.shape[:2], 2 * waves.shape[-1])


def moments(frame: Frame, data: Data, position: np.ndarray, readouts: np.ndarray) -> Moments:
    """``readouts`` has a row of weights on the trend, each season, the ARMA part and regression."""
    length, states, observed = len(frame.y) - frame.lead, data.first_state.size, ~np.isnan(frame.y)
    program = compiled(_programs.responses, frame.structure)
    columns, shock, gaps = jax.device_get(program(position, data, membership(frame)))
    inflation = np.ones(length) if gaps is None else gaps.inflation[:length]
    used = np.flatnonzero(np.append(data.is_profiled, True))
    solution = np.zeros((columns.shape[-1], len(used)))
    solution[used] = _least_squares(columns[:length, -1, used] / np.sqrt(inflation)[:, None])

    # Each column is a direction of uncertainty, but for the last, which is the mean.
    parts = np.zeros((len(frame.y), columns.shape[1], len(used)))
    for part in range(columns.shape[1]):
        parts[frame.lead :, part] = columns[:length, part] @ solution
    errors = np.where(observed, parts[:, -1, -1], np.nan)
    first = solution[:states] + data.first_state.reshape(-1, 1) * solution[-1]
    parts[: frame.lead, :-2] = before_start(frame) @ first
    parts[:, -1] = np.nan_to_num(frame.regressors[0]) @ solution[states:-1]

    mean, variance = parts[..., -1] @ readouts.T, np.zeros((len(frame.y), len(readouts)))
    for place, weights in enumerate(readouts):
        variance[:, place] = np.square(weights @ parts[..., :-1]).sum(axis=-1)
    unseen, on_parts = np.minimum(_unseen_shocks(observed), len(shock) - 1), readouts[:, :-1]
    from_shocks = np.cumsum(np.square(shock[:, :-1] @ on_parts.T), axis=0)[unseen]
    if gaps is not None:
        exact = np.einsum("ri,tij,rj->tr", on_parts, gaps.covariance[:length], on_parts)
        from_shocks[frame.lead :] = np.maximum(exact, 0)
    inflation = np.pad(inflation, (frame.lead, 0), constant_values=1)
    own = solution[states:-1]
    covariance = own[:, :-1] @ own[:, :-1].T
    return Moments(mean, variance + from_shocks, errors, inflation, own[:, -1], covariance)


def _least_squares(columns: np.ndarray) -> np.ndarray:
    """Weights on ``columns``: a root of the covariance, then those that give the residuals."""
    weights = np.eye(columns.shape[1])
    if columns.shape[1] > 1:
        sizes = np.maximum(np.linalg.norm(columns[:, :-1], axis=0), 1e-300)
        scaled = columns[:, :-1] / sizes
        strengths, directions = linalg.eigh(scaled.T @ scaled)
        is_known = strengths > _LEAST_STRENGTH
        root = directions * is_known / np.sqrt(np.where(is_known, strengths, 1)) / sizes[:, None]
        weights[:-1, :-1] = root
        for _ in range(2):  # The second round regains what the normal equations lose.
            weights[:-1, -1] -= root @ (root.T @ (columns[:, :-1].T @ (columns @ weights[:, -1])))
    return weights


def _unseen_shocks(observed: np.ndarray) -> np.ndarray:
    """How many unobserved times come just before each, or lie between it and the first value."""
    times = np.arange(len(observed))
    latest = np.maximum.accumulate(np.where(observed, times, -1))
    before = np.append(-1, latest[:-1])
    return np.where(before < 0, observed.argmax() - times, times - before - 1)
