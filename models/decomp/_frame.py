"""A checked series and its columns, from which each candidate's arrays are cut."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...samplers import _autoregression
from ...series._errors import InputError
from ...series._periods import period_name
from .. import structural
from .._components._scaling import center_and_spread
from .._components._seasons import frequencies, is_distinct, term_columns
from . import _differences
from ._options import CLASSICAL, ONE_FACTOR, TWO_STEP, Options, Season
from ._structure import LEAST_NOISE, Data, Structure

# The least singular value of unit columns from which a few rows count as determining them.
_WELL_DETERMINED = 1e-3
# A row helps if it shows an undetermined direction this well, relative to the best row.
_USEFUL_SHARE = 0.1
# Lower orders are padded to these, so that the usual models share one program.
_LEAST_TREND_STATES, _LEAST_AR_STATES = 2, 3
_LEAST_UNIT = 1e-6  # of the series' spread
_ROUNDING = 1e-14  # of its size


def polynomials(order: int, observed: np.ndarray) -> np.ndarray:
    """What a trend of this order does without shocks, shape (time, at least 1)."""
    times = np.flatnonzero(observed)
    time = (np.arange(len(observed)) - times[0]) / len(times)
    return time[:, None] ** np.arange(max(order, 1))


def season_columns(season: Season, terms: int, order: int, observed: np.ndarray) -> np.ndarray:
    """What a season does without shocks, shape (time, column)."""
    every = frequencies(season.period, season.shorter)
    if season.kind != CLASSICAL:
        return term_columns(every[:terms], season.period, len(observed))
    pattern = term_columns(every, season.period, len(observed))
    return np.hstack([pattern * power[:, None] for power in polynomials(order, observed).T])


def distinct_columns(earlier: Sequence[np.ndarray], block: np.ndarray, observed: np.ndarray) -> int:
    """How many of the block's first columns are independent of the earlier ones and each other."""
    design = np.hstack([*earlier, block])[observed]
    first = design.shape[1] - block.shape[1]
    return int(np.append(is_distinct(design)[first:], False).argmin())


def unidentified(season: Season, usable: int) -> InputError:
    name = period_name(season.period)
    return InputError(
        f"y cannot determine the season of period {name}: it is too short, or some part of that "
        f"cycle is never observed. Pass terms={{{name}: 'auto'}}, or at most {usable} terms."
    )


def determining_count(design: np.ndarray, least: int) -> int:
    """How many first rows determine the coefficients well, from ``least`` up to all of them."""
    count = max(least, design.shape[1])
    while count < len(design) and _undetermined(design[:count]) is not None:
        count += math.ceil(count / 50)
    return min(count, len(design))


def determining_rows(design: np.ndarray, first: int) -> np.ndarray:
    """A mask of the ``first`` rows, and of the earliest others that they need.

    After a gap in the first cycle, these are just the later values of the phases that it hid.
    """
    chosen = np.arange(len(design)) < first
    while not chosen.all() and (direction := _undetermined(design[chosen])) is not None:
        shares = np.abs(design @ direction) / np.linalg.norm(design, axis=1) * ~chosen
        chosen[np.argmax(~chosen & (shares >= _USEFUL_SHARE * shares.max()))] = True
    return chosen


def _undetermined(rows: np.ndarray) -> np.ndarray | None:
    """The direction in the coefficients that these rows show least, unless they show all well."""
    sizes = np.maximum(np.linalg.norm(rows, axis=0), 1e-9)
    strengths, directions = linalg.eigh((rows / sizes).T @ (rows / sizes))
    return None if strengths[0] > _WELL_DETERMINED**2 else directions[:, 0] / sizes


class Cell(NamedTuple):
    """One candidate. Its data are ``(y - center - curves) / unit``."""

    model: Options
    orders: Mapping[str, int]
    data: Data
    center: float
    unit: float
    curves: dict[str, np.ndarray]  # the seasons removed first, in the data's units
    residuals: np.ndarray  # (time,), of least squares on the columns, in that unit
    labels: dict[str, int]  # each parameter that it has, and its place in a position
    fitted_terms: int  # coefficients estimated before the filter
    unknowns: int  # first states and coefficients with a flat prior
    is_exact: bool  # whether the columns alone fit y
    operators: tuple[_differences.Polynomial, ...] | None  # if differencing gives the likelihood


