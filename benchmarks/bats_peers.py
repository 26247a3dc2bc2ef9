"""The automatic fits of R's forecast and of statsforecast. Either may be absent."""

import json
import shutil
import subprocess
import time
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np


def available():
    """The names of the peers that are installed."""
    check = ["Rscript", "-e", "library(forecast); library(jsonlite)"]
    has_r = shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode
    names = [name for name in PEERS if (has_r if name.startswith("R ") else find_spec(name))]
    if absent := [name for name in PEERS if name not in names]:
        print(f"Not installed, so left out: {', '.join(absent)}.")
    return names


def mase(past, future, forecast, period):
    """The mean absolute error, over that of the seasonal naive forecast within ``past``."""
    lag = round(period)
    return np.abs(future - np.asarray(forecast)).mean() / np.abs(past[lag:] - past[:-lag]).mean()


@cache
def _r_process():
    command = ["Rscript", Path(__file__).with_name("bats_peer.R")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def r_fit(model, y, periods, horizon, cores=2):
    """``model`` is "bats" or "tbats". R spreads a series of over 1,000 values over ``cores``."""
    job = {"model": model, "y": list(y), "periods": periods, "horizon": horizon, "cores": cores}
    print(json.dumps(job), file=_r_process().stdin, flush=True)
    return json.loads(_r_process().stdout.readline())


def statsforecast_fit(y, periods, horizon):
    """It takes whole periods only."""
    from statsforecast.models import AutoTBATS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        model = AutoTBATS([round(period) for period in periods]).fit(np.asarray(y, float))
        seconds = time.perf_counter() - start
        ahead = model.predict(horizon, level=[95])
    columns = {"median": "mean", "lower": "lo-95", "upper": "hi-95"}
    bands = {ours: np.ravel(ahead[theirs]).tolist() for ours, theirs in columns.items()}
    return {"seconds": seconds, **bands}


PEERS = {
    "R tbats": partial(r_fit, "tbats"),
    "R bats": partial(r_fit, "bats"),
    "statsforecast": statsforecast_fit,
}
