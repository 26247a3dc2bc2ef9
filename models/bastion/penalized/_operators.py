"""The penalty operators, the paths that they leave free, and the components that carry them.

Each operator is a polynomial in the backshift whose roots are roots of unity. Mode ``d`` stands
for the frequencies j / d in lowest terms, so mode 1 is the constant. ``SLOPE`` is the second
difference's repeated root. Kernels then intersect as sets do, in exact arithmetic.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ....series._checks import positive, whole
from ....series._errors import InputError

# Further out, adding a penalty to the data's precision rounds one of them away unnoticed.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-12, 1e12

Modes = frozenset[int]
SLOPE, CONSTANT = 0, 1


class Operator(ABC):
    """A filter D, applied wherever it fits inside the series, that costs weight * |D x|^2."""

    weight: float

    def __post_init__(self) -> None:
        weight = positive("weight", self.weight)
        if not _LEAST_WEIGHT <= weight <= _MOST_WEIGHT:
            raise InputError(
                f"weight is {weight:g}, too extreme for float64. "
                f"Pass a number from {_LEAST_WEIGHT:g} to {_MOST_WEIGHT:g}."
            )
        object.__setattr__(self, "weight", weight)

    @abstractmethod
    def _stencil(self) -> np.ndarray:
        """One row of D, earliest step first."""

    @abstractmethod
    def _kernel(self) -> Modes:
        """The paths with D x = 0."""

    def _root(self, length: int) -> sparse.csr_array:
        """sqrt(weight) D."""
        stencil = np.sqrt(self.weight) * self._stencil()
        lags, shape = np.flatnonzero(stencil), (length - len(stencil) + 1, length)
        return sparse.diags_array(list(stencil[lags]), offsets=lags, shape=shape, format="csr")


@dataclass(frozen=True)
class SecondDifference(Operator):
    """Penalise ``x[t] - 2 x[t-1] + x[t-2]``, which leaves straight lines free (section 3).

    Args:
        weight: lambda in equations 2 and 3, without units: the noise's variance over that of
            the penalised quantity. From 1e-12 to 1e12; larger is stiffer.
    """

    weight: float = 1.0

    def _stencil(self) -> np.ndarray:
        return np.array([1.0, -2.0, 1.0])

    def _kernel(self) -> Modes:
        return frozenset({CONSTANT, SLOPE})


@dataclass(frozen=True)
class _Seasonal(Operator):
    period: int
    weight: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", whole("period", self.period, 2))
        super().__post_init__()


@dataclass(frozen=True)
class SeasonalDifference(_Seasonal):
    """Penalise ``x[t] - x[t-period]``, which leaves every repeating pattern free (section 3).

    Args:
        period: the whole number of steps in a cycle.
        weight: as in ``SecondDifference``.
    """

    def _stencil(self) -> np.ndarray:
        return np.concatenate([[-1.0], np.zeros(self.period - 1), [1.0]])

    def _kernel(self) -> Modes:
        return repeating(self.period)


@dataclass(frozen=True)
class SeasonalRecurrence(_Seasonal):
    """Penalise each sum of ``period`` consecutive values (section 3).

    It leaves free the repeating patterns that sum to zero over a cycle.

    Args:
        period: the whole number of steps in a cycle.
        weight: as in ``SecondDifference``.
    """

    def _stencil(self) -> np.ndarray:
        return np.ones(self.period)

    def _kernel(self) -> Modes:
        return repeating(self.period) - {CONSTANT}


@dataclass(frozen=True)
class Centering:
    """Make a component sum to exactly zero over every step, observed or not (Corollary 2.1)."""


Penalties = Mapping[str, Operator | Centering | Sequence[Operator | Centering]]


@dataclass(frozen=True)
class Component:
    name: str
    operators: tuple[Operator, ...]
    centered: bool

    @property
    def kernel(self) -> Modes:
        """What all its operators leave free, before centring: V_j in Theorem 2."""
        return frozenset.intersection(*(operator._kernel() for operator in self.operators))


def check_penalties(penalties: object) -> tuple[Component, ...]:
    if not isinstance(penalties, Mapping) or not penalties:
        raise InputError(
            f"penalties is {penalties!r}. Map each component's name to its operators, as in "
            "{'trend': SecondDifference(1600), 'seasonal': SeasonalRecurrence(4)}."
        )
    return tuple(_component(name, given) for name, given in penalties.items())


def _component(name: object, given: object) -> Component:
    if not isinstance(name, str) or not name:
        raise InputError(f"penalties has the key {name!r}. Name each component with a string.")
    items = given if isinstance(given, Sequence) else [given]
    operators = tuple(item for item in items if isinstance(item, Operator))
    if not operators or not all(isinstance(item, Operator | Centering) for item in items):
        raise InputError(
            f"penalties[{name!r}] is {given!r}. Pass SecondDifference(), "
            "SeasonalDifference(period) or SeasonalRecurrence(period), or a list of them that "
            "may also hold Centering()."
        )
    return Component(name, operators, centered=len(operators) < len(items))


def repeating(period: int) -> Modes:
    """The modes of every pattern with this period, which are its divisors."""
    small = [mode for mode in range(1, math.isqrt(period) + 1) if period % mode == 0]
    return frozenset(small + [period // mode for mode in small])


def dimension(modes: Modes) -> int:
    return sum(map(_frequencies, modes))


@cache
def _frequencies(mode: int) -> int:
    # Euler's totient: a period has as many frequencies as steps, shared among its divisors.
    return 1 if mode == SLOPE else mode - dimension(repeating(mode) - {mode})


def has_sum(mode: int, length: int) -> bool:
    """Whether centring acts on this mode. The slope is measured from the series' middle."""
    return mode == CONSTANT or (mode != SLOPE and length % mode != 0)


def basis(modes: Modes, length: int) -> np.ndarray:
    """(length, dimension) paths that span one component's kernel, with entries up to 1."""
    period = max(modes | {CONSTANT})
    paths = (np.arange(length)[:, None] % period == np.arange(period)).astype(float)
    if CONSTANT not in modes:
        paths = paths[:, 1:] - paths[:, :1]
    return np.column_stack([paths, np.linspace(-1, 1, length)]) if SLOPE in modes else paths


def in_words(modes: Modes) -> str:
    if SLOPE in modes:
        return "a straight line"
    if modes == {CONSTANT}:
        return "a constant"
    pattern = f"a pattern of period {max(modes)}"
    return f"a constant plus {pattern}" if CONSTANT in modes else pattern
