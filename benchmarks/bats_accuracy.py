"""Hold-out error and coverage on the M3 and Tourism competitions, beside the peers'.

    python benchmarks/bats_accuracy.py [--each 25] [--offset 0]

Each series has its competition's own horizon. A peer that is not installed is left out.
"""

import argparse

import numpy as np
import pandas as pd
from bats_peers import PEERS, available, mase
from real_series import competitions
from scipy import stats
from tqdm import tqdm

import seasonax as sx

LEVEL = 0.95


def ours(model):
    def fit(y, periods, horizon):
        idata = sx.fit(model(periods), y, progress=False)
        return {
            "aic": sx.summary(idata)["aic"],
            **sx.forecast(idata, horizon, level=LEVEL, exact=True),
        }

    return fit


def seasonal_naive(y, periods, horizon):
    (period,) = periods
    median = np.resize(y[-period:], horizon)
    variance = np.mean((y[period:] - y[:-period]) ** 2) * (1 + np.arange(horizon) // period)
    half = stats.norm.ppf((1 + LEVEL) / 2) * np.sqrt(variance)
    return {"median": median, "lower": median - half, "upper": median + half}


def scores(fit, past, future, period):
    """MSIS is the interval score of Gneiting and Raftery, scaled as MASE is."""
    # R gives no number for a bound beyond the transform's range.
    lower, upper = (pd.to_numeric(list(fit[key]), errors="coerce") for key in ("lower", "upper"))
    outside = np.maximum(lower - future, 0) + np.maximum(future - upper, 0)
    return {
        "MASE": mase(past, future, fit["median"], period),
        "coverage": np.mean(outside == 0),
        "MSIS": mase(past, upper - lower + 2 / (1 - LEVEL) * outside, 0, period),
        "AIC": fit.get("aic", np.nan),
    }


def report(table):
    figures = ["MASE", "coverage", "MSIS"]
    by_method = table.groupby("method", sort=False)
    print(by_method[figures].mean().assign(**{"median MASE": by_method["MASE"].median()}).round(3))
    print(table.pivot_table("MASE", "method", "group", sort=False).round(3))
    wide = table.pivot(index="series", columns="method", values=[*figures, "AIC"])
    for ours, peer in [("Tbats", "R tbats"), ("Tbats", "statsforecast"), ("Bats", "R bats")]:
        if peer not in wide["MASE"]:
            continue
        gaps = wide.xs(ours, axis=1, level=1) - wide.xs(peer, axis=1, level=1)
        print(f"\n{ours} less {peer}\n{gaps.agg(['mean', 'sem', 'max']).round(3)}")
        if gaps["AIC"].notna().any():
            print(f"AIC is over its plus 0.5 on {list(gaps.index[gaps['AIC'] > 0.5])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=25, help="series of each of the four kinds")
    parser.add_argument("--offset", type=int, default=0, help="picks other series")
    options = parser.parse_args()
    methods = {"Tbats": ours(sx.Tbats), "Bats": ours(sx.Bats)}
    methods |= {peer: PEERS[peer] for peer in available()} | {"seasonal naive": seasonal_naive}
    rows = []
    for group, name, past, future, period in tqdm(
        list(competitions(options.each, options.offset)), disable=None
    ):
        for method, fit in methods.items():
            figures = scores(fit(past, [period], len(future)), past, future, period)
            rows.append({"group": group, "series": name, "method": method, **figures})
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
