import numpy as np
import pandas as pd

import seasonax as sx

BREAK, SPIKE, GAP = 70, 30, slice(90, 98)


def simulated_monthly(length=120):
    """A line with a jump, a season, one outlier and some missing values."""
    time = np.arange(length)
    trend = 50 + 0.1 * time + 12 * (time >= BREAK)
    seasonal = 4 * np.sin(2 * np.pi * time / 12) + 2 * np.cos(2 * np.pi * time / 4)
    y = trend + seasonal + 15 * (time == SPIKE) + np.random.default_rng(1).normal(size=length)
    y[:2] = y[GAP] = np.nan
    index = pd.date_range("2010-01-01", periods=length, freq="MS", name="month")
    return pd.DataFrame({"y": y, "trend": trend, "seasonal": seasonal}, index)


def quick_fit(y, model=None, **settings):
    """Too short to converge: for tests of everything but the posterior."""
    settings = {"chains": 2, "draws": 10, "warmup": 10, "thin": 1} | settings
    return sx.fit(model or sx.Bastion(12), y, **settings)
