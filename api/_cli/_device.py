"""``seasonax device``: run small jobs on this machine's devices, and again on one CPU."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import seasonax as sx

from ..inference._parallel._local import process
from ..series._checks import whole
from ..series._errors import collected_warnings

_LENGTH, _PERIOD = 60, 12
_SHORT: dict[str, Any] = {"chains": 2, "draws": 200, "warmup": 100}
# Rounding may send a chain elsewhere, and then its results differ by their Monte Carlo error.
_TOLERANCES = {"a study": 0.2, "a batch of sampled fits": 0.2, "a batch of searches": 0.05}
_ONE_CPU = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1", "XLA_FLAGS": ""}


class Job(NamedTuple):
    values: np.ndarray
    units: np.ndarray  # in which to judge their differences
    seconds: tuple[float, float]  # with compiling, and without


def check_device(size: int) -> int:
    """The status is 1 if the results differ."""
    size, devices = whole("--size", size, 2, 4096), jax.local_devices()
    print(f"JAX {jax.__version__} has {len(devices)} of {devices[0].device_kind}.", flush=True)
    if devices[0].platform == "cpu":
        print('It sees no accelerator. For a GPU, install it as in pip install "jax[cuda12]".')
    here = run_jobs(size, is_batched=True)
    with process(**_ONE_CPU) as pool:
        table = compared(here, pool.submit(run_jobs, size, False).result())
    print(f"\n{size} series of {_LENGTH} steps\n{table.to_string(float_format='{:.2g}'.format)}\n")
    is_right = table["agrees"].all()
    print("The results agree." if is_right else "The results DIFFER. Set JAX_PLATFORMS=cpu.")
    return int(not is_right)


def compared(here: dict[str, Job], on_cpu: dict[str, Job]) -> pd.DataFrame:
    rows = {}
    for name, (values, units, (first, second)) in here.items():
        expected, gap = on_cpu[name], np.nan
        if values.shape == expected.values.shape:
            gap = np.sqrt(np.mean(((values - expected.values) / units) ** 2))
        rows[name] = {"difference": gap, "agrees": bool(gap <= _TOLERANCES[name])}
        rows[name] |= {"first run, s": first, "again, s": second, "CPU, s": expected.seconds[1]}
        rows[name]["speed over CPU"] = expected.seconds[1] / second
    return pd.DataFrame.from_dict(rows, "index")


def _design(key: Array) -> dict[str, Array]:
    steps, noise = jax.random.normal(key, (2, _LENGTH))
    trend, seasonal = 0.2 * steps.cumsum(), 2 * jnp.sin(2 * np.pi * np.arange(_LENGTH) / _PERIOD)
    return {"y": trend + seasonal + noise, "trend": trend}


def run_jobs(size: int, is_batched: bool) -> dict[str, Job]:
    rng, sampled = np.random.default_rng(0), sx.Bastion(_PERIOD, calendar=False)
    season = 2 * np.sin(2 * np.pi * np.arange(_LENGTH) / _PERIOD)[:, None]
    frame = (
        season + rng.normal(size=(_LENGTH, size)) + 0.2 * rng.normal(size=(_LENGTH, size)).cumsum(0)
    )

    def study() -> tuple[np.ndarray, np.ndarray]:
        batch_size = size if is_batched else None
        scores = sx.study(_design, sampled, size, batch_size=batch_size, progress=False, **_SHORT)
        errors, widths = scores.replicates[["mse", "width"]].to_numpy().T
        return np.sqrt(errors), widths / 4

    def batch(model: object, **settings: int) -> tuple[np.ndarray, np.ndarray]:
        options = {"keep": "components", "vectorize": is_batched, "progress": False}
        table = sx.fit_many(model, frame, **options, **settings).components()  # type: ignore[arg-type]
        return table["trend"].to_numpy(), (
            table["trend_upper"] - table["trend_lower"]
        ).to_numpy() / 4

    jobs = study, lambda: batch(sampled, **_SHORT), lambda: batch(sx.Decomp(_PERIOD, ar_order=0))
    return {name: _timed(job) for name, job in zip(_TOLERANCES, jobs, strict=True)}


def _timed(job: Callable[[], tuple[np.ndarray, np.ndarray]]) -> Job:
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        with collected_warnings():  # The runs are too short to converge, and need not.
            found = job()
        seconds.append(time.perf_counter() - began)
    return Job(*found, (seconds[0], seconds[1]))
