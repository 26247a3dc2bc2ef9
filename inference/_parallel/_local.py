"""Run tasks on this machine: on threads, and in further processes where those would queue."""

import contextlib
import functools
import pickle
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, wait
from itertools import chain
from typing import Any

from ...samplers._compiler import in_background
from ._batch import Job, Outcome, Queue, lost, pack, run_packed
from ._processes import process

_SECONDS_TO_STOP = 2
_BATCHES_IN_HAND = 2  # so that a process never waits for its next
# With every core busy, handing each call to a thread of XLA's slows a small fit. The setting is
# global, so it is for our own processes alone.
_SETTINGS = {"JAX_PLATFORMS": "cpu", "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false"}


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
