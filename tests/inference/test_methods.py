"""NUTS, variational inference, and the Gibbs sweep under other libraries' runners."""

import arviz as az
import jax
import numpy as np
import pytest
from blackjax.util import run_inference_algorithm
from numpyro.infer import MCMC
from support.statistics import LIMIT

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

TIME = np.arange(24)
Y = 10 + TIME / 4 + np.array([2.0, 1, -2, -1])[TIME % 4] + np.random.default_rng(0).normal(size=24)
Y[5] = np.nan
SMALL = sx.Bastion(4, outliers=False, volatility=False, level_shifts=False, ar_order=0)


@pytest.fixture(scope="module")
def gibbs():
    return sx.fit(SMALL, Y, draws=2000)


def assert_same_posterior(first, second, names):
    """Means, and the mass within a standard deviation of them, to Monte Carlo error."""
    for name in names:
        pair = [fit.posterior[name].to_dataset() for fit in (first, second)]
        mean, sd = pair[1].mean(("chain", "draw")), pair[1].std(("chain", "draw"))
        for a, b in (pair, [1.0 * (np.abs(draws - mean) < sd) for draws in pair]):
            gap = a.mean(("chain", "draw")) - b.mean(("chain", "draw"))
            assert np.abs(gap / np.hypot(az.mcse(a), az.mcse(b)))[name].max() < LIMIT, name


@pytest.mark.slow
def test_nuts_agrees_with_gibbs(gibbs):
    nuts = sx.fit(SMALL, Y, method="nuts", chains=2, draws=1000, warmup=400)
    assert sx.summary(nuts)["converged"]
    assert nuts.sample_stats["diverging"].dtype == bool
    assert list(nuts.posterior) == list(gibbs.posterior)
    assert_same_posterior(nuts, gibbs, ["trend", "seasonal", "noise_scale"])
    np.testing.assert_allclose(
        sx.forecast(nuts, 4)["mean"], sx.forecast(gibbs, 4)["mean"], atol=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [sx.Bastion(4), sx.Bastion.paper(4)], ids=repr)
def test_nuts_agrees_with_gibbs_on_the_full_models(model):
    x = np.random.default_rng(1).normal(size=24)
    nuts, gibbs = sx.fit(model, Y + x, x, method="nuts"), sx.fit(model, Y + x, x, draws=2000)
    assert_same_posterior(nuts, gibbs, ["trend", "seasonal", "coefficient"])
    if model == sx.Bastion.paper(4):
        # Under the paper's priors NUTS diverges where the noise is small, even in long runs, so
        # its volatility is no reference and it must say so. The Geweke test covers the sweep's.
        assert not sx.summary(nuts)["converged"]
    else:
        assert_same_posterior(nuts, gibbs, ["volatility"])


@pytest.mark.slow
def test_variational_inference_is_close_and_labelled(gibbs):
    idata = sx.fit(SMALL, Y, method="vi", chains=2)
    assert "Approximate" in repr(sx.summary(idata))
    assert "approximate" in sx.plot(idata).get_supxlabel()
    ours, exact = sx.components(idata), sx.components(gibbs)
    for name in ("trend", "seasonal"):
        assert ours[name].between(exact[f"{name}_lower"], exact[f"{name}_upper"]).all()


def assert_near(draws, gibbs):
    expected = gibbs.posterior["trend"].to_numpy()
    error = expected.std(axis=(0, 1)) / np.sqrt(200)  # at least 200 effective draws
    gap = np.mean(draws, axis=0) - expected.mean(axis=(0, 1))
    assert np.abs(gap / error).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("chain_method", ["sequential", "vectorized"])
def test_the_sweep_is_a_numpyro_kernel(gibbs, chain_method, x64):
    settings = {"num_warmup": 100, "num_samples": 500, "num_chains": 2, "progress_bar": False}
    runner = MCMC(sx.GibbsKernel(SMALL), chain_method=chain_method, **settings)
    runner.run(jax.random.key(0), Y)
    assert runner.get_samples(group_by_chain=True)["seasonal"].shape == (2, 500, 1, 24)
    assert_near(runner.get_samples()["trend"], gibbs)


def test_blackjax_can_drive_the_sweep(x64):
    """Only traced, since the kernel above runs the same algorithm."""
    algorithm = sx.gibbs_algorithm(SMALL, Y)
    _, (states, info) = jax.eval_shape(
        lambda key: run_inference_algorithm(key, algorithm, 5, initial_position={}),
        jax.random.key(0),
    )
    assert (states.position["trend"].shape, info["acceptance_rate"].shape) == ((5, 24), (5,))


@pytest.mark.slow
def test_the_sweep_is_a_blackjax_algorithm(gibbs, x64):
    algorithm = sx.gibbs_algorithm(SMALL, Y, warmup=100)
    _, (states, info) = run_inference_algorithm(
        jax.random.key(0), algorithm, 1100, initial_position={}
    )
    assert_near(states.position["trend"][100:], gibbs)
    assert 0.2 < info["acceptance_rate"].mean() < 0.7
    assert np.ptp(states.inner.step_sizes[100:], axis=0).max() == 0


def test_the_adapters_ask_for_64_bits():
    with pytest.raises(sx.InputError, match="enable_x64"):
        sx.gibbs_algorithm(SMALL, Y)
