"""The specifications that users hold."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...series._calendar._holiday import check_holidays
from ...series._checks import is_whole, numbers_by_label
from ...series._errors import InputError
from ...series._periods import by_period, check_periods, given_periods, is_settled, period_name
from .._components._seasons import distinct_harmonics
from ..base import Data, Limits
from . import _options
from ._frame import Frame
from ._maximum import Proposals
from ._parameters import DAMPING_BOUNDS, screened_counts

# Profiling the first state costs the square of this for each observation.
_MOST_STATES = 1000


@dataclass(frozen=True, repr=False)
class Innovations(_options.Options):
    """What ``Bats`` and ``Tbats`` share."""

    _ar_is_noise = True
    _mappings = ("harmonics", "fixed")
    _simplify = "Pass arma=False or lower orders, or hold a troubled parameter with fixed=."

    def __post_init__(self) -> None:
        checked = {
            "periods": check_periods(self.periods),
            "holidays": check_holidays(self.holidays),
            "box_cox_bounds": _options.check_bounds(self.box_cox_bounds),
            "arma": _options.check_arma(self.arma),
            "fixed": numbers_by_label("fixed", self.fixed, "{'alpha': 0.5}"),
            "initial_state": _options.check_state(self.initial_state),
        }
        for name in ("box_cox", "trend", "damped"):
            checked[name] = _options.check_switch(name, getattr(self, name))
        self._store(**checked)
        if self.damped and self.trend is False:
            raise InputError("damped is True, but trend is False. Leave one of them out.")
        if self.log and self.box_cox:
            raise InputError("log and box_cox are both True. Choose one of them.")

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
        prior_scale: float | None = None,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        No choice may be left to a search, as in ``summary(idata)["model"]``. The latent sites are
        those that the model has of ``box_cox``, ``alpha``, ``beta``, ``phi``, ``gamma[12]`` or
        ``gamma1[12]`` and ``gamma2[12]``, ``ar_correlations``, ``ma_correlations``, and
        ``noise_scale``. The factor ``admissible`` keeps the filter stable. The first state and the
        coefficients are integrated out of the site ``y``, which is in the data's units, after the
        log if ``log`` is set. Under a Box-Cox, ``noise_scale`` is the noise of y near ``center``.

        Args:
            y: as in ``Bastion``'s call, and so are ``x`` and ``length``.
            center: the prior mean of the first level; by default y's geometric mean under a
                Box-Cox, and otherwise its median.
            scale: the unit of the noise's prior; by default y's spread.
            prior_scale: the standard deviation, in the data's units, of the first states and of the
                coefficients of standardised regressors. By default their prior is flat.

        If ``y`` is None or traced, ``scale`` defaults to 1, and ``center`` to 0, or under a Box-Cox
        to a hundred times ``scale``. If it is None, ``prior_scale`` defaults to ``scale``.
        """
        from ._model import run  # Fitting by likelihood does without NumPyro, a slow import.

        run(self, y, x, length, center, scale, prior_scale)

    def _candidates(self, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index) -> Proposals:
        return Proposals(Frame.bind(self, y, x, index))

    @property
    def _scale(self) -> bool | None:
        is_transformed = self.log or self.box_cox or "box_cox" in dict(self.fixed)
        return True if is_transformed else self.box_cox

    def _with_choices(self, data: Data) -> Self:
        """Priors in y's units need a scale that no estimate sets."""
        named = [row for row, _ in self.priors if row.startswith(("noise_scale", "coefficient["))]
        if named and not self.log and (self.box_cox or "box_cox" in dict(self.fixed)):
            raise InputError(
                f"priors names {named[0]!r}, whose units a Box-Cox transform would change. Pass "
                "box_cox=False, with log=True if you need a transform."
            )
        return replace(self, box_cox=False) if named and not self.log else self

    def _limits(self, data: Data) -> Limits:
        limits: Limits = {"box_cox": self.box_cox_bounds, "phi": DAMPING_BOUNDS}
        return {name: ends for name, ends in limits.items() if name not in dict(self.priors)}

    def _check_size(self, states: float, remedy: str) -> None:
        if states > _MOST_STATES:
            raise InputError(
                f"{self!r} needs {states:,.0f} seasonal states, but the limit is {_MOST_STATES:,}. "
                f"{remedy}"
            )


