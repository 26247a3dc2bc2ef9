"""A season that changes its shape at once is named, and nothing that only looks like one is."""

import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax.series._season_breaks import season_break

SEEDS = range(100)


def seasonal(seed, period=12, length=180, at=None):
    rng, rows = np.random.default_rng(seed), np.arange(length)
    old, new = 8 * rng.normal(size=(2, period))[:, rows % period]
    season = old if at is None else np.where(rows < at, old, new)
    return 100 + np.cumsum(rng.normal(0.1, 0.3, length)) + season + rng.normal(size=length)


@pytest.mark.parametrize(("period", "length", "at"), [(12, 180, 91), (12, 72, 46), (24, 960, 500)])
def test_a_new_shape_is_dated_despite_gaps(period, length, at):
    found = []
    for seed in SEEDS:
        y = seasonal(seed, period, length, at)
        y[np.random.default_rng(seed).choice(length, length // 50)] = np.nan
        found.append(season_break(y, [period]))
    # Three standard errors below a rate of 95%.
    assert np.mean([row is not None and abs(row - at) <= period / 4 for row in found]) > 0.885


@pytest.mark.parametrize("period", [4, 7, 12])
@pytest.mark.parametrize("kind", ["steady", "drift", "tripled", "collapse", "slope", "counts"])
def test_other_changes_are_no_break(kind, period):
    alarms, length = 0, 15 * period
    for seed in SEEDS:
        y, rng = seasonal(seed, period, length), np.random.default_rng([seed, 1])
        match kind:
            case "drift":
                y += np.cumsum(rng.normal(size=(15, period)), axis=0).ravel()
            case "tripled":
                y[length // 2 :] *= 3
            case "collapse":
                y[-3 * period : -2 * period] *= rng.uniform(0.2, 0.9, period)
            case "slope":
                y += 10 * np.maximum(np.arange(length) - length // 2, 0)
            case "counts":
                y = 1.0 * rng.poisson(0.5, length)
        alarms += season_break(y, [period]) is not None
    assert alarms <= 5  # three standard errors above a rate of 1.5%


def test_trading_days_are_no_break():
    births, days = sx.us_births().resample("MS").sum(), pd.date_range("1990", "2019-12-31")
    totals = [births[:length] for length in range(120, 181, 6)]
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        y = pd.Series(rng.lognormal(0, 0.3, 7)[days.day_of_week], days).resample("MS").sum()
        totals.append((y * rng.lognormal(0, 0.002, 360))[seed : seed + 72])
    assert [y.index[0] for y in totals if season_break(y.to_numpy(float), [12], y.index)] == []


def test_an_exact_season_is_no_break():
    assert season_break(0.1 * np.arange(120) + np.resize(np.sin(np.arange(12)), 120), [12]) is None


@pytest.mark.parametrize("model", [sx.Adjust(), sx.Decomp(12)], ids=repr)
def test_fit_names_the_date(model):
    y = pd.Series(seasonal(0, at=96), pd.date_range("2005", periods=180, freq="MS"))
    with pytest.warns(sx.DataWarning, match="changes its shape at once, near (2012-12|2013-0[12])"):
        sx.fit(model, y)
