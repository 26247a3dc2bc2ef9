"""All that a runner knows of a model, and of one that is fitted by its own Gibbs sweep."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from jax import Array

from ..series._calendar._holiday import Holiday
from ..series._detect import finding, found_periods
from ..series._errors import InputError
from ..series._input import CheckedSeries
from ..series._periods import given_periods, is_settled, period_name, resolved
from ..series._regressors import check_regressors
from ._holidays import with_holidays

# The group of a result that holds what forecasts need beyond the posterior.
ORIGIN = "forecast_origin"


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


@dataclasses.dataclass(frozen=True)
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


@dataclasses.dataclass(frozen=True)
class Problem(Layout):
    """A Markov kernel bound to one series."""

    sweep: Sweep
    data: Any
    work: int  # the cost of a sweep, in points of a Gibbs sweep


class Restartable(Problem, ABC):
    """A problem whose kernel is its model's own sweep."""

    @abstractmethod
    def snapshot(self, state: Any) -> dict[str, np.ndarray]:
        """What ``resume`` needs of a chain's last Gibbs state."""

    @abstractmethod
    def resume(self, fresh: Any, snapshot: Mapping[str, np.ndarray]) -> Any:
        """Carry a snapshot from a shorter series into a state from ``sweep.init``."""


class GibbsProblem(Restartable):
    """One that gradient methods can sample too."""

    @abstractmethod
    def model(self) -> None:
        """Run the NumPyro function on the standardised series."""

    @abstractmethod
    def resolution(self, site: str) -> float:
        """Roughly the least value that the data would show, for a Normal site of ``model``."""

    @abstractmethod
    def sites(self, state: Any) -> dict[str, Array]:
        """A Gibbs state as values for the latent sites of ``model``."""

    @abstractmethod
    def record_sites(self, sites: Mapping[str, Array]) -> dict[str, Array]:
        """The sweep's record, less its statistics, from the value of every site of ``model``."""


class Errors(NamedTuple):
    """The Student-t distribution of each time's remainder, given a draw and the earlier ones."""

    center: Any
    scale: Any
    freedom: Any = np.inf


@dataclasses.dataclass(frozen=True)
class Model(ABC):
    """An immutable specification. Calling it runs its NumPyro model function."""

    periods: Any = "auto"
    _: dataclasses.KW_ONLY
    log: bool = False
    holidays: Any = ()

    _methods: ClassVar[tuple[str, ...]]  # the first is the default
    _why_no_other: ClassVar[str] = ""
    _ar_is_noise: ClassVar[bool] = False  # or a component in its own right
    _mappings: ClassVar[tuple[str, ...]] = ()  # options that are held as pairs
    _by_period: ClassVar[tuple[str, ...]] = ()  # those of them whose keys are periods
    _by_name: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls) -> None:
        Model._by_name.setdefault(cls.__name__, cls)

    def _store(self, **checked: Any) -> None:
        """For ``__post_init__``, since a specification is frozen."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def _name(self) -> str:
        """For messages and legends."""
        return type(self).__name__

    @property
    def _holidays(self) -> tuple[str | Holiday, ...]:
        return tuple(self.holidays)

    @property
    def _periods(self) -> tuple[float, ...]:
        return given_periods(self.periods)

    @property
    def _detects(self) -> bool:
        return bool(self.periods == "auto")

    def _with_steps(self, index: pd.Index) -> Self:
        """The model with each named period as its steps on this grid."""
        if self.periods == "auto" or is_settled(self.periods):
            return self
        options = {name: getattr(self, name) for name in ("periods", *self._by_period)}
        named = {k: resolved(own, index) for k, own in options.items() if isinstance(own, tuple)}
        return dataclasses.replace(self, **named)

    def _with_periods(self, series: CheckedSeries) -> tuple[Self, tuple[str, ...]]:
        """The model with the periods that the series shows, and notes on them."""
        found = found_periods(series.transformed(self.log), series.index)
        usable, notes = self._usable(found), [finding(found)]
        if usable != found:
            names = ", ".join(map(period_name, usable)) or "none"
            notes.append(
                f"This model takes only whole, short periods, so it uses {names}. Try Tbats.",
            )
        return dataclasses.replace(self, periods=usable), tuple(notes)

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        return periods

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, pd.DataFrame | None]:
        """The series with its calendar, and the regressors with any that stand for holidays."""
        if not self.holidays:
            return series, x
        return with_holidays(series, x, self._holidays, self._periods)

    def _regressors(self, x: Any, series: CheckedSeries) -> pd.DataFrame | None:
        return self._with_holidays(series, check_regressors(x, series))[1]

    def _check_undated(self) -> None:
        """For a series that is simulated or traced."""
        if self.holidays:
            raise InputError(
                "holidays is given, but a simulated or traced series has no dates. Leave holidays "
                "out, or pass y as a Series."
            )

    def _proper(self, y: pd.Series | pd.DataFrame, x: pd.DataFrame | None) -> None:
        """Run the NumPyro function, with priors that can be sampled."""
        self(y, x)  # type: ignore[operator]

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        """Of one series. ``remainder`` has shape (chain, draw, time)."""
        return Errors(0.0, draws.get("volatility", draws["noise_scale"][..., None]))

    def __repr__(self) -> str:
        """The periods, and the options that are not at their defaults."""
        shown = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.name == "periods" or value != field.default:
                is_mapping = field.name in self._mappings and isinstance(value, tuple)
                shown.append(f"{field.name}={dict(value) if is_mapping else value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _describe(self) -> dict[str, Any]:
        """JSON from which ``restore_model`` rebuilds the specification."""
        return {"name": type(self).__name__, "options": dataclasses.asdict(self)}


class GibbsModel(Model):
    """A model with its own sweep. ``_surface.py`` has the other kind."""

    @abstractmethod
    def _problem(self, y: np.ndarray | Array, x: pd.DataFrame | None = None) -> GibbsProblem:
        """Bind to a transformed series, which is NaN where unobserved and may be traced.

        Needs 64-bit mode.
        """

    @abstractmethod
    def _simulate_ahead(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, np.ndarray],
        y: np.ndarray,
        x: np.ndarray,
    ) -> np.ndarray:
        """Future values of the transformed series, shape (draw, horizon).

        ``draws`` holds the posterior and the origin, with chains merged. ``x`` has a row for
        each past and future time, even if it has no columns.
        """


class Table(NamedTuple):
    """Named columns, whose values may be traced."""

    values: Any  # (time, column)
    names: tuple[str, ...]


class JointModel(Model):
    """A model of several series, with its own sweep. Its draws have a dimension ``series``.

    ``y`` is on the model's scale, and NaN where unobserved. ``x`` may have no columns.
    """

    _warmups: ClassVar[tuple[int, int]]  # sweeps, from a fresh start and from a snapshot

    @abstractmethod
    def _problem(self, y: Table, x: Table) -> Restartable:
        """Needs 64-bit mode."""

    @abstractmethod
    def _pools(self, series: tuple[str, ...], regressors: tuple[str, ...]) -> np.ndarray:
        """Whether each series is offered each regressor, shape (series, regressor)."""

    @abstractmethod
    def _simulate_ahead(
        self, seed: int, draws: Mapping[str, np.ndarray], y: Table, x: Table, given: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Paths of shape (draw, horizon, series), and how many posterior draws they are worth.

        ``given`` holds any future values that are known, shape (horizon, series). Other arguments
        are as in ``GibbsModel``.
        """


def restore_model(description: Mapping[str, Any]) -> Model:
    return Model._by_name[description["name"]](**description["options"])
