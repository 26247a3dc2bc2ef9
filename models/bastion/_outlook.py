"""What a forecast of real data adds to the recommended model's own future.

The model takes its last slope as lasting, and its noise as noise. Real slopes fade, and real noise
holds changes of level and season that were too small or too recent to be told from it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...series._screening import MEDIAN_TO_SD
from .._components._names import OTHER_TERMS
from .._turbulence import coming_variances

_STRETCHES = 8  # of the series, each with its typical slope
_SLOPE_LIFE, _LIFE_BY_AGE = 1 / 30, 0.3  # at most: of the series' length, and of the slope's age
_DOUBT = 4.0  # The long-run slope is halved if its t statistic is the root of this.

# N points can hide a level that walks by steps of about this over N, in units of the noise.
_HIDDEN_WALK, _MOST_HIDDEN_WALK = 15, 0.3
_HIDDEN_LEVEL, _MOST_HIDDEN_LEVEL = 60, 0.5  # likewise, the share of the last noise that lasts
_LEVEL_RATE, _SEASON_RATE = 0.3, 0.4  # of exponential smoothing, by step and by cycle
_GAIN_PRIOR = 1.0, 0.3  # the mean and sd of the share of the noise's pattern that repeats
_FEWEST_CYCLES = 3


def changes(
    rng: np.random.Generator,
    draws: Mapping[str, np.ndarray],
    y: np.ndarray,
    periods: tuple[float, ...],
    horizon: int,
) -> np.ndarray:
    """To add to the model's own paths, shape (draw, horizon). ``y`` is on the model's scale."""
    length, steps = len(y), np.diff(draws["trend"])
    shocks = np.sqrt(coming_variances(steps, horizon))
    walk = min(_HIDDEN_WALK / length, _MOST_HIDDEN_WALK) * draws["noise_scale"][:, None]
    moves = _fading(rng, steps, draws["slope"], horizon)
    moves += np.hypot(shocks, walk) * rng.normal(size=moves.shape)

    terms = [draws[name] for name in ("trend", *OTHER_TERMS) if name in draws]
    noise = y - sum(term.mean(axis=0) for term in terms)
    noise -= draws["seasonal"].mean(axis=0).sum(axis=0) if periods else 0.0
    lasting = min(_HIDDEN_LEVEL / length, _MOST_HIDDEN_LEVEL) * _last_level(noise)
    # The AR process carries the last noise on by itself, and this takes over as that fades.
    memory = np.clip(draws["ar_coefficient"].sum(axis=1), 0, 1) if "noise" in draws else np.zeros(1)
    known = lasting * (1 - memory[:, None] ** np.arange(1, horizon + 1))
    return np.asarray(moves.cumsum(axis=1) + known + _pattern(noise, periods, horizon))


def _fading(
    rng: np.random.Generator, steps: np.ndarray, slope: np.ndarray, horizon: int
) -> np.ndarray:
    """The slope's moves toward a new one, which is drawn from those that the series has had.

    A straight line has had only one, and so goes on. Medians leave out the level's jumps.
    """
    stretches = np.array_split(steps, min(_STRETCHES, steps.shape[1]), axis=1)
    slopes = np.stack([np.median(stretch, axis=1) for stretch in stretches])
    mean = slopes.mean(axis=0)
    spread = MEDIAN_TO_SD * np.median(np.abs(slopes - np.median(slopes, axis=0)), axis=0)
    doubt = _DOUBT * slopes.var(axis=0) / len(slopes)
    lasting = mean * np.divide(mean**2, mean**2 + doubt, out=np.ones_like(mean), where=doubt > 0)
    new = lasting + spread * rng.normal(size=len(slope))
    # A slope that has only just begun, as in a rebound, has the least time left.
    excess = (slope - lasting)[:, None]
    age = np.cumprod((steps[:, ::-1] - lasting[:, None]) * excess > excess**2 / 2, axis=1).sum(
        axis=1
    )
    life = np.minimum(_SLOPE_LIFE * (steps.shape[1] + 1), np.maximum(_LIFE_BY_AGE * age, 1))
    life *= rng.gamma(2.0, 0.6, len(life))  # Nobody knows when it will end. The median is 1.
    faded = -np.expm1(-np.arange(1, horizon + 1) / life[:, None])
    return np.asarray((new - slope)[:, None] * faded)


def _last_level(noise: np.ndarray) -> float:
    weights = _LEVEL_RATE * (1 - _LEVEL_RATE) ** np.arange(len(noise))
    return float(np.nan_to_num(noise[::-1]) @ weights)


def _pattern(noise: np.ndarray, periods: tuple[float, ...], horizon: int) -> np.ndarray:
    """The shape that the noise has had in the last short cycles, as far as such shapes repeated."""
    period = min(periods, default=np.inf)
    if _FEWEST_CYCLES * period > len(noise) or period % 1:
        return np.zeros(horizon)
    width, values = int(period), pd.Series(noise)
    values = (values - values.rolling(width, center=True, min_periods=1).mean()).fillna(0.0)
    cycles = np.pad(values, (width + -len(noise) % width, 0)).reshape(-1, width)
    shapes = pd.DataFrame(cycles).ewm(alpha=_SEASON_RATE, adjust=False).mean().to_numpy()
    before, after = shapes[1:-1].ravel(), cycles[2:].ravel()
    mean, sd = _GAIN_PRIOR
    weight = after.var() / sd**2 or 1.0
    gain = np.clip((before @ after + weight * mean) / (before @ before + weight), 0, 1)
    # A shape fades over about as many cycles as the series has shown.
    ahead = np.arange(horizon)
    return np.asarray(gain * shapes[-1, ahead % width] * np.exp(-(ahead // width) / len(cycles)))
