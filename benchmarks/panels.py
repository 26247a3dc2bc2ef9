"""``Auto`` on public panels of counts and of cash withdrawals, beside Chronos-2.

    SEASONAX_DATA=folder python benchmarks/panels.py [--methods Auto Chronos-2] [--offset 0]

The score is twice the mean loss of the quantiles 0.1 to 0.9, scaled as MASE is. Samples are evenly
spaced, and ``--offset`` moves them along. Chronos-2 needs the package chronos-forecasting.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

SHARES = np.arange(1, 10) / 10
# The first date, the step, the period that scales the loss, and the size of a sample.
PANELS = {
    "car_parts": ("1998-01-01", "MS", 12, 60),
    "hospital": ("2000-01-01", "MS", 12, 40),
    "nn5_daily": ("1996-03-18", "D", 7, 12),
}


def every_series(panel):
    """Pairs of the past and the future. Of the car parts, only those with no gaps."""
    path = Path(os.environ.get("SEASONAX_DATA", ""), "panels", f"{panel}.csv.gz")
    if not path.is_file():
        print(f"Skipped: set SEASONAX_DATA to a folder that holds panels/{path.name}.")
        sys.exit(0)
    (first, step, period, _), pairs = PANELS[panel], []
    for _, rows in pd.read_csv(path).groupby("id", sort=False):
        y = pd.Series(rows["y"].to_numpy(float), pd.date_range(first, periods=len(rows), freq=step))
        past = y[~rows["test"].to_numpy(bool)]
        if past.diff(period).abs().mean() > 0 and (panel != "car_parts" or y.notna().all()):
            pairs.append((past, y.to_numpy()[len(past) :]))
    return pairs


def sample(panel, offset=0, size=None):
    pairs, size = every_series(panel), size or PANELS[panel][3]
    return pairs[offset :: len(pairs) // size][:size]


def loss(panel, past, future, quantiles):
    """``quantiles`` has shape (time, share)."""
    errors = (future[:, None] - quantiles)[~np.isnan(future)]
    return 2 * np.mean(errors * (SHARES - (errors < 0))) / past.diff(PANELS[panel][2]).abs().mean()


def auto(pairs):
    import seasonax as sx

    for past, future in pairs:
        with warnings.catch_warnings(action="ignore"):
            paths = sx.predict(sx.fit(sx.Auto(), past, progress=False), len(future))
        yield np.quantile(paths, SHARES, axis=1).T


def chronos(pairs):
    from chronos import BaseChronosPipeline

    model = BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    pasts = [past.to_numpy(np.float32) for past, _ in pairs]
    found, _ = model.predict_quantiles(pasts, len(pairs[0][1]), SHARES.tolist())
    return [each[0].numpy() for each in found]


METHODS = {"Auto": auto, "Chronos-2": chronos}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["Auto"], choices=METHODS)
    parser.add_argument("--panels", nargs="+", default=list(PANELS), choices=PANELS)
    parser.add_argument("--offset", type=int, default=0)
    parser.add_argument("--size", type=int)
    arguments = parser.parse_args()
    for panel in arguments.panels:
        pairs = sample(panel, arguments.offset, arguments.size)
        for method in arguments.methods:
            start = time.perf_counter()
            found = zip(pairs, METHODS[method](pairs), strict=True)
            losses = pd.Series([loss(panel, *pair, quantiles) for pair, quantiles in found])
            each = (time.perf_counter() - start) / len(pairs)
            print(f"{panel}, {method}: {losses.mean():.3f} ({losses.sem():.3f}), {each:.2f} s each")
