"""Options and bad input, none of which compiles anything."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import seasonax as sx
from seasonax.models._function import restore_model
from seasonax.models.base import Data
from seasonax.models.mbsts._options import Plan
from seasonax.series._input import check_frame, known_ahead

RNG = np.random.default_rng(0)
Y = pd.DataFrame(RNG.normal(size=(60, 2)), pd.date_range("2020", periods=60, freq="MS"), ["a", "b"])
X = pd.DataFrame(RNG.normal(size=(60, 3)), Y.index, ["u", "v", "w"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "linear"}, "'slope', 'level' or 'constant'"),
        ({"persistence": {"a": 1.5}}, r"persistence\['a'\] is 1.5"),
        ({"cycle": 2}, "a period above 2"),
        ({"cycle": True, "damping": 1}, "between 0 and 1"),
        ({"damping": 0.9}, "has no cycle"),
        ({"trend": "level", "persistence": {"a": 1}}, "'a' has no slope"),
        ({"trend": {"c": "level"}}, "trend names 'c'. Name only y's columns: 'a', 'b'"),
        ({"predictors": {"a": ["z"]}}, "predictors names 'z'"),
        ({"inclusion": {"a": 0.5}}, "inclusion names 'a'. Name only x's columns"),
        ({"inclusion": 0.1, "expected_size": 1}, "Give one"),
        ({"expected_size": 4}, "Pass at most 3"),
        ({"harmonics": {7: 2}}, "harmonics names 7"),
        ({"harmonics": 7}, "has 6 harmonics"),
        ({"periods": (4, 12), "harmonics": "classical"}, "shares a factor"),
        ({"periods": 400}, "needs a little over one cycle"),
        ({"covariance_weight": 9}, "expected_r2 is not"),
        ({"expected_r2": 0.5, "covariance_weight": 3}, "Pass more than 3"),
        ({"state_prior": 0.01}, r"\(w, W\)"),
        ({"log": True}, r"y\['a'\] is zero or negative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(sx.Mbsts(**({"periods": 12} | options)), Y, X)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y.assign(b=1.0), None, r"y\['b'\] is constant"),
        (Y.assign(b=np.nan), None, r"y\['b'\] has 0 observed"),
        (Y.assign(b="text"), None, r"y\['b'\] holds 'text'"),
        (Y.set_axis(["a", "a"], axis=1), None, "name of its own"),
        (dict(Y), None, "Pass pandas.DataFrame"),
        (Y, {"a": X}, "predictors="),
        (Y.assign(b=Y["b"][5:]), X.assign(u=np.arange(60) == 0), r"constant wherever y\['b'\]"),
        (Y, X.assign(u=X["v"]), "ridge is too small"),
    ],
)
def test_bad_data(y, x, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(sx.Mbsts(12, ridge=0), y, x)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Y[["a"]], "Pass those times"),
        (X[:2], "the column 'u'"),
        (Y.iloc[0], "For one row"),
        ([1.0], "one for each"),
    ],
)
def test_bad_known_values(given, message):
    with pytest.raises(sx.InputError, match=message):
        known_ahead(given, ["a", "b"], Y.index[:2])


@pytest.mark.parametrize(
    ("name", "value"), [("scale", 0), ("change", [1, -1]), ("scale", [1, 2, 3]), ("center", np.nan)]
)
def test_bad_units(x64, name, value):
    with pytest.raises(sx.InputError, match=f"{name} is .* one for each of the 2 series"):
        sx.Mbsts(12)(Y, **{name: value})


def test_inclusion_priors():
    model = sx.Mbsts(
        (), predictors={"b": ["u", "w"]}, expected_size={"a": 0.5}, inclusion={"a": {"w": 1}}
    )
    plan = Plan.of(model, 60, ("a", "b"), ("u", "v", "w"))
    assert plan.structure.candidates == ((0, 0), (0, 1), (0, 2), (1, 0), (1, 2))
    assert_allclose(plan.inclusion, [0.25, 0.25, 1, 0.5, 0.5])


def test_the_papers_fallback_is_only_for_a_collinear_pool(x64):
    model, x = sx.Mbsts.paper((), predictors={"a": ["u", "w"]}), X.assign(v=2 * X["u"])
    problem = model.sweep(Data.of(check_frame(Y), x, False))
    precision = problem.data.slab.precision
    shares = precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    assert_allclose([shares[0, 1], shares[2, 3]], [x["u"].corr(x["w"]), 0.5])


def test_a_specification_is_hashable_and_survives_json():
    model = sx.Mbsts(
        {0: (7, 365.25)}, harmonics={0: {365.25: 3, 7: "classical"}}, cycle={1: (18, 96)},
        predictors=["u"], prior_mean={1: {"u": 2}}, state_prior=(1, 2),
    )  # fmt: skip
    restored = restore_model(json.loads(json.dumps(model._describe())))
    assert restored == model == eval(repr(model), vars(sx) | {"Mbsts": sx.Mbsts})
    assert hash(restored) == hash(model)
