import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support.bats import seasonal_series

import seasonax as sx

Y = pd.Series(seasonal_series(), pd.date_range("2010-01", periods=120, freq="MS"))
BANDS = ["mean", "median", "lower", "upper"]
SHORT = {"chains": 2, "draws": 10, "warmup": 10, "thin": 1}


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (sx.Tbats(12), {}),
        (sx.Bats(12), {}),
        (sx.Decomp(12, ar_order=2), {}),
        (sx.Bastion(12), SHORT),
    ],
    ids=lambda value: type(value).__name__,
)
def test_nothing_is_learned_from_after_the_origin(model, settings, refit):
    origins = Y.index[[103, 108, 113]]
    changed = Y.where(Y.index <= origins[1], 3 * Y[::-1].to_numpy())
    changed.iloc[-1] = -5  # which would rule out a Box-Cox transform
    first, second = (
        sx.backtest(model, y, horizon=6, origins=origins, refit=refit, **settings)[BANDS]
        for y in (Y, changed)
    )
    assert_frame_equal(first.loc[origins[:2]], second.loc[origins[:2]], check_exact=True)
    assert not np.allclose(first.loc[origins[2]], second.loc[origins[2]])


def test_each_origin_is_a_fit_and_a_forecast():
    x = pd.DataFrame({"noise": np.random.default_rng(0).normal(size=120)}, Y.index)
    y, model = Y.where(Y.index != Y.index[-2]), sx.Tbats(12, arma=False)
    table = sx.backtest(model, y, x, horizon=5, origins=3, step=2, level=0.8)
    assert list(table.index.unique("origin")) == list(Y.index[[110, 112, 114]])
    last = table.loc[Y.index[114]]
    expected = sx.forecast(sx.fit(model, y[:115], x), 5, x, level=0.8)
    np.testing.assert_array_equal(last[BANDS], expected)
    np.testing.assert_array_equal(last["actual"], y[115:])
    assert list(last.index) == list(expected.index)
    assert list(last["step"]) == [1, 2, 3, 4, 5]
    assert table["converged"].all()


def test_later_origins_may_update_the_first_fit():
    table = sx.backtest(sx.Tbats(12), Y.to_numpy(), horizon=4, origins=[110, 117], refit=False)
    updated = sx.update(sx.fit(sx.Tbats(12), Y.to_numpy()[:111]), Y.to_numpy()[111:118])
    np.testing.assert_array_equal(table.loc[117, BANDS], sx.forecast(updated, 2))


def test_a_doubtful_fit_is_flagged_with_its_origin():
    with pytest.warns(sx.ConvergenceWarning, match="At the origin 2019-10-01"):
        table = sx.backtest(sx.Bastion(12), Y, horizon=2, origins=1, **SHORT)
    assert not table["converged"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": 0}, "origins is 0"),
        ({"origins": 30}, "reach back before"),
        ({"origins": "2018-01-01"}, "a list such as"),
        ({"origins": ["2018"]}, "not one of y's times"),
        ({"origins": ["2019-12-01"]}, "before the last"),
        ({"origins": ["2018-02-01", "2018-01-01"]}, "in order"),
        ({"origins": ["2018-01-01"], "step": 2}, "Leave step out"),
        ({"origins": ["2011-01-01"]}, "At the origin 2011-01-01.*over one cycle"),
    ],
)
def test_bad_origins(options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.backtest(sx.Tbats(12), Y, horizon=6, **options)
