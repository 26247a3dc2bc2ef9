"""What every model does with the same input. Most series share a length, and so a program."""

import functools
import subprocess
import sys
import warnings
from dataclasses import replace

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.compiling import compilations
from support.users import SEASONAL_SAMPLER, line_and_season

import seasonax as sx

pytestmark = pytest.mark.filterwarnings(
    "ignore::seasonax.ConvergenceWarning", "error::seasonax.DataWarning"
)

PLAIN = {"box_cox": False, "trend": False, "arma": False}
MODELS = {
    "Bastion": sx.Bastion(12),
    "Decomp": sx.Decomp(12, ar_order=0),
    "Bats": sx.Bats(12, seasonal=True, **PLAIN),
    "Tbats": sx.Tbats(12, **PLAIN),
    "Mbsts": sx.Mbsts(12, trend="level"),
    "Stahl": sx.Stahl(12),
}
USERS = {"a user's sampler": SEASONAL_SAMPLER, "a user's function": line_and_season}
EVERY = MODELS | USERS | {"Adjust": sx.Adjust(12, log=False)}
# A function is traced again for each fit, which takes seconds.
NAMES = [*MODELS, "a user's sampler", pytest.param("a user's function", marks=pytest.mark.slow)]
NAMES.append(pytest.param("Adjust", marks=pytest.mark.slow))
SHORT = {"draws": 20, "warmup": 20, "thin": 1}
TERMS = ["trend", "seasonal", "holiday", "outlier", "ar", "cycle", "regression", "remainder"]
MONTHS = pd.date_range("2010-01-01", periods=120, freq="MS")


@pytest.fixture(params=NAMES)
def model(request):
    return EVERY[request.param]


@pytest.fixture(params=MODELS)
def paper(request):
    """For the tests of options, which a user's model need not have."""
    return MODELS[request.param]


def sampling(model):
    return SHORT if isinstance(model, sx.Bastion | sx.Mbsts) or model in USERS.values() else {}


def load(path, model):
    return sx.load(path, model=model if model in USERS.values() else None)


def fit(model, y, x=None):
    return sx.fit(model, y, x, chains=2, **sampling(model))


def values(length=120, periods=(12,), seed=0):
    """Whole numbers, which every type holds exactly."""
    time = np.arange(length)
    seasons = sum(60 * np.cos(2 * np.pi * time / period) for period in periods)
    return np.round(1000 + time / 4 + seasons + np.random.default_rng(seed).normal(0, 9, length))


@functools.cache
def reference(model):
    idata = fit(model, values())
    return sx.components(idata), sx.forecast(idata, 3)


def assert_same(idata, model):
    expected = reference(model)
    for found, known in zip((sx.components(idata), sx.forecast(idata, 3)), expected, strict=True):
        np.testing.assert_allclose(found[list(known)].astype(float), known.astype(float), rtol=1e-9)


def assert_adds_up(table):
    np.testing.assert_allclose(table.filter(TERMS).sum(axis=1, skipna=False), table["observed"])


