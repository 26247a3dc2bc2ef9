"""The effect of an event, against dense algebra, planted effects and the seat-belt law."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.statistics import LIMIT

import seasonax as sx

WALK = sx.Decomp((), trend_order=1, ar_order=0, calendar=False)
DAYS = pd.date_range("2024-01-01", periods=130)
START, LIFT = "2024-04-20", 3.0


def simulated(seed=0):
    """A series that follows one of three controls, and is lifted from its 110th day on."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(130, 3)).cumsum(axis=0), DAYS, ["a", "b", "c"])
    noise = 0.5 * rng.normal(size=130)
    return (50 + 2 * x["b"] + noise + LIFT * (DAYS >= START)).rename("sales"), x


Y, X = simulated()


@pytest.fixture(scope="module")
def result():
    return sx.impact(Y, START, X, model=WALK, placebos=4)


def test_the_effects_are_the_data_less_the_forecast(result):
    ahead, table = sx.forecast(result.fit, 20, X), result.table
    np.testing.assert_allclose(table["effect"], Y[START:] - ahead["mean"])
    # A normal's quantile of 2.5% has a standard error of 0.06 deviations, in 2,000 draws.
    sd = (ahead["upper"] - ahead["lower"]) / 3.92
    assert (np.abs(table["effect_lower"] - (Y[START:] - ahead["upper"])) < LIMIT * 0.06 * sd).all()
    summary = result.summary
    assert list(summary.index) == ["average", "cumulative", "relative"]
    assert list(summary) == ["effect", "lower", "upper"]
    np.testing.assert_allclose(summary.loc["cumulative"], table.filter(like="cumulative").iloc[-1])
    np.testing.assert_allclose(summary.loc["cumulative"], 20 * summary.loc["average"])
    assert summary.loc["relative", "effect"] == pytest.approx(
        Y[START:].sum() / ahead["mean"].sum() - 1
    )
    assert summary.loc["average", "lower"] < LIFT < summary.loc["average", "upper"]
    assert "excludes zero" in result.text
    assert "<table" in result._repr_html_()


def test_the_tail_probability_is_that_of_a_normal_total():
    result = sx.impact(Y - LIFT * (DAYS >= START) * 0.97, START, X, model=WALK, placebos=0)
    effect, lower, upper = result.summary.loc["cumulative"]
    expected = stats.norm.sf(abs(effect) / (upper - lower) * 3.92)
    assert abs(result.tail_probability - expected) < LIMIT * result.tail_error
    assert result.tail_error == pytest.approx((expected * (1 - expected) / 2000) ** 0.5, rel=0.6)
    assert result.placebos_passed is None


def test_nothing_after_the_event_is_learned_from(result):
    wild = Y.where(DAYS < START, 1e6)
    other = sx.impact(wild, pd.Timestamp(START), X, model=WALK, end="2024-04-30", placebos=0)
    np.testing.assert_allclose(other.table["predicted"], result.table["predicted"][:11])


def test_gaps_after_the_event_are_left_out_with_a_warning(result):
    with pytest.warns(sx.DataWarning, match="y is missing at 2024-04-22"):
        gappy = sx.impact(
            Y.mask(DAYS == "2024-04-22"), START, X.drop("2024-04-22"), model=WALK, placebos=0
        )
    assert np.isnan(gappy.table.loc["2024-04-22", "predicted"])
    effects = result.table["effect"].drop("2024-04-22")
    np.testing.assert_allclose(gappy.summary["effect"][:2], [effects.mean(), effects.sum()])


@pytest.mark.slow
def test_bands_that_fail_at_false_events_are_reported(result):
    assert result.placebos_passed
    assert result.placebos["end"].max() < pd.Timestamp(START)
    rigid = sx.Decomp((), trend_order=1, ar_order=0, calendar=False, fixed={"trend_scale": 1e-6})
    with pytest.warns(sx.DataWarning, match="bands are too narrow"):
        failed = sx.impact(Y + 0.3 * np.arange(130), START, model=rigid)
    assert failed.placebos_passed is False
    assert "not to be trusted" in failed.text


def test_a_share_of_a_total_near_zero_is_not_given():
    result = sx.impact(np.random.default_rng(0).normal(size=130), 110, model=WALK, placebos=0)
    assert result.summary.loc["relative"].isna().all()
    assert "nan" not in result.text


def test_the_picture_has_three_panels(result):
    axes = result.plot().axes
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), result.table["cumulative"])
    assert [ax.get_title("left") for ax in axes] == [
        "sales",
        "Effect at each time",
        "Cumulative effect",
    ]
    plt.close("all")


@pytest.mark.slow
def test_the_default_chooses_the_control_and_takes_several_series():
    both = pd.DataFrame(
        {"sales": Y, "stock": 20 - X["a"] + np.random.default_rng(1).normal(size=130)}
    )
    result = sx.impact(both, START, X, placebos=4)
    for name, truth in {"sales": LIFT, "stock": 0}.items():
        effect, lower, upper = result.summary[name].loc["average"]
        assert abs(effect - truth) < LIMIT * (upper - lower) / 3.92 < 3
    assert "rests on b." in result.text
    assert "rests on a." in result.text
    assert list(result.tail_probability.index) == ["sales", "stock"]
    assert len(result.plot().axes) == 6
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controls", "highest"),
    [(["kms", "petrol_price", "rear"], 0), ([], 0.02)],  # With none, the interval ends near zero.
)
def test_the_seat_belt_law(real_series, controls, highest):
    table = real_series("seatbelts")
    result = sx.impact(table["drivers"], "1983-02", table[controls] if controls else None)
    assert result.summary.loc["relative", "effect"] == pytest.approx(-0.19, abs=0.04)
    assert result.summary.loc["relative", "upper"] < highest


@pytest.mark.filterwarnings("error::seasonax.DataWarning")
def test_times_mean_what_they_do_in_pandas():
    hours = Y.set_axis(pd.date_range("2024-01-01", periods=130, freq="h"))
    for end, rows in [(hours.index[120], 11), ("2024-01-05", 10)]:
        assert (
            len(sx.impact(hours, hours.index[110], model=WALK, end=end, placebos=0).table) == rows
        )
    ends = Y.set_axis(pd.date_range("2010-01-31", periods=130, freq="ME"))
    assert sx.impact(ends, "2019-03-01", model=WALK, placebos=0).table.index[0].month == 3


@pytest.mark.slow
def test_a_log_model_says_if_its_controls_need_logs():
    control = np.exp(X["a"] / 4)
    y = control**2 * np.exp(0.02 * np.random.default_rng(0).normal(size=130))
    with pytest.warns(sx.DataWarning, match=r"Pass np.log\(x\)"):
        sx.impact(y, START, control, model=replace(WALK, log=True), placebos=0)


def test_a_start_inside_a_row_is_reported():
    monthly = Y.set_axis(pd.date_range("2010-01-01", periods=130, freq="MS"))
    with pytest.warns(sx.DataWarning, match="2019-03-01 is taken as untouched"):
        sx.impact(monthly, "2019-03-15", model=WALK, placebos=0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Y, "2030-01-01"), {}, "y runs from 2024-01-01"),
        ((Y, "2024-01-02"), {}, "rows before"),
        ((Y, 110), {}, "indexed by dates"),
        ((Y, START), {"end": "2024-04-01"}, "Pass a later one"),
        ((Y, START, X[:120]), {}, "2024-04-30"),
        ((Y.where(DAYS < START), START), {}, "no value after the event"),
        ((Y, START, X.assign(a=1.0 * (DAYS >= START))), {}, "Before the event.*no variation in a"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.impact(*arguments, model=WALK, **options)
