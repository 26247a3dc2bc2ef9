"""The one place where input is prepared for a model, by a runner or by a call of its function."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..series._calendar._events import PREFIXES
from ..series._checks import FEWEST_VALUES, MOST_SERIES, is_whole, listed, positive
from ..series._clock import changes, has_daily_cycle, step_of
from ..series._errors import DataWarning, InputError, first_few, warn
from ..series._few_cycles import left_out
from ..series._input import CheckedSeries, as_pandas, check_frame, check_series
from ..series._periods import check_length, period_name, scarce_period
from ..series._regressors import align_regressors, check_regressors, check_variation
from ..series._spans import within
from ._components._lags import late_effects, with_lags
from ._components._names import CALENDAR
from ._dates import with_effects, with_log
from ._given._option import check_rows
from .base import Data, Dates, GibbsStart, Model

M = TypeVar("M", bound=Model)

# NumPyro keeps one stack of handlers for all threads, so only one may run a function at a time.
NUMPYRO = threading.RLock()
# The entries by which `to_sites` passes on what is not a site: the center and the scale of
# standardised sites; and the signal, the noise's Cholesky factor and any Box-Cox power of a model
# whose states are integrated out.
UNITS, SIGNAL, NOISE, POWER = "_units", "_signal", "_noise_factor", "_power"


def check_y(model: Model, y: Any) -> CheckedSeries:
    if (is_frame := model.several_series) is None:
        table = as_pandas(y, "y", MOST_SERIES)
        table = np.asarray(table, object) if isinstance(table, list | tuple) else table
        shape: Any = getattr(table, "shape", ())
        is_frame = len(shape) == 2 and shape[1] > 1
    return check_frame(y) if is_frame else check_series(y)


def prepare(model: M, series: CheckedSeries, x: pd.DataFrame | None) -> tuple[M, Data]:
    """Settle the log and any open periods, learn the dates' effects, and take any logs."""
    model, series = model._with_steps(series.index), with_exclusions(model, series)
    _check_inside(model.bounds, series)
    if x is not None and series.excluded:
        others = x.drop(columns=list(model._size_columns), errors="ignore")
        check_variation(others, series.is_observed, "observed and not excluded")
    model, series = with_log(model, series)
    if model._detects:
        model, findings = model._with_periods(series)
        columns = series.transformed(bool(model.log)).reshape(len(series.index), -1).T
        notes = {note for y in columns for note in left_out(y, series.index, model._periods)}
        series = replace(series, findings=series.findings + findings, notes=(*series.notes, *notes))
    model, series = model._with_kind(series, x), _with_note_if_scarce(model, series)
    series = with_effects(model, series, x)
    model, series = _with_late_effects(model, series, x)
    data = Data.of(*model._with_holidays(series, with_lags(x, model.lags)), model.log)
    model = model._with_choices(data)
    if model.priors and (rows := model._prior_rows(data)) is not None:
        check_rows(model.priors, rows, model._name)
    return model, data


def _with_note_if_scarce(model: Model, series: CheckedSeries) -> CheckedSeries:
    longest, length, span = max(model._periods, default=0), len(series.index), series.span
    if model._holds_code or span >= 2 * longest:
        return series
    if scarce_period(length, span, model._periods):
        check_length(length, (longest,), is_shrunken=True)
        check_length(span, (longest,), is_shrunken=True)
    note = (
        f"y holds only {span / longest:.2f} cycles of the period {period_name(longest)}, so that "
        "season is uncertain. Where it was seen once, a one-off may pass for it."
    )
    return replace(series, notes=(*series.notes, note))


