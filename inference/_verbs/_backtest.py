"""``backtest`` and ``revisions``: fit a series as it stood at earlier times."""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...models._prepare import check_y
from ...models.base import Model
from ...series._checks import flag, whole
from ...series._errors import DataWarning, InputError, collected_warnings, first_few, warn
from ...series._input import CheckedSeries
from ...series._regressors import align_regressors, check_regressors
from ...series._spans import origin_places
from .._parallel._progress import progress_bar
from .._parallel._tasks import Resources, run_tasks
from .._results._result import InferenceData, Result
from .._runners._dispatch import run
from .._runners._fitting import Fitting, Settings
from ._arguments import check_model, check_settings
from ._bands import check_levels
from ._components import components
from ._fit import update_groups
from ._forecast import forecast
from ._summary import has_converged

Read = Callable[[InferenceData, int], Any]
_Reading = tuple[int, Any, list[Warning]]  # the rows seen, what was read, and the warnings


@dataclass(frozen=True)
class Vintages:
    model: Model
    series: CheckedSeries
    x: pd.DataFrame | None  # on the series' grid
    refit: bool
    settings: Settings

    def regressors(self, times: slice) -> pd.DataFrame | None:
        return None if self.x is None else self.x.iloc[times]

    def map(
        self, read: Read, places: np.ndarray, executor: Any, progress: bool | None
    ) -> list[Any]:
        """Call ``read`` with the fit up to each place, and the number of rows that it saw."""
        resources, ends = Resources(executor, vectorize=False), (places + 1).tolist()
        flag("refit", self.refit)
        self.series.transformed(self.model.log is True)  # A bad value is refused now, not later.
        for note in self.series.notes:
            warn(note, DataWarning)
        found = {}
        every = self._all(read, ends, resources)
        with progress_bar(progress, "origin") as bar, closing(every):
            bar.reset(total=len(ends))
            for end, reading, warnings in every:
                found[end] = reading, warnings
                bar.set_description("fitting", refresh=False)
                bar.update()
        for end in ends:
            for warning in found[end][1]:
                warn(f"{self._at(end)} {warning}", type(warning))
        return [found[end][0] for end in ends]

    def _all(self, read: Read, ends: list[int], resources: Resources) -> Generator[_Reading]:
        if not self.refit and resources.executor is None:
            yield from self._in_turn(read, ends)
            return
        runs = [[end] for end in ends] if self.refit else [ends]
        tasks = run_tasks(
            functools.partial(self._task, read),
            runs.__getitem__,
            range(len(runs)),
            resources,
            is_light=self.settings.is_light,
            bytes_each=self.settings.memory(self.series.values.size),
        )
        unfinished, errors = set(range(len(runs))), {}
        with closing(tasks):
            for place, outcome in tasks:
                unfinished.discard(place)
                if outcome.error is None:
                    yield from outcome.value
                else:
                    errors[place] = outcome.error
                # The earliest origin's error is raised, whichever comes in first.
                if errors and min(errors) < min(unfinished, default=len(runs)):
                    raise errors[min(errors)]

    def _task(self, read: Read, ends: Sequence[int]) -> list[_Reading]:
        return list(self._in_turn(read, ends))

    def _in_turn(self, read: Read, ends: Sequence[int]) -> Iterator[_Reading]:
        """A fit, and then its updates."""
        groups, values = None, self.series.to_pandas()
        for seen, end in zip([0, *ends], ends, strict=False):
            y, x = values.iloc[seen:end], self.regressors(slice(seen, end))
            try:
                with collected_warnings() as warnings:
                    if groups is None:
                        groups = run(Fitting.of(self.model, y, x, self.settings))
                    else:
                        groups = update_groups(Result.open(groups), y, x, self.settings.request)
                    reading = read(groups, end)
            except InputError as error:
                raise InputError(f"{self._at(end)} {error}") from None
            yield end, reading, warnings

    def _at(self, end: int) -> str:
        return f"At the origin {first_few(self.series.index[end - 1 : end])}:"


