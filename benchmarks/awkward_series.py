"""Forecasts of real series with ordinary troubles, planted or present, beside statsforecast's.

    SEASONAX_DATA=folder python benchmarks/awkward_series.py [--methods Auto] [--keep FOLDER]

A median is absurd if it is over three times, or under a third of, all values seen, and the truth is
not. Errors are scaled by the seasonal naive forecast's, on the series as each method saw it.
"""

from itertools import cycle

import numpy as np
import pandas as pd
from auto_series import Case, short
from held_out_scores import EVENTS, score_all
from real_series import load

# File and column, and the last months that are seen: in the collapse of 2020, and coming out of it.
_PRESENT = {("spain_fuel", "kerosene"): 2021, ("airtraffic", None): 2022}
_ORIGINS = ["2020-04", "2020-06", "2020-12", "2021-04", "2021-08", "2022-03"]


def _collapse(y, rng, first, period):
    """A fall to between 5 and 40% that recovers over one or two years."""
    recovery = np.linspace(rng.uniform(0.05, 0.4), 1, round(rng.uniform(1, 2) * period))
    y[first : first + len(recovery)] *= recovery[: len(y) - first]


def plant(trouble, y, end, period, rng):
    """In place. The rows from ``end`` on are held out, and share any lasting change."""
    match trouble:
        case "typing slip":
            y[end - 1] *= rng.choice([5, 10, 100])
        case "unfinished period":
            y[end - 1] *= rng.uniform(0.05, 0.4)
        case "wild values":
            y[rng.choice(end - 3, 3, replace=False)] *= rng.choice([0.1, 5], 3)
        case "level shift":
            y[end - rng.integers(3, 2 * period) :] *= rng.choice([0.4, 2])
        case "old collapse":
            _collapse(y, rng, max(end - 3 * period, 2), period)
        case "rebound":
            _collapse(y, rng, end - rng.integers(3, period + 1), period)
        case "shutdown":
            first = end - rng.integers(period, 2 * period)
            y[first : first + period // 2] = 0
        case "decline":
            y *= np.interp(np.arange(len(y)), [end / 2, end, len(y)], [1, 0.15, 0.1])
        case "coarse":
            y[:] = np.round(y / y[:end].mean() * 3)
        case "short":
            y[: end - max(round(rng.uniform(1.3, 1.95) * period), 8)] = np.nan


def cases():
    troubles = ["typing slip", "unfinished period", "wild values", "level shift", "old collapse"]
    troubles += ["rebound", "shutdown", "decline", "coarse", "short"]
    rng = np.random.default_rng(0)
    for case, trouble in zip(short(50, 1, ("monthly", "quarterly")), cycle(troubles)):
        y, end = np.append(case.past, case.future), len(case.past)
        plant(trouble, y, end, case.periods[0], rng)
        past = pd.Series(y[:end], case.past.index).dropna()
        if past.diff(case.periods[0]).abs().mean() > 0:  # Rounding can leave a constant.
            yield Case(trouble, case.name, past, y[end:], case.periods)
    for (file, column), last_year in _PRESENT.items():
        y = (load(file) if column is None else load(file)[column])["2005":]
        for origin in (origin for origin in _ORIGINS if int(origin[:4]) <= last_year):
            past = y[:origin]
            yield Case("2020", f"{file} {origin}", past, y.to_numpy()[len(past) :][:12], (12,))


def main():
    methods = ["Auto", "Bastion", "Decomp", "Tbats", "Bats", "Stahl", "Mbsts"]
    methods += [f"Decomp{EVENTS}", f"Tbats{EVENTS}", "AutoETS", "MSTL"]
    table = score_all(__doc__, methods, list(cases()))
    table = table[~table["method"].str.endswith("exact")]
    table["absurd, unwarned"] = table["absurd"] & ~table["warned"]
    each = table.groupby("method", sort=False)
    report = (
        each[["MASE", "coverage", "warned"]].mean().join(each[["absurd", "absurd, unwarned"]].sum())
    )
    report.insert(1, "95th percentile", each["MASE"].quantile(0.95))
    print(f"{each.size().max()} series\n{report.to_string(float_format='{:.4g}'.format)}\n")
    print(
        table.pivot_table("MASE", "group", "method", sort=False).to_string(
            float_format="{:.3g}".format
        )
    )
    print(
        table.loc[table["absurd, unwarned"], ["method", "group", "series"]].to_string(index=False)
    )


if __name__ == "__main__":
    main()
