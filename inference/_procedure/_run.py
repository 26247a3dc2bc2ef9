"""Fit checked input by a model's procedure, and label the result."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...models._procedure import Adjustment, Outlook, ProcedureModel
from ...series._coordinate import to_coordinate
from ...series._errors import DataWarning, InputError, warn
from ...series._input import CheckedSeries
from .._labels import Settings, assemble, label_moments, label_table
from .._result import ADJUSTMENT, ESTIMATES, MOMENTS, Groups, Result
from .._schedule import Request

_IN_SAMPLE = "The posterior uses every value, so later ones will revise it."


def fit_procedure(
    model: ProcedureModel,
    series: CheckedSeries,
    settings: Settings,
    progress: bool | None,
    earlier: Result | None = None,
) -> Groups:
    """``earlier`` is a result that ``series`` continues, whose choices stand."""
    method, _, seed, request = settings
    if method != "nuts" and request != Request(None, None, None):
        raise InputError(
            f"draws, warmup and thin are for samplers, but method is {method!r}. Leave them out, "
            "or pass method='nuts'."
        )
    with jax.enable_x64(True):
        if earlier is None:
            model, series, choices = model._learn(series, method == "nuts")
        else:
            calendar = series.calendar and series.calendar.extended(series.index)
            series, choices = replace(series, calendar=calendar), earlier.metadata["choices"]
        adjustment = None if method == "nuts" else model._adjust(series)
    for note in series.notes:
        warn(note, DataWarning)

    details: dict[str, Any] = {"method": method, "seed": seed, "warmup": 0, "thin": 1}
    notes: list[str] = []
    if adjustment is None:
        from ._sampling import sample_procedure  # BlackJAX and NumPyro are slow to import.

        groups, details, notes = sample_procedure(
            model._posterior(series), series, settings, progress
        )
        notes.insert(0, _IN_SAMPLE)
    else:
        if earlier is not None and model._is_final:
            adjustment = _keeping(earlier, adjustment)
        groups = _label(adjustment, series)
    return assemble(model, series, None, groups, details, notes, choices=choices)


def outlook(result: Result, future: pd.Index) -> Outlook:
    assert isinstance(result.model, ProcedureModel)
    result.whole("posterior", "a forecast")
    with jax.enable_x64(True):
        return result.model._outlook(result.series, future)


def paths(result: Result, future: pd.Index, seed: int, count: int) -> np.ndarray:
    """In the data's units, shape (count, horizon)."""
    (mean, variance, transform), walk = outlook(result, future)
    steps, noise = np.random.default_rng(seed).normal(size=(2, count, len(future)))
    moves = np.cumsum(steps * np.sqrt(np.maximum(np.diff(walk, prepend=0), 0)), axis=1)
    return transform.inverse(mean + moves + noise * np.sqrt(np.maximum(variance - walk, 0)))


def _keeping(earlier: Result, new: Adjustment) -> Adjustment:
    """The old rows agree but for rounding. Copying them rules out even that, in any release."""
    moments = earlier.whole(MOMENTS, "update").transpose("time", ...)
    old = moments["mean"].to_pandas(), moments["variance"].to_pandas()
    old_rows = earlier.whole(ADJUSTMENT, "update").to_dataframe().astype(new.rows.dtypes)
    mean, variance, rows = (
        pd.concat([before[list(after)], after[len(before) :]], ignore_index=True)
        for before, after in zip((*old, old_rows), new[:3], strict=True)
    )
    return Adjustment(mean, variance, rows, new.estimates)


def _label(adjustment: Adjustment, series: CheckedSeries) -> Groups:
    """The posterior holds the estimates as one draw."""
    mean, time = adjustment.mean, to_coordinate(series.index)[0]
    if not np.isfinite(mean["signal"][adjustment.rows["weight"].notna()]).all():
        raise FloatingPointError(
            "The smoothers became infinite or NaN, so there is no result. Look for values many "
            "orders of magnitude beyond the rest, and set them to NaN."
        )
    coords: dict[str, Any] = {"chain": [0], "draw": [0], "time": time}
    variables: dict[str, Any] = {"trend": (("time",), mean["trend"])}
    if (seasons := mean.filter(like="seasonal_")).shape[1]:
        coords["period"] = [float(name.removeprefix("seasonal_")) for name in seasons]
        variables["seasonal"] = ("period", "time"), seasons.T
    if "holiday" in mean:
        variables["holiday"] = ("time",), mean["holiday"]
    variables["noise_scale"] = (), adjustment.estimates.loc["noise_scale", "mean"]
    posterior = {
        name: (("chain", "draw", *dims), np.array(values)[None, None])
        for name, (dims, values) in variables.items()
    }
    rows = {name: ("time", own.to_numpy()) for name, own in adjustment.rows.items()}
    return Groups(
        {
            "posterior": (posterior, coords),
            MOMENTS: label_moments(mean, adjustment.variance, time),
            ADJUSTMENT: (rows, {"time": time}),
            ESTIMATES: label_table(adjustment.estimates, "parameter"),
        }
    )
