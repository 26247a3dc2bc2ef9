"""``priors``: those in force for a model and a series."""

from typing import Any

import jax
import pandas as pd

from ...models._function import lacks_code, without_code
from ...models._given._option import lag_rows, names_lags
from ...models.base import Data, Model
from ...series._errors import InputError, collected_warnings
from .._results._views import corrected, on_local_clock
from .._runners._fitting import Fitting, Settings
from ._arguments import check_model, open_with

_BESIDE_A_GIVEN_LAG = "Normal(loc=0, scale=1), where stable"


def priors(model: Any, y: Any = None, x: Any = None) -> pd.DataFrame:
    """The priors in force, with a row for each name that the option ``priors`` takes.

    Args:
        model: a specification or a NumPyro function; or a result, which needs no ``y``.
        y: as in ``fit``, and so is ``x``. Most default priors take their units from y.

    Returns:
        ``prior`` in words, in the data's units or those of its log or logit, and whether it was
        ``given``. The rows ``center``, ``scale`` and ``roughness`` are what the others take from y.
        Give numbers for the first two, and no prior depends on y's values.
    """
    is_result = type(model).__name__ in ("InferenceData", "DataTree")
    if is_result == (y is not None):
        raise InputError("Pass a model with its series, as in priors(model, y), or a result alone.")
    with jax.enable_x64(True), collected_warnings():
        if is_result:
            result = open_with(model, None)
            _check_sampled(result.specification)
            result = corrected(on_local_clock(result))
            return _table(result.model, result.data())
        _check_sampled(model := check_model(model))
        fitting = Fitting.of(model, y, x, Settings("nuts", 1, 0))
        return _table(fitting.model, fitting.data)


def _check_sampled(model: Model) -> None:
    if model._why_no_priors:
        raise InputError(
            f"There are no priors to show, since {model._name} {model._why_no_priors}."
        )
    if lacks_code(model):
        raise without_code(model, "priors")


def _table(model: Model, data: Data) -> pd.DataFrame:
    if (rows := model._prior_rows(data)) is None:
        from .._runners._function import prior_rows  # NumPyro is slow to import.

        rows = prior_rows(model, data)
    words = {name: row.default for name, row in rows.items()}
    for kind in (kind for kind in ("ar", "ma") if names_lags(model.priors, kind)):
        words |= {row: _BESIDE_A_GIVEN_LAG for row in lag_rows(len(rows), kind) if row in rows}
    words |= {row: repr(prior) for row, prior in model.priors}
    table = pd.Series(words, dtype=object).to_frame("prior")
    return table.assign(given=table.index.isin(dict(model.priors)))
