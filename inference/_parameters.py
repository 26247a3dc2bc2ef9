"""The posterior of each parameter as a table, and the verdict on it."""

import numpy as np
import pandas as pd
import xarray as xr

from ._diagnostics import GOAL_R_HAT, LEAST_ESS, MOST_R_HAT, r_hat_and_ess
from ._labels import parameter_draws

_GOAL_ESS = 2 * LEAST_ESS


def parameter_table(posterior: xr.Dataset) -> pd.DataFrame:
    columns = parameter_draws(posterior.drop_vars("included", errors="ignore"))
    if not columns:  # A user's function may have only components.
        return pd.DataFrame([], None, ["mean", "sd", "lower", "upper", "r_hat", "ess"], float)
    draws = np.stack(list(columns.values()), axis=-1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    r_hat, ess = r_hat_and_ess(draws)
    moments = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1), ddof=1)}
    table = moments | {"lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess}
    return pd.DataFrame(table, list(columns))


def doubtful_parameters(posterior: xr.Dataset) -> list[str]:
    """A phrase for each parameter that fails the checks."""
    return [
        f"{name} has R-hat {row.r_hat:.2f} and {row.ess:.0f} effective draws"
        for name, row in parameter_table(posterior).iterrows()
        if row.r_hat > MOST_R_HAT or row.ess < LEAST_ESS
    ]


def are_precise(posterior: xr.Dataset) -> bool:
    table = parameter_table(posterior)
    return not ((table["r_hat"] > GOAL_R_HAT) | (table["ess"] < _GOAL_ESS)).any()