CONTAINERS = {
    "list": lambda y: y.astype(int).tolist(),
    "int": lambda y: y.astype(int),
    "nullable int": lambda y: y.astype("Int64"),
    "float32": lambda y: y.astype("float32"),
    "jax": lambda y: jnp.asarray(y.to_numpy()),
    "xarray": lambda y: y.rename_axis("time").to_xarray(),
    "polars": lambda y: pl.Series("y", y.to_numpy()),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container_gives_the_same_fit(model, kind):
    idata = fit(model, CONTAINERS[kind](pd.Series(values(), MONTHS)))
    assert_same(idata, model)
    assert sx.components(idata).index.equals(MONTHS) == (kind not in ("list", "jax", "polars"))


def test_frames_may_hold_their_dates_in_a_column(model):
    frame = pd.DataFrame({"sales": values(), "month": MONTHS})
    for held in (frame, pl.DataFrame({"month": MONTHS.date.tolist(), "sales": values()})):
        table = sx.components(fit(model, held))
        table = table["sales"] if isinstance(model, sx.Mbsts) else table
        assert list(table.index) == list(MONTHS)
        np.testing.assert_allclose(table["trend"], reference(model)[0]["trend"])


def open_hours(count):
    every = pd.date_range("2024-01-01", periods=9 * count, freq="30min")
    return every[(every.day_of_week < 5) & (every.hour >= 9) & (every.hour < 15)][:count]


GRIDS = {
    "month ends": (pd.date_range("2010-01-31", periods=123, freq="ME"), "year"),
    "periods": (pd.period_range("2010-01", periods=123, freq="M"), "year"),
    "business days to a Friday": (pd.bdate_range("2024-01-01", periods=123), 12),
    "both clock changes": (
        pd.date_range("2021-03-20", periods=123, freq="47h", tz="Europe/London"),
        12,
    ),
    "two-hourly in a zone": (
        pd.date_range("2021-10-28", periods=123, freq="2h", tz="Europe/London"),
        "day",
    ),
    "closed hours": (open_hours(123), "day"),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_grid_is_inferred_named_saved_and_continued(model, grid, tmp_path):
    index, period = GRIDS[grid]
    if isinstance(model, sx.Adjust) and period != "year":
        pytest.skip("Adjust chooses its model by the rows' length, so the fits differ")
    y = pd.Series(values(), pd.Index(list(index[:120])), name="$\\frac$ 価格/m²")
    named = model if model in USERS.values() else replace(model, periods=period)
    if grid == "two-hourly in a zone" and model not in USERS.values():  # It cannot follow an hour.
        named = replace(named, clock="utc")
    sx.save(fit(named, y), tmp_path / "fit.nc")
    assert_same(idata := load(tmp_path / "fit.nc", model), model)
    assert list(sx.components(idata).index) == list(index[:120])
    assert list(sx.forecast(idata, 3).index) == list(index[120:])
    grown = sx.update(idata, pl.Series(values(122)[120:]), **sampling(model))
    assert list(sx.components(grown).index) == list(index[:122])


def test_dates_as_text_and_out_of_order(model):
    y = pd.Series(values(), MONTHS.strftime("%Y-%m-%d")).sample(frac=1, random_state=0)
    with pytest.warns(sx.DataWarning, match="sorted"):
        assert_same(fit(model, y), model)


def test_absent_days_and_nan_are_unobserved(model):
    days = pd.bdate_range("2024-01-01", periods=120)
    y = pd.Series(values(), days).drop(days[[30, 71]])
    y.iloc[[0, 1, 50, 51]] = np.nan
    with pytest.warns(sx.DataWarning, match="Absent stamps.*2024-02-12"):
        table = sx.components(idata := fit(model, y))
    assert table.index.equals(days)
    assert table["observed"].isna().sum() == 6
    assert table.filter(regex="^(trend|seasonal)").notna().all(axis=None)
    assert "Absent stamps" in repr(sx.summary(idata))
    figure = sx.plot(idata)
    figure.canvas.draw()
    plt.close(figure)


@settings(max_examples=4)
@given(seed=st.integers(0, 99), gaps=st.sets(st.integers(0, 119), min_size=1, max_size=9))
@pytest.mark.parametrize("name", NAMES)
def test_parts_add_up_input_is_untouched_and_a_file_changes_nothing(
    name, seed, gaps, tmp_path_factory
):
    y = pd.Series(values(seed=seed), MONTHS).mask(np.isin(range(120), list(gaps)))
    before, path = y.copy(), tmp_path_factory.mktemp("saved") / "fit.nc"
    sx.save(idata := fit(EVERY[name], y), path)
    pd.testing.assert_series_equal(y, before, check_exact=True)
    assert_adds_up(table := sx.components(idata))
    loaded = load(path, EVERY[name])
    pd.testing.assert_frame_equal(sx.components(loaded), table, check_exact=True)
    pd.testing.assert_frame_equal(sx.forecast(loaded, 3), sx.forecast(idata, 3), check_exact=True)


@settings(max_examples=4)
@given(factor=st.sampled_from([1e-9, 1e12, 3.0]), shift=st.sampled_from([0, -1000, 1e6]))
@pytest.mark.parametrize("name", NAMES)
def test_results_follow_a_rescaling_and_a_shift(name, factor, shift):
    idata, (table, ahead) = (
        fit(EVERY[name], factor * (values() + shift)),
        reference(EVERY[name]),
    )
    found, close = sx.components(idata) / factor, {"atol": 0.01, "rtol": 0}  # The noise is 9.
    np.testing.assert_allclose(found["trend"] - shift, table["trend"], **close)
    np.testing.assert_allclose(found["seasonal_upper"], table["seasonal_upper"], **close)
    np.testing.assert_allclose(sx.forecast(idata, 3) / factor - shift, ahead, **close)


def test_a_nearly_constant_series_fits(model):
    y = np.full(120, 5.0)
    y[40] += 1e-6
    idata = fit(model, y)
    np.testing.assert_allclose(sx.components(idata)["trend"], 5, atol=1e-5)
    np.testing.assert_allclose(sx.forecast(idata, 3)["median"], 5, atol=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("wild", [1e30, 1e160, 1.7e308])
def test_a_result_is_finite_or_is_not_returned(model, wild):
    try:
        table = sx.components(fit(model, spoilt(wild)))
    except (FloatingPointError, sx.InputError) as error:
        table = str(error)
    if isinstance(table, str):
        assert "orders of magnitude" in table
    else:
        is_finite = np.isfinite(table.astype(float))
        is_finite.iloc[0] |= table.columns.str.startswith("growth")  # Nothing precedes that row.
        assert is_finite.all(axis=None)


def spoilt(value):
    return pd.Series([*values()[:3], value, *values()[4:]], MONTHS)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.zeros(10), "constant at 0"),
        ({}, [], "empty"),
        ({}, [np.nan] * 50, "0 observed values"),
        ({}, spoilt(np.inf), "infinite at 2010-04-01"),
        ({}, spoilt("n/a"), "'n/a' at 2010-04-01"),
        (
            {},
            pd.Series(values(), MONTHS[:119].insert(1, MONTHS[1])),
            "repeats the stamps 2010-02-01",
        ),
        ({}, pd.Series(values(), MONTHS + pd.to_timedelta(values(), "h")), "resample"),
        ({"log": True}, spoilt(0), "negative at 2010-04-01"),
        ({"periods": 115}, values(), "a little over one cycle, or 125 rows"),
        ({"periods": (12, 12.0)}, values(), "12 twice"),
        ({"periods": (12, "year")}, spoilt(1), "12 twice"),
        ({"periods": "year"}, values(), "has no dates"),
        ({"periods": 10**7}, values(), "from 2 to 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(model, options, y, message):
    if options and model in USERS.values():
        pytest.skip("the option is the papers' own")
    with pytest.raises(sx.InputError, match=message):
        fit(replace(model, **options) if options else model, y)


def test_a_vast_horizon_is_refused(model):
    with pytest.raises(sx.InputError, match=r"horizon is 1000000000.*at most"):
        sx.forecast(fit(model, values()), 10**9)


@pytest.mark.slow
def test_a_long_gap_has_values_and_wider_bands(paper):
    y = values(600) + np.random.default_rng(1).normal(0, 0.3, 600).cumsum().cumsum()
    y[250:450] = np.nan
    table = sx.components(fit(paper, y))
    width = table["trend_upper"] - table["trend_lower"]
    assert table[["trend", "seasonal"]].notna().all(axis=None)
    assert width[350] > width[200]


@pytest.mark.slow
@pytest.mark.parametrize("periods", [(1,), (2,), (3,), (2, 3, 5, 7, 11, 13, 17), (52.18,)], ids=str)
def test_periods_are_used_as_given(paper, periods):
    if isinstance(paper, sx.Bats) and periods == (52.18,):
        with pytest.raises(sx.InputError, match="Use Tbats, Decomp or Bastion"):
            replace(paper, periods=periods)
        return
    y = values(260, periods)
    assert_adds_up(table := sx.components(fit(replace(paper, periods=periods), y)))
    seasons = table.filter(regex=r"^seasonal_[\d.]+$")
    assert list(seasons) == [f"seasonal_{period}" for period in periods if period > 1]
    for period, (_, season) in zip(periods, seasons.items(), strict=False):
        assert (season - 60 * np.cos(2 * np.pi * season.index / period)).std() < 15


@pytest.mark.slow
def test_future_regressors_are_aligned_by_time_and_name(paper):
    months = pd.date_range("2010-01-01", periods=123, freq="MS")
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(123, 2)), months, ["a", "b"])
    y = values() + 50 * x["a"][:120]
    if isinstance(paper, sx.Stahl):
        with pytest.raises(sx.InputError, match="takes no regressors"):
            fit(paper, y, x)
        return
    idata = fit(paper, y, x.rename_axis("time").to_xarray())
    shuffled = pl.DataFrame({"b": x["b"][::-1], "month": months[::-1], "a": x["a"][::-1]})
    pd.testing.assert_frame_equal(sx.forecast(idata, 3, shuffled), sx.forecast(idata, 3, x[120:]))
    with pytest.raises(sx.InputError, match="no value for a, b at 2020-02-01"):
        sx.forecast(idata, 3, x.drop(months[121]))


@pytest.mark.slow
def test_a_holiday_falls_in_the_week_that_holds_it(paper):
    weeks = pd.period_range("2020-01-06", periods=120, freq="W")
    days = weeks[3::7].start_time + pd.to_timedelta(np.arange(17) % 7, "D")
    y = pd.Series(values() - 200 * weeks.isin(weeks[3::7]), weeks)
    table = sx.components(fit(replace(paper, holidays=days), y))
    assert list(np.flatnonzero(table["holiday"] < -100)) == list(range(3, 120, 7))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [sx.Bats, sx.Tbats])
