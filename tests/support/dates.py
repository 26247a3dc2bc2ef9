"""Series whose calendar effects are built day by day, apart from the package's own columns."""

import holidays
import numpy as np
import pandas as pd
from dateutil.easter import easter

WEEK = np.array([0.9, 0.85, 0.9, 1, 1.3, 1.55, 0.5])
YEAR = np.array([-8, -6, -1, 0, 2, 3, 4, 2, -1, -2, -3, 10]) / 100


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def totals(years=14, seed=0, week=WEEK, rush=0.0, leap=True, size=0.005, freq="MS"):
    """Sums of days: y, and the log of what the calendar multiplies it by."""
    days = pd.date_range("2005", f"{2004 + years}-12-31")
    daily = pd.Series(np.asarray(week, float)[days.day_of_week], days)
    for year in np.unique(days.year):
        daily[pd.date_range(end=easter(year), periods=9)[:-1]] += rush * 30 / 8
    sums = daily.resample(freq).sum() if leap else daily.resample(freq).mean()
    effect = np.log(sums) - np.log(sums).groupby(sums.index.month).transform("mean")
    trend = np.cumsum(0.002 + size / 2 * noise(len(sums), seed + 1000))
    rest = trend + YEAR[sums.index.month - 1] + size * noise(len(sums), seed)
    return 100 * np.exp(rest + effect), effect


def plain(years=14, seed=0, size=0.005):
    return totals(years, seed, np.ones(7), leap=False, size=size)[0]


def days_off(code, days):
    listed = holidays.country_holidays(*code.split("-"), years=np.unique(days.year).tolist())
    return days.isin(pd.to_datetime(list(listed)))


def office(code="DE", first="2018", last="2021-12-31", seed=0):
    """1,000 on working days and 100 on days off: y, and its mean."""
    days = pd.date_range(first, last)
    mean = pd.Series(np.where(days_off(code, days) | (days.day_of_week > 4), 100.0, 1000), days)
    return mean * np.exp(0.05 * noise(len(days), seed)), mean
