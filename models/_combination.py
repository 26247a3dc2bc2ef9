"""All that a runner knows of a model whose forecast combines those of others."""

from abc import abstractmethod
from typing import NamedTuple, Self

from ..series._input import CheckedSeries
from ._protocol import Model


class Member(NamedTuple):
    """A model whose forecast is normal, once transformed."""

    name: str
    model: Model
    prior: float = 1.0  # its relative weight before the backtest
    has_drift: bool = False  # time is one more regressor


class Pool(NamedTuple):
    members: list[Member]
    horizon: int  # of the backtest
    stretch: float  # of the members' standard deviations, before the backtest
    notes: list[str]  # on each choice


class CombinedModel(Model):
    _methods = ("ml",)

    @abstractmethod
    def _pool(self, series: CheckedSeries, has_x: bool) -> tuple[Self, Pool]:
        """The model with no choices left, and the members that suit the series."""
