"""Run tasks on this machine: on threads, and in processes if they would queue for the GIL.

The standard pools do not serve: a forked JAX hangs, and a spawned process runs the user's script
again. Each process is a pool of its own, since one that dies takes its whole pool with it.
"""

import contextlib
import functools
import gc
import os
import pickle
import queue
import signal
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager
from itertools import chain
from multiprocessing import util
from typing import Any

import loky

from ...samplers._compiler import cache_setting, in_background
from ._batch import Job, Outcome, Queue, lost, pack, run_packed

_IDLE_SECONDS = 120  # that a process keeps its compiled programs for another call
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE: dict[object, list[loky.ProcessPoolExecutor]] = defaultdict(list)
_SECONDS_TO_STOP = 2
_BATCHES_IN_HAND = 2  # so that a process never waits for its next
# With every core busy, handing each call to a thread of XLA's slows a small fit. The setting is
# global, so it is for our own processes alone.
_SETTINGS = {"JAX_PLATFORMS": "cpu", "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false"}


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
        # At its exit, a user's forked worker would otherwise wait until this one had expired.
        util.Finalize(pool, pool.shutdown, (True, True), exitpriority=30)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise
    idle.append(pool)


def _begin(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # What the imports made lasts, so no collection need search it.
    loky.process_executor._USE_PSUTIL = False  # Its leak check would restart a busy worker.

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()


class Local:
    def __init__(self, job: Job, item: Callable[[int], Any], waiting: Queue):
        self._job, self._item, self._waiting = job, item, waiting
        self._stop = threading.Event()
        self._busy: set[Any] = set()

    def run(self, threads: int, cores: int, processes: int) -> Generator[tuple[int, Outcome]]:
        """Each thread's task may use so many ``cores``."""
        count, self._workers = len(self._waiting), threads + processes
        # Workers wait while it is full, so results cannot pile up.
        self._finished: queue.Queue[tuple[int, Outcome]] = queue.Queue(8 * self._workers)
        ours = [in_background(functools.partial(self._here, cores)) for _ in range(threads)]
        others = [in_background(self._elsewhere) for _ in range(processes)]
        try:
            while count:
                try:
                    finished = self._finished.get(timeout=0.1)
                except queue.Empty:
                    for worker in filter(lambda worker: worker.done(), ours + others):
                        worker.result()
                else:
                    count -= 1
                    yield finished
        finally:
            self._stop.set()
            for pool in list(self._busy):
                pool.shutdown(wait=False, kill_workers=True)
            wait(ours, _SECONDS_TO_STOP)

    def _here(self, cores: int) -> None:
        while places := self._take(from_end=False):
            self._report(places, self._job.run(list(map(self._item, places)), cores, self._stop))

    def _elsewhere(self) -> None:
        """From the other end, where the sizes differ, so that two programs compile at once."""
        try:
            self._feed(deque([[]]), may_take=False)  # It gets no work until its imports are done.
        except (OSError, BrokenExecutor):
            return  # Where Python cannot be started, the threads do everything.
        while self._waiting and not self._stop.is_set():
            sent: deque[list[int]] = deque()
            try:
                self._feed(sent, may_take=True)
            except BrokenExecutor:
                for place in chain(*sent):
                    self._retry(place)

    def _retry(self, place: int) -> None:
        if not self._stop.is_set():
            try:
                self._feed(deque([[place]]), may_take=False)
            except BrokenExecutor as error:
                self._report([place], [lost(error)])

    def _feed(self, sent: deque[list[int]], may_take: bool) -> None:
        """Run batches in one process. If it dies, ``sent`` holds those that it had."""
        with process(**_SETTINGS) as pool:

            def submit(places: list[int]) -> Any:
                return pool.submit(run_packed, pack(self._job, list(map(self._item, places))))

            futures = deque(map(submit, sent))
            while True:
                while may_take and len(sent) < _BATCHES_IN_HAND and (places := self._take(True)):
                    sent.append(places)
                    futures.append(submit(places))
                if not sent:
                    break
                if sent[0]:  # One that is only starting may serve a later call.
                    self._busy.add(pool)
                outcomes = pickle.loads(futures.popleft().result())
                if len(sent) == 1:
                    self._busy.discard(pool)
                self._report(sent.popleft(), outcomes)

    def _take(self, from_end: bool) -> list[int]:
        return [] if self._stop.is_set() else self._waiting.take(self._workers, from_end)

    def _report(self, places: list[int], outcomes: list[Outcome]) -> None:
        for finished in zip(places, outcomes, strict=True):
            while not self._stop.is_set():
                with contextlib.suppress(queue.Full):
                    self._finished.put(finished, timeout=0.1)
                    break
