"""STAHL's decomposition as a NumPyro model function. The paper has only the procedure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...series._calendar._columns import day_label
from ...series._calendar._events import Calendar, Events
from ...series._checks import positive
from ...series._errors import InputError
from ...series._input import check_series
from .. import _components
from .._call import has_values, series_of
from .._distributions import StudentAutoregressive
from .._harmonics import plan_seasons
from .._procedure import Posterior
from .._protocol import ORIGIN, Errors, Variable
from ._plan import plan, true_period
from ._sample import Sample

if TYPE_CHECKING:
    from ._spec import Stahl

_KNOTS_PER_SPAN, _FEWEST_BETWEEN_KNOTS, _MOST_PIECES = 2, 4, 400
_HOLIDAY_SCALE = 3.0  # in standard deviations of the series
_AS_IF_NORMAL = 1e12  # degrees of freedom
_FREEDOM_PRIOR = 2.0, 0.1  # Juárez and Steel's gamma, here on the excess over 1


class Design(NamedTuple):
    length: int
    pieces: int  # of the trend
    waves: dict[float, np.ndarray]  # by period, shape (term, time), each times its prior scale
    days: tuple[str, ...]  # of the holidays' windows, such as "easter-2"
    falls_on: np.ndarray  # (holiday, time): the place in `days` of each row, or -1

    @classmethod
    def of(cls, model: "Stahl", sample: Sample, events: tuple[Events, ...]) -> "Design":
        length, procedure = len(sample.y), plan(model, sample, events)
        days, falls_on = list[str](), []
        periods = tuple(true_period(model, sample, period) for period in model._periods)
        waves = {}
        for period, season in zip(model._periods, plan_seasons(periods, {}), strict=True):
            waves[period] = season.scaled_waves(length)
        for holiday in events:
            assert sample.units is not None
            phases = procedure.holidays[holiday.label].subseries.phases
            falls_on.append(
                np.where(phases >= 0, len(days) + phases // sample.units.rows_in_unit, -1)
            )
            days += [day_label(holiday, k) for k in sample.units.offsets(holiday.window)]
        spacing = max(procedure.trend_span // _KNOTS_PER_SPAN, _FEWEST_BETWEEN_KNOTS)
        pieces = int(np.clip(round(length / spacing), 1, _MOST_PIECES))
        return cls(length, pieces, waves, tuple(days), np.array(falls_on, int).reshape(-1, length))


def model(design: Design, y: Any, used: np.ndarray, center: float, scale: float) -> None:
    """The priors are set on ``(y - center) / scale``. Only the rows that are ``used`` count."""
    trend = _components.piecewise_trend("trend", design.length, design.pieces)
    mean = numpyro.deterministic("trend", center + scale * trend)
    if design.waves:
        seasons = [_components.fixed_season(f"seasonal_{p:g}", w) for p, w in design.waves.items()]
        mean += numpyro.deterministic("seasonal", scale * jnp.stack(seasons)).sum(axis=0)
    if design.days:
        prior = jnp.full(len(design.days), _HOLIDAY_SCALE * scale)
        effect = _components.holiday_windows("holiday", design.falls_on, prior)
        mean += numpyro.deterministic("holiday", effect)
    noise = _components.half_cauchy("noise_scale", scale)
    correlation = _components.correlations("ar_correlations", 1, 1, 1)[0]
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


def errors(
    spec: "Stahl",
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


def run(spec: "Stahl", y: Any, length: int | None, center: Any, scale: Any) -> None:
    """The model in the data's own units. Arguments are those of ``Stahl.__call__``."""
    spec, events = spec._in_sample(), tuple[Events, ...]()
    if has_values(y):
        sample = Sample.of(spec, series := check_series(y))
        y, used = series.transformed(spec.log), ~np.isnan(sample.y)
        events = Calendar.of(spec._holidays, series.index).events if spec.holidays else ()
    else:
        y, _, rows = series_of(spec, y, None, length)
        sample = Sample(np.zeros(len(rows)), 0.0, 1.0, len(rows), rows, None)
        used = np.ones(len(rows), bool)
    center = sample.center if center is None else center
    scale = sample.spread if scale is None else positive("scale", scale)
    model(Design.of(spec, sample, events), y, used, center, scale)


@dataclass(frozen=True)
class StahlPosterior(Posterior):
    design: Design
    y: np.ndarray

    @classmethod
    def bind(
        cls, spec: "Stahl", sample: Sample, events: tuple[Events, ...] | None
    ) -> "StahlPosterior":
        design, unit = Design.of(spec, sample, events or ()), sample.spread
        table = [
            (True, "trend", Variable(("time",), unit, sample.center)),
            (design.waves, "seasonal", Variable(("period", "time"), unit)),
            (events is not None, "holiday", Variable(("time",), unit)),
            (design.days, "holiday_effect", Variable(("holiday_day",), unit)),
            (design.days, "holiday_noise", Variable(("holiday_day",), group=ORIGIN)),
            (True, "noise_scale", Variable((), unit)),
            (True, "ar_coefficient", Variable(("lag",))),
            (True, "tail_freedom", Variable()),
        ]
        variables = {name: variable for present, name, variable in table if present}
        coords = {
            "period": np.array(spec._periods, float),
            "holiday_day": np.array(design.days),
            "lag": np.array([1]),
        }
        return cls(design.length, design.length, variables, coords, design, sample.y)

    def numpyro_model(self) -> None:
        model(self.design, self.y, ~np.isnan(self.y), 0.0, 1.0)

    def record(self, sites: Mapping[str, Array]) -> dict[str, Array]:
        named = {
            "holiday": jnp.zeros(self.length),
            **sites,
            "ar_coefficient": sites["ar_correlations"],
            "tail_freedom": sites["excess_freedom"] + 1,
        }
        return {name: named[name] for name in self.variables}
