"""Add parts, and find the sampler that suits their sum."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...series._calendar._holiday import check_holidays
from ...series._errors import InputError
from ...series._input import check_series
from ...series._periods import check_length, check_periods, given_periods
from .._function import FunctionModel, Future
from .._harmonics import Season, plan_seasons
from .._protocol import Model
from ..bastion._structure import Structure
from ..bastion._swept import Swept, check_harmonics

_REPEATABLE = ("periods", "holidays", "harmonics", "drifting", "written")
_NOT_GAUSSIAN = (
    "Counts are not normal given their mean, so the Gibbs sweep cannot draw their trend, and they "
    "need NUTS"
)
_NO_NOISE = "describes normal noise, which counts lack. Use negative_binomial() for extra spread"
_FUNNEL = "has a scale for every time, and NUTS cannot explore so many"
_NOT_WITH_COUNTS = {
    "horseshoe_trend": f"{_FUNNEL}. Use smooth_trend()",
    "level_shifts": f"{_FUNNEL}. Pass each shift as a column of x",
    "outliers": f"{_FUNNEL}. Use negative_binomial()",
    "spike_and_slab": "has indicators, which give NUTS no gradient. Leave it out",
    "volatility": _NO_NOISE,
    "autoregression": _NO_NOISE,
}


@dataclass(frozen=True, repr=False)
class Parts(Model):
    """One part or a sum, as the options that they set. A part's default stands for its absence."""

    periods: Any = ()
    _: KW_ONLY
    written: tuple[str, ...] = ()  # each part's call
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
        checked = {
            "periods": periods,
            "holidays": check_holidays(self.holidays),
            "harmonics": check_harmonics(self.harmonics, periods),
            "drifting": check_periods(self.drifting),
            "written": tuple(self.written),
        }
        self._store(**checked)

    def __add__(self, other: Any) -> "Parts":
        if not isinstance(other, Parts):
            if getattr(other, "__module__", None) == __package__:
                raise InputError(
                    f"{other.__name__} is a function. Call it, as in {other.__name__}()."
                )
            raise InputError(f"{other!r} is not a part. Add only those of seasonax.parts.")
        options = {}
        for field in fields(Parts):
            own, added = getattr(self, field.name), getattr(other, field.name)
            if field.name in _REPEATABLE:
                options[field.name] = own + added
            elif field.default not in (own, added):
                raise InputError(f"{self!r} has a part like {other!r} already. Keep one of them.")
            else:
                options[field.name] = added if own == field.default else own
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
        check_length(length, periods := given_periods(self.periods))
        return tuple(
            own if own.period in self.drifting else replace(own, is_fixed=True)
            for own in plan_seasons(periods, dict(self.harmonics))
        )


@dataclass(frozen=True, repr=False)
class Sum(Parts, Swept):
    """Parts with normal noise. Given every scale they are jointly normal, which Gibbs needs."""

    @property
    def _methods(self) -> tuple[str, ...]:  # type: ignore[override]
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
class CountSum(Parts, FunctionModel):
    """Parts that add up to the log of a count's mean."""

    _why_no_other = f"{_NOT_GAUSSIAN}. "

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log:
            raise InputError(
                "multiplicative() is implied, since the parts add up to the log of a count's mean. "
                "Leave it out."
            )
        for text in self.written:
            reason = _NOT_WITH_COUNTS.get(text.partition("(")[0])
            if text.endswith("drift=True)"):
                reason = "has steps that only the sweep can draw. Leave drift out"
            if reason:
                raise InputError(f"{_NOT_GAUSSIAN}. But {text} {reason}.")

    def __call__(self, y: Any, x: Any = None) -> None:
        """Run the NumPyro model function on the counts. Call it inside ``jax.enable_x64(True)``."""
        series = check_series(y)
        self._run(series.values, self._regressors(x, series))

    def _run(self, y: np.ndarray, x: pd.DataFrame | None) -> None:
        from ._counts import model  # NumPyro is slow to import.

        self._check_whole()
        model(self._seasons(len(y)), self.counts != "poisson", y, x)

    def _ahead(
        self, rng: np.random.Generator, draws: Mapping[str, np.ndarray], horizon: int, x: np.ndarray
    ) -> Future:
        from ._counts import ahead

        return ahead(self._seasons(draws["trend"].shape[1]), rng, draws, horizon, x)


def part(written: str, **options: Any) -> Parts:
    return (CountSum if "counts" in options else Sum)(written=(written,), **options)
