"""Parts that a user writes, with public names alone."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from support.joint import check_joint_distribution
from support.statistics import LIMIT

import seasonax as sx
from seasonax import parts


@dataclass(frozen=True)
class Saturating(parts.Part):
    """An effect that levels off, which is not linear in its parameters."""

    name: str

    @property
    def columns(self):
        return (self.name,)

    def parameters(self, setting):
        return {
            "ceiling": parts.Parameter(dist.Normal(0.0, 5 * setting.scale), 0.0),
            "halfway": parts.Parameter(dist.LogNormal(0.0, 1.0), 1.0),
        }

    def effect(self, values, setting):
        spend = setting.column(self.name)
        return values["ceiling"] * spend / (spend + values["halfway"])


class Stoppages(parts.Part):
    """Each time loses the same amount, or nothing."""

    component = "outlier"

    def parameters(self, setting):
        return {
            "chance": parts.Parameter(dist.Beta(2.0, 8.0), 0.2),
            "loss": parts.Parameter(
                dist.LogNormal(jnp.log(3 * setting.noise), 0.5), 3 * setting.noise
            ),
        }

    def latents(self, setting):
        return {"is_stopped": jnp.zeros(len(setting.time), int)}

    def prior(self, values, setting):
        with numpyro.plate("time", len(setting.time)):
            return {"is_stopped": numpyro.sample("is_stopped", dist.Bernoulli(values["chance"]))}

    def effect(self, values, setting):
        return -values["loss"] * values["is_stopped"]

    def step(self, key, values, setting, drawn):
        odds = jax.scipy.special.logit(values["chance"]) + self.gain(values["loss"], drawn)
        return {"is_stopped": jax.random.bernoulli(key, jax.nn.sigmoid(odds))}

    def gain(self, loss, drawn):
        return drawn.log_likelihood(-loss) - drawn.log_likelihood(0.0)

    def ahead(self, key, values, setting):
        later = jax.random.bernoulli(key, values["chance"], (len(setting.time) - 1,))
        return {"is_stopped": jnp.append(values["is_stopped"], later)}


class ByResiduals(Stoppages):
    def gain(self, loss, drawn):
        return jnp.nan_to_num(-loss * (drawn.residual + loss / 2) / drawn.variance)


class Reverting(parts.Part):
    """A state of its own."""

    component = "cycle"

    def parameters(self, setting):
        return {"memory": parts.Parameter(dist.Beta(2.0, 2.0), 0.5)}

    def states(self, values, setting):
        return parts.States([[values["memory"]]], 1.0, setting.noise**2, [[setting.noise]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "rest",
    [
        Stoppages() + parts.student_t(),
        Stoppages() + parts.poisson(),
        ByResiduals() + parts.poisson(),
    ],
    ids=repr,
)
def test_a_users_kernel_and_states_keep_the_joint_distribution(rest, x64):
    check_joint_distribution(parts.level() + Reverting() + rest, 4000)


def test_a_users_parts_are_fitted_saved_and_forecast(tmp_path):
    rng, months = np.random.default_rng(0), pd.date_range("2010-01-01", periods=150, freq="MS")
    x, is_stopped = pd.DataFrame({"spend": rng.exponential(3, 150)}, months), rng.random(150) < 0.1
    y = 20 + 6 * x["spend"] / (x["spend"] + 2) - 4 * is_stopped + rng.normal(0, 0.4, 150)
    model = Saturating("spend") + parts.level() + parts.trigonometric("year", 1) + Stoppages()
    sx.save(
        sx.fit(model, y[:144], x, priors={"halfway": dist.Gamma(2.0, 1.0)}), tmp_path / "fit.nc"
    )
    report = sx.summary(sx.load(tmp_path / "fit.nc"))
    assert report["converged"]
    rows = report["parameters"].loc[["ceiling", "halfway", "loss", "chance"]]
    assert (abs(rows["mean"] - [6, 2, 4, 0.1]) < LIMIT * rows["sd"]).all()

    idata = sx.load(tmp_path / "fit.nc", model=model)
    found = idata.posterior["is_stopped"].mean(("chain", "draw")) > 0.5
    np.testing.assert_array_equal(found, is_stopped[:144])
    errors = sx.predict(idata, 6, x).sub(20 + 6 * x["spend"] / (x["spend"] + 2), axis=0).dropna()
    assert np.mean(errors < -2) == pytest.approx(rows.loc["chance", "mean"], abs=0.02)
    with pytest.raises(sx.InputError, match="holds no code"):
        sx.forecast(sx.load(tmp_path / "fit.nc"), 6, x)


class Misnamed(parts.Part):
    component = "weather"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: parts.level() + Stoppages, r"Call it, as in Stoppages\(\)"),
        (lambda: parts.level() + Misnamed(), "component 'weather'. Give it 'trend'"),
        (lambda: parts.level() + Reverting() + Reverting(), "'memory'"),
        (lambda: parts.level() + Saturating("spend"), "there is no x"),
        (lambda: parts.level() + Stoppages() + parts.autoregression(), "needs independent noise"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_part_is_explained(make, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(make(), np.random.default_rng(0).normal(size=30))


class Adstock(parts.Part):
    columns = ("spend",)

    def parameters(self, setting):
        return {"gain": parts.Parameter(dist.Normal(0.0, 5.0), 0.0)}

    def effect(self, values, setting):
        spend = setting.column("spend")
        return values["gain"] * jnp.convolve(spend, 0.8 ** jnp.arange(12))[: len(spend)]


@pytest.mark.slow
def test_an_effect_that_reads_earlier_rows_is_forecast_with_them():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"spend": rng.exponential(3, 103)})
    truth = 20 + 2 * np.convolve(x["spend"], 0.8 ** np.arange(12))[:103]
    idata = sx.fit(parts.level() + Adstock(), rng.normal(truth, 0.3)[:100], x[:100])
    np.testing.assert_allclose(sx.forecast(idata, 3, x[100:])["mean"], truth[100:], atol=0.5)
