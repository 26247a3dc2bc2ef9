"""Look at the data as a person would, before any model does, and then at its adjustment."""

from dataclasses import replace

import numpy as np

from ...models._components._names import CALENDAR
from ...models._prepare import with_every_column
from ...models.base import Data, Model
from ...series._calendar._units import Units
from ...series._errors import DataWarning, first_few, warn
from ...series._screening import FEW_COUNTS, are_lumps, collapse, odd_values
from ...series._season_breaks import season_break
from .._results._labels import observe
from .._results._result import Groups
from ._fitting import Fitting

_USUAL_SHARE = 0.9  # of a regressor's changes
_PLAINLY_NEGATIVE = 0.1  # of the data's mean
_WILDEST = 100  # times the median. Beyond that y is mostly zero or wild, and a log is no remedy.
_NEGATIVE = (
    "y is never negative, but adjusted is at {}, where the season is larger than y. For a season "
    "in proportion to the level, pass log=True, and exclude any zeros."
)
_COLLAPSE = (
    "{} surges or collapses at {}, which this model takes as noise. That blurs its seasons, and "
    "keeps its bands wide for years. Pass the span as exclude, or use Auto, Adjust or Bastion."
)
_SEASON_BREAK = (
    "The season of {} changes its shape at once, near {}, but this model changes it gradually or "
    "not at all. So adjusted is off around that date, by more than its band. Fit the rows before "
    "it and those from it on separately, and forecast from the later ones."
)
_SET_ASIDE = "The fit leaves it out."
_MAY_BE_A_SHIFT = " A forecast's bands allow for the chance that it is a real shift."
_STEERS = "Recent values steer the forecast, so if it is an error or a one-off, pass exclude."


def screened(fitting: Fitting) -> Fitting:
    """Warn of collapses, breaks in the season and odd last values, which a model may set aside."""
    model, data = fitting.model, fitting.data
    series, resists = data.series, model._resists_odd_values
    columns = series.usable.reshape(len(series.index), -1).T
    for name, values in zip(series.names, columns, strict=True):
        if not model._follows_collapses and (first := collapse(values, model._periods)):
            warn(note := _COLLAPSE.format(name, first_few(series.index[[first]])), DataWarning)
            series = replace(series, alerts=(*series.alerts, note))
        if first := season_break(values, model._periods, series.index):
            warn(note := _SEASON_BREAK.format(name, first_few(series.index[[first]])), DataWarning)
            series = replace(series, alerts=(*series.alerts, note))
        found = odd_values(values, model._periods)
        if found and (
            model._why_no_events or (model._counts and np.nanmedian(values) < FEW_COUNTS)
        ):
            is_odd = are_lumps(values, min(found))
            found = {row: expected for row, expected in found.items() if is_odd[row]}
        if not (odd := {row: found[row] for row in found if not _is_explained(model, data, row)}):
            continue
        rows, label = list(odd), f"y[{name!r}]" if len(columns) > 1 else "y"
        note = (
            f"{label} is far from its course at {first_few(series.index[rows])}: "
            f"{values[rows[0]]:.6g}, where about {odd[rows[0]]:.4g} was expected. "
        )
        if resists:
            note += _SET_ASIDE + _MAY_BE_A_SHIFT * bool(np.isnan(values[rows[-1] + 1 :]).all())
            series = replace(series, set_aside=tuple(odd.items()))
        else:
            note += _STEERS
        warn(note := f"{note} If it is a holiday, pass holidays.", DataWarning)
        series = replace(series, alerts=(*series.alerts, note))
    return replace(fitting, data=Data.of(series, data.frame, model.log))


def reviewed(groups: Groups) -> Groups:
    """Warn if a season that adds is too large for values that are never negative."""
    series, model = groups.series, groups.model
    is_additive = groups.metadata.get("power") is None and groups.metadata.get("adds_up", True)
    if model is None or model.log or model._holds_code or model._runner or not is_additive:
        return groups
    y = series.values
    is_ordinary = np.nanmin(y) >= 0 and np.nanmax(y) / _WILDEST < np.nanmedian(y)
    posterior = groups.unlabelled("posterior")
    if series.columns or not is_ordinary or "seasonal" not in posterior:
        return groups
    season = posterior["seasonal"].mean(axis=(0, 1)).reshape(-1, len(series.index))
    adjusted = y - season.sum(axis=0)
    for name in (name for name in (CALENDAR, "holiday") if name in posterior):
        adjusted = adjusted - posterior[name].mean(axis=(0, 1))
    if not (is_negative := adjusted < -_PLAINLY_NEGATIVE * np.nanmean(y)).any():
        return groups
    warn(note := _NEGATIVE.format(first_few(series.index[is_negative])), DataWarning)
    return observe(groups, series, groups.metadata, [note])


def _is_explained(model: Model, data: Data, row: int) -> bool:
    """Whether a holiday or a regressor makes an unusual move there."""
    # In months, some trading day does so nearly every time.
    is_long = getattr(Units.of(data.series.index), "is_long", False)
    changes = np.abs(np.nan_to_num(np.diff(with_every_column(model, data, not is_long), axis=0)))
    return bool((changes[row - 1] > np.quantile(changes, _USUAL_SHARE, axis=0)).any())
