import datetime

import jax
import numpy as np
import pandas as pd
import pytest
from support.stahl import daily, weekly

import seasonax as sx
from seasonax.models._function import restore_model


def test_a_specification_is_hashable_and_prints_as_its_own_source():
    model = sx.Stahl(
        (7, 365.25),
        holidays=["Easter", {"sale": [datetime.date(2020, 3, 1)]}],
        validation_date=pd.Timestamp("2019-12-31"),
        exclude=("2020-03", None),
        seasonal_span={7: 21},
    )
    assert {eval(repr(model), {"Stahl": sx.Stahl, "Holiday": sx.Holiday}), model} == {model}
    assert restore_model(model._describe()) == model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seasonal_span": 2}, "seasonal_span is 2"),
        ({"periods": 7, "seasonal_span": {12: 9}}, "names 12"),
        ({"trend_span": "stiff"}, "or 'rigid'"),
        ({"degree": 2}, "from 0 to 1"),
        ({"validation_date": "03/04/2020"}, "ISO text"),
        ({"exclude": "2020"}, "pairs of a first and a last"),
        ({"exclude": ("2021", "2020")}, "earlier one first"),
        ({"periods": 52.18, "fourier": True}, "looks ahead"),
        ({"periods": 52, "fourier": True, "real_time": False}, "one fractional period"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.Stahl(**options)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (sx.Stahl(52.18, validation_date="2011-06"), {}, "two cycles.*later validation_date"),
        (sx.Stahl(52.18, validation_date="2030"), {}, "later values would revise"),
        (sx.Stahl(52.18, validation_date=200), {}, "indexed by dates"),
        (sx.Stahl(52.18, exclude=(None, None)), {}, "0 values to use"),
        (sx.Stahl(52.18), {"x": np.arange(207.0)}, "takes no regressors"),
        (sx.Stahl(52.18), {"draws": 100}, "for samplers"),
        (sx.Stahl(52.18), {"method": "gibbs"}, "'loess' or 'nuts'"),
    ],
)
def test_bad_fits(model, settings, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(model, weekly(4)[:207], **settings)


def test_the_summary_and_the_plots_show_the_holiday():
    idata = sx.fit(sx.Stahl((7, 365.25), holidays=["easter", "christmas"]), daily()["y"])
    printed = " ".join(repr(sx.summary(idata)).split())
    assert "easter True -4 1 7 significant christmas False 7 part of" in printed
    assert "Burn-in: values up to 2016-12-31" in printed
    assert "Holiday" in [ax.get_title("left") for ax in sx.plot(idata).axes]
    assert [len(ax.get_legend().get_texts()) for ax in sx.plot_spectrum(idata).axes] == [2, 2]
    with pytest.raises(sx.InputError, match="no breaks"):
        sx.breaks(idata)


def test_backtests_studies_and_refits_take_it():
    y = weekly()
    table = sx.backtest(sx.Stahl(52.18), y, horizon=4, origins=3, refit=False)
    assert (table["actual"] - table["mean"]).abs().mean() < 1
    idata = sx.fit(sx.Stahl(52.18, holidays="easter"), y)
    again = sx.components(sx.refit(idata, 2 * y))
    np.testing.assert_allclose(again["holiday"], 2 * sx.components(idata)["holiday"], atol=1e-9)

    def design(key):
        seasonal = np.tile([2.0, 0, -3, 1], 30)
        return {"y": seasonal + jax.random.normal(key, (120,)), "seasonal": seasonal}

    assert sx.study(design, sx.Stahl(4), 4).scores.loc["seasonal", "mse"] < 0.4


def test_fiscal_periods_name_their_own_rows():
    y = pd.Series(
        np.random.default_rng(0).normal(size=80),
        pd.period_range("1990Q1", periods=80, freq="Q-MAR"),
    )
    for span in (y.index[[60, 61]], y.index[[60, 61]].astype(str)):
        table = sx.components(sx.fit(sx.Stahl(4, exclude=list(span), validation_date=span[0]), y))
        assert list(np.flatnonzero(table["weight"].isna())) == [60, 61]
        assert table["burn_in"].sum() == 61


def test_years_and_other_dates_need_no_validation_date(monthly):
    years = pd.Series(
        np.random.default_rng(0).normal(size=60), pd.date_range("1960", periods=60, freq="YS")
    )
    assert sx.components(sx.fit(sx.Stahl(), years))["trend"].notna().all()
    again = sx.refit(sx.fit(sx.Stahl(12), monthly["y"]), monthly["y"].to_numpy()[:50])
    assert sx.summary(again)["validation_date"] == 49
