"""Everything fixed about a BASTION model, which its NumPyro function and its sweep share."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag

from .._harmonics import Season

# The noise's standard deviation is at least this share of the data's spread. Without a
# bound, a series that the model fits exactly has no posterior.
LEAST_NOISE = 1e-5

# (r + 1) / 2 ~ Beta(this, this) for each partial autocorrelation r of the noise. Under a
# flat prior, noise near a unit root takes over the trend of a short series.
CORRELATION_CONCENTRATION = 8.0

# The level shifts' global scale, in units of roughness / N: about one shift of the noise's
# size in a series. It is fixed because a free one turns the trend into a random walk that
# follows the noise. Larger shifts come from the local scales' heavy tails. The edges of a
# season have the same scale, with the period for N.
SHIFT_SCALE = 2.0

_FEWEST_DIFFERENCES = 5
_CAPPED_NORMAL_MEAN = 0.756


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
    def edge_loadings(self) -> np.ndarray:
        """Of all harmonic seasons, shape (2 * term, edge)."""
        loadings: np.ndarray = block_diag(*(season.edge_loadings for season in self.seasons))
        return loadings

    @property
    def edge_prior(self) -> np.ndarray:
        """The global scale of each edge, in units of the roughness."""
        return np.concatenate([np.full(s.edges, SHIFT_SCALE / s.period) for s in self.seasons])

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
        """The largest ``volatility_scale``. Faster volatility would imitate outliers."""
        return np.inf if self.published else 0.4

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


def guess_roughness(y: Any, periods: tuple[float, ...]) -> Any:
    """A guess at the noise's standard deviation, from a standardised NumPy or JAX series.

    It is the least mean absolute difference, first or seasonal, with the largest tenth capped.
    """
    xp = y.__array_namespace__()
    latest = xp.maximum.accumulate(xp.where(xp.isnan(y), 0, xp.arange(len(y))))
    steps = xp.diff(y)
    differences = [(y[1:] - y[latest[:-1]]) / np.sqrt(2)] + [
        xp.pad((steps[lag:] - steps[:-lag]) / 2, (0, lag), constant_values=np.nan)
        for lag in map(round, periods)
    ]
    sizes = xp.sort(xp.abs(xp.stack(differences)))
    counts = xp.isfinite(sizes).sum(axis=1)
    caps = sizes[xp.arange(len(sizes)), 9 * (counts - 1) // 10, None]
    totals = xp.nansum(xp.minimum(sizes, xp.where(caps > 0, caps, np.inf)), axis=1)
    guesses = xp.where(counts >= _FEWEST_DIFFERENCES, totals / xp.maximum(counts, 1), np.inf)
    return xp.maximum(guesses.min() / _CAPPED_NORMAL_MEAN, LEAST_NOISE)
