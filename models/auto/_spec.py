"""``Auto``, and how it chooses the periods, the transform, the horizon and the members."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...series._calendar._effects import CalendarOption
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import flag, whole
from ...series._detect import detect, finding
from ...series._errors import InputError, first_few
from ...series._input import CheckedSeries
from ...series._periods import Periods, check_length, check_periods, period_name
from .._components._lags import Lags
from .._components._seasons import frequencies
from .._preadjustment._searching import Searching
from ..base import Data, Dates, Member, Model, Pool
from ..bats import Bats, Tbats
from ..decomp import Decomp
from ..stahl import Stahl
from . import _growth, _recent_cycles
from ._counts import Counts, Kind, is_whole, kind_of

# For a forecast, a missed season costs more than a false one, so this test is lenient.
_WEAK_EVIDENCE = 0.5
_HORIZONS = 6, 48

_LONGEST_CLASSICAL, _MOST_TERMS = 12, 20
_LONGEST_FOR_BATS = 340  # a week of half hours, and not a year of days
_MOST_ROWS_FOR_TBATS, _MOST_ROWS_FOR_ARMA = 10_000, 6000
_USUAL_ARMA = 3, 0
# The members' bands leave out the error in their estimates, which matters on short series
# and for the many coefficients of the recent cycles.
_STRETCH_IF_SIMPLE, _STRETCH_WITH_CYCLES = 1.15, 1.1
_WEIGHT_OF_COUNTS, _WEIGHT_OF_GROWTH = 6.0, 8.0  # about that of all the others together
_WEIGHT_OF_CYCLES = 3.0  # half that of the others
_PASSES = 3  # of STAHL's robust weights, which have little to do once the events are out


def choose_periods(series: CheckedSeries, log: bool | None) -> tuple[tuple[float, ...], str]:
    is_log = bool(np.nanmin(series.usable) > 0 if log is None else log)
    table = detect(series.transformed(is_log), series.index)
    if table["found"].any() or not (table["p_value"] <= _WEAK_EVIDENCE).any():
        found = tuple(table.index[table["found"]])
        return found, finding(found)
    period = table["strength"].idxmax()
    return (period,), (
        f"periods='auto' found only weak signs of the period {period_name(period)} (p = "
        f"{table.loc[period, 'p_value']:.2f}). It is kept, since a missed season costs more than a "
        "false one."
    )


def choose_transform(y: np.ndarray, periods: tuple[float, ...]) -> tuple[bool, str]:
    """Whether y's changes over a cycle are likelier, as normal noise, on the log scale."""
    if np.nanmin(y) <= 0:
        return False, "No transform is used, since y is not always positive."
    lag, logs = round(min(periods, default=1)), np.log(y)
    changes, log_changes = (values[lag:] - values[:-lag] for values in (y / np.nanmax(y), logs))
    seen = ~np.isnan(changes)
    if seen.sum() < 2 or not np.ptp(changes[seen]) * np.ptp(log_changes[seen]):
        return False, "No transform is used, since y's changes show nothing of their size."
    jacobian = np.mean((logs[lag:] + logs[:-lag])[seen]) / 2 - np.nanmax(logs)
    gain = seen.sum() * (np.log(changes[seen].std() / log_changes[seen].std()) - jacobian)
    evidence = f"(it {'gains' if gain > 0 else 'loses'} {abs(gain):.1f} in log-likelihood)"
    if gain > 0:
        return True, f"The log is used by members with no slope. It evens y's changes {evidence}."
    return False, f"The log is not used, since y's changes are more even without {evidence}."


