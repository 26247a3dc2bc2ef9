"""R-hat and effective sample size (Vehtari et al. 2021), and the verdict on a fit."""

import functools
from collections.abc import Collection, Container, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from ...samplers._compiler import available_cores
from ._result import parameter_draws

# A fit is doubtful beyond the first pair, and a default fit samples on until it meets the second.
MOST_R_HAT, LEAST_ESS = 1.05, 100
GOAL_R_HAT, GOAL_ESS = 1.02, 400
# Chains that settle on different dates for one break spoil too few times to move a percentile.
MOST_R_HAT_ANYWHERE = 1.3

_SIGNAL = "trend", "seasonal"
_TIMES_CHECKED = 200
_AT_ONCE = 16  # quantities, whose draws then stay in the cache
_SUSPECTS_CHECKED = 8

# The ratio of the 10th percentile of the distance from a limit to the median is 0.15 for a density
# that falls from the limit exponentially, and 0.32 for one that rises from zero there in a line.
_PILED = 0.25
_CLOSE = 0.2  # of the support, beyond which the median may only show that the prior is flat

_GOAL_ESS = 2 * LEAST_ESS
_STUCK = {"r_hat": np.inf, "ess": 1.0, "worst_r_hat": np.inf, "worst_at": 0}


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of draws with shape (chain, draw, quantity).

    These are ArviZ's figures, computed for all quantities at once. Constants give NaN.
    """
    starts = range(0, max(draws.shape[2], 1), _AT_ONCE)
    r_hat, ess = np.hstack([_of_few(draws[..., first : first + _AT_ONCE]) for first in starts])
    return r_hat, ess


def _of_few(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    split = np.ascontiguousarray(_halves(draws).transpose(2, 0, 1), float)
    bulk, ordered = _normal_scores(split)
    median = ordered[:, [(ordered.shape[1] - 1) // 2, ordered.shape[1] // 2]].mean(axis=1)
    tails = _normal_scores(np.abs(split - median[:, None, None]))[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat, ess = np.fmax(_r_hat(bulk), _r_hat(tails)), _ess(bulk)
    varies = ordered[:, -1] > ordered[:, 0]
    return np.where(varies, r_hat, np.nan), np.where(varies, ess, np.nan)


def diagnose(components: Mapping[str, np.ndarray], stops_early: bool = False) -> pd.DataFrame:
    """One row for each component of shape (chain, draw, time).

    ``r_hat`` is the 95th percentile over time and ``ess`` the 5th, from at most 200 times.
    ``worst_r_hat``, at position ``worst_at``, also covers the times where the chains' means
    differ most. A component that the model takes as known has no row. With ``stops_early``,
    nor have the other components if the trend or a season falls short of the goal.
    """
    components = {name: draws for name, draws in components.items() if _varies(draws)}
    if not components:  # The chains never moved.
        return pd.DataFrame(_STUCK, ["trend"])
    rows: dict[str, dict[str, float]] = {}
    signal = [name for name in components if stops_early and name.startswith(_SIGNAL)]
    with ThreadPoolExecutor(available_cores()) as pool:
        for names in (signal, [name for name in components if name not in signal]):
            rows |= zip(names, pool.map(_diagnose_one, [components[k] for k in names]), strict=True)
            if any(rows[k]["r_hat"] > GOAL_R_HAT or rows[k]["ess"] < GOAL_ESS for k in signal):
                break
    names = [name for name in components if name in rows]
    return pd.DataFrame([rows[name] for name in names], names)


def _varies(draws: np.ndarray) -> bool:
    first = draws[0, 0]
    return any(not np.array_equal(d, first, equal_nan=True) for chain in draws for d in chain)


def _diagnose_one(draws: np.ndarray) -> dict[str, float]:
    times = _spread_out(draws.shape[-1])
    checked = np.concatenate([times, _suspects(draws)])
    r_hat, ess = r_hat_and_ess(draws[..., checked])
    # The effect of a rare event may be exactly zero at all the evenly spread times.
    typical = slice(len(times) if np.isfinite(r_hat[: len(times)]).any() else None)
    return {
        "r_hat": np.nanpercentile(r_hat[typical], 95),
        "ess": np.nanpercentile(ess[typical], 5),
        "worst_r_hat": np.nanmax(r_hat),
        "worst_at": checked[np.nanargmax(r_hat)],
    }


def doubtful(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``diagnose`` that fail."""
    sound = (table["r_hat"] <= MOST_R_HAT) & (table["ess"] >= LEAST_ESS)
    sound &= ~_is_signal(table) | (table["worst_r_hat"] <= MOST_R_HAT_ANYWHERE)
    return table[~sound]


def meets_goal(table: pd.DataFrame) -> bool:
    signal = table[_is_signal(table)]
    precise = (signal["r_hat"] <= GOAL_R_HAT) & (signal["ess"] >= GOAL_ESS)
    return bool(precise.all()) and doubtful(table).empty


