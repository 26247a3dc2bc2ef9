"""``Auto``'s member with a local and a global trend."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models.auto import _trends
from seasonax.models.auto._growth import Growth, is_monthly_or_slower, suits


def simulated(rng, length, season=(1.0,)):
    level, slope, y = 100.0, 0.0, []
    for time in range(length):
        value = level + 0.4 * level**0.5 + 0.3 * slope + 0.3 * level**0.5 * rng.standard_t(8)
        change = 0.8 * (value - level)
        level, slope = level + change, slope + 0.5 * (change - slope)
        y.append(value * season[time % len(season)])
    return np.array(y)


def test_the_evidence_is_near_the_integral_over_both_trends():
    rng, freedom = np.random.default_rng(0), np.array([15.0])
    columns = np.stack([np.ones(80), rng.normal(0, 0.05, 80)])
    found, exact = [], []
    for growth, sigma in [(0.0, 0.02), (0.03, 0.02), (0.01, 0.05)]:
        y = growth + 0.2 * columns[1] + sigma * rng.standard_t(15, 80)
        evidence, _, _, variance = _trends._regress(columns[..., None], y[:, None], freedom)
        gammas, lambdas = np.linspace(-0.05, 0.08, 200), np.linspace(-1, 1, 200)
        errors = y - gammas[:, None, None] - lambdas[:, None] * columns[1]
        logs = stats.t.logpdf(errors, 15, scale=variance**0.5).sum(axis=-1)
        logs += stats.cauchy.logpdf(gammas, scale=_trends._GROWTH_SCALE)[:, None]
        logs += stats.norm.logpdf(lambdas, scale=_trends._SLOPE_SD)
        exact.append(np.log(integrate.trapezoid(integrate.trapezoid(np.exp(logs - 150)))))
        found.append(evidence.item())
    np.testing.assert_allclose(np.diff(found), np.diff(exact), atol=0.5)


def test_its_paths_cover_the_future_of_its_own_model():
    rng, shares = np.random.default_rng(0), []
    for _ in range(150):
        y = simulated(rng, 64, (1.2, 0.7, 1.0, 1.1))
        y[[20, 21, 50]] = np.nan
        paths = _trends.Posterior.of(y[:58], 4).paths(rng, 6, 200)
        shares.append(np.mean(paths[:, -1] < y[-1]))
    assert_mean(shares, 0.5)
    assert_mean(np.abs(np.array(shares) - 0.5) < 0.4, 0.8)


def test_it_ignores_units_and_carries_growth_on():
    y = pd.Series(simulated(np.random.default_rng(1), 30))
    small, large = (sx.forecast(sx.fit(Growth(()), k * y), 6)["median"] for k in (1e-6, 1e6))
    np.testing.assert_allclose(1e12 * small, large, rtol=1e-6)
    assert np.diff(large / 1e6).mean() == pytest.approx(0.8 * 0.4 * y.iloc[-1] ** 0.5, rel=0.6)


def test_it_joins_only_on_positive_series_and_is_never_shown():
    y = pd.Series(simulated(np.random.default_rng(1), 30))
    report = sx.summary(sx.fit(sx.Auto(()), y))
    assert report["members"].index[0] == "local and global trend"
    assert "decomposition of local and global" not in repr(report)
    members = sx.summary(sx.fit(sx.Auto(()), y - 120))["members"]
    assert "local and global trend" not in members.index


@pytest.mark.parametrize(
    ("step", "periods", "joins"),
    [
        *[(step, (), True) for step in ("MS", "QE", "YS", None)],
        *[(step, (), False) for step in ("h", "D", "B", "W")],
        ("D", 7, False),
        (None, 7, False),
        (None, 5, False),
        (None, 12, True),
    ],
)
def test_it_joins_only_on_rows_of_a_month_or_more(step, periods, joins):
    y = pd.Series(simulated(np.random.default_rng(1), 48))
    if step:
        y.index = pd.date_range("1970", periods=len(y), freq=step)
    members = sx.summary(sx.fit(sx.Auto(periods), y))["members"]
    assert ("local and global trend" in members.index) == joins


def test_unobserved_last_rows_are_steps_like_any_other():
    y = pd.Series(simulated(np.random.default_rng(1), 60, (1.2, 0.7, 1.0, 1.1)))
    idle, cut = (sx.fit(Growth(4), each) for each in (y.mask(y.index >= 49), y[:49]))
    pd.testing.assert_frame_equal(sx.forecast(idle, 2), sx.forecast(cut, 13)[11:], rtol=0.02)


def test_it_does_not_suit_noise_that_is_far_from_symmetric():
    noise = np.random.default_rng(0).normal(size=96)
    assert [suits(np.exp(size * noise), (12,)) for size in (0.3, 3)] == [True, False]


@pytest.mark.parametrize(
    ("length", "periods", "joins"),
    [(150, (), True), (151, (), False), (300, (12,), True), (96, (24,), False)],
)
def test_undated_rows_are_judged_by_their_period_or_else_their_length(length, periods, joins):
    assert is_monthly_or_slower(pd.RangeIndex(length), periods) == joins
