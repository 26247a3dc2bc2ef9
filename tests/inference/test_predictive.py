"""``with_predictive``, against the densities of the NumPyro functions and dense algebra."""

import warnings

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models._components._distributions import Autoregressive, StudentAutoregressive

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")

MONTHS = pd.date_range("2010-01-01", periods=120, freq="MS")
NOISE = np.random.default_rng(0).normal(size=(120, 2)) @ [[1, 0.8], [0, 0.6]]
FRAME = pd.DataFrame(100 + 6 * np.cos(np.arange(120) * np.pi / 6)[:, None] + NOISE, MONTHS, [*"ab"])
SHORT = {"chains": 2, "draws": 20, "warmup": 20}


def signal_of(draw):
    return (draw["trend"] + draw["seasonal"].sum("period")).to_numpy()


@pytest.mark.slow
@pytest.mark.arviz
def test_bastions_densities_add_up_to_its_likelihood_and_arviz_takes_them(monthly):
    y = monthly["y"].interpolate(limit_direction="both")
    idata = sx.with_predictive(fit := sx.fit(sx.Bastion(12), y), prior_draws=50)
    draw = idata.posterior.isel(chain=1, draw=7)
    center = signal_of(draw) + draw["outlier"].to_numpy()
    with jax.enable_x64(True):
        noise = Autoregressive(center, draw["volatility"].values, draw["ar_coefficient"].values)
        expected = float(noise.log_prob(y.to_numpy()))
    assert float(idata.log_likelihood["y"][1, 7].sum()) == pytest.approx(expected)

    every = idata.posterior
    center = signal_of(every) + every["outlier"] + every["ar"]
    errors = ((idata.posterior_predictive["y"] - center) / every["volatility"])[..., 1:]
    assert_mean(errors.to_numpy().ravel() ** 2, 1)
    assert idata.prior_predictive["y"].shape == (1, 50, len(y))
    assert idata.prior["noise_scale"].shape == (1, 50)
    with pytest.warns(UserWarning, match="Pareto"):  # A planted outlier has a term of its own.
        assert np.isfinite(az.loo(idata, pointwise=True).pareto_k).any()
    assert not hasattr(fit, "log_likelihood")
    for group in ("prior", "posterior"):
        if az.__version__.startswith("0."):
            assert az.plot_ppc(idata, group=group, num_pp_samples=3).lines
        else:
            drawn = az.plot_ppc_dist(idata, group=f"{group}_predictive", num_samples=3)
            assert drawn.viz["figure"].item().axes[0].lines


@pytest.mark.arviz
def test_under_a_log_the_density_is_that_of_y_and_gaps_are_left_out():
    y = FRAME["a"].mask(np.arange(120) == 9)
    fit = sx.fit(sx.Bastion(12, log=True), y, **SHORT)
    idata = sx.with_predictive(fit, prior=False)
    draw, seen = idata.posterior.isel(chain=0, draw=0), y.notna().to_numpy()
    median = np.exp(signal_of(draw) + draw["outlier"] + draw["ar"])
    expected = stats.lognorm.logpdf(y, draw["volatility"], scale=median)[seen]
    np.testing.assert_allclose(idata.log_likelihood["y"][0, 0, 1:], expected[1:])
    assert 90 < idata.posterior_predictive["y"][..., 9].median() < 110
    observed = idata.sel(time=idata.log_likelihood["time"])
    with warnings.catch_warnings(action="ignore"):  # The chains are too short for its weights.
        shares = az.loo_pit(observed, y="y") if az.__version__ < "1" else az.loo_pit(observed)["y"]
    assert shares.shape == (119,)


@pytest.mark.slow
def test_each_of_several_series_is_judged_given_the_others():
    frame = FRAME.copy()
    frame.iloc[1, 1] = np.nan
    before = sx.components(fit := sx.fit(sx.Mbsts(12, trend="level"), frame, **SHORT))
    idata = sx.with_predictive(fit, prior=False)
    pd.testing.assert_frame_equal(sx.components(fit), before)
    draw, found = idata.posterior.isel(chain=1, draw=3), idata.log_likelihood["y"][1, 3].to_numpy()
    errors, covariance = frame.to_numpy() - signal_of(draw).T, draw["noise_covariance"].to_numpy()
    joint = stats.multivariate_normal.logpdf(errors[0], cov=covariance)
    alone = stats.norm.logpdf(errors[:2], scale=np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(found[:3], [joint - alone[0, 1], joint - alone[0, 0], alone[1, 0]])
    assert len(found) == 239
    noise = idata.posterior_predictive["y"].to_numpy() - signal_of(idata.posterior).mT
    excess = noise.prod(axis=-1) - idata.posterior["noise_covariance"].to_numpy()[..., 0, 1:]
    assert_mean(excess.ravel())


@pytest.mark.slow
def test_stahls_densities_add_up_to_its_likelihood():
    y = FRAME["a"].mask(np.isin(range(120), [0, 30, 31]))
    idata = sx.with_predictive(sx.fit(sx.Stahl(12), y, method="nuts", **SHORT), prior_draws=20)
    draw = idata.posterior.isel(chain=1, draw=3)
    shape = [draw[name].item() for name in ("noise_scale", "ar_coefficient", "tail_freedom")]
    with jax.enable_x64(True):
        noise = StudentAutoregressive(signal_of(draw), *shape, y.notna().to_numpy())
        expected = float(noise.log_prob(y.fillna(0).to_numpy()))
    assert float(idata.log_likelihood["y"][1, 3].sum()) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [sx.Decomp(12, log=True), sx.Tbats(12, arma=False), sx.Bats(12, arma=False), sx.Mbsts(12)],
    ids=repr,
)
def test_new_series_cover_the_data_and_the_prior_is_wider(model):
    settings = {} if isinstance(model, sx.Mbsts) else {"method": "nuts"}
    idata = sx.with_predictive(sx.fit(model, FRAME["a"], **settings))
    shares = (idata.posterior_predictive["y"] < FRAME["a"].to_numpy()).mean(("chain", "draw"))
    assert 0.9 < ((shares > 0.025) & (shares < 0.975)).mean() <= 1
    widths = [
        np.subtract(*np.quantile(group["y"][..., -1], [0.9, 0.1]))
        for group in (idata.prior_predictive, idata.posterior_predictive)
    ]
    assert widths[0] > 3 * widths[1]


@pytest.mark.slow
@pytest.mark.parametrize("model", [sx.Decomp(12, ar_order=0), sx.Tbats(12, arma=False)], ids=repr)
def test_the_prior_ignores_the_units_of_x(model):
    fits = [sx.fit(model, FRAME["a"], unit * NOISE[::-1], draws=10) for unit in (1, 1e6)]
    first, second = (
        sx.with_predictive(result, prior_draws=20).prior_predictive["y"] for result in fits
    )
    np.testing.assert_allclose(first, second, rtol=1e-4)


def test_estimates_alone_are_refused():
    with pytest.raises(sx.InputError, match="need draws"):
        sx.with_predictive(sx.fit(sx.Decomp(12, ar_order=0), FRAME["a"]))
