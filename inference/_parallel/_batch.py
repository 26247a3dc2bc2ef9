"""Run a few tasks in this process, alone or in lockstep. One's failure leaves the others alone."""

import functools
import pickle
import threading
import traceback
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from operator import itemgetter
from typing import Any, NamedTuple

import cloudpickle
import jax
import numpy as np

from ...samplers import _compiler
from ...samplers._compiler import CORES, ROUTE, Build, Program
from ...series._errors import InputError, collected_warnings

_Call = tuple[Program, tuple[Any, ...], "Future[Any]"]
_PATIENCE_IN_SECONDS = 2
_BATCHES_PER_WORKER = 6  # of what is left, so that all workers end together


class Abandoned(BaseException):
    """Nobody waits for the task any more."""


class Direct:
    """Each call by itself."""

    def __init__(self, stop: threading.Event):
        self._stop = stop

    def prepare(self, program: Program, arguments: tuple[Any, ...]) -> Build:
        return program.build(*arguments)

    def call(self, program: Program, arguments: tuple[Any, ...]) -> Any:
        if self._stop.is_set():
            raise Abandoned
        return program.run(*arguments)


class Lockstep(Direct):
    """Batches searches, which branch in Python and so cannot be one program.

    Each has a thread. Once all are waiting for a program, like calls run as one vmap. Spare lanes
    repeat a call, which keeps one width, and so one compilation, and makes a lane's result
    independent of the others.
    """

    def __init__(self, stop: threading.Event, width: int, tasks: int):
        super().__init__(stop)
        self._width, self._tasks, self._lock = width, tasks, threading.Lock()
        self._waiting: list[_Call] = []

    def prepare(self, program: Program, arguments: tuple[Any, ...]) -> Build:
        if not program.is_plain:
            return super().prepare(program, arguments)
        layout, leaves = _compiler.signature(arguments)
        wide = [jax.ShapeDtypeStruct((self._width, *shape), dtype) for shape, dtype in leaves]
        build = program.vectorized().build(*layout.unflatten(wide))
        one_lane = Build(executable=build.executable)
        one_lane.shapes.set_result(jax.tree.map(_one_lane, _compiler.wait_for(build.shapes)))
        return one_lane

    def call(self, program: Program, arguments: tuple[Any, ...]) -> Any:
        if self._stop.is_set() or not program.is_plain:
            return super().call(program, arguments)
        result: Future[Any] = Future()
        self._note([(program, arguments, result)], finished=0)
        # Another task may be blocked on a lock that this one holds, so the wait is limited.
        while not wait([result], _PATIENCE_IN_SECONDS).done:
            self._note([], finished=0, is_overdue=True)
        return result.result()

    def leave(self) -> None:
        self._note([], finished=1)

    def _note(self, calls: list[_Call], finished: int, is_overdue: bool = False) -> None:
        with self._lock:
            self._waiting += calls
            self._tasks -= finished
            if len(self._waiting) < self._tasks and not is_overdue:
                return
            ready, self._waiting = self._waiting, []
        alike = defaultdict(list)
        for call in ready:
            alike[call[0], _compiler.signature(call[1])].append(call)
        for group in alike.values():
            self._run(*zip(*group, strict=True))

    def _run(self, programs: Any, arguments: Any, results: Any) -> None:
        try:
            lanes = [*arguments, *arguments[:1] * (self._width - len(arguments))]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *jax.device_get(lanes))
            outputs = jax.device_get(programs[0].vectorized().run(*stacked))
        except Exception as error:
            for result in results:
                result.set_exception(error)
        else:
            for lane, result in enumerate(results):
                result.set_result(jax.tree.map(np.array, jax.tree.map(itemgetter(lane), outputs)))


def _one_lane(leaf: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype)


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
        with _compiler.one_blas_thread():
            if not vectorize:
                return [self._attempt(item, Direct(stop), cores) for item in items]
            outcomes = self._vectorized(items, stop)
        # A batch that is too large for the device is tried again in halves.
        failed = [place for place, each in enumerate(outcomes) if is_out_of_memory(each.error)]
        half = self.width // 2
        for first in range(0, len(failed) * bool(half), max(half, 1)):
            places, narrower = (
                failed[first : first + half],
                self._replace(width=half, vectorize=True),
            )
            for place, outcome in zip(
                places, narrower.run([items[k] for k in places], cores, stop), strict=True
            ):
                outcomes[place] = outcome
        return outcomes

    def _vectorized(self, items: Sequence[Any], stop: threading.Event) -> list[Outcome]:
        if (together := getattr(self.function, "together", None)) is not None:
            whole = self._replace(function=lambda items: together(items, self.width))
            return list(whole._attempt(items, Direct(stop), 1).result())
        route = Lockstep(stop, self.width, len(items))
        threads = [_compiler.in_background(functools.partial(self._lane, k, route)) for k in items]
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


def is_out_of_memory(error: BaseException | None) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)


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
    outcomes = [outcome._replace(error=_portable(outcome.error)) for outcome in job.run(items)]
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
