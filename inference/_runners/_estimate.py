"""The runner of estimators: maximum likelihood, and procedures of smoothers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models._components._names import CALENDAR, ESTIMATES, MOMENTS, periods_of
from ...models.base import Estimate
from ...series._calendar._units import trading_days
from ...series._errors import InputError, warn
from ...series._grid import to_coordinate
from .._parallel._progress import progress_bar
from .._results._labels import assemble, dated_columns, label_draws, label_table
from .._results._result import Groups, row_labels
from ._chains import alone
from ._fitting import Fitting, Request
from ._schedule import begin, sample


def run_estimator(fitting: Fitting) -> Groups:
    method, _, seed, request = fitting.settings
    fitting, found = estimate(fitting)
    if request.draws and found.states is not None:
        groups = alone(sample(fitting, found.states(), Request(request.draws, 0, 1)))[0]
    else:
        groups = label_draws(found.layout, _as_one_draw(found), found.series)
    parts = dict(zip(("mean", "variance"), _with_dates(found, fitting.data.frame), strict=True))
    moments = {name: (("time", "component"), table.to_numpy()) for name, table in parts.items()}
    time = to_coordinate(found.series.index)[0]
    groups[MOMENTS] = moments, {"time": time, "component": list(parts["mean"])}
    details = {"method": method, "seed": seed, "warmup": 0, "thin": 1}
    return with_estimate(fitting, found, groups, details, [])


def estimate(fitting: Fitting) -> tuple[Fitting, Estimate]:
    """Run the model's estimator. The fitting that comes back has no choices left."""
    method, _, _, request = fitting.settings
    estimator = fitting.model.estimator(fitting.data, method)
    if method != "nuts" and estimator.largest is None and request != Request():
        raise InputError(
            f"draws, warmup and thin are for samplers, but method is {method!r}. Leave them out, "
            "or pass method='nuts'."
        )
    begin(fitting, estimator.largest if method == "nuts" or request.draws else None)
    with progress_bar(fitting.progress, "model") as bar:
        found = estimator.estimate(fitting.earlier, bar)
    for warning in found.warnings:
        warn(str(warning), type(warning))
    settled = replace(fitting.data, series=found.series)
    return replace(fitting, model=found.model, data=settled), found


def with_estimate(
    fitting: Fitting, found: Estimate, groups: Groups, details: dict[str, Any], notes: list[str]
) -> Groups:
    """The whole result, from the groups that hold its draws."""
    time = to_coordinate(found.series.index)[0]
    if len(found.estimates):
        groups[ESTIMATES] = label_table(found.estimates, "parameter")
    for name, (dim, table) in found.tables.items():
        groups[name] = label_table(table, dim, time if dim == "time" else None)
    notes = [*found.notes, *notes]
    return assemble(fitting.model, fitting.data, groups, details, notes, **found.metadata)


def _as_one_draw(found: Estimate) -> dict[str, np.ndarray]:
    """The estimates and the components' means, with the dimensions of a sampled posterior."""
    draws, layout, mean = {}, found.layout, found.mean.to_numpy()
    columns, values_of = found.mean.columns, dict(found.estimates.get("mean", {}))
    for name, variable in layout.variables.items():
        if name == "seasonal":
            values = mean[:, columns.isin(periods_of(columns))].T
        elif "time" in variable.dims:
            values = mean[:, columns.get_loc(name)]
        else:
            labels = row_labels(name, *(layout.coords[dim] for dim in variable.dims))
            values = np.array([values_of[label] for label in labels])
        draws[name] = values.reshape(1, 1, *layout.shape(name)).copy()
    return draws


def _with_dates(found: Estimate, x: pd.DataFrame | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The moments, with the dates' shares parted from the regression that took them."""
    split, has_days = dated_columns(found.series, found.mean), found.model._has_trading_days
    split = {CALENDAR: (), **split} if has_days else split
    zeros = dict.fromkeys(split, 0.0)
    mean, variance = found.mean.assign(**zeros), found.variance.assign(**zeros)
    if not (has_days or any(split.values())):
        return mean, variance
    assert found.regression is not None
    (design, covariance), names = found.regression, [] if x is None else list(x)
    sizes, is_left = found.estimates["mean"], np.ones(len(covariance), bool)
    for name, columns in split.items():
        is_in = np.pad(np.isin(names, columns), (0, len(covariance) - len(names)))
        if x is not None and columns:
            mean[name] = x[list(columns)].to_numpy() @ sizes[[f"coefficient[{k}]" for k in columns]]
        if name == CALENDAR and has_days:
            is_in[len(names) :] = True
            mean[name] += trading_days(found.series.index) @ sizes.filter(like="trading_day[")[:-1]
        variance[name] = np.sum(design * is_in @ covariance * (design * is_in), axis=1)
        mean["regression"] -= mean[name]
        is_left &= ~is_in
    variance["regression"] = np.sum(design * is_left @ covariance * (design * is_left), axis=1)
    if not (is_left.any() or has_days):
        if CALENDAR in split:  # As in `split_draws`.
            mean[CALENDAR] += mean["regression"]
        mean, variance = (part.drop(columns="regression") for part in (mean, variance))
    for part in (mean, variance) if CALENDAR in split else ():
        part[["seasonal", "trend_and_seasonal"]] += part[[CALENDAR]].to_numpy()
    return mean, variance
