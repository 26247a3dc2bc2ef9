"""Every model beside a peer, its start-up and growth, and many series, in one run.

    SEASONAX_DATA=folder python benchmarks/suite.py [PART ...]

It needs the extra `peers`. Each measurement has a process of its own.
"""

import importlib
import subprocess
import sys
import tempfile

import many_series
import numpy as np
import pandas as pd
from point_estimates import beside_mstl, beside_x13
from suite_cases import DAILY, MODELS, OURS, PEERS, SETTLED, daily, monthly, series_for
from timing import apart, peak_memory, run_parts, since_launch, timed

import seasonax as sx

USUAL_DAYS = 2000


def our_calls(name):
    data, model = series_for(name), OURS[name]()
    idata = sx.fit(model, *data)
    first = since_launch()
    sx.components(idata)
    peak = peak_memory()
    compiled, idata = timed(lambda: sx.fit(model, *data), 1 if name in ("Bastion", "Mbsts") else 5)
    report = sx.summary(idata)
    assert report["converged"], report
    ess = np.nan
    if "diagnostics" in report:
        ess = report["diagnostics"].filter(regex="trend|seasonal", axis=0)["ess"].min()
    return {"first": first, "compiled": compiled, "GB": peak, "ess": ess}


def peers_calls(name):
    data, peer = series_for(name), PEERS[name][1]
    peer(*data)
    return {"first": since_launch(), "again": timed(lambda: peer(*data))[0], "GB": peak_memory()}


def models():
    """The peer's time over ours. A first and a cached call are fresh processes, with imports."""
    rows = {}
    print(f"The daily series is {daily().name}: {DAILY} if SEASONAX_DATA has it, or else births.")
    for name in MODELS:
        with tempfile.TemporaryDirectory() as cache:
            cold, peer = apart(our_calls, name, cache=cache), apart(peers_calls, name)
            warm = apart(our_calls, name, cache=cache)
        compiled = (cold["compiled"] + warm["compiled"]) / 2
        rows[name] = {
            "peer": PEERS[name][0],
            "its seconds": peer["again"],
            "first": peer["first"] / cold["first"],
            "cached": peer["first"] / warm["first"],
            "compiled": peer["again"] / compiled,
            "ESS / s": cold["ess"] / compiled,
            "peak GB": cold["GB"],
            "memory / its": cold["GB"] / peer["GB"],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def monthly_calls(name):
    import jax

    model, y, compiles = getattr(sx, name)(12), monthly(), []
    for module in (sx.fit.__module__, "arviz"):
        importlib.import_module(module)
    imports = since_launch()
    first, compiled = (timed(lambda: sx.fit(model, y))[0] for _ in range(2))
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiles.append("compile" in event)
    )
    sx.fit(model, 2 * y[31:])
    return {"imports": imports, "first": first, "compiled": compiled, "compiles": sum(compiles)}


def startup():
    """Seconds for a default monthly fit. The allowance is twice the compiled time, plus 3."""
    command = [sys.executable, "-m", "seasonax", "--help"]
    seconds = timed(lambda: subprocess.run(command, capture_output=True, check=True), 5)[0]
    rows = {"--help": {"imports": seconds}}
    for name in MODELS:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (apart(monthly_calls, name, cache=cache) for _ in range(2))
        rows[name] = {
            "imports": warm["imports"],
            "empty cache": cold["first"],
            "warm cache": warm["first"],
            "compiled": warm["compiled"],
            "warm / allowance": warm["first"] / (2 * warm["compiled"] + 3),
            "compiles for another series": cold["compiles"],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def sized_calls(name, length):
    (model, settings), time, rng = SETTLED[name](), np.arange(length), np.random.default_rng(0)
    y = np.sin(2 * np.pi * time / 365.25) + (time % 7 > 4) + rng.normal(0, 0.3, length)
    y += rng.normal(0, 0.01, length).cumsum()
    first, compiled = (timed(lambda: sx.fit(model, y, **settings))[0] for _ in range(2))
    return {"compiled": compiled, "first": first, "GB": peak_memory()}


def growth():
    """The cost of 20,000 simulated days over that of 2,000."""
    rows = {}
    for name in MODELS:
        usual, tenfold = (pd.Series(apart(sized_calls, name, k * USUAL_DAYS)) for k in (1, 10))
        rows[name] = {**(tenfold / usual), "GB at 2,000": usual["GB"]}
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    many = many_series.throughput, many_series.cores, many_series.memory
    run_parts(__doc__, beside_x13, beside_mstl, models, startup, growth, *many)
