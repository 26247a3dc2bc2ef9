"""A checked series with room for every candidate, from which each one's arrays are cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ...series._checks import check_memory
from ...series._errors import InputError, first_few
from ...series._periods import check_length, given_periods, period_name
from ...series._transform import BoxCox
from .._components._scaling import (
    center_and_spread,
    regressor_scaling,
    shared_size_class,
    size_class,
)
from .._components._seasons import is_distinct
from ._options import DAMPED, NO_TREND, Candidate, Choices, Options
from ._parameters import Parameters, Seasons
from ._structure import PHI, POWER, Data, Structure

MOST_MODULUS, MOST_GROWTH = 1.01, 10.0  # of the filter's eigenvalues, and over the whole series
_SPARE_OBSERVATIONS = 2
_COPIES = 6  # of the columns, that two descents hold at once


class Units(NamedTuple):
    """With no transform a value is ``(y - center) / spread``, and near ``center`` it always is."""

    center: float  # the geometric mean, under a Box-Cox
    spread: float
    is_transformed: bool

    @classmethod
    def of(cls, y: np.ndarray, is_transformed: bool) -> "Units":
        center, spread = map(float, center_and_spread(y))
        if is_transformed:
            center *= float(np.exp(np.nanmean(np.log(y / center))))
        return cls(center, spread, is_transformed)

    @property
    def stretch(self) -> float:
        return self.spread / self.center if self.is_transformed else 0.0

    def standardize(self, y: Any, xp: Any = np) -> Any:
        """As ``Data.y``."""
        if self.is_transformed:
            return xp.log(y / self.center) / self.stretch
        return (y - self.center) / self.spread

    def restore(self, values: Any, power: Any) -> Any:
        """Transformed values in the data's units. Both may be traced."""
        if not self.is_transformed:
            return self.center + self.spread * values
        relative = self.stretch * values
        base = jnp.log1p(jnp.maximum(power * relative, -1)) / jnp.where(power == 0, 1, power)
        return self.center * jnp.exp(jnp.where(power == 0, relative, base))

    def scale(self, power: float) -> tuple[float, float]:
        """The factor and the offset from standardised values to the usual Box-Cox scale."""
        if not self.is_transformed:
            return self.spread, self.center
        offset = float(BoxCox(power).forward(np.array(self.center)))
        return self.stretch * self.center**power, offset

    def near_one(self, power: float, log: bool) -> tuple[float, float, BoxCox]:
        """Likewise, to a scale from which the data's units can be regained with every digit."""
        if not self.is_transformed:
            return self.spread, self.center, BoxCox.of(log)
        return self.stretch, 0.0, BoxCox(power, self.center)


