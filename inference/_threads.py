"""Work on other threads, so that the main one is free to hear Ctrl-C."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

T = TypeVar("T")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    """Chains already fill the cores, and LAPACK's own threads would spin while waiting for one."""
    limits: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limits


def in_background(function: Callable[[], T]) -> "Future[T]":
    """Run in 64-bit mode on a thread that an interrupted process does not wait for."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            with jax.enable_x64(True):  # The setting is local to each thread.
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def wait_for(future: "Future[T]", meanwhile: Callable[[], object] = lambda: None) -> T:
    """Wait in short naps, since Windows cannot interrupt a long one."""
    while not wait([future], timeout=0.1).done:
        meanwhile()
    return future.result()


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
