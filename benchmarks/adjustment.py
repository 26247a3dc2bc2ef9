"""Seasonal adjustment beside X-13: official series, a known truth, revisions, and false effects.

    SEASONAX_DATA=folder python benchmarks/adjustment.py [official truth revisions false]

Errors are root mean squares of the growth from one row to the next, in percentage points. Series
are averaged geometrically.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import x13
from adjustment_series import official, simulated
from tqdm import tqdm

import seasonax as sx

MODELS = {"Adjust": sx.Adjust(), "Bastion": sx.Bastion(log=True)}
SPANS = {"to 2019": slice("2019"), "2020 and 2021": slice("2020", "2021")}


def adjusted(method, y):
    if method == "X-13":
        return x13.adjusted(y).to_frame("adjusted")
    return sx.components(sx.fit(MODELS[method], y, progress=False))


def distance(one, other, span=slice(None)):
    return 100 * np.sqrt((np.log(one / other).diff()[span] ** 2).mean())


def show(title, rows):
    """``rows`` holds figures by (series, method)."""
    table = pd.DataFrame(rows).T
    means = np.exp(np.log(table).groupby(level=1, sort=False).mean())
    print(f"\n{title}\n{means.round(3)}\nOver X-13's\n{(means / means.loc['X-13']).round(3)}")
    return table


def from_official(options):
    rows = {}
    sx.fit(sx.Adjust(), simulated(0).y, progress=False)  # The first call imports ArviZ.
    for name, series in tqdm(list(official()), disable=None):
        for method in ("X-13", *options.models):
            start = time.perf_counter()
            found = adjusted(method, series["nsa"])["adjusted"]
            rows[name, method] = {k: distance(found, series["sa"], v) for k, v in SPANS.items()}
            rows[name, method]["seconds"] = time.perf_counter() - start
    print(
        show("Distance from the official growth, 2002 to 2021", rows).unstack().round(2).to_string()
    )


def from_truth(options):
    rows, covered = {}, []
    for seed in tqdm(range(options.series), disable=None):
        y, truth = simulated(seed)
        growth = 100 * truth.pct_change()
        for method in ("X-13", "Adjust"):
            table = adjusted(method, y)
            level = 100 * np.sqrt(np.mean(np.log(table["adjusted"] / truth) ** 2))
            rows[seed, method] = {"growth": distance(table["adjusted"], truth), "level": level}
        covered.append(
            {
                name: true.between(table[f"{name}_lower"], table[f"{name}_upper"])[1:].mean()
                for name, true in (("adjusted", truth), ("growth", growth))
            }
        )
    table = show("Error from a known truth", rows)["growth"].unstack()
    print(f"Adjust is nearer in {(table['Adjust'] < table['X-13']).sum()} of {len(table)}")
    print(f"Coverage of 95% bands\n{pd.DataFrame(covered).agg(['mean', 'sem']).round(3)}")


def revisions(options):
    """First releases at eight dates of 2015 and 2016, against the series to 2019."""
    rows = {}
    for name, series in tqdm(list(official(last="2019")), disable=None):
        y = series["nsa"]
        ends = np.unique(y.index.searchsorted(pd.date_range("2015-01", "2016-12", periods=8)))
        for method in ("X-13", "Adjust"):
            final = adjusted(method, y)["adjusted"]
            gaps = np.array(
                [np.log(adjusted(method, y[:end])["adjusted"] / final[:end])[-2:] for end in ends]
            )
            sizes = {"growth": np.diff(gaps), "level": gaps[:, 1]}
            rows[name, method] = {k: 100 * np.sqrt(np.mean(v**2)) for k, v in sizes.items()}
    show("Revisions of first releases", rows)


def false_effects(options):
    kept = []
    for seed in tqdm(range(4 * options.series), disable=None):
        y = simulated(seed, calendar=False).y
        kept.append("seasonal_calendar" in adjusted("Adjust", y))
    print(f"\nCalendar effects are kept in {sum(kept)} of {len(kept)} series that have none")


def main():
    parts = {"official": from_official, "truth": from_truth, "revisions": revisions}
    parts["false"] = false_effects
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--series", type=int, default=48, help="that are simulated")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
