"""Both sweeps against the joint distribution (Geweke 2004), with gaps and padding."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import mbsts as small
from support.mbsts import DEFAULT, IS_MISSING, PUBLISHED
from support.statistics import assert_mean

from seasonax.models.mbsts import _parameters, _record, _ridges
from seasonax.models.mbsts._sweep import State, Sweep
from seasonax.samplers import spike_slab

pytestmark = pytest.mark.usefixtures("x64")


def check_joint_distribution(model, chains, sweeps):
    structure, blank = small.bound(model, np.zeros(IS_MISSING.shape))
    sweep, guide = Sweep(structure, model.collapsed), _ridges.blank(structure, blank)
    guide = guide._replace(log_precisions=guide.log_precisions + np.linspace(-3, 1, 8))

    def alternate(state, key):
        series_key, sweep_key = jax.random.split(key)
        sites = _record.record(structure, *state[:2], jnp.zeros((len(blank.y), 11)), blank)
        y = jnp.where(IS_MISSING, np.nan, small.trace(model, sites, series_key)["y"])
        return sweep.step(sweep_key, state, small.bound(model, y)[1])[0], None

    def features(state):
        """Bounded, since the priors have no variances."""
        noise, scales, dynamics = state.parameters
        logs = jnp.log(jnp.append(jnp.diag(noise), scales) / 0.2)
        others = noise[1, :1] / noise[1, 1], _parameters.to_logits(structure, dynamics, blank)
        values = jnp.arctan(jnp.concatenate([logs, *others, state.selection.coefficients]))
        return jnp.concatenate([values, values**2, state.selection.included])

    def chain(key):
        keys = jax.random.split(key, sweeps + 1)
        sites = small.trace(model, {}, keys[0])
        selection = spike_slab.State(
            included := sites["included"].ravel() > 0, included * sites["coefficient"].ravel()
        )
        start = State(
            small.parameters(structure, sites),
            selection,
            guide._replace(turn=jax.random.randint(key, (), 0, 14)),
        )
        return features(jax.lax.scan(alternate, start, keys[1:])[0]) - features(start)

    changes = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), chains)))
    assert (np.mean(changes != 0, axis=0) > 0.1).all()
    assert_mean(changes)


@pytest.mark.parametrize("model", [DEFAULT, PUBLISHED], ids=["default", "published"])
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution(model):
    check_joint_distribution(model, chains=2000, sweeps=10)


@pytest.mark.slow
@pytest.mark.parametrize("collapsed", [True, False])
@pytest.mark.parametrize("model", [DEFAULT, PUBLISHED], ids=["default", "published"])
def test_the_sweep_keeps_the_joint_distribution_closely(model, collapsed):
    check_joint_distribution(replace(model, collapsed=collapsed), chains=10_000, sweeps=20)


@pytest.mark.slow
def test_a_planted_bug_is_caught(monkeypatch):
    """The bug is a Metropolis target without the Jacobian from scales to variances."""
    exact = _parameters.log_prior

    def without_jacobian(structure, position, data):
        return exact(structure, position, data) + jnp.log(position[3:9]).sum() / 2

    monkeypatch.setattr(_parameters, "log_prior", without_jacobian)
    with pytest.raises(AssertionError, match="standard errors"):
        check_joint_distribution(DEFAULT, chains=2000, sweeps=10)
