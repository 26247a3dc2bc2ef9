"""The trend's effective draws per second from Gibbs and from NUTS, on one series of design 1.

    python benchmarks/bastion_nuts.py [--seed 0]

Both run the same model with fit's default four chains, of 500 draws.
Times include compiling and warm-up.
"""

import argparse
import os
import time

import arviz as az
import jax
import numpy as np
import pandas as pd

import seasonax as sx
from seasonax.models.bastion.designs import PERIODS, design_1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    os.environ["SEASONAX_CACHE_DIR"] = "off"
    with jax.enable_x64(True):
        y = np.asarray(design_1(jax.random.key(seed))["y"])

    rows = {}
    for label, method in [("nuts", "nuts"), ("gibbs", "gibbs"), ("gibbs, compiled", "gibbs")]:
        start = time.perf_counter()
        idata = sx.fit(sx.Bastion(PERIODS[design_1]), y, method=method, draws=500, seed=seed)
        seconds, trend = time.perf_counter() - start, idata.posterior["trend"].to_dataset()
        ess, r_hat = (
            float(az.ess(trend)["trend"].median()),
            float(az.rhat(trend)["trend"].quantile(0.95)),
        )
        rows[label] = {
            "seconds": seconds,
            "median ESS": ess,
            "R-hat": r_hat,
            "ESS/s": ess / seconds,
        }
    table = pd.DataFrame(rows).T
    print(table.assign(ratio=table["ESS/s"] / table.loc["nuts", "ESS/s"]).round(3).to_string())


if __name__ == "__main__":
    main()
