"""``components``: posterior means and bands as a table."""

import numpy as np
import pandas as pd
from scipy import special

from ...models._components._names import ADJUSTMENT, CALENDAR, CHANGE, MOMENTS, OTHER_TERMS, REMOVED
from ...series._checks import check_probability
from .._results._result import InferenceData, ManyResults, Result, side_by_side

# Times summarised at once, which bounds the memory that derived draws take.
_BLOCK = 512


def components(idata: InferenceData, level: float = 0.95) -> pd.DataFrame:
    """The decomposition, on the input's time grid and in its zone.

    Args:
        idata: a result of ``fit``, ``fit_many`` or ``load``.
        level: the probability within each pointwise, equal-tailed band.

    Returns:
        The columns ``observed``, ``trend``, ``seasonal`` (the total), ``seasonal_7`` and so on
        with any ``seasonal_calendar``, those that the model has of ``holiday``, ``outlier``,
        ``ar``, ``cycle`` and ``regression``, then ``remainder``, ``adjusted`` and any
        ``volatility``. Each is a posterior mean, and all but ``observed`` have a band, such as
        ``trend_lower`` and ``trend_upper``. After maximum likelihood they are exact given the
        estimates. After LOESS they are confidence intervals, and the last columns are each row's
        robustness ``weight`` and, in real time, ``burn_in``. ``Adjust`` adds the ``factor``, which
        is y over ``adjusted`` under a log and otherwise y less it, and the ``growth`` of
        ``adjusted`` since the row before, in percent.

        ``trend``, ``seasonal``, those other terms and ``remainder`` add up to the data, or to
        their log or Box-Cox transform. ``volatility`` is the remainder's standard deviation.
        ``adjusted`` is the data less the seasons and holidays, always in the data's units. It and
        ``remainder`` are NaN where the data are.

        For a frame of series the columns are (series, name). A series that lacks one of the
        others' components has zeros there.
    """
    level = check_probability("level", level)
    if isinstance(idata, ManyResults):
        return side_by_side(idata.components(level))
    result = Result.open(idata)
    return result.joined({k: of_one_series(one, level) for k, one in result.each_series().items()})


def of_one_series(result: Result, level: float) -> pd.DataFrame:
    table = _from_draws(result, level) if result.is_sampled else _from_moments(result, level)
    if not result.adds_up:
        table = table.drop(columns=table.filter(regex="^(remainder|adjusted)").columns)
    table = table.set_axis(result.observed.index)
    table.insert(0, "observed", result.observed)
    if (
        not result.is_sampled
        and CHANGE in (variance := result.by_time(MOMENTS)["variance"]).component
    ):
        spread = np.sqrt(variance.sel(component=CHANGE).to_numpy())
        table = result.model._with_rates(table, special.ndtri((1 + level) / 2) * spread)
    return table


def _from_moments(result: Result, level: float) -> pd.DataFrame:
    moments = result.by_time(MOMENTS)
    mean, variance = (moments[name].to_pandas().copy() for name in ("mean", "variance"))
    names, y = ["trend", "seasonal", *list(result.components)[1:]], result.modelled
    # Unless a model says more, the seasons and the holidays are taken as uncorrelated.
    for part in (mean, variance)[: 1 if REMOVED in variance else 2]:
        part[REMOVED] = part["seasonal"] + part.get("holiday", 0.0)
    center = mean[names].assign(remainder=y - mean["signal"], adjusted=-mean["removed"])
    spread = np.sqrt(variance[[*names, "signal", "removed"]].to_numpy())
    reach = special.ndtri((1 + level) / 2) * spread
    parts = {"": center, "_lower": center - reach, "_upper": center + reach}
    observed, transform = result.observed.to_numpy(), result.transform
    rows = {}
    if result.method == "loess" or REMOVED in moments["component"]:
        rows = {str(name): values.to_numpy() for name, values in result.by_time(ADJUSTMENT).items()}
        mean_factor = rows.pop("mean_factor")
    else:
        mean_factor = transform.mean_factor(observed, mean["removed"].to_numpy())
    for part in parts.values():
        part["adjusted"] = transform.remove(observed, -part["adjusted"].to_numpy()) * mean_factor
    bands = {name + side: parts[side][name] for name in center for side in ("_lower", "_upper")}
    return center.assign(**bands, **rows).rename_axis(columns=None)


def _from_draws(result: Result, level: float) -> pd.DataFrame:
    length = len(result.observed)
    draws = {name: values.reshape(-1, length) for name, values in result.components.items()}
    blocks = [slice(first, first + _BLOCK) for first in range(0, length, _BLOCK)]
    y, observed, transform = result.modelled, result.rates, result.transform
    sizes = np.broadcast_to(result.sizes, length)

    # Multiplicative factors are rescaled to average one, so that `adjusted` keeps the level.
    mean_factor = sum(
        transform.mean_factor(observed, _removed(draws, block)) * len(y[block]) / length
        for block in blocks
    )

    tables = []
    for block in blocks:
        parts = {"trend": draws["trend"][:, block], "seasonal": _seasonal(draws, block)}
        parts |= {name: values[:, block] for name, values in draws.items() if name != "volatility"}
        terms = [
            parts[name]
            for name in ("trend", "seasonal", *OTHER_TERMS)
            if name in parts and name != CALENDAR
        ]
        parts["remainder"] = y[block] - sum(terms)
        rates = transform.remove(observed[block], _removed(draws, block)) * mean_factor
        parts["adjusted"] = rates * sizes[block]
        if "volatility" in draws:
            parts["volatility"] = draws["volatility"][:, block]
        tables.append(_summarize(parts, level))
    return pd.concat(tables)


def _seasonal(draws: dict[str, np.ndarray], block: slice) -> np.ndarray:
    seasons = [values[:, block] for name, values in draws.items() if name.startswith("seasonal")]
    return sum(seasons, np.zeros_like(draws["trend"][:, block]))


def _removed(draws: dict[str, np.ndarray], block: slice) -> np.ndarray:
    return _seasonal(draws, block) + (draws["holiday"][:, block] if "holiday" in draws else 0.0)


def _summarize(parts: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    means = {name: values.mean(axis=0) for name, values in parts.items()}
    bands = {}
    for name, values in parts.items():
        # Sorting first is several times faster than the selection within `quantile`.
        ordered = np.sort(np.ascontiguousarray(values.T))
        bounds = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=1)
        bands[f"{name}_lower"], bands[f"{name}_upper"] = bounds
    return pd.DataFrame(means | bands)
