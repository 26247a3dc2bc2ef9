import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from seasonax.samplers import volatility

pytestmark = pytest.mark.usefixtures("x64")


def test_the_mixture_is_log_chi_squared():
    grid = np.linspace(-20, 4, 500)
    parts = stats.norm.pdf(grid[:, None], volatility._MEANS, np.sqrt(volatility._VARIANCES))
    exact = stats.chi2.pdf(np.exp(grid), 1) * np.exp(grid)
    np.testing.assert_allclose(parts @ volatility._WEIGHTS, exact, atol=5e-4)
    assert volatility._WEIGHTS.sum() == pytest.approx(1)


@pytest.mark.slow
def test_parameters_are_recovered_despite_gaps_and_padding():
    rng, length, size = np.random.default_rng(0), 1500, 2000
    truth, path = np.array([-3.0, 0.95, 0.3]), np.zeros(size)
    for time in range(1, size):
        path[time] = truth[1] * path[time - 1] + rng.normal()
    mask = (np.arange(size) < length) & (rng.random(size) < 0.8)
    residuals = np.where(mask, rng.normal(0, np.exp((truth[0] + truth[2] * path) / 2)), np.nan)

    def step(state, key):
        state, _ = volatility.step(key, state, residuals, mask, length)
        return state, jnp.stack(state[:3])

    start = volatility.State(*jnp.array([0.0, 0.5, 1.0]), jnp.zeros(size))
    end, draws = jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 2500))
    posterior_errors = (draws[500:].mean(axis=0) - truth) / draws[500:].std(axis=0)
    assert np.abs(posterior_errors).max() < 4
    assert (draws[500:].std(axis=0) < np.array([0.4, 0.03, 0.08])).all()
    assert not end.path[length:].any()
