"""The series that a model is called on as a NumPyro function: given, traced, or to be sampled."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..series._checks import is_whole
from ..series._errors import InputError
from ..series._input import check_series
from ..series._limits import FEWEST_VALUES
from ..series._regressors import align_regressors
from ._protocol import Model


def has_values(y: Any) -> bool:
    """Whether it can be checked, and priors can be scaled by it."""
    return y is not None and not isinstance(y, jax.core.Tracer)


def series_of(
    model: Model, y: Any, x: Any, length: Any
) -> tuple[Any, pd.DataFrame | None, pd.Index]:
    """``y`` on the model's scale, unless it is None; the regressors; and the times."""
    if has_values(y):
        series = check_series(y)
        return series.transformed(model.log), model._regressors(x, series), series.index
    model._check_undated()
    length = length if y is None else len(y)
    if not is_whole(length, FEWEST_VALUES, np.inf):
        raise InputError(f"length is {length!r}. Pass y, or a length of at least {FEWEST_VALUES}.")
    rows = pd.RangeIndex(length)
    x = None if x is None else align_regressors(np.asarray(x), rows, rows, rows >= 0)
    return jnp.log(y) if model.log and y is not None else y, x, rows