def has_settled(table: pd.DataFrame) -> bool:
    """Whether the chains roughly agree, so that their draws are worth keeping."""
    signal = table[_is_signal(table)]
    close = signal["r_hat"] <= 2 * MOST_R_HAT - 1
    return bool((close & (signal["worst_r_hat"] <= MOST_R_HAT_ANYWHERE)).all())


def _is_signal(table: pd.DataFrame) -> np.ndarray:
    return np.asarray(table.index.str.startswith(_SIGNAL))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _spread_out(length: int) -> np.ndarray:
    if length <= _TIMES_CHECKED:
        return np.arange(length)
    # Golden-ratio steps cover time evenly without keeping in step with any period.
    return np.unique((np.arange(_TIMES_CHECKED) * (5**0.5 - 1) / 2 % 1 * length).astype(int))


def _suspects(draws: np.ndarray) -> np.ndarray:
    sample = _halves(draws[:, :: max(1, draws.shape[1] // 50)])
    within = sample.var(axis=1).mean(axis=0)
    ratio = sample.mean(axis=1).var(axis=0) / np.where(within > 0, within, np.inf)
    return np.argsort(np.nan_to_num(ratio))[-_SUSPECTS_CHECKED:]


def _normal_scores(split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With each quantity's sorted draws."""
    flat = split.reshape(len(split), -1)
    total, place = flat.shape[1], np.arange(flat.shape[1])
    order = np.argsort(flat, axis=1) + total * np.arange(len(flat))[:, None]
    ordered, doubled = flat.ravel()[order], 2 * place
    if not (differs := ordered[:, 1:] != ordered[:, :-1]).all():
        # Tied values share the mean of their first and last ranks.
        differs = np.pad(differs, ((0, 0), (1, 1)), constant_values=True)
        first = np.maximum.accumulate(np.where(differs[:, :-1], place, 0), axis=1)
        last = np.minimum.accumulate(np.where(differs[:, 1:], place, total)[:, ::-1], axis=1)
        doubled = first + last[:, ::-1]
    scores = np.empty(flat.size)
    scores[order] = _scores_of_half_ranks(total)[doubled]
    return scores.reshape(split.shape), ordered


@functools.lru_cache(maxsize=4)
def _scores_of_half_ranks(total: int) -> np.ndarray:
    return np.asarray(special.ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4)))


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The within-chain variance, and the estimate of the whole posterior's."""
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(scores: np.ndarray) -> np.ndarray:
    within, pooled = _variances(scores)
    return np.sqrt(pooled / within)


def _ess(scores: np.ndarray) -> np.ndarray:
    count, chains, draws = scores.shape
    size = fft.next_fast_len(2 * draws, real=True)
    waves = fft.rfft(scores - scores.mean(axis=2, keepdims=True), size)
    power = waves.real**2 + waves.imag**2
    covariance = fft.irfft(power.mean(axis=1), size)[:, : draws - draws % 2] / draws
    within, pooled = _variances(scores)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation.reshape(count, -1, 2).sum(axis=2), axis=1)
    total = chains * draws
    return total / np.maximum(2 * pairs.clip(min=0).sum(axis=1) - 1, 1 / np.log10(total))


def parameter_table(posterior: xr.Dataset) -> pd.DataFrame:
    columns = parameter_draws(posterior.drop_vars("included", errors="ignore"))
    if not columns:  # A user's function may have only components.
        return pd.DataFrame([], None, ["mean", "sd", "lower", "upper", "r_hat", "ess"], float)
    draws = np.stack(list(columns.values()), axis=-1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    r_hat, ess = r_hat_and_ess(draws)
    moments = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1), ddof=1)}
    table = moments | {"lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess}
    return pd.DataFrame(table, list(columns))


def doubtful_parameters(posterior: xr.Dataset, unjudged: Container[str] = ()) -> list[str]:
    """A phrase for each parameter that fails the checks."""
    return [
        f"{name} has R-hat {row.r_hat:.2f} and {row.ess:.0f} effective draws"
        for name, row in parameter_table(posterior).iterrows()
        if name not in unjudged and (row.r_hat > MOST_R_HAT or row.ess < LEAST_ESS)
    ]


def at_limits(posterior: xr.Dataset, limits: Mapping[str, Any]) -> dict[str, float]:
    """The rows whose draws are densest at an end of their prior's support, with that end.

    ``limits`` gives both ends, by a row or by a whole variable. A scale may pile at zero in peace.
    """
    piled = {}
    for label, draws in parameter_draws(posterior).items() if limits else ():
        low, high = limits.get(label) or limits.get(label.partition("[")[0]) or (None, None)
        width = np.inf if low is None or high is None else high - low
        for end in (end for end in (low or None, high) if end is not None):
            near, middle = np.quantile(np.abs(draws - end), [0.1, 0.5])
            if near < _PILED * middle and middle < _CLOSE * width:
                piled[label] = float(end)
    return piled


def are_precise(posterior: xr.Dataset, unjudged: Collection[str] = ()) -> bool:
    table = parameter_table(posterior).drop(list(unjudged), errors="ignore")
    return not ((table["r_hat"] > GOAL_R_HAT) | (table["ess"] < _GOAL_ESS)).any()
