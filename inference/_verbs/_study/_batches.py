"""Run replicates: in batches under ``jit(vmap(...))``, or one fit at a time on the host."""

import functools
import math
import uuid
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from scipy import special

from ....models._components._names import MOMENTS
from ....samplers._compiler import available_cores, compile_program, compiled
from ....series._errors import InputError
from ..._parallel._tasks import Resources, run_tasks
from ..._results._result import Result
from ..._runners._dispatch import run
from ..._runners._fitting import ESTIMATING, Fitting, Request, Settings
from .._summary import has_converged
from ._replicate import BAD_SERIES, BAD_TRUTH, NO_OPTIMUM, NOT_FINITE, Replicate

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
    task = functools.partial(_run_batch, _Study(replicate), seed, size)
    batches = np.split(np.array(numbers, np.uint32), range(size, len(numbers), size))
    resources = Resources(executor, workers, vectorize=False)
    tasks = run_tasks(task, batches.__getitem__, range(len(batches)), resources, is_light=False)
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


def run_fits(
    replicate: Replicate, seed: int, numbers: list[int], executor: Any, shape: tuple[int, int]
) -> Generator[Batch]:
    """The series are simulated here, so that the design need not travel. Scores have ``shape``."""
    order: list[str] = []  # A compiled function sorts the names of its results.

    def simulate(number: Array) -> Any:
        given, truth = replicate.simulate(jax.random.fold_in(jax.random.key(seed), number))
        order[:] = truth
        return given, truth

    with jax.enable_x64(True):
        program = compile_program(simulate, np.uint32(0))

    def item(number: int) -> tuple[int, Any, dict[str, np.ndarray]]:
        with jax.enable_x64(True):
            given, truth = jax.device_get(program(np.uint32(number)))
        return (seed + number) % 2**32, given, {name: truth[name] for name in order}

    score = functools.partial(_score, replace(replicate, design=dict))
    is_light = replicate.model.methods[0] in ESTIMATING
    with closing(run_tasks(score, item, numbers, Resources(executor), is_light=is_light)) as tasks:
        for number, outcome in tasks:
            scores, failure = outcome.result()
            scores = np.broadcast_to(scores, (1, *shape))
            yield Batch(np.array([number]), scores, np.array([failure]))


def _score(replicate: Replicate, item: Any) -> tuple[np.ndarray | float, int]:
    (seed, given, truth), model, level = item, replicate.model, replicate.level
    data, method = replicate.data(given), model.methods[0]
    if np.isinf(data.y).any():
        return np.nan, BAD_SERIES
    if not all(np.isfinite(values).all() for values in truth.values()):
        return np.nan, BAD_TRUTH
    settings, is_sampled = Settings(method, 1, 0), method not in ESTIMATING
    if is_sampled:
        request = Request(replicate.draws, replicate.warmup, replicate.thin)
        settings = Settings(method, replicate.chains, seed, request)
    try:
        fitting = Fitting.of(model, *replicate.arguments(data), settings)
        groups = run(replace(fitting, with_prior=False))
    except InputError:
        return np.nan, BAD_SERIES
    except FloatingPointError:
        return np.nan, NOT_FINITE if is_sampled else NO_OPTIMUM
    if is_sampled:
        values = {name: groups["posterior"][name].to_numpy() for name in truth.keys() - {"signal"}}
        return np.asarray(replicate.scores(replicate.errors(values, truth), truth)), 0
    if not has_converged(groups):
        return np.nan, NO_OPTIMUM
    bands, rows = _bands(Result.open(groups), level), []
    for name, values in truth.items():
        lower, center, upper = bands[name] - values
        covered = (lower <= 0) & (upper >= 0)
        rows.append([np.mean(center**2), covered.mean(), np.mean(upper - lower), np.nan])
    return np.array(rows), 0


def _bands(result: Result, level: float) -> dict[str, np.ndarray]:
    """The lower end, the estimate and the upper end, in the design's units: (3, time)."""
    reach = special.ndtri((1 + level) / 2) * np.array([[-1], [0], [1]])

    def band(name: str) -> np.ndarray:
        moments = result.groups[MOMENTS].sel(component=name)
        return np.asarray(moments["mean"].values + reach * np.sqrt(moments["variance"].values))

    trend, seasonal, signal = map(band, ("trend", "seasonal", "trend_and_seasonal"))
    if not result.model.log:  # A Box-Cox transform that the search chose is undone.
        inverse = result.transform.inverse
        seasonal = inverse(trend[1] + seasonal) - inverse(trend[1])
        trend, signal = inverse(trend), inverse(signal)
    return {"trend": trend, "seasonal": seasonal, "signal": signal}
