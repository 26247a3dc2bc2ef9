"""Fit a series as it stood at earlier times."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..models._protocol import Model
from ..series._checks import flag
from ..series._errors import DataWarning, InputError, first_few
from ..series._input import CheckedSeries
from ._fit import fit, update
from ._progress import progress_bar
from ._result import InferenceData


@dataclass(frozen=True)
class Vintages:
    model: Model
    series: CheckedSeries
    x: pd.DataFrame | None  # on the series' grid
    refit: bool
    start: dict[str, Any]  # arguments of `fit` alone
    sampling: dict[str, Any]  # and those of `update` too

    def regressors(self, times: slice) -> pd.DataFrame | None:
        return None if self.x is None else self.x.iloc[times]

    def map(
        self, read: Callable[[InferenceData, int], Any], places: np.ndarray, progress: bool | None
    ) -> list[Any]:
        """Call ``read`` with the fit up to each place, and the number of rows that it saw."""
        refit, values = flag("refit", self.refit), self.series.to_pandas()
        self.series.transformed(self.model.log)  # A bad value is refused now, not after many fits.
        for note in self.series.notes:
            warnings.warn(note, DataWarning, stacklevel=3)
        idata, seen, found = None, 0, []
        settings: dict[str, Any] = self.sampling | {"progress": False}
        with progress_bar(progress, "origin") as bar:
            bar.reset(total=len(places))
            for end in places + 1:
                with _naming(self.series.index[end - 1 : end]):
                    new, seen = slice(0 if refit else seen, end), end
                    y, x = values.iloc[new], self.regressors(new)
                    if refit or idata is None:
                        idata = fit(self.model, y, x, **self.start, **settings)
                    else:
                        idata = update(idata, y, x, **settings)
                    found.append(read(idata, end))
                bar.set_description("fitting", refresh=False)
                bar.update()
        return found


@contextmanager
def _naming(origin: pd.Index) -> Iterator[None]:
    """Say at which origin a warning or an input error arose."""
    prefix, caught = f"At the origin {first_few(origin)}:", []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError as error:
        raise InputError(f"{prefix} {error}") from None
    for warning in caught:
        warnings.warn(f"{prefix} {warning.message}", warning.category, stacklevel=5)
