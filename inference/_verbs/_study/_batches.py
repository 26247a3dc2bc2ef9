"""Sample a batch of replicates under ``jit(vmap(...))``, and run on until each has converged."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from ....models.base import Sweep
from ....samplers._compiler import available_cores, compiled, wait_for
from ..._parallel._batch import is_out_of_memory
from ..._parallel._tasks import Resources
from ..._results._diagnostics import MOST_R_HAT
from ..._runners._chains import Span, run_sweeps

DOUBLINGS = 5

_FIT_STREAM = 2**32 - 1  # far from the streams that a design's own splits use
# A CPU gains nothing from wide batches, and narrow ones lose less to an interruption.
_BATCH_ON_A_CPU = 1
_MEMORY_SHARE, _ASSUMED_MEMORY = 0.25, 2**32
# For each point and chain: the copies that scoring makes of each draw, and the sweep's own work.
_BYTES_PER_DRAW, _BYTES_PER_SWEEP = 24, 4096


class Kernel(NamedTuple):
    """A sweep that is bound to one replicate."""

    sweep: Sweep
    data: Any
    record: Mapping[str, Any]  # the shapes of one
    keep: Callable[[dict[str, Array]], Any]  # what to store of it


class Trial(Hashable, Protocol):
    """What is done with each replicate. Equal trials share their programs."""

    @property
    def chains(self) -> int: ...
    @property
    def draws(self) -> int: ...

    def bind(self, sample: Any) -> Kernel: ...

    def judge(self, sample: Any, kept: Any) -> tuple[Any, Array]:
        """From what was kept, with chains and draws in front, to a report and its worst R-hat."""


class Lengths(NamedTuple):
    """They are traced, so that other lengths compile nothing."""

    warmup: int
    thin: int
    doublings: int


def run_batch(
    trial: Trial, lengths: Lengths, seed: int, numbers: Sequence[int], samples: Any, size: int
) -> list[Any]:
    """Each replicate's report, from the first run in which it converged, or else from the last.

    Each further run is twice as long, and takes all before it as warm-up. Spare lanes repeat a
    replicate, so that one program of this ``size`` serves every batch. One that is too large for
    the device is run in halves.
    """
    try:
        return _run_batch(trial, lengths, seed, numbers, samples, size)
    except jax.errors.JaxRuntimeError as error:
        if not is_out_of_memory(error) or size <= jax.local_device_count():
            raise
    halves = [slice(first, first + size // 2) for first in range(0, len(numbers), size // 2)]
    each = (run_batch(trial, lengths, seed, numbers[k], samples[k], size // 2) for k in halves)
    return [report for reports in each for report in reports]


def _run_batch(
    trial: Trial, lengths: Lengths, seed: int, numbers: Sequence[int], samples: Any, size: int
) -> list[Any]:
    lanes = np.resize(np.arange(len(numbers)), size + -size % jax.local_device_count())
    stacked = jax.tree.map(lambda *each: np.stack(each)[lanes], *samples)
    batch, word = (np.array(numbers, np.uint32)[lanes], stacked), np.uint32(seed)
    # The devices are no plain value, which keeps a sharded program out of our files.
    devices = tuple(jax.local_devices()) if jax.local_device_count() > 1 else ()
    start, advance = (compiled(batched, step, trial, devices) for step in (_start, _advance))
    warmup, thin, doublings = lengths
    span = Span(warmup + trial.draws * thin, warmup, 0, thin, -warmup)
    advance.prepare((word, span), (*batch, wait_for(start.prepare((word,), batch).shapes)))
    states = jax.device_get(start((word,), batch))
    reports: dict[int, Any] = {}
    for doubling in range(doublings + 1):
        states, found, r_hat = jax.device_get(advance((word, span), (*batch, states)))
        for lane in range(len(numbers)):
            if doubling == doublings or not r_hat[lane] > MOST_R_HAT:
                reports.setdefault(lane, jax.tree.map(itemgetter(lane), found))
        if len(reports) == len(numbers):
            break
        span = Span(2 * trial.draws * span.thin, warmup, span.first + span.sweeps, 2 * span.thin)
    return [reports[lane] for lane in range(len(numbers))]


def batched(
    step: Callable[..., Any], trial: Trial, devices: tuple[Any, ...], shared: Any, each: Any
) -> Any:
    """``step`` over the first axis of ``each``, which is divided among any ``devices``."""
    function = jax.vmap(lambda shared, each: step(trial, *shared, *each), (None, 0))
    if not devices:
        return function(shared, each)
    split, mesh = PartitionSpec("replicate"), Mesh(devices, "replicate")
    specifications: Any = {"in_specs": (PartitionSpec(), split), "out_specs": split}
    return jax.shard_map(function, mesh=mesh, check_vma=False, **specifications)(shared, each)


def _keys(trial: Trial, seed: Array, number: Array) -> Array:
    """For each chain, those of its start and of its sweeps."""
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), number), _FIT_STREAM)
    return jax.vmap(jax.random.split)(jax.random.split(key, trial.chains))


def _start(trial: Trial, seed: Array, number: Array, sample: Any) -> Any:
    kernel = trial.bind(sample)
    return jax.vmap(kernel.sweep.init, (0, None))(_keys(trial, seed, number)[:, 0], kernel.data)


def _advance(
    trial: Trial, seed: Array, span: Span, number: Array, sample: Any, states: Any
) -> tuple[Any, Any, Array]:
    sweep, data, record, keep = trial.bind(sample)
    one = jax.eval_shape(keep, record)
    empty = jax.tree.map(lambda each: jnp.zeros((trial.draws, *each.shape), each.dtype), one)

    def chain(key: Array, state: Any) -> tuple[Any, Any]:
        key_of = functools.partial(jax.random.fold_in, key)
        return run_sweeps(sweep, key_of, state, data, span, empty, keep)

    states, kept = jax.vmap(chain)(_keys(trial, seed, number)[:, 1], states)
    return states, *trial.judge(sample, kept)


def batch_size_for(trial: Trial, rows: int, length: int, count: int) -> int:
    """As many as fit in a quarter of each device's memory."""
    devices = jax.local_devices()
    if devices[0].platform == "cpu":
        return _BATCH_ON_A_CPU * len(devices)
    memory = (devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    each = _BYTES_PER_SWEEP + _BYTES_PER_DRAW * trial.draws * rows
    most = max(1, int(_MEMORY_SHARE * memory / (trial.chains * length * each))) * len(devices)
    return math.ceil(count / math.ceil(count / most))


def resources_for(executor: Any) -> Resources:
    """A batch for each core, or one at a time on accelerators."""
    devices, workers = jax.local_devices(), None
    if executor is None:
        workers = max(1, available_cores() // len(devices)) if devices[0].platform == "cpu" else 1
    return Resources(executor, workers, vectorize=False)
