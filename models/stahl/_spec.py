"""The specification that users hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...series._calendar._events import Events
from ...series._calendar._holiday import check_holidays
from ...series._checks import check_probability, flag
from ...series._detect import finding, found_periods
from ...series._errors import DataWarning, InputError
from ...series._input import CheckedSeries
from ...series._periods import check_periods, is_settled
from ...series._spans import check_time, time_of
from .._calibration import calibrated
from .._components._names import ADJUSTMENT, IS_VIEW
from .._futures import Gaussian
from .._given._option import Row
from ..base import Data, Dates, Earlier, Errors, Estimate, Estimator, Fit, Future, Layout
from . import _learn, _plan
from ._adjust import adjust, keeping, layout, outlook
from ._plan import Sample

_IN_SAMPLE = "The posterior uses every value, so later ones will revise it."


@dataclass(frozen=True, repr=False)
class Stahl(_plan.Options):
    """Seasonal and holiday adjustment by LOESS that never revises the past.

    ``y[t] = trend[t] + sum of seasonal[t] + holiday[t] + remainder[t]`` (section 3 of Daniel,
    Haller and Bellone's STAHL). Every choice is made from the rows up to ``validation_date``, and
    each later result uses only its own row and earlier ones. ``method="nuts"`` samples a Bayesian
    form of the same decomposition, which uses all rows. A span is the number of observed points in
    a LOESS window.

    Args:
        periods: the steps in each cycle, whole or not; ``()`` for no season; or ``"auto"``.
        log: decompose log(y), for multiplicative factors; or ``"auto"``.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects. Each is tested, and its window is searched for unless it is given.
        validation_date: the end of burn-in. By default it comes seven of the longest cycles after
            the first value, or at y's end if sooner. With holidays, a calendar or ``"auto"`` those
            cycles are years.
        calendar: ``"auto"`` tests for trading days, the leap day, feasts and days of the month; or
            name those to include. None warns if they are needed, and False does not.
        exclude: spans that get factors but do not inform them, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        clock: ``"local"`` or ``"utc"``: which one the day and the week of a zoned series follow.
        priors: NumPyro distributions, or numbers to hold, by the summary's rows. NUTS then fits it.
        real_time: use one-sided windows. False gives symmetric ones, which for one whole period and
            no holidays is STL.
        robust: weigh outliers down by Tukey's biweight.
        seasonal_span: cycles, for all periods or by period. By default cross-validation chooses it,
            from 7 up to the cycles before the validation date.
        holiday_span: events, chosen likewise.
        trend_span: rows, by default from STL's rule; or ``"rigid"``, the longest period times its
            seasonal span.
        low_pass_span: for all periods or by period; by default the next odd number above each.
        degree: 0 fits a constant to a season's or a holiday's subseries, and 1 a line. The default
            is 0 in real time. Otherwise it is chosen with ``seasonal_span``, or 1 if that is given.
        inner_passes: of each seasonal loop; by default 2, or 5 if neither robust nor in real time.
        outer_passes: after the first; by default 3, or 7 if robust and not in real time. One season
            with no holidays takes 0 if not robust, and otherwise 15 if not in real time.
            ``"auto"`` takes as many as the rows up to the validation date need to settle.
        holiday_level: the probability within the intervals that test a holiday's days.
        fourier: resample one fractional period to a whole one through the spectrum, as the paper
            does for weekly data. This looks ahead, so it needs ``real_time=False``.

    >>> Stahl((7, 365.25), log=True, holidays=["easter", "DE"], validation_date="2016")
    Stahl(periods=(7, 365.25), log=True, holidays=('easter', 'DE'), validation_date='2016')
    """

    methods = ("loess", "nuts")
    _forecasts_afresh = True
    _why_no_breaks = "has a smooth trend with no breaks. Fit Bastion"
    _takes_scarce_season = False
    _dates = Dates.OWN_HOLIDAYS
    _mappings = _by_period = ("seasonal_span", "low_pass_span")

    def __post_init__(self) -> None:
        periods, date = check_periods(self.periods), self.validation_date
        checked = {
            "periods": periods,
            "holidays": check_holidays(self.holidays),
            "validation_date": None if date is None else check_time("validation_date", date),
            "holiday_span": _plan.check_span("holiday_span", self.holiday_span),
            "trend_span": _plan.check_trend_span(self.trend_span),
            "degree": _plan.check_count("degree", self.degree, 0, 1),
            "inner_passes": _plan.check_count("inner_passes", self.inner_passes, 1),
            "outer_passes": _plan.check_outer_passes(self.outer_passes),
            "holiday_level": check_probability("holiday_level", self.holiday_level),
        }
        for name in ("real_time", "robust", "fourier"):
            checked[name] = flag(name, getattr(self, name))
        for name in self._mappings:
            checked[name] = _plan.check_spans_by_period(name, getattr(self, name), periods)
        self._store(**checked)
        if self.fourier and self.real_time:
            raise InputError("fourier is True, which looks ahead. Pass real_time=False as well.")
        if self.fourier and is_settled(periods) and not (len(periods) == 1 and periods[0] % 1):
            raise InputError(
                f"fourier is True, but periods is {periods}. Pass one fractional period, such as "
                "52.18 for weekly data."
            )

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        The trend is linear between knots, the seasons are harmonics, each day of a holiday's window
        has its own effect, and the noise is AR(1) with Student-t innovations. A holiday with no
        window has its usual days; ``summary(idata)["model"]`` holds those that a search found.

        The sites ``trend``, ``seasonal``, ``holiday``, ``holiday_effect``, ``noise_scale`` and
        ``y`` are in the data's units, after the log if there is one. Rows within a window count in
        ``y_holiday`` instead, with normal noise whose scale differs by day.

        Args:
            y: as in ``Bastion``'s call, and so is ``length``. ``x`` must be None.
            center: the prior mean of the first level; by default y's median.
            scale: the unit of the priors; by default y's robust standard deviation.

        If ``y`` is None or traced, the last two default to 0 and 1.
        """
        from ._model import run  # The procedure does without NumPyro, which is slow to import.

        run(self._for("nuts"), y, x, length, center, scale)

    def estimator(self, data: Data, method: str) -> Estimator:
        return _Smoothers(self, data.series, method == "nuts")

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        """By either method, it is the procedure's."""
        return self._outlook(fit, data, horizon, seed)[0]

    def _calibrated_future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        """Its variances are those of past errors, and so hold the estimates' own already."""
        return calibrated(*self._outlook(fit, data, horizon, seed), parameters=0)

    def _outlook(
        self, fit: Fit, data: Data, horizon: int, seed: int
    ) -> tuple[Gaussian, np.ndarray]:
        fit.whole("posterior", "a forecast")
        series, index = data.series, data.series.index
        past = replace(series, values=series.values[:-horizon], index=index[:-horizon])
        events = series.calendar.extended(index).events if series.calendar else ()
        return outlook(self, Sample.of(self, past), events, index[-horizon:], seed, fit.paths)

    def _for(self, method: str, series: CheckedSeries | None = None) -> "Stahl":
        model = replace(self, real_time=False) if method == "nuts" else self
        try:
            if series is not None:
                Sample.of(model, series)
        except InputError:
            return replace(model, validation_date=None)
        return model

    @property
    def _never_revises(self) -> bool:
        return self.real_time

    def _tables(self, fit: Fit) -> dict[str, Any]:
        return {"validation_date": self.validation_date} | _learn.tables(fit.metadata["choices"])

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        from ._model import sites

        if fit.method != "nuts":
            raise InputError("idata is from Stahl's smoothers, which have no sites. Use 'nuts'.")
        return sites(self, Sample.of(self, data.series), _events(data.series) or (), fit)

    def _prior_rows(self, data: Data) -> dict[str, Row] | None:
        from ._model import prior_rows

        if (
            self.holidays and data.series.calendar is None
        ):  # The smoothers have yet to find windows.
            return None
        return prior_rows(self, Sample.of(self, data.series), _events(data.series) or ())

    def _with_periods(self, series: CheckedSeries) -> tuple["Stahl", tuple[str, ...]]:
        history = Sample.of(self, series).history
        periods = found_periods(history.y, history.index)
        where = " in the rows up to the validation date" * (history.known < len(series.index))
        date = time_of(series.index, history.known - 1) if self.real_time else None
        date = date if self.validation_date is None else self.validation_date
        return replace(self, periods=periods, validation_date=date), (finding(periods, where),)

    def _known_rows(self, series: CheckedSeries) -> int:
        return _plan.known_rows(self, series)

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, None]:
        if x is not None:
            raise InputError(
                "x is given, but Stahl takes no regressors. Pass events as holidays, or use "
                "Bastion, Decomp or Tbats."
            )
        return series, None

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        from ._model import errors

        return errors(self, Sample.of(self, series), _events(series) or (), draws, remainder)


