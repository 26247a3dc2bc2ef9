"""Time a call in this process, or a first fit in a new one."""

import json
import os
import subprocess
import sys
import time

import numpy as np

CHILD = """
import json, resource, sys, time
import seasonax as sx
from real_series import *
report = sx.summary(idata := sx.fit({model}, {series}, progress=False))
seconds = time.time() - {launched}
sx.components(idata)
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(json.dumps({{"seconds": seconds, "peak GB": peak / 1e9, "converged": report["converged"]}}))
"""


def timed(function, repeats=1):
    """The median seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), result


def in_fresh_process(model, series):
    """Both are source code. The time includes imports, and there is no disk cache.

    A child inherits its parent's peak memory, so call this before fitting anything here.
    """
    code = CHILD.format(model=model, series=series, launched=time.time())
    path = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "SEASONAX_CACHE_DIR": "off"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)
