"""The stand-ins that screen a long series' orders, against the exact likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import seasonax as sx
from seasonax.models.decomp import _screening
from seasonax.models.decomp._optimizer import Optimizer

pytestmark = pytest.mark.usefixtures("x64")


def daily(length=1100):
    rng, time = np.random.default_rng(0), np.arange(length)
    x = pd.DataFrame({"price": rng.normal(size=length)})
    y = signal.lfilter([1], [1, -1.1, 0.4], rng.normal(size=length)) + rng.normal(0, 0.5, length)
    y += rng.normal(0, 0.003, length).cumsum().cumsum() + 2 * (time % 7 > 4) + x["price"]
    y += sum(size * np.sin(2 * np.pi * k * time / 30.4) for k, size in [(1, 3), (3, 1.5)])
    y[[3, 500, 501, 900]] = np.nan
    return y, x


@pytest.mark.slow
def test_the_predicted_cost_of_fewer_terms_is_that_of_their_likelihood():
    y, _ = daily()
    grid = sx.Decomp((7, 30.4))._candidates(y.to_numpy(), None, y.index)
    largest = grid.largest()
    optimizer, position = Optimizer(largest), largest.starts[0]
    loss, aic = _screening.term_losses(largest, position), optimizer.score(largest, position).aic
    for terms in (0, 4, 6, 20):
        surface = grid.surface(orders := {**largest.cell.orders, "terms_30.4": terms})
        exact = optimizer.score(surface, surface.position(largest.estimates(position))).aic
        assert loss(orders) == pytest.approx(exact - aic, abs=1e-3)


@pytest.mark.slow
def test_screening_finds_what_fitting_every_candidate_does():
    y, x = daily()
    screened = sx.summary(sx.fit(sx.Decomp((7, 30.4)), y, x))
    assert "the orders were screened" in repr(screened)
    model = sx.Decomp((7, 30.4), ar_order=range(4), terms={30.4: range(0, 31, 2)})
    every = sx.summary(sx.fit(model, y, x))
    assert screened["model"] == every["model"]
    assert screened["aic"] == pytest.approx(every["aic"], abs=0.01)
