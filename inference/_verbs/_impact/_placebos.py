"""False events before the real one, at which the bands should hold an effect of zero."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ....models.base import Model
from ....series._checks import FEWEST_VALUES
from ....series._errors import InputError
from ....series._spans import within
from ..._parallel._progress import progress_bar
from ..._parallel._tasks import Resources, run_tasks
from ..._results._result import ESTIMATING, Result
from ..._runners._dispatch import run
from ..._runners._fitting import Fitting, Request, Settings
from ._effects import Effects, effects_of

_FALSE_ALARMS = 0.05  # the chance that honest bands are doubted
_SHORT_DRAWS, _FEW_CHAINS = 250, 2
_FEWEST_TO_OUTVOTE = 4  # placebos, among which one alone may be a real event


def windows(before: int, horizon: int, count: int, periods: Sequence[float]) -> list[range]:
    """The rows of each, latest last. They overlap, and then shorten, if the past is short."""
    cycles = [2 * period for period in periods if 3 * period <= before]
    room = before - int(np.ceil(max(before / 2, 3 * FEWEST_VALUES, *cycles)))
    if room < 1 or not count:
        return []
    horizon = min(horizon, max(2 * room // 3, 1))
    first = max(before - room, before - count * horizon)
    starts = np.unique(np.linspace(before - horizon, first, count).round().astype(int))
    return [range(start, start + horizon) for start in starts]


def run_placebos(
    model: Model,
    y: Any,
    x: pd.DataFrame | None,
    spans: Sequence[range],
    settings: Settings,
    progress: bool | None,
) -> list[list[Effects]]:
    """Each series' effects for each window that can be fitted and has values."""
    if settings.method not in ESTIMATING and settings.request == Request():
        # A placebo needs only the middle of its distribution to be precise.
        settings = settings._replace(chains=_FEW_CHAINS, request=Request(_SHORT_DRAWS))
    task, found = partial(_placebo, model, y, x, settings), {}
    resources, places = Resources(vectorize=False), range(len(spans))
    ended = run_tasks(task, spans.__getitem__, places, resources, is_light=settings.is_light)
    with progress_bar(progress, "placebo") as bar, closing(ended):
        bar.reset(total=len(spans))
        for place, outcome in ended:
            if not isinstance(outcome.error, InputError | FloatingPointError):
                found[place] = outcome.result()
            bar.set_description("checking", refresh=False)
            bar.update()
    return [found[place] for place in sorted(found)]


def _placebo(
    model: Model, y: Any, x: pd.DataFrame | None, settings: Settings, span: range
) -> list[Effects]:
    past, later = slice(span.start), slice(span.start, span.stop)
    fitting = Fitting.of(model, y.iloc[past], None if x is None else x.iloc[past], settings)
    actual = pd.DataFrame(y).copy()
    actual.loc[within(y.index, model.exclude, "exclude")] = np.nan
    result = Result.open(run(fitting))
    return effects_of(result, actual.iloc[later], None if x is None else x.iloc[later])


def placebo_table(placebos: Sequence[Effects], level: float) -> pd.DataFrame:
    """One series' average effects, by the start of each window."""
    rows = [
        [
            *each.observed.index[[0, -1]],
            *each.summary(level).loc["average"],
            special.ndtri(each.share_below()[0]),
        ]
        for each in placebos
    ]
    table = pd.DataFrame(rows, columns=["start", "end", "effect", "lower", "upper", "z"])
    return table.assign(false_alarm=(table["lower"] > 0) | (table["upper"] < 0)).set_index("start")


def bands_fail(placebos: Sequence[Effects], table: pd.DataFrame) -> bool:
    """Whether the effects are too large for their bands. Overlapping windows count for less."""
    if table["false_alarm"].sum() < 1 + (len(table) >= _FEWEST_TO_OUTVOTE):
        return False
    times = [time for each in placebos for time in each.observed.index]
    independent = len(set(times)) / len(placebos[0].observed)
    return bool(stats.chi2.sf(independent * np.mean(table["z"] ** 2), independent) < _FALSE_ALARMS)
