"""Run replicates in batches under ``jit(vmap(...))``, over the devices or the cores."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._compile import compile_program
from .._threads import available_cores, in_background, wait_for
from ._replicate import Replicate

# A CPU gains nothing from wide batches, and narrow ones lose less to an interruption.
_BATCH_ON_A_CPU = 1
_MEMORY_SHARE, _ASSUMED_MEMORY = 0.25, 2**32
# For each point and chain: the copies that scoring makes of each draw, and the sweep's own work.
_BYTES_PER_DRAW, _BYTES_PER_SWEEP = 24, 4096


class Batch(NamedTuple):
    numbers: np.ndarray
    scores: np.ndarray
    failures: np.ndarray


def batch_size_for(replicate: Replicate, components: int, length: int, count: int) -> int:
    """As many as fit in a quarter of each device's memory."""
    devices = jax.local_devices()
    if devices[0].platform == "cpu":
        return _BATCH_ON_A_CPU * len(devices)
    memory = (devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    each = _BYTES_PER_SWEEP + _BYTES_PER_DRAW * replicate.draws * components
    most = max(1, int(_MEMORY_SHARE * memory / (replicate.chains * length * each))) * len(devices)
    return math.ceil(count / math.ceil(count / most))


def batched(replicate: Replicate) -> Callable[..., Any]:
    """A function of the seed and the replicates' numbers, which are shared among the devices."""
    function, devices = jax.vmap(replicate, (None, 0)), jax.local_devices()
    if len(devices) == 1:
        return function
    split = PartitionSpec("replicate")
    mesh, inputs = Mesh(devices, "replicate"), (PartitionSpec(), split)
    return jax.shard_map(function, mesh=mesh, in_specs=inputs, out_specs=split, check_vma=False)


def run_batches(replicate: Replicate, seed: int, numbers: list[int], size: int) -> Generator[Batch]:
    """Yield batches as they finish. Closing the iterator stops those not yet begun."""
    devices = jax.local_devices()
    size = math.ceil(min(size, len(numbers)) / len(devices)) * len(devices)
    program = wait_for(in_background(lambda: _compile(replicate, size)))
    waiting = deque(
        np.array(numbers[i : i + size], np.uint32) for i in range(0, len(numbers), size)
    )
    count, stop = len(waiting), threading.Event()
    finished: queue.SimpleQueue[Batch] = queue.SimpleQueue()

    def work() -> None:
        while not stop.is_set():
            try:
                batch = waiting.popleft()
            except IndexError:
                return
            outputs = program(np.uint32(seed), np.resize(batch, size))
            finished.put(Batch(batch, *(np.asarray(part)[: len(batch)] for part in outputs)))

    threads = max(1, available_cores() // len(devices)) if devices[0].platform == "cpu" else 1
    workers = [in_background(work) for _ in range(threads)]
    try:
        while count:
            try:
                batch = finished.get(timeout=0.1)
            except queue.Empty:
                for worker in filter(lambda worker: worker.done(), workers):
                    worker.result()
            else:
                count -= 1
                yield batch
    finally:
        stop.set()


def _compile(replicate: Replicate, size: int) -> jax.stages.Compiled:
    # Traced on every call, since a design may read globals that a notebook has changed.
    return compile_program(batched(replicate), np.uint32(0), np.zeros(size, np.uint32))
