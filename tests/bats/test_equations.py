"""At fixed parameters, against the dense matrices and R's numbers."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special
from support.bats import Dense, seasonal_series, transformed
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models.bats import _structure
from seasonax.models.bats._frame import Frame

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text("utf-8"))
TREND = {"alpha": 0.4, "beta": 0.03, "phi": 0.95}
ARMA = {"ar_coefficient[1]": 0.3, "ar_coefficient[2]": -0.1, "ma_coefficient[1]": 0.2}
GAMMAS = {"gamma1[12]": 0.01, "gamma2[12]": -0.005}
MODELS = {
    "bats": sx.Bats(12, arma=(2, 1), fixed={"box_cox": 0.25, "gamma[12]": 0.3} | TREND | ARMA),
    "periods that share a factor": sx.Bats(
        (6, 4), box_cox=False, trend=False, arma=False,
        fixed={"alpha": 0.3, "gamma[4]": 0.1, "gamma[6]": 0.2},
    ),
    "tbats": sx.Tbats(12, harmonics=6, arma=(2, 1), fixed={"box_cox": 0.0} | TREND | GAMMAS | ARMA),
    "nested and broken periods": sx.Tbats(
        (4, 12, 7.5), harmonics={4: 1, 12: 3, 7.5: 1}, box_cox=False, damped=False, arma=False,
        fixed={"alpha": 0.4, "beta": 0.01, "gamma1[4]": 0.02, "gamma2[4]": 0.01}
        | {"gamma1[7.5]": 0.03, "gamma2[7.5]": 0.0} | GAMMAS,
    ),
}  # fmt: skip
HORIZON = 20
pytestmark = pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("bats", sx.Bats, {"seasonal": True, "arma": (2, 1)}),
        ("tbats", sx.Tbats, {"harmonics": 3, "arma": (1, 1)}),
    ],
)
def test_r_at_fixed_parameters(real_series, name, kind, options):
    expected = REFERENCE[name]
    model = kind(12, fixed=expected["fixed"], initial_state=expected["initial_state"], **options)
    idata = sx.fit(model, real_series("airpassengers"))
    report, ahead = sx.summary(idata), sx.forecast(idata, 24)
    assert_allclose(sx.components(idata)["remainder"], expected["residuals"], 0, 1e-8)
    for figure in ("criterion", "aic"):
        assert_allclose(report[figure], expected[figure], 0, 1e-8)
    assert_allclose(report["parameters"]["mean"]["noise_scale"] ** 2, expected["variance"], 1e-10)
    for column in ahead:
        assert_allclose(ahead[column], expected[column], 0, 1e-8)


def check_against_dense(model, y, x=None):
    idata = sx.fit(model, y, None if x is None else x[: len(y)])
    report, dense, values = sx.summary(idata), Dense.of_fit(idata), dict(model.fixed)
    z, seen = np.append(transformed(y, values), np.full(HORIZON, np.nan)), ~np.isnan(y)
    predictions, leverage, unknowns = dense.profiled(z, x)
    errors = (z - predictions)[: len(y)]
    assert_allclose(sx.components(idata)["remainder"], errors, 0, 1e-8 * np.nanstd(errors))
    jacobian = (values.get("box_cox", 1) - 1) * np.nansum(np.log(y))
    inflation = dense.conditioned(z)[1]
    past, squares = inflation[: len(y)][seen], np.nansum(errors**2 / inflation[: len(y)])
    criterion = seen.sum() * np.log(squares) + np.log(past).sum() - 2 * jacobian
    assert_allclose(report["criterion"], criterion, 0, 1e-7)
    charged = len(values) + len(dense.w) + (0 if x is None else x.shape[1])
    assert_allclose(report["aic"], criterion + 2 * charged, 0, 1e-7)

    variance = squares / (seen.sum() - np.sum(leverage[: len(y)][seen] / past))
    spread = np.sqrt(variance * (inflation + leverage)[-HORIZON:])
    ahead = sx.forecast(idata, HORIZON, None if x is None else x[len(y) :], level=0.8)
    for column, share in {"lower": 0.1, "median": 0.5, "upper": 0.9}.items():
        expected = predictions[-HORIZON:] + special.ndtri(share) * spread
        assert_allclose(transformed(ahead[column], values), expected, 1e-8)
    return idata, unknowns


@pytest.mark.parametrize("name", MODELS)
def test_errors_criterion_and_forecasts(name):
    check_against_dense(MODELS[name], seasonal_series())


@pytest.mark.parametrize("name", ["bats", "tbats"])
def test_gaps_and_regressors(name):
    y, x = seasonal_series(), np.random.default_rng(1).normal(3, [1, 50], (120 + HORIZON, 2))
    y[[5, 40, 41, 42, *range(100, 116), 118, 119]] = np.nan
    idata, unknowns = check_against_dense(MODELS[name], y, x)
    coefficients = sx.summary(idata)["parameters"]["mean"].filter(regex="^coefficient")
    assert_allclose(coefficients, unknowns[-2:], 1e-7)


def test_leading_gaps_change_nothing_later():
    y = seasonal_series()
    plain, late = (sx.fit(MODELS["tbats"], v) for v in (y, np.append(np.full(14, np.nan), y)))
    tables = (sx.components(fit).filter(regex="^(?!adjusted)")[-120:] for fit in (plain, late))
    assert_allclose(*tables, 1e-7, 1e-9)
    season = sx.components(late)["seasonal"].to_numpy()
    assert_allclose(season[2], season[14], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [[], [5, 40, 41, *range(100, 118)]], ids=["whole", "gaps"])
def test_draws_have_the_exact_moments(gaps):
    y = seasonal_series()
    y[gaps] = np.nan
    idata = sx.fit(MODELS["tbats"], y, draws=500)
    table, ahead = sx.components(idata), sx.forecast(idata, HORIZON)
    trend = idata.posterior["trend"].to_numpy().reshape(-1, 120)
    spread = (table["trend_upper"] - table["trend"]).to_numpy() / special.ndtri(0.975)
    scores = (trend - table["trend"].to_numpy()) / spread
    assert_mean(scores, 0)
    assert_mean(scores**2, 1)
    paths = sx.predict(idata, HORIZON).to_numpy().T
    assert_mean(paths, ahead["mean"].to_numpy())
    assert_mean(paths > ahead["upper"].to_numpy(), 0.025)


def bound(model):
    y = seasonal_series()
    frame = Frame.bind(model, y, None, np.arange(len(y)))
    return frame, frame.data(frame.choices.largest)


find_roots = jax.jit(lambda position, *arguments: _structure.roots(position, *arguments).values)


@given(
    st.floats(-0.1, 2.1), st.floats(-0.1, 1), st.floats(0.8, 1), st.floats(-0.1, 0.3),
    st.floats(-0.2, 0.2),
)  # fmt: skip
def test_the_roots_are_the_eigenvalues_of_d(alpha, beta, phi, gamma1, gamma2):
    model = sx.Tbats(12, harmonics=5, box_cox=False, damped=True, arma=False)
    values = {"alpha": alpha, "beta": beta, "phi": phi, "gamma1[12]": gamma1, "gamma2[12]": gamma2}
    frame, data = bound(model)
    position = frame.parameters.position(frame.choices.largest, values)
    with jax.enable_x64(True):
        found = np.asarray(find_roots(position, (data.turns, data.loadings), data.is_live, 1.01))
    dense = Dense.of(model._resolved(frame.choices.largest), values)
    expected = linalg.eigvals(dense.f - np.outer(dense.g, dense.w))
    distances = np.abs(found[data.is_live.ravel(), None] - expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-6
