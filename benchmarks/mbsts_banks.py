"""Rebuild the MBSTS paper's four-bank study, as it was run and with an honest gap.

    SEASONAX_DATA=folder python benchmarks/mbsts_banks.py [--days 100] [--cof-level]
                                                          [--deseasonalize] [--latest 500]

A target looks five days ahead. So the one-step forecast of the paper has seen four of the five
prices that it predicts, and the latest target that is really known is five steps old.

With both a level and a cycle, as in the paper, COF has two modes that a default run does not
converge over. So its level is constant, as in the likelier mode, unless --cof-level is given.
"""

import argparse

import numpy as np
import pandas as pd
from mbsts_bank_data import BANKS, DAYS_AHEAD, bank_data
from mbsts_growing import growing, growing_alone
from statsmodels.tsa.api import VAR, AutoReg
from timing import peak_memory, timed

import seasonax as sx

LEVEL, LAGS = 0.4, 5
COST = 0.01  # the log return that makes a trade worth its cost; the paper names none
TAILS = [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2]


def autoregressions(y, x, pools, end):
    """By least squares, which is feasible with so many predictors. Each is (step, bank)."""
    past, ahead = y[:end].interpolate(), x[end : end + DAYS_AHEAD]
    forecasts = [
        AutoReg(past[bank].to_numpy(), LAGS, exog=x[:end][pool].to_numpy())
        .fit()
        .forecast(DAYS_AHEAD, ahead[pool].to_numpy())
        for bank, pool in pools.items()
    ]
    joint = VAR(past.to_numpy(), x[:end].to_numpy()).fit(LAGS)
    return {
        "ARX": np.transpose(forecasts),
        "VARX": joint.forecast(past.to_numpy(), DAYS_AHEAD, ahead.to_numpy()),
        "last known target": np.tile(past[-1:], (DAYS_AHEAD, 1)),
        "median of the last year": np.tile(past[-250:].median(), (DAYS_AHEAD, 1)),
    }


def signals(lower, median, actual):
    """Section 4.4.2's rules, and the targets that followed each."""
    names = np.select([lower > COST, median > 0], ["buy", "weak buy"], "sell")
    table = pd.DataFrame(
        {"mean target (%)": 100 * actual.ravel(), "over cost": actual.ravel() > COST}
    )
    groups = table.groupby(names.ravel())
    return groups.mean().assign(count=groups.size())


def backtests(model, y, x, pools, first, idata):
    """The errors of Figure 11, and what became of MBSTS's signals."""
    ends = np.arange(first, len(y) - DAYS_AHEAD + 1)
    paths = {
        "MBSTS": growing(model, y, x, first, DAYS_AHEAD, idata, draws=15),
        "BSTS": growing_alone(model, y, x, first, DAYS_AHEAD),
    }
    peers, rows, trades = [autoregressions(y, x, pools, end) for end in ends], {}, {}
    for protocol, step in {"one step, as in the paper": 0, "with the gap": DAYS_AHEAD - 1}.items():
        actual = y.to_numpy()[ends + step]
        for name, draws in paths.items():
            lower, median, upper = np.stack(
                [np.quantile(p[step], TAILS, axis=1) for p in draws], axis=1
            )
            covered = np.mean((lower <= actual) & (actual <= upper))
            rows[protocol, name] = [100 * np.abs(actual - median).mean(), covered]
            if name == "MBSTS":
                trades[protocol] = signals(lower, median, actual)
        for name in peers[0]:
            forecasts = np.array([peer[name][step] for peer in peers])
            rows[protocol, name] = [100 * np.abs(actual - forecasts).mean(), np.nan]
    errors = pd.DataFrame(rows, ["mean absolute error (%)", "coverage of the 40% band"]).T
    return errors, pd.concat(trades)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=100, help="origins; 0 only fits")
    parser.add_argument("--cof-level", action="store_true")
    parser.add_argument("--deseasonalize", action="store_true", help="the seasonal predictors")
    parser.add_argument("--latest", type=int, default=0, help="keep only so many trading days")
    options = parser.parse_args()
    days, trend = options.days, dict.fromkeys(BANKS, "level")
    trend["cof"] = "level" if options.cof_level else "constant"
    y, x, pools = bank_data(options.deseasonalize)
    y, x = y[-options.latest :], x[-options.latest :]
    model = sx.Mbsts((), trend=trend, cycle=274, damping=0.95, predictors=pools)
    first = len(y) - DAYS_AHEAD + 1 - days if days else len(y)
    seconds, idata = timed(lambda: sx.fit(model, y[:first], x))
    report = sx.summary(idata)
    sx.components(idata)
    print(f"{report}\n\n{first} days, {report['inclusion'].count().sum()} candidates: ", end="")
    print(f"{seconds:.0f} s and {peak_memory():.2f} GB", flush=True)
    if days:
        for table in backtests(model, y, x, pools, first, idata):
            print(table.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
