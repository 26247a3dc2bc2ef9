"""Each model's time and peak memory on six years of hours, in a process of its own.

SEASONAX_DATA=folder python benchmarks/long_series.py [MODEL ...]
"""

import sys

from real_series import load
from suite_cases import MODELS
from timing import apart, peak_memory, timed

import seasonax as sx


def measure(name):
    # MBSTS would sweep for most of an hour. Fewer sweeps store as many draws.
    y, short = load("tokyo_temperature"), {"warmup": 10, "thin": 1} if name == "Mbsts" else {}
    seconds, idata = timed(lambda: sx.fit(getattr(sx, name)(), y, **short))
    sx.components(idata)
    report = sx.summary(idata)
    figures = {"periods": report["model"].periods, "draws": report["sampling"]["draws"]}
    figures |= {"seconds": seconds, "GB": peak_memory()}
    return figures | {key: report[key] for key in ("converged", "notes")}


if __name__ == "__main__":
    load("tokyo_temperature")  # Skip before any work if it is absent.
    for name in sys.argv[1:] or MODELS:
        print(name, apart(measure, name), flush=True)