def _with_late_effects(
    model: M, series: CheckedSeries, x: pd.DataFrame | None
) -> tuple[M, CheckedSeries]:
    """Settle ``lags="auto"`` if any are needed. With no ``lags``, warn that they are."""
    if x is None or model.lags not in (None, "auto") or model._holds_code or series.columns:
        return model, series
    if (x := x.drop(columns=list(model._size_columns), errors="ignore")).empty:
        return model, series
    every = with_every_column(model, Data.of(series, x, False))
    lags = late_effects(series.transformed(bool(model.log)), every, list(x), model._periods)
    if not lags:
        return model, series
    note = f"Much of the effect of {first_few([f'x[{name!r}]' for name in lags])} comes late"
    if model.lags == "auto":
        note += f", so lags='auto' chose {lags}. A lasting change has the coefficients' sum."
        return replace(model, lags=lags), replace(series, findings=(*series.findings, note))
    note += (
        ", so its coefficient will be too small, and forecasts will hardly answer to it. Pass "
        f"lags={lags}, or lags=0 to do without."
    )
    return model, replace(series, notes=(*series.notes, note))


def with_every_column(model: Model, data: Data, has_calendar: bool = True) -> np.ndarray:
    """The regressors, with columns for the dates even if the model takes those in its own way."""
    x, series, more = data.frame, data.series, list[np.ndarray]()
    is_bare = x is None or not any(name.startswith(PREFIXES) for name in x)
    if series.effects and model._dates is not Dates.REGRESSORS:
        parts = series.effects[0].parts(series.index)
        more = [mean for name, (mean, _) in parts.items() if has_calendar or name != CALENDAR]
        is_bare &= "holiday" not in parts
    if is_bare and (model.holidays or series.calendar_columns):
        calendar = series.calendar if series.calendar and series.calendar.columns else None
        with contextlib.suppress(InputError):  # Too many columns are no bar to Stahl's own way.
            x = Model._with_holidays(model, replace(series, calendar=calendar), x)[1]
    if x is not None and not has_calendar:
        x = x.drop(columns=list(series.calendar_columns))
    return np.column_stack([data.x if x is None else x.to_numpy(), *more])


def without_corrections(model: M, scarce: float | None) -> M:
    """The model for a series from which events, and any ``scarce`` season, have been taken."""
    options: dict[str, Any] = {"outliers": False} if model._searches_events else {}
    for name in ("periods", *model._by_period) if scarce in model._periods else ():
        if isinstance(value := getattr(model, name), tuple):
            options[name] = tuple(each for each in value if listed(each)[0] != scarce)
    try:
        return replace(model, **options)
    except InputError as error:
        raise InputError(
            f"y holds under two cycles of the period {period_name(scarce or 0)}, so that season is "
            f"fitted apart, and the model's options do not apply to it. Without it, {error}"
        ) from None


def with_exclusions(model: Model, series: CheckedSeries) -> CheckedSeries:
    if not model.exclude:
        return series
    rows = np.flatnonzero(within(series.index, model.exclude, "exclude"))
    series = replace(series, excluded=tuple(rows.tolist()))
    for name, values in pd.DataFrame(series.usable, columns=series.names).items():
        if values.count() < FEWEST_VALUES or values.nunique() < 2:
            raise InputError(
                f"y{f'[{name!r}]' * (len(series.names) > 1)} has {values.count()} values to use, "
                f"but needs {FEWEST_VALUES} that are not all equal. Exclude less."
            )
    return series


def _check_inside(bounds: Any, series: CheckedSeries) -> None:
    if isinstance(bounds, tuple):
        y = series.usable
        if (bad := ~np.isnan(y) & (np.clip(y, *bounds) != y)).any():
            raise InputError(
                f"bounds is {bounds}, but y is {first_few(y[bad])} at "
                f"{first_few(series.index[np.nonzero(bad)[0]])}. Widen them, or exclude those."
            )


def has_values(y: Any) -> bool:
    """Whether it can be checked, and priors can be scaled by it."""
    return y is not None and not isinstance(y, jax.core.Tracer)


