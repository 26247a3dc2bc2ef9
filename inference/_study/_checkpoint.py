"""A study's finished replicates, as JSON lines after a line that identifies the study."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...series._errors import InputError
from .. import _journal

_FORMAT = 1


class Outcome(NamedTuple):
    scores: np.ndarray  # (component, score)
    failure: str  # empty on success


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
        _journal.rewrite(path, lines)

    def add(self, number: int, outcome: Outcome) -> None:
        self.outcomes[number] = outcome
        if self._path is not None:
            scores = None if outcome.failure else outcome.scores.tolist()
            row = {"replicate": number, "scores": scores, "failure": outcome.failure}
            _journal.append(self._path, row)

    def _read(self, path: Path, expected: dict[str, Any]) -> list[Any]:
        try:
            header, *rows = lines = _journal.read(path)
            version = header["seasonax_study"]
            differences = _journal.differences(header["settings"], expected["settings"])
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
