"""Whether an adjusted series still moves on its holidays."""

import numpy as np

from ...samplers._compiler import one_blas_thread
from ...series._calendar._terms import AFTER, BEFORE, BRIDGE, COMMON, LISTED, Grid, Term
from ...series._calendar._units import Units
from ._bench import Bench
from ._holidays import days_of
from ._learning import Task
from ._months import chance, chi_squares
from ._structure import robust


@one_blas_thread()
def holiday_chance(task: Task, is_flipped: bool) -> float:
    """The p-value of each window's days, and of what a country's holidays have in common."""
    units = Units.of(task.index, is_flipped)
    if units is None or task.calendar is None or not (rows := task.rows).is_enough:
        return np.nan
    bench = Bench(rows, Grid(units, task.calendar), task.log)
    bench.model = robust(bench.model, 1).fitted()
    days = [term for one in task.calendar.distinct for term in days_of(one, units).values()]
    shared = [Term(LISTED, (which,)) for which in (COMMON, BEFORE, AFTER, BRIDGE)]
    shared += [term._replace(by_weekday=True) for term in shared]
    groups = [days, shared] if task.calendar.pooled and not units.is_long else [days]
    return min(len(groups) * min(chance(bench, *test) for test in chi_squares(bench, groups)), 1.0)