def backtest(
    model: Model | Callable[..., Any],
    y: Any,
    x: Any = None,
    *,
    horizon: int,
    origins: int | Iterable[Any],
    step: int | None = None,
    level: float | Iterable[float] = 0.95,
    refit: bool = True,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rolling-origin forecasts beside what then happened.

    At each origin the model sees ``y`` up to and including that time, and nothing later: not for
    its search, its transform or its scaling. Other arguments are those of ``fit``.

    Args:
        x: regressors for every time. Their values after an origin are taken as known.
        horizon: the steps to forecast from each origin.
        origins: how many, of which the last is ``horizon`` steps before y's end; or a list of
            times in y's index.
        step: the steps between counted origins; by default ``horizon``.
        level: the probability within the bands, or a list, as in ``forecast``.
        refit: search and estimate anew at each origin. If False, only the first origin does, and
            the later ones ``update`` its result, which is faster.
        executor: a Dask client or any ``concurrent.futures`` executor. Each origin is a task, or
            all are one if ``refit`` is False.

    Returns:
        A frame indexed by ``origin`` and ``time``, in the data's units. Its columns are ``step``,
        from 1; ``actual``, which is NaN where y is; those of ``forecast``; and whether that
        origin's fit ``converged``. Forecasts stop at y's end. For a frame of series the columns are
        (series, name).
    """
    model = check_model(model)
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    horizon, level = whole("horizon", horizon, 1), check_levels(level)
    model = model._with_rows(series := check_y(model, y))
    places = origin_places(series.index, origins, horizon, step)
    vintages = Vintages(model, series, regressors_for(x, series, places, horizon), refit, settings)

    def read(idata: InferenceData, end: int) -> pd.DataFrame:
        later = slice(end, end + horizon)
        actual = series.to_pandas().iloc[later]
        ahead = forecast(idata, len(actual), vintages.regressors(later), level=level, seed=seed)
        return _side_by_side(actual, ahead, has_converged(idata))

    tables = vintages.map(read, places, executor, progress)
    return pd.concat(tables, keys=series.index[places], names=["origin", "time"])


def regressors_for(
    x: Any, series: CheckedSeries, places: np.ndarray, horizon: int
) -> pd.DataFrame | None:
    """They are needed wherever y is observed or forecast."""
    needed = series.is_observed
    for place in places:
        needed[place + 1 : place + 1 + horizon] = True
    return None if x is None else align_regressors(x, series.index, series.rows, needed)


def _side_by_side(actual: Any, ahead: pd.DataFrame, converged: bool) -> pd.DataFrame:
    if actual.ndim > 1:
        each = {k: _side_by_side(values, ahead[k], converged) for k, values in actual.items()}
        return pd.concat(each, axis=1, names=["series"])
    known = pd.DataFrame({"step": np.arange(1, len(actual) + 1), "actual": actual})
    return known.join(ahead.set_axis(actual.index)).assign(converged=converged)


def revisions(
    model: Model | Callable[..., Any],
    y: Any,
    x: Any = None,
    *,
    origins: int | Iterable[Any],
    step: int | None = None,
    component: str = "adjusted",
    refit: bool = True,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The revision history: each earlier estimate beside the one from the whole series.

    Arguments are as in ``backtest``. For a sampled model the revisions include Monte Carlo error.

    Args:
        origins: how many, of which the last is one step before y's end; or a list of times.
        step: the steps between counted origins; by default 1.
        component: a column of ``components``.

    Returns:
        A frame indexed by ``origin`` and by each ``time`` up to it, in the component's units. Its
        columns are ``age``, the steps from the time to the origin, so that 0 marks a first release;
        the ``estimate`` at that origin; the ``final`` one; and their difference, the ``revision``.
        For a frame of series the columns are (series, name).
    """
    model = check_model(model)
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    model = model._with_rows(series := check_y(model, y))
    places = origin_places(series.index, origins, 1, step)
    vintages = Vintages(
        model, series, check_regressors(x, series, model._size_columns), refit, settings
    )

    def read(idata: InferenceData, _: int) -> pd.Series | pd.DataFrame:
        table = components(idata)
        names = list(table.select_dtypes(float).columns.unique(-1))
        if component not in names:
            raise InputError(f"component is {component!r}. Pass one of {first_few(names, 10)}.")
        return table[component] if series.columns is None else table.xs(component, axis=1, level=1)

    ends = np.append(places, len(series.index) - 1)
    *earlier, final = vintages.map(read, ends, executor, progress)
    tables = [_compared(estimate, final) for estimate in earlier]
    return pd.concat(tables, keys=series.index[places], names=["origin", "time"])


def _compared(estimate: Any, final: Any) -> pd.DataFrame:
    if estimate.ndim > 1:
        each = {label: _compared(table, final[label]) for label, table in estimate.items()}
        return pd.concat(each, axis=1, names=["series"])
    final = final.iloc[: len(estimate)]
    table = {"age": np.arange(len(estimate))[::-1], "estimate": estimate, "final": final}
    return pd.DataFrame(table | {"revision": final - estimate})
