"""The model that ``impact`` uses if it is given none."""

import numpy as np
import pandas as pd

from ....models import Mbsts
from ....models.base import Model
from ....series._errors import DataWarning, warn

_MOST_CONTROLS = 5  # that judge the scale
_CLEAR_GAIN = 0.05  # in the log of the errors' size


def default_model(
    y: pd.DataFrame, x: pd.DataFrame | None, before: int
) -> tuple[Model, pd.DataFrame | None]:
    """With the controls as it takes them. Of y, only the rows ``before`` the event are read."""
    if x is None:
        return Mbsts(log="auto"), None  # type: ignore[arg-type]
    logs, past = _logs(x), y.iloc[:before]
    # The mean of the logs is the Jacobian, which makes the two scales comparable.
    log = (
        np.nanmin(past) > 0
        and sum(
            _misfit(np.log(values), logs) + np.log(values).mean() - _misfit(values, x)
            for _, values in past.items()
        )
        < 0
    )
    # With only a level, its bands were too narrow for series that drift from their controls.
    return Mbsts(log=bool(log)), logs if log else x


def warn_if_logs_fit_better(y: pd.DataFrame, x: pd.DataFrame) -> None:
    """For a model of log(y) that is given its controls as they are. y ends before the event."""
    if np.nanmin(y) > 0:
        logs = [np.log(values) for _, values in y.items()]
        if np.mean([_misfit(each, x) - _misfit(each, _logs(x)) for each in logs]) > _CLEAR_GAIN:
            warn(
                "The model takes logs of y, which follow the controls' logs better than the "
                "controls themselves. Pass np.log(x), or the effect may be far off.",
                DataWarning,
            )


def _logs(x: pd.DataFrame) -> pd.DataFrame:
    """Of the columns that are positive, under names that say so."""
    logs = {name: f"log({name})" for name, values in x.items() if values.min() > 0}
    return x.assign(**{name: np.log(x[name]) for name in logs}).rename(columns=logs)


def _misfit(y: pd.Series, x: pd.DataFrame) -> float:
    """The log of what is left of y's changes, given those of the controls that follow them best."""
    changes = np.diff(np.column_stack([y, x.iloc[: len(y)]]), axis=0)
    changes = changes[~np.isnan(changes).any(axis=1)]
    if len(changes) < 2 * _MOST_CONTROLS:
        return float(np.log(y.std()))
    target, controls = np.hsplit(changes - changes.mean(axis=0), [1])
    controls = controls / np.maximum(controls.std(axis=0), np.finfo(float).tiny)
    best = controls[:, np.argsort(-np.abs(controls.T @ target[:, 0]))[:_MOST_CONTROLS]]
    left = target - best @ np.linalg.lstsq(best, target)[0]
    return float(np.log(max(left.std(), np.finfo(float).tiny)))
