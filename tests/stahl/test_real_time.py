import functools
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.stahl import daily, weekly
from support.statistics import LIMIT

import seasonax as sx
from seasonax.series._calendar import _holiday

MODELS = {
    "daily": sx.Stahl(
        (7, 30.44, 365.25), log=True, holidays=["easter", "US"], validation_date="2014"
    ),
    "weekly": sx.Stahl(52.18, holidays=["easter", "US"], exclude=("2018-03", "2018-09")),
    "detected": sx.Stahl(holidays="eid_al_fitr", validation_date="2014", degree=1, robust=False),
}


@functools.cache
def messy(kind):
    y = weekly() if kind == "weekly" else daily(11)["y"]
    rng = np.random.default_rng(1)
    y = y.mask(rng.random(len(y)) < 0.03) + 30 * (rng.random(len(y)) < 0.01)
    y["2019-07-01":"2019-09-15"] = np.nan
    return y, sx.components(sx.fit(MODELS[kind], y))


def assert_agree(earlier, later):
    pd.testing.assert_frame_equal(
        earlier, later[: len(earlier)], rtol=0, atol=1e-10, check_freq=False
    )


@pytest.mark.slow
@settings(max_examples=12)
@given(
    kind=st.sampled_from(list(MODELS)),
    end=st.dates(pd.Timestamp("2017-01-14").date(), pd.Timestamp("2020-12-30").date()).map(str),
)
@example(kind="daily", end="2014-12-31")  # the validation date
@example(kind="daily", end="2016-02-28")
@example(kind="daily", end="2016-02-29")
@example(kind="daily", end="2016-04-30")
@example(kind="daily", end="2017-04-11")  # just before a window
@example(kind="daily", end="2017-04-14")  # within it, before its anchor
@example(kind="daily", end="2019-08-01")  # within the gap
@example(kind="weekly", end="2021-01-02")  # week 53
@example(kind="weekly", end="2018-03-31")  # excluded, and in a window
def test_no_later_value_revises_any_output(kind, end):
    y, final = messy(kind)
    assert_agree(sx.components(sx.fit(MODELS[kind], y[:end])), final)


def test_a_symmetric_fit_does_revise():
    history = sx.revisions(sx.Stahl(52.18, real_time=False), weekly(), origins=2, step=30)
    assert history["revision"].abs().max() > 0.01


@pytest.mark.arviz
@pytest.mark.parametrize("kind", MODELS)
def test_updates_of_a_saved_result_equal_a_full_run(kind, tmp_path):
    y, final = messy(kind)
    idata = sx.fit(MODELS[kind], y[:"2017-04-13"])
    for new in (y["2017-04-14":"2017-04-15"], y["2017-04-16":]):
        sx.save(idata, tmp_path / "fit.nc")
        before, idata = sx.components(idata), sx.update(sx.load(tmp_path / "fit.nc"), new)
        pd.testing.assert_frame_equal(sx.components(idata)[: len(before)], before, check_exact=True)
    assert_agree(sx.components(idata), final)
    assert sx.summary(idata)["model"] == sx.summary(sx.fit(MODELS[kind], y))["model"]


def test_the_chosen_model_gives_the_same_result():
    y, final = messy("daily")
    chosen = sx.summary(sx.fit(MODELS["daily"], y))["model"]
    assert_agree(sx.components(sx.fit(chosen, y)), final)


def test_burn_in_is_flagged_and_its_end_is_stored(monthly):
    y = monthly["y"]  # whose first two values are missing
    idata = sx.fit(sx.Stahl(12), y)
    assert sx.summary(idata)["validation_date"] == "2017-02-01"
    assert list(sx.components(idata)["burn_in"]) == list(y.index <= "2017-02-01")
    grown = sx.update(sx.fit(sx.Stahl(12), y[:40]), y[40:])
    assert sx.components(grown)["burn_in"].sum() == 40


def test_a_daily_update_compiles_nothing():
    y, compiled = daily()["y"], []
    idata = sx.fit(sx.Stahl((7, 365), holidays="easter"), y[:-4])

    def listen(event, *_, **__):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for day in range(-4, 0):
            idata = sx.update(idata, y.iloc[[day]])
        assert not compiled
        jax.jit(lambda value: value + 1)(0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_stored_dates_outlast_a_change_of_calendar(monkeypatch):
    y = daily()["y"]
    idata = sx.fit(sx.Stahl((7, 365.25), holidays="easter"), y[:"2018-03-20"])
    expected = sx.components(sx.update(idata, y["2018-03-21":]))
    monkeypatch.setitem(_holiday.NAMED, "easter", _holiday.NAMED["ascension"])
    assert_agree(sx.components(sx.update(idata, y["2018-03-21":])), expected)


@pytest.mark.parametrize("real_time", [True, False])
def test_forecasts_carry_the_seasons_and_the_holiday(real_time):
    truth = daily(10)
    model = sx.Stahl((7, 365.25), holidays="easter", real_time=real_time)
    idata, future = sx.fit(model, truth["y"][:"2018"]), truth["2019":]
    ahead = sx.forecast(idata, 365)
    errors = ahead["mean"] - future[["trend", "seasonal", "holiday"]].sum(axis=1)
    assert errors.abs().mean() < 0.6
    assert errors[future["holiday"] != 0].abs().mean() < 1
    covered = future["y"].between(ahead["lower"], ahead["upper"]).mean()
    assert abs(covered - 0.95) < LIMIT * np.sqrt(0.95 * 0.05 / 365)
    paths = sx.predict(idata, 365)
    scores = paths.sub(ahead["mean"], axis=0).div((ahead["upper"] - ahead["mean"]) / 1.96, axis=0)
    assert (np.abs(scores.std(axis=1) - 1) < LIMIT / np.sqrt(2 * paths.shape[1])).all()


def test_the_bands_of_a_random_walk_widen_as_they_should():
    y = np.random.default_rng(0).normal(size=6000).cumsum()
    ahead = sx.forecast(sx.fit(sx.Stahl(()), y), 25)
    spread = (ahead["upper"] - ahead["mean"]) / 1.96
    np.testing.assert_allclose(spread.iloc[[0, 24]], [1, 5], rtol=LIMIT / np.sqrt(2 * 6000 / 25))


@pytest.mark.arviz
def test_a_released_file_opens_and_updates():
    idata, y = sx.load(Path(__file__).parents[1] / "saved" / "stahl-format-1.nc"), weekly(5)
    before = sx.components(idata)
    assert sx.summary(idata)["holidays"].loc["easter", "kept"]
    after = sx.components(sx.update(idata, y[len(before) :]))
    pd.testing.assert_frame_equal(after[: len(before)], before, check_exact=True)
    assert after["holiday"]["2014"].min() < -1
    assert sx.forecast(idata, 3).notna().all(axis=None)


def test_a_wild_value_harms_neither_later_factors_nor_the_forecast():
    time = np.arange(320)
    y = 5 * np.sin(2 * np.pi * time / 12) + np.random.default_rng(0).normal(size=320)
    wild = y + 1000 * np.isin(time, [216, 319]) + 1e9 * (time == 3)
    clean, spoilt = (sx.fit(sx.Stahl(12), series) for series in (y, wild))
    assert (sx.components(spoilt) - sx.components(clean).astype(float))["seasonal"].abs().max() < 2
    assert (sx.forecast(spoilt, 12) - sx.forecast(clean, 12))["mean"].abs().max() < 2
