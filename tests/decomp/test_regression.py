from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support.decomp import terms

import seasonax as sx
from seasonax.models.decomp import trigonometric_regression

X = terms(12, range(1, 7), 100)[:, :11]
Y = 3 + X[:, [0, 3, 6]] @ [4, 2, -1] + 0.3 * np.random.default_rng(0).normal(size=100)
Y[[3, 40, 41]] = np.nan


def least_squares(chosen):
    return sm.OLS(Y, np.column_stack([np.ones(100), X[:, list(chosen)]]), missing="drop").fit()


def test_nested_regressions_are_least_squares():
    table = trigonometric_regression(Y, 12)
    for size, row in table.iterrows():
        fit = least_squares(range(size))
        assert_allclose(row["aic"], fit.aic + 2)  # statsmodels does not count the variance.
        assert_allclose(row["coefficients"], fit.params[1:], atol=1e-10)
    assert table["delta_aic"].idxmin() == 7


def test_subsets_are_the_best_of_their_size():
    table = trigonometric_regression(Y, 12, subsets=True)
    assert table.loc[3, "chosen"] == (1, 4, 7)
    assert table["models"].tolist() == [1, 11, 55, 165, 330, 462, 462, 330, 165, 55, 11, 1]
    least = min(least_squares(chosen).ssr for chosen in combinations(range(11), 9))
    assert_allclose(table.loc[9, "variance"], least / 97)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period": (7, 12)}, "one cycle"),
        ({"period": 40, "subsets": True}, "2\\*\\*39"),
        ({"period": 365}, "only"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(sx.InputError, match=message):
        trigonometric_regression(Y, **arguments)
