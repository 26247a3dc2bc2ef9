"""The series on which seasonal adjustment is scored: official ones, and simulated ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter
from real_series import load, path_of


def official(first="2002", last="2021"):
    """Each name, with the columns ``nsa`` and ``sa``."""
    load("official/us_retail_total")  # It stops the run if there are no data.
    for name in pd.read_csv(path_of("official/index"))["file"].str.removesuffix(".csv"):
        yield name, load(f"official/{name}")[first:last].dropna()


class Simulated(NamedTuple):
    y: pd.Series
    adjusted: pd.Series  # the truth


def simulated(seed, calendar=True):
    """10 to 25 years of months. Seasons drift in one of four ways, of which one is not at all."""
    rng = np.random.default_rng(seed)
    length, noise = 12 * rng.integers(10, 26), rng.uniform(0.005, 0.03)
    months, time = pd.date_range(end="2019-12", periods=length, freq="MS"), np.arange(length)
    walk, slope, irregular = rng.normal(size=(3, length)) * noise
    trend = np.cumsum(0.002 + rng.uniform(0, 1) * walk + np.cumsum(rng.uniform(0, 0.04) * slope))
    for row in rng.integers(12, length - 6, rng.integers(3)):
        trend[row:] += rng.choice([-1, 1]) * rng.uniform(4, 10) * noise
    irregular[rng.integers(length, size=rng.integers(3))] += rng.uniform(5, 10) * noise

    shape, other = rng.normal(size=(2, 12)) * rng.uniform(0.03, 0.12)
    years = np.linspace(0, 1, length // 12)[:, None]
    season = [
        shape + 0 * years,
        shape
        + np.cumsum(rng.normal(size=(len(years), 12)), axis=0) * rng.uniform(0.1, 0.5) * noise,
        shape + rng.uniform(0.2, 0.6) * other * years,
        shape * (1 + rng.uniform(0.1, 0.4) * np.sin(np.pi * rng.uniform(1, 3) * years)),
    ][seed % 4]
    season = (season - season.mean(axis=1, keepdims=True)).ravel()
    if calendar and seed % 3:
        season = season + _calendar(months, rng)
    adjusted = pd.Series(100 * np.exp(trend + irregular), months)
    # Factors average one over a year, as an agency's do.
    factors = np.exp(season)
    return Simulated(
        adjusted * factors / factors.reshape(-1, 12).mean(axis=1)[time // 12], adjusted
    )


def _calendar(months, rng):
    """The log of each month's total of a daily pattern, against that of its usual length."""
    days = pd.date_range(months[0], months[-1] + pd.offsets.MonthEnd())
    week = 1 + rng.normal(size=7) * rng.uniform(0.1, 0.3)
    daily = pd.Series((week / week.mean())[days.day_of_week], days)
    usual = np.where(months.month == 2, 28.25, months.days_in_month)
    totals, rush = daily.resample("MS").sum().to_numpy(), pd.Series(0.0, days)
    length = rng.integers(3, 15)
    for year in np.unique(months.year):
        rush[pd.date_range(end=easter(year), periods=length + 1)[:-1]] = 1 / length
    rush = rush.resample("MS").sum()
    rush -= rush.groupby(months.month).transform("mean")
    return np.log(totals / usual) + rng.uniform(0, 0.05) * rush.to_numpy()
