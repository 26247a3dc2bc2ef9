"""Share the cores among the parts of one fit, and leave the main thread free to hear Ctrl-C."""

import atexit
import contextvars
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import loky
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# A fit that is one of many gets a share.
CORES: ContextVar[int | None] = ContextVar("cores", default=None)

_OUTER: "ContextVar[Workers | None]" = ContextVar("workers", default=None)
_RUNNING: "set[Future[Any]]" = set()
_FIRST_PROCESS: list[int] = []  # the one in which we first used JAX
_SECONDS_TO_END = 120


def check_not_forked() -> None:
    """JAX's threads do not survive a fork, so a child would wait for them for ever."""
    if not _FIRST_PROCESS:
        _FIRST_PROCESS.append(os.getpid())
        atexit.register(_let_threads_end)  # It is later than JAX's own, and so runs before it.
    elif _FIRST_PROCESS[0] != os.getpid():
        raise RuntimeError(
            "This process was forked from one that had used JAX, which cannot run in it. Use "
            "seasonax.fit_many, or multiprocessing.get_context('spawn').Pool()."
        )


def _let_threads_end() -> None:
    """A thread that is inside XLA while Python shuts down aborts the process."""
    try:
        if _FIRST_PROCESS[0] == os.getpid():
            end = time.monotonic() + _SECONDS_TO_END
            while _RUNNING and time.monotonic() < end:
                time.sleep(0.02)
    except KeyboardInterrupt:
        os._exit(130)


def in_background(function: Callable[[], T]) -> "Future[T]":
    """Run in 64-bit mode on a thread of its own."""
    check_not_forked()
    future: Future[T] = Future()
    _RUNNING.add(future)
    future.add_done_callback(_RUNNING.discard)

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
    return int(loky.cpu_count())  # It knows the affinity, and a container's quota.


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
        self._is_stopped, self._outer = False, _OUTER.get()

    @property
    def is_stopping(self) -> bool:
        """Workers within another's task stop with it."""
        return self._is_stopped or (self._outer is not None and self._outer.is_stopping)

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
            _OUTER.set(self)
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
            self._is_stopped = True
            for thread in threads:
                thread.exception()
            raise
        if self.is_stopping:
            raise CancelledError
        return [results[place] for place in range(len(items))]
