"""Take events, a scarce season or the dates' effects out, run any estimator, and put them back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from ...models._components._names import ADJUSTMENT, CALENDAR, CORRECTIONS, MOMENTS, OTHER_TERMS
from ...models._pilot._structure import GREAT, Scale
from ...models._preadjustment._corrections import Corrections
from ...models._preadjustment._events import why_no_search
from ...models._preadjustment._scarce import swings_grow_with_level
from ...models._preadjustment._window import KINDS
from ...models._prepare import with_every_column, without_corrections
from ...models.base import Data, Dates, Model
from ...series._errors import DataWarning, first_few, warn
from ...series._input import CheckedSeries
from ...series._periods import period_name, scarce_period, season_name
from ...series._transform import BoxCox
from .._results._labels import observe
from .._results._result import Groups, Result
from .._results._views import corrected, corrections_of
from ._fitting import Fitting

_RECENT = 12  # rows in which an event steers the forecast
_NO_SEARCH = "No events were searched for, since {}. Pass any that you know of as exclude."
_FITTED_APART = "The period {} has too few cycles for this model, so its season was fitted first."
_SEEN_ONCE = (
    "No other cycle has a value at the phase of {}, so a one-off there cannot be told from the "
    "season. Check the season and the outliers there, and pass a one-off as exclude."
)
_ONE_REPEAT = "one repeat cannot tell them from the season"


def preadjusted(fitting: Fitting) -> tuple[Fitting, Callable[[Groups], Groups]]:
    """What a runner is to fit, and the function that completes its result."""
    model, data, earlier = fitting.model, fitting.data, fitting.earlier
    before = None if fitting.before is None else corrections_of(fitting.before)
    was_scarce = None if before is None or before.season is None else before.season.period
    is_kept = bool(before and earlier and earlier.is_continued and model._never_revises)
    scarce = was_scarce if is_kept or model._takes_scarce_season else _scarce(model, data.series)
    if scarce != was_scarce:  # The earlier fit's estimates are of a model with other seasons.
        fitting, earlier = replace(fitting, earlier=None), None
    effects = data.series.effects or ()
    is_dated = model._dates in (Dates.FIRST, Dates.OWN_HOLIDAYS) and any(
        (each.calendar or each.effects) and not each.columns for each in effects
    )
    if scarce is None and not (model._searches_events or is_dated):
        return fitting, lambda groups: groups
    inner, x = without_corrections(model, scarce), with_every_column(model, data)
    y, log = _on_ordinary_days(data.series, model), effects[0].log if is_dated else model._scale
    if scarce and log is False and not is_dated and (shortest := min(model._periods)) < scarce:
        log = swings_grow_with_level(y, shortest)
    is_short = _scarce(model, data.series) is not None
    if is_kept and before is not None:
        corrections = before
    elif (
        before
        and earlier
        and earlier.is_continued
        and model._holds_events
        and not (earlier.reestimate or model._why_no_events)
    ):
        corrections = before.continued(y, x, model._periods, earlier.fit.metadata["length"])
    elif scarce is None and (is_short or model._why_no_events or not model._searches_events):
        corrections = Corrections(bool(log))
    else:
        corrections = Corrections.find(y, x, model._periods, log, scarce)
        corrections = corrections.without_gaps(y) if model._runner == "combine" else corrections
    corrections = replace(corrections, is_dated=is_dated).with_dates(effects, data.series.index)
    series = replace(data.series, values=corrections.corrected(data.series.values))
    if earlier is not None and fitting.before is not None:
        earlier = earlier._replace(fit=corrected(fitting.before))
    inside = replace(fitting, model=inner, data=Data.of(series, data.frame, model.log))

    def completed(groups: Groups) -> Groups:
        assert groups.model is not None
        whole = groups.model._with_options_of(model, scarce)
        _put_back(groups, corrections, data.series, whole)
        notes = _scarce_notes(data.series, scarce) if scarce and not is_kept else []
        if model._searches_events:
            why = _ONE_REPEAT if scarce or is_short else model._why_no_events
            why = why or why_no_search(y, x, model._periods)
            notes = [_NO_SEARCH.format(why)] if why else _notes(corrections, data.series)
            if (
                why and model._dates is Dates.REGRESSORS
            ):  # The user did not ask it of Auto or Adjust.
                warn(notes[0], DataWarning)
        changed = {"model": whole._describe(), CORRECTIONS: corrections.describe()}
        groups.model = whole
        return observe(groups, data.series, groups.metadata | changed, notes)

    return replace(inside, earlier=earlier), completed


def _on_ordinary_days(series: CheckedSeries, model: Model) -> np.ndarray:
    """No two events of a great holiday are alike, so its rows are not searched for wild values."""
    y = series.usable
    if not series.effects or not ((found := series.effects[0]).effects or found.calendar):
        return y
    y = np.where(y > 0, y, np.nan) if found.log else y  # An update may bring a first zero.
    if not model._searches_events:
        return y
    noise = Scale.of(np.log(y) if found.log else y, model._periods).unit
    is_great = np.abs(found.sharp(series.index, CALENDAR)) > GREAT * noise
    return np.where(is_great | found.holiday_rows(series.index, GREAT * noise), np.nan, y)


def _scarce(model: Model, series: CheckedSeries) -> float | None:
    return scarce_period(len(series.index), series.span, model._periods, model._fewest_cycles)


def _scarce_notes(series: CheckedSeries, period: float) -> list[str]:
    """From two cycles on. Below that, the checks of the data have warned already."""
    if series.span < 2 * period:
        return []
    notes, rows = [_FITTED_APART.format(period_name(period))], np.flatnonzero(series.is_observed)
    phases = rows % round(period)
    if len(lone := rows[np.bincount(phases)[phases] == 1]):
        warn(note := _SEEN_ONCE.format(first_few(series.index[lone])), DataWarning)
        notes.append(note)
    return notes


def _notes(corrections: Corrections, series: CheckedSeries) -> list[str]:
    """What was found. The warning is of events that are too recent for anyone to be sure of."""
    counts = {kind: len(corrections.of_kind(kind)) for kind in KINDS}
    found = [f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count]
    if not found:
        return ["outliers='auto' found no events."]
    notes = [
        f"outliers='auto' found {', '.join(found)}. The tables of outliers and of breaks list them."
    ]
    last = np.flatnonzero(series.is_observed)[-1]
    if recent := sorted({event.row for event in corrections.events if event.row > last - _RECENT}):
        warn(
            note := f"y is far from its course at {first_few(series.index[recent])}. The fit "
            "takes that as an event, and a forecast depends on whether it lasts: see outliers and "
            "breaks. If it is an error, pass exclude. If it is a holiday, pass holidays.",
            DataWarning,
        )
        notes.append(note)
    return notes


def _put_back(groups: Groups, found: Corrections, series: CheckedSeries, model: Model) -> None:
    """Shifts join the trend, and the other events become ``outlier``."""
    result, rows = Result.open(groups), np.arange(len(series.index))
    scale, posterior = result.transform, result.posterior
    seasons = {season_name(period): period for period in model._periods}
    scarce = None if found.season is None else season_name(found.season.period)
    with np.errstate(all="ignore"):
        y = scale.forward(series.values)
    draws = {name: part for name, part in result.components.items() if name != "volatility"}
    has_events = model._searches_events
    draws = _restored(draws, found, y, scale, has_events)

    if MOMENTS in groups:
        moments = groups[MOMENTS]
        groups[MOMENTS] = _restored_moments(moments, list(draws), found, y, scale, has_events)
    if scarce and posterior.sizes["draw"] > 1:  # Its errors at different times count as unrelated.
        spread = (
            found.slope(draws["trend"], found.total(rows), scale) * found.seasonal(rows)[1] ** 0.5
        )
        rng = np.random.default_rng([result.metadata["run"]["seed"], 3])
        draws[scarce] = draws[scarce] + spread * rng.normal(size=spread.shape)
    if scarce and model.log and ADJUSTMENT in groups:
        factor = groups[ADJUSTMENT]["mean_factor"] * np.exp(found.seasonal(rows)[0]).mean()
        groups[ADJUSTMENT] = groups[ADJUSTMENT].assign(mean_factor=factor)

    dims = ("chain", "draw", "time")
    arrays = {name: (dims, part) for name, part in draws.items() if name not in seasons}
    posterior = posterior.assign(arrays)
    if held := [name for name in seasons if name in draws]:
        stacked = np.stack([draws[name] for name in held], axis=2)
        periods = np.array([seasons[name] for name in held], float)
        posterior = posterior.drop_vars("seasonal", errors="ignore")
        move = posterior.reindex if "period" in posterior.dims else posterior.assign_coords
        posterior = move(period=periods).assign(seasonal=((*dims[:2], "period", "time"), stacked))
    for name in (name for name in model._season_parameters if scarce and name not in posterior):
        unknown = np.full(posterior["seasonal"].shape[:3], np.nan)
        posterior[name] = (*dims[:2], "period"), unknown
    groups["posterior"] = posterior


def _restored(
    parts: dict[str, np.ndarray], found: Corrections, y: np.ndarray, scale: BoxCox, has_events: bool
) -> dict[str, np.ndarray]:
    """Terms with time last and the trend first. A shift on another scale stretches every one."""
    rows, restored = np.arange(len(y)), {}
    shifts, total, before = found.shifts(rows), np.zeros(1), np.zeros(1)
    for name, part in parts.items():
        total = total + np.nan_to_num(part)
        after = found.added(total, shifts, scale)
        restored[name], before = after - before + 0 * part, after
    for name, (effect, _) in found.dated.items():
        shifts = shifts + effect
        after = found.added(total, shifts, scale)
        restored[name], before = after - before, after
    if found.season is not None:
        restored[season_name(found.season.period)] = (
            found.added(total, found.total(rows), scale) - before
        )
    elif has_events:
        restored["outlier"] = outlier = found.added(total, found.total(rows), scale) - before
        outlier[..., found.wild_rows] = (y - before)[..., found.wild_rows]
    return restored


def _restored_moments(
    moments: xr.Dataset,
    names: list[str],
    found: Corrections,
    y: np.ndarray,
    scale: BoxCox,
    has_events: bool,
) -> xr.Dataset:
    mean, variance = (moments[name].to_pandas() for name in ("mean", "variance"))
    rows, signal = np.arange(len(y)), mean["signal"].fillna(mean["trend"]).to_numpy()
    parts = _restored(
        {k: mean[k].to_numpy() for k in names if k in mean}, found, y, scale, has_events
    )
    shifts, nudge = found.shifts(rows), 1e-6 * (np.ptp(signal) or 1.0)
    stretch = (
        found.added(signal + nudge, shifts, scale) - found.added(signal, shifts, scale)
    ) / nudge
    mean, variance = mean.assign(**parts), variance.mul(stretch**2, axis=0)

    added = found.outlier_variance(rows) + found.seasonal(rows)[1]
    added = added * (slope := found.slope(signal, found.total(rows), scale)) ** 2
    variance[list(parts)[-1]] = added
    for name, (_, of_dates) in found.dated.items():
        variance[name] = of_dates * slope**2
        variance["seasonal"] += variance[name] * (name == CALENDAR)
    if found.season is not None:  # What the season gains, the trend loses.
        variance[["trend", "seasonal"]] = variance[["trend", "seasonal"]].add(added, axis=0)
    mean["seasonal"] = sum(part for name, part in parts.items() if name.startswith("seasonal_"))
    mean["trend_and_seasonal"] = mean["trend"] + mean["seasonal"]
    mean["signal"] = mean["trend_and_seasonal"] + sum(
        parts.get(k, 0.0) for k in OTHER_TERMS if k != CALENDAR
    )
    tables = {"mean": mean, "variance": variance[list(mean)]}
    arrays = {
        name: (("time", "component"), table.to_numpy(float)) for name, table in tables.items()
    }
    return xr.Dataset(arrays, {"time": moments["time"], "component": list(mean)})
