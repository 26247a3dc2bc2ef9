"""Choose where tasks run, and how many at once."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import jax

from ...samplers._compiler import available_cores
from ...series._checks import flag, machine_memory, whole
from ...series._errors import warn
from ._batch import Job, Outcome, Queue
from ._local import Local
from ._remote import check_executor, on_executor

_WIDTH, _LIGHT_BATCH = 64, 8
_MEMORY_SHARE, _BYTES_PER_PROCESS = 0.5, 2**29
_ITEMS_PER_PROCESS = 16  # Fewer would be done before it had started.


@dataclass(frozen=True)
class Resources:
    """The user's choices. None leaves one to us."""

    executor: Any = None
    workers: int | None = None
    batch_size: int | None = None
    vectorize: bool | None = None

    def __post_init__(self) -> None:
        check_executor(self.executor)
        for name in ("workers", "batch_size"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole(name, value, 1))
        if self.vectorize is not None:
            flag("vectorize", self.vectorize)


def run_tasks(
    function: Callable[[Any], Any],
    item: Callable[[int], Any],
    places: Sequence[int],
    resources: Resources,
    *,
    is_light: bool,
    bytes_each: int = 0,
) -> Generator[tuple[int, Outcome]]:
    """Yield each place once, with the outcome of ``function(item(place))``, as it finishes.

    Items are made only as they are needed, and closing the iterator stops those under way.

    Args:
        places: with items of like size together.
        is_light: whether a task is short and spends much of its time in Python.
        bytes_each: about the most memory that a task takes.
    """
    executor, size, vectorize = resources.executor, resources.batch_size, resources.vectorize
    if not places:
        return
    if vectorize is None and (executor is None or size is None):
        vectorize = executor is None and jax.default_backend() != "cpu"
    room = int(_MEMORY_SHARE * machine_memory())
    if size is None and vectorize:
        size = min(_WIDTH, len(places), max(room // (bytes_each + 1), 1))
    waiting = Queue(places, size or (_LIGHT_BATCH if is_light else 1), shrinks=size is None)
    job = Job(function, size or 1, vectorize)

    if executor is not None:
        try:
            yield from on_executor(job, item, waiting, executor, resources.workers)
        except BrokenExecutor as error:
            warn(f"executor broke, so the rest is being run here. {error}", RuntimeWarning)
        else:
            return
    cores = resources.workers or available_cores()
    fitting = room // (bytes_each + is_light * _BYTES_PER_PROCESS + 1)
    workers = min(cores, len(waiting), max(fitting, 1))
    local = Local(job, item, waiting)
    if vectorize:
        yield from local.run(1, 1, 0)
    elif is_light and len(waiting) >= 2 * _ITEMS_PER_PROCESS:
        yield from local.run(1, 1, min(workers, len(waiting) // _ITEMS_PER_PROCESS) - 1)
    else:
        yield from local.run(workers, -(-cores // workers), 0)
