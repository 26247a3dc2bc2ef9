"""The specification that users hold."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ...series import _periods
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import flag
from ...series._errors import InputError
from ...series._periods import Periods, period_name
from .._components._seasons import plan_seasons
from ._structure import Structure
from ._swept import Swept, check_ar_order, check_harmonics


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
        log: decompose log(y), for seasons and noise that grow with the level.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects. Each day of a window gets a regressor.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        outliers: include isolated outliers, under a horseshoe+ (section 4.2).
        volatility: let the noise's variance change over time (section 4.3).
        level_shifts: let the trend jump.
        ar_order: lags of the noise, from 0 to 4.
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
    outliers: bool = True
    volatility: bool = True
    level_shifts: bool = True
    ar_order: int = 1
    harmonics: Mapping[float, int] | tuple[tuple[float, int], ...] = ()
    _published: bool = False

    methods = ("gibbs", "nuts", "vi")
    _by_period = ("harmonics",)

    def __post_init__(self) -> None:
        periods = _periods.check_periods(self.periods)
        checked: dict[str, Any] = {"periods": periods, "holidays": check_holidays(self.holidays)}
        for name in ("log", "outliers", "volatility", "level_shifts"):
            checked[name] = flag(name, getattr(self, name))
        known = () if periods == "auto" else periods
        checked["ar_order"] = check_ar_order("ar_order", self.ar_order)
        checked["harmonics"] = check_harmonics(self.harmonics, known)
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
            outliers=outliers,
            volatility=volatility,
            level_shifts=False,
            ar_order=0,
            _published=True,
        )

    def __repr__(self) -> str:
        default = Bastion.paper() if self._published else Bastion()
        shown = {"periods": self.periods} | {
            field.name: dict(value) if field.name == "harmonics" else value
            for field in fields(self)
            if (value := getattr(self, field.name)) != getattr(default, field.name)
        }
        options = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"Bastion{'.paper' if self._published else ''}({options})"

    @property
    def _resists_odd_values(self) -> bool:  # type: ignore[override]
        return self.outliers and not self._published

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(dict.fromkeys(map(round, periods))) if self._published else periods

    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        periods = _periods.given_periods(self.periods)
        _periods.check_length(length, periods)
        return Structure(
            periods=periods,
            published=self._published,
            seasons=() if self._published else plan_seasons(periods, dict(self.harmonics)),
            outliers=self.outliers,
            volatility=self.volatility,
            level_shifts=self.level_shifts,
            ar_order=self.ar_order,
            regressors=regressors,
        )
