import numpy as np
import pandas as pd
from dateutil.easter import easter

import seasonax as sx


def errors(model, y, official):
    return np.abs(np.log(sx.components(sx.fit(model, y))["adjusted"] / official))


def test_initial_claims_follow_the_official_adjustment(real_series):
    claims = real_series("us_initial_claims")["1990":]
    covid = ("2020-03", "2021-06")
    model = sx.Stahl(52.18, log=True, holidays="US", validation_date="2009-04", exclude=covid)
    found = errors(model, claims["icnsa"], claims["icsa"])
    assert found["2009-05":"2019"].median() <= 0.030
    assert found["2022":"2023-10"].median() <= 0.045


def test_truck_mileage_follows_the_official_adjustment(real_series):
    trucks, names = real_series("de_truck_toll"), ["easter", "ascension", "whit_monday"]
    model = sx.Stahl((7, 365.25), log=True, holidays=names, validation_date="2016")
    found = errors(model, trucks["mileage"], trucks["mileage_sa"])["2017":"2019"]
    sundays = pd.DatetimeIndex([easter(year) for year in (2017, 2018, 2019)])
    assert found.median() <= 0.025
    assert np.median([found[sundays.shift(days, "D")] for days in (-2, 1, 39, 50)]) <= 0.10


def test_the_lunar_new_year_clears_guangzhous_air(real_series):
    model = sx.Stahl(log=True, holidays="chinese_new_year")
    table = sx.components(sx.fit(model, real_series("guangzhou_air")["no2"]))
    assert (table["holiday"]["2023-01-23":"2023-01-27"] < -0.2).all()


def test_both_feasts_cut_turkeys_demand(real_series):
    model = sx.Stahl(log=True, holidays=["eid_al_fitr", "eid_al_adha"])
    table = sx.components(sx.fit(model, real_series("turkey_electricity")))
    assert (
        table["holiday"][["2007-10-13", "2007-12-21", "2008-10-01", "2008-12-09"]] < -0.15
    ).all()
