"""``outliers="auto"``: the search, what it puts back, and the forecasts that follow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models._preadjustment._events import find_events
from seasonax.models._preadjustment._reference import Reference, basis_of, trend_kernels

pytestmark = pytest.mark.filterwarnings("error::seasonax.DataWarning")

TIME, MONTHS = np.arange(156), pd.date_range("2012-01", periods=156, freq="MS")
MEAN = pd.Series(1000 * np.exp(0.003 * TIME + 0.2 * np.sin(TIME * np.pi / 6)), MONTHS)
NOISE = np.exp(0.02 * np.random.default_rng(3).normal(size=156))
FADING = (TIME >= 90) * 0.7 ** np.maximum(TIME - 90, 0)
EFFECTS = np.exp(0.5 * (TIME == 30) - 0.3 * (TIME >= 60) + 0.4 * FADING)
Y = (MEAN * NOISE * EFFECTS)[:144]
MODELS = [
    sx.Decomp(12, log=True, outliers="auto"),
    sx.Tbats(12, arma=False, outliers="auto"),
    pytest.param(sx.Bats(12, log=True, arma=False, outliers="auto"), marks=pytest.mark.slow),
    pytest.param(sx.Auto(12), marks=pytest.mark.slow),
]


def collapsed():
    share = pd.Series(1.0, MONTHS)
    share["2020-03":"2020-12"] = [0.5, 0.03, 0.03, 0.1, 0.3, 0.3, 0.3, 0.2, 0.15, 0.15]
    share["2021-01":"2022-04"] = np.linspace(0.15, 1, 16)
    return MEAN * NOISE * share


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_each_kind_is_listed_and_put_back(model, tmp_path):
    sx.save(sx.fit(model, Y), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    outliers, breaks, table = sx.outliers(idata), sx.breaks(idata), sx.components(idata)
    assert outliers["kind"].to_dict() == {MONTHS[30]: "wild value", MONTHS[90]: "temporary change"}
    assert list(breaks.index) == list(breaks["earliest"]) == list(breaks["latest"]) == [MONTHS[60]]
    assert table["trend"].diff().idxmin() == MONTHS[60]
    assert table["trend"].diff().min() == pytest.approx(breaks["size"].item(), rel=0.1)
    assert table["outlier"].iloc[30] == pytest.approx(outliers["size"].iloc[0], rel=0.2)
    np.testing.assert_allclose(table["observed"], Y)
    # The adjusted series keeps its events.
    np.testing.assert_allclose(
        table["adjusted"], Y / np.exp(0.2 * np.sin(TIME[:144] * np.pi / 6)), 0.06
    )
    np.testing.assert_allclose(sx.forecast(idata, 12)["median"], (MEAN * EFFECTS)[144:], rtol=0.06)
    assert sx.summary(idata)["model"].outliers == "auto"
    assert len(sx.breaks(sx.update(idata, (MEAN * EFFECTS)[144:146]))) == 1


@pytest.mark.parametrize("options", [{}, {"draws": 20}])
def test_sizes_are_right_and_the_terms_add_up(options):
    idata = sx.fit(MODELS[0], Y, **options)
    table, found = sx.components(idata), pd.concat([sx.outliers(idata), sx.breaks(idata)])
    errors = (found["upper"] - found["lower"]) / 2 / 1.96
    assert (abs(found["size"] - [0.5, 0.4, -0.3]) < 4 * errors).all()
    terms = table.filter(["trend", "seasonal", "outlier", "ar", "remainder"])
    np.testing.assert_allclose(terms.sum(axis=1), np.log(Y))
    assert idata.posterior["outlier"].shape == idata.posterior["trend"].shape


@pytest.mark.parametrize(
    "model", [MODELS[0], pytest.param(sx.Auto(12, log=True), marks=pytest.mark.slow)], ids=repr
)
def test_a_collapse_spares_earlier_seasons_and_later_bands(model):
    idata = sx.fit(model, collapsed()[:144])
    season = sx.components(idata)["seasonal"][:"2019"]
    np.testing.assert_allclose(season, 0.2 * np.sin(TIME[:96] * np.pi / 6), atol=0.035)
    ratios = sx.forecast(idata, 12).div(MEAN[144:], axis=0)
    np.testing.assert_allclose(ratios["median"], 1, atol=0.08)
    assert ratios["upper"].max() < 1.4
    assert set(MONTHS[98:118]) <= set(sx.outliers(idata).index)


def test_a_recent_event_is_warned_of_and_widens_the_bands():
    with pytest.warns(sx.DataWarning, match="far from its course at 2020-03-01"):
        idata = sx.fit(MODELS[0], collapsed()[:"2020-08"])
    table, paths = sx.forecast(idata, 12), sx.predict(idata, 12)
    exact = sx.forecast(idata, 12, exact=True)
    assert (table["upper"] > 2 * table["median"]).all()
    assert (exact["upper"] < 1.3 * exact["median"]).all()
    np.testing.assert_allclose(paths.quantile(0.975, axis=1), table["upper"], rtol=0.02)


def test_an_odd_last_value_is_resisted_and_listed():
    with pytest.warns(sx.DataWarning, match="leaves it out"):
        idata = sx.fit(MODELS[0], (MEAN * NOISE * np.where(TIME == 143, 10, 1))[:144])
    assert sx.outliers(idata)["size"].to_dict() == {MONTHS[143]: pytest.approx(np.log(10), abs=0.1)}


@pytest.mark.parametrize("walk", [0, 0.5])
def test_false_events_are_rare(walk):
    noise, steps = np.random.default_rng(0).normal(size=(2, 40, 96))
    false = sum(
        bool(find_events(y, np.zeros((96, 0)), (12,))) for y in noise + walk * steps.cumsum(1)
    )
    assert false <= stats.binom.isf(0.001, 40, 0.02)


def test_a_long_series_is_searched_in_windows_with_each_shift_found_once():
    time, rng = np.arange(1500), np.random.default_rng(1)
    x = rng.normal(size=(1500, 1))
    y = 5 * (time % 7 == 0) + 8 * np.sin(time * 2 * np.pi / 365.25) + 20 * x[:, 0]
    starts = [166, 333, 668, 1201]  # Windows meet at multiples of 166.7.
    y += rng.normal(size=1500) + 12 * (time[:, None] >= starts) @ [1, -1, 1, 1]
    y[rng.random(1500) < 0.05] = np.nan
    y[starts] = np.where(np.isnan(y[starts]), y[np.add(starts, 7)], y[starts])
    found = find_events(y, x, (7, 365.25))
    assert [e.row for e in found if e.kind == "level shift"] == starts


def test_a_peak_that_varies_every_year_stays_in_the_season():
    rng = np.random.default_rng(2)
    y = 100 + rng.normal(size=144) + (TIME[:144] % 12 == 11) * rng.normal(400, 60, 144)
    assert sum(event.row % 12 == 11 for event in find_events(y, np.zeros((144, 0)), (12,))) == 0


def test_the_reference_models_variances_are_unbiased():
    rng, time, estimates = np.random.default_rng(4), np.arange(120), []
    for _ in range(30):
        y = 2 * rng.normal(size=120) + rng.normal(size=120).cumsum() + time
        kernels = np.array(trend_kernels(time)[:2])
        reference = Reference(y, basis_of(np.column_stack([time**0, time])), kernels)
        estimates.append(reference.variances(np.ones(2), 30))
    assert_mean(np.array(estimates), np.array([4, 1]))


@pytest.mark.slow
def test_mbsts_lists_each_series_breaks():
    y = pd.DataFrame({"a": np.log(MEAN * NOISE), "b": np.log(MEAN * NOISE[::-1]) + (TIME >= 70)})
    with pytest.warns(sx.ConvergenceWarning):
        idata = sx.fit(sx.Mbsts(12, trend="level"), y, chains=2, draws=10, warmup=20, thin=1)
    assert sx.breaks(idata)["size"].to_dict() == {("b", MONTHS[70]): pytest.approx(1, abs=0.06)}
    assert list(sx.breaks(idata.sel(series="b")).index) == [MONTHS[70]]


def test_bad_use_is_explained():
    with pytest.raises(sx.InputError, match="Pass 'auto' to search"):
        sx.Decomp(outliers="all")
    with pytest.raises(sx.InputError, match="only fit can search"):
        MODELS[0](Y)
    with pytest.raises(sx.InputError, match="not a posterior of the NumPyro function"):
        sx.inference.to_sites(sx.fit(MODELS[0], Y, draws=4))


@pytest.mark.slow
@pytest.mark.parametrize("dip", [[0.1, 0.05, 0.3, 0.6, 0.9], [0.5, 0.6, 0.9], [0.64, 0.73, 0.9]])
@pytest.mark.parametrize("after", [1, 3])
def test_a_collapse_that_has_just_ended_is_not_taken_for_a_boom(dip, after):
    y = (MEAN * NOISE)[:144]
    y.iloc[-len(dip) - after : -after] *= dip
    with pytest.warns(sx.DataWarning, match="far from its course"):
        idata = sx.fit(replace(MODELS[0], ar_order=0, bounds=None), y)
    np.testing.assert_allclose(sx.forecast(idata, 12)["median"], MEAN[144:], rtol=0.08)
    assert sx.predict(idata, 12).min(axis=None) > 0


def test_a_regressor_may_move_only_within_an_episode():
    x = pd.DataFrame({"strike": 1.0 * (TIME == 101)}, MONTHS)
    ahead = sx.forecast(sx.fit(MODELS[0], collapsed()[:144], x), 12, x)
    np.testing.assert_allclose(ahead["median"], MEAN[144:], rtol=0.08)
    with pytest.raises(sx.InputError, match="strike where y is observed and not excluded"):
        sx.fit(sx.Decomp(12, exclude=("2020", "2020")), Y, x)


def test_a_search_that_cannot_be_made_is_warned_of():
    counts = np.random.default_rng(0).poisson(0.5, 144)
    with pytest.warns(sx.DataWarning, match="No events were searched for, since over 30%"):
        sx.fit(sx.Decomp(12, outliers="auto"), counts)
    with pytest.warns(sx.DataWarning, match="uncertain"), pytest.warns(match="one repeat"):
        short = sx.fit(MODELS[0], Y[:18])
    assert list(sx.breaks(sx.refit(short, Y)).index) == [MONTHS[60]]


def test_the_sudden_end_of_a_slow_wave_is_no_shift():
    time = np.arange(1200)
    y = np.interp(time, [600, 660, 661], [0, 15, 0]) + np.random.default_rng(0).normal(size=1200)
    assert not [e for e in find_events(y, np.zeros((1200, 0)), ()) if e.kind == "level shift"]
