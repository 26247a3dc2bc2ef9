import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.series import BREAK, SPIKE, quick_fit, simulated_monthly

import seasonax as sx

pytestmark = [pytest.mark.arviz, pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_component_has_a_panel_that_shows_its_values(monthly_fit):
    axes, table = sx.plot(monthly_fit).axes, sx.components(monthly_fit)
    titles = [ax.get_title("left").split()[0] for ax in axes]
    assert titles == ["y", "Trend", "Season,", "Outliers", "Noise", "Volatility"]
    for place, name in [(0, "observed"), (1, "trend"), (2, "seasonal_12"), (5, "volatility")]:
        np.testing.assert_array_equal(axes[place].lines[0].get_ydata(), table[name])
    band = axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (table["trend_lower"].min(), table["trend_upper"].max())


def test_a_name_is_never_markup(monthly):
    figure = sx.plot(quick_fit(monthly["y"].rename(r"US$ \frac per A$")))
    figure.canvas.draw()
    assert figure.axes[0].get_title("left") == r"US$ \frac per A$ and trend"


def test_a_crowded_week_gets_a_line_for_each_day():
    idata = sx.fit(sx.Stahl(7), sx.us_births()["2013-07-04":])
    lines, weekly = sx.plot(idata).axes[2].lines, sx.components(idata)["seasonal_7"]
    assert [line.get_label() for line in lines] == ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    np.testing.assert_array_equal(lines[6].get_ydata(), weekly[weekly.index.day_of_week == 6])


@pytest.fixture(scope="module")
def multiplied(monthly):
    return sx.fit(sx.Adjust(12, log=True), monthly["y"])


def test_a_multiplicative_fit_in_the_datas_units(multiplied):
    axes, table = sx.plot(multiplied, units="data").axes, sx.components(multiplied)
    assert axes[2].get_title("left") == "Season, period 12 (the year), %"
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), np.exp(table["trend"]))
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), 100 * np.expm1(table["seasonal_12"]))


def test_an_empty_panel_is_left_out(monthly):
    y = monthly["seasonal"] + np.random.default_rng(0).normal(size=120)
    idata = sx.fit(sx.Adjust(12), y)
    assert not sx.components(idata).get("outlier", 0 * y).any()
    assert "Outliers" not in [ax.get_title("left") for ax in sx.plot(idata).axes]


def test_holidays_are_drawn_by_name():
    idata = sx.fit(sx.Stahl(7, holidays="US", calendar=False), sx.us_births()["2010":])
    ax, holiday = sx.plot(idata).axes[-1], sx.components(idata)["holiday"]
    bars = {
        k.get_text(): bar.get_width()
        for k, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    days = sx.summary(idata)["holiday_dates"]["Thanksgiving Day"]
    assert bars["Thanksgiving Day"] == pytest.approx(holiday.reindex(days).mean())


def test_the_adjusted_series_has_its_events_and_its_growth(multiplied, monthly):
    top, bottom = sx.plot_adjusted(multiplied).axes
    lines, table = {line.get_label(): line for line in top.lines}, sx.components(multiplied)
    np.testing.assert_allclose(lines["adjusted"].get_ydata(), table["adjusted"])
    assert np.abs(lines["trend"].get_ydata() - monthly["trend"]).mean() < 0.5
    assert lines["break"].get_xdata()[0] == monthly.index[BREAK]
    assert monthly.index[SPIKE] in lines["outlier"].get_xdata()
    np.testing.assert_allclose([bar.get_height() for bar in bottom.patches], table["growth"])


def test_a_forecast_is_a_fan_on_the_users_axes(multiplied):
    figure, ax = plt.subplots()
    later = simulated_monthly(126)["y"]
    assert sx.plot_forecast(multiplied, 6, level=[0.5, 0.9], actual=later, ax=ax) is figure
    lines, ahead = (
        {k.get_label(): k.get_ydata() for k in ax.lines},
        sx.forecast(multiplied, 6, level=0.9),
    )
    np.testing.assert_allclose(lines["forecast"], ahead["median"])
    np.testing.assert_allclose(lines["actual"], later[120:])
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == ahead["upper"].max()
    with pytest.raises(sx.InputError, match="actual has no"):
        sx.plot_forecast(multiplied, 6, actual=later[:100])


def test_a_backtest_marks_its_misses(monthly):
    y = monthly["y"] + 30 * (np.arange(120) == 118)
    table = sx.backtest(sx.Stahl(12, calendar=False), y, horizon=3, origins=2)
    missed = sx.plot_backtest(table, y).axes[0].lines[-1]
    outside = table.query("actual < lower or actual > upper")["actual"]
    assert y.iloc[118] in list(outside) == list(missed.get_ydata())


def test_long_names_in_any_script_keep_the_layout_and_warn_at_most_once(multiplied, monthly):
    idata = sx.refit(multiplied, monthly["y"].rename("売上高 मूल्य \U0010fffd " + "very long " * 60))
    for plot in (sx.plot, sx.plot_adjusted, lambda fit: sx.plot_forecast(fit, 3)):
        with pytest.warns(sx.DataWarning, match="No font") as caught:
            (figure := plot(idata)).canvas.draw()
        assert len(caught) == 1
        assert figure.axes[0].get_tightbbox().x1 < figure.bbox.x1 + 1
        assert figure.axes[0].get_position().width > 0.8
