"""All that a runner knows of a model."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array


class Sweep(Hashable, Protocol):
    """A Gibbs sampler as pure functions. Equal sweeps share one compiled program."""

    def init(self, key: Array, data: Any) -> Any:
        """A dispersed starting state."""

    def step(self, key: Array, state: Any, data: Any) -> tuple[Any, Any]:
        """The next state, and information on the move with a field ``acceptance``."""

    def tune(self, state: Any, info: Any, rate: Array) -> Any:
        """Adapt to ``info`` during warm-up. A ``rate`` of zero changes nothing."""

    def record(self, state: Any, data: Any) -> dict[str, Array]:
        """What to keep of a state, in standardised units."""


class Variable(NamedTuple):
    """A recorded value is ``offset + factor * value`` in the data's units. Time comes last."""

    dims: tuple[str, ...] = ()
    factor: float = 1.0
    offset: float = 0.0


class Problem(NamedTuple):
    """A model bound to one series."""

    sweep: Sweep
    data: Any
    length: int
    size: int  # the length with its padding
    variables: Mapping[str, Variable]
    coords: Mapping[str, np.ndarray]  # of every dimension but time

    def shape(self, name: str) -> tuple[int, ...]:
        """Of one draw of a variable, without padding."""
        dims = self.variables[name].dims
        return tuple(self.length if dim == "time" else len(self.coords[dim]) for dim in dims)


@dataclasses.dataclass(frozen=True)
class Model(ABC):
    """An immutable specification. Calling it runs its NumPyro model function."""

    _methods: ClassVar[tuple[str, ...]]  # the first is the default
    _by_name: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls) -> None:
        Model._by_name.setdefault(cls.__name__, cls)

    @property
    @abstractmethod
    def _takes_log(self) -> bool:
        """Whether components are on the log scale."""

    @abstractmethod
    def _problem(self, y: np.ndarray) -> Problem:
        """Bind to a transformed series, with NaN where unobserved. Needs 64-bit mode."""

    def _describe(self) -> dict[str, Any]:
        """JSON from which ``restore_model`` rebuilds the specification."""
        return {"name": type(self).__name__, "options": dataclasses.asdict(self)}


def restore_model(description: Mapping[str, Any]) -> Model:
    return Model._by_name[description["name"]](**description["options"])
