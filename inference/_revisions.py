"""``revisions``: how a component's past changed as later values came in."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import Model
from ..series._errors import InputError, first_few
from ..series._origins import origin_places
from ..series._regressors import check_regressors
from ._arguments import check_settings
from ._binding import check_y
from ._components import components
from ._result import InferenceData
from ._vintages import Vintages


def revisions(
    model: Model,
    y: Any,
    x: Any = None,
    *,
    origins: int | Iterable[Any],
    step: int | None = None,
    component: str = "adjusted",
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
    """The revision history: each earlier estimate beside the one from the whole series.

    Arguments are as in ``backtest``. For a sampled model the revisions include Monte Carlo error.

    Args:
        origins: how many, of which the last is one step before y's end; or a list of times.
        step: the steps between counted origins; by default 1.
        component: a column of ``components``.

    Returns:
        A frame indexed by ``origin`` and by each ``time`` up to it, in the component's units. Its
        columns are ``age``, the steps from the time to the origin, so that 0 marks a first release;
        the ``estimate`` at that origin; the ``final`` one; and their difference, the ``revision``.
        For a frame of series the columns are (series, name).
    """
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    series = check_y(model, y)
    places = origin_places(series.index, origins, 1, step)
    vintages = Vintages(model, series, check_regressors(x, series), refit, settings)

    def read(idata: InferenceData, _: int) -> pd.Series | pd.DataFrame:
        table = components(idata)
        names = list(table.select_dtypes(float).columns.unique(-1))
        if component not in names:
            raise InputError(f"component is {component!r}. Pass one of {first_few(names, 10)}.")
        return table[component] if series.columns is None else table.xs(component, axis=1, level=1)

    *earlier, final = vintages.map(
        read, np.append(places, len(series.index) - 1), executor, progress
    )
    tables = [_compared(estimate, final) for estimate in earlier]
    return pd.concat(tables, keys=series.index[places], names=["origin", "time"])


def _compared(estimate: Any, final: Any) -> pd.DataFrame:
    if estimate.ndim > 1:
        each = {label: _compared(own, final[label]) for label, own in estimate.items()}
        return pd.concat(each, axis=1, names=["series"])
    final = final.iloc[: len(estimate)]
    table = {"age": np.arange(len(estimate))[::-1], "estimate": estimate, "final": final}
    return pd.DataFrame(table | {"revision": final - estimate})
