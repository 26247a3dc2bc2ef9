"""A study's finished replicates: as a checkpoint of JSON lines, and as what ``study`` returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....series._errors import InputError
from ..._results import _files
from ..._results._diagnostics import MOST_R_HAT

_FORMAT = 1


class Outcome(NamedTuple):
    scores: np.ndarray  # (component, score)
    failure: str  # empty on success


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


class Checkpoint:
    """With no path, it only holds the outcomes."""

    def __init__(self, path: Path | None, settings: dict[str, Any], fingerprint: list[float]):
        self._path = path
        self.outcomes: dict[int, Outcome] = {}
        if path is None:
            return
        header = {"seasonax_study": _FORMAT, "settings": settings, "design": fingerprint}
        lines = [header]
        if path.is_file() and path.stat().st_size:
            lines = self._read(path, header)
        _files.rewrite_journal(path, lines)

    def add(self, number: int, outcome: Outcome) -> None:
        self.outcomes[number] = outcome
        if self._path is not None:
            scores = None if outcome.failure else outcome.scores.tolist()
            row = {"replicate": number, "scores": scores, "failure": outcome.failure}
            _files.append_to_journal(self._path, row)

    def _read(self, path: Path, expected: dict[str, Any]) -> list[Any]:
        try:
            header, *rows = lines = _files.read_journal(path)
            version = header["seasonax_study"]
            differences = _files.changed_settings(header["settings"], expected["settings"])
            # The design is known by its numbers, which may differ in rounding between machines.
            if not differences and not np.allclose(header["design"], expected["design"], 1e-9, 0):
                differences.append("another design")
            for row in rows:
                scores = np.array(row["scores"], float)
                self.outcomes[int(row["replicate"])] = Outcome(scores, row["failure"])
        except (KeyError, TypeError, ValueError):
            version = None
        if version != _FORMAT:
            raise InputError(
                f"checkpoint is {path}, which is damaged, is not a study's or needs a newer "
                "Seasonax. It was left as it is. Give another path."
            )
        if differences:
            raise InputError(
                f"checkpoint is {path}, which holds a study with {'; '.join(differences)}. "
                "Repeat its settings, or give another path."
            )
        return lines
