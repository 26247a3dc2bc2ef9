"""``predict`` and ``forecast``: the posterior predictive distribution of future values."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import ORIGIN
from ..series._append import later_regressors
from ..series._checks import check_probability, whole
from ..series._errors import InputError
from ..series._grid import following
from ._result import InferenceData, Result

_TRIMMED = 0.01
_MOST_VALUES = 2**28  # draws times horizon; simulating holds several arrays of this size


def predict(idata: InferenceData, horizon: int, x: Any = None, *, seed: int = 0) -> pd.DataFrame:
    """Joint draws of the next ``horizon`` values, one path for each posterior draw.

    They carry the uncertainty of the parameters, and future changes of the trend, the seasons
    and the volatility, as well as future outliers and noise.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        horizon: the number of steps.
        x: the regressors at those steps, if the fit had any. They are aligned by time and name.
        seed: the same seed gives the same paths.

    Returns:
        A frame in the data's units, with a row for each future time and a column for each draw.
    """
    result, horizon = Result.open(idata), whole("horizon", horizon, 1)
    rng = np.random.default_rng(whole("seed", seed, 0))
    origin = result.whole(ORIGIN, "a forecast").sel(
        chain=result.posterior["chain"], draw=result.posterior["draw"]
    )
    count = origin.sizes["chain"] * origin.sizes["draw"]
    if count * horizon > _MOST_VALUES:
        raise InputError(
            f"horizon is {horizon}, too long to hold for {count} draws. Pass at most "
            f"{_MOST_VALUES // count}, or fewer draws, as in idata.isel(draw=slice(50))."
        )
    future, past = following(result.observed.index, horizon), result.regressors
    ahead = later_regressors(x, None if past is None else list(past), future, future)
    y = result.modelled
    columns = np.zeros((len(y) + horizon, 0)) if ahead is None else pd.concat([past, ahead])
    draws = {
        str(name): values.transpose("chain", "draw", ...)
        .to_numpy()
        .reshape(count, *values.shape[2:])
        for group in (result.posterior, origin)
        for name, values in group.items()
    }
    paths = result.model._simulate_ahead(rng, draws, y, np.asarray(columns))
    if result.model._takes_log:
        paths = np.exp(np.minimum(paths, np.log(np.finfo(float).max / count)))
    return pd.DataFrame(paths.T, future).rename_axis(columns="draw")


def forecast(
    idata: InferenceData, horizon: int, x: Any = None, *, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """Summarise ``predict``, whose arguments these are, at each future time.

    Args:
        level: the probability within each pointwise, equal-tailed band.

    Returns:
        The columns ``mean``, ``median``, ``lower`` and ``upper``, in the data's units. The tails
        are too heavy for a plain mean, so ``mean`` leaves out 1% of the draws at each end.
    """
    level = check_probability("level", level)
    paths = predict(idata, horizon, x, seed=seed)
    ordered = np.sort(paths.to_numpy())
    cut = min(math.ceil(_TRIMMED * ordered.shape[1]), (ordered.shape[1] - 1) // 2)
    mean = ordered[:, cut : ordered.shape[1] - cut].mean(axis=1)
    median, lower, upper = np.quantile(ordered, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
    table = {"mean": mean, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(table, paths.index)
