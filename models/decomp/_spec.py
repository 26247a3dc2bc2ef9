"""The specification that users hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...series._calendar._holiday import check_holidays
from ...series._checks import flag, is_whole, whole
from ...series._errors import InputError
from ...series._periods import check_periods, is_settled
from ..base import Data
from . import _options
from ._candidates import plan
from ._options import CLASSICAL, CONSTANT, WALK_WITH_LEVEL
from ._search import Grid
from ._surface import DecompSurface

_HIGHEST_TREND_ORDER, _HIGHEST_AR_ORDER = 3, 60


@dataclass(frozen=True, repr=False)
class Decomp(_options.Options):
    """Kitagawa's decomposition into a smooth trend, seasons, an AR process and white noise.

    ``y[n] = trend[n] + sum of seasonal[n] + ar[n] + regression[n] + noise[n]`` (equations 1, 16 and
    18). ``fit`` maximises the exact diffuse likelihood, or samples the posterior with
    ``method="nuts"``. An order may be a number, several numbers to compare by AIC, or ``"auto"``.

    Args:
        periods: the steps in each cycle, whole or not; ``()`` for no season; or ``"auto"``.
        log: decompose log(y), for seasons and noise that grow with the level; or ``"auto"``.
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
        trend_order: how many differences of the trend are white noise, up to 3; 0 is a constant.
            ``"auto"`` compares 1 and 2.
        ar_order: lags of the AR process, up to 60. ``"auto"`` compares 0 to 3.
        terms: for the periods it names, how many of cos(w n), sin(w n), cos(2 w n), ... to use
            (equation 9), or ``"classical"``. Unnamed whole periods up to 24 get the classical
            seasonal, and others ``"auto"``, which compares up to 40 terms.
        coefficients: how trigonometric seasons change, for all or by period (section 5):
            ``"constant"``; ``"random_walk"``; ``"two_step"``, removed first by least squares;
            ``"one_factor"``, that curve times a random walk; or ``"random_walk_with_level"``,
            whose constant term takes the place of the trend, so that ``trend_order`` must be 0.
        seasonal_order: 1 or 2, the times that a classical season is summed to give white noise.
        seasonal_walk: let each phase of a classical season follow a random walk instead.
        trading_days: add an effect for each day of the week to monthly or quarterly data.
        fixed: parameters to hold, in the data's units, by their rows in the summary:
            ``noise_scale``, ``trend_scale``, ``seasonal_scale[12]``, ``ar_scale``, and all or none
            of ``ar_coefficient[1]`` and so on. Scales are standard deviations.
        condition_on: the observations that AIC is conditional on. By default they span the longest
            period and the trend's start. Fits are comparable when their summaries agree on it
            and they agree on ``log``.

    >>> Decomp((24, 168), ar_order=2, terms={168: range(0, 25, 8)})
    Decomp(periods=(24, 168), ar_order=2, terms={168: (0, 8, 16, 24)})
    """

    _mappings = ("terms", "coefficients", "fixed")
    _by_period = ("terms", "coefficients")
    _simplify = (
        "Lower ar_order or trend_order, use log=True if the seasons grow with the level, or hold a "
        "troubled parameter with fixed=."
    )

    def __post_init__(self) -> None:
        periods = check_periods(self.periods)
        if not is_whole(self.seasonal_order, 1, 2):
            raise InputError(f"seasonal_order is {self.seasonal_order!r}. Pass 1 or 2.")
        checked: dict[str, Any] = {
            "periods": periods,
            "holidays": check_holidays(self.holidays),
            "trend_order": _options.check_orders(
                "trend_order", self.trend_order, _HIGHEST_TREND_ORDER
            ),
            "ar_order": _options.check_orders("ar_order", self.ar_order, _HIGHEST_AR_ORDER),
            "terms": _options.check_term_counts(self.terms, periods),
            "coefficients": _options.check_treatments(self.coefficients, periods),
            "seasonal_order": int(self.seasonal_order),
            "fixed": _options.check_fixed(self.fixed),
        }
        for name in ("seasonal_walk", "trading_days"):
            checked[name] = flag(name, getattr(self, name))
        if self.condition_on is not None:
            checked["condition_on"] = whole("condition_on", self.condition_on, 1)
        self._store(**checked)
        if is_settled(periods):
            self._check_combination()

    @property
    def _has_trading_days(self) -> bool:
        return self.trading_days

    def _proper(self, y: Any, x: pd.DataFrame | None, data: Data) -> Callable[[], object]:
        # The coefficients share the first states' prior, which must not depend on x's units.
        return super()._proper(y, None if x is None else x / x.std(), data)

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

        Every order must be one number, as in ``summary(idata)["model"]``. The latent sites are
        ``noise_scale``, ``trend_scale``, ``seasonal_scale[12]`` and so on, ``ar_scale`` and
        ``ar_correlations``. The states are integrated out of the site ``y``, whose log density is
        the summary's ``log_likelihood``. Scales and ``y`` are in the data's units, after the log
        if there is one.

        Args:
            y: as in ``Bastion``'s call, and so are ``x`` and ``length``.
            center: the prior mean of the first level; by default y's median.
            scale: the unit of the scales' priors; by default a guess at the noise, as in ``fit``.
            prior_scale: the standard deviation, in the data's units, of the first states and of the
                coefficients. By default their prior is flat.

        If ``y`` is None or traced, ``center`` defaults to 0 and ``scale`` to 1. If it is None,
        ``prior_scale`` defaults to ten times ``scale``.
        """
        from ._model import run  # Fitting by likelihood does without NumPyro, a slow import.

        run(self, y, x, length, center, scale, prior_scale)

    def _candidates(self, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index) -> Grid:
        frame, axes = plan(self, y, x, index)
        options = [self.trend_order, self.ar_order, *(season.terms for season in self._seasons)]
        return Grid(axes, partial(DecompSurface.bind, frame), "auto" not in options)

    def _check_combination(self) -> None:
        kinds = [season.kind for season in self._seasons]
        if self.seasonal_walk and self.seasonal_order != 1:
            raise InputError("seasonal_walk is True and seasonal_order is 2. Choose one of them.")
        if (self.seasonal_walk or self.seasonal_order != 1) and CLASSICAL not in kinds:
            raise InputError(
                "seasonal_order and seasonal_walk apply to classical seasons, but there is none. "
                "Leave them out, or ask for one, as in terms={52: 'classical'}."
            )
        if self.coefficients not in (CONSTANT, ()) and set(kinds) <= {CLASSICAL}:
            raise InputError(
                f"coefficients is {self.coefficients!r}, but no season is trigonometric. Name one "
                "in terms, as in terms={12: 'auto'}."
            )
        if WALK_WITH_LEVEL in kinds and (self.trend_order != 0 or kinds.count(WALK_WITH_LEVEL) > 1):
            raise InputError(
                f"coefficients holds {WALK_WITH_LEVEL!r}, whose constant term is the trend. Pass "
                "trend_order=0 and use it for one period, or use 'random_walk'."
            )
