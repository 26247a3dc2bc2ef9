"""``impact`` at events that never happened, in real series, beside a port of CausalImpact.

    SEASONAX_DATA=folder python benchmarks/placebo_events.py [--methods seasonax] [--seed 0]

A false alarm is a 95% interval of the cumulative effect that excludes zero. Power is the share of
intervals that lie above zero once the later values are lifted. The method ``checked`` also counts
the warnings of the placebo check. ``pycausalimpact`` needs that package, with pandas below 2.1 and
statsmodels below 0.15, and not Seasonax.
"""

import argparse
import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

LIFTS = 0.02, 0.05, 0.1
MOST_CONTROLS = 8


def table(name):
    path = Path(os.environ.get("SEASONAX_DATA", ""), name)
    if not path.is_file():
        print(f"Skipped: set SEASONAX_DATA to a folder that holds {name}.")
        sys.exit(0)
    return (
        pd.read_csv(path) if "panels" in name else pd.read_csv(path, index_col=0, parse_dates=[0])
    )


def panel(name, first, step):
    wide = table(f"panels/{name}.csv.gz").pivot(index="t", columns="id", values="y")
    return wide.set_axis(pd.date_range(first, periods=len(wide), freq=step))


def sources():
    """Each has series side by side, its period, the rows before an event and after, and a count."""
    codes = ["441", "442", "444", "445", "446", "447", "4481", "452", "4541", "722"]
    retail = {code: table(f"official/us_retail_{code}.csv")["nsa"] for code in codes}
    retail, fuel = pd.DataFrame(retail)[:"2019"], table("spain_fuel.csv")["1990":"2019"]
    roads = table("seatbelts.csv")[:"1982"][["drivers", "front", "rear"]]
    madrid = table("madrid_transport.csv").drop(columns="total")
    hours = panel("m4_hourly", "2017-01-02", pd.Timedelta(hours=1))[:700]
    return {
        "hospital": (panel("hospital", "2000-01-01", "MS"), 12, 60, 12, 24),
        "retail": (retail, 12, 120, 12, 24),
        "fuel": (fuel, 12, 120, 6, 12),
        "roads": (roads, 12, 120, 12, 6),
        "cash": (panel("nn5_daily", "1996-03-18", "D"), 7, 180, 28, 24),
        "transport": (madrid, 7, 180, 14, 12),
        "hourly": (hours, 24, 360, 48, 10),
        "retail, no controls": (retail, 12, 120, 12, 8),
        "births, no controls": (table("us_births.csv"), 7, 180, 28, 4),
        "petrol, no controls": (table("us_gasoline.csv"), 52, 250, 13, 4),
    }


def events(seed):
    """The series, the controls and the time are drawn at random."""
    rng = np.random.default_rng(seed)
    for source, (wide, period, before, after, count) in sources().items():
        for _ in range(count):
            first = rng.integers(len(wide) - before - after + 1)
            window = wide.iloc[first : first + before + after]
            # The port takes no gaps in its controls.
            whole = window.columns[window.notna().all() & (window[:before].std() > 0)]
            if whole.empty:
                continue
            target, *controls = rng.permutation(whole)[: MOST_CONTROLS + 1]
            x = window[controls] if controls and "no controls" not in source else None
            yield source, window[target], x, before, period


def seasonax(y, x, before, period, placebos=0):
    import seasonax as sx

    result = sx.impact(y, y.index[before], x, placebos=placebos, progress=False)
    warned = result.placebos_passed is False if placebos else np.nan
    return *result.summary.loc["cumulative", ["lower", "upper"]], warned


def pycausalimpact(y, x, before, period):
    from causalimpact import CausalImpact

    data = pd.concat([y, x], axis=1).reset_index(drop=True).astype(float)
    seasons = [{"period": period, "harmonics": min(period // 2, 10)}]
    fit = CausalImpact(data, [0, before - 1], [before, len(y) - 1], nseasons=seasons)
    return *fit.summary_data.loc[["abs_effect_lower", "abs_effect_upper"], "cumulative"], np.nan


METHODS = {
    "seasonax": seasonax,
    "checked": partial(seasonax, placebos=10),
    "pycausalimpact": pycausalimpact,
}


def score(method, seed):
    rows = []
    for source, y, x, before, period in events(seed):
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            lower, upper, warned = method(y, x, before, period)
        total, alarm = y.iloc[before:].sum(), lower > 0 or upper < 0
        row = {"source": source, "false alarm": alarm, "warned": warned}
        row |= {f"power at {lift:.0%}": lower + lift * total > 0 for lift in LIFTS}
        rows.append(row | {"seconds": time.perf_counter() - began})
    rows = pd.DataFrame(rows).set_index("source").astype(float)
    groups = pd.concat([rows, rows.rename(index=lambda _: "all")]).groupby("source", sort=False)
    return groups.mean().assign(events=groups.size()).dropna(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["seasonax"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.methods:
        print(f"{name}\n{score(METHODS[name], options.seed).round(3).to_string()}\n")


if __name__ == "__main__":
    main()
