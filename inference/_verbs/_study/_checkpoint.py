"""A study's finished replicates as a file of JSON lines, in this format or the first."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....series._errors import InputError
from ..._results import _files
from ..._runners._fitting import Request
from ._arms import Arm, Plan, described
from ._design import Cell, is_by_time
from ._scoring import SCORES, Outcome
from ._traced import on_model_scale

_FORMAT = 2
_VERSION = "seasonax_study"
_COLUMNS_IN_FORMAT_1 = {1: 4, 2: 7}  # by the axes of y
_FINGERPRINTED = 4  # replicates of seed 0


class Checkpoint:
    """Opening it gives the arms what they have finished. With no path, it stores nothing."""

    def __init__(self, path: Path | None, plan: Plan, arms: Sequence[Arm]):
        self.plan = plan  # as the file has it
        self._path, self._numbers = path, dict[Arm, int]()
        self._released_rows: list[str] = []  # of a file in format 1
        if path is None:
            return
        lines: list[Any] = [{_VERSION: _FORMAT, "settings": self._settings()}]
        try:
            if path.is_file() and path.stat().st_size:
                lines = _files.read_journal(path)
            read = {1: self._read_format_1, _FORMAT: self._read}[lines[0][_VERSION]]
            differences = read(lines, arms)
        except (IndexError, KeyError, TypeError, ValueError):
            raise InputError(
                f"checkpoint is {path}, which is damaged, is not a study's or needs a newer "
                "Seasonax. It was left as it is. Give another path."
            ) from None
        if differences:
            raise InputError(
                f"checkpoint is {path}, which holds a study with {'; '.join(differences)}. "
                "Repeat its settings, or give another path."
            )
        _files.rewrite_journal(path, lines)

    def add(self, arm: Arm, number: int, outcome: Outcome) -> None:
        scores: Any = {row: values.tolist() for row, values in outcome.scores.items()}
        line = {"arm": self._numbers.get(arm), "replicate": number, "scores": scores}
        if self._released_rows:
            columns = _COLUMNS_IN_FORMAT_1[arm.first.y.ndim]
            lacking = [np.nan] * columns
            kept = [scores.get(row, lacking)[:columns] for row in self._released_rows]
            line = {"replicate": number, "scores": None if outcome.failure else kept}
            outcome = self._from_format_1(line["scores"], outcome.failure)
        arm.outcomes[number] = outcome
        if self._path is not None:
            _files.append_to_journal(self._path, line | {"failure": outcome.failure})

    def _settings(self) -> dict[str, Any]:
        plan = self.plan
        lengths = vars(plan.request if plan.request == Request() else plan.filled)
        return {"seed": plan.seed, "chains": plan.chains, **lengths, "level": plan.level}

    def _read(self, lines: list[Any], arms: Sequence[Arm]) -> list[str]:
        """It adds a line for each new arm. Those that this call lacks stay in the file."""
        if differences := _files.changed_settings(lines[0]["settings"], self._settings()):
            return differences
        saved = {_key(line["cell"], line["name"]): line for line in lines if "cell" in line}
        prints: dict[int, list[float]] = {}
        for arm in arms:
            cell, truths = arm.cell, {"truths": sorted(arm.first.truth)}
            if id(cell) not in prints:
                prints[id(cell)] = _fingerprint(_in_order(sample) for sample in _samples(cell))
            labels = {key: _portable(label) for key, label in cell.labels.items()}
            line = {"arm": len(saved), "cell": labels, "name": arm.name, "design": prints[id(cell)]}
            line |= described(arm) | truths
            if (found := saved.setdefault(_key(labels, arm.name), line)) is line:
                lines.append(line)
            self._numbers[arm] = found["arm"]
            differences = _files.changed_settings(found, described(arm) | truths)
            if differences := differences or _of_design(found["design"], prints[id(cell)]):
                return [f"{difference} for {arm.title}" for difference in differences]
        by_number = {number: arm for arm, number in self._numbers.items()}
        for line in lines:
            if "replicate" in line and line["arm"] in by_number:
                scores = {row: _all_scores(values) for row, values in line["scores"].items()}
                by_number[line["arm"]].outcomes[line["replicate"]] = Outcome(
                    scores, line["failure"]
                )
        return []

    def _read_format_1(self, lines: list[Any], arms: Sequence[Arm]) -> list[str]:
        """Such a study goes on as it began: in that format, and with no replicate run on."""
        (header, *rows), arm = lines, arms[0]
        if len(arms) > 1 or arm.cell.labels:
            return ["one model and no grid, in the format of an earlier release"]
        self.plan = self.plan._replace(request=self.plan.filled)
        expected = {"model": described(arm)["model"], "method": arm.method} | self._settings()
        found = {"method": arm.model.methods[0]} | header["settings"]
        each = (_in_released_order(arm, sample) for sample in _samples(arm.cell))
        differences = _files.changed_settings(found, expected)
        if differences := differences or _of_design(header["design"], _fingerprint(each)):
            return differences
        self._released_rows = found["components"]
        if {row.partition("[")[0] for row in self._released_rows} != arm.first.truth.keys():
            return [f"the truths {self._released_rows}"]
        for row in rows:
            arm.outcomes[int(row["replicate"])] = self._from_format_1(row["scores"], row["failure"])
        return []

    def _from_format_1(self, scores: Any, failure: str) -> Outcome:
        rows = () if failure else zip(self._released_rows, scores, strict=True)
        return Outcome({row: _all_scores(values) for row, values in rows}, failure)


def _all_scores(values: list[float]) -> np.ndarray:
    return np.pad(np.array(values, float), (0, len(SCORES) - len(values)), constant_values=np.nan)


def _portable(label: Any) -> Any:
    """One that JSON keeps, and in which 1 and 1.0 are the same."""
    is_number = isinstance(label, int | float | np.number) and not isinstance(label, bool)
    return float(label) if is_number else str(label)


def _key(labels: dict[str, Any], name: str) -> str:
    return json.dumps([labels, name], sort_keys=True)


def _samples(cell: Cell) -> list[Any]:
    return [cell.sample(0, number) for number in range(_FINGERPRINTED)]


def _in_order(sample: Any) -> list[np.ndarray]:
    """With each array's positive part too, since a fingerprint is of sizes."""
    arrays = [sample.y, sample.x, *(sample.truth[name] for name in sorted(sample.truth))]
    return arrays + [np.maximum(values, 0) for values in arrays]


def _in_released_order(arm: Arm, sample: Any) -> list[np.ndarray]:
    truth = [values.T if is_by_time(k) else values for k, values in sorted(sample.truth.items())]
    return [*[sample.x] * (sample.y.ndim > 1), on_model_scale(arm.model, sample.y), *truth]


def _fingerprint(samples: Iterable[list[np.ndarray]]) -> list[float]:
    """A few numbers that change if the design does."""
    sums = []
    for arrays in zip(*samples, strict=True):
        values = np.abs(np.nan_to_num(arrays, nan=0, posinf=0, neginf=0)).sum(axis=0).ravel()
        sums.append(float(values @ np.linspace(1, 2, len(values))))
    return sums


def _of_design(found: list[float], expected: list[float]) -> list[str]:
    """Its numbers may differ in rounding between machines."""
    is_same = len(found) == len(expected) and np.allclose(found, expected, 1e-9, 0)
    return [] if is_same else ["another design"]
