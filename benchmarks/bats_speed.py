"""Time the automatic search beside R's forecast and statsforecast's AutoTBATS, in one run.

    SEASONAX_DATA=folder python benchmarks/bats_speed.py [SERIES ...] [--without PEER ...]

A peer that is not installed is left out. R's and our AIC have the same definition.
"""

import argparse
import os

import numpy as np
import pandas as pd
from bats_peers import PEERS, available, mase
from real_series import load
from timing import in_fresh_process, timed

import seasonax as sx

# The periods, how many values are fitted, and how many later ones are forecast.
CASES = {
    "usaccdeaths": ([12], 72, 0),
    "airpassengers": ([12], 144, 0),
    "us_gasoline": ([365.25 / 7], -52, 52),
    "turkey_electricity": ([7, 354.37, 365.25], -365, 365),
    "taylor": ([48, 336], 3696, 336),
}


def compare(name, model, fresh, peers):
    periods, end, horizon = CASES[name]
    y = load(name)
    past, future = y[:end], y[end:][:horizon].to_numpy()
    sx.fit(model, past, progress=False)
    seconds, idata = timed(lambda: sx.fit(model, past, progress=False), 3)
    ours = {"seconds": seconds, **sx.forecast(idata, max(horizon, 1))}
    fits = {"ours": ours | {key: sx.summary(idata)[key] for key in ("aic", "descriptor")}}
    fits |= {peer: PEERS[peer](past.to_numpy(), periods, max(horizon, 1)) for peer in peers}
    rows = {}
    for who, fit in fits.items():
        rows[who] = {
            "seconds": fit["seconds"],
            "/ ours compiled": fit["seconds"] / seconds,
            "/ ours fresh": fit["seconds"] / fresh["seconds"],
            "AIC": fit.get("aic"),
            "MAE": np.abs(future - fit["median"]).mean() if horizon else None,
            "MASE": mase(past.to_numpy(), future, fit["median"], periods[0]) if horizon else None,
            "model": fit.get("descriptor", ""),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="*", metavar="SERIES", help=f"any of {list(CASES)}")
    parser.add_argument("--without", nargs="*", default=[], choices=list(PEERS))
    options = parser.parse_args()
    os.environ["SEASONAX_CACHE_DIR"] = "off"
    names = options.series or list(CASES)
    peers = [peer for peer in available() if peer not in options.without]
    runs = [(name, sx.Tbats(CASES[name][0])) for name in names]
    runs += [(name, sx.Bats(12)) for name in names if CASES[name][0] == [12]]
    for name in names:
        load(name)  # Skip before any work if one is absent.
    firsts = [in_fresh_process(f"sx.{m!r}", f"load({n!r})[:{CASES[n][1]}]") for n, m in runs]
    if "statsforecast" in peers:  # It may compile too.
        PEERS["statsforecast"](load(names[0]).to_numpy()[:48], [12], 1)
    for (name, model), fresh in zip(runs, firsts, strict=True):
        rivals = [peer for peer in peers if (peer == "R bats") == isinstance(model, sx.Bats)]
        print(f"\n{name}, {model!r}. Fresh: {fresh['seconds']:.1f} s, {fresh['peak GB']:.1f} GB.")
        print(compare(name, model, fresh, rivals).round(3).to_string(na_rep=""), flush=True)


if __name__ == "__main__":
    main()
