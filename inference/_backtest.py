"""``backtest``: forecasts from past origins, each made with what was known then."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import Model
from ..series._checks import check_probability, flag, whole
from ..series._errors import DataWarning, InputError, first_few
from ..series._origins import origin_places
from ..series._regressors import align_regressors
from ._arguments import check_method, check_model
from ._binding import check_y
from ._fit import fit, update
from ._forecast import forecast
from ._progress import progress_bar
from ._summary import has_converged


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

    Returns:
        A frame indexed by ``origin`` and ``time``, in the data's units. Its columns are ``step``,
        from 1; ``actual``, which is NaN where y is; those of ``forecast``; and whether that
        origin's fit ``converged``. Forecasts stop at y's end. For a frame of series the columns are
        (series, name).
    """
    check_model(model)
    method, refit = check_method(model, method), flag("refit", refit)
    horizon, level = whole("horizon", horizon, 1), check_probability("level", level)
    series = check_y(model, y)
    series.transformed(model.log)  # A bad value is refused now, not after many fits.
    places = origin_places(series.index, origins, horizon, step)
    values, needed = series.to_pandas(), series.is_observed
    for place in places:
        needed[place + 1 : place + 1 + horizon] = True
    table = None if x is None else align_regressors(x, series.index, series.rows, needed)
    for note in series.notes:
        warnings.warn(note, DataWarning, stacklevel=2)

    def regressors(times: slice) -> pd.DataFrame | None:
        return None if table is None else table.iloc[times]

    settings: dict[str, Any] = {"draws": draws, "warmup": warmup, "thin": thin, "progress": False}
    own: dict[str, Any] = {"method": method, "chains": chains, "seed": seed}
    idata, seen, tables = None, 0, []
    with progress_bar(progress, "origin") as bar:
        bar.reset(total=len(places))
        for end in places + 1:
            with _naming(series.index[end - 1 : end]):
                if refit or idata is None:
                    idata = fit(model, values.iloc[:end], regressors(slice(end)), **own, **settings)
                else:
                    new = slice(seen, end)
                    idata = update(idata, values.iloc[new], regressors(new), **settings)
                actual, seen = values.iloc[end : end + horizon], end
                later = regressors(slice(end, end + horizon))
                ahead = forecast(idata, len(actual), later, level=level, seed=seed)
            tables.append(_side_by_side(actual, ahead, has_converged(idata)))
            bar.set_description("fitting", refresh=False)
            bar.update()
    return pd.concat(tables, keys=series.index[places], names=["origin", "time"])


def _side_by_side(actual: Any, ahead: pd.DataFrame, converged: bool) -> pd.DataFrame:
    if actual.ndim > 1:
        each = {label: _side_by_side(own, ahead[label], converged) for label, own in actual.items()}
        return pd.concat(each, axis=1, names=["series"])
    known = pd.DataFrame({"step": np.arange(1, len(actual) + 1), "actual": actual})
    return known.join(ahead.set_axis(actual.index)).assign(converged=converged)


@contextmanager
def _naming(origin: pd.Index) -> Iterator[None]:
    """Say at which origin a warning or an input error arose."""
    prefix, caught = f"At the origin {first_few(origin)}:", []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError as error:
        raise InputError(f"{prefix} {error}") from None
    for warning in caught:
        warnings.warn(f"{prefix} {warning.message}", warning.category, stacklevel=4)