def prepare_call(
    model: M, y: Any, x: Any, length: Any, series: tuple[int, ...] = ()
) -> tuple[M, Data, Any]:
    """``prepare`` for a NumPyro function, and the value to observe on the model's scale.

    If y is None or traced, the data hold ones in its place, with an axis of so many ``series``.
    """
    if model._searches_events:
        raise InputError("outliers is 'auto', which only fit can search for. Leave it out.")
    if not jax.enable_x64.value:
        warn(
            f"JAX is in 32-bit mode, in which {model._name}'s draws and densities lose most of "
            "their digits. Call it inside `with jax.enable_x64(True):`.",
            RuntimeWarning,
        )
    if has_values(y):
        checked = check_y(model, y)
        _warn_if_clock_changes(model, checked.index)
        model, data = prepare(model, checked, check_regressors(x, checked, model._size_columns))
        return model, data, data.y
    model._check_undated()
    if model.exclude and y is not None:
        raise InputError("exclude is given, but y is traced. Pass y as values, or leave it out.")
    length = length if y is None else len(y)
    if not is_whole(length, FEWEST_VALUES, np.inf):
        raise InputError(f"length is {length!r}. Pass y, or a length of at least {FEWEST_VALUES}.")
    data = Data.undated(np.ones((length, *series)))
    if x is not None:
        x = x.reset_index(drop=True) if isinstance(x, pd.DataFrame | pd.Series) else x
        rows = data.series.index
        x = align_regressors(x, rows, rows, rows >= 0)
        data = Data.of(*model._with_holidays(data.series, x), False)
    return model, data, jnp.log(y) if model.log and y is not None else y


def _warn_if_clock_changes(model: Model, index: pd.Index) -> None:
    is_daily = model._detects or has_daily_cycle(index, model._with_steps(index)._periods)
    if model.clock == "local" and is_daily and step_of(index) and len(times := changes(index)):
        warn(
            f"The clock changes at {first_few(times)}, but a NumPyro function counts steps, so its "
            "seasons do not follow that. Pass the model itself to fit, or give it clock='utc'.",
            DataWarning,
        )


def handed(name: str) -> Any:
    """The entry of this name that ``Predictive`` or a handler has been given, or None."""
    from numpyro import handlers, primitives  # It is slow to import, and most fits do without it.

    # A site of its own would change every trace, so the handlers are asked directly.
    for handler in primitives._PYRO_STACK:
        if isinstance(handler, handlers.substitute | handlers.condition):
            ask = getattr(handler, "substitute_fn", None)
            with contextlib.suppress(AttributeError, KeyError, TypeError):
                site = {"type": "param", "name": name, "value": None}
                if (value := ask(site) if ask else handler.data[name]) is not None:
                    return value
    return None


def prior_units(center: Any, scale: Any, usual: tuple[Any, Any]) -> tuple[Any, Any]:
    """The center and the scale: as given, as ``to_sites`` hands them on, or else the ``usual``."""
    usual = units if np.shape(units := handed(UNITS)) == (2,) else usual
    scale = usual[1] if scale is None else positive("scale", scale)
    return usual[0] if center is None else center, scale


class Conditional(NamedTuple):
    """What follows from one value of a function's latent sites, given y."""

    sites: dict[str, Array]  # components and coefficients that are not among the function's own
    replicate: Array  # a new y. Where y is unobserved it is a draw given the rest of y.
    log_density: Array | None = None  # of each value of y
    center: Array | None = None  # of y's distribution, unless the components are known to add up


class Called(NamedTuple):
    """A paper's model that a user's function has called."""

    model: Model
    data: Data
    conditional: Callable[[Array], Conditional]  # of a key
    units: tuple[Any, Any] | None = None  # the center and the scale of standardised sites
    start: Callable[[], GibbsStart] | None = None


_CALLS: ContextVar[list[Called] | None] = ContextVar("calls", default=None)


def announce(called: Called) -> None:
    """Tell a runner how to read this model's sites, however it has been wrapped."""
    if (calls := _CALLS.get()) is not None:
        calls.append(called)


@contextlib.contextmanager
def announcements() -> Iterator[list[Called]]:
    token = _CALLS.set(calls := list[Called]())
    try:
        yield calls
    finally:
        _CALLS.reset(token)
