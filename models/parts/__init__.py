"""Parts of models, which add with ``+`` into a model that ``fit`` takes.

A sum needs a trend. It has normal noise, unless a part says otherwise, and gets a Gibbs sampler.
Wherever a part takes ``shocks``, they are ``"normal"``; ``"student"``, with heavy tails;
``"horseshoe"``, nearly all tiny and a few large; ``"dynamic_horseshoe"``, whose large ones come in
runs; or ``"volatility"``, whose size changes slowly. Subclass ``Part`` for a part of your own.

>>> from seasonax import parts
>>> parts.horseshoe_trend() + parts.trigonometric("year", 6) + parts.volatility()
horseshoe_trend() + trigonometric('year', 6) + volatility()
"""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ...series._calendar._effects import CalendarOption
from ...series._calendar._holiday import Holidays, check_holidays
from ...series._checks import check_probability, flag, is_listed, listed
from ...series._errors import InputError
from ...series._periods import check_periods
from ...series._spans import check_spans
from .._components._lags import Lags
from ..bastion._swept import check_ar_order, check_harmonics
from . import _sizes
from ._options import KINDS
from ._sum import Part, Parts, part
from ._term import Drawn, Parameter, Setting, States

__all__ = [
    "Drawn",
    "Parameter",
    "Part",
    "Setting",
    "States",
    "autoregression",
    "binomial",
    "bounds",
    "calendar",
    "clock",
    "cycle",
    "dynamic_regression",
    "exclude",
    "holidays",
    "horseshoe_trend",
    "lags",
    "level",
    "level_shifts",
    "multiplicative",
    "negative_binomial",
    "outliers",
    "poisson",
    "priors",
    "slope",
    "smooth_trend",
    "spike_and_slab",
    "student_t",
    "trigonometric",
    "volatility",
]


def _call(name: str, *arguments: Any, **options: Any) -> str:
    """A part as it is shown, with only the options that are not at their defaults."""
    changed = (f"{k}={v!r}" for k, v in options.items() if v not in (None, False, "normal"))
    return f"{name}({', '.join([*map(repr, arguments), *changed])})"


def _kind(shocks: Any) -> str:
    if not (isinstance(shocks, str) and shocks in KINDS):
        raise InputError(f"shocks is {shocks!r}. Pass one of {', '.join(map(repr, KINDS))}.")
    return shocks


def level(shocks: str = "normal") -> Parts:
    """A random walk, whose shocks have the scale ``level_scale``."""
    return part(_call("level", shocks=_kind(shocks)), level=shocks)


def slope(shocks: str = "normal", damped: bool | float = False) -> Parts:
    """A trend that rises by a slope, whose shocks have the scale ``slope_scale``.

    Add ``level()`` for a local linear trend. If it is ``damped``, the slope keeps only the share
    ``slope_damping`` of itself at each step. True samples that, and a number holds it.
    """
    if isinstance(damped, float):
        damping: float | None = check_probability("damped", damped)
    else:
        damping = None if flag("damped", damped) else 1.0
    return part(_call("slope", shocks=_kind(shocks), damped=damped), slope=(shocks, damping))


def cycle(period: float | tuple[float, float] | None = None, shocks: str = "normal") -> Parts:
    """A damped cycle (MBSTS's equation 8), with ``cycle_scale`` and ``cycle_damping``.

    Args:
        period: in steps; or bounds within which ``cycle_period`` is sampled. By default those are
            1.5 of the longest season, or 3, and half of the length.
    """
    ends = [] if period is None else listed(period)
    is_valid = all(isinstance(end, Real) and 2 < float(end) < float("inf") for end in ends)
    if not (
        is_valid
        and (period is None or (len(ends) == 2 and ends[0] < ends[1]) or not is_listed(period))
    ):
        raise InputError(
            f"period is {period!r}. Pass more than 2 steps, or bounds such as (18, 96)."
        )
    checked = tuple(map(float, ends)) if len(ends) == 2 else float(ends[0]) if ends else None
    shown = [tuple(ends) if len(ends) == 2 else period] * bool(ends)
    return part(_call("cycle", *shown, shocks=_kind(shocks)), cycle=(shocks, checked))


