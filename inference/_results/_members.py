"""A combination's fitted members. A result keeps only their estimates, as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._names import EFFECTS, ESTIMATES
from ...models._function import restore_model
from ._labels import label_table
from ._result import Groups, Result

_DRIFT = "(time)"
_KEPT = ("model", "length", "name", "run", "calendar", EFFECTS, "likelihood", "power", "choices")


@dataclass(frozen=True)
class Fitted(Result):
    """Enough of a member's result to forecast from and to fit again."""

    x: pd.DataFrame | None

    @property
    def regressors(self) -> pd.DataFrame | None:
        return self.x


def describe(groups: Groups) -> dict[str, Any]:
    estimates = groups[ESTIMATES].to_dataframe()[["mean", "sd"]].to_dict("tight")
    kept = {key: groups.metadata[key] for key in _KEPT if key in groups.metadata}
    return {"metadata": kept, "estimates": {key: estimates[key] for key in ("index", "data")}}


def has_converged(metadata: Mapping[str, Any]) -> bool:
    return bool(metadata.get("likelihood", {}).get("converged", True))


def scale_of(metadata: Mapping[str, Any]) -> str:
    power = metadata.get("power", 0 if metadata["model"]["options"]["log"] else None)
    return "data" if power is None else f"Box-Cox {power:.2g}" if power else "log"


def table_of(combination: Mapping[str, Any]) -> pd.DataFrame:
    """For the summary."""
    members = pd.DataFrame.from_dict(combination["members"], "index")
    return members[["weight", "mase", "crps", "coverage"]].assign(
        scale=members["metadata"].map(scale_of),
        converged=members["metadata"].map(has_converged),
        model=[restore_model(member["model"]) for member in members["metadata"]],
    )


def restore(result: Result, member: Mapping[str, Any]) -> Fitted:
    table = pd.DataFrame(columns=["mean", "sd"], **member["estimates"])
    groups = {"posterior": result.whole("posterior", "a combination")}
    groups[ESTIMATES] = xr.Dataset(*label_table(table, "parameter"))
    metadata, y = member["metadata"], result.observed
    x = with_drift(result.regressors, y.index, 0, member["has_drift"])
    return Fitted(restore_model(metadata["model"]), y, result.posterior, metadata, groups, x)


def held(groups: Groups, y: pd.Series, x: pd.DataFrame | None) -> Fitted:
    """A runner's estimates on any rows. Groups that nobody reads are never labelled."""
    assert groups.model is not None
    metadata = groups.metadata | {"length": len(y)}
    return Fitted(groups.model, y, groups["posterior"], metadata, groups, x)


def with_drift(
    x: pd.DataFrame | None, times: pd.Index, first: int, has_drift: bool
) -> pd.DataFrame | None:
    """A member's regressors at ``times``, which start ``first`` steps into the series."""
    if not has_drift:
        return x
    steps = np.arange(first, first + len(times), dtype=float)
    return (pd.DataFrame(index=times) if x is None else x).assign(**{_DRIFT: steps})
