import pickle
import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support.decomp import simulated
from support.statistics import assert_mean

import seasonax as sx
from seasonax.series._calendar._units import trading_days

Y = simulated()


def plan(model, y=Y, x=None):
    return model._candidates(y.to_numpy(), x, y.index).axes


def test_a_model_prints_as_code_and_is_a_value():
    model = sx.Decomp(
        [24, 168], terms={168: [8, 4]}, coefficients={168: "two_step"}, fixed={"trend_scale": 0}
    )
    assert eval(repr(model), {"Decomp": sx.Decomp}) == model == pickle.loads(pickle.dumps(model))
    assert len({model, sx.Decomp(12), sx.Decomp((12,))}) == 2


def test_defaults_by_period():
    for periods, classical in [((7, 5.5, 14, 25), [7]), ((24, 168), [24]), ((5, 12), [5, 12])]:
        assert [s.period for s in sx.Decomp(periods)._seasons if s.kind == "classical"] == classical
    assert plan(sx.Decomp(52.18))["terms_52.18"] == tuple(range(0, 41, 2))
    assert plan(sx.Decomp((4, 12)))["terms_12"] == tuple(range(9))


def test_auto_tries_only_what_the_data_can_determine():
    assert plan(sx.Decomp(12), Y[52:78])["ar_order"] == (0, 1)
    no_august = Y.mask(Y.index.month == 8)
    assert plan(sx.Decomp(12, terms={12: "auto"}), no_august)["terms_12"][-1] == 10
    with pytest.raises(sx.InputError, match=r"never observed.*at most 10 terms"):
        sx.fit(sx.Decomp(12), no_august)


def test_gaps_do_not_swell_what_aic_is_conditional_on():
    def given(model, y):
        candidates = model._candidates(y.to_numpy(), None, y.index)
        return candidates.surface({k: v[-1] for k, v in candidates.axes.items()}).conditioned_on

    assert given(sx.Decomp(12), Y.mask((Y.index.month == 3) & (Y.index.year < 2012))) == 13
    every_third = pd.Series(np.sin(np.arange(1096.0) ** 2)).mask(lambda y: y.index % 3 > 0)
    assert given(sx.Decomp(365.25, terms={365.25: 2}), every_third) == 123


def test_a_pure_autoregression_skips_order_zero():
    assert plan(sx.Decomp((), trend_order=0, fixed={"noise_scale": 0}))["ar_order"] == (1, 2, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend_order": 4}, "trend_order is 4"),
        ({"ar_order": []}, "ar_order is []"),
        ({"ar_order": True}, "ar_order is True"),
        ({"terms": 5}, "terms is 5"),
        ({"terms": {7: 2}}, "terms names 7"),
        ({"terms": {12: 12}}, "from 0 to 11"),
        ({"terms": {12: "all"}}, "terms[12] is 'all'"),
        ({"coefficients": "random_walk"}, "no season is trigonometric"),
        ({"coefficients": {12: "drift"}}, "coefficients holds 'drift'"),
        ({"coefficients": {12: "random_walk_with_level"}}, "trend_order=0"),
        ({"periods": (6, 12), "terms": {12: "classical"}}, "shares no frequency"),
        ({"seasonal_order": 2, "seasonal_walk": True}, "Choose one"),
        ({"seasonal_order": 2, "terms": {12: 4}}, "there is none"),
        ({"fixed": {"noise_scale": -1}}, "fixed gives -1"),
        ({"fixed": {"sigma": 1}}, "fixed names 'sigma'"),
        ({"ar_order": 2, "fixed": {"ar_coefficient[1]": 0.5}}, "all of its coefficients or none"),
        ({"ar_order": 1, "fixed": {"ar_coefficient[1]": 1.0}}, "not stationary"),
        (
            {"periods": (), "ar_order": 0, "fixed": {"noise_scale": 0, "trend_scale": 0}},
            "every scale zero",
        ),
        ({"condition_on": 5}, "the first 16 are needed"),
        ({"periods": 72, "ar_order": 60, "terms": {72: 60}, "condition_on": 100}, "too short"),
        ({"periods": 1000}, "needs a little over one cycle"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sx.InputError, match=re.escape(message)):
        sx.fit(sx.Decomp(**{"periods": 12} | options), Y)


def test_bad_input_is_refused():
    with pytest.raises(sx.InputError, match=r"x\['december'\] is a sum"):
        sx.fit(sx.Decomp(12), Y, pd.Series(Y.index.month == 12, Y.index, name="december"))
    with pytest.raises(sx.InputError, match="months or quarters"):
        sx.fit(sx.Decomp(12, trading_days=True), Y.to_numpy())
    with pytest.raises(sx.InputError, match="first month or in its last"):
        trading_days(pd.date_range("2020-03", periods=8, freq="QS-MAR"))
    with pytest.raises(sx.InputError, match="'ml' or 'nuts'"):
        sx.fit(sx.Decomp(12), Y, method="gibbs")
    with pytest.raises(sx.InputError, match="no Gibbs sweep"):
        sx.GibbsKernel(sx.Decomp(12))
    with pytest.raises(sx.InputError, match="leaves ar_order to a search"):
        sx.Decomp(12)(Y)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01", periods=2, freq="QS"),
        pd.date_range("2024-01", periods=2, freq="QE", tz="Asia/Tokyo"),
        pd.period_range("2024Q1", periods=2, freq="Q"),
    ],
)
def test_trading_days_of_quarters(index):
    later = index + 2 * index.freq
    # The third quarter of 2024 has 92 days from a Monday, and the fourth from a Tuesday.
    assert trading_days(later).tolist() == [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]]


@pytest.mark.usefixtures("x64")
class TestNumPyro:
    def test_the_density_is_the_priors_times_statsmodels_likelihood(self):
        scales = {
            "noise_scale": 1.1,
            "trend_scale": 0.05,
            "seasonal_scale[12]": 0.2,
            "ar_scale": 1.5,
        }
        sites = scales | {"ar_correlations": np.array([0.8, -0.5])}
        x = 40 * np.sin(np.arange(150.0) ** 2)
        model = sx.Decomp(12, ar_order=2)
        density = jax.jit(lambda sites: log_density(model, (Y, x), {"scale": 2.0}, sites)[0])(sites)
        peer = UnobservedComponents(
            Y,
            "smooth trend",
            seasonal=12,
            autoregressive=2,
            exog=x / 40,
            mle_regression=False,
            use_exact_diffuse=True,
        )
        likelihood = peer.loglikeobs([*np.square(list(scales.values())), 1.2, -0.5]).sum() - np.log(
            40
        )
        priors = stats.halfcauchy.logpdf(list(scales.values()), scale=[2, 0.2, 0.2, 2]).sum()
        assert_allclose(density, likelihood + priors - 2 * np.log(2), rtol=0, atol=1e-6)

    def test_the_prior_can_be_sampled(self):
        fixed = {"noise_scale": 2.0, "trend_scale": 0.5, "seasonal_scale[2]": 0.0}
        model = sx.Decomp(2, trend_order=1, ar_order=0, fixed=fixed)
        arguments = {"length": 10, "center": 7.0, "prior_scale": 3.0}
        predictive = Predictive(model, num_samples=4000)
        y = jax.jit(lambda key: predictive(key, **arguments)["y"])(jax.random.key(0))
        assert_mean(y, 7.0)
        assert_mean((y - 7) ** 2, 2 * 3.0**2 + 2.0**2 + 0.5**2 * np.arange(1, 11))
