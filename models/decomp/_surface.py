"""One candidate's likelihood, and its results in y's units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ...samplers import _autoregression
from ...samplers._compiler import compiled
from ...samplers.kalman import Smoothed
from ...series._calendar._units import WEEKDAYS
from ...series._transform import BoxCox
from .._components._scaling import shared_size_class
from .._given._option import SCALE, Row, lag_priors, unit_rows, units
from .._given._prior import in_words
from .._likelihood import Smoothing, Surface
from ..base import Variable
from . import _differences, _structure
from ._frame import Cell, Frame
from ._options import CLASSICAL
from ._roots import Roots
from ._starts import starts
from ._structure import Data, parameters, to_position

# A chain cannot start on the edge of its support.
_MOST_STARTING_CORRELATION = 0.995


class Score(NamedTuple):
    """In the data's units."""

    log_likelihood: float
    conditional: float  # given the first observations, which every candidate conditions on
    parameters: int

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.conditional


@dataclass(frozen=True)
class DecompSurface(Surface):
    """One candidate, whose objective has no bounds."""

    objective: Callable[[Array, Any], Array]  # of (position, data); equal ones share a program
    units: np.ndarray  # (position,), rough standard errors; zero for one that does not move
    conditioned_on: int  # observations
    frame: Frame
    cell: Cell

    @classmethod
    def bind(cls, frame: Frame, orders: Mapping[str, int]) -> "DecompSurface":
        size = shared_size_class(len(frame.y))
        cell = frame.cell(orders, size)
        count, data = len(cell.data.resolution), cell.data
        # The data fix the noise and the AR process far better than the slow components' scales.
        units = np.full(len(data.held), 3 / np.sqrt(np.sum(~np.isnan(frame.y))))
        units[1 : count - 1] = 0.5
        return cls(
            length=len(frame.y),
            size=size,
            variables=_variables(frame, cell),
            coords=_coords(frame, cell),
            model=cell.model,
            objective=frame.structure,
            data=data,
            units=units * data.is_free,
            work=_work(frame, data),
            free=int(data.is_free.sum()),
            transform=BoxCox.of(frame.model.log),
            conditioned_on=int(frame.given.sum()),
            frame=frame,
            cell=cell,
        )

    @cached_property
    def starts(self) -> np.ndarray:
        """Shape (start, position), the most promising first."""
        return starts(self.cell)

    def estimates(self, position: np.ndarray) -> dict[str, float]:
        scales, correlations = self._split(parameters(position, self.data, np))
        coefficients = _autoregression.to_coefficients(correlations)
        values = np.append(np.abs(scales) * self.cell.unit, coefficients)
        return {label: values[place] for label, place in self.cell.labels.items()}

    def position(self, estimates: Mapping[str, float]) -> np.ndarray:
        values = np.zeros(len(self.units))
        for label, place in self.cell.labels.items():
            values[place] = estimates[label]
        scales, coefficients = self._split(values)
        values = np.append(scales / self.cell.unit, _autoregression.to_correlations(coefficients))
        position: np.ndarray = to_position(values, self.data)
        return position

    def notes(self, position: np.ndarray) -> list[str]:
        if self.cell.is_exact:
            return ["y follows the trend and seasons exactly, so there is no noise to estimate."]
        return self.roots(position).notes()

    def objection(self, position: np.ndarray) -> str | None:
        """Why the search should pass over these estimates, however good their AIC."""
        if self.frame.model.ar_order != "auto":
            return None
        return self.roots(position).objection(bool(self.cell.orders["trend_order"]))

    def roots(self, position: np.ndarray) -> Roots:
        correlations = self._split(parameters(position, self.data, np))[1]
        return Roots.of(correlations, self._split(self.data.is_free)[1], self.frame)

    def score(self, position: np.ndarray, objective: Callable[[Any], float]) -> Score:
        """The conditional likelihood holds the regression at its estimate, and counts it.

        ``objective`` evaluates this position on other data of the same shapes.
        """
        data, cell, given = self.data, self.cell, self.conditioned_on
        count, regressors = int(np.sum(~np.isnan(data.y))), data.x.shape[1]
        whole = rest = objective(data)
        if regressors:
            best = np.asarray(self._smoothed(position)[0].coefficients)[-regressors:]
            data = data._replace(y=data.y - data.x @ best, x=np.zeros_like(data.x))
            rest = objective(data)
        is_first = np.pad(self.frame.given, (0, self.size - self.length))
        early = np.where(is_first, data.y, np.nan)
        first = objective(self.frame.with_y(data, early, cell.operators))
        log_unit = np.log(cell.unit)
        return Score(
            whole - (count - cell.unknowns) * log_unit - np.log(self.frame.x_scale).sum(),
            rest - first - (count - given) * log_unit,
            int(data.is_free.sum()) + regressors + cell.fitted_terms,
        )

    def coefficients(self, position: np.ndarray, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the constant terms and then of x, on data of these shapes."""
        _, _, mean, covariance = self._by_filter(position, data)[0]
        return mean, covariance

    def widened(self, data: Data) -> Data:
        """A column of zeros changes nothing, and lets walks with and without drift share code."""
        if not self.frame.structure.seasonal_walk or data.x.shape[1]:
            return data
        return data._replace(x=np.zeros((self.size, 1)))

    def prepare_smoother(self) -> None:
        if not self._is_dense:
            compiled(_structure.smooth, self.frame.structure).prepare(
                self.units, self.widened(self._for_filter)
            )

    def smooth(self, position: np.ndarray) -> Smoothing:
        (mean, variance, beta, covariance), residuals = self._smoothed(position)
        cell, names = self.cell, [*_structure.component_names(self.frame.structure)]
        columns = [*names, "seasonal", "trend_and_seasonal", "signal"]
        mean, variance = mean[: self.length] * cell.unit, variance[: self.length] * cell.unit**2
        mean[:, [0, -2, -1]] += cell.center
        for name, curve in cell.curves.items():
            mean[:, [names.index(name), -3, -2, -1]] += curve[:, None]
        mean[np.ix_(np.isnan(self.frame.x).any(axis=1), [names.index("regression"), -1])] = np.nan
        absent = {"ar", "regression"} - self.variables.keys()
        kept = {place: name for place, name in enumerate(columns) if name not in absent}

        labels, weights = self._coefficient_weights(len(beta))
        first = len(beta) - self.data.x.shape[1]
        spread = np.sqrt(np.diag(weights @ covariance @ weights.T))
        return Smoothing(
            pd.DataFrame(mean[:, list(kept)], columns=[*kept.values()]),
            pd.DataFrame(variance[:, list(kept)], columns=[*kept.values()]),
            residuals[: self.length],
            pd.DataFrame({"mean": weights @ beta, "sd": spread}, labels),
            (self.data.x[: self.length], covariance[first:, first:] * cell.unit**2),
        )

    def record(self, key: Array, position: Array, data: Any) -> dict[str, Array]:
        values, beta = _structure.draw(self.frame.structure, key, position, data)
        (noise, trend, *seasons, ar), correlations = self._split(parameters(position, data))
        effects = self._coefficient_weights(len(beta))[1] @ beta / self.cell.unit
        changing = np.array([label in self.cell.labels for label in self._seasonal_labels], bool)
        of_x = len(self.frame.x_names)
        record = {
            "trend": values[:, 0],
            "seasonal": values[:, 1:-2].T,
            "ar": values[:, -2],
            "regression": values[:, -1],
            "coefficient": effects[:of_x],
            "trading_day": effects[of_x:],
            "noise_scale": noise,
            "trend_scale": jnp.abs(trend),
            "seasonal_scale": jnp.abs(jnp.array(seasons))[changing],
            "ar_scale": jnp.abs(ar),
            "ar_coefficient": _autoregression.stationary(correlations)[0][
                : len(self.coords["lag"])
            ],
        }
        return {name: record[name] for name in self.variables}

    def ahead(self, position: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray, BoxCox]:
        mean, variance = (one["signal"].to_numpy()[-horizon:] for one in self.smooth(position)[:2])
        return mean, variance + self.estimates(position)["noise_scale"] ** 2, self.transform

    def draw_ahead(self, seed: int, positions: np.ndarray, horizon: int, count: int) -> np.ndarray:
        past = self.length - horizon
        program = compiled(_structure.draw_ahead, self.frame.structure, horizon, count)
        paths = program(np.uint32(seed), positions, self._for_filter, past)
        paths = np.moveaxis(np.asarray(paths), 1, 2).reshape(-1, horizon) * self.cell.unit
        paths += self.cell.center + sum(curve[past:] for curve in self.cell.curves.values())
        return self.transform.inverse(paths)

    def numpyro_model(self) -> None:
        from .._given._sites import known_effects
        from ._model import model, with_priors

        priors, structure, unit = self.model.priors, self.frame.structure, self.cell.unit
        is_known, values = known_effects(priors, self.frame.x_names)
        data = self.less(is_known, self.columns @ values).data if is_known.any() else self.data
        with with_priors(priors, structure, unit):
            model(structure, data, data.y, prior_unit=dict(priors).get(SCALE, unit) / unit)

    def prior_rows(self) -> dict[str, Row]:
        from ._model import scale_prior

        center, unit = units(self.model.priors, self.cell.center, self.cell.unit)
        free = [label for label, place in self.cell.labels.items() if self.data.is_free[place]]
        rows = {
            label: Row(in_words(scale_prior(label, unit))) for label in free if "scale" in label
        }
        rows |= lag_priors(len(free) - len(rows), "Uniform(low=-1, high=1)")
        return rows | unit_rows(center=center, scale=unit)

    @property
    def columns(self) -> np.ndarray:
        return np.nan_to_num(self.frame.x * self.frame.x_scale)[:, : len(self.frame.x_names)]

    def less(self, is_known: np.ndarray, effect: Any) -> "DecompSurface":
        data, xp = self._for_filter, effect.__array_namespace__()
        y = data.y - xp.pad(effect, (0, self.size - self.length)) / self.cell.unit
        data = data._replace(
            y=y, x=data.x * ~np.pad(is_known, (0, data.x.shape[1] - len(is_known)))
        )
        return replace(self, data=data, cell=self.cell._replace(data=data))

    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        scales, correlations = self._split(parameters(position, self.data, np))
        scales = np.maximum(np.abs(scales), self.data.resolution)
        limit, order = _MOST_STARTING_CORRELATION, len(self.coords["lag"])
        sites = dict(zip(self.frame.structure.scale_labels, scales, strict=True))
        return sites | {"ar_correlations": np.clip(correlations[:order], -limit, limit)}

    def named_sites(self, estimates: Mapping[str, float]) -> dict[str, Any]:
        free = [label for label, place in self.cell.labels.items() if self.data.is_free[place]]
        sites: dict[str, Any] = {label: estimates[label] for label in free if "scale" in label}
        if lags := [estimates[label] for label in free if label not in sites]:
            sites["ar_correlations"] = _autoregression.to_correlations(np.array(lags))
        return sites

    def from_sites(self, sites: Mapping[str, Array]) -> Array:
        scales = jnp.array([sites.get(label, 0.0) for label in self.frame.structure.scale_labels])
        values = jnp.append(scales, sites.get("ar_correlations", jnp.zeros(0)))
        return to_position(jnp.pad(values, (0, len(self.units) - len(values))), self.data, jnp)

    @property
    def _seasonal_labels(self) -> list[str]:
        return self.frame.structure.scale_labels[2:-1]

    def _split(self, values: Any) -> tuple[Any, Any]:
        count = len(self.data.resolution)
        return values[:count], values[count:]

    def _smoothed(self, position: np.ndarray) -> Any:
        if self.cell.operators is not None and self._is_dense:
            values = self._split(parameters(position, self.data, np))
            y = self.data.y[: self.length]
            if found := _differences.smooth(y, self.cell.operators, *values):
                return found
        return self._by_filter(position, self._for_filter)

    def _by_filter(self, position: np.ndarray, data: Data) -> Any:
        program, wide = compiled(_structure.smooth, self.frame.structure), self.widened(data)
        (mean, variance, beta, covariance), errors = jax.device_get(program(position, wide))
        kept = slice(len(beta) - (wide is not data))
        return Smoothed(mean, variance, beta[kept], covariance[kept, kept]), errors

    @property
    def _is_dense(self) -> bool:
        return self.cell.operators is not None and self.size <= _differences.LONGEST

    @property
    def _for_filter(self) -> Data:
        return self.cell.data._replace(differences=None)

    def _coefficient_weights(self, count: int) -> tuple[list[str], np.ndarray]:
        """The reported coefficients, in the data's units, as sums of the filter's ``count``."""
        scale, of_x = self.frame.x_scale, len(self.frame.x_names)
        weights = np.eye(count)[count - len(scale) :] * self.cell.unit / scale[:, None]
        labels = [f"coefficient[{name}]" for name in self.frame.x_names]
        if len(scale) > of_x:  # The seven days' effects add to zero.
            weights = np.vstack([weights, -weights[of_x:].sum(axis=0)])
            labels += [f"trading_day[{day}]" for day in WEEKDAYS]
        return labels, weights


def _coords(frame: Frame, cell: Cell) -> dict[str, np.ndarray]:
    seasons = frame.structure.seasons
    labels = frame.structure.scale_labels[2:]
    changing = zip((s for s in seasons if s.changes), labels, strict=False)
    return {
        "period": np.array([season.period for season in seasons], float),
        "changing_period": np.array(
            [s.period for s, label in changing if label in cell.labels], float
        ),
        "lag": np.arange(1, 1 + sum(label.startswith("ar_coefficient") for label in cell.labels)),
        "regressor": np.array(frame.x_names),
        "weekday": np.array(WEEKDAYS),
    }


def _variables(frame: Frame, cell: Cell) -> dict[str, Variable]:
    unit, labels, seasons = cell.unit, cell.labels, frame.structure.seasons
    curves = np.array([cell.curves.get(s.name, np.zeros(len(frame.y))) for s in seasons])
    unknown = np.where(np.isnan(frame.x).any(axis=1), np.nan, 0.0)
    has_seasonal_scale = any(label.startswith("seasonal") for label in labels)
    table = [
        (True, "trend", Variable(("time",), unit, cell.center)),
        (seasons, "seasonal", Variable(("period", "time"), unit, curves)),
        ("ar_scale" in labels, "ar", Variable(("time",), unit)),
        (frame.x.shape[1], "regression", Variable(("time",), unit, unknown)),
        (frame.x_names, "coefficient", Variable(("regressor",), unit)),
        (frame.model.trading_days, "trading_day", Variable(("weekday",), unit)),
        (True, "noise_scale", Variable((), unit)),
        ("trend_scale" in labels, "trend_scale", Variable((), unit)),
        (has_seasonal_scale, "seasonal_scale", Variable(("changing_period",), unit)),
        ("ar_scale" in labels, "ar_scale", Variable((), unit)),
        ("ar_scale" in labels, "ar_coefficient", Variable(("lag",))),
    ]
    return {name: variable for present, name, variable in table if present}


def _work(frame: Frame, data: Data) -> int:
    structure, trend = frame.structure, len(data.trend_coefficients)
    moving, constant = trend, data.x.shape[1]
    for season, columns in zip(structure.seasons, data.columns, strict=True):
        if season.kind == CLASSICAL:
            moving += int(season.period - 1) * structure.seasonal_order
        moving += columns.shape[1] * season.changes
        constant += columns.shape[1] * (not season.changes)
    states = moving + len(data.held) - len(data.resolution)
    columns = constant + moving * (structure.identified_by is None)
    return len(data.y) * (states * (states + columns) + columns**2 // 8)
