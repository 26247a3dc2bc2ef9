"""The reference figures are from statsmodels 0.15's exact diffuse filter, with trend order 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

FIXED = {
    "noise_scale": 30**0.5,
    "trend_scale": 0.2**0.5,
    "ar_scale": 30**0.5,
    "ar_coefficient[1]": 1.3,
    "ar_coefficient[2]": -0.5,
}


@pytest.mark.parametrize(
    ("options", "variance", "gaps", "log_likelihood", "trend", "seasonal"),
    [
        ({}, 0.5, [], -567.61368845, [1782.226987, 1726.155700], [-62.674224, -15.847269]),
        (
            {},
            0.5,
            [4, 49, 50, 51, 119],
            -551.64525022,
            [1782.175709, 1725.902261],
            [-62.734947, -15.276262],
        ),
        (
            {"terms": {12: 10}, "coefficients": "random_walk"},
            0.05,
            [],
            -596.18300051,
            [1781.333446, 1727.184984],
            [-60.011103, -18.082629],
        ),
    ],
)
def test_fixed_parameters(real_series, options, variance, gaps, log_likelihood, trend, seasonal):
    y, fixed = real_series("blsallfood"), FIXED | {"seasonal_scale[12]": variance**0.5}
    y = y.mask(np.isin(np.arange(len(y)), gaps))
    idata = sx.fit(sx.Decomp(12, ar_order=2, fixed=fixed, **options), y)
    assert_allclose(sx.summary(idata)["log_likelihood"], log_likelihood, rtol=0, atol=1e-6)
    ends = sx.components(idata).iloc[[0, -1]]
    assert_allclose(ends[["trend", "seasonal"]].T, [trend, seasonal], rtol=0, atol=1e-4)


def test_the_optima_of_food_workers(real_series):
    table = sx.summary(sx.fit(sx.Decomp(12), real_series("blsallfood")))["aic_table"]
    assert (table["log_likelihood"][:3] > [-586.33, -567.71, -566.55]).all()
    assert_allclose(table.loc[0, "conditional"], -569.4054, atol=0.01, rtol=0)


@pytest.mark.slow
def test_the_search_picks_eleven_terms(real_series):
    report = sx.summary(sx.fit(sx.Decomp(12, terms={12: "auto"}), real_series("blsallfood")))
    assert report["model"].terms == ((12, 11),)
    assert report["model"].ar_order in (1, 2)
    assert len(report["aic_table"]) == 48
    assert_allclose(report["aic_table"].loc[(7, 0), "log_likelihood"], -634.5613, atol=0.01, rtol=0)


def test_the_trading_day_mode_of_hardware_sales_is_found(real_series):
    report = sx.summary(sx.fit(sx.Decomp(12, ar_order=2, log=True), real_series("whard")))
    assert_allclose(report["parameters"]["mean"][-2:], [-1.165, -0.999], atol=0.01)


@pytest.mark.slow
def test_nuts_converges_on_food_workers(real_series):
    model, y = sx.Decomp(12, ar_order=2), real_series("blsallfood")
    sampled, exact = (sx.components(sx.fit(model, y, method=m)) for m in ("nuts", "ml"))
    assert (
        (exact["trend"] > sampled["trend_lower"]) & (exact["trend"] < sampled["trend_upper"])
    ).all()
