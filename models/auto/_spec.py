"""The specification that users hold."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NoReturn

import pandas as pd

from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import flag, whole
from ...series._errors import InputError
from ...series._input import CheckedSeries
from ...series._periods import Periods, check_length, check_periods
from ..base import Data, Model, Pool
from . import _choices
from ._choices import is_simple, members

# The members' bands leave out the error in their estimates, which matters on short series.
_STRETCH_IF_SIMPLE = 1.15


@dataclass(frozen=True, repr=False)
class Auto(Model):
    """Forecasts with no choices to make: a weighted combination of the models that suit the series.

    ``fit`` finds the periods and the transform, backtests each model on the end of the series,
    weights them by their scores, and widens the bands by what the backtest shows. ``summary`` says
    what it chose and why. ``components`` and ``plot`` show the best member's decomposition.

    Args:
        periods: the steps in each cycle; ``()`` for no season; or ``"auto"``.
        log: True puts every member on the log scale, False none, and None chooses.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects.
        horizon: the steps that the backtest forecasts; by default two of the shortest cycles,
            from 6 to 48. Pass the horizon that you need. You can still forecast any other.

    >>> Auto(horizon=18)
    Auto(periods='auto', horizon=18)
    """

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool | None = None  # type: ignore[assignment]
    holidays: Holidays = ()
    horizon: int | None = None

    methods = ("ml",)
    _runner = "combine"

    def __post_init__(self) -> None:
        checked = {
            "periods": check_periods(self.periods),
            "log": None if self.log is None else flag("log", self.log),
            "holidays": check_holidays(self.holidays),
            "horizon": None if self.horizon is None else whole("horizon", self.horizon, 1),
        }
        self._store(**checked)

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "Auto combines several models, and has no NumPyro function of its own. Call one of "
            "those in summary(idata)['members']['model']."
        )

    def _with_periods(self, series: CheckedSeries) -> tuple["Auto", tuple[str, ...]]:
        periods, note = _choices.choose_periods(series, self.log)
        return replace(self, periods=periods), (note,)

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, pd.DataFrame | None]:
        return series, x  # Each member looks up its own.

    def _pool(self, data: Data) -> Pool:
        series, has_x = data.series, bool(data.regressors)
        check_length(len(series.index), self._periods)
        log, notes = self.log, []
        if log is None:
            log, note = _choices.choose_transform(series.values, self._periods)
            notes.append(note)
        horizon = self.horizon or _choices.choose_horizon(len(series.index), self._periods)
        chosen, reasons = members(self, log, series.values, has_x)
        stretch = _STRETCH_IF_SIMPLE if is_simple(self._periods) else 1.0
        return Pool(replace(self, horizon=horizon), chosen, horizon, stretch, notes + reasons)
