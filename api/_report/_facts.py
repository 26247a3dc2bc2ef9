"""What a report says of one series, as tables in the data's units."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._plots._forecasts import FAN
from ..inference._results._result import InferenceData, Result
from ..inference._verbs._forecast import forecast
from ..inference._verbs._in_units import Events, events_of, in_data_units
from ..inference._verbs._quality import quality

_MOST_ROWS_TO_REFIT = 1500


@dataclass(frozen=True)
class Facts:
    name: Hashable
    result: Result
    level: float
    table: pd.DataFrame | None  # of `in_data_units`; None if the components do not add up
    events: Events
    quality: pd.DataFrame | None
    ahead: pd.DataFrame | None  # with the bands of a fan, and at `level`
    actual: pd.Series | None = None  # at those times

    @property
    def band_ahead(self) -> pd.DataFrame:
        """The columns ``forecast``, ``forecast_lower`` and ``forecast_upper``."""
        assert self.ahead is not None
        names = {"median": "forecast"}
        names |= {f"{k}_{100 * self.level:g}": f"forecast_{k}" for k in ("lower", "upper")}
        return self.ahead[list(names)].rename(columns=names)

    @property
    def short_table(self) -> pd.DataFrame:
        """What a spreadsheet's user wants of the past, and then any forecast."""
        past = self.result.observed.to_frame("observed") if self.table is None else self.table
        past = past.filter(regex="^(observed|adjusted.*|trend|growth|change)$")
        past = past.rename(columns={"growth": "growth_percent"})
        return past if self.ahead is None else pd.concat([past, self.band_ahead])


def ahead_of(
    idata: InferenceData, horizon: int, x: Any, level: float, model: Any = None
) -> pd.DataFrame:
    return forecast(idata, horizon, x, level=sorted({*FAN, level}), model=model)


def facts_of(
    idata: InferenceData,
    ahead: pd.DataFrame | None,
    level: float,
    actual: pd.DataFrame | None = None,
    may_refit: bool = True,
) -> list[Facts]:
    """Of each series. The tests that refit are made only where a refit is quick."""
    result, tests = Result.open(idata), None
    is_quick = not (result.is_sampled or result.combination or result.model._holds_code)
    if may_refit and is_quick and len(result.observed) <= _MOST_ROWS_TO_REFIT:
        refits: dict[str, Any] = {}
    else:
        refits = {"spans": 0, "origins": 0}
    if result.adds_up and len(result.periods):
        tests = quality(idata, progress=False, **refits)
        tests = tests[~tests.index.str.match("stable|revisions")] if refits else tests

    def part(table: pd.DataFrame | None, name: Hashable) -> pd.DataFrame | None:
        return table[name] if table is not None and table.columns.nlevels > 1 else table

    facts = []
    for place, (name, one) in enumerate(result.each_series().items()):
        table = in_data_units(one, level) if result.adds_up else None
        later = None
        if ahead is not None and actual is not None:
            later = actual.iloc[:, place].reindex(ahead.index)
            later = later if later.notna().any() else None
        events = events_of(one, level)
        facts.append(
            Facts(name, one, level, table, events, part(tests, name), part(ahead, name), later)
        )
    return facts