def choose_horizon(length: int, periods: tuple[float, ...]) -> int:
    cycle = min(periods, default=1)
    return min(int(np.clip(round(2 * cycle), *_HORIZONS)), length // 4)


def is_simple(periods: tuple[float, ...]) -> bool:
    """At most one short, whole season, as in monthly data. Such series are mostly short too."""
    return len(periods) < 2 and all(map(_is_classical, periods))


def members(
    auto: Model, log: bool, series: CheckedSeries, has_x: bool
) -> tuple[list[Member], list[str]]:
    """With a note on whatever is left out. What the pilot has learned is gone from y already."""
    y, holidays = series.usable, () if series.effects else auto.holidays
    periods, notes, simple = auto._periods, list[str](), is_simple(auto._periods)
    level: dict[str, Any] = {"log": log, "holidays": holidays, "calendar": False}
    level |= {"lags": 0} if has_x else {}  # Any are among the regressors already.
    # A slope on the log scale compounds, and such growth rarely lasts. So it is only on request.
    sloped: dict[str, Any] = level | {"log": bool(auto.log)}
    walk = _walk(periods, y)
    whole = tuple(period for period in periods if period % 1 == 0 and period <= _LONGEST_FOR_BATS)
    plain: dict[str, Any] = {"box_cox": False, "arma": False}
    pool = [
        Member("random walk", Decomp(periods, **walk, **level)),
        Member("smoothed level", Bats(whole, trend=False, **plain, **level)),
        Member("damped trend", Bats(whole, damped=True, **plain, **sloped)),
    ]
    if others := [period_name(period) for period in periods if period not in whole]:
        notes.append(f"smoothed level and damped trend cannot take the period {', '.join(others)}.")
    if simple:
        pool.append(Member("walk with drift", Decomp(periods, **walk, **sloped), 2.0, True))
    may_grow = simple and _growth.is_monthly_or_slower(series.index, periods)
    if may_grow and not (has_x or holidays or auto.log) and _growth.suits(y, periods):
        growth = _growth.Growth(periods)
        pool.append(
            Member("local and global trend", growth, _WEIGHT_OF_GROWTH, only_forecasts=True)
        )
    if not (has_x or holidays) and _recent_cycles.suits(y, periods):
        cycles = _recent_cycles.RecentCycles(min(periods), log=log)
        pool.append(Member("recent cycles", cycles, _WEIGHT_OF_CYCLES, only_forecasts=True))
    if len(y) > _MOST_ROWS_FOR_TBATS:
        notes.append(f"TBATS is left out, since its search is slow on {len(y):,} rows.")
    else:  # Tbats tries many structures, which beats the simpler members only on long series.
        # An early backtest origin may not have seen a zero yet, and would wrongly choose Box-Cox.
        may_transform = auto.log is None and np.nanmin(y) > 0
        searched = Tbats(periods, box_cox=None if may_transform else False, **sloped)
        if simple or len(y) > _MOST_ROWS_FOR_ARMA:  # The search for its orders is most of the cost.
            searched = replace(searched, arma=False if simple else _USUAL_ARMA)
        pool.append(Member("TBATS", searched, 0.5 if simple else 2.0))
    if has_x:
        notes.append("STAHL is left out, since it takes no regressors.")
    else:
        pool.append(Member("STAHL", Stahl(periods, real_time=False, outer_passes=_PASSES, **level)))
    return pool, notes


def _walk(periods: tuple[float, ...], y: np.ndarray) -> dict[str, Any]:
    """Decomp's options for a level that walks, with seasons that the data can determine."""
    terms: dict[float, int | str] = {}
    for period in periods:
        phases = np.unique(np.flatnonzero(~np.isnan(y)) % round(period))
        if period % 1 == 0 and len(phases) < min(period, _MOST_TERMS + 1):
            terms[period] = "auto"
        elif not _is_classical(period):
            shorter = [other for other in periods if other < period]
            terms[period] = min(_MOST_TERMS, len(frequencies(period, shorter)))
    walks = len(periods) == 1 and not terms
    lags = 0 if is_simple(periods) else 2
    return {"trend_order": 1, "ar_order": lags, "terms": terms, "seasonal_walk": walks}


def _is_classical(period: float) -> bool:
    return period % 1 == 0 and period <= _LONGEST_CLASSICAL


@dataclass(frozen=True, repr=False)
class Auto(Searching):
    """Forecasts with no choices to make: a weighted combination of the models that suit the series.

    ``fit`` finds the periods and the transform, backtests each model on the end of the series,
    weights them by their scores, and widens the bands by what the backtest shows. ``summary`` says
    what it chose and why. Counts and intermittent demand get a member of their own.
    ``components`` and ``plot`` show the best member's decomposition.

    Args:
        periods: the steps in each cycle; ``()`` for no season; or ``"auto"``.
        log: True puts every member on the log scale, False none, and None chooses.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects.
        calendar: ``"auto"`` tests for trading days, the leap day, feasts and days of the month or
            the year; or name those to include; or False.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        clock: ``"local"`` or ``"utc"``: which one the day and the week of a zoned series follow.
        lags: how many earlier steps of x matter, for all columns or by name. ``"auto"`` tests for
            them, and None warns if they are needed.
        outliers: ``"auto"`` searches for wild values, level shifts and temporary changes, and takes
            them out first. The functions ``outliers`` and ``breaks`` list them.
        horizon: the steps that the backtest forecasts; by default two of the shortest cycles,
            from 6 to 48. Pass the horizon that you need. You can still forecast any other.

    >>> Auto(horizon=18)
    Auto(periods='auto', horizon=18)
    """

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool | None = None  # type: ignore[assignment]
    holidays: Holidays = ()
    lags: Lags = "auto"
    calendar: CalendarOption = "auto"
    outliers: str | bool | None = "auto"
    horizon: int | None = None
    # What a look at y has shown.
    _kind: str | None = field(default=None, compare=False, repr=False)
    _is_whole: bool = field(default=False, compare=False, repr=False)

    methods = ("ml",)
    _runner = "combine"
    _why_no_priors = "samples no parameter. Use Bastion, or a sum of parts"
    _finds_moving_days = True
    _as_released = (
        ("bounds", "auto"),
        ("lags", None),
        ("outliers", False),
        ("calendar", False),
        ("_kind", ""),
    )

    def __post_init__(self) -> None:
        self._store(
            periods=check_periods(self.periods),
            log=None if self.log is None or self.log == "auto" else flag("log", self.log),
            holidays=check_holidays(self.holidays),
            horizon=None if self.horizon is None else whole("horizon", self.horizon, 1),
        )

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "Auto combines several models, and has no NumPyro function of its own. Call one of "
            "those in summary(idata)['members']['model']."
        )

    @property
    def _resists_odd_values(self) -> bool:  # type: ignore[override]
        return True

    def _with_periods(self, series: CheckedSeries) -> tuple["Auto", tuple[str, ...]]:
        periods, note = choose_periods(series, self.log)
        return replace(self, periods=periods), (note,)

    def _with_holidays(
        self, series: CheckedSeries, x: pd.DataFrame | None
    ) -> tuple[CheckedSeries, pd.DataFrame | None]:
        return series, x  # They are taken out first, or else the members add them.

    def _for(self, method: str, series: CheckedSeries | None = None) -> "Auto":
        return replace(self, _kind=None) if series is None else self

    def _with_kind(self, series: CheckedSeries, x: pd.DataFrame | None) -> "Auto":
        """An update keeps the members, and so the kind."""
        y, kind = series.usable, self._kind
        if kind is None:
            kind = (Kind.OTHER if self.log or x is not None else kind_of(y, self._periods)).value
        if kind and (y < 0).any():
            raise InputError(
                f"y is negative at {first_few(series.index[y < 0])}, but the fit took it for "
                f"{kind}. Correct those values, or fit the whole series afresh."
            )
        return replace(self, _kind=kind, _is_whole=bool(kind) and is_whole(y))

    @property
    def _dates(self) -> Dates | None:  # type: ignore[override]
        """The member for counts learns its own holidays, since the pilot takes noise as normal."""
        return None if self._why_no_events and not isinstance(self.calendar, tuple) else Dates.FIRST

    @property
    def _has_whole_future(self) -> bool:
        return self._is_whole

    @property
    def _why_no_events(self) -> str:
        return f"y is {self._kind}" if self._kind in (Kind.SMALL, Kind.INTERMITTENT) else ""

    def _pool(self, data: Data) -> Pool:
        series, has_x = data.series, bool(data.regressors)
        check_length(len(series.index), self._periods)
        horizon = self.horizon or choose_horizon(len(series.index), self._periods)
        counts = Member(
            "counts",
            Counts(self._periods, holidays=() if series.effects else self.holidays),
            _WEIGHT_OF_COUNTS,
        )
        if self._why_no_events:
            note = f"y is {self._kind}, which only one member suits, so nothing is combined."
            return Pool(replace(self, horizon=horizon), [counts], horizon, 1.0, [note])
        log, notes = self.log, []
        if log is None:
            log, note = choose_transform(series.usable, self._periods)
            notes.append(note)
        chosen, reasons = members(self, log, series, has_x)
        if self._kind:
            chosen.append(counts)
            reasons.append("y holds counts, so a member for those joins, and forecasts are whole.")
        stretch = _STRETCH_IF_SIMPLE if is_simple(self._periods) else 1.0
        if any(isinstance(member.model, _recent_cycles.RecentCycles) for member in chosen):
            stretch = _STRETCH_WITH_CYCLES
        return Pool(replace(self, horizon=horizon), chosen, horizon, stretch, notes + reasons)
