"""Time BASTION's whole posterior against robust MSTL's point estimate, in one run.

    SEASONAX_DATA=folder python benchmarks/bastion_speed.py [--rounds 3]

The folder holds ny_electricity.csv. Each round times MSTL, then a fresh process with an empty
cache, a second fit in that process, and a fresh process with the cache now filled. Peak memory
needs a Unix system.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PERIODS = (7, 365.25)


def child(path: str, seed: int, launched: float, refit: bool) -> None:
    """Report timings from the launch of this process, so that imports count."""
    import resource

    import seasonax as sx

    y = sx.read(path)
    idata = sx.fit(sx.Bastion(PERIODS), y, seed=seed, progress=False)
    report = {"first": time.time() - launched}
    if refit:
        sx.components(idata)
        unit = 1 if sys.platform == "darwin" else 1024
        report["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
        start = time.perf_counter()
        idata = sx.fit(sx.Bastion(PERIODS), y, seed=seed, progress=False)
        report["compiled"] = time.perf_counter() - start
        signal = sx.summary(idata)["diagnostics"].filter(regex="trend|seasonal", axis=0)
        report |= {"r_hat": signal["r_hat"].max(), "ess": signal["ess"].min()}
    print(json.dumps(report))


def launch(path: Path, seed: int, cache: str, refit: bool) -> dict[str, float]:
    environment = os.environ | {"SEASONAX_CACHE_DIR": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [
        sys.executable,
        __file__,
        "--child",
        json.dumps([str(path), seed, time.time(), refit]),
    ]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    report: dict[str, float] = json.loads(output)
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        child(*json.loads(options.child))
        return
    path = Path(os.environ.get("SEASONAX_DATA", ""), "ny_electricity.csv")
    if not path.is_file():
        print("Skipped: set SEASONAX_DATA to a folder that holds ny_electricity.csv.")
        return

    import pandas as pd
    from statsmodels.tsa.seasonal import MSTL

    y = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
    rows = []
    for seed in range(options.rounds):
        start = time.perf_counter()
        MSTL(y, periods=(7, 365), stl_kwargs={"robust": True}).fit()
        peer = time.perf_counter() - start
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = launch(path, seed, cache, True), launch(path, seed, cache, False)
        rows.append(
            {
                "MSTL (s)": peer,
                "compiled / MSTL": cold["compiled"] / peer,
                "cached / MSTL": warm["first"] / peer,
                "fresh / MSTL": cold["first"] / peer,
                "peak GB": cold["memory"],
                "R-hat": cold["r_hat"],
                "ESS": cold["ess"],
            }
        )
    table = pd.DataFrame(rows).rename_axis("seed")
    print(pd.concat([table, table.median().to_frame("median").T]).round(3).to_string())


if __name__ == "__main__":
    main()
