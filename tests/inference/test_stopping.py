"""When a default run stops, on chains whose effective size is known."""

import numpy as np
import pytest
from scipy import signal
from support.statistics import assert_mean

from seasonax.inference._results import _diagnostics
from seasonax.inference._runners import _schedule
from seasonax.inference._runners._fitting import Request
from seasonax.samplers._compiler import Workers

TIMES = 4


class Autoregressive:
    """Stands for chains. Each quantity is a stationary AR(1) series with unit variance."""

    def __init__(self, kept, seed):
        self.kept, self.rng, self.count, self.sweeps = kept, np.random.default_rng(seed), 4, 0
        self.last = self.rng.normal(size=(4, 1, TIMES))
        self.problem = self
        self.work, self.variables = 256, {"trend": None}

    def shape(self, name):
        return (TIMES,)

    def allocate(self, draws):
        return {"trend": np.empty((4, draws, TIMES))}

    def make(self, stretch):
        shocks = self.rng.normal(0, (1 - self.kept**2) ** 0.5, (4, stretch.sweeps, TIMES))
        path = signal.lfilter([1], [1, -self.kept], shocks, axis=1, zi=self.kept * self.last)[0]
        self.last, self.sweeps = path[:, -1:], self.sweeps + stretch.sweeps
        if stretch.into is not None:
            stretch.into["trend"][:] = path[:, stretch.thin - 1 :: stretch.thin]


def run(kept, seed):
    chains = Autoregressive(kept, seed)
    steps = _schedule.run(chains, dict, Request(), None)
    try:
        while True:
            chains.make(next(steps))
    except StopIteration as end:
        outcome = end.value
    assert chains.sweeps == pytest.approx(outcome.warmup + 500 * outcome.thin, rel=0.01)
    return outcome


@pytest.mark.parametrize("kept", [0.2, 0.75, 0.93])
def test_a_run_stops_with_the_precision_that_it_claims_and_little_more(kept):
    runs = [run(kept, seed) for seed in range(40)]
    thins = np.array([each.thin for each in runs])
    sizes = 2000 * (1 - kept**thins) / (1 + kept**thins)
    assert np.mean(sizes < 0.9 * _diagnostics.GOAL_ESS) < 0.1
    assert thins.max() == 1 or np.median(sizes) < 2 * _diagnostics.GOAL_ESS
    assert all(_diagnostics.meets_goal(each.diagnostics) for each in runs)
    draws = np.array([each.draws["trend"] for each in runs])
    assert_mean(np.mean(draws**2, axis=(1, 2)).ravel(), 1.0)


def test_another_goal_sees_every_component():
    chains, seen = Autoregressive(0.9, 0), []

    def components(draws):
        return draws | {"volatility": draws["trend"] + np.arange(4)[:, None, None]}

    def is_enough(draws, diagnostics):
        return seen.append(list(diagnostics.index)) or True

    for stretch in _schedule.run(chains, components, Request(), None, is_enough=is_enough):
        chains.make(stretch)
    assert seen == [["trend", "volatility"]]


def test_workers_within_a_task_stop_with_it():
    def task(fails):
        if fails:
            raise ZeroDivisionError
        return Workers()

    outer = Workers()
    (inner,) = outer.map(task, [False])
    assert not inner.is_stopping
    with pytest.raises(ZeroDivisionError):
        outer.map(task, [True])
    assert inner.is_stopping
