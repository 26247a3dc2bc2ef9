"""The protocols of ``base`` that do not speak of a ``Model``. Import them from there."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from jax import Array

from ..series._input import CheckedSeries
from ..series._transform import BoxCox

Trace = Mapping[str, dict[str, Any]]  # NumPyro's, by the name of each site
Limits = dict[str, tuple[float | None, float | None]]  # the lowest and highest, by a summary's row


@dataclass(frozen=True)
class Data:
    """Input that has been checked and prepared. In a study the arrays are traced."""

    series: CheckedSeries  #: the times, the names and the values as given
    y: Any  #: (time,) or (time, series): the values, or their logs; NaN where unobserved
    x: Any  #: (time, regressor), with any holidays' columns last; it may have no columns
    frame: pd.DataFrame | None = None  #: ``x`` with its names, if it has columns and is not traced

    @classmethod
    def of(cls, series: CheckedSeries, x: pd.DataFrame | None, log: bool) -> "Data":
        columns = np.zeros((len(series.index), 0)) if x is None else x.to_numpy()
        return cls(series, series.transformed(log), columns, x)

    @classmethod
    def undated(cls, y: Any, x: Any = None) -> "Data":
        """For arrays, which get the names that ``fit`` would give them."""
        rows, labels = pd.RangeIndex(len(y)), tuple(range(y.shape[1])) if y.ndim > 1 else None
        series = CheckedSeries(y, rows, None, rows, columns=labels)
        return cls(series, y, np.zeros((len(y), 0)) if x is None else x)

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of x's columns."""
        numbered = (f"x{place}" for place in range(self.x.shape[1]))
        return tuple(numbered if self.frame is None else self.frame)


class Sweep(Hashable, Protocol):
    """A Markov kernel as pure functions. Equal sweeps share one compiled program."""

    def init(self, key: Array, data: Any) -> Any:
        """A dispersed starting state."""

    def step(self, key: Array, state: Any, data: Any) -> tuple[Any, Any]:
        """The next state, and information on the move."""

    def tune(self, state: Any, info: Any, rate: Array) -> Any:
        """Adapt to ``info`` during warm-up. A ``rate`` of zero means that it is over."""

    def record(self, state: Any, info: Any, data: Any) -> dict[str, Array]:
        """What to keep of a state and of the move that led to it, in standardised units."""


class Variable(NamedTuple):
    """A recorded value is ``offset + factor * value`` in the data's units. Time comes last."""

    dims: tuple[str, ...] = ()
    factor: Any = 1.0
    offset: Any = 0.0
    group: str = "posterior"


@dataclass(frozen=True)
class Layout:
    """What a fit records of one series."""

    length: int
    size: int  # the length with its padding
    variables: Mapping[str, Variable]
    coords: Mapping[str, np.ndarray]  # of every dimension but time

    def shape(self, name: str, padded: bool = False) -> tuple[int, ...]:
        """Of one draw of a variable."""
        time, dims = self.size if padded else self.length, self.variables[name].dims
        return tuple(time if dim == "time" else len(self.coords[dim]) for dim in dims)

    def in_data_units(self, name: str, values: Any) -> Any:
        """Recorded values of a variable, without their padding."""
        variable = self.variables[name]
        values = values[..., : self.length] if "time" in variable.dims else values
        return variable.offset + variable.factor * values

    def _as_truths(self, record: Mapping[str, Array]) -> dict[str, Array]:
        """One draw of the posterior as a design gives it: time first, and the seasons added up."""
        truths = {}
        for name, variable in self.variables.items():
            if variable.group == "posterior":
                values = self.in_data_units(name, record[name])
                values = values.sum(axis=-2) if name == "seasonal" else values
                truths[name] = values.T if "time" in variable.dims else values
        return truths


@dataclass(frozen=True)
class Problem(Layout):
    """A sweep that is bound to its data."""

    sweep: Sweep
    data: Any  #: the arrays that the sweep is given
    work: int  #: the cost of a sweep, in points of BASTION's
    _: KW_ONLY
    warmups: tuple[int | None, int | None] = None, None  #: sweeps: afresh, and from a snapshot

    def snapshot(self, state: Any) -> dict[str, np.ndarray]:
        """What ``resume`` needs of a chain's last state. With nothing, ``update`` starts afresh."""
        return {}

    def resume(self, fresh: Any, snapshot: Mapping[str, np.ndarray]) -> Any:
        """Carry a snapshot from a shorter series into a state from ``sweep.init``."""
        return fresh


class GibbsStart(NamedTuple):
    """Start NUTS where a short Gibbs run ends: gradients rarely switch on a term that is off."""

    problem: Problem
    sites: Callable[[Any], dict[str, Array]]  # a state as values of the latent sites
    resolution: Callable[[str], float]  # about the least value of a Normal site that data show


@dataclass(frozen=True)
class Density:
    """A NumPyro function that is bound to its data, for NUTS and VI.

    Chains start around the ``"prior"``'s median, in its spreads; around the ``"mode"``, in the
    coordinates of Laplace's approximation; or near given values of the sites.
    """

    function: Callable[[], object]
    layout: Layout
    record: Callable[[Array, Trace], dict[str, Array]]  #: the layout's variables, given a key
    work: int  #: the cost of a NUTS step, as in ``Problem``
    start: Literal["prior", "mode"] | Mapping[str, Any] | GibbsStart = "prior"
    warmup: int = 500
    acceptance: float = 0.9  #: the rate that NUTS aims for


class Simulator(NamedTuple):
    """A NumPyro function with proper priors, and how to read a draw from them."""

    function: Callable[[], object]
    # From a key and a trace to y and the posterior's variables, as a study's design gives them.
    read: Callable[[Array, Trace], dict[str, Array]]


class Fit(Protocol):
    """What a model may read of a result."""

    @property
    def method(self) -> str: ...
    @property
    def metadata(self) -> Mapping[str, Any]: ...
    @property
    def transform(self) -> BoxCox: ...
    @property
    def paths(self) -> int:
        """How many paths a forecast has."""

    def draws(self, *groups: str) -> dict[str, np.ndarray]:
        """The variables of the posterior and of ``groups``, with one axis for chains and draws."""

    def parameters(self) -> pd.DataFrame:
        """A row for each draw, and a column for each row of the summary."""

    def whole(self, group: str, purpose: str) -> Any:
        """A group as an xarray Dataset. It raises if the user has cut it."""


class Earlier(NamedTuple):
    """The result that ``update`` or ``refit`` starts from."""

    fit: Fit
    is_continued: bool  # whether the new series starts with the old one
    reestimate: bool
    is_near: bool = False  # whether its estimates are the one start worth trying


class Future(Protocol):
    """The distribution of future values, in the data's units. Any axis of series comes last."""

    def paths(self) -> np.ndarray:
        """Joint draws, shape (draw, horizon)."""

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Shape (share, horizon)."""

    def mean(self) -> np.ndarray:
        """Shape (horizon,)."""


class Errors(NamedTuple):
    """The Student-t distribution of each time's remainder, given a draw and the earlier ones."""

    center: Any
    scale: Any
    freedom: Any = np.inf
