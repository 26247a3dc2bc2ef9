"""Forecasts that add up, and totals by month, on Madrid's transport and on US retail sales.

    SEASONAX_DATA=folder python benchmarks/totals.py [--origins 4]

Scores are means over the series and the origins. CRPS is over the seasonal naive forecast's mean
absolute error in the past, as MASE is. "Bottom up" adds the parts' independent paths.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from real_series import load

import seasonax as sx

SHARES = np.arange(1, 20) / 20


def madrid():
    table = load("madrid_transport")
    return table, {"total": list(table.drop(columns="total"))}, sx.Auto(7, holidays="ES"), 7, 28


def retail():
    """The published kinds do not fill their totals, so each total has a part for the rest."""
    codes = ["total", "441", "442", "444", "445", "4453", "446", "447", "4481", "452", "4541"]
    table = pd.DataFrame({k: load(f"official/us_retail_{k}")["nsa"] for k in codes})["2005":"2019"]
    tree = {"total": [k for k in codes if k not in ("total", "4453")], "445": ["4453"]}
    for total, kinds in tree.items():
        table[f"rest of {total}"] = table[total] - table[kinds].sum(axis=1)
        kinds.append(f"rest of {total}")
    return table, tree, sx.Auto(12), 12, 12


def scores(paths, actual, scale):
    errors = actual.to_numpy() - np.quantile(paths, SHARES, axis=1)
    lower, upper = np.quantile(paths, [0.025, 0.975], axis=1)
    return {
        "mase": np.mean(np.abs(actual.to_numpy() - np.median(paths, axis=1))) / scale,
        "crps": 2 * np.mean(errors * (SHARES[:, None] - (errors < 0))) / scale,
        "coverage": np.mean((lower <= actual) & (actual <= upper)),
    }


def at_origin(table, tree, model, period, horizon, end):
    past, later = table.iloc[:end], table.iloc[end : end + horizon]
    fits = sx.fit_many(model, past)
    separate = {name: sx.predict(fits[name], horizon) for name in table}

    def added(name):
        return sum(map(added, tree[name])) if name in tree else separate[name]

    methods = {"separate": separate, "bottom up": {name: added(name) for name in table}}
    methods["reconciled"] = sx.reconcile(fits, tree, horizon, paths=True)
    for name in table:
        scale = past[name].diff(period).abs().mean()
        for method, paths in methods.items():
            kind = "top" if name == "total" else "others"
            yield {"series": kind, "method": method} | scores(paths[name], later[name], scale)
        unit, code = ("month", "M") if period == 7 else ("year", "Y")
        totals = sx.predict(fits[name], 1, total=unit)
        actual = table[name].groupby(table.index.to_period(code)).sum()[totals.index]
        yield {"series": "all", "method": f"the {unit}'s total"} | {
            "coverage": scores(totals, actual, 1)["coverage"]
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--origins", type=int, default=4)
    count = parser.parse_args().origins
    warnings.simplefilter("ignore")
    for case in (madrid, retail):
        table, *rest, horizon = case()
        # The origins fall at different places in the month or the year.
        ends = len(table) - horizon - 4 - (horizon - 1) * np.arange(count)
        rows = pd.DataFrame([row for end in ends for row in at_origin(table, *rest, horizon, end)])
        print(
            f"{case.__name__}\n{rows.groupby(['series', 'method']).mean().round(3)}\n", flush=True
        )


if __name__ == "__main__":
    main()
