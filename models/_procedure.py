"""All that a runner knows of a model that is fitted by a procedure of smoothers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import pandas as pd
from jax import Array

from ..series._input import CheckedSeries
from ._protocol import Layout, Model
from ._surface import Ahead


class Adjustment(NamedTuple):
    """On the scale of the components."""

    mean: pd.DataFrame  # (time, component), as in `Smoothing`
    variance: pd.DataFrame
    rows: pd.DataFrame  # `mean_factor`, `weight`, and in real time `burn_in`
    estimates: pd.DataFrame  # the `mean` and `sd` of `noise_scale` and of each holiday's days


class Outlook(NamedTuple):
    """Future values: a known path, plus a random walk, plus white noise."""

    ahead: Ahead
    walk_variance: Any  # (horizon,), ascending; the rest of the variance is the noise's


@dataclass(frozen=True)
class Posterior(Layout, ABC):
    """The NumPyro function, bound to one standardised series."""

    @abstractmethod
    def numpyro_model(self) -> None: ...

    @abstractmethod
    def record(self, sites: Mapping[str, Array]) -> dict[str, Array]:
        """Each of ``variables``, from the value of every site."""


class ProcedureModel(Model):
    """Methods other than ``_learn`` take what that returns. All need 64-bit mode."""

    @property
    @abstractmethod
    def _is_final(self) -> bool:
        """Whether later values leave the earlier results as they are."""

    @abstractmethod
    def _in_sample(self) -> Self:
        """The model that uses every value for every result."""

    @abstractmethod
    def _suited_to(self, series: CheckedSeries) -> Self:
        """Without the choices that belong to another series' dates."""

    @abstractmethod
    def _learn(
        self, series: CheckedSeries, is_sampled: bool
    ) -> tuple[Self, CheckedSeries, dict[str, Any]]:
        """The model with no choices left, the series with its calendar, and JSON on the choices.

        Bad input raises here, before anything compiles.
        """

    @abstractmethod
    def _tables(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        """For the summary, from that JSON."""

    @abstractmethod
    def _adjust(self, series: CheckedSeries) -> Adjustment: ...

    @abstractmethod
    def _outlook(self, series: CheckedSeries, future: pd.Index) -> Outlook: ...

    @abstractmethod
    def _posterior(self, series: CheckedSeries) -> Posterior: ...
