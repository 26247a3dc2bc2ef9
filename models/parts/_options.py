"""A sum as the options that its parts set."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ...series._calendar._holiday import check_holidays
from ...series._errors import InputError
from ...series._periods import check_length, check_periods, given_periods
from .._components._seasons import Season, plan_seasons
from ..base import Model
from ..bastion._swept import check_harmonics

KINDS = "normal", "student", "horseshoe", "dynamic_horseshoe", "volatility"


def as_tuples(value: Any) -> Any:
    """A file holds them as lists."""
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True, repr=False)
class Options(Model):
    """A part's default stands for its absence. A kind of shock stands for what takes it."""

    periods: Any = ()
    _: KW_ONLY
    written: tuple[str, ...] = ()  # each part's call, which is shown and never read
    trend: str | None = None
    level_shifts: bool = False
    harmonics: tuple[Any, ...] = ()
    drifting: tuple[Any, ...] = ()  # periods
    inclusion: float | None = None
    outliers: bool = False
    volatility: bool = False
    ar_order: int = 0
    counts: str | None = None
    # With any of the rest, a sum is beyond BASTION's sweep.
    level: str | None = None
    slope: tuple[str, float | None] | None = None  # with its damping, or None to sample that
    cycle: tuple[str, Any] | None = None  # with its period
    moving: tuple[tuple[str, str], ...] = ()  # by column
    drift_shocks: tuple[tuple[Any, str], ...] = ()  # by period, unless they are normal
    ar_shocks: str | None = None
    student: bool = False
    sizes: Any = None
    added: tuple[Any, ...] = ()  # a user's own parts

    _by_period = ("harmonics", "drifting", "drift_shocks")

    def __post_init__(self) -> None:
        periods = check_periods(self.periods)
        names = "written", "slope", "cycle", "moving", "drift_shocks", "sizes"
        self._store(
            periods=periods,
            holidays=check_holidays(self.holidays),
            harmonics=check_harmonics(self.harmonics, periods),
            drifting=check_periods(self.drifting),
            **{name: as_tuples(getattr(self, name)) for name in names},
        )
        columns = [name for name, _ in self.moving]
        if twice := [name for name in columns if columns.count(name) > 1]:
            raise InputError(f"{self!r} moves the coefficient of {twice[0]!r} twice. Keep one.")
        if self.slope and self.trend:
            raise InputError(
                f"{self!r} has two slopes, since {self.trend}_trend() is one. Keep one."
            )
        if self.counts and self.log:
            raise InputError(
                "multiplicative() is implied, since the parts add up to the log of a count's mean, "
                "or to its log odds. Leave it out."
            )
        if self.counts and (self.volatility or self.student):
            raise InputError(
                f"{'volatility' if self.volatility else 'student_t'}() describes normal noise, "
                "which counts lack. For extra spread use negative_binomial(), outliers(), or "
                "autoregression() with such shocks."
            )

    def __repr__(self) -> str:
        return " + ".join([*self.written, *[f"priors({dict(self.priors)})"] * bool(self.priors)])

    @property
    def _name(self) -> str:
        return " + ".join(self.written) or repr(self)

    def _check_whole(self) -> None:
        trends = self.trend, self.level, self.slope, *(t.component == "trend" for t in self.added)
        if not any(trends):
            raise InputError(
                f"{self!r} has no trend. Add level(), slope(), smooth_trend() or horseshoe_trend()."
            )

    def _seasons(self, length: int) -> tuple[Season, ...]:
        check_length(length, periods := given_periods(self.periods), is_shrunken=True)
        return tuple(
            season if season.period in self.drifting else replace(season, is_fixed=True)
            for season in plan_seasons(periods, dict(self.harmonics))
        )
