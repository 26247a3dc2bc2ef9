"""How each model's time and memory grow with the length, and its memory on six years of hours.

    SEASONAX_DATA=folder python benchmarks/scaling.py [growth] [hours] [--models Bastion ...]

Each fit runs in a process of its own. Peak memory needs a Unix system.
"""

import argparse
import json
import resource
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
from real_series import load
from timing import timed

import seasonax as sx

# With no search and a fixed number of sweeps, so that both lengths do the same work for each row.
SWEEPS = {"draws": 100, "warmup": 100, "thin": 1}
SETTLED = {"box_cox": False, "trend": True, "damped": False, "arma": (1, 0)}
MODELS = {
    "Bastion": (sx.Bastion((7, 365.25)), SWEEPS),
    "Decomp": (sx.Decomp((7, 365.25), ar_order=1, terms={365.25: 8}), {}),
    "Bats": (sx.Bats(7, seasonal=True, **SETTLED), {}),
    "Tbats": (sx.Tbats((7, 365.25), harmonics=3, **SETTLED), {}),
    "Mbsts": (sx.Mbsts((7, 365.25), harmonics={365.25: 3}), SWEEPS),
    "Stahl": (sx.Stahl((7, 365.25)), {}),
}
USUAL_DAYS = 2000


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def measure(name, size):
    """In this process."""
    warnings.simplefilter("ignore")
    if size == "hours":
        # MBSTS would sweep for most of an hour. Fewer sweeps store as many draws.
        y, short = load("tokyo_temperature"), {"warmup": 10, "thin": 1} if name == "Mbsts" else {}
        seconds, idata = timed(lambda: sx.fit(getattr(sx, name)(), y, **short))
        sx.components(idata)
        report = sx.summary(idata)
        figures = {"periods": report["model"].periods, "converged": report["converged"]}
        return figures | {
            "draws": report["sampling"]["draws"],
            "seconds": seconds,
            "GB": peak(),
            "notes": report["notes"],
        }
    (model, settings), time, rng = MODELS[name], np.arange(int(size)), np.random.default_rng(0)
    y = np.sin(2 * np.pi * time / 365.25) + (time % 7 > 4) + rng.normal(0, 0.3, len(time))
    y += rng.normal(0, 0.01, len(time)).cumsum()
    first, compiled = (timed(lambda: sx.fit(model, y, **settings))[0] for _ in range(2))
    return {"first": first, "compiled": compiled, "GB": peak()}


def apart(name, size):
    command = [sys.executable, __file__, "--one", name, str(size)]
    return pd.Series(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def growth(name):
    usual, tenfold = apart(name, USUAL_DAYS), apart(name, 10 * USUAL_DAYS)
    return pd.concat([(tenfold / usual).add_suffix(" ratio"), usual[["compiled", "GB"]]])


if __name__ == "__main__":
    parts = {"growth": growth, "hours": lambda name: apart(name, "hours")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--models", nargs="+", default=list(MODELS))
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        sys.exit(print(json.dumps(measure(*options.one))))
    for part in options.parts:
        for name in options.models:
            print(part, name, parts[part](name).to_dict(), flush=True)
