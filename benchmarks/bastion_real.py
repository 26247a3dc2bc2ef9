"""Measure what section 6 of Cho and Matteson's BASTION shows in figures.

    SEASONAX_DATA=folder python benchmarks/bastion_real.py [airline] [electricity]

MSTL is statsmodels'. The paper's fourth method, STR, is an R package and is left out.
"""

import argparse

import numpy as np
import pandas as pd
from real_series import load
from statsmodels.tsa.seasonal import MSTL

import seasonax as sx


def decompose(y, periods, models):
    """Each method's components, by its name."""
    tables = {}
    for name, model in models.items():
        idata = sx.fit(model(periods), y)
        tables[name] = sx.components(idata)
        if not sx.summary(idata)["converged"]:
            print(f"{name} did not converge.")
    peer = MSTL(y, periods=[int(period) for period in periods]).fit()
    seasons = pd.DataFrame(peer.seasonal).set_axis([f"seasonal_{p}" for p in periods], axis=1)
    return tables | {"MSTL": seasons.assign(trend=peer.trend)}


def airline():
    """Figures 1 and 6: the trend's fall in 2020 and its roughness before, in millions."""
    y = load("airtraffic")
    models = {"Bastion": sx.Bastion, "Bastion.paper": sx.Bastion.paper}
    # With no transform the trend is in the data's units, and with no ARMA it must take the fall.
    models["Tbats"] = lambda periods: sx.Tbats(periods, box_cox=False, arma=False)
    rows = {}
    for name, table in decompose(y, (12,), models).items():
        trend = table["trend"]
        rows[name] = {
            "fall, January to May 2020": trend["2020-01-01"] - trend["2020-05-01"],
            "rms second difference to 2019": np.sqrt((trend[:"2019"].diff().diff() ** 2).mean()),
        }
    return pd.DataFrame(rows).T


def electricity():
    """Figures 2 to 4 and 7: the yearly season's shape, and the volatility by month, in MW."""
    y = load("ny_electricity")
    models = {"Bastion": sx.Bastion, "Tbats": lambda periods: sx.Tbats(periods, box_cox=False)}
    # Days from 25 December. The dip is measured against two weeks on each side of it.
    day, rows = (y.index.day_of_year - 359 + 182) % 365 - 182, {}
    is_dip, is_beside = (day >= -3) & (day <= 7), (day >= -17) & (day <= 21)
    for name, table in decompose(y, (7, 365.25), models).items():
        year = table["seasonal_365.25"]
        rows[name] = {
            "peak month": year.groupby(y.index.month).mean().idxmax(),
            "dip, 22 December to 1 January": year[is_beside & ~is_dip].mean() - year[is_dip].mean(),
            "rms daily change": np.sqrt((year.diff() ** 2).mean()),
        }
        if "volatility" in table:
            by_month = table["volatility"].groupby(y.index.month_name().str[:3]).mean()
            rows[name] |= {f"volatility, {k}": by_month[k] for k in ("Jan", "Apr", "Jul", "Oct")}
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (airline, electricity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        table = parts[name]().round(3).to_string(na_rep="")
        print(parts[name].__doc__, table, "", sep="\n", flush=True)
