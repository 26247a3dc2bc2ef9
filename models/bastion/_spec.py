"""The specification that users hold."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import flag, is_whole
from ...series._errors import InputError
from ...series._input import check_series
from ...series._periods import (
    Periods,
    check_length,
    check_periods,
    given_periods,
    is_settled,
    period_name,
)
from ...series._regressors import align_regressors
from .._harmonics import plan_seasons
from .._protocol import GibbsModel, GibbsProblem
from .._scaling import center_and_spread, regressor_scaling
from . import _future
from ._problem import BastionProblem
from ._roughness import Roughness, guess_roughness
from ._structure import Structure

# The state kernels are unrolled over the lags, so compile time grows with their cube.
_HIGHEST_AR_ORDER = 4


@dataclass(frozen=True, repr=False)
class Bastion(GibbsModel):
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

    _methods = ("gibbs", "nuts", "vi")
    _ar_is_noise = True
    _by_period = ("harmonics",)

    def __post_init__(self) -> None:
        periods = check_periods(self.periods)
        checked: dict[str, Any] = {"periods": periods, "holidays": check_holidays(self.holidays)}
        for name in ("log", "outliers", "volatility", "level_shifts"):
            checked[name] = flag(name, getattr(self, name))
        if not is_whole(self.ar_order, 0, _HIGHEST_AR_ORDER):
            raise InputError(
                f"ar_order is {self.ar_order!r}. Pass a whole number from 0 to {_HIGHEST_AR_ORDER}."
            )
        known = () if periods == "auto" else periods
        checked["ar_order"] = int(self.ar_order)
        checked["harmonics"] = _check_harmonics(self.harmonics, known)
        if self._published and (fractional := [p for p in known if is_settled(known) and p % 1]):
            raise InputError(
                f"periods holds {period_name(fractional[0])}, but the published model takes "
                "whole periods only. Use Bastion(periods), which takes any."
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def paper(
        cls,
        periods: Periods = "auto",
        *,
        outliers: bool = True,
        volatility: bool = True,
        log: bool = False,
        holidays: Holidays = (),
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

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
        roughness: float | None = None,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        The priors are proper, and set on ``(y - center) / scale``. The deterministic sites
        ``trend``, ``seasonal``, ``regression``, ``outlier`` and ``volatility`` and the site ``y``
        are in the data's units, after the log if there is one.

        Args:
            y: the series, with NaN where unobserved, or None to sample one.
            x: regressors, as in ``fit``.
            length: how many values to sample when ``y`` is None.
            center: by default y's median, as in ``fit``.
            scale: by default y's robust standard deviation.
            roughness: the noise level that the priors of the global scales assume, in units of
                ``scale``; by default guessed from y's differences.

        If ``y`` is None or traced, the last three default to 0, 1 and 0.1.
        """
        from ._model import model  # Fitting does not need NumPyro, which is slow to import.

        is_known = y is not None and not isinstance(y, jax.core.Tracer)
        if not is_known:
            self._check_undated()
        if is_known:
            series = check_series(y)
            y, x = series.transformed(self.log), self._regressors(x, series)
            observed = ~np.isnan(y)
        elif y is not None:
            y, observed = jax.numpy.log(y) if self.log else y, np.ones(len(y), bool)
        elif length is not None and is_whole(length, 8, np.inf):
            observed = np.ones(length, bool)
        else:
            raise InputError(f"length is {length!r}. Pass y, or a length of at least 8.")
        if x is not None and not is_known:
            rows = pd.RangeIndex(len(observed))
            x = align_regressors(np.asarray(x), rows, rows, observed)
        columns = np.zeros((len(observed), 0)) if x is None else x.to_numpy()
        x_center, x_scale = regressor_scaling(columns)
        columns = np.nan_to_num((columns - x_center) / x_scale)
        structure = self._structure(*columns.shape)
        own_center, own_scale = center_and_spread(y) if is_known else (0.0, 1.0)
        center = own_center if center is None else center
        scale = own_scale if scale is None else scale
        guess = Roughness(roughness or 0.1, roughness or 0.1)
        if roughness is None and is_known:
            guess = guess_roughness(y / scale, structure.periods)
        model(structure, y, observed, columns, guess, center, scale)

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(map(round, periods)) if self._published else periods

    def _structure(self, length: int, regressors: int) -> Structure:
        periods = given_periods(self.periods)
        check_length(length, periods)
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

    def _problem(self, y: np.ndarray | jax.Array, x: pd.DataFrame | None = None) -> GibbsProblem:
        return BastionProblem.bind(self._structure(len(y), 0 if x is None else x.shape[1]), y, x)

    def _simulate_ahead(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, np.ndarray],
        y: np.ndarray,
        x: np.ndarray,
    ) -> np.ndarray:
        return _future.simulate(self._structure(len(y), x.shape[1]), rng, draws, y, x)


def _check_harmonics(harmonics: Any, periods: tuple[float, ...]) -> tuple[tuple[float, int], ...]:
    try:
        highest = dict(harmonics)
    except (TypeError, ValueError):
        raise InputError(
            f"harmonics is {harmonics!r}. Map periods to their highest harmonic, as in "
            "{365.25: 40}."
        ) from None
    for period, count in highest.items():
        if period not in periods:
            raise InputError(f"harmonics names {period!r}. Name only periods from {periods}.")
        most = np.inf if isinstance(period, str) else period // 2
        if not is_whole(count, 1, most):
            raise InputError(
                f"harmonics gives {count!r} for period {period_name(period)}. "
                f"Pass a whole number from 1 to {most:.0f}."
            )
    return tuple((period, int(highest[period])) for period in periods if period in highest)
