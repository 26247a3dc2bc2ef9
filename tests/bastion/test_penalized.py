import doctest
import re
from pathlib import Path

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import constrain_fn, log_density, potential_energy
from scipy.linalg import block_diag, null_space
from support.penalties import dense_rows
from support.statistics import assert_gaussian

from seasonax import DataWarning, InputError
from seasonax.models.bastion.penalized import (
    Centering,
    Penalized,
    SeasonalDifference,
    SeasonalRecurrence,
    SecondDifference,
    _spec,
)

LENGTH = 27
TIME = np.arange(LENGTH)
FULL = 5 + 0.2 * TIME + np.sin(TIME * np.pi / 2) + np.random.default_rng(0).normal(size=LENGTH)
GAPPY = np.where(np.isin(TIME, [0, 9, 10, 11, 26]), np.nan, FULL)
NO_SECOND_PHASE = np.where(TIME % 4 == 1, np.nan, FULL)

TREND = {"trend": [SecondDifference(30)]}
CASES = {
    "trend": TREND,
    "recurrence": TREND | {"a": [SeasonalRecurrence(4, 2)]},
    "centred difference": TREND | {"a": [SeasonalDifference(4, 5), Centering()]},
    "needless centring": TREND | {"a": [SeasonalRecurrence(3, 2), Centering()]},
    "centred trend": {"trend": [SecondDifference(9), Centering()], "a": [SeasonalDifference(4)]},
    "random field": TREND
    | {
        "a": [SeasonalDifference(4, 5), SecondDifference(0.1), Centering()],
        "b": [SeasonalDifference(6, 3), SecondDifference(0.5), Centering()],
    },
    "centring stops a zigzag": TREND
    | {"a": [SeasonalRecurrence(4), Centering()], "b": [SeasonalRecurrence(6, 3)]},
}


def dense_problem(penalties, y):
    """Equation 3 as least squares: the mean, a basis of the allowed paths, and the design in it."""
    length, seen, roots, bases = len(y), ~np.isnan(y), [], []
    for items in penalties.values():
        operators = [item for item in items if item != Centering()]
        roots.append(np.vstack([item.weight**0.5 * dense_rows(item, length) for item in operators]))
        bases.append(null_space(np.ones((1, length))) if Centering() in items else np.eye(length))
    basis = block_diag(*bases)
    design = np.vstack([np.tile(np.eye(length)[seen], len(roots)), block_diag(*roots)]) @ basis
    target = np.pad(y[seen], (0, len(design) - seen.sum()))
    return basis @ np.linalg.lstsq(design, target)[0], basis, design


def stacked(result, penalties):
    return np.concatenate([result[name] for name in penalties], axis=-1)


def assert_matches_dense(penalties, y):
    table = Penalized(penalties).estimate(y)
    np.testing.assert_allclose(stacked(table, penalties), dense_problem(penalties, y)[0], atol=1e-9)


@pytest.mark.parametrize("y", [FULL, GAPPY], ids=["full", "gappy"])
@pytest.mark.parametrize("case", CASES)
def test_estimate_matches_dense_least_squares(case, y):
    assert_matches_dense(CASES[case], y)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", ["recurrence", "random field"])
def test_posterior_mode_is_the_estimate(case):
    penalties, arguments = CASES[case], (GAPPY, 0.7)
    model = Penalized(penalties)
    ends = np.cumsum([LENGTH - (Centering() in items) for items in penalties.values()])

    def sites(flat):
        return dict(zip(penalties, jax.numpy.split(flat, ends[:-1]), strict=True))

    def energy(flat):
        return potential_energy(model, arguments, {}, sites(flat))

    # The energy is quadratic, so one Newton step lands on the mode.
    zero = np.zeros(ends[-1])
    gradient, hessian = jax.jit(lambda x: (jax.grad(energy)(x), jax.hessian(energy)(x)))(zero)
    mode = constrain_fn(model, arguments, {}, sites(np.linalg.solve(hessian, -gradient)))
    expected = stacked(model.estimate(GAPPY), penalties)
    np.testing.assert_allclose(stacked(mode, penalties), expected, atol=1e-9)
    singular = np.linalg.svd(dense_problem(penalties, GAPPY)[2], compute_uv=False)
    np.testing.assert_allclose(np.linalg.eigvalsh(hessian)[::-1], (singular / 0.7) ** 2)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", ["recurrence", "centred difference", "needless centring"])
def test_the_density_is_normalised_in_the_noise_scale(case):
    penalties = CASES[case]
    rank = np.linalg.matrix_rank(dense_problem(penalties, FULL)[2][LENGTH:])
    zeros = {name: np.zeros(LENGTH) for name in penalties}

    @jax.jit
    def density(y, scale):
        return log_density(Penalized(penalties), (y, scale), {}, zeros)[0]

    change = density(np.zeros(LENGTH), 1.0) - density(np.zeros(LENGTH), np.e)
    np.testing.assert_allclose(change, LENGTH + rank)


