"""Run tasks on a Dask client or any ``concurrent.futures`` executor."""

import multiprocessing
import pickle
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

from ...samplers._compiler import available_cores
from ...series._errors import InputError
from ._batch import Job, Outcome, Queue, lost, pack, run_packed
from ._processes import process

_SUBMITTED_PER_WORKER = 2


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
    retried: set[int] = set()
    try:
        while waiting or again or submitted:
            count = workers or _workers(executor, is_dask)
            while (waiting or again) and len(submitted) < _SUBMITTED_PER_WORKER * count:
                places = [again.popleft()] if again else waiting.take(count)
                try:
                    future = pool.submit(seasonax_batch, pack(job, list(map(item, places))))
                except BrokenExecutor:
                    again.extend(places)
                    raise
                except RuntimeError as error:
                    raise InputError(
                        f"executor takes no work ({error}). Pass one that is running."
                    ) from None
                submitted[future] = places
            for future in wait(submitted, 0.5, FIRST_COMPLETED).done:
                try:
                    outcomes = pickle.loads(future.result())
                except (BrokenExecutor, CancelledError):
                    raise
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
            future.cancel()


def seasonax_batch(packed: bytes) -> bytes:
    """The name shows on Dask's dashboard."""
    if type(multiprocessing.current_process()).__name__ != "ForkProcess":
        return run_packed(packed)
    with process() as pool:  # JAX's threads do not survive a fork, so it would hang here.
        return bytes(pool.submit(run_packed, packed).result())


def _workers(executor: Any, is_dask: bool) -> int:
    """Asked often, since a cluster may grow."""
    known = sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", 0)
    return int(known or available_cores())
