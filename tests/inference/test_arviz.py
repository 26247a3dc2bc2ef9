"""ArviZ's own functions on our results, with no arguments."""

import copy
import pickle
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import users

import seasonax as sx

pytestmark = pytest.mark.arviz

IS_NEW = not az.__version__.startswith("0.")
Y = np.random.default_rng(0).normal(size=(2, 30)).cumsum(axis=1)[0] * 0.3 + np.sin(
    np.arange(30) ** 2
)


@pytest.fixture(scope="module")
def sampled():
    return sx.fit(users.sampler(function=users.local_level), Y, predictive=True)


@pytest.fixture(scope="module")
def estimated():
    return sx.fit(sx.Decomp((), trend_order=1, ar_order=0), Y)


def titles(plot, idata):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_subplots")
        plot(idata)
    axes = plt.gcf().axes
    found = [ax.get_title() or ax.get_xlabel() for ax in axes]
    plt.close("all")
    return [title for title in found if title]


def test_parameters_come_first(sampled, tmp_path):
    sx.save(sampled, tmp_path / "fit.nc")
    for idata in (sampled, sx.load(tmp_path / "fit.nc")):
        assert set(az.summary(idata).index[:2]) == {"trend_scale", "noise_scale"}
    for plot in (az.plot_trace, az.plot_dist if IS_NEW else az.plot_posterior):
        assert titles(plot, sampled)[0].endswith("_scale")


def test_parameters_alone(sampled):
    table, ours = az.summary(sx.parameters(sampled), round_to=6), sx.summary(sampled)["parameters"]
    np.testing.assert_allclose(table["mean"].astype(float), ours["mean"][table.index], 1e-4)
    assert len(table) == 2


def test_a_fit_can_hold_what_loo_and_ppc_need(sampled):
    assert len(az.loo(sampled, pointwise=True).pareto_k) == len(Y)
    (az.plot_ppc_dist if IS_NEW else az.plot_ppc)(sampled)
    plt.close("all")
    with pytest.raises(sx.InputError, match="method='nuts'"):
        sx.fit(sx.Decomp(()), Y, predictive=True)


def test_point_estimates_say_what_they_are(estimated, tmp_path):
    sx.save(estimated, tmp_path / "fit.nc")
    copies = (
        sx.load(tmp_path / "fit.nc"),
        pickle.loads(pickle.dumps(estimated)),
        copy.deepcopy(estimated),
    )
    for idata in (estimated, sx.parameters(estimated), *copies):
        with pytest.warns(sx.DataWarning, match="point estimates") as caught:
            az.summary(idata)
        assert {each.filename for each in caught if each.category is sx.DataWarning} == {__file__}
    with warnings.catch_warnings(action="error"):
        sx.forecast(copies[1], 2)
        assert estimated.posterior["trend"].shape == (1, 1, 30)


def test_a_summary_is_html_tables(sampled, estimated):
    for idata in (sampled, estimated):
        page = sx.summary(idata)._repr_html_()
        assert page.count("<table") == 2
        assert "<th>noise_scale</th>" in page
