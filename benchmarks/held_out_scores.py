"""Forecast held-out values by any method, and score them. Several benchmarks share this."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from auto_accuracy import peer
from tqdm import tqdm

import seasonax as sx

OURS = ["Auto", "Bastion", "Decomp", "Tbats", "Bats", "Stahl", "Mbsts"]
EVENTS = " with outliers"
# For `--short`. Default runs aim at precise components, and a forecast needs far less.
_SHORT_RUN = {
    "Bastion": {"chains": 2, "draws": 300, "warmup": 300, "thin": 3},
    "Mbsts": {"chains": 2, "draws": 250, "warmup": 200, "thin": 1},
}


def rows_of(method, case, is_short):
    """One row, and for our single models another of their own distribution (``exact=True``)."""
    name = method.removesuffix(EVENTS)
    if name not in OURS:
        with warnings.catch_warnings(action="ignore"):
            return [scores(case, peer(name, case)[:, :3]) | {"method": method, "warned": False}]
    options = {"outliers": "auto"} if method.endswith(EVENTS) else {}
    model, rows = getattr(sx, name)(**options), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        idata = sx.fit(
            model, case.past, progress=False, **_SHORT_RUN.get(name, {}) if is_short else {}
        )
        for is_exact in (False, True)[: 1 if name in ("Auto", "Mbsts") or options else 2]:
            table = sx.forecast(idata, len(case.future), exact=is_exact)
            kinds = {warning.category for warning in caught}
            rows.append(
                scores(case, table[["median", "lower", "upper"]].to_numpy())
                | {"method": method + ", exact" * is_exact, "warned": sx.DataWarning in kinds}
                | {"converged": sx.ConvergenceWarning not in kinds}
            )
    return rows


def scores(case, bands):
    """The interval score of the 95% band is scaled as MASE is (Gneiting and Raftery 2007)."""
    seen = ~np.isnan(case.future)
    (median, lower, upper), actual = np.nan_to_num(bands[seen]).T, case.future[seen]
    scale = case.past.diff(case.periods[0]).abs().mean()
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    low, high = case.past.min() / 3, 3 * case.past.max()
    is_absurd = ((median > high) & (actual <= high)) | ((median < low) & (actual >= low))
    return {
        "group": case.group,
        "series": case.name,
        "MASE": np.abs(actual - median).mean() / scale,
        "coverage": np.mean(outside == 0),
        "interval score": np.mean(upper - lower + 40 * outside) / scale,
        "absurd": bool(is_absurd.any()),
    }


def score_all(description, methods, cases):
    """Read the command line, and run each method that ``--keep`` does not hold already."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--methods", nargs="+", default=methods, choices=methods)
    parser.add_argument("--keep", type=Path, help="holds each method's scores, for later runs")
    parser.add_argument("--short", action="store_true", help="shorter chains for the samplers")
    options, tables = parser.parse_args(), []
    for method in options.methods:
        file = options.keep and options.keep / f"{method}.csv"
        if file and file.exists():
            tables.append(pd.read_csv(file))
            continue
        each = (rows_of(method, case, options.short) for case in tqdm(cases, method, disable=None))
        tables.append(pd.DataFrame([row for rows in each for row in rows]))
        if file:
            file.parent.mkdir(exist_ok=True)
            tables[-1].to_csv(file, index=False)
    return pd.concat(tables)
