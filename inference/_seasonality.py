"""``residual_seasonality``: whether a season is left in the adjusted series."""

import numpy as np
import pandas as pd
from scipy import special

from ..series._detect import line_test
from ..series._errors import InputError
from ..series._periods import Periods, check_length, check_periods, resolved
from ._result import InferenceData, Result


def residual_seasonality(idata: InferenceData, periods: Periods | None = None) -> pd.DataFrame:
    """Test the changes of the data and of the adjusted series, on the components' scale.

    QS is the Ljung-Box sum over the lags of one and two cycles, to the nearest step. It counts
    only positive autocorrelations, and is 0 unless the first is; its p-value is from chi-square(2).
    The spectral test is that of ``detect_periods``. A small p-value after adjustment means that a
    season is left. The model's shorter seasons are removed before a longer one is tested. Counts
    that include zeros are tested in their own units.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        periods: those to test; by default the model's.

    Returns:
        A frame indexed by ``period`` and by ``stage``, which is ``"before"`` or ``"after"``, with
        the columns ``qs``, ``qs_p_value``, ``spectrum`` and ``spectrum_p_value``. For a frame of
        series the columns are (series, name).
    """
    result = Result.open(idata)
    tested = check_periods(result.periods if periods is None else periods)
    if tested == "auto" or not (tested := resolved(tested, result.observed.index)):
        raise InputError("There is no period to test. Pass one, as in periods=12.")
    check_length(len(result.observed) + 2, tested)
    return result.joined({k: _of_one(one, tested) for k, one in result.each_series().items()})


def before_and_after(result: Result, period: float) -> dict[str, np.ndarray]:
    """On the components' scale. Shorter seasons are left out of both, since they would mask it."""
    y = result.modelled

    def mean(name: str) -> np.ndarray:
        """Shape (part, time), with no parts if the model lacks it."""
        draws = (
            result.posterior[name].to_numpy() if name in result.posterior else np.zeros((1, 1, 0))
        )
        return np.asarray(draws.mean(axis=(0, 1)).reshape(-1, len(y)))

    seasons = mean("seasonal")
    removed = {
        "before": seasons[result.periods < period].sum(axis=0),
        "after": seasons.sum(axis=0) + mean("holiday").sum(axis=0),
    }
    if result.has_zeros:  # Zeros fall in the low season, so without them it would seem to remain.
        return {stage: result.observed.to_numpy() / np.exp(own) for stage, own in removed.items()}
    return {stage: y - own for stage, own in removed.items()}


def _of_one(result: Result, periods: tuple[float, ...]) -> pd.DataFrame:
    rows = {
        (period, stage): (*_qs(np.diff(values), period), *line_test(values, period, periods))
        for period in periods
        for stage, values in before_and_after(result, period).items()
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["period", "stage"])
    return pd.DataFrame(rows.values(), index, ["qs", "qs_p_value", "spectrum", "spectrum_p_value"])


def _qs(changes: np.ndarray, period: float) -> tuple[float, float]:
    count, statistic = np.sum(~np.isnan(changes)), 0.0
    if count < 2:
        return np.nan, np.nan
    centred = changes - np.nanmean(changes)
    for lag in (round(period), round(2 * period)):
        products = centred[lag:] * centred[:-lag]
        if not (total := np.nansum(products)) > 0:
            break
        correlation = total / np.nansum(centred**2)
        statistic += count * (count + 2) * correlation**2 / np.sum(~np.isnan(products))
    return statistic, float(special.chdtrc(2, statistic))
