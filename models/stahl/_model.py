"""STAHL's decomposition as a NumPyro model function. The paper has only the procedure."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...series._calendar._events import Calendar, Events, day_label
from ...series._errors import InputError
from ...series._periods import season_name
from .._components import _sites
from .._components._distributions import StudentAutoregressive
from .._components._names import ORIGIN
from .._components._seasons import plan_seasons
from .._given._option import POSITIVE, REAL, Priors, Row, lag_priors, unit_rows, units
from .._given._prior import in_words
from .._given._sites import WithPriors
from .._given._sites import sample as sample_given
from .._prepare import UNITS, Called, Conditional, announce, has_values, prepare_call, prior_units
from ..base import Density, Errors, Fit, Trace, Variable
from ._adjust import layout
from ._plan import Options, Sample, plan, true_period

_KNOTS_PER_SPAN, _FEWEST_BETWEEN_KNOTS, _MOST_PIECES = 2, 4, 400
_SWEEPS_PER_NUTS_STEP = 2  # in cost
_HOLIDAY_SCALE = 3.0  # in standard deviations of the series
_FREEDOM = "tail_freedom"
_AS_IF_NORMAL = 1e12  # degrees of freedom
_FREEDOM_PRIOR = 2.0, 0.1  # Juárez and Steel's gamma, here on the excess over 1


class Design(NamedTuple):
    length: int
    pieces: int  # of the trend
    waves: dict[float, np.ndarray]  # by period, shape (term, time), each times its prior scale
    days: tuple[str, ...]  # of the holidays' windows, such as "easter-2"
    falls_on: np.ndarray  # (holiday, time): the place in `days` of each row, or -1

    @classmethod
    def of(cls, model: Options, sample: Sample, events: tuple[Events, ...]) -> "Design":
        length, procedure = len(sample.y), plan(model, sample, events)
        days, falls_on = list[str](), []
        periods = tuple(true_period(model, sample, period) for period in model._periods)
        waves = {}
        for period, season in zip(model._periods, plan_seasons(periods, {}), strict=True):
            waves[period] = season.scaled_waves(length)
        for holiday in events:
            assert sample.units is not None
            phases = procedure.holidays[holiday.label].subseries.phases
            day = len(days) + phases // sample.units.rows_in_unit
            falls_on.append(np.where(phases >= 0, day, -1))
            days += [day_label(holiday, k) for k in sample.units.offsets(holiday.window)]
        spacing = max(procedure.trend_span // _KNOTS_PER_SPAN, _FEWEST_BETWEEN_KNOTS)
        pieces = int(np.clip(round(length / spacing), 1, _MOST_PIECES))
        return cls(length, pieces, waves, tuple(days), np.array(falls_on, int).reshape(-1, length))


def model(
    design: Design,
    y: Any,
    used: np.ndarray,
    center: float,
    scale: float,
    priors: Priors = (),
    unit: float = 1.0,
) -> Callable[[Array], Conditional]:
    """The priors are set on ``(y - center) / scale``. Only the rows that are ``used`` count.

    Given ``priors`` are in the data's units, of which y's is this ``unit``.
    """
    handler = WithPriors(priors).scalar("noise_scale", unit=unit).lags()
    handler.entries(dict(enumerate(_holiday_rows(design))), "holiday_effect", unit)
    trend = _sites.piecewise_trend("trend", design.length, design.pieces)
    mean = numpyro.deterministic("trend", center + scale * trend)
    seasons = [_sites.fixed_season(f"seasonal_{p:g}", w) for p, w in design.waves.items()]
    if seasons:
        mean += numpyro.deterministic("seasonal", scale * jnp.stack(seasons)).sum(axis=0)
    if design.days:
        prior = jnp.full(len(design.days), _HOLIDAY_SCALE * scale)
        with handler:
            effect = _sites.holiday_windows("holiday", design.falls_on, prior)
        mean += numpyro.deterministic("holiday", effect)
    with handler:
        noise = _sites.half_cauchy("noise_scale", scale)
        correlation = _sites.correlations("ar_correlations", 1, 1, 1)[0]
    if _FREEDOM in dict(priors):
        freedom = sample_given(_FREEDOM, dict(priors)[_FREEDOM], POSITIVE)
        numpyro.deterministic("excess_freedom", freedom - 1)
    else:
        freedom = numpyro.sample("excess_freedom", dist.Gamma(*_FREEDOM_PRIOR)) + 1
    in_window = used & (design.falls_on >= 0).any(axis=0)
    series = StudentAutoregressive(mean, noise, correlation, freedom, used & ~in_window)
    numpyro.sample("y", series, obs=None if y is None else jnp.nan_to_num(y))
    if design.days:
        # Events differ, as Christmas does on a Sunday. Heavy tails would give each kind a mode.
        excess = numpyro.sample(
            "holiday_noise", dist.LogNormal().expand([len(design.days)]).to_event()
        )
        inflation = 1 + jnp.append(excess**2, 0.0)[design.falls_on[:, in_window]].sum(axis=0)
        spread = noise * jnp.sqrt(inflation / (1 - correlation**2))
        numpyro.sample("y_holiday", dist.Normal(mean[in_window], spread), obs=y[in_window])

    def conditional(key: Array) -> Conditional:
        named = {season_name(p): scale * one for p, one in zip(design.waves, seasons, strict=True)}
        fresh, filled = series.sample(key), series.filled(key, jnp.nan_to_num(y))
        return Conditional(named, jnp.where(np.isnan(y), filled, fresh))

    return conditional


def _holiday_rows(design: Design) -> list[str]:
    return [f"holiday_effect[{day}]" for day in design.days]


def prior_rows(spec: Options, sample: Sample, events: tuple[Events, ...]) -> dict[str, Row]:
    center, scale = units(spec.priors, sample.center, sample.spread)
    effect = Row(in_words(dist.Normal(0.0, _HOLIDAY_SCALE * scale)), REAL)
    return {
        "noise_scale": Row(in_words(dist.HalfCauchy(scale))),
        **lag_priors(1, "Uniform(low=-1, high=1)"),
        _FREEDOM: Row(f"1 + {in_words(dist.Gamma(*_FREEDOM_PRIOR))}"),
        **dict.fromkeys(_holiday_rows(Design.of(spec, sample, events)), effect),
        **unit_rows(center=center, scale=scale),
    }


def errors(
    spec: Options,
    sample: Sample,
    events: tuple[Events, ...],
    draws: Mapping[str, np.ndarray],
    remainder: np.ndarray,
) -> Errors:
    """Those of ``model``. A row that does not count is judged as if it did."""
    design, time = Design.of(spec, sample, events), np.arange(len(sample.y))
    in_window = (design.falls_on >= 0).any(axis=0)
    used = np.where(~np.isnan(sample.y) & ~in_window, time, -1)
    last = np.append(-1, np.maximum.accumulate(used)[:-1])
    correlation = draws["ar_coefficient"]
    carried = correlation ** (time - last) * ((last >= 0) & ~in_window)
    variance = draws["noise_scale"][..., None] ** 2 * (1 - carried**2) / (1 - correlation**2)
    if design.days:
        if "holiday_noise" not in draws:
            raise InputError("idata lacks the holidays' own noise. Fit it again.")
        excess = np.pad(draws["holiday_noise"] ** 2, ((0, 0), (0, 0), (0, 1)))
        variance *= 1 + excess[..., design.falls_on].sum(axis=-2)
    freedom = np.where(in_window, _AS_IF_NORMAL, draws["tail_freedom"][..., None])
    return Errors(carried * np.nan_to_num(remainder[..., last]), np.sqrt(variance), freedom)


def run(spec: Options, y: Any, x: Any, length: int | None, center: Any, scale: Any) -> None:
    """The model in the data's own units. Arguments are those of ``Stahl.__call__``."""
    is_known = has_values(y)
    spec, data, y = prepare_call(spec, y, x, length)
    rows, events = data.series.index, tuple[Events, ...]()
    sample = Sample(np.zeros(len(rows)), 0.0, 1.0, len(rows), rows, None)
    if is_known:
        sample = Sample.of(spec, data.series)
        events = Calendar.of(spec._holidays, rows).events if spec.holidays else ()
    chosen = prior_units(center, scale, units(spec.priors, sample.center, sample.spread))
    conditional = model(
        Design.of(spec, sample, events), y, ~np.isnan(sample.y), *chosen, spec.priors
    )
    announce(Called(spec, data, conditional, chosen))


