"""Time a call in this process, or run a function in a new one."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

CHILD = """
import json, os, warnings
if {cores}:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
warnings.showwarning = lambda *_, **__: None  # statsmodels resets the filters
from {module} import {name}
print(json.dumps({name}(*{arguments!r})))
"""


def timed(function, repeats=1):
    """The median seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), result


def apart(function, *arguments, cache="off", cores=0):
    """The result of a benchmark's function, as JSON from a new process. ``cores`` needs Linux."""
    module = Path(function.__code__.co_filename).stem
    code = CHILD.format(module=module, name=function.__name__, arguments=arguments, cores=cores)
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    variables = {"PYTHONPATH": path, "SEASONAX_CACHE_DIR": cache, "LAUNCHED": str(time.time())}
    environment = {
        k: v for k, v in (os.environ | variables).items() if k != "JAX_COMPILATION_CACHE_DIR"
    }
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def since_launch():
    """Seconds, within ``apart``."""
    return time.time() - float(os.environ["LAUNCHED"])


def peak_memory(process="self"):
    """In GB. Outside Linux it is this process's, and no less than its parent's."""
    if (status := Path(f"/proc/{process}/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_fresh_process(model, series):
    """Both are source code. The time includes imports, and there is no disk cache."""
    return apart(_first_fit, model, series)


def _first_fit(model, series):
    import real_series

    import seasonax as sx

    report = sx.summary(idata := sx.fit(*eval(f"{model}, {series}", vars(real_series))))
    seconds = since_launch()
    sx.components(idata)
    return {"seconds": seconds, "peak GB": peak_memory(), "converged": report["converged"]}


def run_parts(description, *functions):
    """Print the table of each function that the command line names, or of all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {list(parts)}")
    for name in parser.parse_args().parts or parts:
        table = parts[name]().to_string(float_format="{:.4g}".format, na_rep="")
        print(f"\n{parts[name].__doc__}\n{table}", flush=True)
