"""The specification that users hold, and how it chooses the periods."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...series._calendar._effects import CalendarOption
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._calendar._units import Units
from ...series._checks import flag
from ...series._detect import detect, finding
from ...series._errors import InputError
from ...series._grid import skips_holidays
from ...series._input import CheckedSeries
from ...series._periods import Periods, check_periods, period_name
from .._calibration import calibrated
from .._components._names import RESIDUALS
from .._futures import Gaussian
from .._pilot._structure import LEAST_YEARS
from .._preadjustment._searching import Searching
from ..base import Data, Dates, Estimator, Fit, Future
from . import _tables
from ._estimator import Adjuster, outlook

# An adjustment of noise does little harm, since a season that is not there is shrunk.
_WEAK_EVIDENCE = 0.1
_NO_SEASON = (
    "No season was found in y, so none is taken out. If you know that it has one, pass periods."
)


@dataclass(frozen=True, repr=False)
class Adjust(Searching):
    """Seasonal adjustment with no choices to make, for rows from days to quarters.

    ``fit`` settles the log, the calendar effects, the outliers and breaks, and how fast the trend
    and the seasons change. ``summary`` says what it chose, and ``quality`` tests the result.
    ``components`` has ``adjusted``, its ``factor`` and its ``growth``, each with a band. ``update``
    holds the choices, and a new ``fit`` reviews them.

    Args:
        periods: the steps in each cycle; ``()`` for no season; or ``"auto"``.
        log: True for seasons that multiply, False for seasons that add, or ``"auto"``.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects. For days or weeks, name the country.
        calendar: ``"auto"`` tests for calendar effects; or name those to include; or False.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        outliers: ``"auto"`` searches for wild values, level shifts and temporary changes. They stay
            in ``adjusted``, but do not move the seasons.
        force_totals: make ``adjusted`` add up to y over each whole calendar year, by Denton's
            method.

    >>> Adjust(holidays="US", force_totals=True)
    Adjust(periods='auto', holidays=('US',), force_totals=True)
    """

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool | str = "auto"  # type: ignore[assignment]
    holidays: Holidays = ()
    calendar: CalendarOption = "auto"
    outliers: str | bool | None = "auto"
    force_totals: bool = False

    methods = ("ml",)
    _why_no_priors = "samples no parameter. Use Bastion, or a sum of parts"
    _ar_is_noise = True
    _dates = Dates.OWN
    _finds_moving_days = True
    _holds_events = True
    _takes_scarce_season = True
    _why_no_other = "For a full posterior, use Bastion. "

    def __post_init__(self) -> None:
        self._store(
            periods=check_periods(self.periods),
            holidays=check_holidays(self.holidays),
            force_totals=flag("force_totals", self.force_totals),
        )

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "Adjust weighs each value by how well the others predict it, and has no NumPyro "
            "function. Use Bastion or Decomp with calendar='auto'."
        )

    def estimator(self, data: Data, method: str) -> Estimator:
        return Adjuster(self, data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Gaussian:
        return outlook(self, fit, data, horizon, seed)

    def _calibrated_future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        errors = fit.whole(RESIDUALS, "a forecast")["residual"].to_numpy()
        return calibrated(self.future(fit, data, horizon, seed), errors, parameters=4)

    def _with_steps(self, index: pd.Index) -> "Adjust":
        if (units := Units.of(index)) is not None and units.step < 1:
            raise InputError(
                "y's rows are shorter than a day, but Adjust takes days to quarters. Resample it, "
                "as in y.resample('D').sum(), or use Bastion."
            )
        return super()._with_steps(index)

    def _with_periods(self, series: CheckedSeries) -> tuple["Adjust", tuple[str, ...]]:
        """Days and weeks get the week and the year untested, since the variances can be tiny."""
        index, units = series.index, Units.of(series.index)
        if units is not None and not units.is_long:
            names = ["week"] * (units.step == 1 and not skips_holidays(index)) + ["year"]
            periods = tuple(p for p in map(units.period, names) if series.span >= LEAST_YEARS * p)
            shown = " and ".join(map(period_name, periods)) or "none"
            return replace(self, periods=periods), (f"periods='auto' took {shown} from the dates.",)
        table = detect(series.transformed(self.log is True), index)
        periods = tuple(table.index[table["found"]])
        if not periods and units is not None and units.period("year") in table.index:
            year = units.period("year")
            periods = (year,) * bool(table.loc[year, "p_value"] <= _WEAK_EVIDENCE)
        return replace(self, periods=periods), (finding(periods),)

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, pd.DataFrame | None]:
        if finding(()) in series.findings and _NO_SEASON not in series.notes:
            series = replace(series, notes=(*series.notes, _NO_SEASON))
        return series, x

    def _tables(self, fit: Fit) -> dict[str, Any]:
        return {"choices": _tables.choices(self, fit)}

    def _with_rates(self, table: pd.DataFrame, reach: np.ndarray) -> pd.DataFrame:
        if self.force_totals:
            table = _tables.with_totals(table, bool(self.log), self._periods)
        return _tables.with_rates(table, reach, bool(self.log), self._periods)
