"""Share the cores among the parts of one fit, and leave the main thread free to hear Ctrl-C."""

import contextvars
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# A fit that is one of many gets a share.
CORES: ContextVar[int | None] = ContextVar("cores", default=None)


def in_background(function: Callable[[], T]) -> "Future[T]":
    """Run in 64-bit mode on a thread that an interrupted process does not wait for."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            with jax.enable_x64(True):  # The setting is local to each thread.
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
    return future


def wait_for(future: "Future[T]", meanwhile: Callable[[], object] = lambda: None) -> T:
    """Wait in short naps, since Windows cannot interrupt a long one."""
    while not future.done() and not wait([future], timeout=0.1).done:
        meanwhile()
    return future.result()


def available_cores() -> int:
    if (share := CORES.get()) is not None:
        return share
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _BlasLimit:
    """The limit is global, so it lasts until the last thread that wants it has done."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()

    @functools.cached_property
    def _libraries(self) -> Any:
        """Finding them takes longer than a small fit's likelihood."""
        import scipy.linalg  # noqa: F401  # It brings a BLAS of its own.

        return ThreadpoolController()


# Chains already fill the cores, and LAPACK's own threads would spin while waiting for one.
one_blas_thread = _BlasLimit()


class Workers:
    """Tasks on all cores. A long task should return early once ``is_stopping``."""

    def __init__(self) -> None:
        self.is_stopping = False

    def map(
        self,
        function: Callable[[Any], T],
        items: Sequence[Any],
        meanwhile: Callable[[], object] = lambda: None,
    ) -> list[T]:
        """The results in order. After an error or Ctrl-C, it waits for the tasks under way."""
        if CORES.get() == 1:
            with jax.enable_x64(True):
                return list(map(function, items))
        waiting, results = deque(enumerate(items)), {}

        def work() -> None:
            while not self.is_stopping:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                results[place] = function(item)

        threads = [in_background(work) for _ in range(min(len(items), available_cores()))]
        try:
            for thread in threads:
                wait_for(thread, meanwhile)
        except BaseException:
            self.is_stopping = True
            for thread in threads:
                thread.exception()
            raise
        return [results[place] for place in range(len(items))]
