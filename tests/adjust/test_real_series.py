import numpy as np
import pandas as pd
import pytest
from support.dates import days_off

import seasonax as sx

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonax.DataWarning")]

# Automatic X-13's distances from the official growth to 2019, in percentage points.
X13 = {"us_retail_445": 0.35, "us_retail_722": 0.44, "us_housing_starts": 3.17}


@pytest.mark.parametrize(
    ("name", "column", "country"),
    [
        ("madrid_transport", "total", "ES-MD"),
        ("de_truck_toll", "mileage", "DE"),
        ("us_births", "births", "US"),
    ],
)
def test_holidays_are_as_smooth_as_ordinary_days(real_series, name, column, country):
    y = pd.DataFrame(real_series(name))[column]
    adjusted = sx.components(sx.fit(sx.Adjust(holidays=country), y))["adjusted"]
    distance = (adjusted / adjusted.rolling(15, center=True).median() - 1).abs()
    is_holiday, is_weekend = days_off(country, y.index), y.index.day_of_week > 4
    is_off = is_holiday | is_weekend
    is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
    usual = distance[~is_holiday & ~is_bridge].median()
    kinds = is_holiday & ~is_weekend, is_bridge, is_holiday & is_weekend
    print(name, ratios := [distance[days].median() / usual for days in kinds])
    assert max(ratios) < 2


@pytest.mark.parametrize("holidays", ["IL", ["passover", "sukkot", "rosh_hashanah"], ()])
def test_no_dip_is_left_at_passover(real_series, holidays):
    y = real_series("israel_jobless")
    adjusted = sx.components(sx.fit(sx.Adjust(holidays=holidays), y))["adjusted"]
    weeks = y[y.index.month.isin([4, 5])].groupby(lambda day: day.year).idxmin()
    assert (y / y.rolling(9, center=True).median())[weeks].max() < 0.5
    assert adjusted.min() > 0
    assert (adjusted / adjusted.rolling(9, center=True).median())[weeks].between(0.8, 1.2).all()


def test_bastion_finds_new_yorks_christmas_dip(real_series):
    idata = sx.fit(sx.Bastion((7, 365.25)), real_series("ny_electricity"))
    table = sx.components(idata)
    christmas = table[(table.index.month == 12) & (table.index.day == 25)]
    assert sx.summary(idata)["converged"]
    assert (christmas["seasonal_calendar_upper"][christmas.index.day_of_week < 5] < 0).all()
    assert christmas["seasonal_calendar"].mean() < -0.04 * table["observed"].mean()


@pytest.mark.parametrize("name", X13)
def test_growth_is_near_the_official_figures(real_series, name):
    series = real_series(f"official/{name}")["2002":"2021"]
    growth = sx.components(sx.fit(sx.Adjust(), series["nsa"]))["growth"]
    distance = np.sqrt(((growth - 100 * series["sa"].pct_change())[:"2019"] ** 2).mean())
    assert distance < 1.1 * X13[name]
