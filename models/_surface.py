"""All that a runner knows of a model whose likelihood has its states integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from ..series._transform import BoxCox
from ._least_squares import Outcome, Squares, Trial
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
    """Exact results at fixed parameters, on the scale of the components."""

    # (time, component), with the totals `seasonal`, `trend_and_seasonal` and `signal`
    mean: pd.DataFrame
    variance: pd.DataFrame
    residuals: np.ndarray  # (time,), standardised one-step errors; NaN where undefined
    coefficients: pd.DataFrame  # the `mean` and `sd` of each, by its label
    # The columns as the model has them, with x's first, and the covariance of their coefficients.
    regression: tuple[np.ndarray, np.ndarray]


class Ahead(NamedTuple):
    """Future values, which are normal once transformed."""

    mean: np.ndarray
    variance: np.ndarray
    transform: BoxCox

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at standard normal scores, in the data's units: (horizon, score)."""
        return self.transform.inverse(self.mean[:, None] + np.outer(np.sqrt(self.variance), scores))


@dataclass(frozen=True)
class Surface(Layout, ABC):
    """A model with no choices left, bound to one series. A position is its parameters as reals.

    Labels are those of the summary's rows, such as ``ar_coefficient[1]``. Needs 64-bit mode.
    """

    model: "LikelihoodModel"
    data: Any
    work: int  # multiplications in one pass of the filter
    free: int  # parameters that are estimated
    transform: BoxCox  # from the data to the scale of the components

    @abstractmethod
    def estimates(self, position: np.ndarray) -> dict[str, float]:
        """The parameters by label, in the data's units."""

    @abstractmethod
    def position(self, estimates: Mapping[str, float]) -> np.ndarray:
        """The inverse of ``estimates``."""

    @abstractmethod
    def notes(self, position: np.ndarray) -> list[str]:
        """What a user should know of these estimates."""

    @abstractmethod
    def smooth(self, position: np.ndarray) -> Smoothing: ...

    @abstractmethod
    def record(self, key: Array, position: Array, data: Any) -> dict[str, Array]:
        """Each of ``variables`` in standardised units, with the states drawn."""

    @abstractmethod
    def ahead(self, position: np.ndarray, horizon: int) -> Ahead:
        """The last ``horizon`` times, which are unobserved."""

    @abstractmethod
    def draw_ahead(self, seed: int, positions: np.ndarray, horizon: int, count: int) -> np.ndarray:
        """``count`` paths of those for each position, in the data's units: (path, horizon)."""

    @abstractmethod
    def numpyro_model(self) -> None:
        """Run the NumPyro function on the standardised series."""

    @abstractmethod
    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Values of the latent sites near a position, and inside their supports."""

    @abstractmethod
    def from_sites(self, sites: Mapping[str, Array]) -> Array:
        """The position at those values."""


@dataclass(frozen=True)
class GridSurface(Surface):
    """One cell of a ``Grid``, with an objective that has no bounds."""

    objective: Callable[[Array, Any], Array]  # of (position, data); equal ones share a program
    units: np.ndarray  # (position,), rough standard errors; zero for one that does not move
    conditioned_on: int  # observations

    @property
    @abstractmethod
    def starts(self) -> np.ndarray:
        """Shape (start, position), the most promising first."""

    @abstractmethod
    def score(self, position: np.ndarray, objective: Callable[[Any], float]) -> Score:
        """``objective`` evaluates this position on other data of the same shapes."""

    @abstractmethod
    def objection(self, position: np.ndarray) -> str | None:
        """Why the search should pass over these estimates, unless their AIC is far the best."""

    @abstractmethod
    def prepare_smoother(self) -> None:
        """Start compiling whatever ``smooth`` will need."""


class Earlier(NamedTuple):
    """An earlier fit of a model with no choices left."""

    estimates: pd.DataFrame  # `mean` and `sd`
    converged: bool
    is_held: bool  # or only a start


class Maximum(NamedTuple):
    surface: Surface
    position: np.ndarray
    estimates: pd.DataFrame  # `mean` and `sd`
    converged: bool
    figures: dict[str, Any]  # for the summary: `log_likelihood`, `aic` and any others
    table: pd.DataFrame  # a row for each candidate that was fitted
    notes: list[str]
    alerts: tuple[str, ...] = ()  # notes that are warnings too


class Grid(NamedTuple):
    """Orders for the runner to compare. All of their surfaces share an objective and shapes."""

    axes: dict[str, tuple[int, ...]]  # ascending, so that each order nests the one before
    surface: Callable[[Mapping[str, int]], GridSurface]
    is_requested: bool  # whether the user listed the orders, and so expects every cell

    def largest(self, estimates: Mapping[str, float] | None = None) -> GridSurface:
        return self.surface({name: orders[-1] for name, orders in self.axes.items()})


Descend = Callable[[Squares, Sequence[Trial]], list[Outcome]]


class Stepwise(ABC):
    """Candidates that the model proposes itself, each from the results of the last."""

    @abstractmethod
    def largest(self, estimates: Mapping[str, float] | None = None) -> Surface:
        """The candidate with every part. Its components' scale follows any ``estimates``."""

    @abstractmethod
    def maximize(self, descend: Descend, earlier: Earlier | None) -> Maximum:
        """``descend`` runs trials side by side."""


class LikelihoodModel(Model):
    """A model that is fitted through its likelihood."""

    _simplify: ClassVar[str]  # advice for a fit that has not converged

    def _proper(self, y: pd.Series | pd.DataFrame, x: pd.DataFrame | None) -> None:
        spread = np.nanstd(BoxCox.of(self.log).forward(y.to_numpy()))
        self(y, x, prior_scale=float(spread))  # type: ignore[operator]

    @abstractmethod
    def _candidates(
        self, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index
    ) -> Grid | Stepwise:
        """Bind to a series, or to its log, which is NaN where unobserved. Bad input raises here."""
