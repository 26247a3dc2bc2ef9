"""Measure what sections 9.2 to 9.4 of the STAHL paper show in figures.

    SEASONAX_DATA=folder python benchmarks/stahl_examples.py [electricity] [searches] [holidays]

New York's demand stands in for that of the US, Guangzhou's ground stations for Dongguan's satellite
record, and a simulated series for the Easter Bunny searches.
"""

import argparse

import numpy as np
import pandas as pd
from dateutil.easter import easter
from real_series import load

import seasonax as sx
from seasonax.models.stahl import holiday_tests, subseries_variance


def electricity():
    """Figures 6 to 11: the standard deviation in MW, as the week and then the year is removed."""
    y = load("ny_electricity")
    table = sx.components(sx.fit(sx.Stahl((7, 365.25)), y))
    stages = {"data": y, "less the week": y - table["seasonal_7"], "adjusted": table["adjusted"]}
    return pd.DataFrame(
        {
            name: {
                "all days": values.std(),
                "weekdays' means": subseries_variance(values, 7)["mean"].std(),
                "dates' means": subseries_variance(values, "year")["mean"].std(),
            }
            for name, values in stages.items()
        }
    ).T


def easter_searches():
    """4,981 days from 2010, with a climb to 100 at Easter, a quick fall, and 10% noise."""
    rng, days = np.random.default_rng(0), pd.date_range("2010", periods=4981)
    effect = np.zeros(len(days))
    for year in days.year.unique():
        after = (days - pd.Timestamp(easter(year))).days.to_numpy()
        effect += 100 * np.exp(-np.abs(after) / np.where(after > 0, 1, 7))
    return pd.Series((1 + effect) * np.exp(0.1 * rng.normal(size=len(days))), days)


def searches():
    """Figures 12 to 17 and 25 to 28: what is left of a peak of 100, and the holidays' tests."""
    y, holidays, rows = easter_searches(), ["easter", "thanksgiving"], {}
    models = {
        "STL": sx.Stahl(365, real_time=False),
        "HTL, Easter Sunday alone": sx.Stahl((), holidays=sx.Holiday("easter", window=(0, 0))),
        "HTL with the search": sx.Stahl((), holidays=holidays),
        "STAHL": sx.Stahl(365.25, holidays=holidays),
    }
    for name, model in models.items():
        idata = sx.fit(model, y)
        left = sx.components(idata)["adjusted"] - 1
        rows[name] = {"rms": np.sqrt(np.mean(left**2)), "least": left.min(), "most": left.max()}
        rows[name]["windows"] = windows(idata)
    tests = holiday_tests(models["HTL with the search"], y).xs(0, level="day")
    shares = {"normal": tests["effect"].abs() > tests["margin"], "adjusted": tests["significant"]}
    print(f"The share of events that pass\n{pd.DataFrame(shares).groupby('holiday').mean()}")
    return pd.DataFrame.from_dict(rows, "index")


def holidays():
    """Figures 18 to 23: windows, and the logs' variance by date in the months of the holidays."""
    german = ["easter", "ascension", "whit_monday"]
    cases = {
        "trucks": (load("de_truck_toll")["mileage"][:"2019"], german, [4, 5]),
        "Guangzhou's NO2": (load("guangzhou_air")["no2"], "chinese_new_year", [1, 2]),
    }
    rows = {}
    for name, (y, names, months) in cases.items():
        rows[name] = {}
        for label, days in {"without": (), "with": names}.items():
            idata = sx.fit(sx.Stahl((7, 365.25), log=True, holidays=days), y)
            variance = subseries_variance(sx.components(idata)["remainder"], "year")["variance"]
            rows[name][label] = variance[variance.index.month.isin(months)].mean()
        rows[name]["windows"] = windows(idata)
    return pd.DataFrame.from_dict(rows, "index")


def windows(idata):
    kept = sx.summary(idata)["holidays"].query("kept")
    return ", ".join(f"{name} {row['first']} to {row['last']}" for name, row in kept.iterrows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (electricity, searches, holidays)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        print(parts[name].__doc__, parts[name]().round(3).to_string(), "", sep="\n", flush=True)
