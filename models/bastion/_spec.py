"""The specification that users hold."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from ...series import _periods
from ...series._calendar._effects import CalendarOption
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import flag
from ...series._errors import InputError
from ...series._periods import Periods, period_name
from .._components._lags import Lags
from .._components._names import ORIGIN
from .._components._seasons import LONGEST_SHORT_PERIOD, plan_seasons
from .._futures import Sampled
from ..base import Data, Fit, Future
from . import _outlook
from ._smoothness import can_be_smooth, is_smooth, may_shift
from ._structure import Structure
from ._swept import Swept, check_ar_order, check_harmonics

_LAGS_OF_SMOOTH_NOISE = 3
_MAPPINGS = ("harmonics", "lags", "priors")


@dataclass(frozen=True, repr=False)
class Bastion(Swept):
    """A Bayesian decomposition into trend, seasons, outliers and volatile noise.

    ``y[t] = trend[t] + sum of seasonal[t] + outlier[t] + noise[t]`` (appendix B.1 of Cho and
    Matteson's BASTION), with a horseshoe on the trend's second differences. This is the model
    we recommend: it adds level shifts and autoregressive noise, and builds seasons from
    shrunken harmonics that change slowly. ``Bastion.paper`` is the published one.

    Args:
        periods: the steps in each cycle, whole or not: ``12``, ``(7, 365.25)``, or ``()`` for
            no season. Names such as ``"year"`` are read off the dates, and ``"auto"`` detects them.
        log: decompose log(y), for seasons and noise that grow with the level; or ``"auto"``.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects.
        calendar: ``"auto"`` tests for trading days, the leap day, feasts and days of the month or
            the year; or name those to include; or False.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        clock: ``"local"`` or ``"utc"``: which one the day and the week of a zoned series follow.
        priors: NumPyro distributions, or numbers to hold, by the summary's rows.
        lags: how many earlier steps of x matter, for all columns or by name. ``"auto"`` tests for
            them, and None warns if they are needed.
        outliers: include isolated outliers, under a horseshoe+ (section 4.2).
        volatility: let the noise's variance change over time (section 4.3).
        level_shifts: let the trend jump.
        ar_order: lags of the noise, from 0 to 4.
        smooth_noise: for data such as hourly demand, whose noise is as smooth as a trend. The trend
            is then too stiff to follow a season, and shifts and outliers are rarer. None tests for
            it where rows are shorter than a day. If it is found, an ``ar_order`` of 1 becomes 3,
            and a series of 20,000 rows keeps level shifts only if it steps plainly somewhere.
        harmonics: the highest harmonic for the periods it names, such as ``{365.25: 40}``.
            More give sharper shapes and take longer. Periods up to 53 default to all, and
            longer ones to 20.

    >>> Bastion((7, 365.25), ar_order=2)
    Bastion(periods=(7, 365.25), ar_order=2)
    """

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    lags: Lags = "auto"
    calendar: CalendarOption = "auto"
    outliers: bool = True
    volatility: bool = True
    level_shifts: bool = True
    ar_order: int = 1
    smooth_noise: bool | None = None
    harmonics: Mapping[float, int] | tuple[tuple[float, int], ...] = ()
    _published: bool = False

    methods = ("gibbs", "nuts", "vi")
    _by_period = ("harmonics",)
    _as_released = (("smooth_noise", False), ("lags", None), ("calendar", None))
    _season_parameters = ("seasonal_scale",)

    def __post_init__(self) -> None:
        periods = _periods.check_periods(self.periods)
        checked: dict[str, Any] = {"periods": periods, "holidays": check_holidays(self.holidays)}
        for name in ("outliers", "volatility", "level_shifts"):
            checked[name] = flag(name, getattr(self, name))
        known = () if periods == "auto" else periods
        checked["ar_order"] = check_ar_order("ar_order", self.ar_order)
        checked["harmonics"] = check_harmonics(self.harmonics, known)
        if self.smooth_noise is not None:
            checked["smooth_noise"] = flag("smooth_noise", self.smooth_noise)
        if self.smooth_noise and not (periods and self.ar_order):
            raise InputError(
                "smooth_noise is True, which needs a season and an ar_order of at least 1. Give "
                "those, or leave it out."
            )
        if self._published and (
            fractional := [p for p in known if _periods.is_settled(known) and p % 1]
        ):
            raise InputError(
                f"periods holds {period_name(fractional[0])}, but the published model takes "
                "whole periods only. Use Bastion(periods), which takes any."
            )
        self._store(**checked)

    @classmethod
    def paper(
        cls,
        periods: Periods = "auto",
        *,
        outliers: bool = True,
        volatility: bool = True,
        log: bool = False,
        holidays: Holidays = (),
        exclude: Any = (),
        bounds: Any = "auto",
        clock: str = "local",
        lags: Lags = None,
        calendar: CalendarOption = None,
        priors: Any = (),
    ) -> "Bastion":
        """The published model (appendix B.1), for whole periods.

        Its noise is uncorrelated, so on real daily data its trend chases the noise and its
        chains rarely agree.

        >>> Bastion.paper(12, volatility=False)
        Bastion.paper(periods=(12,), volatility=False)
        """
        return cls(
            periods,
            log=log,
            holidays=holidays,
            exclude=exclude,
            bounds=bounds,
            clock=clock,
            lags=lags,
            calendar=calendar,
            priors=priors,
            outliers=outliers,
            volatility=volatility,
            level_shifts=False,
            ar_order=0,
            _published=True,
        )

    def __repr__(self) -> str:
        default = Bastion.paper() if self._published else Bastion()
        shown = {"periods": self.periods} | {
            field.name: dict(value)
            if field.name in _MAPPINGS and isinstance(value, tuple)
            else value
            for field in fields(self)
            if (value := getattr(self, field.name)) != getattr(default, field.name)
        }
        options = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"Bastion{'.paper' if self._published else ''}({options})"

    @property
    def _resists_odd_values(self) -> bool:  # type: ignore[override]
        return self.outliers and not self._published

    @property
    def _fewest_cycles(self) -> int:
        """A peak that has come only twice would pass for two outliers, or for shifts."""
        is_default = not (self._published or self.priors or self.harmonics or self.smooth_noise)
        return 3 if is_default and max(self._periods, default=0) <= LONGEST_SHORT_PERIOD else 2

    def _with_choices(self, data: Data) -> "Bastion":
        is_open = self.smooth_noise is None and self.ar_order > 0
        if not (is_open and can_be_smooth(self._periods, data.series.index)):
            return self
        if not is_smooth(data.y, self._periods):
            return replace(self, smooth_noise=False)
        order = _LAGS_OF_SMOOTH_NOISE if self.ar_order == 1 else self.ar_order
        # A sudden change of the weather would be a shift in only some chains.
        shifts = self.level_shifts and may_shift(data.y, self._periods)
        return replace(self, smooth_noise=True, ar_order=order, level_shifts=shifts)

    def _calibrated_future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        if self._published:
            return self.future(fit, data, horizon, seed)
        rng, y = np.random.default_rng([seed, 2]), data.y[:-horizon]
        changes = _outlook.changes(rng, fit.draws(ORIGIN), y, self._periods, horizon)
        return Sampled(fit.transform.inverse(self._paths(fit, data, horizon, seed) + changes))

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(dict.fromkeys(map(round, periods))) if self._published else periods

    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        periods = _periods.given_periods(self.periods)
        _periods.check_length(length, periods, is_shrunken=True)
        return Structure(
            periods=periods,
            published=self._published,
            seasons=() if self._published else plan_seasons(periods, dict(self.harmonics)),
            outliers=self.outliers,
            volatility=self.volatility,
            level_shifts=self.level_shifts,
            ar_order=self.ar_order,
            regressors=regressors,
            is_smooth=bool(self.smooth_noise),
            adaptive=not self.smooth_noise,
        )
