import numpy as np
import pandas as pd
from dateutil.easter import easter

EASTER_EFFECT = {-4: -3.0, -3: -4.0, -2: -8.0, -1: -4.0, 0: -5.0, 1: -8.0}


def daily(years=9, seed=0, effect=EASTER_EFFECT, start=2010):
    """A slope, a week, a year, Easter and unit noise."""
    index = pd.date_range(f"{start}-01-01", f"{start + years - 1}-12-31", name="date")
    time, holiday = np.arange(len(index)), pd.Series(0.0, index)
    for year in range(start, start + years):
        for offset, size in effect.items():
            holiday[pd.Timestamp(easter(year)) + pd.Timedelta(days=offset)] = size
    parts = {
        "trend": 100 + 0.002 * time,
        "seasonal": 4 * np.sin(2 * np.pi * time / 365.25) + 3.0 * (index.day_of_week >= 5) - 6 / 7,
        "holiday": holiday,
    }
    noise = np.random.default_rng(seed).normal(size=len(index))
    return pd.DataFrame(parts | {"y": sum(parts.values()) + noise}, index)


def weekly(years=12, seed=0):
    """Weeks that end on Saturday, with a dip in Easter's."""
    return daily(years, seed)["y"].resample("W-SAT").mean()[1:-1]
