"""LOESS on NumPy arrays, with a value wherever there is anything to go on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...samplers.loess._local import Fit, Local


@dataclass(frozen=True)
class Smoother:
    """Smooths each column of an array of shape (row, column), or a vector. Needs 64-bit mode."""

    span: int
    degree: int = 1
    one_sided: bool = False
    burn_in: Any = 0  # rows, for all columns or for each

    def __call__(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Where a window has no weight, the value itself, as in STL, or else the last fit."""
        values: np.ndarray = self._local(y, weights).value().T.reshape(y.shape)
        if not np.isnan(values).any():
            return values
        filled = pd.DataFrame(np.where(np.isnan(values), y, values)).ffill()
        is_known = np.arange(len(y))[:, None] < (self.burn_in if self.one_sided else len(y))
        early = filled.where(np.broadcast_to(is_known, filled.shape)).bfill()
        return np.asarray(filled.fillna(early)).reshape(y.shape)

    def fit(self, y: np.ndarray, weights: np.ndarray) -> Fit:
        return Fit(*(own.T.reshape(y.shape) for own in self._local(y, weights).fit()))

    def predict(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each value from the others."""
        return np.asarray(self._local(y, weights, True).value().T.reshape(y.shape))

    def _local(self, y: np.ndarray, weights: np.ndarray, leave_out: bool = False) -> Local:
        y, weights = (own.reshape(len(own), -1).T for own in (y, weights))
        burn_in = np.reshape(self.burn_in, (-1, 1))
        return Local(y, self.span, weights, self.degree, self.one_sided, burn_in, leave_out)
