"""Run the model on from the end of each posterior draw. NumPy does it with no compiling."""

from collections.abc import Mapping

import numpy as np

from ...samplers import _drift
from .._components._scaling import center_and_spread, regressor_scaling
from ._structure import Structure

Draws = Mapping[str, np.ndarray]

# No future shock has a standard deviation beyond the data's range, which is four spreads, and
# no change of slope could cross that range in fewer steps than this. Uncapped Cauchy scales
# give rare draws that are millions of times the data.
RANGE, FEWEST_STEPS_TO_CROSS = 4.0, 20


def simulate(
    structure: Structure, rng: np.random.Generator, draws: Draws, y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Future values on the model's scale, shape (draw, horizon). ``x`` covers past and future."""
    length, shape = len(y), (len(draws["trend"]), len(x) - len(y))
    largest = RANGE * center_and_spread(y)[1]

    def shocks(global_scale: np.ndarray, cap: float = largest, factors: int = 1) -> np.ndarray:
        local = np.abs(rng.standard_cauchy((factors, *shape))).prod(axis=0)
        return np.minimum(global_scale[:, None] * local, cap) * rng.normal(size=shape)

    turns = shocks(draws["trend_scale"], largest / FEWEST_STEPS_TO_CROSS, int(structure.adaptive))
    moves = draws["slope"][:, None] + turns.cumsum(axis=1)
    if structure.level_shifts:
        moves += shocks(draws["shift_scale"])
    total = draws["trend"][:, -1:] + moves.cumsum(axis=1) + _noise(structure, rng, draws, shape)
    if structure.outliers:
        total += shocks(draws["outlier_scale"], factors=2)
    if structure.regressors:
        total += draws["coefficient"] @ (x[length:] - regressor_scaling(x[:length])[0]).T
    if structure.seasons:
        return total + _harmonic_seasons(structure, rng, draws, length, shape[1])
    for i, period in enumerate(map(int, structure.periods)):
        changes = np.pad(shocks(draws["seasonal_scale"][:, i]), ((0, 0), (0, -shape[1] % period)))
        walks = changes.reshape(shape[0], -1, period).cumsum(axis=1)
        cycles = draws["seasonal"][:, i, None, -period:] + walks
        total += cycles.reshape(shape[0], -1)[:, : shape[1]]
    return total


def _noise(
    structure: Structure, rng: np.random.Generator, draws: Draws, shape: tuple[int, int]
) -> np.ndarray:
    noise = draws["noise_scale"][:, None] * rng.normal(size=shape)
    if structure.volatility:
        excess = 2 * np.log(draws["volatility"][:, -1:] / draws["noise_scale"][:, None])
        steps = draws["volatility_scale"][:, None] * rng.normal(size=shape)
        noise *= np.exp(_autoregress(excess, draws["volatility_persistence"][:, None], steps) / 2)
    if structure.ar_order:
        noise = _autoregress(draws["noise"], draws["ar_coefficient"], noise)
    return noise


def _autoregress(past: np.ndarray, coefficients: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """``past`` and ``coefficients`` have shape (draw, lag), newest first."""
    values = np.empty_like(steps)
    for time in range(steps.shape[1]):
        values[:, time] = (past * coefficients).sum(axis=1) + steps[:, time]
        past = np.column_stack([values[:, time], past[:, :-1]])
    return values


def _harmonic_seasons(
    structure: Structure, rng: np.random.Generator, draws: Draws, length: int, horizon: int
) -> np.ndarray:
    total = np.zeros((len(draws["trend"]), horizon))
    time = np.arange(length, length + horizon)
    for season, rows in zip(structure.seasons, structure.rows, strict=True):
        waves = season.waves(length, length + horizon)[..., length:]
        ramp = _drift.ramp(season.spacing, structure.ar_order)[time % season.spacing]
        coefficients, step = draws["harmonic"][:, rows], draws["drift_step"][:, rows]
        for segment in range((length - 1) // season.spacing, season.segments(length + horizon)):
            now = time // season.spacing == segment
            total[:, now] += np.tensordot(coefficients, waves[..., now])
            total[:, now] += np.tensordot(step, waves[..., now]) * ramp[now]
            coefficients = coefficients + step
            step = draws["drift_scale"][:, rows, None] * rng.normal(size=step.shape)
    return total