def dynamic_regression(columns: str | int | Iterable[str | int], shocks: str = "normal") -> Parts:
    """These columns of ``x`` have coefficients that are random walks, as ``dynamic_coefficient``.

    A column's ``coefficient`` is then its first value, and its shocks have the scale
    ``dynamic_scale``. Name the columns, or for an array give their places.
    """
    names = [f"x{name}" if isinstance(name, Integral) else name for name in listed(columns)]
    if not (names and all(isinstance(name, str) for name in names)):
        raise InputError(
            f"columns is {columns!r}. Pass the names of columns of x, as in ['price']."
        )
    written = _call(
        "dynamic_regression", names if len(names) > 1 else names[0], shocks=_kind(shocks)
    )
    return part(written, moving=tuple((name, shocks) for name in names))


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
    period: float | str,
    harmonics: int | None = None,
    *,
    drift: bool = False,
    shocks: str = "normal",
) -> Parts:
    """A season of cosines and sines (Kitagawa's equation 9), with a horseshoe on all but the first.

    Args:
        period: the steps in a cycle, whole or not, or a name such as ``"year"``.
        harmonics: the highest. Periods up to 53 default to all, and longer ones to 20.
        drift: let the coefficients change slowly, as TBATS's do, in the way of ``Bastion``.
        shocks: those of that drift, for periods up to 53.
    """
    if period == "auto" or len(periods := check_periods([period])) != 1:
        raise InputError(f"period is {period!r}. Pass the steps in one cycle, such as 12.")
    highest = check_harmonics({} if harmonics is None else {periods[0]: harmonics}, periods)
    kinds = ((periods[0], shocks),) * (_kind(shocks) != "normal")
    if kinds and not flag("drift", drift):
        raise InputError(f"shocks is {shocks!r}, but this season does not move. Pass drift=True.")
    counts = (count for _, count in highest)
    text = _call("trigonometric", periods[0], *counts, drift=flag("drift", drift), shocks=shocks)
    return part(
        text, periods=periods, harmonics=highest, drifting=periods * drift, drift_shocks=kinds
    )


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


def student_t() -> Parts:
    """Noise with heavy tails, whose degrees of freedom are ``tail_freedom``."""
    return part("student_t()", student=True)


def autoregression(order: int = 1, shocks: str | None = None) -> Parts:
    """Stationary AR noise, of up to 4 lags.

    If ``shocks`` is given, and always with counts, it is a component beside the noise, and its
    shocks have the scale ``ar_scale``.
    """
    order, kind = check_ar_order("order", order), None if shocks is None else _kind(shocks)
    written = f"autoregression({order}{f', shocks={kind!r}' * bool(kind)})"
    return part(written, ar_order=order, ar_shocks=kind if order else None)


def priors(given: Mapping[str, Any]) -> Parts:
    """Any model's ``priors``: NumPyro distributions, or numbers to hold, by the summary's rows."""
    return part("", priors=given)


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


def _counts_with(kind: str, given: Any) -> Parts:
    sizes = _sizes.check_sizes(name := _sizes.argument_of(kind), given)
    shown = "" if sizes is None else f"{name}=" * (name != "trials") + _sizes.in_words(sizes)
    return part(f"{kind}({shown})", counts=kind, sizes=sizes)


def poisson(exposure: Any = None) -> Parts:
    """y is a Poisson count, and the other parts add up to the log of its mean per unit of exposure.

    Args:
        exposure: such as people at risk or days open: the name of a column of ``x``, a number, or
            a Series by time. A forecast needs its future values, in ``x`` or in that Series.
    """
    return _counts_with("poisson", exposure)


def binomial(trials: Any) -> Parts:
    """y counts successes, and the other parts add up to their log odds.

    ``trials`` has any of the forms of ``poisson``'s exposure.
    """
    return _counts_with("binomial", 0 if trials is None else trials)


def negative_binomial(exposure: Any = None) -> Parts:
    """As ``poisson``, but a count of mean m has the variance m + (overdispersion m)^2."""
    return _counts_with("negative_binomial", exposure)
