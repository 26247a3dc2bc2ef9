"""Forecasts against the NumPyro model: its own future must be a typical one of ours."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import handlers
from support.bastion import PUBLISHED, RECOMMENDED, ROUGHNESS
from support.statistics import assert_mean

from seasonax.models.bastion import _future, _sweep
from seasonax.models.bastion._model import model
from seasonax.models.bastion._sites import state_from_sites
from seasonax.models.bastion._sweep import Sweep

pytestmark = pytest.mark.usefixtures("x64")

PAST, TOTAL, COUNT = 21, 36, 6000
# Only the long season's sway depends on the length, so it is left out.
SHORT = replace(RECOMMENDED, periods=(4,), seasons=RECOMMENDED.seasons[:1], regressors=0)


@pytest.mark.parametrize(
    "structure", [SHORT, replace(PUBLISHED, regressors=0)], ids=["recommended", "published"]
)
@pytest.mark.slow
def test_the_models_own_future_has_a_uniform_rank(structure, monkeypatch):
    monkeypatch.setattr(_future, "RANGE", np.inf)
    x = np.zeros((TOTAL, 0))
    data = Sweep(structure).data(np.sin(np.arange(TOTAL)), TOTAL, x)._replace(roughness=ROUGHNESS)

    @jax.jit
    @jax.vmap
    def simulate(key):
        seeded = handlers.seed(model, key)
        trace = handlers.trace(seeded).get_trace(
            structure, None, np.ones(TOTAL, bool), x, ROUGHNESS
        )
        sites = {name: site["value"] for name, site in trace.items()}
        state = state_from_sites(structure, sites, data)
        return _sweep.record(structure, state, data._replace(length=PAST)), sites["y"]

    draws, y = jax.device_get(simulate(jax.random.split(jax.random.key(0), COUNT)))
    draws = {name: v[..., :PAST] if v.shape[-1] == TOTAL else v for name, v in draws.items()}
    rng = np.random.default_rng(0)
    paths = np.array([_future.simulate(structure, rng, draws, y[0, :PAST], x) for _ in range(19)])
    for view in (np.asarray, np.diff):
        ranks = np.sum(view(paths) < view(y[:, PAST:]), axis=0)
        assert_mean(ranks, 9.5, "the centre")
        assert_mean((ranks - 9.5) ** 2, (20**2 - 1) / 12, "the spread")