@dataclass(frozen=True)
class Frame:
    """The filter starts at the first observed value, which is ``lead`` times into the series."""

    model: Options
    y: np.ndarray
    x: pd.DataFrame | None
    index: pd.Index
    lead: int
    size: int  # the filter's times, with their padding
    seasons: Seasons
    choices: Choices
    units: dict[bool, Units]  # without and with a Box-Cox

    @classmethod
    def bind(
        cls, model: Options, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index
    ) -> "Frame":
        periods, observed = given_periods(model.periods), ~np.isnan(y)
        check_length(len(y), periods)
        if not model.log and (model.box_cox or "box_cox" in dict(model.fixed)) and (y <= 0).any():
            raise InputError(
                f"A Box-Cox transform needs positive values, but y is zero or negative at "
                f"{first_few(index[y <= 0])}. Fit with box_cox=False, or set those values to NaN."
            )
        harmonics = model._harmonic_choices(int(observed.sum()))
        choices = Choices.plan(model, harmonics, not (y <= 0).any())
        counts = dict(zip(periods, choices.largest.harmonics, strict=True))
        seasons, lead = Seasons.plan(counts, model._is_trigonometric), int(observed.argmax())
        units = {on: Units.of(y, on) for on in choices.box_cox}
        frame = cls(
            model, y, x, index, lead, shared_size_class(len(y) - lead), seasons, choices, units
        )
        frame._check()
        return frame

    def narrowed(self, candidate: Candidate) -> "Frame":
        """With room for that candidate alone."""
        return Frame.bind(self.model._resolved(candidate), self.y, self.x, self.index)

    def ending(self, length: int, longest: float) -> "Frame":
        """The last times alone, without the seasons beyond a period. Positions mean the same."""
        first, periods = len(self.y) - length, self.seasons.periods
        pairs = zip(periods, self.choices.harmonics, strict=True)
        harmonics = tuple(counts if period <= longest else range(1) for period, counts in pairs)
        counts = {period: each[-1] for period, each in zip(periods, harmonics, strict=True)}
        lead = int(np.argmax(~np.isnan(self.y[first:])))
        return replace(
            self,
            y=self.y[first:],
            x=None if self.x is None else self.x.iloc[first:],
            index=self.index[first:],
            lead=lead,
            size=size_class(length - lead),
            seasons=Seasons.plan(counts, self.seasons.is_trigonometric),
            choices=self.choices._replace(harmonics=harmonics),
        )

    def unpadded(self, units: Units) -> "Frame":
        return replace(self, size=len(self.y) - self.lead, units={units.is_transformed: units})

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.model, self.seasons, self.choices.largest, self.count)

    @cached_property
    def observed(self) -> np.ndarray:
        """Shape (size,)."""
        return self.padded(~np.isnan(self.y))

    @cached_property
    def count(self) -> int:
        return int(self.observed.sum())

    @cached_property
    def structure(self) -> Structure:
        return Structure(has_gaps=not self.observed[: self.count].all())

    @cached_property
    def regressors(self) -> tuple[np.ndarray, np.ndarray]:
        """Standardised, shape (time, regressor), and their scales."""
        values = np.zeros((len(self.y), 0)) if self.x is None else self.x.to_numpy()
        center, scale = regressor_scaling(values[~np.isnan(self.y)])
        return (values - center * (self.model.initial_state is None)) / scale, scale

    @property
    def columns(self) -> np.ndarray:
        """The regressors in their own units, with zeros for NaN."""
        return np.nan_to_num(self.regressors[0] * self.regressors[1])

    def less(self, data: Data, is_known: np.ndarray, effect: Any) -> Data:
        """Without those columns, whose standardised ``effect`` at each time is taken off y."""
        if not is_known.any():
            return data
        xp, rest = effect.__array_namespace__(), len(data.y) + self.lead - len(effect)
        y = data.y - xp.pad(effect[self.lead :], (0, rest)) * data.observed
        is_kept = ~np.pad(is_known, (len(data.is_profiled) - len(is_known), 0))
        return data._replace(y=y, x=data.x * ~is_known, is_profiled=data.is_profiled & is_kept)

    @cached_property
    def is_identified(self) -> np.ndarray:
        """Of each state, then each regressor: whether y can tell it from the earlier ones."""
        states, x = self.is_live(self.choices.largest), self.regressors[0]
        flags = np.ones(states.size + x.shape[1], bool)
        if self.model.initial_state is None and (self.structure.has_gaps or x.size):
            times = np.flatnonzero(self.observed)
            waves = self.seasons.waves(times)
            waves[:, 1, 0] = times / len(times)
            order = np.arange(states.size).reshape(2, -1).T[states.T]  # pair by pair
            design = np.hstack([waves.reshape(len(times), -1)[:, order], x[self.lead + times]])
            flags[np.append(order, np.arange(states.size, len(flags)))] = is_distinct(design)
        return flags

    @cached_property
    def site_places(self) -> dict[str, Any]:
        """Each NumPyro site's place in a position, or its places."""
        sites: dict[str, Any] = {}
        for label, place in self.parameters.free(self.choices.largest).items():
            if "coefficient" in label:
                sites.setdefault(f"{label[:2]}_correlations", []).append(place)
            else:
                sites[label] = place
        return sites

    @property
    def radius(self) -> float:
        return float(min(MOST_MODULUS, MOST_GROWTH ** (1 / len(self.y))))

    @property
    def work(self) -> int:
        """Roughly the time of one evaluation, in multiplications of a matrix product."""
        columns = 2 * len(self.seasons.cycles) + self.regressors[0].shape[1]
        return self.size * columns * (columns * (1 + 3 * self.structure.has_gaps) + 150)

    def padded(self, values: np.ndarray) -> np.ndarray:
        """The filter's times, with zeros for NaN."""
        filled = np.zeros((self.size, *values.shape[1:]), values.dtype)
        filled[: len(values) - self.lead] = np.nan_to_num(values[self.lead :])
        return filled

    def is_live(self, candidate: Candidate) -> np.ndarray:
        """The states that it has, shape (2, pair)."""
        live = np.zeros((2, len(self.seasons.cycles)), bool)
        live[:, 0] = True, candidate.trend != NO_TREND
        for place, count in enumerate(candidate.harmonics):
            live[:, self.seasons.pairs(place, count)] = True
        live[1] &= self.seasons.cycles != 0.5
        return live

    def is_profiled(self, candidate: Candidate) -> np.ndarray:
        flags, live = self.is_identified.copy(), self.is_live(candidate).ravel()
        flags[: len(live)] &= live & (self.model.initial_state is None)
        return flags

    def data(self, candidate: Candidate) -> Data:
        live = self.is_live(candidate)
        return self._blanks[candidate.box_cox]._replace(
            loadings=self.seasons.loadings * live[..., None],
            is_live=live,
            is_profiled=self.is_profiled(candidate),
        )

    def estimated(self, candidate: Candidate) -> int:
        """How many numbers the data must supply, beyond the noise's variance."""
        return int(self.is_profiled(candidate).sum()) + len(self.parameters.free(candidate))

    def has_room_for(self, candidate: Candidate) -> bool:
        return self.estimated(candidate) + _SPARE_OBSERVATIONS <= self.count

    def criterion_offset(self) -> float:
        """From n log SSE in standardised units to the paper's criterion, with its Jacobian."""
        spread = next(iter(self.units.values())).spread
        return float(2 * self.count * np.log(spread) + 2 * self.model.log * np.nansum(self.y))

    def charged(self, candidate: Candidate) -> int:
        """What R's AIC counts: the parameters but the variance, and the whole state."""
        states = 1 + (candidate.trend != NO_TREND) + candidate.p + candidate.q
        states += self.seasons.state_length(candidate.harmonics)
        return len(self.parameters.labels(candidate)) + states + self.regressors[0].shape[1]

    def descriptor(self, candidate: Candidate, position: np.ndarray) -> str:
        """As R prints it, with the periods in increasing order."""
        power = position[POWER] if candidate.box_cox else 1 - self.model.log
        phi = "-" if candidate.trend == NO_TREND else _rounded(position[PHI])
        pairs = sorted(zip(self.seasons.periods, candidate.harmonics, strict=True))
        kept = [(period_name(round(period, 2)), count) for period, count in pairs if count]
        name, seasons = "BATS", ",".join(period for period, _ in kept)
        if kept and self.seasons.is_trigonometric:
            name, seasons = "TBATS", ", ".join(f"<{period},{count}>" for period, count in kept)
        orders, seasons = f"{{{candidate.p},{candidate.q}}}", f"{{{seasons}}}" if kept else "-"
        return f"{name}({_rounded(power)}, {orders}, {phi}, {seasons})"

    @cached_property
    def _blanks(self) -> dict[bool, Data]:
        turns, x = self.seasons.waves(np.ones(1))[0], self.padded(self.regressors[0])
        blanks, by_candidate = {}, dict.fromkeys(("loadings", "is_live", "is_profiled"))
        for on, units in self.units.items():
            y, first = self.padded(units.standardize(self.y)), self._first_state(units)
            shared: dict[str, Any] = {"turns": turns, "first_state": first, "radius": self.radius}
            blanks[on] = Data(y, self.observed, x, units.stretch, **shared, **by_candidate)
        return blanks

    def _first_state(self, units: Units) -> np.ndarray:
        """``initial_state`` as pairs, which are a step ahead: they hold the first prediction."""
        pairs, seasons = np.zeros((2, len(self.seasons.cycles))), self.seasons
        if self.model.initial_state is None:
            return pairs
        values, fixed = list(self.model.initial_state), dict(self.model.fixed)
        pairs[0, 0] = values.pop(0)
        if self.choices.largest.trend != NO_TREND:
            pairs[:, 0] += values.pop(0) * fixed.get("phi", 1.0) ** np.array([1, 2])
        for place in np.argsort(seasons.periods):
            count = seasons.counts[place]
            phases = int(seasons.periods[place]) * (count > 0)
            length = 2 * count if seasons.is_trigonometric else phases
            block, values = np.array(values[:length]), values[length:]
            if seasons.is_trigonometric:
                pairs[:, seasons.pairs(place)] = block.reshape(2, -1)
            elif count:
                pairs += seasons.as_pairs(block[::-1])
        factor, offset = units.scale(fixed.get("box_cox", 1.0))
        pairs[0, 0] -= offset
        return pairs / factor

    def _check(self) -> None:
        model, largest = self.model, self.choices.largest
        columns = (2 * len(self.seasons.cycles) + self.regressors[0].shape[1]) * self.size
        check_memory(
            max(_COPIES, 2 * len(largest.harmonics) + 6) * columns,
            f"{model!r} is to fit {len(self.y):,} values",
            "Pass a shorter series, or use Tbats with fewer harmonics.",
        )
        self.parameters.check(self.choices)
        if model.initial_state is not None:
            self._check_initial_state(tuple(model.initial_state))
        if not self.has_room_for(least := self.choices.smallest):
            needed = self.estimated(least)
            raise InputError(
                f"{model!r} estimates at least {needed} numbers, but y has {self.count} values. "
                f"Pass at least {needed + _SPARE_OBSERVATIONS}, or a model with fewer parts."
            )
        if self.x is not None and not (told := self.is_identified[-self.x.shape[1] :]).all():
            raise InputError(
                f"x[{self.x.columns[told.argmin()]!r}] is a sum of the trend, the seasons and "
                "earlier regressors, so its effect cannot be told from theirs. Leave it out."
            )

    def _check_initial_state(self, state: tuple[float, ...]) -> None:
        only, fixed = self.choices.largest, dict(self.model.fixed)
        needed = ["box_cox"] * only.box_cox + ["phi"] * (only.trend == DAMPED)
        if not self.choices.is_settled or not set(needed) <= set(fixed):
            raise InputError(
                f"initial_state is given, but its meaning depends on what {self.model!r} leaves "
                "open. Settle every option, and put any box_cox and phi in fixed."
            )
        length = 1 + (only.trend != NO_TREND) + self.seasons.state_length(only.harmonics)
        if len(state) not in (length, length + only.p + only.q) or any(state[length:]):
            raise InputError(
                f"initial_state has {len(state)} values. Pass {length}: the level, any slope, then "
                "the seasons by increasing period. Only zeros may follow, one for each ARMA term."
            )


def _rounded(value: float) -> str:
    return f"{round(float(value), 3) + 0.0:g}"
