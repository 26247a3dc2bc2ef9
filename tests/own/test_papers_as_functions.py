"""The papers' models under NumPyro's handlers, inside other functions and in ``Predictive``."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from support.statistics import assert_mean

import seasonax as sx
from seasonax.inference import to_sites

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

TIME = np.arange(48)
SIGNAL = 200 + TIME + 20 * np.sin(TIME * np.pi / 2)
Y = pd.Series(SIGNAL, pd.date_range("2010", periods=48, freq="QS"))
Y += np.random.default_rng(0).normal(0, 2, 48)
SETTLED = {"harmonics": {4: 1}, "trend": True, "damped": False, "arma": False}
PAPERS = {
    "Bastion": sx.Bastion(4),
    "Decomp": sx.Decomp(4, trend_order=2, ar_order=0),
    "Tbats": sx.Tbats(4, box_cox=False, **SETTLED),
    "Mbsts": sx.Mbsts(4),
    "Stahl": sx.Stahl(4),
}


@pytest.mark.parametrize(
    "name",
    [name if name == "Decomp" else pytest.param(name, marks=pytest.mark.slow) for name in PAPERS],
)
def test_prior_draws_take_the_same_arguments_and_follow_them(name):
    def draw(center, scale):
        sample = Predictive(PAPERS[name], num_samples=2)
        return sample(jax.random.key(0), length=24, center=center, scale=scale)["y"]

    with jax.enable_x64(True):
        first, second = draw(0.0, 2.0), draw(50.0, 2.0)
    np.testing.assert_allclose(np.array(second) - np.array(first), 50, rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="32-bit mode"):
        jax.eval_shape(handlers.seed(lambda: PAPERS[name](length=24), 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [*PAPERS.values(), sx.Tbats(4, box_cox=True, **SETTLED)], ids=repr
)
def test_predictive_gives_the_posterior_predictive_distribution(model, x64):
    method = None if "gibbs" in model.methods else "nuts"
    idata = sx.fit(model, Y, method=method, chains=2, draws=200, warmup=200)
    sample = Predictive(sx.summary(idata)["model"], to_sites(idata))
    new = np.reshape(sample(jax.random.key(0), length=48)["y"], (400, 48))
    ours = sx.with_predictive(idata, prior=False).posterior_predictive["y"].values.reshape(400, 48)
    # Given one draw's components, the two are independent and alike.
    assert_mean(np.sign(new - ours).mean(axis=1))
    if not isinstance(model, sx.Stahl):  # Ours is also given the last error, and so is narrower.
        assert_mean(np.sign(abs(new - SIGNAL) - abs(ours - SIGNAL)).mean(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_function_may_call_a_paper(name):
    def wrapper(y):
        PAPERS[name](y)

    table = sx.components(sx.fit(wrapper, Y, chains=1, draws=30, warmup=60))
    assert (table["trend"] + table["seasonal"] - SIGNAL)[8:].std() < 2.5


@pytest.mark.slow
def test_a_conditioned_site_is_held_and_the_model_still_forecasts():
    model = handlers.condition(PAPERS["Decomp"], {"noise_scale": 2.0})
    idata = sx.fit(model, Y, chains=2, draws=200, warmup=200)
    assert "noise_scale" not in idata.posterior
    fixed = sx.Decomp(4, trend_order=2, ar_order=0, fixed={"noise_scale": 2.0})
    same = sx.fit(fixed, Y, method="nuts", chains=2, draws=200, warmup=200)
    np.testing.assert_allclose(sx.forecast(idata, 2)["mean"], sx.forecast(same, 2)["mean"], atol=1)


@pytest.mark.slow
def test_bastion_is_conditioned():
    model = handlers.condition(sx.Bastion(4), {"volatility_scale": 1e-6})
    posterior = sx.fit(model, Y, chains=1, draws=10, warmup=20).posterior
    assert (posterior["volatility"].std("time") < 1e-3).all()


def test_conditioning_on_no_site_is_refused():
    with pytest.raises(sx.InputError, match=r"'sigma', which is not a sampled site.*noise_scale"):
        sx.fit(handlers.condition(PAPERS["Decomp"], {"sigma": 1.0}), Y)


@pytest.mark.slow
def test_a_wrapped_model_keeps_its_exclusions():
    model = sx.Decomp(4, trend_order=2, ar_order=0, exclude=("2015", "2015"))
    y = Y.mask(Y.index.year == 2015, 0.0)
    idata = sx.fit(
        handlers.condition(model, {"noise_scale": 2.0}), y, chains=1, draws=50, warmup=99
    )
    table = sx.components(idata)
    np.testing.assert_allclose(table["trend"] + table["seasonal"], SIGNAL, atol=5)
