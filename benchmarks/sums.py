"""Sums of parts: counts under Gibbs beside NUTS, and monthly sums beside ``Bastion``.

    SEASONAX_DATA=folder python benchmarks/sums.py [counts] [monthly]

Each model is fitted twice in a new process. Only the first time counts the compiling.
"""

import sys

import numpy as np
from real_series import load
from timing import apart, timed

import seasonax as sx
from seasonax import parts as p

YEAR, DRIFTING = p.trigonometric(12), p.trigonometric(12, drift=True)
COUNTS = {
    "level, season and law": p.level() + YEAR + p.poisson(),
    "break and outliers": p.smooth_trend() + p.level_shifts() + p.outliers() + YEAR + p.poisson(),
    "smooth trend alone": p.smooth_trend() + YEAR + p.negative_binomial(),
}
MONTHLY = {
    "Bastion": sx.Bastion(12),
    "local level": p.level() + YEAR,
    "moving coefficient, Student-t": p.level()
    + YEAR
    + p.dynamic_regression("petrol_price")
    + p.student_t(),
    "Stock-Watson": p.level("volatility") + YEAR + p.volatility(),
    "dynamic horseshoe": p.slope("dynamic_horseshoe") + YEAR + p.autoregression(),
    "level, slope, drift, cycle": p.level() + p.slope(damped=True) + DRIFTING + p.cycle(),
    "counts with all events": p.horseshoe_trend()
    + p.level_shifts()
    + p.outliers()
    + DRIFTING
    + p.negative_binomial(),
    "nearly every part": p.level("student")
    + p.horseshoe_trend()
    + p.level_shifts()
    + DRIFTING
    + p.outliers()
    + p.volatility()
    + p.student_t()
    + p.autoregression(),
}


def measure(group, name, method):
    data = load("seatbelts")
    model, column = (
        (COUNTS[name], "van_killed") if group == "counts" else (MONTHLY[name], "drivers")
    )
    x = data[["law"] if group == "counts" else ["law", "petrol_price"]]
    runs = [
        timed(lambda k=k: sx.fit(model, data[column], x, method=method, seed=k)) for k in (0, 1)
    ]
    reports = [sx.summary(idata) for _, idata in runs]
    # The least of the trend's, the season's and the law's.
    sizes = [
        each["diagnostics"]["ess"][["trend", "seasonal_12", "regression"]].min() for each in reports
    ]
    seconds, is_sound = [each for each, _ in runs], all(each["converged"] for each in reports)
    return {"seconds": seconds, "ess": sizes, "converged": is_sound}


def counts():
    for name in COUNTS:
        gibbs, nuts = (apart(measure, "counts", name, method) for method in ("gibbs", "nuts"))
        rates = [np.divide(each["ess"], each["seconds"]) for each in (gibbs, nuts)]
        ratios = np.round(rates[0] / rates[1], 1)
        print(
            f"{name}: {ratios} times NUTS's effective draws a second\n  {gibbs}\n  {nuts}",
            flush=True,
        )


def monthly():
    peer = None
    for name in MONTHLY:
        found = apart(measure, "monthly", name, "gibbs")
        peer = peer or found
        print(
            f"{name}: {np.round(np.divide(found['seconds'], peer['seconds']), 2)} {found}",
            flush=True,
        )


if __name__ == "__main__":
    load("seatbelts")  # Skip before any work if it is absent.
    for job in sys.argv[1:] or ("counts", "monthly"):
        {"counts": counts, "monthly": monthly}[job]()
