"""Run a few tasks in this process, so that one's failure leaves the others alone."""

import functools
import pickle
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import jax

from ...samplers._compiler import CORES, ROUTE, in_background, one_blas_thread
from ...series._errors import InputError, collected_warnings
from ._routes import Direct, Lockstep

_BATCHES_PER_WORKER = 6  # of what is left, so that all workers end together


class Outcome(NamedTuple):
    value: Any
    error: Exception | None = None
    warnings: Sequence[Warning] = ()

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class Job(NamedTuple):
    function: Callable[[Any], Any]
    width: int  # the lanes of a vmap
    vectorize: bool | None  # None leaves it to the device that the job finds

    def run(
        self, items: Sequence[Any], cores: int = 1, stop: threading.Event | None = None
    ) -> list[Outcome]:
        stop, vectorize = stop or threading.Event(), self.vectorize
        if vectorize is None:
            vectorize = self.width > 1 and jax.default_backend() != "cpu"
        with one_blas_thread():
            if not vectorize:
                return [self._attempt(item, Direct(stop), cores) for item in items]
            route = Lockstep(stop, self.width, len(items))
            threads = [in_background(functools.partial(self._lane, item, route)) for item in items]
            return [thread.result() for thread in threads]

    def _lane(self, item: Any, route: Lockstep) -> Outcome:
        try:
            return self._attempt(item, route, 1)
        finally:
            route.leave()

    def _attempt(self, item: Any, route: Direct, cores: int) -> Outcome:
        routed, shared = ROUTE.set(route), CORES.set(cores)
        try:
            with collected_warnings() as warnings, jax.enable_x64(True):
                return Outcome(self.function(item), None, warnings)
        except Exception as error:
            return Outcome(None, error, warnings)
        finally:
            ROUTE.reset(routed)
            CORES.reset(shared)


def pack(job: Job, items: Sequence[Any]) -> bytes:
    """With cloudpickle, since a notebook's own functions cannot be imported elsewhere."""
    try:
        packed: bytes = cloudpickle.dumps((job, items))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The work cannot be sent to another process ({error}). Keep open files and clients "
            "out of the data and of any design, or leave executor out."
        ) from None
    return packed


def run_packed(packed: bytes) -> bytes:
    job, items = pickle.loads(packed)
    outcomes = [own._replace(error=_portable(own.error)) for own in job.run(items)]
    return bytes(cloudpickle.dumps(outcomes))


def _portable(error: Exception | None) -> Exception | None:
    if error is None or type(error) in (InputError, FloatingPointError):
        return error
    plain = RuntimeError(f"{type(error).__name__}: {error}")
    plain.add_note("".join(traceback.format_exception(error)))
    return plain


class Queue:
    def __init__(self, places: Iterable[int], most: int, shrinks: bool):
        self._places, self._most, self._shrinks = deque(places), most, shrinks
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._places)

    def take(self, workers: int, from_end: bool = False) -> list[int]:
        with self._lock:
            share = len(self) // (_BATCHES_PER_WORKER * workers) if self._shrinks else self._most
            pop = self._places.pop if from_end else self._places.popleft
            return [pop() for _ in range(min(max(share, 1), self._most, len(self)))]

    def give_back(self, places: Iterable[int]) -> None:
        self._places.extend(places)


def lost(error: BaseException) -> Outcome:
    """For an item that has also failed by itself."""
    cause = f"{type(error).__name__}: {error}"
    return Outcome(None, RuntimeError(f"Its worker was lost twice, perhaps for memory ({cause})."))