@pytest.mark.parametrize("case", ["recurrence", "random field", "centring stops a zigzag"])
def test_draws_follow_the_dense_posterior(case):
    penalties = CASES[case]
    mean, basis, design = dense_problem(penalties, GAPPY)
    draws = stacked(Penalized(penalties).draw(GAPPY, 0.7, draws=5000), penalties)
    np.testing.assert_allclose(draws @ basis @ basis.T, draws, atol=1e-9)
    assert_gaussian(draws @ basis, mean @ basis, design.T @ design / 0.7**2)


def test_draws_follow_the_seed_and_the_units():
    model = Penalized(CASES["centred difference"])
    first = model.draw(FULL, 0.7, draws=1, seed=3)["a"]
    for unit in (1e-30, 1e30):
        np.testing.assert_allclose(model.draw(unit * FULL, unit * 0.7, 1, 3)["a"], unit * first)
    assert not np.allclose(model.draw(FULL, 0.7, draws=1, seed=4)["a"], first)


@pytest.mark.parametrize(("stiff", "loose"), [(1e12, 1.0), (1e8, 1e-6), (1e-10, 1e-10)])
def test_extreme_weights_match_high_precision(stiff, loose):
    trend, season = SecondDifference(stiff), SeasonalRecurrence(4, loose)
    table = Penalized({"trend": trend, "a": season}).estimate(FULL)
    rows = [dense_rows(item, LENGTH) for item in (trend, season)]
    with mpmath.workdps(50):
        grams = [
            mpmath.mpf(weight) * (each.T @ each).astype(object)
            for weight, each in zip((stiff, loose), rows, strict=True)
        ]
        matrix = np.tile(np.eye(LENGTH), (2, 2)) + block_diag(*grams)
        exact = mpmath.lu_solve(matrix.tolist(), np.tile(FULL, 2).tolist())
    np.testing.assert_allclose(stacked(table, ["trend", "a"]), list(map(float, exact)), atol=1e-8)


def test_a_solve_that_rounding_ruins_is_refused():
    stiff = {"trend": SecondDifference(1e12), "a": SeasonalRecurrence(4, 1e-12)}
    with pytest.raises(InputError, match=r"weights from 1e-12 to 1e\+12"):
        Penalized(stiff).estimate(np.pad(FULL, (0, 3000), constant_values=np.nan))


def test_the_table_keeps_the_grid_and_adds_up():
    index = pd.date_range("2020-03-20", periods=LENGTH, tz="Europe/Berlin")
    with pytest.warns(DataWarning, match="Absent stamps"):
        table = Penalized(CASES["recurrence"]).estimate(pd.Series(FULL, index).drop(index[5]))
    assert table.index.equals(index)
    assert table.columns[table.isna().any()].tolist() == ["observed", "remainder"]
    np.testing.assert_allclose(table["trend"] + table["a"] + table["remainder"], table["observed"])
    assert not jax.config.jax_enable_x64


def test_smoothing_or_centring_can_determine_a_phase_never_observed():
    assert_matches_dense(CASES["random field"], NO_SECOND_PHASE)
    assert_matches_dense({"a": [SeasonalDifference(4), Centering()]}, NO_SECOND_PHASE)
    assert_matches_dense({"a": [SeasonalRecurrence(4), SecondDifference()]}, NO_SECOND_PHASE)


@pytest.mark.parametrize(
    ("penalties", "y", "message"),
    [
        (TREND | {"a": SeasonalDifference(4)}, FULL, "'trend' and 'a' can trade a constant"),
        (
            CASES["centring stops a zigzag"],
            FULL[:26],
            "'a' and 'b' can trade a pattern of period 2",
        ),
        (CASES["recurrence"], NO_SECOND_PHASE, "do not determine 'trend', 'a'"),
        (CASES["centred difference"], NO_SECOND_PHASE, "missing 7 of 27"),
        (TREND | {"a": SeasonalRecurrence(30)}, FULL, "y has 27 steps.*at least 31"),
    ],
)
def test_every_method_refuses_an_undetermined_decomposition(penalties, y, message):
    model = Penalized(penalties)
    for call in (model.estimate, lambda y: model.draw(y, 1.0), lambda y: model(y, 1.0)):
        with pytest.raises(InputError, match=message):
            call(y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Penalized({"remainder": SecondDifference()}), "a component 'remainder'"),
        (lambda: Penalized(TREND).draw(FULL, 0), "noise_scale is 0"),
        (lambda: Penalized(TREND)(FULL, -1.0), "noise_scale is -1"),
        (lambda: Penalized(TREND).draw(FULL, 1, draws=0), "draws is 0"),
        (lambda: Penalized(TREND).draw(FULL, 1, seed=-1), "seed is -1"),
        (lambda: Penalized(TREND).draw(np.arange(1e3), 1, 10**9), "draws is 1000000000.*memory"),
        (lambda: Penalized({"a": SeasonalDifference(10**6)}).estimate(np.arange(2e6)), "memory"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_specification_is_a_value():
    model = Penalized(CASES["random field"])
    assert {eval(repr(model)), Penalized(model.penalties)} == {model}


def test_documented_examples_run(capsys):
    assert doctest.testmod(_spec) == (0, 3)
    page = (Path(__file__).parents[2] / "docs" / "penalized.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert re.search(r"```text\n(.*?)```", page, re.DOTALL)[1] in capsys.readouterr().out
