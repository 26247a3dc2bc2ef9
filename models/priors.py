"""Components for your own NumPyro function, with any likelihood, and our distributions.

Each component samples its own sites, records itself under the name that ``components`` and ``plot``
look for, and returns its values, of shape (time,). A ``scale`` is roughly the size that you expect
of it, on the scale where the components add up. The default of 1 suits a log.

To use one twice, give the second another ``name``, which it and its sites are recorded under. If
it is a term of y's centre, ``fit`` also adds it to the component of its kind.

>>> import jax.numpy as jnp, numpy as np, numpyro, numpyro.distributions as dist
>>> from seasonax.models import priors
>>> def counts(y):
...     log_rate = priors.smooth_trend(len(y)) + priors.trigonometric(12, len(y), harmonics=2)
...     numpyro.sample("y", dist.Poisson(jnp.exp(log_rate)), obs=y)
>>> sites = numpyro.handlers.trace(numpyro.handlers.seed(counts, 0)).get_trace(np.ones(48))
>>> [name for name in sites if not name.startswith("_")]
['trend_scale', 'trend', 'seasonal_12', 'y']
"""

import functools
from collections.abc import Iterable
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from scipy import interpolate

from ..series._calendar._holiday import Holidays, check_holidays
from ..series._checks import FEWEST_VALUES, is_whole, positive, whole
from ..series._errors import InputError
from ..series._input import CheckedSeries
from ..series._periods import check_periods, given_periods, season_name
from ._components import _sites
from ._components._distributions import Autoregressive, StateSpace
from ._components._holidays import with_holidays
from ._components._names import KIND, coefficient_name, is_component, is_term
from ._components._scaling import regressor_scaling
from ._components._seasons import Season, plan_seasons

__all__ = [
    "Autoregressive",
    "StateSpace",
    "holidays",
    "regression",
    "smooth_trend",
    "trigonometric",
    "volatility",
]

_POINTS_PER_MODE = 4
LEVEL_PRIOR = 3.0  # in scales
MOST_MODES = 30


def smooth_trend(
    length: int,
    center: float = 0.0,
    scale: float = 1.0,
    *,
    terms: int = MOST_MODES,
    noise: float | None = None,
    name: str = "trend",
) -> Array:
    """A trend whose second differences are normal (Kitagawa's equation 2), as the site ``trend``.

    It is a line plus the slowest modes of that process, so NUTS has few values to explore. The
    slowest has the root mean square ``trend_scale`` ~ HalfNormal(scale).

    Args:
        length: the number of times.
        center: the prior mean of the trend's average, whose standard deviation is three scales.
        scale: also the standard deviation of the line's slope, per standard deviation of time.
        terms: the most modes. The trend can turn about once in ``length / terms`` steps.
        noise: roughly one value's error about the trend; by default a fifth of ``scale``. It
            changes how fast NUTS runs, and not the model.
    """
    length, scale = _checked_length(length, FEWEST_VALUES), positive("scale", scale)
    if isinstance(center, Real) and not np.isfinite(center):
        raise InputError(f"center is {center}. If y has gaps, take np.nanmean(y).")
    noise = scale / 5 if noise is None else positive("noise", noise)
    modes, weights = trend_modes(length, whole("terms", terms, 1))
    sizes = numpyro.sample(f"{name}_scale", dist.HalfNormal(scale)) * weights
    sizes = jnp.append(scale * np.array([LEVEL_PRIOR, 1]), sizes)
    # A mode that the data show is sampled as it is, and any other relative to its prior. Either
    # way alone would leave a funnel.
    unit = (sizes**-2 + length / noise**2) ** -0.5
    values = unit * _sites.normal(f"_{name}_modes", sizes / unit)
    return _recorded("trend", name, center + jnp.asarray(modes) @ values)