@dataclass(frozen=True)
class Frame:
    model: Options
    structure: Structure
    y: np.ndarray
    columns: dict[str, np.ndarray]  # of each season, with the most terms
    x: np.ndarray  # standardised, with the trading days last
    x_scale: np.ndarray
    x_names: list[str]
    highest: dict[str, int]  # of each order
    given: np.ndarray  # (time,), the observations that AIC is conditional on

    def cell(self, orders: Mapping[str, int], size: int, unit: float | None = None) -> Cell:
        """The candidate with these orders, padded to ``size`` times."""
        seasons, observed = self.structure.seasons, ~np.isnan(self.y)
        center, spread = map(float, center_and_spread(self.y))
        used = [self.columns[s.name][:, : orders.get(s.axis)] for s in seasons]
        blocks = [polynomials(orders["trend_order"], observed), *used, self.x]
        fits = _least_squares(blocks, self.y - center)
        residuals = self.y - center - sum(fits)
        steps = np.diff(residuals[observed])  # A first-order trend cannot fit a line exactly.
        roughness = max(np.std(steps), abs(np.mean(steps))) / 2**0.5
        is_exact = unit is None and roughness < _ROUNDING * (spread + abs(center))
        unit = max(roughness, _LEAST_UNIT * spread) if unit is None else unit

        curves, columns, fitted_terms = {}, [], 0
        unknowns = sum(block.shape[1] for block in blocks)
        for season, block, curve in zip(seasons, used, fits[1:-1], strict=True):
            kept = self._kept_columns(season, block, curve, observed)
            columns.append(np.pad(kept, ((0, size - len(kept)), (0, 0))))
            if season.kind in (TWO_STEP, ONE_FACTOR):
                moved = block.shape[1] - int(kept.any())
                fitted_terms, unknowns = fitted_terms + moved, unknowns - moved
            if season.kind == TWO_STEP:
                curves[season.name] = curve

        y = (self.y - center - sum(curves.values())) / unit
        labels, is_free, held = self._parameters(orders, unit)
        if is_exact:  # The likelihood has no maximum, so take the limit.
            held[0], is_free[:] = max(held[0], LEAST_NOISE), False
        data = Data(
            np.pad(y, (0, size - len(y)), constant_values=np.nan),
            tuple(columns),
            np.pad(np.nan_to_num(self.x), ((0, size - len(y)), (0, 0))),
            *structural.trend_arrays(
                orders["trend_order"], max(self.highest["trend_order"], _LEAST_TREND_STATES)
            ),
            self._resolution(orders["trend_order"], int(observed.sum())),
            is_free,
            held,
        )
        model, residuals = self._resolved(orders), residuals / unit
        operators = self._operators(orders["trend_order"], size)
        data = self.with_y(data, data.y, operators)
        rest = fitted_terms, unknowns, is_exact, operators
        return Cell(model, orders, data, center, unit, curves, residuals, labels, *rest)

    def with_y(
        self, data: Data, y: np.ndarray, operators: tuple[_differences.Polynomial, ...] | None
    ) -> Data:
        if operators is None:
            return data._replace(y=y)
        lags = len(data.trend_coefficients) + len(data.held) - len(data.resolution)
        window = lags + sum(len(season) - 1 for season in operators[1:]) + 1
        return data._replace(y=y, differences=_differences.of(y, operators, window))

    def _operators(self, trend_order: int, size: int) -> tuple[_differences.Polynomial, ...] | None:
        """All candidates have them or none does, so that they share a program."""
        seasons, order = self.structure.seasons, self.structure.seasonal_order
        is_classical = all(season.kind == CLASSICAL for season in seasons)
        is_plain = is_classical and not self.structure.seasonal_walk and not self.x.shape[1]
        missing, multiplicity = np.isnan(self.y), max(self.highest["trend_order"], order)
        has_gaps = missing[: np.sum(~missing)].any()
        if has_gaps or not is_plain or not _differences.keeps_digits(size, multiplicity):
            return None
        return _differences.operators(trend_order, tuple(int(s.period) for s in seasons), order)

    def has_no_variance(self, orders: Mapping[str, int]) -> bool:
        fixed = dict(self.model.fixed)
        return all(fixed.get(label) == 0 for label in self._labels(orders) if "scale" in label)

    def _kept_columns(
        self, season: Season, block: np.ndarray, curve: np.ndarray, observed: np.ndarray
    ) -> np.ndarray:
        """Those that the filter sees."""
        if season.kind in (CLASSICAL, TWO_STEP):
            return block[:, :0]
        if season.kind == ONE_FACTOR:  # The factor is then the season's size, in the data's units.
            return curve[:, None] / (np.sqrt(np.mean(curve[observed] ** 2)) or 1.0)
        return np.pad(block, ((0, 0), (0, self.highest[season.axis] - block.shape[1])))

    def _resolved(self, orders: Mapping[str, int]) -> Options:
        terms: dict[float, Any] = dict(self.model.terms)
        terms |= {s.period: orders[s.axis] for s in self.structure.seasons if s.axis in orders}
        kept = self._labels(orders)
        fixed = {label: value for label, value in dict(self.model.fixed).items() if label in kept}
        chosen: dict[str, Any] = {name: orders[name] for name in ("trend_order", "ar_order")}
        return replace(self.model, **chosen, terms=terms, fixed=fixed)

    def _labels(self, orders: Mapping[str, int]) -> dict[str, int]:
        changing = [season for season in self.structure.seasons if season.changes]
        seasons = [orders.get(s.axis, 1) > 0 or s.has_level for s in changing]
        present = [True, orders["trend_order"] > 0, *seasons, orders["ar_order"] > 0]
        scales = self.structure.scale_labels
        labels = {label: i for i, label in enumerate(scales) if present[i]}
        lags = range(orders["ar_order"])
        return labels | {f"ar_coefficient[{lag + 1}]": len(scales) + lag for lag in lags}

    def _parameters(
        self, orders: Mapping[str, int], unit: float
    ) -> tuple[dict[str, int], np.ndarray, np.ndarray]:
        """The labels, which entries of a position are free, and the values of the others."""
        labels, fixed = self._labels(orders), dict(self.model.fixed)
        if unknown := [label for label in fixed if label not in self._labels(self.highest)]:
            raise InputError(
                f"fixed names {unknown[0]!r}, which {self.model!r} does not have. Name any of "
                f"{list(self._labels(self.highest))}."
            )
        count = len(self.structure.scale_labels)
        held = np.zeros(count + max(self.highest["ar_order"], _LEAST_AR_STATES))
        is_free = np.zeros(len(held), bool)
        for label, place in labels.items():
            is_free[place], held[place] = label not in fixed, fixed.get(label, 0.0)
        held[:count] /= unit
        if any(label.startswith("ar_coefficient") for label in fixed):
            held[count:] = self._fixed_correlations(held[count:], is_free[count:])
        return labels, is_free, held

    def _fixed_correlations(self, coefficients: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        if is_free.any() or not isinstance(self.model.ar_order, int):
            raise InputError(
                f"fixed holds AR coefficients, but ar_order is {self.model.ar_order!r}. Give one "
                "order, and fix all of its coefficients or none."
            )
        correlations = _autoregression.to_correlations(coefficients)
        if not (np.abs(correlations) < 1).all():
            raise InputError(
                f"fixed holds the AR coefficients {coefficients[: self.model.ar_order]}, which are "
                "not stationary. Pass ones whose roots lie outside the unit circle."
            )
        return correlations

    def _resolution(self, trend_order: int, count: int) -> np.ndarray:
        """Shocks that are summed k times show from about (3 / count)^k of the noise."""
        seasons = [
            (10 / count) ** self.model.seasonal_order if season.kind == CLASSICAL else 3 / count
            for season in self.structure.seasons
            if season.changes
        ]
        return np.array([0.2, (3 / count) ** max(trend_order, 1), *seasons, 0.2])


def _least_squares(blocks: list[np.ndarray], y: np.ndarray) -> list[np.ndarray]:
    """Each block's part of the fitted values."""
    observed = ~np.isnan(y)
    coefficients = np.linalg.lstsq(np.hstack(blocks)[observed], y[observed])[0]
    parts = np.split(coefficients, np.cumsum([block.shape[1] for block in blocks])[:-1])
    return [block @ part for block, part in zip(blocks, parts, strict=True)]
