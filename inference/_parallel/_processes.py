"""Python processes that run batches, for fits that spend much of their time holding the GIL.

The standard pools do not serve: a forked JAX hangs, and a spawned process runs the user's script
again. Each process is a pool of its own, since one that dies takes its whole pool with it.
"""

import gc
import os
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import loky

from ...samplers._compiler import cache_setting

_IDLE_SECONDS = 120  # that a process keeps its compiled programs for another call
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE: dict[object, list[loky.ProcessPoolExecutor]] = defaultdict(list)


@contextmanager
def process(**variables: str) -> Iterator[loky.ProcessPoolExecutor]:
    """An idle one, if it was started as a new one would be. An error in the block kills it."""
    environment = dict(os.environ) | cache_setting() | _ONE_THREAD | variables
    idle = _IDLE[os.getpid(), frozenset(environment.items())]
    try:
        pool = idle.pop()
    except IndexError:
        pool = loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_begin, initargs=(os.getpid(),), env=environment
        )
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise
    idle.append(pool)


def _begin(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # What the imports made lasts, so no collection need search it.
    loky.process_executor._USE_PSUTIL = False  # It would take compiled programs for a leak.

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
