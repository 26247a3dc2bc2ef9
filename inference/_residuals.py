"""``residuals``: standardised one-step errors, and tests that they are Gaussian white noise."""

import numpy as np
import pandas as pd
from scipy import special

from ..series._errors import InputError
from ._result import RESIDUALS, InferenceData, Result

_USUAL_LAGS, _MOST_LAGS = 10, 48


def residuals(idata: InferenceData) -> pd.Series:
    """Each one-step prediction error over its standard deviation (Kitagawa's equation 7).

    They are independent N(0, 1) if the model is right, which ``summary`` tests. They use the
    maximum-likelihood parameters, after NUTS too.

    Returns:
        A Series on the input's time grid. It is NaN where y is, and wherever earlier values leave
        the prediction undetermined: one time for each first state and regression coefficient, and
        more while the terms of a long period cannot be told apart.
    """
    return of_result(Result.open(idata))


def of_result(result: Result) -> pd.Series:
    if RESIDUALS not in result.groups:
        raise InputError(
            f"idata has no one-step errors: {result.model!r} was not fitted by its likelihood, or "
            "the group was dropped. Use components(idata)['remainder']."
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
        rows[f"autocorrelation (Ljung-Box, {lags} lags)"] = (
            portmanteau,
            special.chdtrc(freedom, portmanteau),
        )

        scores = (known - known.mean()) / known.std()
        shape = count * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24)
        rows["normality (Jarque-Bera)"] = shape, special.chdtrc(2, shape)

        ratio = np.sum(known[-third:] ** 2) / np.sum(known[:third] ** 2)
        tail = min(special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio))
        rows["variance (last third over first)"] = ratio, 2 * tail
    return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value"])