def test_box_cox_is_skipped_or_refused_where_it_cannot_apply(kind):
    plain = {"trend": False, "arma": False}
    assert sx.summary(fit(kind(12, **plain), spoilt(0)))["model"].box_cox is False
    with pytest.raises(sx.InputError, match="2010-04-01"):
        fit(kind(12, box_cox=True, **plain), spoilt(0))
    y = np.exp(values(104, (52,)) / 20 - 48)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        idata = fit(kind(52, box_cox=True, box_cox_bounds=(-2, 2), **plain), y)
    assert np.isfinite(sx.forecast(idata, 5)["median"]).all()


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    calls = [f"sx.fit(sx.{model!r}, y, **{sampling(model)})" for model in MODELS.values()]
    script = ["import seasonax as sx", "print('once')", f"y = {values().tolist()}", *calls]
    (tmp_path / "script.py").write_text("\n".join(script))
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, check=True)
    assert done.stdout == b"once\n"


@pytest.mark.slow
def test_several_series_each_use_the_rows_that_they_have():
    frame = pd.DataFrame({"a": values(), "b": values(seed=1)}, MONTHS).rename_axis("time")
    frame.iloc[10:20, 0] = frame.iloc[15:30, 1] = np.nan
    table = sx.components(fit(sx.Mbsts(12), frame.to_xarray()))
    for name in frame:
        assert table[name, "remainder"].isna().equals(frame[name].isna())
        assert table[name, "trend"].between(950, 1080).all()


def test_undefined_residuals_are_masked():
    errors = sx.residuals(fit(MODELS["Decomp"], values()))
    assert list(errors.isna()) == [True] * 13 + [False] * 107


def many():
    return pd.DataFrame(
        {"a": pd.Series(values(), MONTHS), "b": pd.Series(values(101, seed=1), MONTHS[9:110])}
    )


def test_each_of_many_is_fitted_as_it_would_be_alone_and_by_the_same_programs(model):
    reference(model)
    with compilations() as compiled:
        fits = sx.fit_many(model, many(), chains=2, **sampling(model))
    assert model in USERS.values() or not compiled  # A user's code may have changed.
    for name, seed in fits.summary()["seed"].items():
        alone = sx.fit(model, many()[name].dropna(), chains=2, seed=seed, **sampling(model))
        pd.testing.assert_frame_equal(
            sx.components(fits[name]), sx.components(alone), check_exact=True
        )


@pytest.mark.slow
def test_many_under_vmap_agree_with_those_on_the_cores(paper):
    batched, plain = (
        sx.fit_many(paper, many(), chains=2, vectorize=together, **sampling(paper)).components()
        for together in (True, False)
    )
    np.testing.assert_allclose(batched["trend"], plain["trend"], rtol=1e-5)
