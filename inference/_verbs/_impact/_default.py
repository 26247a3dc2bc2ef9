"""The model that ``impact`` uses if it is given none."""

import numpy as np
import pandas as pd

from ....models import Auto, Mbsts
from ....models.base import Model

_MOST_CONTROLS = 5  # that judge the scale


def default_model(
    y: pd.DataFrame, x: pd.DataFrame | None, before: int
) -> tuple[Model, pd.DataFrame | None]:
    """With the controls as it takes them. Of y, only the rows ``before`` the event are read."""
    if x is None:
        return (Auto() if y.shape[1] == 1 else Mbsts(log="auto")), None  # type: ignore[arg-type]
    logs = x.apply(lambda column: np.log(column) if column.min() > 0 else column)
    past = y.iloc[:before]
    log = (
        bool(np.nanmin(past) > 0)
        and sum(
            _misfit(np.log(values), logs) + np.log(values).mean() - _misfit(values, x)
            for _, values in past.items()
        )
        < 0
    )
    return Mbsts(log=bool(log), trend="level"), logs if log else x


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
