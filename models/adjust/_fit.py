"""The pilot's structural model, with seasons that change in more ways and uneven noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...series._calendar._effects import HOLIDAY_PART, Effects
from ...series._calendar._units import Units
from ...series._errors import InputError
from ...series._periods import check_length, season_name
from .._components._names import CALENDAR
from .._components._scaling import regressor_scaling
from .._pilot._structural import NOISE, Block, Shock, Structural
from .._pilot._structure import (
    GREAT,
    REACH_IN_DAYS,
    Scale,
    drifting,
    moving_period,
    reweighted,
    structure,
    with_phases,
    with_uneven_noise,
    with_weights,
)
from ..base import Data, Model

_ON_HOLIDAYS = f"{HOLIDAY_PART} days"  # a shock
_FEWEST_SPARE = 6  # values beyond those that start the model
# Like X-11, the fit starts to doubt a value at two standard deviations.
_DOUBTED, _SHARE_DOUBTED = 2.0, 0.5
_LEAST_REACH = 5  # rows over which the noise's size is taken as steady
_REACH_OF_MONTHS = 8
_EPISODE, _NEAR = 3, 7  # So many gaps within so many months are taken as a troubled time.
# In standard deviations; and how much better than a wild value it must fit, in their squares.
_SEASONAL_BREAK, _STAYS, _BREAK_ROUNDS = 4.0, 1.5, 2
_FEWEST_CYCLES = 5  # for a season's size to change as a whole


class Fitted(NamedTuple):
    model: Structural
    scale: Scale
    known: dict[str, np.ndarray]  # the share of the dates' effects that their priors' means give
    x_scale: np.ndarray

    @property
    def log_variances(self) -> dict[str, float]:
        """In the data's units."""
        shift = 2 * float(np.log(self.scale.unit))
        return {name: self.model.log_variance(name) + shift for name in self.model.free}


def fitted(spec: Model, data: Data, past: int, held: Mapping[str, float] | None) -> Fitted:
    """To the first ``past`` rows, at any ``held`` log variances. The model has all of the rows."""
    periods, lag = spec._periods, moving_period(spec._periods)
    check_length(past, periods, is_shrunken=True)
    scale = Scale.of(data.y[:past], periods)
    whole = _structure(spec, data, past, scale)
    model = _cut(whole.model, past)
    if (count := np.sum(~np.isnan(model.y))) < (needed := model.frame.order + _FEWEST_SPARE):
        raise InputError(f"y has {count} values to use, but Adjust needs {needed}. Pass more.")
    _check_phases(model.y, lag)

    def settled(model: Structural) -> Structural:
        if held is None:
            return model.fitted()
        logs = {name: value - 2 * np.log(scale.unit) for name, value in held.items()}
        return replace(model, log_variances=logs)

    if lag and past >= _FEWEST_CYCLES * lag and lag not in (5, 7):
        shape = model.parts[season_name(lag)]
        pattern = np.resize([shape[phase::lag].mean() for phase in range(lag)], len(data.y))
        sizes = drifting((pattern / (pattern.std() or 1))[:, None], past, lag)
        block = {f"{season_name(lag)} size": Block(sizes, (-2, 2))}
        whole = whole._replace(model=whole.model.with_blocks(block))
    model = settled(_cut(whole.model, past))
    units, is_gap = Units.of(data.series.index), np.isnan(model.y)
    if units is None or units.is_long:
        is_troubled = np.convolve(is_gap, np.ones(_NEAR), "same") >= _EPISODE
        for _ in range(_BREAK_ROUNDS):
            if not lag or (freed := _with_seasonal_breaks(model, lag)) is model:
                break
            model = settled(freed)
        reach = max(_REACH_OF_MONTHS * (lag or 12) / 12, _LEAST_REACH)
    else:
        is_troubled, reach = 0 * is_gap > 0, max(REACH_IN_DAYS / units.days, 2 * _LEAST_REACH)
        model = settled(with_phases(reweighted(model), lag) if lag else reweighted(model))
    model = settled(with_uneven_noise(model, reach, lag, is_troubled))
    for _ in range(2):
        model = reweighted(model, _DOUBTED, _SHARE_DOUBTED)
    return whole._replace(model=_extended(_with_odd_events(settled(model)), whole.model, lag))


