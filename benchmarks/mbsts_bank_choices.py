"""Repeat the choices that section 4.3 of the MBSTS paper makes before it fits the four banks.

    SEASONAX_DATA=folder python benchmarks/mbsts_bank_choices.py [predictors] [period] [damping]

The paper finds most predictors stationary, some seasonal, a period of 274 and a damping of 0.95.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from mbsts_bank_data import bank_data, has_yearly_season
from mbsts_growing import growing
from scipy import signal
from statsmodels.tsa.stattools import adfuller

import seasonax as sx

DAMPINGS, LATEST, DAYS = (0.5, 0.8, 0.95, 0.99), 750, 40


def predictors():
    """How many reject a unit root at 5% (augmented Dickey-Fuller), and show a yearly season."""
    _, x, pools = bank_data()
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        is_stationary = x.apply(lambda column: adfuller(column)[1] < 0.05)
    table = pd.DataFrame({"all": 1, "stationary": is_stationary, "seasonal": has_yearly_season()})
    is_shared = table.index.isin(set.intersection(*map(set, pools.values())))
    return table.groupby(np.where(is_shared, "Google trends", "indicators")).sum()


def period():
    """The periods, in trading days, of the three highest peaks of each target's periodogram."""
    rows = {}
    for bank, y in bank_data()[0].interpolate().items():
        frequency, power = signal.periodogram(y, nfft=8 * len(y))
        peaks = signal.find_peaks(power)[0]
        peaks = peaks[frequency[peaks] > 4 / len(y)]  # Anything slower is the trend's.
        rows[bank] = 1 / frequency[peaks[np.argsort(-power[peaks])[:3]]]
    return pd.DataFrame(rows, [1, 2, 3]).T.round().astype(int)


def damping():
    """BAC's mean absolute one-step error (%) on the last 40 of the latest 750 days, alone."""
    y, x, pools = bank_data()
    y, x, errors = y[["bac"]][-LATEST:], x[pools["bac"]][-LATEST:], {}
    for factor in DAMPINGS:
        model = sx.Mbsts((), trend="level", cycle=274, damping=factor)
        paths = growing(model, y, x, len(y) - DAYS, 1, draws=15)
        errors[factor] = 100 * np.abs(y["bac"].to_numpy()[-DAYS:] - list(map(np.median, paths)))
    table = pd.DataFrame(errors)
    excess = table.sub(table[table.mean().idxmin()], axis=0)
    return pd.DataFrame({"error": table.mean(), "standard error of its excess": excess.sem()})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (predictors, period, damping)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        print(parts[name].__doc__, parts[name]().round(3).to_string(), "", sep="\n", flush=True)
