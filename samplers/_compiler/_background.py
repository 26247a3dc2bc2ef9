"""Work on another thread, so that the main one is free to hear Ctrl-C."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import jax

T = TypeVar("T")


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