def density(spec: Options, sample: Sample, events: tuple[Events, ...] | None) -> Density:
    """The function on the standardised series. Its prior scales are fixed, so it has one mode."""
    design, base = Design.of(spec, sample, events or ()), layout(spec, sample, events)
    variables = {name: each for name, each in base.variables.items() if "time" in each.dims}
    if design.days:
        variables["holiday_effect"] = Variable(("holiday_day",), sample.spread)
        variables["holiday_noise"] = Variable(("holiday_day",), group=ORIGIN)
    variables["noise_scale"] = base.variables["noise_scale"]
    variables |= {"ar_coefficient": Variable(("lag",)), "tail_freedom": Variable()}
    coords = {**base.coords, "holiday_day": np.array(design.days), "lag": np.array([1])}

    def record(key: Array, trace: Trace) -> dict[str, Array]:
        named = {"holiday": jnp.zeros(design.length)} | {k: v["value"] for k, v in trace.items()}
        named |= {
            "ar_coefficient": named["ar_correlations"],
            "tail_freedom": named["excess_freedom"] + 1,
        }
        return {name: named[name] for name in variables}

    center, scale = units(spec.priors, sample.center, sample.spread)
    relative = (center - sample.center) / sample.spread, scale / sample.spread
    function = partial(
        model, design, sample.y, ~np.isnan(sample.y), *relative, spec.priors, sample.spread
    )
    shown = replace(base, variables=variables, coords=coords)
    work = _SWEEPS_PER_NUTS_STEP * design.length
    return Density(function, shown, record, work, "mode", warmup=300, acceptance=0.85)


def sites(
    spec: Options, sample: Sample, events: tuple[Events, ...], fit: Fit
) -> dict[str, np.ndarray]:
    """The latent sites of each draw. The components are linear in their own."""
    design = Design.of(spec, sample, events)
    draws = fit.draws(*[ORIGIN] * bool(design.days))
    center, scale = units(spec.priors, sample.center, sample.spread)
    trend = (draws["trend"] - center) / scale
    found = {
        UNITS: np.tile([center, scale], (len(trend), 1)),
        "trend_knots": trend
        @ np.linalg.pinv(_sites.interpolated(np.eye(design.pieces + 1), design.length)).T,
        "ar_correlations": draws["ar_coefficient"],
        "excess_freedom": draws["tail_freedom"] - 1,
    }
    for place, (period, waves) in enumerate(design.waves.items()):
        season = draws["seasonal"][:, place] / scale
        found[f"seasonal_{period:g}_coefficients"] = season @ np.linalg.pinv(waves)
    shared = ("noise_scale", "holiday_effect", "holiday_noise")
    found |= {name: draws[name] for name in shared if name in draws}
    given = fit.parameters().filter(dict(spec.priors))
    found |= (
        {"_holiday_effect": found["holiday_effect"]} if given.filter(like="holiday").size else {}
    )
    return found | {row: values.to_numpy() for row, values in given.items()}
