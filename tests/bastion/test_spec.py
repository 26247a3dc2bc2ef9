import dataclasses
import operator

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import signal, stats
from statsmodels.tsa.arima_process import arma_acovf

import seasonax as sx
from seasonax.models._components._distributions import Autoregressive
from seasonax.models._components._seasons import plan_seasons
from seasonax.models._prepare import prepare
from seasonax.series._input import check_series


@pytest.mark.parametrize(
    "model",
    [
        sx.Bastion(),
        sx.Bastion(()),
        sx.Bastion([7.0, 365.25], log=True, ar_order=0, harmonics={365.25: 8}),
        sx.Bastion.paper(np.array([12, 40]), outliers=False),
    ],
    ids=repr,
)
def test_a_model_is_an_immutable_value_that_prints_as_code(model):
    rebuilt = eval(repr(model), {"Bastion": sx.Bastion})
    assert rebuilt == model
    assert hash(rebuilt) == hash(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.outliers = False


def test_period_one_is_no_season():
    assert sx.Bastion((1, 12)).periods == (12,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": (12, 12.0)}, "12 twice"),
        ({"periods": 1.5}, "holds 1.5"),
        ({"periods": -7}, "holds -7"),
        ({"periods": np.nan}, "holds nan"),
        ({"periods": "weekly"}, "holds 'weekly'"),
        ({"periods": None}, "holds None"),
        ({"periods": 12, "outliers": "no"}, "outliers is 'no'"),
        ({"periods": 12, "ar_order": 9}, "ar_order is 9"),
        ({"periods": 12, "harmonics": 3}, "harmonics is 3"),
        ({"periods": 12, "harmonics": {7: 3}}, "harmonics names 7"),
        ({"periods": 12, "harmonics": {12: 7}}, "from 1 to 6"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.Bastion(**options)


def test_the_published_model_refuses_to_round_a_period():
    with pytest.raises(sx.InputError, match=r"365.25.*Use Bastion\(periods\)"):
        sx.Bastion.paper((7, 365.25))


def test_a_shared_frequency_goes_to_the_shorter_period():
    week, day = plan_seasons((168, 24), {})
    assert day.harmonics == tuple(range(1, 13))
    assert week.harmonics == tuple(j for j in range(1, 43) if j % 7)


@pytest.mark.usefixtures("x64")
class TestNumPyro:
    @pytest.mark.parametrize("model", [sx.Bastion((4, 6.5)), sx.Bastion.paper((4, 6))], ids=repr)
    @pytest.mark.parametrize(
        "run", [jax.eval_shape, pytest.param(operator.call, marks=pytest.mark.slow)]
    )
    def test_the_prior_can_be_sampled(self, model, run):
        predictive = Predictive(model, num_samples=3)
        draws = run(lambda key: predictive(key, length=30, center=5.0), jax.random.key(0))
        assert draws["y"].shape == draws["trend"].shape == draws["volatility"].shape == (3, 30)
        assert draws["seasonal"].shape == (3, 2, 30)
        assert run is jax.eval_shape or np.isfinite(draws["y"]).all()

    @pytest.mark.slow
    def test_the_density_follows_a_change_of_units(self, monthly):
        def density(y):
            flat = {"trend_shocks": jax.numpy.zeros(len(y)), "log_variance": 0.0}
            model = handlers.seed(handlers.substitute(sx.Bastion(12), flat), 0)
            return log_density(model, (y,), {}, {})[0]

        y = monthly["y"].dropna().to_numpy()[:30]
        assert density(y) - density(7 + 10 * y) == pytest.approx(len(y) * np.log(10), abs=1e-4)

    @pytest.mark.slow
    def test_nuts_accepts_the_model_with_missing_values(self, monthly):
        kernel = NUTS(sx.Bastion(12, ar_order=1), max_tree_depth=2)
        runner = MCMC(kernel, num_warmup=3, num_samples=3, progress_bar=False)
        runner.run(jax.random.key(0), monthly["y"][:30])
        assert runner.get_samples()["y_missing"].shape == (3, 2)
        assert np.isfinite(runner.get_samples()["trend"]).all()

    def test_autoregressive_density_matches_statsmodels(self):
        value, lags = np.random.default_rng(0).normal(size=6), np.arange(6)
        covariance = arma_acovf([1, -0.6], [1], 6, 4.0)[np.abs(lags[:, None] - lags)]
        noise = Autoregressive(np.ones(6), np.full(6, 2.0), np.array([0.6]))
        expected = stats.multivariate_normal(np.ones(6), covariance).logpdf(value)
        assert noise.log_prob(value) == pytest.approx(expected)


@pytest.mark.parametrize(("size", "is_kept"), [(0.0, False), (4.0, True), (-4.0, True)])
def test_long_smooth_weather_keeps_level_shifts_only_if_it_has_one(size, is_kept):
    rng, hours = np.random.default_rng(0), np.arange(24_000)
    shocks = 0.3 * rng.normal(size=len(hours))
    shocks[rng.choice(len(hours), 20)] -= 3.0  # Storms are sudden too, but they pass.
    y = signal.lfilter([1.0], [1.0, -0.98], shocks) + 3 * np.sin(hours * np.pi / 12)
    model, _ = prepare(sx.Bastion(24), check_series(y + size * (hours > 9_000)), None)
    assert (model.smooth_noise, model.level_shifts) == (True, is_kept)
