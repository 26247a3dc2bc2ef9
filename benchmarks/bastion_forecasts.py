"""Forecast each of the last five years of real series, beside the seasonal naive forecast.

SEASONAX_DATA=folder python benchmarks/bastion_forecasts.py
"""

import numpy as np
import pandas as pd
from real_series import path_of

import seasonax as sx

# Each monthly series, and whether to take logs.
SERIES = {
    "airpassengers": True,
    "co2_ryori": False,
    "airtraffic": False,
    "rsxfs": True,
    "whard": True,
}
HORIZON, ORIGINS = 12, 5


def score(model, y):
    """Forecast the last year of y."""
    past, future = y[:-HORIZON], y[-HORIZON:]
    ahead = sx.forecast(sx.fit(model, past, draws=250), HORIZON)
    return {
        "error": (future - ahead["median"]).abs().mean(),
        "naive error": (future - past[-HORIZON:].to_numpy()).abs().mean(),
        "width": (ahead["upper"] - ahead["lower"]).mean(),
        "naive width": 2 * past.diff(HORIZON).abs().quantile(0.95),
        "coverage": future.between(ahead["lower"], ahead["upper"])[future.notna()].mean(),
    }


def main():
    rows = {}
    for name, log in SERIES.items():
        path = path_of(name)
        if not path.is_file():
            print(f"Skipped: set SEASONAX_DATA to a folder that holds {path.name}.")
            continue
        y = sx.read(path)
        model, ends = sx.Bastion(12, log=log), len(y) - HORIZON * np.arange(ORIGINS)
        means = pd.DataFrame([score(model, y[:end]) for end in ends]).mean()
        rows[name] = {
            f"{part} / naive": means[part] / means[f"naive {part}"] for part in ("error", "width")
        }
        rows[name]["coverage"] = means["coverage"]
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
