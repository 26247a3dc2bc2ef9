"""Choose where tasks run and how many at once, and hand them to a user's executor."""

import asyncio
import contextlib
import multiprocessing
import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any

import jax

from ...samplers._compiler import available_cores
from ...series._checks import flag, machine_memory, whole
from ...series._errors import InputError, warn
from ._batch import Job, Outcome, Queue, lost, pack, run_packed
from ._local import Local, process

_SUBMITTED_PER_WORKER = 2
_POLLS_WITHOUT_WORKERS = 10  # of half a second, before a warning
_WIDTH, _LIGHT_BATCH = 64, 8
_MEMORY_SHARE, _BYTES_PER_PROCESS = 0.5, 2**29
_ITEMS_PER_PROCESS = 16  # Fewer would be finished before a new process had started.


def check_executor(executor: Any) -> Any:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor is {executor!r}. Pass a dask.distributed.Client, as in Client(cluster), or "
            "a concurrent.futures executor, as in ProcessPoolExecutor(4)."
        )
    if getattr(executor, "status", None) == "closed":
        raise InputError("executor is a Dask client that has been closed. Pass an open one.")
    return executor


def on_executor(
    job: Job, item: Callable[[int], Any], waiting: Queue, executor: Any, workers: int | None
) -> Generator[tuple[int, Outcome]]:
    """If the executor breaks, it raises that with the unfinished items back in ``waiting``."""
    is_dask = hasattr(executor, "get_executor")
    pool = executor.get_executor(pure=False) if is_dask else executor
    submitted: dict[Future[bytes], list[int]] = {}
    again: deque[int] = deque()
    retried, idle, has_begun = set[int](), 0, False
    try:
        while waiting or again or submitted:
            if getattr(executor, "status", None) in ("closing", "closed"):
                raise BrokenExecutor("Its client was closed.")
            known = _workers(executor, is_dask)
            count, idle = (
                workers or known or available_cores(),
                (idle + 1) * (is_dask and not known),
            )
            if idle == _POLLS_WITHOUT_WORKERS:
                warn(
                    "executor's cluster has no workers, so the work waits for one.", RuntimeWarning
                )
            while (waiting or again) and len(submitted) < _SUBMITTED_PER_WORKER * count:
                places = [again.popleft()] if again else waiting.take(count)
                packed = pack(job, list(map(item, places)))
                try:
                    future = pool.submit(seasonax_batch, packed)
                except Exception as error:
                    again.extend(places)
                    if has_begun or isinstance(error, BrokenExecutor):
                        raise BrokenExecutor(str(error)) from error
                    raise InputError(
                        f"executor takes no work ({error}). Pass one that is running."
                    ) from None
                submitted[future], has_begun = places, True
            done = wait(submitted, 0.5, FIRST_COMPLETED).done
            for future in [*done, *(k for k in submitted if k.cancelled() and k not in done)]:
                try:
                    outcomes = pickle.loads(future.result())
                except BrokenExecutor:
                    raise
                except (CancelledError, asyncio.CancelledError) as error:
                    raise BrokenExecutor("Its tasks were cancelled.") from error
                except ImportError as error:
                    raise InputError(
                        f"executor's workers cannot load the work ({error}). Install the same "
                        "Seasonax there."
                    ) from error
                except Exception as error:
                    places = submitted.pop(future)
                    if places[0] in retried:
                        yield places[0], lost(error)
                    else:
                        again.extend(places)
                        retried.update(places)
                else:
                    yield from zip(submitted.pop(future), outcomes, strict=True)
    except BrokenExecutor:
        waiting.give_back([*again, *(place for batch in submitted.values() for place in batch)])
        raise
    finally:
        for future in submitted:
            with contextlib.suppress(Exception):  # A closed client cannot cancel.
                future.cancel()


def seasonax_batch(packed: bytes) -> bytes:
    """The name shows on Dask's dashboard."""
    if type(multiprocessing.current_process()).__name__ != "ForkProcess":
        return run_packed(packed)
    with process() as pool:  # JAX's threads do not survive a fork, so it would hang here.
        return bytes(pool.submit(run_packed, packed).result())


def _workers(executor: Any, is_dask: bool) -> int:
    """Asked often, since a cluster may grow."""
    try:
        return int(
            sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", 0)
        )
    except Exception as error:  # Dask has many ways to say that its scheduler has gone.
        raise BrokenExecutor(f"Its scheduler does not answer ({error}).") from error


def _memory(is_on_device: bool) -> int:
    """Of the host, or of the accelerator if that has less."""
    statistics = jax.local_devices()[0].memory_stats() if is_on_device else None
    return min(machine_memory(), (statistics or {}).get("bytes_limit", sys.maxsize))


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
    room = int(_MEMORY_SHARE * _memory(bool(vectorize) and executor is None))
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
