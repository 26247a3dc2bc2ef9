"""``backtest``: forecasts from past origins, each made with what was known then."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import Model
from ..series._checks import check_probability, whole
from ..series._input import CheckedSeries
from ..series._origins import origin_places
from ..series._regressors import align_regressors
from ._arguments import check_settings
from ._binding import check_y
from ._forecast import forecast
from ._result import InferenceData
from ._summary import has_converged
from ._vintages import Vintages


def backtest(
    model: Model,
    y: Any,
    x: Any = None,
    *,
    horizon: int,
    origins: int | Iterable[Any],
    step: int | None = None,
    level: float = 0.95,
    refit: bool = True,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rolling-origin forecasts beside what then happened.

    At each origin the model sees ``y`` up to and including that time, and nothing later: not for
    its search, its transform or its scaling. Other arguments are those of ``fit``.

    Args:
        x: regressors for every time. Their values after an origin are taken as known.
        horizon: the steps to forecast from each origin.
        origins: how many, of which the last is ``horizon`` steps before y's end; or a list of
            times in y's index.
        step: the steps between counted origins; by default ``horizon``.
        level: the probability within the bands.
        refit: search and estimate anew at each origin. If False, only the first origin does, and
            the later ones ``update`` its result, which is faster.
        executor: a Dask client or any ``concurrent.futures`` executor. Each origin is a task, or
            all are one if ``refit`` is False.

    Returns:
        A frame indexed by ``origin`` and ``time``, in the data's units. Its columns are ``step``,
        from 1; ``actual``, which is NaN where y is; those of ``forecast``; and whether that
        origin's fit ``converged``. Forecasts stop at y's end. For a frame of series the columns are
        (series, name).
    """
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    horizon, level = whole("horizon", horizon, 1), check_probability("level", level)
    series = check_y(model, y)
    places = origin_places(series.index, origins, horizon, step)
    vintages = Vintages(model, series, regressors_for(x, series, places, horizon), refit, settings)

    def read(idata: InferenceData, end: int) -> pd.DataFrame:
        later = slice(end, end + horizon)
        actual = series.to_pandas().iloc[later]
        ahead = forecast(idata, len(actual), vintages.regressors(later), level=level, seed=seed)
        return _side_by_side(actual, ahead, has_converged(idata))

    tables = vintages.map(read, places, executor, progress)
    return pd.concat(tables, keys=series.index[places], names=["origin", "time"])


def regressors_for(
    x: Any, series: CheckedSeries, places: np.ndarray, horizon: int
) -> pd.DataFrame | None:
    """They are needed wherever y is observed or forecast."""
    needed = series.is_observed
    for place in places:
        needed[place + 1 : place + 1 + horizon] = True
    return None if x is None else align_regressors(x, series.index, series.rows, needed)


def _side_by_side(actual: Any, ahead: pd.DataFrame, converged: bool) -> pd.DataFrame:
    if actual.ndim > 1:
        each = {label: _side_by_side(own, ahead[label], converged) for label, own in actual.items()}
        return pd.concat(each, axis=1, names=["series"])
    known = pd.DataFrame({"step": np.arange(1, len(actual) + 1), "actual": actual})
    return known.join(ahead.set_axis(actual.index)).assign(converged=converged)
