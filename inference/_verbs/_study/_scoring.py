"""Scores of draws, and of normal estimates, against a truth."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

# A result shows those that its truths call for. Checkpoints hold them in this order.
SCORES = "mse", "coverage", "width", "r_hat", "estimate", "sd", "inclusion", "bias", "crps"
R_HAT = SCORES.index("r_hat")

BAD_SERIES = "the design's y is infinite, constant, nearly all missing, or not positive under a log"
BAD_REGRESSORS = "the design's x is not finite, or has a constant column"
BAD_TRUTH = "the design's truth is not finite"
NOT_FINITE = "the sampler became infinite or NaN"
NO_OPTIMUM = "the optimiser stopped short of a maximum"
REFUSED = "the model refused the series: "


class Outcome(NamedTuple):
    """Of one model on one replicate."""

    scores: Mapping[str, np.ndarray]  # ``SCORES`` by row, such as ``trend`` or ``coefficient[x0]``
    failure: str = ""


def errors_of(draws: Any, truth: Any, unit: Any) -> Any:
    """Shape (..., row, time or 1). Those of a component are in the ``unit``."""
    # A component's need few digits, and single precision has the fast `top_k`.
    return draws - truth if truth.shape[-1] == 1 else ((draws - truth) / unit).astype(jnp.float32)


def of_errors(level: float, can_be_zero: bool, errors: Array, truth: Array, unit: Any) -> Array:
    """From ``errors_of``, with chains and draws in front, to (row, score)."""
    is_parameter = truth.shape[-1] == 1
    unit, tail = 1.0 if is_parameter else unit, (1 - level) / 2

    def score(errors: Array, truth: Array) -> Array:
        pooled = errors.reshape(-1, errors.shape[-1]).T
        lower, upper = -_upper_quantile(-pooled, tail), _upper_quantile(pooled, tail)
        mean = unit * pooled.astype(float).mean(axis=1)
        found = {
            "mse": jnp.mean(mean**2),
            "coverage": jnp.mean((lower <= 0) & (upper >= 0), dtype=float),
            "width": unit * jnp.mean(upper - lower),
            "r_hat": r_hat(errors.astype(float)),
            "sd": unit * pooled.astype(float).std(axis=1, ddof=1).mean(),
            "bias": mean.mean(),
        }
        if is_parameter:
            found["estimate"] = mean[0] + truth[0]
        if is_parameter and can_be_zero:
            found["inclusion"] = jnp.mean(errors != -truth, dtype=float)
        return jnp.array([found.get(name, np.nan) for name in SCORES])

    return jax.vmap(score, (2, 0))(errors, truth)


def of_band(band: Any, truth: Any, **more: float) -> np.ndarray:
    """The scores of one row, from its lower end, its estimate and its upper end."""
    lower, center, upper = band
    found = {
        "mse": np.mean((center - truth) ** 2),
        "coverage": np.mean(np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))),
        "width": np.mean(upper - lower),
        "bias": np.mean(center - truth),
    }
    return np.array([(found | more).get(name, np.nan) for name in SCORES])


def reach_of(level: float) -> float:
    """Of a normal band, in standard deviations."""
    return float(special.ndtri((1 + level) / 2))


def r_hat(draws: Array) -> Array:
    """The 95th percentile over time of split R-hat, from (chain, draw, time)."""
    half = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    within, between = split.var(axis=1, ddof=1).mean(axis=0), split.mean(axis=1).var(axis=0, ddof=1)
    # Chains that never move agree if they stand at one value.
    is_still = jnp.ptp(split, axis=(0, 1)) == 0
    ratio = jnp.where(is_still, 0, between / jnp.maximum(within, 1e-12 * between))
    return jnp.sqrt(1 - 1 / half + _upper_quantile(ratio, 0.05))


def _upper_quantile(values: Array, tail: float) -> Array:
    """Along the last axis. Rank ``tail (n + 1)`` leaves that probability above it, for any n."""
    if values.shape[-1] == 1:
        return values[..., 0]
    place = max(tail * (values.shape[-1] + 1) - 1, 0)
    top = lax.top_k(values, int(place) + 2)[0].astype(float)
    return top[..., -2] + place % 1 * (top[..., -1] - top[..., -2])
