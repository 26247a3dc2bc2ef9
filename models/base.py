"""The protocols between a model and the runners that fit it.

A ``Model`` is a specification, and calling it runs its NumPyro function. That alone is enough for
NUTS, and so for every verb. A model may also offer faster ways, and the method picks among them:

- ``"gibbs"``: a ``Sweep``, bound to the data as a ``Problem``;
- ``"ml"`` and ``"loess"``: an ``Estimator``;
- ``"nuts"`` and ``"vi"``: a ``Density``.

Whatever the method, a fit's forecasts come from one ``Future``. Runners call all of these in 64-bit
mode.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from ..series._calendar._effects import AUTO, CalendarOption, check_calendar
from ..series._calendar._holiday import Holiday, check_holidays
from ..series._checks import check_bounds, listed
from ..series._clock import check_clock
from ..series._detect import finding, found_periods
from ..series._errors import InputError
from ..series._input import CheckedSeries
from ..series._periods import check_periods, given_periods, is_settled, period_name, resolved
from ..series._spans import check_spans
from ._components._holidays import with_holidays
from ._components._lags import Lags, check_lags
from ._components._names import LATENT
from ._given._option import Row, check_priors
from ._protocols import Data, Density, Fit, Future, Layout, Problem, Sweep, Variable
from ._protocols import Earlier as Earlier
from ._protocols import Errors as Errors
from ._protocols import GibbsStart as GibbsStart
from ._protocols import Limits as Limits
from ._protocols import Simulator as Simulator
from ._protocols import Trace as Trace

__all__ = [
    "Data",
    "Density",
    "Estimate",
    "Estimator",
    "Fit",
    "Future",
    "Layout",
    "Model",
    "Problem",
    "Sweep",
    "Variable",
]


@dataclass(frozen=True)
class Estimate:
    """What an estimator found, on the scale of the components.

    ``mean`` and ``variance`` have a row for each time. Their columns are the components, and the
    totals ``seasonal``, ``trend_and_seasonal`` and ``signal``.
    """

    model: "Model"  #: with no choices left
    series: CheckedSeries  #: with the holidays that were kept
    layout: Layout
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)  #: rows of ``mean`` and ``sd``
    mean: pd.DataFrame = field(default_factory=pd.DataFrame)
    variance: pd.DataFrame = field(default_factory=pd.DataFrame)
    regression: tuple[np.ndarray, np.ndarray] | None = None  #: the design, and its covariance
    tables: Mapping[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)  #: with dimensions
    metadata: Mapping[str, Any] = field(default_factory=dict)  #: JSON, for later verbs
    notes: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = ()
    states: Callable[[], Problem] | None = None  #: draws of the components at the estimates
    density: Callable[[], Density] | None = None  #: for NUTS on the structure that was chosen


class Estimator(Protocol):
    """A search, an optimiser or a procedure of smoothers that is bound to its data."""

    @property
    def largest(self) -> Layout | None:
        """The most that a draw could hold, or None if it has no draws at its estimates."""

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        """``bar`` is a tqdm progress bar."""


class Member(NamedTuple):
    """A model with a Gaussian or counted future, among several whose forecasts are combined."""

    name: str
    model: "Model"
    prior: float = 1.0  # its relative weight before the backtest
    has_drift: bool = False  # time is one more regressor
    only_forecasts: bool = False  # Its decomposition is never shown.


class Pool(NamedTuple):
    model: "Model"  # with no choices left
    members: list[Member]
    horizon: int  # of the backtest
    stretch: float  # of the members' standard deviations, before the backtest
    notes: list[str]  # on each choice


class Dates(enum.Enum):
    """How a model takes what the pilot has learned of holidays and the calendar."""

    REGRESSORS = enum.auto()  # as more columns of x
    FIRST = enum.auto()  # They are taken out before it is fitted, and put back afterwards.
    OWN_HOLIDAYS = enum.auto()  # Only the calendar is. It has a method of its own for holidays.
    OWN = enum.auto()  # Its estimator reads them from the series.


@dataclass(frozen=True)
class Model:
    """An immutable specification. Subclass it as a frozen dataclass, and write ``__call__``.

    ``fit`` settles ``periods`` before the call, takes logs if ``log`` is set, and adds columns to
    x for its ``lags``, its ``holidays`` and its ``calendar``. The rows of a zoned series follow the
    ``clock``. y is NaN in the spans of ``exclude``, and forecasts are kept within ``bounds``.
    ``priors`` replaces those of its function's scalar sites. The other methods are optional.
    """

    periods: Any = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Any = ()
    exclude: Any = ()
    bounds: Any = "auto"
    clock: str = "local"
    lags: Lags = None
    calendar: CalendarOption = None
    priors: Any = ()

    methods: ClassVar[tuple[str, ...]] = ("nuts",)  #: the first is the default
    #: Whether y is always a frame of series (True), never (False), or as the user passes it.
    several_series: ClassVar[bool | None] = False

    _runner: ClassVar[str] = ""  # in place of the one that the method names
    _holds_code: ClassVar[bool] = True  # so that a saved result cannot rebuild it
    _is_traceable: ClassVar[bool] = True  # False if `sweep` needs concrete data
    _judges_parameters: ClassVar[bool] = True  # in the verdict on a fit, beside the components
    _ar_is_noise: ClassVar[bool] = False  # False if the AR process is a component in its own right
    _resists_odd_values: ClassVar[bool] = False  # by leaving them out, if they are among the last
    _why_no_other: ClassVar[str] = ""  # method
    _why_no_breaks: ClassVar[str] = ""
    _searches_for_breaks: ClassVar[bool] = False  # in y, since its trend's draws would blur them
    _simplify: ClassVar[str] = ""  # advice for a fit that has not converged
    _mappings: ClassVar[tuple[str, ...]] = ()  # options that are held as pairs
    _by_period: ClassVar[tuple[str, ...]] = ()  # those of them whose keys are periods
    _takes_scarce_season: ClassVar[bool] = True  # by its prior; or else that is taken out first
    _season_parameters: ClassVar[tuple[str, ...]] = ()  # NaN for a season that was taken out first
    _dates: ClassVar[Dates | None] = Dates.REGRESSORS
    _finds_moving_days: ClassVar[bool] = False  # in days and weeks, among the calendar effects
    _restarts: ClassVar[bool] = True  # its chains in an update, from their last states
    _stores_checks: ClassVar[bool] = False  # ArviZ's predictive groups, even after Gibbs
    _why_no_priors: ClassVar[str] = ""
    _forecasts_afresh: ClassVar[bool] = False  # from y and its options, with no estimate of a fit
    _holds_events: ClassVar[bool] = False  # in an update, which then searches only the last rows
    # Options and the meaning that they have in a result that was saved without them.
    _as_released: ClassVar[tuple[tuple[str, Any], ...]] = ()
    _by_name: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{__package__}."):
            cls._holds_code = vars(cls).get("_holds_code", False)
        if not cls._holds_code:
            Model._by_name.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        periods, holidays = check_periods(self.periods), check_holidays(self.holidays)
        self._store(periods=periods, holidays=holidays)

    def __call__(self, y: Any = None, x: Any = None) -> None:
        """The NumPyro function. ``fit`` passes ``Data.y``, and ``Data.x`` if it has columns."""
        raise InputError(f"{self._name} has no NumPyro function. Give it a method __call__.")

    def sweep(self, data: Data) -> Problem:
        """For ``method="gibbs"``."""
        raise InputError(f"{self._name} has no Gibbs sweep. Give it a method sweep.")

    def estimator(self, data: Data, method: str) -> Estimator:
        """For ``"ml"`` and ``"loess"``. If one of those is the default, it also precedes NUTS."""
        raise InputError(f"{self._name} has no estimator. Give it a method estimator.")

    def density(self, data: Data) -> Density | None:
        """For ``"nuts"`` and ``"vi"``. With None, the runner reads the sites of ``__call__``."""
        return None

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future | None:
        """The last ``horizon`` times of ``data``. With None, the model is sampled on all of it."""
        return None

    # The hooks by which `_prepare.prepare` settles a model for a series.

    def _store(self, **checked: Any) -> None:
        """For ``__post_init__``, since a specification is frozen. It checks shared options too."""
        checked |= {
            "exclude": check_spans("exclude", self.exclude),
            "bounds": check_bounds(self.bounds),
            "clock": check_clock(self.clock),
            "lags": check_lags(self.lags),
            "calendar": check_calendar(self.calendar),
            "priors": check_priors(self.priors),
        }
        if checked["priors"] and self._why_no_priors:
            raise InputError(f"priors is given, but {self._name} {self._why_no_priors}.")
        if "log" not in checked:
            is_open = isinstance(self.log, str) and self.log == AUTO
            if not (is_open or isinstance(self.log, bool | np.bool_)):
                raise InputError(f"log is {self.log!r}. Pass True or False, or 'auto'.")
            checked["log"] = AUTO if is_open else bool(self.log)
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
        named = {k: resolved(v, index) for k, v in options.items() if isinstance(v, tuple)}
        return dataclasses.replace(self, **named)

    def _with_rows(self, series: CheckedSeries) -> Self:
        """The model with times for any option that has a value for each of the user's own rows."""
        return self

    def _with_kind(self, series: CheckedSeries, x: pd.DataFrame | None) -> Self:
        """The model with what a first look at y settles, once the periods are known."""
        return self

    def _with_periods(self, series: CheckedSeries) -> tuple[Self, tuple[str, ...]]:
        """The model with the periods that the series shows, and notes on them."""
        found = found_periods(series.transformed(self.log), series.index)
        usable, notes = self._usable(found), [finding(found)]
        if usable != found:
            names = ", ".join(map(period_name, usable)) or "none"
            notes.append(f"This model takes whole, short periods, so it uses {names}. Try Tbats.")
        return dataclasses.replace(self, periods=usable), tuple(notes)

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        return periods

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, pd.DataFrame | None]:
        """The series with its calendar, and the regressors with any that stand for the dates."""
        return with_holidays(series, x, self._holidays, self._periods)

    def _known_rows(self, series: CheckedSeries) -> int:
        """Those from which it may learn what the dates do."""
        return len(series.index)

    @property
    def _has_trading_days(self) -> bool:
        """Of its own, apart from ``calendar``."""
        return False

    def _with_choices(self, data: Data) -> Self:
        """The model with any options of its own that a look at the data settles."""
        return self

    @property
    def _searches_events(self) -> bool:
        """Whether those are found and taken out before its estimator runs."""
        return False

    @property
    def _scale(self) -> bool | None:
        """Whether what is taken out is measured in logs, or None if the data may choose."""
        return self.log

    @property
    def _counts(self) -> str | None:
        """Their distribution, if the components add up to a log or a logit of their mean."""
        return None

    @property
    def _has_whole_future(self) -> bool:
        return bool(self._counts)

    @property
    def _why_no_events(self) -> str:
        """Why a search for them would not suit the series, if the model knows."""
        return ""

    @property
    def _size_columns(self) -> tuple[str, ...]:
        """Those of x that hold counts' exposure or trials, and so have no effect to estimate."""
        return ()

    @property
    def _level_walks(self) -> bool:
        """Whether the trend may be a random walk, whose usual steps are no breaks."""
        return self._holds_code

    @property
    def _follows_collapses(self) -> bool:
        return self._resists_odd_values or self._holds_code

    @property
    def _fewest_cycles(self) -> int:
        """With fewer than these, the longest season is scarce."""
        return 2

    @property
    def _never_revises(self) -> bool:
        return False

    def _with_options_of(self, whole: "Model", scarce: float | None) -> Self:
        """As an estimator settled it, and with the options back that pre-adjustment had served."""
        options: dict[str, Any] = {"outliers": "auto"} if whole._searches_events else {}
        for name in ("periods", *self._by_period) if scarce else ():
            value = getattr(whole, name)
            if isinstance(value, tuple):
                named = tuple(each for each in value if listed(each)[0] == scarce)
                value = value if name == "periods" else (getattr(self, name) or ()) + named
                options[name] = value
        return dataclasses.replace(self, **options)

    def _check_undated(self) -> None:
        """For a series that is simulated or traced."""
        if self.lags not in (None, "auto", 0):
            raise InputError(
                "lags is given, but y is simulated or traced. Pass the lags as columns of x."
            )
        if self.log == AUTO:
            raise InputError("log is 'auto', but y is simulated or traced. Pass True or False.")
        self._check_needs_no_dates()

    def _check_needs_no_dates(self) -> None:
        if self.holidays or isinstance(self.calendar, tuple):
            name = "holidays" if self.holidays else "calendar"
            raise InputError(
                f"{name} is given, but a simulated or traced series has no dates. Leave {name} "
                "out, or pass y as a Series."
            )

    def _for(self, method: str, series: CheckedSeries | None = None) -> Self:
        """Without the choices that do not suit this method, or another ``series``' dates."""
        return self

    def _for_call(self) -> Self:
        """The model for one call of a verb, during which a user's globals stay as they are."""
        return self

    # What verbs ask beyond the protocols.

    def _function(self, data: Data) -> Callable[[], object]:
        """The NumPyro function, bound to the data."""
        return functools.partial(self, data.y.copy(), *[data.x] * bool(data.regressors))

    def _proper(self, y: Any, x: pd.DataFrame | None, data: Data) -> Callable[[], object]:
        """``_function``, with priors that can be sampled. ``y`` and ``x`` are the user's own."""
        return self._function(data) if self._holds_code else functools.partial(self, y, x)

    def _calibrated_future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future | None:
        """``future``, with what real series need beyond the model's own distribution."""
        return self.future(fit, data, horizon, seed)

    def _pool(self, data: Data) -> Pool:
        """For the runner that combines models."""
        raise NotImplementedError

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        """The posterior as values of the latent sites, with an axis of draws first."""
        if (names := fit.metadata.get(LATENT)) is None:
            raise InputError("idata does not hold its function's latent sites. Fit it again.")
        draws = fit.draws(*[LATENT] * any(names.values()))
        return {name: draws[stored or name] for name, stored in names.items()}

    def _review(self, data: Data, posterior: Any) -> tuple[dict[str, Any], list[str]]:
        """Metadata and notes on the posterior from a sweep, which is an xarray Dataset."""
        return {}, []

    def _replicates(self, fit: Fit, data: Data, seed: int) -> tuple[Any, Any] | None:
        """New y and y's log density for each draw, unless ``_errors`` gives them."""
        return None

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        """Of one series. ``remainder`` has shape (chain, draw, time)."""
        return Errors(0.0, draws.get("volatility", draws["noise_scale"][..., None]))

    def _one_step(self, data: Data, seed: int) -> Callable[[list[Any]], np.ndarray] | None:
        """From some states of its sweep to standardised one-step errors, shape (time, series)."""
        return None

    def _simulator(self, data: Data) -> Simulator | None:
        """For ``calibrate``. With None, its function's sites have the posterior's names."""
        return None

    def _bound_again(self, problem: Problem, data: Data) -> Problem:
        """Its ``sweep`` of concrete data, for traced ``data`` of the same shape."""
        return self.sweep(data)

    def _sizes(self, data: Data) -> np.ndarray:
        """Each count's exposure or trials."""
        return np.ones(len(data.y))

    def _prior_rows(self, data: Data) -> dict[str, Row] | None:
        """The parameters that ``priors`` may name. With None, they are its function's sites."""
        return None

    def _unjudged(self, data: Data) -> tuple[str, ...]:
        """The rows of the summary that the verdict on a fit leaves out."""
        return ()

    def _limits(self, data: Data) -> Limits:
        """Where the priors are cut off."""
        return {}

    def _tables(self, fit: Fit) -> dict[str, Any]:
        """For the summary."""
        return {}

    def _with_rates(self, table: pd.DataFrame, reach: np.ndarray) -> pd.DataFrame:
        """The components with any more columns, if its moments hold the change of ``removed``."""
        return table

    def _offers(self, series: tuple[str, ...], regressors: tuple[str, ...]) -> np.ndarray:
        """Whether each series may choose each regressor, shape (series, regressor)."""
        return np.ones((len(series), len(regressors)), bool)

    def __repr__(self) -> str:
        """The periods, and the options that are not at their defaults."""
        shown = []
        for option in dataclasses.fields(self):
            value = getattr(self, option.name)
            if option.name == "periods" or (option.repr and value != option.default):
                is_mapping = option.name in ("lags", "priors", *self._mappings) and isinstance(
                    value, tuple
                )
                shown.append(f"{option.name}={dict(value) if is_mapping else value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _describe(self) -> dict[str, Any]:
        """JSON from which ``restore_model`` rebuilds the specification, or a stand-in for it."""
        if not self._holds_code:
            return {"name": type(self).__name__, "options": dataclasses.asdict(self)}
        options = {"periods": self.periods, "log": self.log, "name": self._name, "text": repr(self)}
        names = "exclude", "bounds", "clock", "lags", "calendar"
        shared = {name: getattr(self, name) for name in names}
        shared["priors"] = [
            (k, v if isinstance(v, float) else dataclasses.asdict(v)) for k, v in self.priors
        ]
        return {"name": "Function", "options": options | shared}
