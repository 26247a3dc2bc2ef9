"""The whole sweep against the joint distribution (Geweke 2004).

Alternating a sweep with a fresh series from the NumPyro model must leave the prior unchanged.
Many short, independent chains start from the prior, so standard errors are exact.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support.bastion import (
    OBSERVED,
    PLAIN,
    PUBLISHED,
    RECOMMENDED,
    SELECTING,
    Problem,
    for_each,
    prior_draws,
)
from support.statistics import assert_mean

from seasonax.models._given._option import check_priors
from seasonax.models.bastion import _given, _moves, _state
from seasonax.models.bastion._sweep import Sweep

pytestmark = pytest.mark.usefixtures("x64")


def features(problem, sites):
    """Bounded summaries of each site, since the priors have no moments."""
    state = problem.state(sites)
    noise = state.path.noise - state.predictor.predict(state.path.noise)
    innovations = (noise * jnp.exp(-state.noise.log_variance / 2))[: len(sites["y"])]
    # Uncorrelated noise is integrated out at gaps, so the sweep leaves it stale there.
    kept = OBSERVED | (problem.structure.ar_order > 0)
    summaries = {}
    for name, value in (sites | {"innovations": innovations[kept], "y": sites["y"][kept]}).items():
        value = value[OBSERVED] if name.startswith("outlier") and value.ndim else value
        value = value + 1.0 if name == "included" else value
        size = jnp.arctan(jnp.log(jnp.abs(value)) / 2).ravel()
        parts = (
            jnp.arctan(value).mean(),
            size.mean(),
            (size**2).mean(),
            size[0],
            size[-1],
            size.max(),
        )
        summaries[name] = jnp.stack(parts)
    return summaries


def check_joint_distribution(structure, chains, sweeps):
    problem, sweep = Problem(structure), Sweep(structure)

    def alternate(sites, key):
        series_key, sweep_key = jax.random.split(key)
        sites = problem.simulate(series_key, {name: sites[name] for name in sites if name != "y"})
        return problem.move(lambda *arguments: sweep.step(*arguments)[0], sweep_key, sites), None

    def chain(key, start):
        end = jax.lax.scan(alternate, start, jax.random.split(key, sweeps))[0]
        return jax.tree.map(jnp.subtract, features(problem, end), features(problem, start))

    for name, change in for_each(chain, prior_draws(problem, chains)).items():
        is_unused = name == "regression_local" and _given.is_named(structure).all()
        if not (is_unused or name.startswith("_")):
            least = 0.1 if name == "included" else 0.9
            assert np.mean(change[:, 1] != 0) > least, f"{name} does not move"
        if (has_moved := change.any(axis=0)).any():
            assert_mean(change[:, has_moved], name=name)


def test_the_sweep_keeps_the_joint_distribution():
    check_joint_distribution(RECOMMENDED, chains=3000, sweeps=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "as_if_long"),
    [
        (RECOMMENDED, False),
        (RECOMMENDED, True),
        (replace(RECOMMENDED, is_smooth=True, adaptive=False), True),
        (PUBLISHED, False),
        (PLAIN, True),
        (SELECTING, False),
        (replace(SELECTING, level_shifts=True, outliers=True, ar_order=1), False),
    ],
    ids=[
        "recommended",
        "recommended-long",
        "smooth-long",
        "published",
        "plain-long",
        "selecting",
        "selecting-shifts",
    ],
)
def test_the_sweep_keeps_the_joint_distribution_closely(structure, as_if_long, monkeypatch):
    monkeypatch.setattr(_state, "_LONG", 0 if as_if_long else 10**6)
    monkeypatch.setattr(_state, "_VERY_LONG", 0 if structure.is_smooth else 10**6)
    check_joint_distribution(structure, chains=12_000, sweeps=25)


GIVEN = {
    "noise_scale": dist.Normal(20.0, 10.0),
    "trend_scale": dist.Exponential(0.5),
    "outlier_scale": dist.Uniform(1.0, 5.0),
    "volatility_scale": dist.Gamma(4.0, 8.0),
    "volatility_persistence": dist.Beta(2.0, 2.0),
    "coefficient[b]": dist.Laplace(3.0, 2.0),
}
GIVEN_TO_RECOMMENDED = {
    "shift_scale": dist.HalfNormal(3.0),
    "seasonal_scale[4]": dist.LogNormal(2.0, 0.5),
    "ar_coefficient[1]": dist.Uniform(-0.4, 0.6),
    "ar_coefficient[2]": -0.3,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "priors", "names"),
    [
        (RECOMMENDED, GIVEN | GIVEN_TO_RECOMMENDED, "ab"),
        (PUBLISHED, GIVEN | {"seasonal_scale[3]": dist.Gamma(3.0, 1.0), "noise_scale": 15.0}, "b"),
        (SELECTING, {"coefficient[b]": dist.Normal(3.0, 2.0), "trend_scale": 2.0}, "abc"),
    ],
    ids=["recommended", "published", "selecting"],
)
def test_the_sweep_honours_given_priors(structure, priors, names):
    structure = replace(structure, priors=check_priors(priors), names=tuple(names))
    check_joint_distribution(structure, chains=4000, sweeps=10)


@pytest.mark.slow
def test_a_planted_bug_is_caught(monkeypatch):
    """The bug is a Metropolis step on log(tau) without its Jacobian."""
    exact = _moves.log_density

    def without_jacobian(structure, state, data):
        return exact(structure, state, data) - jnp.log(state.slope.global_scale)

    monkeypatch.setattr(_moves, "log_density", without_jacobian)
    with pytest.raises(AssertionError, match="standard errors"):
        check_joint_distribution(PLAIN, chains=1000, sweeps=10)
