"""All that a runner knows of a model whose likelihood has its states integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from jax.stages import Lowered

from ._protocol import Layout, Model


class Score(NamedTuple):
    """In the data's units."""

    log_likelihood: float
    conditional: float  # given the first observations, which every candidate conditions on
    parameters: int

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.conditional


class Smoothing(NamedTuple):
    """Exact results at fixed parameters, in the data's units."""

    mean: pd.DataFrame  # (time, component), with the total `seasonal` and the `signal`
    variance: pd.DataFrame
    residuals: np.ndarray  # (time,), standardised one-step errors; NaN where undefined
    coefficients: pd.DataFrame  # the `mean` and `sd` of each, by its label
    noise_variance: float


@dataclass(frozen=True)
class Surface(Layout, ABC):
    """A model with no choices left, bound to one series. A position is its parameters as reals.

    Labels are those of the summary's rows, such as ``ar_coefficient[1]``. Needs 64-bit mode.
    """

    model: "LikelihoodModel"
    objective: Callable[[Array, Any], Array]  # of (position, data); equal ones share a program
    data: Any
    starts: np.ndarray  # (start, position), the most promising first
    units: np.ndarray  # (position,), rough standard errors; zero for one that does not move
    work: int  # multiplications in one pass of the filter
    conditioned_on: int  # observations

    @abstractmethod
    def estimates(self, position: np.ndarray) -> pd.Series:
        """The parameters by label, in the data's units."""

    @abstractmethod
    def position(self, estimates: Mapping[str, float]) -> np.ndarray:
        """The inverse of ``estimates``."""

    @abstractmethod
    def notes(self, position: np.ndarray) -> list[str]:
        """What a user should know of these estimates."""

    @abstractmethod
    def score(self, position: np.ndarray, objective: Callable[[Any], float]) -> Score:
        """``objective`` evaluates this position on other data of the same shapes."""

    @abstractmethod
    def lower_smoother(self) -> Lowered:
        """The program behind ``smooth``, so that it can be compiled before it is needed."""

    @abstractmethod
    def smooth(self, position: np.ndarray) -> Smoothing: ...

    @abstractmethod
    def record(self, key: Array, position: Array, data: Any) -> dict[str, Array]:
        """Each of ``variables`` in standardised units, with the states drawn."""

    @abstractmethod
    def draw_ahead(self, seed: int, positions: np.ndarray, horizon: int, count: int) -> np.ndarray:
        """``count`` paths of the last ``horizon`` times for each position: (path, horizon)."""

    @abstractmethod
    def numpyro_model(self) -> None:
        """Run the NumPyro function on the standardised series."""

    @abstractmethod
    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Values of the latent sites near a position, and inside their supports."""

    @abstractmethod
    def from_sites(self, sites: Mapping[str, Array]) -> Array:
        """The position at those values."""


class Candidates(NamedTuple):
    """The orders to compare. All of their surfaces share an objective and shapes."""

    axes: dict[str, tuple[int, ...]]  # ascending, so that each order nests the one before
    surface: Callable[[Mapping[str, int]], Surface]
    is_requested: bool  # whether the user listed the orders, and so expects every cell


class LikelihoodModel(Model):
    """A model that is fitted through its likelihood."""

    @abstractmethod
    def _candidates(self, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index) -> Candidates:
        """Bind to a transformed series, which is NaN where unobserved. Bad input raises here."""