def _with_seasonal_breaks(model: Structural, lag: int) -> Structural:
    """Free the season's shock where a phase jumps and stays, which no wild value explains so."""
    name, length = season_name(lag), len(model.y)
    (scores, precisions), (of_noise, known) = model.scores(name), model.scores(NOISE)
    usual, weights = np.exp(model.log_variance(name)), model.shocks[name].weights
    spare = np.maximum(1 / precisions - usual * (weights - 1), 1e-9)
    squares = (scores / precisions) ** 2 / spare
    is_plain = (squares > _SEASONAL_BREAK**2) & (squares > _STAYS * of_noise**2 / known)
    # A crisis can upset a month for two years running, so it takes three.
    is_plain &= (np.arange(length) >= 2 * lag) & (np.arange(length) < length - 2 * lag)
    if not is_plain.any():
        return model
    return with_weights(model, {name: np.where(is_plain, squares * spare / usual, weights)})


def _with_odd_events(model: Structural) -> Structural:
    """A wild value on a holiday is that holiday's doing."""
    if (shock := model.shocks.get(_ON_HOLIDAYS)) is None:
        return model
    moved = model.extra[NOISE] * (np.asarray(shock.weights) > 0)
    extra = {NOISE: model.extra[NOISE] - moved, _ON_HOLIDAYS: moved}
    return replace(model, extra={**model.extra, **extra})


def _structure(spec: Model, data: Data, past: int, scale: Scale) -> Fitted:
    index, seen = data.series.index, np.flatnonzero(~np.isnan(data.y[:past]))
    center, x_scale = regressor_scaling(data.x[seen])
    y = np.append(scale.standardised(data.y[:past]), np.full(len(index) - past, np.nan))
    model = structure(y, spec._periods, (data.x - center) / x_scale, past)
    found, known, shocks = (data.series.effects or [Effects(False)])[0], {}, dict(model.shocks)
    design = found.design(index)
    means, spreads = np.array([one.prior for one in found.effects]).reshape(-1, 2).T / scale.unit
    for name, is_in in found.members.items():
        columns, sharp = design[:, is_in], found.sharp(index, name)
        if name == CALENDAR and sharp.any():  # Paydays move money within the month, and add none.
            columns = columns - columns[:past].mean(axis=0)
        known[name] = columns @ means[is_in]
        model = model.with_blocks({f"{name} terms": Block(columns * spreads[is_in], (0.0, 0.0))})
        if sharp.any():  # Each event strays from its usual size by some share of that.
            shocks[name] = Shock(NOISE, np.ones(1), (-4.0, 2.0), (sharp / scale.unit) ** 2)
    if (is_holiday := found.holiday_rows(index, GREAT * scale.unit)).any():
        shocks[_ON_HOLIDAYS] = Shock(NOISE, np.ones(1), (-1.0, 2.0), 1.0 * is_holiday)
    model = replace(model, y=y - sum(known.values()), shocks=shocks)
    return Fitted(model, scale, known, x_scale)


def _check_phases(y: np.ndarray, lag: int | None) -> None:
    if lag and len(np.unique(np.flatnonzero(~np.isnan(y)) % lag)) < 2:
        raise InputError(f"y is observed at only one phase of the period {lag}. Pass periods=().")


def _cut(model: Structural, past: int) -> Structural:
    if past == len(model.y):
        return model
    blocks = {k: block._replace(columns=block.columns[:past]) for k, block in model.blocks.items()}
    weights = {k: np.broadcast_to(v.weights, len(model.y))[:past] for k, v in model.shocks.items()}
    short = replace(model, y=model.y[:past], frame=model.frame.on(past), blocks=blocks)
    return with_weights(short, weights)


def _extended(model: Structural, whole: Structural, lag: int | None) -> Structural:
    """The noise stays as it was in the last cycle."""
    if not (horizon := len(whole.y) - len(model.y)):
        return model
    weights = {
        name: np.append(shock.weights, np.resize(shock.weights[-(lag or 1) :], horizon))
        for name, shock in model.shocks.items()
        if isinstance(shock.weights, np.ndarray) and name.split()[0] not in (HOLIDAY_PART, CALENDAR)
    }
    extra = {name: np.pad(each, (0, horizon)) for name, each in model.extra.items()}
    return with_weights(replace(whole, log_variances=model.log_variances, extra=extra), weights)
