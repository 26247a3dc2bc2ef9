import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support.statistics import assert_mean

from seasonax.samplers import horseshoe

pytestmark = pytest.mark.usefixtures("x64")

PRIOR_SCALE = 0.05
COEFFICIENTS = np.array([0.02, 3.0, np.nan])
MASK = np.array([True, True, False])
GRID = np.linspace(-22, 22, 881)  # log scales


def half_cauchy(log_scale, prior_scale=1.0):
    return stats.halfcauchy.pdf(np.exp(log_scale), scale=prior_scale) * np.exp(log_scale)


def quadrature(local_density):
    """Posterior means of the log global scale and the second coefficient's log scale."""
    totals = GRID[:, None] + GRID
    first, second = (stats.norm.pdf(c, 0, np.exp(totals)) * local_density for c in COEFFICIENTS[:2])
    joint = (half_cauchy(GRID, PRIOR_SCALE) * first.sum(axis=1))[:, None] * second
    return [np.sum(joint * values) / joint.sum() for values in (GRID[:, None], totals)]


def run(step, start):
    def chain(key):
        def move(state, key):
            return step(key, state, COEFFICIENTS, MASK, PRIOR_SCALE)[0], None

        return jax.lax.scan(move, start, jax.random.split(key, 200))[0]

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 4000))


@pytest.mark.slow
@pytest.mark.parametrize("plus", [False, True])
def test_chains_reach_the_posterior_found_by_quadrature(plus):
    density = half_cauchy(GRID)
    if plus:
        density = np.convolve(density, density, "same")
        end = run(horseshoe.step_plus, horseshoe.PlusState(jnp.ones(()), *jnp.ones((2, 3))))
    else:
        end = run(horseshoe.step, horseshoe.State(jnp.ones(()), jnp.ones(3)))
    scale = jax.vmap(lambda state: state.scale)(end)
    assert_mean(np.log([end.global_scale, scale[:, 1]]).T, quadrature(density))
    assert (end.local_scale[:, 2] == 1).all()


def test_the_collapsed_step_reaches_the_posterior_found_by_quadrature():
    def log_likelihood(scale):
        return jax.scipy.stats.norm.logpdf(4.0, 0, jnp.hypot(1.0, scale))

    def chain(key):
        steps = jnp.full(200, 3.0)
        return horseshoe.step_global(key, jnp.ones(()), log_likelihood, PRIOR_SCALE, steps)[0]

    scales = jax.vmap(chain)(jax.random.split(jax.random.key(0), 4000))
    weights = half_cauchy(GRID, PRIOR_SCALE) * np.exp(log_likelihood(np.exp(GRID)))
    assert_mean(np.log(scales), np.average(GRID, weights=weights))
