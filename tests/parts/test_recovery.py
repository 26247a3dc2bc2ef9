"""Default fits of sums converge, and find a truth that is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support.statistics import LIMIT

import seasonax as sx
from seasonax import parts as p

pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")

TIME = np.arange(180)


def assert_within(draws, truth, share=0.8):
    """Errors along a path are correlated, so its 95% band is held to a lower share."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    assert np.mean((lower < truth) & (truth < upper)) > share


def assert_rows(idata, **truths):
    rows = sx.summary(idata)["parameters"].loc[list(truths)]
    assert ((rows["mean"] - pd.Series(truths)).abs() < LIMIT * rows["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("mean", [8, 100_000])
def test_poisson_counts_with_a_break_and_an_outlier(mean):
    trend, season = np.log(mean) + 0.9 * (TIME >= 110), 0.3 * np.cos(TIME * np.pi / 6)
    y = np.random.default_rng(0).poisson(np.exp(trend + season + 1.6 * (TIME == 50)))
    model = p.smooth_trend() + p.level_shifts() + p.outliers() + p.trigonometric(12, 2)
    idata = sx.fit(model + p.poisson(), y)
    (jump,), (wild,) = (
        list(table.itertuples()) for table in (sx.breaks(idata), sx.outliers(idata))
    )
    assert jump.earliest <= 110 <= jump.latest
    assert (wild.Index, wild.size, jump.size) == pytest.approx((50, 1.6, 0.9), abs=1.2 / mean**0.5)
    draws = idata.posterior["trend"].to_numpy()
    assert (np.abs(draws.mean(axis=(0, 1)) - trend) < LIMIT * draws.std(axis=(0, 1))).all()
    ahead = sx.forecast(idata, 12)
    assert (ahead[["median", "lower", "upper"]] % 1 == 0).all(axis=None)
    assert (sx.predict(idata, 3) % 1 == 0).all(axis=None)
    np.testing.assert_allclose(ahead["mean"], np.exp(trend[-1] + season[:12]), rtol=0.7 / mean**0.5)
    data, level, *_ = sx.plot(idata).axes
    np.testing.assert_array_equal(data.lines[0].get_ydata(), y)
    assert level.lines[0].get_ydata()[0] == pytest.approx(mean, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [p.poisson(), p.negative_binomial(), p.binomial(1)], ids=repr)
def test_rare_events_mix_and_have_their_rate(noise):
    y = np.random.default_rng(1).binomial(1, 0.02, 600)
    idata = sx.fit(p.level() + noise, y)
    assert sx.summary(idata)["diagnostics"].loc["trend", "ess"] > 400
    assert np.exp(idata.posterior["trend"]).mean() == pytest.approx(y.mean(), rel=0.15)


@pytest.mark.slow
def test_a_moving_coefficient_under_student_noise():
    rng = np.random.default_rng(2)
    x = pd.DataFrame(rng.normal(size=(183, 2)), columns=["price", "fixed"])
    effect = -1 + rng.normal(0, 0.08, 180).cumsum()
    y = 10 + effect * x["price"][:180] + x["fixed"][:180] / 2 + 0.3 * rng.standard_t(3, 180)
    idata = sx.fit(p.level() + p.dynamic_regression("price") + p.student_t(), y, x[:180])
    assert_within(idata.posterior["dynamic_coefficient"][:, :, 0], effect)
    truths = {"dynamic_scale[price]": 0.08, "coefficient[fixed]": 0.5, "noise_scale": 0.3}
    assert_rows(idata, **truths, tail_freedom=3)
    assert sx.summary(idata)["parameters"].loc["tail_freedom", "upper"] < 10
    low, high = (sx.predict(idata, 1, x[180:].assign(price=k)).mean(axis=None) for k in (0, 1))
    assert high - low == pytest.approx(
        idata.posterior["dynamic_coefficient"][..., -1].mean().item(), abs=0.02
    )
    assert "Coefficient of price" in [ax.get_title("left") for ax in sx.plot(idata).axes]


@pytest.mark.slow
def test_stock_and_watsons_model():
    rng = np.random.default_rng(3)
    steps, noise = 0.1 + 0.7 * np.exp(-(((TIME - 60) / 25) ** 2)), np.geomspace(0.3, 1.2, 180)
    trend = 3 + rng.normal(0, steps).cumsum()
    posterior = sx.fit(p.level("volatility") + p.volatility(), rng.normal(trend, noise)).posterior
    for name, truth in {"trend": trend, "volatility": noise, "level_volatility": steps}.items():
        assert_within(posterior[name], truth)
    sizes = posterior["level_volatility"].median(("chain", "draw"))
    assert sizes[60] > 2 * sizes[150]


@pytest.mark.slow
def test_a_dynamic_horseshoe_follows_a_burst_and_is_calm_elsewhere():
    trend = TIME / 30 + 4 * np.sin(TIME / 3) * np.exp(-(((TIME - 90) / 12) ** 2))
    y = np.random.default_rng(4).normal(trend, 0.3)
    adaptive, even = (
        sx.fit(p.slope(k), y).posterior["trend"] for k in ("dynamic_horseshoe", "normal")
    )
    assert_within(adaptive, trend)
    errors = [
        float(((each.mean(("chain", "draw")) - trend) ** 2).mean()) for each in (adaptive, even)
    ]
    assert errors[0] < errors[1]


@pytest.mark.slow
def test_a_cycle_and_a_damped_slope():
    rng, turn, state, cycle = np.random.default_rng(5), 0.95 * np.exp(2j * np.pi / 20), 0j, []
    for _ in range(300):
        cycle.append((state := turn * state + complex(*rng.normal(0, 0.5, 2))).real)
    y = 50 + np.array(cycle) + rng.normal(0, 0.5, 300)
    idata = sx.fit(p.slope(damped=True) + p.cycle(), y)
    assert_rows(idata, cycle_period=20, cycle_damping=0.95, cycle_scale=0.5, noise_scale=0.5)
    assert sx.summary(idata)["parameters"].loc["cycle_period", "sd"] < 2


@pytest.mark.slow
def test_held_scales_give_statsmodels_smoother_and_forecast():
    y = np.random.default_rng(6).normal(size=120).cumsum() + np.random.default_rng(7).normal(
        size=120
    )
    held = {"noise_scale": 1.0, "level_scale": 0.8, "slope_scale": 0.05}
    idata = sx.fit(p.level() + p.slope() + p.priors(held), y)
    peer = sm.tsa.UnobservedComponents(y, "lltrend").smooth(np.square(list(held.values())))
    ahead, error = peer.get_forecast(12), LIMIT / np.sqrt(2000)
    pairs = [
        (
            idata.posterior["trend"].to_numpy().reshape(2000, -1).T,
            peer.level.smoothed,
            peer.level.smoothed_cov,
        ),
        (sx.predict(idata, 12).to_numpy(), ahead.predicted_mean, ahead.var_pred_mean),
    ]
    for draws, mean, variance in pairs:
        assert np.abs((draws.mean(axis=1) - mean) / np.sqrt(variance)).max() < error
        np.testing.assert_allclose(draws.std(axis=1), np.sqrt(variance), rtol=error)


@pytest.mark.slow
@pytest.mark.parametrize("family", [p.poisson, p.binomial])
@pytest.mark.parametrize("as_column", [True, False])
def test_exposure_and_trials_scale_the_counts(family, as_column, tmp_path):
    rng, months = np.random.default_rng(8), pd.date_range("2010-01-01", periods=100, freq="MS")
    size = pd.Series(rng.integers(50, 2000, 100), months, name="size")
    size.iloc[5] = 0
    share = 0.05 * np.exp(0.4 * np.cos(np.arange(100) * np.pi / 6))
    y, x = pd.Series(rng.binomial(size, share), months), size.to_frame() if as_column else None
    model = p.level() + p.trigonometric("year", 1) + family("size" if as_column else size)
    sx.save(sx.fit(model, y[:96], x), tmp_path / "fit.nc")
    idata = sx.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(sx.forecast(idata, 4, x)["mean"], (size * share)[96:], rtol=0.1)
    assert (sx.components(idata)["adjusted"] / size).mean() == pytest.approx(0.05, rel=0.1)
    assert "coefficient" not in idata.posterior
    new = sx.with_predictive(idata).posterior_predictive["y"].mean(("chain", "draw"))
    assert np.corrcoef(new, y[:96])[0, 1] > 0.95
    assert len(sx.update(idata, y[96:], x).posterior["time"]) == 100
    with pytest.raises(sx.InputError, match="no value"):
        sx.forecast(idata, 5, x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [p.smooth_trend() + p.trigonometric(12, 2) + p.negative_binomial(), p.level() + p.poisson()],
    ids=repr,
)
def test_gibbs_and_nuts_agree_on_counts(model):
    y = np.random.default_rng(9).poisson(np.exp(0.5 + np.sin(TIME[:72] / 15)))
    fits = [sx.fit(model, y, method=method) for method in ("gibbs", "nuts")]
    one, other = (sx.summary(idata)["parameters"] for idata in fits)
    errors = np.sqrt(one["sd"] ** 2 / one["ess"] + other["sd"] ** 2 / other["ess"])
    assert ((one["mean"] - other["mean"]).abs() < LIMIT * errors).all()
    trends = [idata.posterior["trend"] for idata in fits]
    gaps = (trends[0] - trends[1]).mean(("chain", "draw")) / trends[0].std(("chain", "draw"))
    assert np.abs(gaps).max() < LIMIT * np.sqrt(2 / 400)


@pytest.mark.slow
def test_the_seat_belt_law_and_the_petrol_price(real_series):
    data, base = real_series("seatbelts"), p.level() + p.trigonometric("year")
    vans = sx.fit(base + p.poisson(), data["van_killed"], data[["law"]])
    law = sx.summary(vans)["parameters"].loc["coefficient[law]"]
    assert abs(law["mean"] + 0.28) < law["sd"] / 2  # Durbin and Koopman (2000) find -0.28.
    x = data[["law"]].assign(petrol=np.log(data["petrol_price"]))
    drivers = sx.fit(base + p.dynamic_regression("petrol") + p.multiplicative(), data["drivers"], x)
    # Harvey and Durbin (1986) find a fixed elasticity near -0.3.
    assert_within(drivers.posterior["dynamic_coefficient"][:, :, 0], -0.29, 0.99)
