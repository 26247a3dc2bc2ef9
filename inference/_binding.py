"""Hand checked input to a model that has its own sweep, whether it takes one series or several."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import GibbsModel, JointModel, Model, Restartable, Table
from ..series._frames import check_frame
from ..series._input import CheckedSeries, check_series


def check_y(model: Model, y: Any) -> CheckedSeries:
    return check_frame(y) if isinstance(model, JointModel) else check_series(y)


def prepare(
    model: Model, series: CheckedSeries, x: pd.DataFrame | None
) -> tuple[Model, CheckedSeries, pd.DataFrame | None]:
    """Settle any periods that are named or left open, and look up the holidays."""
    model = model._with_steps(series.index)
    if model._detects:
        model, findings = model._with_periods(series)
        series = replace(series, findings=series.findings + findings)
    return model, *model._with_holidays(series, x)


def bind(model: Model, series: CheckedSeries, x: pd.DataFrame | None) -> Restartable:
    """Needs 64-bit mode."""
    y = series.transformed(model.log)
    if isinstance(model, JointModel):
        return model._problem(Table(y.reshape(len(y), -1), series.names), as_table(x, len(y)))
    assert isinstance(model, GibbsModel)
    return model._problem(y, x)


def as_table(x: pd.DataFrame | None, length: int) -> Table:
    return Table(np.zeros((length, 0)), ()) if x is None else Table(x.to_numpy(), tuple(x))
