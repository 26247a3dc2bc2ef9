"""Look at the data as a person would, before any model does."""

from dataclasses import replace

import numpy as np

from ...models.base import Data, Model
from ...series._errors import DataWarning, first_few, warn
from ...series._screening import odd_values
from ._fitting import Fitting

_USUAL_SHARE = 0.9  # of a regressor's changes
_SET_ASIDE = "The fit leaves it out."
_MAY_BE_A_SHIFT = " A forecast's bands allow for the chance that it is a real shift."
_STEERS = "Recent values steer the forecast, so if it is an error or a one-off, pass exclude."


def screened(fitting: Fitting) -> Fitting:
    """Warn of odd last values, and set them aside if the model resists those."""
    model, data = fitting.model, fitting.data
    series, resists = data.series, model._resists_odd_values
    columns = series.usable.reshape(len(series.index), -1).T
    for name, values in zip(series.names, columns, strict=True):
        found = odd_values(values, model._periods)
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


def _is_explained(model: Model, data: Data, row: int) -> bool:
    """Whether a holiday or a regressor makes an unusual move there."""
    x = data.frame
    if model.holidays and (
        x is None or data.series.calendar is None or not data.series.calendar.columns
    ):
        x = Model._with_holidays(model, replace(data.series, calendar=None), x)[1]
    if x is None:
        return False
    changes = np.abs(np.nan_to_num(np.diff(x.to_numpy(), axis=0)))
    return bool((changes[row - 1] > np.quantile(changes, _USUAL_SHARE, axis=0)).any())
