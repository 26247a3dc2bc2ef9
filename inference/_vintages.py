"""Fit a series as it stood at earlier times."""

import functools
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import Model
from ..series._checks import flag
from ..series._errors import DataWarning, InputError, collected_warnings, first_few, warn
from ..series._input import CheckedSeries
from ._fit import fit_groups, update_groups
from ._labels import Settings
from ._progress import progress_bar
from ._result import InferenceData, Result
from ._tasks import Resources, run_tasks

Read = Callable[[InferenceData, int], Any]
_Reading = tuple[int, Any, list[Warning]]  # the rows seen, what was read, and the warnings


@dataclass(frozen=True)
class Vintages:
    model: Model
    series: CheckedSeries
    x: pd.DataFrame | None  # on the series' grid
    refit: bool
    settings: Settings

    def regressors(self, times: slice) -> pd.DataFrame | None:
        return None if self.x is None else self.x.iloc[times]

    def map(
        self, read: Read, places: np.ndarray, executor: Any, progress: bool | None
    ) -> list[Any]:
        """Call ``read`` with the fit up to each place, and the number of rows that it saw."""
        resources, ends = Resources(executor, vectorize=False), (places + 1).tolist()
        flag("refit", self.refit)
        self.series.transformed(self.model.log)  # A bad value is refused now, not after many fits.
        for note in self.series.notes:
            warn(note, DataWarning)
        found = {}
        with (
            progress_bar(progress, "origin") as bar,
            closing(self._all(read, ends, resources)) as every,
        ):
            bar.reset(total=len(ends))
            for end, reading, warnings in every:
                found[end] = reading, warnings
                bar.set_description("fitting", refresh=False)
                bar.update()
        for end in ends:
            for warning in found[end][1]:
                warn(f"{self._at(end)} {warning}", type(warning))
        return [found[end][0] for end in ends]

    def _all(self, read: Read, ends: list[int], resources: Resources) -> Generator[_Reading]:
        if not self.refit and resources.executor is None:
            yield from self._in_turn(read, ends)
            return
        runs = [[end] for end in ends] if self.refit else [ends]
        tasks = run_tasks(
            functools.partial(self._task, read),
            runs.__getitem__,
            range(len(runs)),
            resources,
            is_light=self.settings.is_light,
            bytes_each=self.settings.memory(self.series.values.size),
        )
        unfinished, errors = set(range(len(runs))), {}
        with closing(tasks):
            for place, outcome in tasks:
                unfinished.discard(place)
                if outcome.error is None:
                    yield from outcome.value
                else:
                    errors[place] = outcome.error
                # The earliest origin's error is raised, whichever comes in first.
                if errors and min(errors) < min(unfinished, default=len(runs)):
                    raise errors[min(errors)]

    def _task(self, read: Read, ends: Sequence[int]) -> list[_Reading]:
        return list(self._in_turn(read, ends))

    def _in_turn(self, read: Read, ends: Sequence[int]) -> Iterator[_Reading]:
        """A fit, and then its updates."""
        groups, values = None, self.series.to_pandas()
        for seen, end in zip([0, *ends], ends, strict=False):
            y, x = values.iloc[seen:end], self.regressors(slice(seen, end))
            try:
                with collected_warnings() as warnings:
                    if groups is None:
                        groups = fit_groups(self.model, y, x, self.settings)
                    else:
                        groups = update_groups(Result.open(groups), y, x, self.settings.request)
                    reading = read(groups, end)
            except InputError as error:
                raise InputError(f"{self._at(end)} {error}") from None
            yield end, reading, warnings

    def _at(self, end: int) -> str:
        return f"At the origin {first_few(self.series.index[end - 1 : end])}:"
