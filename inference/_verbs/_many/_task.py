"""What a worker does with one series."""

import hashlib
import pickle
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
import pandas as pd

from ....models.base import Model
from ....series._errors import ConvergenceWarning, InputError, collected_warnings, first_few
from ....series._panels import Member
from ..._parallel._batch import Outcome
from ..._results._files import as_bytes, read_groups
from ..._results._result import Groups
from ..._runners._chains import Steps, alone
from ..._runners._dispatch import steps_of
from ..._runners._fitting import Fitting, Settings
from ..._runners._together import run_together
from .._components import components
from .._forecast import forecast
from .._summary import summary

RESULTS, COMPONENTS, SUMMARIES = KEPT = ("results", "components", "summaries")


class Packed(bytes):
    """A summary or a table, at a twentieth of the memory. It never goes to a file."""

    @classmethod
    def of(cls, value: Any) -> "Packed":
        return cls(zlib.compress(cloudpickle.dumps(value), 1))

    def unpacked(self) -> Any:
        return pickle.loads(zlib.decompress(self))


class Entry(NamedTuple):
    """What stays in memory of one series."""

    row: dict[str, Any]  # of the summary
    kept: Groups | Packed | None  # None for a result that is in the folder
    ahead: Packed | str | None  # the forecast, or why there is none


@dataclass(frozen=True)
class Keeping:
    what: str = RESULTS
    horizon: int | None = None
    level: float = 0.95
    is_saved: bool = False

    def entry(self, row: dict[str, Any], groups: Groups, x: Any) -> Entry:
        kept: Groups | Packed | None = None if self.is_saved else groups
        if self.what != RESULTS:
            is_table = self.what == COMPONENTS
            kept = Packed.of(components(groups, self.level) if is_table else summary(groups))
        if self.horizon is None:
            return Entry(row, kept, None)
        try:
            return Entry(row, kept, Packed.of(forecast(groups, self.horizon, x, level=self.level)))
        except InputError as error:
            remarks = f"{row['warnings']} It has no forecast: {error}".lstrip()
            return Entry(row | {"warnings": remarks}, kept, str(error))


class Saved(NamedTuple):
    """A series that an earlier run fitted."""

    row: dict[str, Any]
    file: bytes
    later_x: Any


# With a new row and file for the folder, which the worker may not be able to see.
Done = tuple[Entry, tuple[dict[str, Any], bytes] | None]


@dataclass(frozen=True)
class Task:
    model: Model
    settings: Settings
    keeping: Keeping

    def __call__(self, item: Member | Saved) -> Done:
        return alone(self._steps(item))

    @property
    def together(self) -> Callable[[Sequence[Member | Saved], int], list[Outcome]] | None:
        """For a batch of some width. A search has no such form, since it branches in Python."""
        if self.settings.method != "gibbs":
            return None
        return lambda items, width: run_together(list(map(self._steps, items)), width)

    def _steps(self, item: Member | Saved) -> Steps[Done]:
        if isinstance(item, Saved):
            return self.keeping.entry(
                item.row,
                read_groups(item.file).copied(self.model if self.model._holds_code else None),
                item.later_x,
            ), None
        if isinstance(item.y, InputError):
            raise item.y
        seed = series_seed(self.settings.seed, item.name)
        with collected_warnings() as warnings:
            fitting = Fitting.of(self.model, item.y, item.x, self.settings._replace(seed=seed))
            groups = yield from steps_of(fitting)
        row = _row(groups, warnings)
        entry = self.keeping.entry(row, groups, item.later_x)
        return entry, (row, bytes(as_bytes(groups))) if self.keeping.is_saved else None


def series_seed(seed: int, name: Hashable) -> int:
    text = f"{seed}/{name}".encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=4).digest())


def _row(groups: Groups, warnings: list[Warning]) -> dict[str, Any]:
    observed, likelihood = pd.notna(groups.series.values), groups.metadata.get("likelihood", {})
    return {
        "converged": not any(isinstance(warning, ConvergenceWarning) for warning in warnings),
        "observations": int(observed.sum()),
        "missing": int((~observed).sum()),
        "first": first_few(groups.series.index[:1]),
        "last": first_few(groups.series.index[-1:]),
        **{name: float(likelihood[name]) for name in ("log_likelihood", "aic") if likelihood},
        "model": repr(groups.model),
        "seed": groups.metadata["run"]["seed"],
        "warnings": " ".join(map(str, warnings)),
    }
