import jax
import numpy as np
import pytest
from support.statistics import assert_mean

from seasonax.models.bastion import designs

pytestmark = pytest.mark.usefixtures("x64")


def simulate(design):
    draws = jax.device_get(jax.jit(jax.vmap(design))(jax.random.split(jax.random.key(0), 4000)))
    return draws["trend"], draws["seasonal"], draws["y"] - draws["trend"] - draws["seasonal"]


def lognormal_mean(mean):
    return np.exp(mean + 0.2**2 / (1 - 0.98**2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "seasonal_variance", "noise_variance"),
    [
        (designs.design_1, 4**2 + 5**2, 4),
        (designs.design_2, 0.75 * 16**2 / 12, 9),
        (designs.design_3, 5**2, lognormal_mean(2.5)),
        (designs.design_4, 4**2 + 0.75 * 40**2 / 12, lognormal_mean(0.8) + 5 / 500 * 15**2),
    ],
)
def test_moments_follow_appendix_c(design, seasonal_variance, noise_variance):
    _, seasonal, noise = simulate(design)
    cycle = np.lcm.reduce(designs.PERIODS[design])
    np.testing.assert_allclose(seasonal[:, cycle:], seasonal[:, :-cycle], atol=1e-9)
    np.testing.assert_allclose(seasonal[:, :cycle].mean(axis=1), 0, atol=1e-9)
    assert_mean(np.mean(seasonal**2, axis=1), seasonal_variance, "the season")
    assert_mean(np.mean(noise**2, axis=1), noise_variance, "the noise")


def test_the_broken_line_restarts_three_times_near_zero():
    trend = simulate(designs.design_1)[0]
    bends = np.abs(np.diff(trend, 2)) > 1e-9
    assert (bends.sum(axis=1) == 6).all()
    starts = np.nonzero(bends)[1].reshape(-1, 6)[:, 1::2] + 1
    lengths = np.diff(starts, prepend=0)
    assert (lengths.min(), lengths.max()) in [(29, 125), (30, 125)]
    assert 10 < np.abs(np.take_along_axis(trend, starts, axis=1)).max() < 10.8
    assert_mean((trend[:, -1] - trend[:, -2]) ** 2, 0.8**2 / 3)
