"""What a lasting degree of heat adds to demand, by each model, on simulated and on real data.

SEASONAX_DATA=folder python benchmarks/late_effects.py

The simulated demand is made from Victoria's own temperatures, so heat moves with the day's season.
"""

import numpy as np
import pandas as pd
from real_series import load
from scipy import signal

import seasonax as sx

PERIODS, DAY, TRUTH = (48, 336), 48, 100


def answer(model, y, x):
    """Of the forecast a day ahead, to one more degree from the origin on."""
    idata = sx.fit(model, y[:-DAY], x, progress=False)
    return (sx.forecast(idata, DAY, x + 1) - sx.forecast(idata, DAY, x))["median"].iloc[-1]


def plain(y, x):
    """Least squares with a mean for each half hour of the week."""
    both = pd.concat([y, x], axis=1)
    both -= both.groupby(np.arange(len(y)) % PERIODS[1]).transform("mean")
    return np.polyfit(both.iloc[:, 1], both.iloc[:, 0], 1)[0]


def simulated(x, inertia, rng):
    heat, time = x.iloc[:, 0].to_numpy(), np.arange(len(x))
    felt = signal.lfilter([1 - inertia], [1, -inertia], heat - heat[0])
    noise = signal.lfilter([1], [1, -1.75, 0.77], rng.normal(0, 15, len(x)))
    return pd.Series(5000 + 600 * np.sin(2 * np.pi * time / DAY) + TRUTH * felt + noise, x.index)


def main():
    month, rng = load("victoria_demand")["2013-01-01":"2013-01-31"], np.random.default_rng(0)
    x, rows = month[["temperature"]], {}
    series = {f"simulated, inertia {a}": simulated(x, a, rng) for a in (0, 0.8)}
    for name, y in (series | {"Victoria": month["demand"]}).items():
        rows[name] = {"plain regression": plain(y, x)} | {
            f"Tbats, lags={lags!r}": answer(sx.Tbats(PERIODS, box_cox=False, lags=lags), y, x)
            for lags in (0, "auto")
        }
    print(f"The simulated truth is {TRUTH}.\n{pd.DataFrame(rows).T.round(0)}")


if __name__ == "__main__":
    main()