@dataclass(frozen=True, repr=False)
class Bats(Innovations):
    """Exponential smoothing with a Box-Cox transform, ARMA errors, trend and whole-period seasons.

    ``y[t] = level[t-1] + phi slope[t-1] + sum of season[t-m] + d[t]`` on the transformed scale,
    where the ARMA process ``d`` drives every state (De Livera, Hyndman and Snyder, 2011). ``fit``
    chooses by AIC whatever is None, or goes on to sample the posterior with ``method="nuts"``.

    Args:
        periods: the whole number of steps in each cycle; ``()`` for no season; or ``"auto"``.
        log: work on log(y), in place of a Box-Cox transform; or ``"auto"``.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects.
        calendar: ``"auto"`` tests for trading days, the leap day, feasts and days of the month; or
            name those to include. None warns if they are needed, and False does not.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        clock: ``"local"`` or ``"utc"``: which one the day and the week of a zoned series follow.
        priors: NumPyro distributions, or numbers to hold, by the summary's rows. NUTS then fits it.
        lags: how many earlier steps of x matter, for all columns or by name. ``"auto"`` tests for
            them, and None warns if they are needed.
        outliers: ``"auto"`` searches for wild values, level shifts and temporary changes, and takes
            them out first. The functions ``outliers`` and ``breaks`` list them.
        box_cox: estimate a power. None tries it only if every value is positive.
        box_cox_bounds: the lowest and the highest power.
        trend: add a slope.
        damped: let the slope fade by a factor ``phi`` from 0.8 to 1.
        arma: the orders ``(p, q)``. None searches both from 0 to 5, and True rules out (0, 0).
        seasonal: whether the seasons are in the model. If not, their components are zero.
        fixed: parameters to hold, by their rows in the summary: ``box_cox``, ``alpha``, ``beta``,
            ``phi``, ``gamma[12]``, and all or none of ``ar_coefficient[1]`` and so on, or of
            ``ma_coefficient[1]`` and so on.
        initial_state: the state before the first observed value, on the transformed scale, if it is
            not to be estimated. The level, any slope, then each season by increasing period,
            newest first. Zeros for the ARMA states may follow.

    >>> Bats((7, 28), trend=False, arma=(1, 0))
    Bats(periods=(7, 28), trend=False, arma=(1, 0))
    """

    _: KW_ONLY
    seasonal: bool | None = None

    _is_trigonometric = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(seasonal=_options.check_switch("seasonal", self.seasonal))
        periods = given_periods(self.periods) if is_settled(self.periods) else ()
        if broken := [period for period in periods if period % 1]:
            raise InputError(
                f"periods holds {period_name(broken[0])}, but Bats takes whole periods only. Use "
                "Tbats, Decomp or Bastion, which take any period."
            )
        self._check_size(sum(periods), "Use Tbats, which holds a long season in a few harmonics.")

    def _usable(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        rounded = np.unique(np.round(periods)).astype(int)
        return tuple(rounded[np.cumsum(rounded) <= _MOST_STATES].tolist())

    def _harmonic_choices(self, observations: int) -> tuple[range, ...]:
        periods = given_periods(self.periods)
        counts = [len(distinct_harmonics(period, periods)) for period in periods]
        is_on = bool(self.seasonal) or any(label.startswith("gamma") for label in dict(self.fixed))
        if self.seasonal is None and not is_on:
            return tuple(range(0, count + 1, count) for count in counts)
        is_on &= self.seasonal is not False
        return tuple(range(count * is_on, count * is_on + 1) for count in counts)

    def _seasonal_options(self, harmonics: tuple[int, ...]) -> dict[str, Any]:
        return {"seasonal": any(harmonics) if harmonics else self.seasonal}


@dataclass(frozen=True, repr=False)
class Tbats(Innovations):
    """``Bats`` with trigonometric seasons, which may be long and need not be whole.

    A season is a sum of harmonics. Each is a pair of states that turns by its angle at every step,
    and moves by ``gamma1`` and ``gamma2`` times ``d``. Other arguments are as in ``Bats``.

    Args:
        periods: the steps in each cycle; ``()`` for no season; or ``"auto"``.
        harmonics: how many for the periods it names, or one number for all. Others are searched.
            Harmonics that a shorter period has are skipped, and are not counted.
        fixed: as in ``Bats``, with ``gamma1[12]`` and ``gamma2[12]``.
        initial_state: as in ``Bats``. A season holds all its first states, then its second.

    >>> Tbats((7, 365.25), harmonics={7: 3}, box_cox=False)
    Tbats(periods=(7, 365.25), box_cox=False, harmonics={7: 3})
    """

    _: KW_ONLY
    harmonics: int | Mapping[float, int] | tuple[Any, ...] | None = ()

    _is_trigonometric = True
    _by_period = ("harmonics",)

    def __post_init__(self) -> None:
        super().__post_init__()
        periods: Any = self.periods
        given: Any = self.harmonics
        if not is_settled(periods) and is_whole(given, 0, np.inf):
            return
        given = dict.fromkeys(periods, given) if is_whole(given, 0, np.inf) else given
        counts = by_period("harmonics", () if given is None else given, periods, "{12: 5}")
        for period, count in counts.items():
            most = len(distinct_harmonics(period, periods)) if is_settled(periods) else _MOST_STATES
            if not is_whole(count, 0, most):
                raise InputError(
                    f"harmonics gives {count!r} for period {period_name(period)}. Pass a whole "
                    f"number from 0 to {most}."
                )
        self._store(harmonics=tuple((m, int(k)) for m, k in counts.items()))
        self._check_size(2 * sum(counts.values()), "Pass fewer harmonics.")

    def _harmonic_choices(self, observations: int) -> tuple[range, ...]:
        given: dict[float, int] = dict(self.harmonics)  # type: ignore[arg-type]
        counts = screened_counts(given_periods(self.periods), given, observations)
        return tuple(range(k if period in given else 0, k + 1) for period, k in counts.items())

    def _seasonal_options(self, harmonics: tuple[int, ...]) -> dict[str, Any]:
        return {"harmonics": dict(zip(given_periods(self.periods), harmonics, strict=True))}
