"""``fit_many``: split the input, fit what is not yet done, and report."""

from collections.abc import Callable, Hashable
from contextlib import closing, suppress
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from ....models._function import identity
from ....models.base import Model
from ....series._checks import check_memory, check_probability, whole
from ....series._errors import ConvergenceWarning, DataWarning, InputError, first_few, warn
from ....series._panels import Member, Panel, split
from ..._parallel._progress import progress_bar
from ..._parallel._tasks import Resources, run_tasks
from ..._results._files import locked
from .._arguments import check_model, check_settings
from ._fits import INDEX, Fits, Folder, fingerprint
from ._task import KEPT, RESULTS, Entry, Keeping, Saved, Task

_FEWEST_COMPONENTS = 2


def fit_many(
    model: Model | Callable[..., Any],
    frame: Any,
    x: Any = None,
    *,
    id: Any = None,
    time: Any = None,
    value: Any = None,
    keep: str = RESULTS,
    horizon: int | None = None,
    level: float = 0.95,
    folder: str | PathLike[str] | None = None,
    executor: Any = None,
    workers: int | None = None,
    batch_size: int | None = None,
    vectorize: bool | None = None,
    method: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fits:
    """Fit ``model`` to each of many series. One that fails is reported, and the rest finish.

    Each result is that of ``fit`` on the series alone, from its first value to its last, with a
    seed that is made from ``seed`` and its name. Other arguments are those of ``fit``.

    Args:
        frame: a wide frame, with a column for each series; a long one, with columns of names,
            times and values; or a mapping from names to anything that ``fit`` takes.
        x: regressors: one frame for all series, a mapping from their names, or a list of a long
            frame's columns. With ``horizon`` they must be indexed by time, and reach that far.
        id: a long frame's column of names, or a list of several. It, ``time`` and ``value`` are
            needed only where the columns leave a doubt. For ``Mbsts``, ``value`` may be a list.
        keep: what stays in memory of each series: its whole result (``"results"``), its table of
            ``"components"``, or its summary (``"summaries"``).
        horizon: forecast so many steps as each fit ends, and keep them whatever else is kept.
        level: the probability within the bands of what is kept.
        folder: where each result is saved as it is finished, in place of memory. The same call then
            resumes, and fits only the series that are absent or whose data have changed.
        executor: a Dask client or any ``concurrent.futures`` executor. By default this machine's
            cores are used, or its accelerator.
        workers: the cores to use; or with ``executor``, how many tasks it can run at once.
        batch_size: the series in one task or one vmap; by default up to 8 or 64.
        vectorize: whether a batch runs under vmap; by default, on an accelerator.

    Returns:
        A mapping from each name to what was kept. Its ``summary()``, ``components()`` and
        ``forecast()`` are tables of all series, and ``failed`` has the reason for each failure.

    Warns:
        DataWarning: if any series failed, or its data needed a change.
        ConvergenceWarning: if any fit is doubtful.
    """
    model = check_model(model)
    settings = check_settings(model, method, chains, seed, draws, warmup, thin)
    if not isinstance(keep, str) or keep not in KEPT:
        raise InputError(f"keep is {keep!r}. Pass one of {KEPT}.")
    if not isinstance(folder, str | PathLike | None):
        raise InputError(f"folder is a {type(folder).__name__}. Pass a path.")
    horizon = None if horizon is None else whole("horizon", horizon, 1)
    keeping = Keeping(keep, horizon, check_probability("level", level), folder is not None)
    resources = Resources(executor, workers, batch_size, vectorize)
    panel = split(frame, x, id, time, value)
    if keep == RESULTS and folder is None:
        check_memory(
            _FEWEST_COMPONENTS * settings.stored_draws * sum(panel.lengths),
            f"keep is 'results' for {len(panel.names):,} series",
            "Pass keep='components' or keep='summaries', or save the results with folder=.",
        )
    described = {"model": identity(model), **settings._asdict(), **asdict(settings.request)}
    del described["request"]
    if folder is not None:
        with suppress(OSError):  # `Folder` says why it cannot be made.
            Path(folder).mkdir(parents=True, exist_ok=True)
    with locked(None if folder is None else Path(folder, INDEX), "folder"):
        store = None if folder is None else Folder(Path(folder), described)
        outcomes = _run(Task(model, settings, keeping), panel, store, resources, progress)
    fits = Fits(outcomes, keeping, store, settings.is_light, resources.workers, model)
    _warn_of(fits)
    return fits


def _run(
    task: Task, panel: Panel, folder: Folder | None, resources: Resources, progress: bool | None
) -> dict[Hashable, Entry | str]:
    names, keeping = panel.names, task.keeping
    outcomes: dict[int, Entry | str] = {}
    data: list[str | None] = []
    saved: dict[int, dict[str, Any]] = {}
    if folder is not None:
        data = [fingerprint(panel.member(place)) for place in range(len(names))]
        saved = {i: folder.row(name) for i, name in enumerate(names) if folder.holds(name, data[i])}
        _warn_of_changes(folder, [name for i, name in enumerate(names) if i not in saved])
        if keeping.what == RESULTS and keeping.horizon is None:
            outcomes |= {place: Entry(row, None, None) for place, row in saved.items()}

    def item(place: int) -> Member | Saved:
        member = panel.member(place)
        if folder is None or place not in saved:
            return member
        return Saved(saved[place], folder.file(member.name).read_bytes(), member.later_x)

    places = sorted(set(range(len(names))) - outcomes.keys(), key=lambda i: (-panel.lengths[i], i))
    settings, longest = task.settings, max(panel.lengths)
    each = settings.memory(longest)
    tasks = run_tasks(task, item, places, resources, is_light=settings.is_light, bytes_each=each)
    with progress_bar(progress, "series") as bar, closing(tasks):
        bar.reset(total=len(places))
        for place, outcome in tasks:
            if outcome.error is None:
                outcomes[place], new = outcome.value
                if folder is not None and new is not None:
                    folder.add(names[place], data[place], *new)
            else:
                outcomes[place] = _reason(outcome.error)
            bar.set_description("fitting", refresh=False)
            bar.update()
    return {name: outcomes[place] for place, name in enumerate(names)}


def _reason(error: Exception) -> str:
    is_plain = type(error) in (InputError, FloatingPointError, RuntimeError)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"


def _warn_of_changes(folder: Folder, unfinished: list[Hashable]) -> None:
    if changed := [name for name in unfinished if str(name) in folder.records]:
        warn(
            f"The results in {folder.path} for {first_few(changed)} are of other data, or are "
            "damaged. Each is replaced once its series has been fitted again.",
            DataWarning,
        )


def _warn_of(fits: Fits) -> None:
    """Once for each kind, since a thousand warnings would hide each other."""
    table = fits.summary()
    if len(failed := fits.failed):
        warn(
            f"{len(failed)} of {len(table)} series failed ({first_few(failed.index)}). The "
            f"result's `failed` has each reason. For {failed.index[0]!r}: {failed.iloc[0]}",
            DataWarning,
        )
    if not len(fits):
        return
    warned = table[table["warnings"] != ""]
    kinds = {
        ConvergenceWarning: ("have not converged", warned[~warned["converged"]]),
        DataWarning: ("gave a warning", warned[warned["converged"]]),
    }
    for category, (fault, rows) in kinds.items():
        if len(rows):
            warn(
                f"{len(rows)} of {len(table)} fits {fault} ({first_few(rows.index)}). The result's "
                f"summary() has each warning. For {rows.index[0]!r}: {rows['warnings'].iloc[0]}",
                category,
            )
