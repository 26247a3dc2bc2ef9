"""Run replicates in batches under ``jit(vmap(...))``, over the devices or the cores."""

import functools
import math
import uuid
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ...samplers._compiler import compiled
from .._tasks import Resources, run_tasks
from .._threads import available_cores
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


def run_batches(
    replicate: Replicate, seed: int, numbers: list[int], size: int, executor: Any
) -> Generator[Batch]:
    """Yield batches as they finish. Closing the iterator stops those not yet begun."""
    size, workers = min(size, len(numbers)), None
    if executor is None:
        devices = jax.local_devices()
        size = math.ceil(size / len(devices)) * len(devices)
        workers = max(1, available_cores() // len(devices)) if devices[0].platform == "cpu" else 1
    tasks = run_tasks(
        functools.partial(_run_batch, _Study(replicate), seed, size),
        lambda first: np.array(numbers[first : first + size], np.uint32),
        range(0, len(numbers), size),
        Resources(executor, workers, vectorize=False),
        is_light=False,
    )
    with closing(tasks):
        for _, outcome in tasks:
            yield outcome.result()


@dataclass(frozen=True)
class _Study:
    """Each worker traces it once for each call, since a design may read globals that change."""

    replicate: Replicate = field(compare=False)
    call: uuid.UUID = field(default_factory=uuid.uuid4)


def _run_batch(study: _Study, seed: int, size: int, numbers: np.ndarray) -> Batch:
    size += -size % jax.local_device_count()
    outputs = compiled(_replicates, study)(np.uint32(seed), np.resize(numbers, size))
    return Batch(numbers, *(np.asarray(part)[: len(numbers)] for part in outputs))


def _replicates(study: _Study, seed: Any, numbers: Any) -> Any:
    return batched(study.replicate)(seed, numbers)
