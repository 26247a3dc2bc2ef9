"""What a study returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._diagnostics import MOST_R_HAT
from ._checkpoint import Outcome


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of ``seasonax.study``.

    Attributes:
        replicates: ``mse``, ``coverage``, ``width`` and ``r_hat`` for each replicate and
            component, all NaN if the replicate failed. ``r_hat`` is NaN if nothing is sampled.
        failed: the reason for each failure, by replicate.
    """

    replicates: pd.DataFrame
    failed: pd.Series

    @property
    def scores(self) -> pd.DataFrame:
        """Each component's mean scores over the replicates that ran, and their standard errors."""
        groups = self.replicates.groupby("component", sort=False)
        table: dict[str, pd.Series] = {}
        for name in self.replicates.columns.drop("r_hat"):
            table |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.scores.to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.scores.to_html(float_format="{:.3g}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"

    def _heading(self) -> str:
        r_hat = self.replicates["r_hat"].groupby("replicate").max()
        heading = f"{len(r_hat)} replicates: {len(self.failed)} failed"
        if r_hat.isna().all():
            return heading
        doubtful = (r_hat > MOST_R_HAT).sum()
        return f"{heading}, and {doubtful} that are scored have R-hat above {MOST_R_HAT}"


def report(
    outcomes: Mapping[int, Outcome], count: int, components: list[str], names: tuple[str, ...]
) -> Study:
    shape = len(components), len(names)
    scores = np.concatenate([np.broadcast_to(outcomes[i].scores, shape) for i in range(count)])
    index = pd.MultiIndex.from_product([range(count), components], names=["replicate", "component"])
    failed = {i: outcomes[i].failure for i in range(count) if outcomes[i].failure}
    reasons = pd.Series(failed, dtype=object, name="reason").rename_axis("replicate")
    return Study(pd.DataFrame(scores, index, list(names)), reasons)
