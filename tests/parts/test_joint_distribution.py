"""The sweep of a sum against its NumPyro function, for sums in which all pairs of parts meet."""

import jax.numpy as jnp
import numpyro.distributions as dist
import pytest
from support.joint import check_joint_distribution, covering

from seasonax import parts as p
from seasonax.models._given._scalar import Scalar
from seasonax.models.parts._options import KINDS
from seasonax.samplers import counts

pytestmark = pytest.mark.usefixtures("x64")

TRENDS = {
    "level": p.level,
    "slope": p.slope,
    "damped": lambda shocks: p.slope(shocks, damped=True) + p.level(),
    "smooth": lambda shocks: p.smooth_trend(),
    "bends": lambda shocks: p.horseshoe_trend(),
}
SEASONS = {
    "none": lambda shocks: 0,
    "fixed": lambda shocks: p.trigonometric(5),
    "drifting": lambda shocks: p.trigonometric(4, drift=True, shocks=shocks),
}
REGRESSIONS = {
    "none": lambda shocks: 0,
    "selected": lambda shocks: p.spike_and_slab(0.3),
    "moving": lambda shocks: p.dynamic_regression("b", shocks),
    "given": lambda shocks: p.priors({"coefficient[a]": dist.Laplace(0.3, 0.2)}),
}
OTHERS = {
    "cycle": lambda shocks: p.cycle(shocks=shocks),
    "ar": lambda shocks: p.autoregression(2),
    "latent ar": lambda shocks: p.autoregression(1, shocks),
    "outliers": lambda shocks: p.outliers(),
    "shifts": lambda shocks: p.level_shifts(),
}
NOISES = {
    "normal": lambda shocks: 0,
    "student": lambda shocks: p.student_t(),
    "volatile": lambda shocks: p.volatility(),
    "poisson": lambda shocks: p.poisson(3.0),
    "negative binomial": lambda shocks: p.negative_binomial(),
    "binomial": lambda shocks: p.binomial(7),
}
FACTORS = TRENDS, SEASONS, REGRESSIONS, OTHERS, NOISES
CHOICES = list(covering([KINDS, *map(list, FACTORS)]))


def test_a_sum_for_counts_keeps_the_joint_distribution():
    check_joint_distribution(p.level("horseshoe") + p.outliers() + p.poisson(), 3000)


@pytest.mark.slow
@pytest.mark.parametrize("choice", CHOICES, ids="-".join)
def test_every_pair_of_parts_keeps_the_joint_distribution(choice):
    chosen = [factor[name](choice[0]) for factor, name in zip(FACTORS, choice[1:], strict=True)]
    check_joint_distribution(sum(part for part in chosen if part != 0), 3000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        p.smooth_trend() + p.trigonometric(5) + p.negative_binomial(),
        p.level("volatility")
        + p.volatility()
        + p.student_t()
        + p.autoregression(2)
        + p.priors(
            {
                "level_scale": dist.Normal(0.2, 0.2),
                "level_volatility_scale": 0.5,
                "volatility_scale": dist.Uniform(0.5, 1.5),
                "volatility_persistence": dist.Normal(0.2, 0.2),
                "tail_freedom": 1.5,
                "ar_coefficient[2]": dist.Normal(-0.3, 0.2),
                "coefficient[a]": 0.4,
                "coefficient[b]": dist.Gamma(2.0, 4.0),
            }
        ),
    ],
    ids=["modes", "given priors"],
)
def test_other_sums_keep_the_joint_distribution(model):
    check_joint_distribution(model, 6000)


@pytest.mark.slow
def test_a_missing_jacobian_is_caught(monkeypatch):
    def without_jacobian(self, position):
        return (value := exact(self, position)[0]), self.log_prior(value)

    exact = Scalar.at
    monkeypatch.setattr(Scalar, "at", without_jacobian)
    with pytest.raises(AssertionError, match="standard errors"):
        check_joint_distribution(p.level(), 1000)


@pytest.mark.slow
def test_a_poor_hyperbola_is_corrected_and_a_missing_correction_is_caught(monkeypatch):
    def too_blunt(likelihood, anchor):
        curve = near(likelihood, anchor)
        return curve._replace(tilt=0.7 * curve.tilt, steepness=0.7 * curve.steepness)

    near, model = counts._Hyperbola.near, p.level() + p.poisson()
    monkeypatch.setattr(counts._Hyperbola, "near", too_blunt)
    check_joint_distribution(model, 6000)
    monkeypatch.setattr(counts, "exponential", lambda key: jnp.inf)
    with pytest.raises(AssertionError, match="standard errors"):
        check_joint_distribution(model, 6000)
