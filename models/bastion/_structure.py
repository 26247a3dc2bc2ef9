"""Everything fixed about a BASTION model, which its NumPyro function and its sweep share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag

from .._components._seasons import Season
from .._given._option import Priors, fixed_roughness

# The noise's standard deviation is at least this share of the data's spread. Without a
# bound, a series that the model fits exactly has no posterior.
LEAST_NOISE = 1e-5

# (r + 1) / 2 ~ Beta(this, this) for each partial autocorrelation r of the noise. Under a
# flat prior, noise near a unit root takes over the trend of a short series.
CORRELATION_CONCENTRATION = 8.0

# A longer series has more time to bend, jump and drift, so those priors stop tightening here.
_LONGEST_TIGHTENING = 500

# A in ``global scale ~ C+(0, A roughness / N)``. These lie below what N points can show, so that
# terms which the data do not ask for add nothing to the bands.
HARMONIC_SCALE, EDGE_SCALE = 0.05, 0.6

# The shortest wave that a trend beside smooth noise follows, in the longest and shortest periods.
_WAVE_IN_LONGEST, _WAVE_IN_SHORTEST = 2, 14
_RARITY_IF_SMOOTH = 10_000

_FEWEST_DIFFERENCES = 5
_CAPPED_NORMAL_MEAN = 0.756
_BLOCK = 10


@dataclass(frozen=True)
class Structure:
    """Scales are in units of the data's spread."""

    periods: tuple[float, ...]
    published: bool
    seasons: tuple[Season, ...]  # the recommended model's; empty for the published one
    outliers: bool
    volatility: bool
    level_shifts: bool
    ar_order: int
    regressors: int = 0
    selected: int = 0  # the first regressors, which have a spike and slab in place of the horseshoe
    inclusion: float = 0.5  # the prior probability of each of those
    adaptive: bool = True  # or else the trend's local scales are all one
    is_smooth: bool = False  # whether the noise is, so that the trend has to be kept stiff
    priors: Priors = ()
    names: tuple[str, ...] = ()  # of the regressors, if there are priors
    # Prior standard deviations of the first level and the first slope.
    first_level_sd: float = 10.0
    first_slope_sd: float = 1.0
    vague_log_variance_sd: float = 10.0

    @property
    def rows(self) -> list[slice]:
        """Where each harmonic season's terms lie among those of all."""
        ends = np.cumsum([len(season.weights) for season in self.seasons])
        return [slice(first, end) for first, end in zip([0, *ends], ends, strict=False)]

    @property
    def is_selected(self) -> np.ndarray:
        return np.arange(self.regressors) < self.selected

    @property
    def edge_loadings(self) -> np.ndarray:
        """Of all harmonic seasons, shape (2 * term, edge)."""
        loadings: np.ndarray = block_diag(*(season.edge_loadings for season in self.seasons))
        return loadings

    def trend_prior(self, length: Array | int) -> Array | float:
        """A in ``trend_scale ~ C+(0, A unit)``.

        Changes of slope add up twice, so under the paper's 1 / N even a straight line wiggles.
        """
        if not self.adaptive:  # A smooth trend has no local scales, so this one is larger.
            return 1 / capped(length)
        return 1 / length if self.published else 0.25 / capped(length) ** 2

    @property
    def trend_limit(self) -> float:
        """Where that prior is truncated, in the same unit.

        A trend that bends all the time fits smooth noise well, and could then cancel a season. At
        this scale its spectrum falls below the noise's at a wave much longer than any season.
        """
        if not self.is_smooth:
            return np.inf
        wave = max(_WAVE_IN_LONGEST * max(self.periods), _WAVE_IN_SHORTEST * min(self.periods))
        return (2 * np.pi / wave) ** 2

    def log_variance_prior(self, roughness: Array | float) -> tuple[Array | float, float]:
        """The mean and standard deviation of log(sigma^2).

        Under a vague prior, outliers or harmonics can take all of a short series' noise.
        """
        if self.published:
            return 0.0, self.vague_log_variance_sd
        return 2 * jnp.log(roughness), 2.0

    @property
    def volatility_prior(self) -> float:
        """A in ``volatility_scale ~ HalfNormal(A)``.

        With the paper's 1, a burst of AR noise can stand in for a break in the trend.
        """
        return 1.0 if self.published else 0.15

    @property
    def volatility_limit(self) -> float:
        """The largest ``volatility_scale``. Faster volatility would imitate outliers.

        Smooth noise could take a season's peaks with it, differently in each chain.
        """
        return np.inf if self.published else 0.25 if self.is_smooth else 0.4

    @property
    def outlier_prior(self) -> float:
        """A in ``outlier_scale ~ C+(0, A unit)``, for the ``prior_unit``.

        The paper's 1 lets the outliers take over the everyday noise.
        """
        return 1.0 if self.published else 0.01

    @property
    def least_outlier(self) -> float:
        """Where that prior is truncated, in units of roughness / N.

        All smaller scales mean no outliers, and a chain that wanders among them mixes slowly.
        """
        return 0.0 if self.published else 2.0

    @property
    def most_outlier(self) -> float:
        """Its other end. Beside smooth noise, small outliers would act as a second noise."""
        return 2 * self.least_outlier if self.is_smooth else np.inf

    def shift_prior(self, roughness: tuple[Any, Any], length: Array | int) -> tuple[Array, Array]:
        """A in ``shift_scale ~ C+(0, A)``, and where that prior is truncated.

        The bound allows about one shift of the noise's size. Without it, the trend turns into a
        random walk that follows the noise. Larger shifts come from the local scales' heavy tails.
        Smooth noise barely tells a shift from a step of its own, so there shifts must be rarer.
        """
        fast, slow = roughness
        rarity = _RARITY_IF_SMOOTH * length if self.is_smooth else capped(length)
        return 0.05 * slow / rarity, 2 * fast / rarity


