import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.series import quick_fit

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
