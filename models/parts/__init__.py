"""Parts of the five papers' models, which add with ``+`` into a model that ``fit`` takes.

A sum needs one trend. It has normal noise, unless a part says otherwise, and gets a Gibbs sampler.
Counts get NUTS. Regressors are under a horseshoe, unless there is a ``spike_and_slab``.

>>> from seasonax import parts
>>> parts.horseshoe_trend() + parts.trigonometric("year", 6) + parts.volatility()
horseshoe_trend() + trigonometric('year', 6) + volatility()
"""

from typing import Any

from ...series._calendar._effects import CalendarOption
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import check_probability, flag
from ...series._errors import InputError
from ...series._periods import check_periods
from ...series._spans import check_spans
from .._components._lags import Lags
from ..bastion._swept import check_ar_order, check_harmonics
from ._sum import Parts, part

__all__ = [
    "autoregression",
    "bounds",
    "calendar",
    "clock",
    "exclude",
    "holidays",
    "horseshoe_trend",
    "lags",
    "level_shifts",
    "multiplicative",
    "negative_binomial",
    "outliers",
    "poisson",
    "smooth_trend",
    "spike_and_slab",
    "trigonometric",
    "volatility",
]


def horseshoe_trend() -> Parts:
    """Second differences under a horseshoe: straight stretches and sharp bends (BASTION 4.1)."""
    return part("horseshoe_trend()", trend="horseshoe")


def smooth_trend() -> Parts:
    """Normal second differences with one scale, which bend evenly (Kitagawa's equation 2)."""
    return part("smooth_trend()", trend="smooth")


def level_shifts() -> Parts:
    """Rare jumps of the trend: a horseshoe on its first differences."""
    return part("level_shifts()", level_shifts=True)


def trigonometric(
    period: float | str, harmonics: int | None = None, *, drift: bool = False
) -> Parts:
    """A season of cosines and sines (Kitagawa's equation 9), with a horseshoe on all but the first.

    Args:
        period: the steps in a cycle, whole or not, or a name such as ``"year"``.
        harmonics: the highest. Periods up to 53 default to all, and longer ones to 20.
        drift: let the coefficients change slowly, as TBATS's do, in the way of ``Bastion``.
    """
    if period == "auto" or len(periods := check_periods([period])) != 1:
        raise InputError(f"period is {period!r}. Pass the steps in one cycle, such as 12.")
    highest = check_harmonics({} if harmonics is None else {periods[0]: harmonics}, periods)
    shown = [repr(periods[0]), *(str(count) for _, count in highest)]
    shown += ["drift=True"] * flag("drift", drift)
    text = f"trigonometric({', '.join(shown)})"
    return part(text, periods=periods, harmonics=highest, drifting=periods * drift)


def holidays(which: Holidays) -> Parts:
    """An effect for each day of each holiday's window. ``which`` is any model's ``holidays``."""
    if not (checked := check_holidays(which)):
        raise InputError(f"which is {which!r}. Pass names such as 'easter' or 'US', or dates.")
    return part(f"holidays({checked[0] if len(checked) == 1 else checked!r})", holidays=checked)


def calendar(kinds: CalendarOption = "auto") -> Parts:
    """Trading days, the leap day, feasts and days of the month: any model's ``calendar``."""
    return part(f"calendar({kinds!r})", calendar=kinds)


def spike_and_slab(inclusion: float = 0.5) -> Parts:
    """Choose among the columns of ``x``, as MBSTS does (its equations 12 and 29).

    Each is in the model with the prior probability ``inclusion``. If it is, the effect of one of
    its standard deviations is normal, with y's spread as its own. Holidays are always in.
    """
    inclusion = check_probability("inclusion", inclusion)
    return part(f"spike_and_slab({inclusion:g})", inclusion=inclusion)


def outliers() -> Parts:
    """Isolated outliers, under a horseshoe+ (BASTION 4.2)."""
    return part("outliers()", outliers=True)


def volatility() -> Parts:
    """Noise whose log variance is an AR(1) process (BASTION 4.3)."""
    return part("volatility()", volatility=True)


def autoregression(order: int = 1) -> Parts:
    """Stationary AR noise, of up to 4 lags. Two are enough for a damped cycle."""
    order = check_ar_order("order", order)
    return part(f"autoregression({order})", ar_order=order)


def multiplicative() -> Parts:
    """The other parts add up to log(y)."""
    return part("multiplicative()", log=True)


def exclude(spans: Any) -> Parts:
    """Spans that are not learned from, as in ``[("2020-03", "2021-06")]``."""
    return part(f"exclude({list(checked := check_spans('spans', spans))})", exclude=checked)


def bounds(low: float | None, high: float | None) -> Parts:
    """Keep forecasts within these. Without this part, they are not negative if y never is."""
    return part(f"bounds({low}, {high})", bounds=(low, high))


def clock(which: str) -> Parts:
    """``"utc"`` for seasons that ignore changes of the clock. Without this part they follow it."""
    return part(f"clock({which!r})", clock=which)


def lags(counts: Lags) -> Parts:
    """The earlier steps of x that matter: one number, those by column, or ``"auto"``."""
    return part(f"lags({counts!r})", lags=counts)


def poisson() -> Parts:
    """y is a Poisson count, and the other parts add up to the log of its mean. It needs NUTS."""
    return part("poisson()", counts="poisson")


def negative_binomial() -> Parts:
    """As ``poisson``, but a count of mean m has the variance m + (overdispersion m)^2."""
    return part("negative_binomial()", counts="negative_binomial")
