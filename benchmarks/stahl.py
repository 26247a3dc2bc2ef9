"""Compare STAHL with two official adjustments, and count its false findings.

    SEASONAX_DATA=folder python benchmarks/stahl.py [official] [false]

The folder holds the files that docs/development.md lists.
"""

import warnings

import numpy as np
import pandas as pd
from dateutil.easter import easter
from real_series import load
from scipy import signal
from timing import run_parts

import seasonax as sx

NO_SEASON = {
    "white noise": lambda noise: noise,
    "AR(0.9)": lambda noise: signal.lfilter([1], [1, -0.9], noise),
    "random walk": np.cumsum,
    "line and noise": lambda noise: noise + np.linspace(0, 50, len(noise)),
}


def official():
    """Median log errors, absolute and signed, in real time with default settings."""

    def errors(model, table):
        y, adjusted = (table[name] for name in table)
        ours = sx.components(sx.fit(model, y))["adjusted"]
        return np.log(pd.DataFrame({"Stahl": ours, "unadjusted": y}).div(adjusted, axis=0))

    covid = ("2020-03", "2021-06")
    model = sx.Stahl(52.18, log=True, holidays="US", validation_date="2009-04", exclude=covid)
    claims = errors(model, load("us_initial_claims")["1990":])
    names = ["easter", "ascension", "whit_monday"]
    model = sx.Stahl((7, 365.25), log=True, holidays=names, validation_date="2016")
    trucks = errors(model, load("de_truck_toll"))["2017":"2019"]
    days = [
        easter(year) + pd.Timedelta(days=k) for year in (2017, 2018, 2019) for k in (-2, 1, 39, 50)
    ]
    rows = {
        "claims, May 2009 to 2019": claims["2009-05":"2019"],
        "claims, 2020 and 2021": claims["2020":"2021"],
        "claims, 2022 to October 2023": claims["2022":"2023-10"],
        "trucks, 2017 to 2019": trucks,
        "trucks, four holidays": trucks.loc[pd.DatetimeIndex(days)],
    }
    table = pd.DataFrame({name: table.abs().median() for name, table in rows.items()}).T
    return table.assign(signed=[table["Stahl"].median() for table in rows.values()])


def false(count=200):
    """The share of series with no season in which one is found, and of idle holidays kept."""
    rng, rows = np.random.default_rng(0), {}
    days, months = pd.date_range("2010", "2016-12-31"), pd.period_range("2010", "2019-12", freq="M")
    season = 4 * np.sin(2 * np.pi * np.arange(len(days)) / 365.25) + 3 * (days.day_of_week > 4)
    model = sx.Stahl(
        (7, 365.25), holidays=["easter", "chinese_new_year", "thanksgiving", "eid_al_fitr"]
    )
    for name, shape in NO_SEASON.items():
        found = []
        for _ in range(count):
            daily, monthly = (pd.Series(shape(rng.normal(size=len(i))), i) for i in (days, months))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "These holidays are not adjusted")  # as intended
                kept = sx.summary(sx.fit(model, daily + season))["holidays"]["kept"]
            seasons = {"daily": daily, "monthly": monthly}
            found.append(
                {k: sx.detect_periods(y)["found"].any() for k, y in seasons.items()} | dict(kept)
            )
        rows[name] = pd.DataFrame(found).mean()
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    run_parts(__doc__, official, false)
