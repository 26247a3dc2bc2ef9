"""Standardise a series so that, whatever the power, its likelihood has no Jacobian."""

from typing import Any, NamedTuple

import numpy as np

from ...series._transform import BoxCox
from .._scaling import center_and_spread


class Units(NamedTuple):
    """With no transform a value is ``(y - center) / spread``, and near ``center`` it always is."""

    center: float  # the geometric mean, under a Box-Cox
    spread: float
    is_transformed: bool

    @classmethod
    def of(cls, y: np.ndarray, is_transformed: bool) -> "Units":
        center, spread = map(float, center_and_spread(y))
        if is_transformed:
            center *= float(np.exp(np.nanmean(np.log(y / center))))
        return cls(center, spread, is_transformed)

    @property
    def stretch(self) -> float:
        return self.spread / self.center if self.is_transformed else 0.0

    def standardize(self, y: Any, xp: Any = np) -> Any:
        """As ``Data.y``."""
        if self.is_transformed:
            return xp.log(y / self.center) / self.stretch
        return (y - self.center) / self.spread

    def scale(self, power: float) -> tuple[float, float]:
        """The factor and the offset from standardised values to the usual Box-Cox scale."""
        if not self.is_transformed:
            return self.spread, self.center
        return self.stretch * self.center**power, float(
            BoxCox(power).forward(np.array(self.center))
        )

    def near_one(self, power: float, log: bool) -> tuple[float, float, BoxCox]:
        """Likewise, to a scale from which the data's units can be regained with every digit."""
        if not self.is_transformed:
            return self.spread, self.center, BoxCox.of(log)
        return self.stretch, 0.0, BoxCox(power, self.center)
