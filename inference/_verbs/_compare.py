"""``compare``: score several models' backtests beside the seasonal naive forecast."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...models.base import Model
from ...series._checks import check_probability, whole
from ...series._detect import found_periods
from ...series._errors import DataWarning, InputError, collected_warnings, warn
from ...series._input import CheckedSeries, check_series
from ...series._spans import origin_places
from .._results._result import InferenceData, Result
from .._scores import naive_quantiles, scores, seasonal_changes, shares_for
from ._arguments import check_models, check_settings
from ._backtest import Vintages, regressors_for
from ._forecast import future_of, stream_of
from ._summary import has_converged

NAIVE = "seasonal naive"


def compare(
    models: Iterable[Model | Callable[..., Any]] | Mapping[str, Model | Callable[..., Any]],
    y: Any,
    x: Any = None,
    *,
    horizon: int,
    origins: int | Iterable[Any],
    step: int | None = None,
    period: int | None = None,
    level: float = 0.95,
    refit: bool = True,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Backtest each model on one series, and score them all on the same values.

    Other arguments are those of ``backtest``. ``draws``, ``warmup`` and ``thin`` apply only to the
    models that are sampled.

    Args:
        models: a list, or a mapping from the names to show.
        period: the steps that the seasonal naive forecast looks back. By default it is the shortest
            period that a model names, or else that y shows up to the first origin, or else 1.

    Returns:
        A row for each model and for ``"seasonal naive"``, with the least CRPS first. ``mase`` is
        the median's absolute error, over the naive forecast's mean one before that origin (Hyndman
        and Koehler 2006). ``crps`` is the continuous ranked probability score, in y's units, and
        ``crps_se`` is the standard error over the origins of its excess over the first row's.
        ``coverage`` and ``width`` are the bands', and ``converged`` is the share of fits that did.
        ``attrs["period"]`` has the naive forecast's period.
    """
    named = check_models("models", models)
    if NAIVE in named:
        raise InputError(f"models has the name {NAIVE!r}, which is always added. Choose another.")
    settings = {}
    for name, model in named.items():
        checked = check_settings(model, None, chains, seed, None, None, None)
        lengths = (None,) * 3 if checked.is_light else (draws, warmup, thin)
        settings[name] = check_settings(model, None, chains, seed, *lengths)
    horizon, level = whole("horizon", horizon, 1), check_probability("level", level)
    series = check_series(y)
    places = origin_places(series.index, origins, horizon, step)
    table = regressors_for(x, series, places, horizon)
    period = _period(named.values(), series, places[0] + 1) if period is None else period
    period, values = whole("period", period, 1), series.values
    if not seasonal_changes(values[: places[0] + 1], period).any():
        raise InputError(
            f"y shows no change over {period} steps up to the first origin, so MASE has no scale. "
            "Pass later origins, or another period."
        )

    shares = shares_for(level)
    actuals = {end: values[end : end + horizon] for end in places + 1}
    naive = [(naive_quantiles(values[:k], period, len(a), shares), 1) for k, a in actuals.items()]
    scored = [~np.isnan(a + q[:, 0]) for a, (q, _) in zip(actuals.values(), naive, strict=True)]
    if not np.concatenate(scored).any():
        raise InputError("y has no value to score after the origins. Pass other origins.")
    for note in series.notes:
        warn(note, DataWarning)

    forecasts = {NAIVE: naive}
    for name, model in named.items():
        vintages = Vintages(model._with_rows(series), series, table, refit, settings[name])
        forecasts[name] = _forecasts(name, vintages, horizon, shares, places, executor, progress)
    scales = [np.abs(seasonal_changes(values[:end], period)).mean() for end in actuals]
    rows = {
        name: pd.concat(
            map(_origin_scores, forecast, actuals.values(), scored, scales), keys=list(actuals)
        )
        for name, forecast in forecasts.items()
    }
    report = _report(rows)
    report.attrs["period"] = period
    return report


def _period(models: Iterable[Model], series: CheckedSeries, end: int) -> int:
    named = [model._with_steps(series.index)._periods for model in models if not model._detects]
    periods = sum(named, ()) or found_periods(series.values[:end], series.index[:end])
    return round(min(periods, default=1))


def _forecasts(
    name: str, vintages: Vintages, horizon: int, shares: np.ndarray, *running: Any
) -> list[Any]:
    """At each origin, the quantiles and whether the fit converged."""
    length = len(vintages.series.index)

    def read(idata: InferenceData, end: int) -> tuple[np.ndarray, bool]:
        x, count = vintages.regressors(slice(end, end + horizon)), min(horizon, length - end)
        result = Result.open(idata)
        future = future_of(result, count, x, seed=stream_of(result, vintages.settings.seed))[1]
        return future.quantiles(shares).reshape(len(shares), count).T, has_converged(idata)

    try:
        with collected_warnings() as warnings:
            found = vintages.map(read, *running)
    except InputError as error:
        raise InputError(f"For {name}: {error}") from None
    for warning in warnings:
        if str(warning) not in vintages.series.notes:
            warn(f"For {name}: {warning}", type(warning))
    return found


def _origin_scores(
    forecast: Any, actual: np.ndarray, is_scored: np.ndarray, scale: float
) -> pd.DataFrame:
    """A row for each value after one origin."""
    table = scores(forecast[0][is_scored], actual[is_scored], scale)
    return table.assign(converged=float(forecast[1]))


def _report(rows: dict[str, pd.DataFrame]) -> pd.DataFrame:
    report = pd.DataFrame({name: table.mean() for name, table in rows.items()}).T
    report = report.sort_values("crps", kind="stable").rename_axis("model")
    by_origin = pd.DataFrame({k: row["crps"].groupby(level=0).mean() for k, row in rows.items()})
    report.insert(2, "crps_se", by_origin.sub(by_origin[report.index[0]], axis=0).sem())
    return report
