"""Default fits' times, as multiples of the point estimates that people would use instead.

X-13 and pybuc are optional: see x13.py for the first, and the extra `peers` for the second.
"""

import importlib
import importlib.util
import tempfile

import numpy as np
import pandas as pd
import x13
from real_series import load, path_of
from timing import apart, timed

import seasonax as sx

# X-13 takes 70 times its usual time on co2_ryori, which would flatter us, so that is not here.
MONTHLY = "airpassengers", "whard", "blsallfood", "official/us_retail_total"
MONTHS, SEEDS = 240, 3


def months(name):
    """X-13 takes no gaps, and 2020 is a matter for other benchmarks."""
    y = pd.DataFrame(load(name)).iloc[:, 0][:"2019"]
    return y.interpolate(limit_area="inside").dropna()[-MONTHS:]


def fit_times(model, y, seeds):
    """The first call, less imports, and the median of later ones with other seeds."""
    importlib.import_module("arviz")
    fit = sx.fit
    first = timed(lambda: fit(model, y, progress=False))[0]
    later = [timed(lambda k=k: fit(model, y, seed=k, progress=False)) for k in range(1, seeds + 1)]
    reports = [sx.summary(idata) for _, idata in later]
    sizes = [
        report["diagnostics"].filter(regex="trend|seasonal", axis=0)["ess"].min()
        for report in reports
        if "diagnostics" in report
    ]
    return {
        "first": first,
        "compiled": np.median([seconds for seconds, _ in later]),
        "converged": float(np.mean([report["converged"] for report in reports])),
        "ESS": min(sizes, default=np.nan),
    }


def monthly_times(model, name):
    return fit_times(getattr(sx, model)(), months(name), SEEDS)


def pybuc_times(name):
    """A level, a slope and a season, as in `Mbsts`, and as many draws as we store, in one chain."""
    from pybuc.buc import BayesianUnobservedComponents

    def sample():
        parts = {"level": True, "trend": True, "dummy_seasonal": (12,)}
        BayesianUnobservedComponents(months(name), seed=1, **parts).sample(2000)

    return {"first": timed(sample)[0], "compiled": timed(sample)[0]}


def beside_x13():
    """Our time over X-13's, on monthly series. A first call has an empty cache."""
    if not (x13.path() and all(path_of(name).is_file() for name in MONTHLY)):
        print("Skipped: this needs SEASONAX_DATA, and x13as_ascii on the PATH or in SEASONAX_X13.")
        return pd.DataFrame()
    rows = {}
    for name in MONTHLY:
        y, found = months(name), {}
        peer = timed(lambda y=y: x13.adjusted(y), 5)[0]
        for model in ("Bastion", "Mbsts", "Auto"):
            with tempfile.TemporaryDirectory() as cache:
                found[model] = apart(monthly_times, model, name, cache=cache)
        if importlib.util.find_spec("pybuc"):
            found["pybuc"] = apart(pybuc_times, name)
        for model, row in found.items():
            rows[model, name] = row | {k: row[k] / peer for k in ("first", "compiled")}
            rows[model, name]["X-13's seconds"] = peer
    table = pd.DataFrame.from_dict(rows, orient="index")
    means = np.exp(np.log(table[["first", "compiled"]]).groupby(level=0).mean())
    return pd.concat([table, pd.concat({"geometric mean": means}).swaplevel()]).sort_index()


def long_times(model, name, periods):
    return fit_times(getattr(sx, model)(tuple(periods)), load(name), 1)


def beside_mstl():
    """Our time over robust MSTL's, on nine years of days and on a year of hours."""
    from statsmodels.tsa.seasonal import MSTL

    rows = {}
    for name, periods, models in [
        ("ny_electricity", (7, 365.25), ["Bastion"]),
        ("tepco_2024", (24, 168), ["Decomp", "Tbats", "Auto"]),
    ]:
        if not path_of(name).is_file():
            print(f"Skipped: set SEASONAX_DATA to a folder that holds {name}.csv.")
            continue
        whole = tuple(map(int, periods))
        peer = timed(MSTL(load(name).to_numpy(), periods=whole, stl_kwargs={"robust": True}).fit)[0]
        for model in models:
            row = apart(long_times, model, name, periods)
            rows[model, name] = row | {k: row[k] / peer for k in ("first", "compiled")}
            rows[model, name]["MSTL's seconds"] = peer
    return pd.DataFrame.from_dict(rows, orient="index")