def trigonometric(
    period: float,
    length: int,
    harmonics: int | Iterable[int] | None = None,
    scale: float = 1.0,
    *,
    name: str | None = None,
) -> Array:
    """A season that repeats (Kitagawa's equation 9), as a site such as ``seasonal_12``.

    The cosine and the sine of harmonic j have N(0, (scale / j)^2) coefficients.

    Args:
        period: the steps in a cycle, whole or not.
        length: the number of times.
        harmonics: the highest, or a list. Periods up to 53 default to all, and longer ones to 20.
    """
    if isinstance(period, str) or len(periods := given_periods(check_periods([period]))) != 1:
        raise InputError(f"period is {period!r}. Pass the steps in one cycle, such as 12.")
    (period,) = periods
    if harmonics is None:
        harmonics = plan_seasons(periods, {})[0].harmonics
    listed = tuple(harmonics) if isinstance(harmonics, Iterable) else (harmonics,)
    if not (listed and all(is_whole(harmonic, 1, period // 2) for harmonic in listed)):
        raise InputError(f"harmonics is {harmonics!r}. Pass integers from 1 to {period // 2:g}.")
    listed = listed if isinstance(harmonics, Iterable) else tuple(range(1, harmonics + 1))
    waves = Season(period, listed, 1, is_fixed=True).scaled_waves(_checked_length(length, 1))
    name = season_name(period) if name is None else name
    season = positive("scale", scale) * _sites.fixed_season(f"_{name}", waves)
    return _recorded(season_name(period), name, season)


def regression(x: Any, scale: float = 1.0, *, name: str = "regression") -> Array:
    """The effect of columns of shape (time, regressor), as ``regression`` and ``coefficient``.

    It is zero at each column's median. One standard deviation of a column has a N(0, scale^2)
    effect, and so has the whole of a column that holds only zeros and ones. With the ``name``
    ``price``, the coefficients are ``price_coefficient``.
    """
    x = np.asarray(x, float).reshape(len(x), -1)
    center, spread = regressor_scaling(x)
    if not (np.isfinite(x).all() and spread.all()):
        raise InputError("x has a constant column or a missing value. Drop or complete it.")
    spread = np.where(np.isin(x, (0, 1)).all(axis=0), 1, spread)
    prior = jnp.asarray(positive("scale", scale) / spread)
    coefficients = _sites.normal(coefficient_name(name), prior)
    return _recorded("regression", name, jnp.asarray(x - center) @ coefficients)


def holidays(
    dates: pd.Index, which: Holidays, scale: float = 1.0, *, name: str = "holiday"
) -> Array:
    """A N(0, scale^2) effect for each day of each holiday's window, as the site ``holiday``.

    Args:
        dates: every time of the series, as in ``y.index`` if none is absent.
        which: any model's ``holidays``.
    """
    series = CheckedSeries(np.zeros(len(dates)), dates := pd.Index(dates), None, dates)
    x = with_holidays(series, None, check_holidays(which), ())[1]
    if x is None:
        raise InputError(f"which is {which!r}, but none falls on the dates. Leave it out.")
    prior = jnp.full(x.shape[1], positive("scale", scale))
    return _recorded("holiday", name, jnp.asarray(x.to_numpy()) @ _sites.normal(f"_{name}", prior))


def volatility(
    length: int, scale: float = 1.0, *, spacing: int | None = None, name: str = "volatility"
) -> Array:
    """Standard deviations whose log varies as an AR(1) process (BASTION 4.3), as ``volatility``.

    Their typical size is ``noise_scale`` ~ C+(0, scale). The process has a value in every
    ``spacing`` steps, by default 30 values in all, and is linear between them.
    """
    length = _checked_length(length, FEWEST_VALUES)
    spacing = -(-length // 30) if spacing is None else whole("spacing", spacing, 1)
    knots = -(-(length - 1) // spacing) + 1
    size = numpyro.sample(f"{name}_scale", dist.HalfNormal(1.0))
    persistence = _sites.correlations(f"_{name}_persistence", 5.0, 1.5, 1)
    shocks = jnp.full(knots, jnp.sqrt(1 - persistence[0] ** 2))
    prior = Autoregressive(jnp.zeros(knots), shocks, persistence)
    path = numpyro.sample(f"_{name}_path", prior)
    logs = size * jnp.interp(np.arange(length) / spacing, np.arange(knots), path)
    usual = _sites.half_cauchy(
        "noise_scale" if name == "volatility" else f"{name}_noise_scale", positive("scale", scale)
    )
    return _recorded(name, name, usual * jnp.exp(logs / 2))


def _checked_length(length: Any, least: int) -> int:
    if np.ndim(length):
        raise InputError("length is an array. Pass the number of times, as in len(y).")
    return whole("length", length, least)


def _recorded(kind: str, name: str, values: Array) -> Array:
    if not (isinstance(name, str) and name):
        raise InputError(f"name is {name!r}. Pass text, such as {kind + '_2'!r}.")
    if not is_component(name) and is_term(kind) and name != kind:
        numpyro.deterministic(f"{KIND}{kind}:{name}", 0.0)
    recorded: Array = numpyro.deterministic(name, values)
    return recorded


@functools.lru_cache(8)
def trend_modes(length: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A constant, a line and the slowest modes, each of mean square 1; and the modes' prior sizes.

    Modes have the same shapes at any length, so those of a long series are interpolated.
    """
    count = min(most, length // _POINTS_PER_MODE)
    points = min(length, 10 * count)
    differences = np.diff(np.eye(points), 2, axis=0)
    precisions, shapes = np.linalg.eigh(differences.T @ differences)
    time, kept = np.linspace(-1, 1, length), slice(2, 2 + count)
    shapes = shapes[:, kept] * np.sign(shapes[0, kept])
    curves = interpolate.CubicSpline(np.linspace(-1, 1, points), shapes)(time)
    modes = np.column_stack([np.ones(length), time, curves])
    return modes / np.sqrt(np.mean(modes**2, axis=0)), np.sqrt(precisions[2] / precisions[kept])
