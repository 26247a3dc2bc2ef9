"""Ways in which a task's calls reach their compiled programs."""

import threading
from collections import defaultdict
from concurrent.futures import Future, wait
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from ...samplers._compiler import Build, Program, signature, wait_for

_Call = tuple[Program, tuple[Any, ...], "Future[Any]"]
_PATIENCE_IN_SECONDS = 2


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
    """Each task has a thread. Once all are waiting for a program, like calls run as one vmap.

    So a search that branches in Python is batched as it stands. Spare lanes repeat a call, which
    keeps one width, and so one compilation, and makes a lane's result independent of the others.
    """

    def __init__(self, stop: threading.Event, width: int, tasks: int):
        super().__init__(stop)
        self._width, self._tasks, self._lock = width, tasks, threading.Lock()
        self._waiting: list[_Call] = []

    def prepare(self, program: Program, arguments: tuple[Any, ...]) -> Build:
        if not program.is_plain:
            return super().prepare(program, arguments)
        layout, leaves = signature(arguments)
        wide = [jax.ShapeDtypeStruct((self._width, *shape), dtype) for shape, dtype in leaves]
        build = program.vectorized().build(*layout.unflatten(wide))
        own = Build(executable=build.executable)
        own.shapes.set_result(jax.tree.map(_one_lane, wait_for(build.shapes)))
        return own

    def call(self, program: Program, arguments: tuple[Any, ...]) -> Any:
        if self._stop.is_set() or not program.is_plain:
            return super().call(program, arguments)
        result: Future[Any] = Future()
        self._note([(program, arguments, result)], finished=0)
        # A task that waits for a lock of this one's would never come.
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
            alike[call[0], signature(call[1])].append(call)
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
