"""Simulation-based calibration passes right samplers, and names the faults of wrong ones."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from support import users

import seasonax as sx
from seasonax import parts
from seasonax.inference import Gibbs

QUICK = {"draws": 50, "warmup": 5, "batch_size": 200}


def normal_mean(y):
    numpyro.deterministic("noise_scale", jnp.ones(()))
    numpyro.sample("y", dist.Normal(numpyro.sample("trend", dist.Normal(0, 1)), 1), obs=y)


def conjugate(shift=0.0, stretch=1.0, reads_y=True):
    def draw(key, state, y):
        precision = 1 + len(y) * reads_y
        noise = shift + stretch * jax.random.normal(key)
        return {"trend": reads_y * y.sum() / precision + noise / precision**0.5}

    return Gibbs(lambda key, y: {"noise_scale": 1.0}, [draw], function=normal_mean)


def test_a_right_sampler_passes():
    result = sx.calibrate(conjugate(), 10, 1000, **QUICK)
    assert result.passed
    assert repr(result).startswith("Passed: 1000 replicates")
    assert "noise_scale" not in result.table.index  # It is the same in every draw.
    assert (result.ranks.min(axis=None), result.ranks.max(axis=None)) == (0, result.draws)
    bars = result.plot("trend at 0").axes[0].containers[0]
    assert sum(bar.get_height() for bar in bars) == 1000
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "fault"),
    [
        ({"shift": 0.25}, "too high"),
        ({"stretch": 0.8}, "too narrow"),
        ({"stretch": 1.3}, "too wide"),
    ],
)
def test_a_planted_bug_is_named(bug, fault):
    with pytest.warns(sx.ConvergenceWarning, match=f"not those of the model's posterior.*{fault}"):
        assert not sx.calibrate(conjugate(**bug), 10, 1000, **QUICK).passed


@pytest.mark.slow
def test_a_right_sampler_passes_though_it_mixes_slowly():
    def sticky(key, state, y):
        mean, step = y.sum() / 11, (1 - 0.9**2) ** 0.5 * jax.random.normal(key) / 11**0.5
        return {"trend": mean + 0.9 * (state["trend"] - mean) + step}

    model = Gibbs(lambda key, y: {"noise_scale": 1.0, "trend": 0.0}, [sticky], function=normal_mean)
    assert sx.calibrate(model, 10, 4000, thin=1, warmup=100, batch_size=100).passed


@pytest.mark.slow
def test_a_sampler_that_ignores_y_fails():
    def blind(key, state, y):
        return {"trend": jnp.cumsum(jax.random.normal(key, y.shape))}

    def function(y):
        walk = dist.MultivariateNormal(scale_tril=jnp.tril(jnp.ones((len(y), len(y)))))
        numpyro.sample("y", dist.Normal(numpyro.sample("trend", walk), 1), obs=y)

    model = Gibbs(lambda key, y: {"noise_scale": 1.0}, [blind], function=function)
    with pytest.warns(sx.ConvergenceWarning, match="distance from y"):
        table = sx.calibrate(model, 10, 400, **QUICK).table
    assert list(table.index[~table["passed"]]) == ["distance from y"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (users.sampler(function=users.local_level), {}),
        (
            Gibbs(
                users.init,
                [users.draw_trend],
                function=users.local_level,
                nuts=["trend_scale", "noise_scale"],
            ),
            {},
        ),
        (normal_mean, {}),
        (sx.Bastion(4), {}),
        (sx.Mbsts(4), {"series": 2, "thin": 2, "x": np.random.default_rng(0).normal(size=(24, 2))}),
        (parts.level() + parts.trigonometric(4, 1) + parts.poisson(), {}),
        (sx.Decomp((), trend_order=1, ar_order=0), {}),
    ],
    ids=["Gibbs", "blocks of NUTS", "NUTS", "Bastion", "Mbsts", "counts", "Decomp"],
)
def test_every_kind_of_sampler_is_calibrated(model, options):
    assert sx.calibrate(model, 24, 60, **options).passed


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sx.Bastion(), {}, "Give them"),
        (sx.Auto(4), {}, "Score it with study"),
        (sx.Decomp(4), {"method": "ml"}, "Pass method='nuts'"),
        (sx.Bastion(4), {"series": 2}, "takes one"),
        (users.sampler(), {}, "no NumPyro function"),
        (conjugate(), {"replicates": 5}, "from 20"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(model, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.calibrate(model, 24, **options)
