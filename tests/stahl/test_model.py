import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats
from support.stahl import EASTER_EFFECT, daily
from support.statistics import LIMIT, assert_mean

import seasonax as sx
from seasonax.models._components._distributions import StudentAutoregressive


def test_the_likelihood_is_student_t_about_the_sum_of_the_parts(x64):
    y = daily(2)["y"]
    y.iloc[100:102] = np.nan
    model = sx.Stahl(7, holidays=sx.Holiday("easter", window=(-2, 1)), exclude=("2011-12-31", None))

    @jax.jit
    def run(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(y)
        logs = {k: trace[k]["fn"].log_prob(trace[k]["value"]) for k in ("y", "y_holiday")}
        return {name: site["value"] for name, site in trace.items()}, logs

    sites, logs = jax.device_get(run(jax.random.key(0)))
    assert list(y.index[np.flatnonzero(sites["holiday"])].strftime("%m-%d")[:4]) == [
        "04-02", "04-03", "04-04", "04-05",
    ]  # fmt: skip
    np.testing.assert_allclose(sites["holiday"][91:95], sites["holiday_effect"])
    noise = (y - sites["trend"] - sites["seasonal"][0] - sites["holiday"]).to_numpy()[:-1]
    on_holiday, noise = (
        noise[sites["holiday"][:-1] != 0],
        np.where(sites["holiday"][:-1], np.nan, noise),
    )
    rho, scale, expected, last = float(sites["ar_correlations"][0]), sites["noise_scale"], 0, None
    for time in np.flatnonzero(~np.isnan(noise)):
        steps = 10**6 if last is None else time - last
        spread = scale * np.sqrt(np.sum(rho ** (2 * np.arange(steps))))
        center = rho**steps * noise[last or 0]
        expected += stats.t.logpdf(noise[time], sites["excess_freedom"] + 1, center, spread)
        last = time
    assert logs["y"] == pytest.approx(expected, rel=1e-9)
    spread = scale * np.sqrt((1 + np.tile(sites["holiday_noise"], 2) ** 2) / (1 - rho**2))
    np.testing.assert_allclose(logs["y_holiday"], stats.norm.logpdf(on_holiday, 0, spread))


def test_the_noise_is_drawn_as_its_density_says(x64):
    series = StudentAutoregressive(np.zeros(3), 2.0, np.float64(0.6), 12.0, np.ones(3, bool))
    draws = np.asarray(jax.jit(lambda key: series.sample(key, (20_000,)))(jax.random.key(0)))
    variance = 4 / (1 - 0.36) * 12 / 10
    assert_mean(draws * draws[:, :1], variance * 0.6 ** np.arange(3))


def test_it_can_be_sampled_from(x64):
    predictive = Predictive(sx.Stahl(4), num_samples=3)
    draws = jax.eval_shape(lambda key: predictive(key, length=30), jax.random.key(0))
    assert draws["y"].shape == (3, 30)
    assert draws["seasonal"].shape == (3, 1, 30)
    with pytest.raises(sx.InputError, match="has no dates"):
        sx.Stahl(4, holidays="easter")(length=30)


@pytest.mark.slow
def test_nuts_gives_holiday_effects_bands(tmp_path):
    truth = daily(5)
    truth["y"] += 25 * (np.random.default_rng(3).random(len(truth)) < 0.01)
    model = sx.Stahl((7, 365.25), holidays=[sx.Holiday("easter", window=(-4, 1)), "christmas"])
    idata = sx.fit(model, truth["y"], method="nuts", chains=2, draws=500)
    sx.save(idata, tmp_path / "fit.nc")
    report = sx.summary(idata := sx.load(tmp_path / "fit.nc"))
    assert report["converged"]
    assert report["holidays"].loc["christmas", "reason"] == "fixed date"
    effects = report["parameters"].filter(like="easter", axis=0)
    assert (np.abs(effects["mean"] - list(EASTER_EFFECT.values())) < LIMIT * effects["sd"]).all()
    assert effects["sd"].between(0.3, 1.5).all()  # Five events of unit noise give 0.45.
    assert report["parameters"].loc["tail_freedom", "upper"] < 6
    table = sx.components(idata)
    assert table.loc["2012-04-06", "holiday_upper"] < -5
    assert sx.forecast(idata, 100).loc["2015-04-03", "mean"] < table["trend"].iloc[-1]
