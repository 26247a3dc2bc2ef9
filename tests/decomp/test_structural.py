import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import initialize_model
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support.decomp import Block, Oracle, columns, recursion, simulated, terms

import seasonax as sx
from seasonax.models import structural as st

pytestmark = pytest.mark.usefixtures("x64")

Y = simulated().to_numpy()
X = np.sin(np.arange(150.0) ** 2)


def parts(period):
    total = st.trend(2, 0.05) + st.seasonal(4, 0.2) + st.trigonometric(12, 5, 150, 0.1, shorter=[4])
    return total + st.cycle(period, 0.9, 0.7) + st.autoregression([0.5], 1.0) + st.regression(X)


def oracle(period):
    cosine, sine = 0.9 * np.cos(2 * np.pi / period), 0.9 * np.sin(2 * np.pi / period)
    rotation = np.array([[cosine, sine], [-sine, cosine]])
    blocks = [
        recursion("trend", [1, -2, 1], 0.05),
        recursion("seasonal", np.ones(4), 0.2),
        columns("seasonal", terms(12, [1, 2, 4], 150)[:, :5], 0.1),
        Block("cycle", rotation, np.full(2, 0.49), np.eye(2)[0], "stationary"),
        recursion("ar", [1, -0.5], 1.0, "stationary"),
        columns("regression", X[:, None]),
    ]
    return Oracle(Y, 1.1, blocks)


def test_components_add_up_to_statsmodels_model():
    means, variances = jax.jit(lambda: parts(30.0).smooth(Y, 1.1))()
    assert set(means) == {"trend", "seasonal", "cycle", "ar", "regression"}
    for name, mean in means.items():
        expected, variance = oracle(30.0).component(name)
        assert_allclose(mean, expected, rtol=0, atol=1e-4)
        assert_allclose(variances[name][20:], variance[20:], rtol=1e-4)


def test_the_distribution_serves_a_users_own_model():
    def model():
        period = numpyro.sample("period", dist.Normal(30.0, 1e3))
        numpyro.sample("y", parts(period).distribution(150, 1.1), obs=Y)

    start = numpyro.infer.init_to_value(values={"period": 30.0})
    info = jax.jit(lambda key: initialize_model(key, model, init_strategy=start).param_info)(
        jax.random.key(0)
    )
    prior = -np.log(1e3 * np.sqrt(2 * np.pi))
    assert_allclose(-info.potential_energy - prior, oracle(30.0).log_likelihood, rtol=0, atol=1e-6)
    slope = (oracle(30.01).log_likelihood - oracle(29.99).log_likelihood) / 0.02
    assert_allclose(-info.z_grad["period"], slope, rtol=1e-3)


def test_a_regression_alone_and_a_batch_of_series():
    series = np.stack([Y, -Y])
    density = jax.jit(lambda d: d.log_prob(series))(st.regression(X).distribution(150, 200.0))
    peer = UnobservedComponents(
        Y, irregular=True, exog=X, mle_regression=False, use_exact_diffuse=True
    )
    assert_allclose(density, peer.loglikeobs([200.0**2]).sum(), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: st.autoregression([0.5, 1.2], 1.0), "partial_correlations"),
        (lambda: st.cycle(12, 1.0, 1.0), "damping"),
        (lambda: st.seasonal(7.5, 1.0), "period is 7.5"),
        (lambda: (st.regression(X) + st.regression(X[:9])).system(1.0), "lengths"),
    ],
)
def test_bad_components_are_refused(build, message):
    with pytest.raises(sx.InputError, match=message):
        build()