class _Smoothers(NamedTuple):
    model: _plan.Options
    series: CheckedSeries
    is_sampled: bool
    largest: Layout | None = None

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        """An update keeps every choice, and in real time every earlier row too."""
        model, series = self.model, self.series
        before = earlier.fit if earlier is not None and earlier.is_continued else None
        alerts: tuple[str, ...] = ()
        if before is None:
            model, series, choices, alerts = _learn.learn(model, series, self.is_sampled)
        else:
            before.whole("posterior", "update")
            calendar = series.calendar and series.calendar.extended(series.index)
            series, choices = replace(series, calendar=calendar), before.metadata["choices"]
        sample, events = Sample.of(model, series), _events(series)
        chosen = Estimate(
            model, series, layout(model, sample, events), metadata={"choices": choices}
        )
        chosen = replace(chosen, notes=alerts, warnings=tuple(map(DataWarning, alerts)))
        if self.is_sampled:
            from ._model import density

            return replace(
                chosen, notes=(_IN_SAMPLE, *alerts), density=lambda: density(model, sample, events)
            )
        found = adjust(model, sample, events)
        if before is not None and model.real_time and IS_VIEW not in before.metadata:
            found = keeping(before, found)
        if not np.isfinite(found.mean["signal"][found.rows["weight"].notna()]).all():
            raise FloatingPointError(
                "The smoothers became infinite or NaN, so there is no result. Look for values many "
                "orders of magnitude beyond the rest, and set them to NaN."
            )
        tables = {ADJUSTMENT: ("time", found.rows)}
        moments = {"mean": found.mean, "variance": found.variance}
        return replace(chosen, estimates=found.estimates, tables=tables, **moments)


def _events(series: CheckedSeries) -> tuple[Events, ...] | None:
    return None if series.calendar is None else series.calendar.events