def capped(length: Array | int) -> Any:
    return (np if isinstance(length, int) else jnp).minimum(length, _LONGEST_TIGHTENING)


class Roughness(NamedTuple):
    """Standard deviations, in units of the data's spread."""

    fast: Any  # from one time to the next
    slow: Any  # of white noise that would blur a slow change as much; at least `fast`


def guess_roughness(y: Any, periods: tuple[float, ...]) -> Roughness:
    """From a standardised NumPy or JAX series."""
    xp = y.__array_namespace__()
    latest = xp.maximum.accumulate(xp.where(xp.isnan(y), 0, xp.arange(len(y))))
    steps, lags = y - _delayed(y, 1), [round(period) for period in periods]
    fast = _least_size([y - _delayed(y[latest], 1), *_without_seasons(steps, lags)])
    sums = sum(_delayed(y, lag) for lag in range(_BLOCK)) / np.sqrt(_BLOCK)
    steps = sums - _delayed(sums, _BLOCK)
    slow = _least_size(_without_seasons(steps, lags) or [steps])
    fast = xp.maximum(fast, LEAST_NOISE)
    return Roughness(fast, xp.where(xp.isfinite(slow), xp.maximum(slow, fast), fast))


def roughness_for(structure: Structure, y: Any) -> Roughness:
    """As the priors fix it, or else guessed."""
    if (fixed := fixed_roughness(structure.priors)) is None:
        return guess_roughness(y, structure.periods)
    return Roughness(np.float64(fixed), np.float64(fixed))


def _without_seasons(steps: Any, lags: list[int]) -> list[Any]:
    """After each seasonal difference, and after all of them."""
    results = []
    for chosen in [[lag] for lag in lags] + [lags] * (len(lags) > 1):
        results.append(steps)
        for lag in chosen:
            results[-1] = (results[-1] - _delayed(results[-1], lag)) / np.sqrt(2)
    return results


def _least_size(differences: list[Any]) -> Any:
    """The least noise that any set of differences implies, with its largest tenth capped."""
    xp = differences[0].__array_namespace__()
    sizes = xp.sort(xp.abs(xp.stack(differences))) / np.sqrt(2)
    counts = xp.isfinite(sizes).sum(axis=1)
    caps = sizes[xp.arange(len(sizes)), 9 * (counts - 1) // 10, None]
    totals = xp.nansum(xp.minimum(sizes, xp.where(caps > 0, caps, np.inf)), axis=1)
    guesses = xp.where(counts >= _FEWEST_DIFFERENCES, totals / xp.maximum(counts, 1), np.inf)
    return guesses.min() / _CAPPED_NORMAL_MEAN


def _delayed(series: Any, lag: int) -> Any:
    return series.__array_namespace__().pad(series, (lag, 0), constant_values=np.nan)[: len(series)]
