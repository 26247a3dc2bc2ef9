"""Make any model's future one that a person could believe, or say that it is not."""

import numpy as np
import pandas as pd

from ...models._components._names import is_term
from ...models._futures import Bounded, Rounded, Sampled, Shifted
from ...models.base import Future
from ...series._errors import DataWarning, first_few, warn
from ...series._screening import closed_times, is_yes_or_no
from .._results._result import Result

_CHANCE_OF_SHIFT, _LARGEST_SHIFT = 0.1, 10.0  # the second as a ratio
_RECENT = 200  # values that show how coarse the data are
_MOST_TIES = 0.3  # of those may equal the commonest value
_NOISE_TERMS = ("outlier", "ar")  # which count among the errors
_SLIVER = 0.5  # of the range of the recent errors
_BIASED = 3.0  # standard errors of their mean
_AT_A_BOUND = 0.05  # of the recent values
_FAR = 2.0  # times the range of the data beyond their ends, or times those ends themselves


def plausible(result: Result, future: Future, times: pd.Index, seed: int) -> Future:
    """With a band that is no sliver, room for a shift at the end, and within the bounds."""
    series, is_whole = result.series, bool(result.counts) or result.specification._has_whole_future
    y = series.usable.reshape(len(series.index), -1)
    recent = [column[~np.isnan(column)][-_RECENT:] for column in y.T]
    has_ties = np.unique(recent[0], return_counts=True)[1].max() > _MOST_TIES * len(recent[0])
    if len(recent) == 1 and has_ties and not (is_whole or result.specification._why_no_events):
        future = _widened(result, future, y[:, 0], seed)
    for row, expected in series.set_aside:
        if np.isnan(series.values[row + 1 :]).all():
            value, is_positive = series.values[row], expected > 0 and np.nanmin(series.values) >= 0
            factor = min(value / expected, _LARGEST_SHIFT) if is_positive else 1.0
            offset = 0.0 if is_positive else value - expected
            future = Shifted(future, _CHANCE_OF_SHIFT, factor, offset)
    future = Rounded(future) if is_whole else future
    if (bounds := result.specification.bounds) is None:
        return future
    if bounds == "auto":
        # A user who names a distribution for counts has said what they can be.
        ceilings = [1.0 if not result.counts and is_yes_or_no(column) else np.inf for column in y.T]
        bounds = np.where(np.nanmin(y, axis=0) >= 0, 0.0, -np.inf), np.array(ceilings)
    low, high = (
        np.full((len(times), len(recent)), side * np.inf if end is None else end, float)
        for side, end in zip((-1, 1), bounds, strict=True)
    )
    is_often_at_bound = [
        np.isin(each, (low[0, i], high[0, i])).mean() > _AT_A_BOUND for i, each in enumerate(recent)
    ]
    for i, column in enumerate(y.T):
        is_closed = closed_times(column, series.index.append(times), result.periods)
        low[is_closed, i] = high[is_closed, i] = 0.0
    if is_whole:
        low, high = np.ceil(low), np.floor(high)
    return Bounded(future, low, high, np.array(is_often_at_bound))


def _widened(result: Result, future: Future, y: np.ndarray, seed: int) -> Future:
    """Where many values tie, a robust model takes the rest for outliers. Add their errors back."""
    (one,) = result.each_series().values()
    terms = {name: draws for name, draws in one.components.items() if is_term(name)}
    fitted = sum(terms[name].mean(axis=(0, 1)) for name in terms if name not in _NOISE_TERMS)
    errors = y - result.transform.inverse(np.asarray(fitted))
    errors, tails = errors[~np.isnan(errors)][-_RECENT:], np.array([0.025, 0.975])
    is_sliver = np.ptp(future.quantiles(tails)[:, 0]) < _SLIVER * np.ptp(np.quantile(errors, tails))
    is_biased = abs(errors.mean()) > _BIASED * errors.std() / np.sqrt(len(errors))
    # The future may have a mean of its own, which that bias has not reached.
    is_biased &= abs(future.mean().mean() - np.nanmean(y[-_RECENT:])) > abs(errors.mean()) / 2
    if not (result.adds_up and (is_sliver or is_biased)):
        return future
    paths = future.paths()
    return Sampled(
        paths + np.random.default_rng([seed, 1]).choice(errors, paths.shape), paths + errors.mean()
    )


def warn_if_far(result: Result, times: pd.Index, medians: np.ndarray) -> None:
    """``medians`` has shape (horizon, [series])."""
    if len(np.unique(result.sizes)) > 1:  # The future's own exposure or trials set the size.
        return
    y = result.series.usable.reshape(len(result.observed), -1)
    for label, past, ahead in zip(
        result.labels, y.T, medians.reshape(len(times), -1).T, strict=True
    ):
        low, high = np.nanmin(past), np.nanmax(past)
        is_far = (ahead > high + _FAR * (high - low)) | (ahead < low - _FAR * (high - low))
        is_far |= (low >= 0) & ((ahead > _FAR * high) | (low > 0) & (ahead < low / _FAR))
        if is_far.any():
            which = f" of {label!r}" * (y.shape[1] > 1)
            furthest = ahead[np.argmax(is_far * np.abs(ahead - np.clip(ahead, low, high)))]
            warn(
                f"From {first_few(times[is_far][:1])} the forecast{which} is far outside all that "
                f"y has done, which is from {low:.4g} to {high:.4g}. It reaches {furthest:.4g}. "
                "Look at the last values, and try exclude, bounds or a shorter horizon.",
                DataWarning,
            )


def warn_of_new_regressors(past: pd.DataFrame, future: pd.DataFrame) -> None:
    """Of any that leaves its past range by more than the width of that range."""
    low, high = past.min(), past.max()
    excess = (future - future.clip(low, high, axis=1)).abs() / (high - low)
    for name in excess.columns[excess.max() > 1][:1]:
        time = excess[name].idxmax()
        warn(
            f"x[{name!r}] is {future[name][time]:.6g} at {first_few([time])}, but the fit saw only "
            f"{low[name]:.6g} to {high[name]:.6g}. Its effect so far out is a guess. Check its "
            "units, and do not trust the bands there.",
            DataWarning,
        )
