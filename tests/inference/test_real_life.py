"""Ordinary troubles, whose remedies every model shares."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.users import SEASONAL_SAMPLER

import seasonax as sx
from seasonax import parts

pytestmark = pytest.mark.filterwarnings(
    "ignore::seasonax.ConvergenceWarning", "error::seasonax.DataWarning"
)

PLAIN = {"box_cox": False, "arma": False}
MODELS = {
    "Auto": sx.Auto(12),
    "Bastion": sx.Bastion(12),
    "Decomp": sx.Decomp(12, ar_order=0),
    "Tbats": sx.Tbats(12, **PLAIN),
    "Mbsts": sx.Mbsts(12, trend="level"),
    "Stahl": sx.Stahl(12),
    "a user's sampler": SEASONAL_SAMPLER,
}
TIME, MONTHS = np.arange(132), pd.date_range("2010-01-01", periods=132, freq="MS")
MEAN = pd.Series(200 + 0.3 * TIME + 30 * np.sin(TIME * np.pi / 6), MONTHS)
NOISE = np.random.default_rng(0).normal(size=120)
Y = MEAN[:120] + 5 * NOISE


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


def fit(model, y, x=None):
    is_sampled = model.methods[0] == "gibbs"
    return sx.fit(model, y, x, **({"chains": 2, "draws": 200, "warmup": 200} if is_sampled else {}))


def test_an_excluded_span_is_a_gap_whose_values_stay_in_the_result(model, tmp_path):
    collapsed, gap = Y.copy(), Y.copy()
    collapsed["2017-03":"2017-12"], gap["2017-03":"2017-12"] = 0.0, np.nan
    model = replace(model, log=True)
    idata = fit(excluding := replace(model, exclude=("2017-03", "2017-12")), collapsed)
    sx.save(idata, tmp_path / "fit.nc")
    loaded = sx.load(tmp_path / "fit.nc", model=excluding)
    same = fit(model, gap)
    pd.testing.assert_frame_equal(sx.forecast(loaded, 3), sx.forecast(same, 3))
    table = sx.components(loaded)
    np.testing.assert_allclose(table["trend"], sx.components(same)["trend"])
    np.testing.assert_array_equal(table["observed"], collapsed)
    assert (table["adjusted"]["2017-03":"2017-12"] == 0).all()


def test_a_sum_takes_exclude_and_bounds_as_parts():
    model = parts.smooth_trend() + parts.exclude(("2012", "2012")) + parts.bounds(None, 300)
    idata = fit(model, Y.mask(MONTHS[:120].year == 2012, 900))
    assert sx.components(idata)["trend"].max() < 260
    assert sx.predict(idata, 60).max(axis=None) == 300


@pytest.mark.parametrize("factor", [5, 0.2])
def test_an_odd_last_value_is_named(model, factor):
    y = Y * np.append(np.ones(119), factor)
    with pytest.warns(sx.DataWarning, match="far from its course at 2019-12-01"):
        idata = fit(model, y)
    assert "2019-12-01" in repr(sx.summary(idata))
    if isinstance(model, sx.Auto | sx.Bastion):
        table = sx.forecast(idata, 12)
        np.testing.assert_allclose(table["median"], MEAN[120:], rtol=0.05)
        far_end = table["upper" if factor > 1 else "lower"]
        np.testing.assert_allclose(far_end, factor * MEAN[120:], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Auto", "Bastion"])
def test_the_next_value_settles_whether_it_was_a_slip(name):
    with pytest.warns(sx.DataWarning, match="leaves it out"):
        idata = sx.update(fit(MODELS[name], Y * np.append(np.ones(119), 5)), MEAN[120:121])
    table = sx.forecast(idata, 11)
    np.testing.assert_allclose(table[["lower", "upper"]].div(MEAN[121:], axis=0), 1, rtol=0.2)


def test_what_a_regressor_or_the_season_explains_is_not_odd():
    promotion = pd.Series(1.0 * np.isin(TIME, [20, 65, 119]), MONTHS)
    idata = fit(MODELS["Decomp"], Y + 500 * promotion[:120], promotion.rename("on"))
    assert sx.summary(idata)["parameters"].loc["coefficient[on]", "mean"] > 480
    fit(MODELS["Decomp"], Y + 900 * (MONTHS[:120].month == 12))


def test_falling_sales_stop_at_zero_unless_that_is_turned_off(model):
    y = pd.Series(np.maximum(122 - TIME[:120] + NOISE, 0.5), MONTHS[:120])
    with warnings.catch_warnings(action="ignore", category=sx.DataWarning):
        table = sx.forecast(idata := fit(model, y), 24)
        paths, free = sx.predict(idata, 24), sx.forecast(fit(replace(model, bounds=None), y), 24)
    assert table.min(axis=None) == paths.min(axis=None) == 0 > free["lower"].min()
    np.testing.assert_allclose(table["upper"], np.maximum(free["upper"], 0))


def test_a_bounded_forecasts_mean_is_that_of_its_paths():
    share = 99 - np.abs(np.random.default_rng(1).normal(0, 1, 120).cumsum())
    idata = fit(sx.Decomp((), trend_order=1, ar_order=0, bounds=(0, 100)), share)
    table, paths = sx.forecast(idata, 100), sx.predict(idata, 100)
    assert table["upper"].max() == paths.max(axis=None) == 100
    errors = (table["mean"] - paths.mean(axis=1)) / paths.sem(axis=1)
    assert errors.abs().max() < 5


@pytest.mark.parametrize("model", [sx.Stahl(7), sx.Tbats(7, **PLAIN), sx.Decomp(())], ids=repr)
def test_a_day_that_is_always_closed_forecasts_zero(model):
    days = pd.date_range("2024-01-01", periods=120)
    table = sx.forecast(fit(model, pd.Series((100 + 9 * NOISE) * (days.day_of_week < 6), days)), 14)
    assert (table == 0).all(axis=1).tolist() == (table.index.day_of_week == 6).tolist()


@pytest.mark.parametrize(
    ("values", "chances"), [([3, 4, 5], [0.12, 0.76, 0.12]), ([0, 1, 3], [0.75, 0.15, 0.1])]
)
def test_coarse_data_get_a_sound_mean_and_a_band_that_is_no_sliver(model, values, chances):
    y = pd.Series(np.random.default_rng(2).choice(values, 120, p=chances), MONTHS[:120], float)
    table = sx.forecast(fit(model, y), 12)
    assert abs(table["mean"].mean() - y.mean()) < 0.3
    assert (table["upper"] - table["lower"]).median() > 1


def test_a_forecast_far_outside_the_data_is_warned_of():
    idata = fit(
        sx.Decomp((), log=True, trend_order=2, ar_order=0), np.exp(TIME[:120] / 20 + NOISE / 50)
    )
    sx.forecast(idata, 10)
    with pytest.warns(sx.DataWarning, match="From 13[34] the forecast is far outside all"):
        sx.forecast(idata, 30)


def test_a_regressor_far_outside_its_past_is_warned_of():
    x = pd.DataFrame({"price": 20 + np.append(NOISE / 100, np.zeros(12))}, MONTHS)
    sx.forecast(idata := fit(MODELS["Decomp"], Y, x), 12, x)
    with pytest.warns(sx.DataWarning, match=r"x\['price'\] is 20.2 at 2020-01-01, but the fit saw"):
        sx.forecast(idata, 12, x + 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (3, 1)}, "a lower and a higher number"),
        ({"bounds": 0}, "a lower and a higher number"),
        ({"bounds": (0, 230)}, r"but y is 23.* at 201.*Widen them"),
        ({"exclude": "2012"}, "Pass pairs"),
        ({"exclude": ("2000", None)}, "y has 0 values to use.*Exclude less"),
    ],
)
def test_bad_options_are_explained(model, options, message):
    with pytest.raises(sx.InputError, match=message):
        fit(replace(model, **options), Y)


def test_the_plot_of_a_fit_that_has_not_converged_says_so():
    assert "NOT CONVERGED" in sx.plot(sx.fit(sx.Bastion(12), Y, draws=5, warmup=5)).get_suptitle()
    assert not sx.plot(fit(MODELS["Decomp"], Y)).get_suptitle()


def test_a_model_that_cannot_resist_a_collapse_warns_of_it():
    months = pd.date_range("2012", periods=120, freq="MS")
    y = pd.Series(100 + np.random.default_rng(0).normal(size=120), months)
    y["2018-03":"2018-12"] *= 0.2
    with pytest.warns(sx.DataWarning, match="collapses at 2018-03-01"):
        sx.fit(sx.Stahl(12), y)
    notes = sx.summary(sx.fit(sx.Stahl(12, exclude=("2018-03", "2018-12")), y))["notes"]
    assert "collapses" not in " ".join(notes)
