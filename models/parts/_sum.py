"""Add parts, and find the sampler that suits their sum."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ...series._calendar._holiday import check_holidays
from ...series._errors import InputError
from ...series._periods import check_length, check_periods, given_periods
from .._components._seasons import Season, plan_seasons
from .._prepare import prepare_call
from ..base import Data, Fit, Future, Model
from ..bastion._structure import Structure
from ..bastion._swept import Swept, check_harmonics

_REPEATABLE = ("periods", "holidays", "harmonics", "drifting", "exclude", "written")
_NOT_GAUSSIAN = (
    "Counts are not normal given their mean, so the Gibbs sweep cannot draw their trend, and they "
    "need NUTS"
)
_NO_NOISE = "describes normal noise, which counts lack. Use negative_binomial() for extra spread"
_FUNNEL = "has a scale for every time, and NUTS cannot explore so many"


class _Refusal(NamedTuple):
    part: str
    is_in: Callable[["Parts"], object]
    reason: str


_NOT_WITH_COUNTS = [
    _Refusal(
        "horseshoe_trend",
        lambda model: model.trend == "horseshoe",
        f"{_FUNNEL}. Use smooth_trend()",
    ),
    _Refusal(
        "level_shifts", attrgetter("level_shifts"), f"{_FUNNEL}. Pass each shift as a column of x"
    ),
    _Refusal("outliers", attrgetter("outliers"), f"{_FUNNEL}. Use negative_binomial()"),
    _Refusal(
        "spike_and_slab",
        attrgetter("inclusion"),
        "has indicators, which give NUTS no gradient. Leave it out",
    ),
    _Refusal("volatility", attrgetter("volatility"), _NO_NOISE),
    _Refusal("autoregression", attrgetter("ar_order"), _NO_NOISE),
    _Refusal(
        "drift=True",
        attrgetter("drifting"),
        "has steps that only the sweep can draw. Leave drift out",
    ),
]


@dataclass(frozen=True, repr=False)
class Parts(Model):
    """One part or a sum, as the options that they set. A part's default stands for its absence."""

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

    _by_period = ("harmonics", "drifting")

    def __post_init__(self) -> None:
        periods = check_periods(self.periods)
        self._store(
            periods=periods,
            holidays=check_holidays(self.holidays),
            harmonics=check_harmonics(self.harmonics, periods),
            drifting=check_periods(self.drifting),
            written=tuple(self.written),
        )

    def __add__(self, other: Any) -> "Parts":
        if not isinstance(other, Parts):
            if getattr(other, "__module__", None) == __package__:
                raise InputError(
                    f"{other.__name__} is a function. Call it, as in {other.__name__}()."
                )
            raise InputError(f"{other!r} is not a part. Add only those of seasonax.parts.")
        options = {}
        for field in fields(Parts):
            held, added = getattr(self, field.name), getattr(other, field.name)
            if field.name in _REPEATABLE:
                options[field.name] = held + added
            elif field.default not in (held, added):
                raise InputError(f"{self!r} has a part like {other!r} already. Keep one of them.")
            else:
                options[field.name] = added if held == field.default else held
        return (CountSum if options["counts"] else Sum)(**options)

    def __radd__(self, other: Any) -> "Parts":
        return self if isinstance(other, int) and not other else self + other  # sum starts at 0.

    def __repr__(self) -> str:
        return " + ".join(self.written)

    @property
    def _name(self) -> str:
        return repr(self)

    def _check_whole(self) -> None:
        if self.trend is None:
            raise InputError(f"{self!r} has no trend. Add smooth_trend() or horseshoe_trend().")

    def _seasons(self, length: int) -> tuple[Season, ...]:
        check_length(length, periods := given_periods(self.periods), is_shrunken=True)
        return tuple(
            season if season.period in self.drifting else replace(season, is_fixed=True)
            for season in plan_seasons(periods, dict(self.harmonics))
        )


@dataclass(frozen=True, repr=False)
class Sum(Parts, Swept):
    """Parts with normal noise. Given every scale they are jointly normal, which Gibbs needs."""

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("gibbs", "nuts", "vi") if self.inclusion is None else ("gibbs",)

    @property
    def _why_no_other(self) -> str:  # type: ignore[override]
        return "" if self.inclusion is None else "The indicators of a spike have no gradient. "

    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        self._check_whole()
        if self.inclusion is not None and regressors == holidays:
            raise InputError("spike_and_slab has no predictors to choose from. Pass them as x.")
        return Structure(
            periods=given_periods(self.periods),
            published=False,
            seasons=self._seasons(length),
            outliers=self.outliers,
            volatility=self.volatility,
            level_shifts=self.level_shifts,
            ar_order=self.ar_order,
            regressors=regressors,
            selected=0 if self.inclusion is None else regressors - holidays,
            inclusion=self.inclusion or 0.5,
            adaptive=self.trend == "horseshoe",
        )


@dataclass(frozen=True, repr=False)
class CountSum(Parts):
    """Parts that add up to the log of a count's mean."""

    _why_no_other = f"{_NOT_GAUSSIAN}. "

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log:
            raise InputError(
                "multiplicative() is implied, since the parts add up to the log of a count's mean. "
                "Leave it out."
            )
        for refusal in _NOT_WITH_COUNTS:
            if refusal.is_in(self):
                raise InputError(f"{_NOT_GAUSSIAN}. But {refusal.part} {refusal.reason}.")

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
    ) -> None:
        """Run the NumPyro model function on the counts. Call it inside ``jax.enable_x64(True)``.

        ``center`` and ``scale`` are those of ``priors.smooth_trend``, for the log of the mean. The
        first is by default the log of y's mean, or 0 if ``length`` values are to be sampled.
        """
        spec, data, y = prepare_call(self, y, x, length)
        spec._run(data, y, center, scale)

    @property
    def _scale(self) -> bool:
        return True

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        from ._counts import ahead

        seasons, rng = self._seasons(len(data.y) - horizon), np.random.default_rng(seed)
        return ahead(seasons, rng, fit.draws(), horizon, data.x)

    def _function(self, data: Data) -> Callable[[], object]:
        return partial(self._run, data, data.y.copy())

    def _run(
        self, data: Data, y: Any, center: float | None = None, scale: float | None = None
    ) -> None:
        from ._counts import model  # NumPyro is slow to import.

        self._check_whole()
        model(self._seasons(len(data.y)), self.counts != "poisson", data, y, center, scale)


def part(written: str, **options: Any) -> Parts:
    return (CountSum if "counts" in options else Sum)(written=(written,), **options)
