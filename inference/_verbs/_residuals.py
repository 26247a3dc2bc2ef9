"""``residuals`` and ``residual_seasonality``: tests of what a fit leaves."""

import numpy as np
import pandas as pd
from scipy import special

from ...models._components._names import CALENDAR, RESIDUALS
from ...series._detect import line_test
from ...series._errors import InputError
from ...series._periods import Periods, check_length, check_periods, resolved
from .._results._result import InferenceData, Result
from .._results._views import corrected, local_grid, on_local_clock
from .._runners._one_step import one_step_errors

_USUAL_LAGS, _MOST_LAGS = 10, 48


def residuals(idata: InferenceData) -> pd.Series | pd.DataFrame:
    """Each one-step prediction error over its standard deviation (Kitagawa's equation 7).

    They are independent N(0, 1) if the model is right, which ``plot_residuals`` shows. A model that
    is fitted by its likelihood gives them at those estimates, after NUTS too. For another sampled
    model they are a mean over posterior draws of the parameters and of each time's scales, so an
    outlier that the model has explained is no large error. Counts have randomised quantiles.

    Returns:
        A Series on the input's time grid, or a frame if y was one. It is NaN where y is, and
        wherever earlier values leave the prediction undetermined: about one time for each first
        state, and more while the terms of a long period cannot be told apart.
    """
    result = Result.open(idata)
    if RESIDUALS in result.groups or not result.is_sampled:
        return of_result(result)
    errors = one_step_errors(corrected(on_local_clock(result)))
    if (grid := local_grid(result)) is not None:
        errors = np.where(grid.is_repeat[:, None], np.nan, errors[grid.places])
    if result.observed.ndim == 1:
        return pd.Series(errors[:, 0], result.observed.index, name="residual")
    return pd.DataFrame(errors, result.observed.index, result.labels)


def of_result(result: Result) -> pd.Series:
    """Those that it holds."""
    if RESIDUALS not in result.groups:
        raise InputError(
            f"idata has no one-step errors: {result.model!r} was neither sampled nor fitted by its "
            "likelihood, or the group was dropped. Use components(idata)['remainder']."
        )
    values = result.groups[RESIDUALS]["residual"].sel(time=result.posterior["time"])
    return pd.Series(values.to_numpy(), result.observed.index, name="residual")


def diagnose_residuals(values: np.ndarray, periods: np.ndarray, parameters: int) -> pd.DataFrame:
    """The three tests of Durbin and Koopman (2012, section 2.12)."""
    known, rows = values[~np.isnan(values)], {}
    count, third = len(known), round(len(known) / 3)
    if third > 1 and known[:third].any() and known[-third:].any():
        centred = values - known.mean()
        lags = int(min(max(2 * min(periods, default=0), _USUAL_LAGS), _MOST_LAGS, count // 4 + 1))
        products = [centred[lag:] * centred[:-lag] for lag in range(1, lags + 1)]
        squares = [np.nansum(p) ** 2 / max(np.sum(~np.isnan(p)), 1) for p in products]
        portmanteau = (count + 2) / count * sum(squares) / known.var() ** 2
        freedom = max(lags - max(parameters - 1, 0), 1)
        chance = special.chdtrc(freedom, portmanteau)
        rows[f"autocorrelation (Ljung-Box, {lags} lags)"] = (portmanteau, chance)

        scores = (known - known.mean()) / known.std()
        shape = count * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24)
        rows["normality (Jarque-Bera)"] = shape, special.chdtrc(2, shape)

        ratio = np.sum(known[-third:] ** 2) / np.sum(known[:third] ** 2)
        tail = min(special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio))
        rows["variance (last third over first)"] = ratio, 2 * tail
    return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value"])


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
    if len(result.observed) + 2 < 2 * max(tested):
        check_length(len(result.observed), tested)
    return result.joined({k: _of_one(one, tested) for k, one in result.each_series().items()})


def before_and_after(result: Result, period: float) -> dict[str, np.ndarray]:
    """On the components' scale. Shorter seasons are left out of both, since they would mask it."""
    y = result.modelled

    def mean(name: str) -> np.ndarray:
        """Shape (part, time), with no parts if the model lacks it."""
        draws = np.asarray(result.posterior.get(name, np.zeros((1, 1, 0))))
        return np.asarray(draws.mean(axis=(0, 1)).reshape(-1, len(y)))

    seasons = mean("seasonal")
    removed = {
        "before": seasons[result.periods < period].sum(axis=0),
        "after": seasons.sum(axis=0) + mean("holiday").sum(axis=0) + mean(CALENDAR).sum(axis=0),
    }
    if result.has_zeros:  # Logs would drop the zeros, and with them the low season.
        return {k: result.transform.remove(result.rates, season) for k, season in removed.items()}
    return {stage: y - season for stage, season in removed.items()}


def _of_one(result: Result, periods: tuple[float, ...]) -> pd.DataFrame:
    rows = {
        (period, stage): (*qs(np.diff(values), period), *line_test(values, period, periods))
        for period in periods
        for stage, values in before_and_after(result, period).items()
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["period", "stage"])
    return pd.DataFrame(rows.values(), index, ["qs", "qs_p_value", "spectrum", "spectrum_p_value"])


def qs(changes: np.ndarray, period: float) -> tuple[float, float]:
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
