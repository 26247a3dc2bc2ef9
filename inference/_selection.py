"""Which predictors a fit chose for each series."""

import pandas as pd

from ..models._protocol import JointModel
from ._result import Result


def by_predictor(result: Result, name: str) -> pd.DataFrame:
    """A variable's posterior mean, as predictors by series. It is NaN outside a series' pool."""
    if name not in result.posterior:
        return pd.DataFrame(columns=result.labels, dtype=float)
    means = result.posterior[name].mean(("chain", "draw"))
    if not isinstance(result.model, JointModel):
        assert result.regressors is not None
        return pd.DataFrame({result.labels[0]: means.to_pandas()[list(result.regressors)]})
    means = means.transpose("regressor", "series")
    table = pd.DataFrame(means.to_numpy(), list(map(str, means["regressor"].values)), result.labels)
    fitted = tuple(map(str, result.metadata.get("columns", result.labels)))
    pools = pd.DataFrame(result.model._pools(fitted, tuple(table.index)).T, table.index, fitted)
    return table.where(pools[list(map(str, table))].to_numpy())
