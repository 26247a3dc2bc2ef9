"""The pilot at work on one series: its rows, its model, and the terms that it holds so far."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...series._calendar._effects import Effect
from ...series._calendar._terms import Grid, Term
from ...series._calendar._units import Units
from ...series._grid import skips_holidays
from .._components._scaling import regressor_scaling
from ._structural import Block, Structural
from ._structure import LEAST_YEARS, Scale, moving_period, structure, wide

_FEWEST_SPARE = 16  # values beyond those that start the model
_MOST_TIES = 0.5


class Rows(NamedTuple):
    """A series as the pilot sees it: from its first value to its last, with a row for each day."""

    y: np.ndarray
    x: np.ndarray
    periods: tuple[float, ...]
    pooling: sparse.csr_array  # (row, row of the series), whose rows add up to one

    @classmethod
    def of(cls, y: np.ndarray, x: np.ndarray, index: pd.Index, periods: Sequence[float]) -> "Rows":
        """The week and the year are always among the periods, since they would hide the dates."""
        groups, units = np.arange(len(y)), Units.of(index)
        if units is not None:
            periods = _of_calendar(units, index, [p for p in periods if p > 1.5 * units.day])
            if units.step < 1:
                groups = np.unique(units.of_rows, return_inverse=True)[1]
                y = _for_whole_days(y, units)
        pooling = sparse.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(len(y)))))
        seen = np.flatnonzero(~np.isnan(pooling @ y))
        pooling = pooling[seen[0] : seen[-1] + 1] if len(seen) else pooling
        y, x = pooling @ y, pooling @ x
        center, spread = regressor_scaling(x[~np.isnan(y)])
        x = ((x - center) / np.where(spread > 0, spread, 1))[:, : x.shape[1]] if len(seen) else x
        least = [LEAST_YEARS * period for period in periods]
        periods = [period for period, rows in zip(periods, least, strict=True) if len(y) >= rows]
        return cls(_without_closed(y, moving_period(periods)), x, tuple(periods), pooling)

    @property
    def is_enough(self) -> bool:
        """Where most values are equal, every other one would be wild."""
        seen, lag = self.y[~np.isnan(self.y)], moving_period(self.periods) or 0
        if len(seen) < lag + 3 + _FEWEST_SPARE:
            return False
        return bool(np.unique(seen, return_counts=True)[1].max() <= _MOST_TIES * len(seen))


def _of_calendar(units: Units, index: pd.Index, given: Sequence[float]) -> list[float]:
    each_day = units.day if units.step < 1 else 1
    wanted = [units.period("year") / each_day]
    wanted += [units.open_days] * (units.step <= 1 and not skips_holidays(index))
    others = [round(period / each_day, 2) for period in given]
    others = [p for p in others if all(abs(p / known - 1) > 0.02 for known in wanted)]
    return sorted(period for period in {*wanted, *others} if period >= 2)


def _for_whole_days(y: np.ndarray, units: Units) -> np.ndarray:
    """A missing hour is the usual one, moved as its day's others are. Half a day must be there."""
    table = pd.DataFrame({"y": y, "day": units.of_rows, "within": units.within})
    usual = table["y"].groupby([table["day"] % 7, table["within"]]).transform("median")
    days = (table["y"] - usual).groupby(table["day"])
    is_whole = days.transform("size") > 0.9 * days.size().max()
    is_whole &= days.transform("count") > days.transform("size") / 2
    return np.asarray(table["y"].fillna(usual + days.transform("mean")).where(is_whole))


def _without_closed(y: np.ndarray, lag: int | None) -> np.ndarray:
    """A phase that never varies tells nothing, and would make the others' noise look small."""
    lag = lag or 1
    cycles = np.append(y, np.full(-len(y) % lag, np.nan)).reshape(-1, lag)
    is_flat = np.fmin.reduce(cycles, initial=np.inf) == np.fmax.reduce(cycles, initial=-np.inf)
    is_closed = np.resize(is_flat & (np.sum(~np.isnan(cycles), axis=0) > 3), len(y))
    return y if is_closed.mean() > 0.5 else np.where(is_closed, np.nan, y)


class Bench:
    """Terms are held in named blocks, each with one kind."""

    def __init__(self, rows: Rows, grid: Grid, log: bool):
        self.rows, self.grid, self.log = rows, grid, log
        self.scale = Scale.of(rows.y, rows.periods)
        self.model: Structural = structure(self.scale.standardised(rows.y), rows.periods, rows.x)
        self.wide = wide(self.model.y)
        self.terms: dict[str, tuple[str, list[Term], float]] = {}  # with the kind and prior mean
        self.tests: dict[str, float] = {}

    def copied(self) -> "Bench":
        other = copy.copy(self)
        other.terms, other.tests = dict(self.terms), dict(self.tests)
        return other

    def columns(self, terms: Sequence[Term]) -> sparse.csc_array:
        """Zero where y is unobserved."""
        columns = (self.rows.pooling @ self.grid.columns(terms)).multiply(self.is_seen[:, None])
        (columns := sparse.csc_array(columns)).eliminate_zeros()
        return columns

    @property
    def is_seen(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.model.y))

    def hold(
        self,
        name: str,
        kind: str,
        terms: Sequence[Term],
        prior: tuple[float, float] | None = None,
        mean: float = 0.0,
    ) -> None:
        """In place of any block of this name. ``mean`` is the sizes' prior mean."""
        y = self.model.y
        if name in self.terms:
            y = y + self.terms.pop(name)[2] * self.model.blocks[name].columns.sum(axis=1)
        model = self.model.with_blocks({}, (name,))
        if terms:
            columns = self.columns(terms).toarray()
            self.terms[name], y = (kind, list(terms), mean), y - mean * columns.sum(axis=1)
            model = model.with_blocks({name: Block(columns, prior or self.wide)})
        self.model = replace(model, y=y)

    def drop(self, *names: str) -> None:
        for name in names:
            self.hold(name, "", ())

    def held(self, name: str) -> list[Term]:
        return self.terms[name][1] if name in self.terms else []

    def place(self, name: str, term: Term) -> int:
        """Among the model's coefficients."""
        return int(self.model.places[name].start + self.held(name).index(term))

    def statistics(self, name: str) -> np.ndarray:
        """The t statistic of each term of a block."""
        model, places = self.model, self.model.places.get(name, slice(0))
        return np.asarray((model.coefficients / np.sqrt(np.diag(model.covariance)))[places])

    def effects(self) -> tuple[Effect, ...]:
        model, unit, found = self.model, self.scale.unit, []
        errors = unit * np.sqrt(np.diag(model.covariance))
        for name, (kind, terms, mean) in self.terms.items():
            prior = unit * mean, unit * float(np.exp(model.log_variance(name) / 2))
            sizes = unit * (mean + model.coefficients[model.places[name]])
            rows = zip(terms, sizes.tolist(), errors[model.places[name]].tolist(), strict=True)
            found += [Effect(term, kind, size, error, prior) for term, size, error in rows]
        return tuple(found)
