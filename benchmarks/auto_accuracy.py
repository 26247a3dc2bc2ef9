"""Hold-out accuracy of ``Auto``, beside the seasonal naive forecast and statsforecast's models.

    python benchmarks/auto_accuracy.py [--methods Auto AutoETS] [--keep FOLDER]

Peers are given each series' periods, and its gaps filled. ``Auto()`` is given the dates alone.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from auto_series import held_out
from tqdm import tqdm

import seasonax as sx

SHARES = np.append([0.5, 0.025, 0.975], np.arange(1, 100) / 100)
PEERS = ["seasonal naive", "AutoETS", "AutoTBATS", "MSTL"]


def auto(case, y=None):
    idata = sx.fit(sx.Auto(), case.past if y is None else y, progress=False)
    return np.quantile(sx.predict(idata, len(case.future)), SHARES, axis=1).T


def peer(name, case):
    from statsforecast import models

    periods = [period for period in case.periods if period > 1]
    model = {
        "seasonal naive": lambda: models.SeasonalNaive(case.periods[0]),
        "AutoETS": lambda: models.AutoETS(case.periods[0]),
        "AutoTBATS": lambda: models.AutoTBATS(list(case.periods)),
        # With no season, MSTL is its trend's forecaster.
        "MSTL": lambda: models.MSTL(periods) if periods else models.AutoETS(model="ZZN"),
    }[name]()
    levels = np.round(100 * np.abs(2 * SHARES - 1)).astype(int)
    y = case.past.interpolate(limit_direction="both").to_numpy()
    ahead = model.fit(y).predict(len(case.future), level=sorted(set(levels.tolist()) - {0}))
    sides = np.where(SHARES < 0.5, "lo", "hi")
    keys = [
        f"{side}-{level}" if level else "mean" for side, level in zip(sides, levels, strict=True)
    ]
    return np.column_stack([np.ravel(ahead[key]) for key in keys])


def scores(case, quantiles):
    """CRPS is twice the mean loss of 99 quantiles, and is scaled as MASE is."""
    scale = case.past.diff(case.periods[0]).abs().mean()
    # A Box-Cox bound beyond the transform's range is NaN in statsforecast, where it means zero.
    errors = (case.future[:, None] - np.nan_to_num(quantiles))[~np.isnan(case.future)]
    rest = errors[:, 3:]
    return {
        "MASE": np.abs(errors[:, 0]).mean() / scale,
        "CRPS": 2 * np.mean(rest * (SHARES[3:] - (rest < 0))) / scale,
        "coverage": np.mean((errors[:, 1] >= 0) & (errors[:, 2] <= 0)),
    }


def run(method, cases):
    rows = []
    for case in tqdm(cases, method, disable=None):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            if method in PEERS:
                quantiles = peer(method, case)
            else:
                quantiles = auto(case, case.past.to_numpy() if method == "undated" else None)
        names = {"method": method, "group": case.group, "series": case.name}
        rows.append(names | scores(case, quantiles) | {"seconds": time.perf_counter() - start})
    return pd.DataFrame(rows)


def report(table):
    figures = ["MASE", "CRPS", "coverage", "seconds"]
    print(table.groupby("method", sort=False)[figures].mean().round(3))
    for name in figures:
        by_group = table.pivot_table(name, "group", "method", sort=False)
        print(f"\n{name}\n{by_group.round(3).to_string()}")
    wide = table.pivot(index=["group", "series"], columns="method", values=["MASE", "CRPS"])
    for name in [name for name in PEERS if {name, "Auto"} <= set(table["method"])]:
        gaps = wide.xs("Auto", axis=1, level=1) - wide.xs(name, axis=1, level=1)
        rows = {"mean": gaps.mean(), "se": gaps.sem(), "losses": (gaps > 0).sum()}
        print(f"\nAuto less {name}, on {len(gaps)} series\n{pd.DataFrame(rows).round(3)}")
        print(f"Worst: {gaps['MASE'].nlargest(3).round(2).to_dict()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    every = ["Auto", *PEERS]
    parser.add_argument("--methods", nargs="+", default=every, choices=[*every, "undated"])
    parser.add_argument("--keep", type=Path, help="holds each method's scores, for later runs")
    options, cases, tables = parser.parse_args(), list(held_out()), []
    for method in options.methods:
        file = options.keep and options.keep / f"{method}.csv"
        tables.append(pd.read_csv(file) if file and file.exists() else run(method, cases))
        if file:
            file.parent.mkdir(exist_ok=True)
            tables[-1].to_csv(file, index=False)
    report(pd.concat(tables))


if __name__ == "__main__":
    main()
