"""The cheap moves on one plain series: their surrogate, their exactness, and when they are used."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from scipy import linalg, stats
from support.statistics import assert_mean

import seasonax as sx
from seasonax.models._prepare import check_y, prepare
from seasonax.models.mbsts import _excursion, _model, _parameters, _record, _ridges
from seasonax.models.mbsts._sweep import State, Sweep
from seasonax.samplers import covariance, spike_slab
from seasonax.samplers.kalman._system import times

pytestmark = pytest.mark.usefixtures("x64")
LENGTH = 18
UNITS = {"center": np.zeros(1), "spread": np.full(1, 0.2), "change": np.full(1, 0.5)}


def bound(model):
    plan, _, data, *_ = _model.bind(model, None, None, (LENGTH, 1), UNITS)
    return plan.structure, jax.tree.map(jnp.asarray, data)


@pytest.mark.parametrize(("periods", "trend"), [(4, "slope"), (4, "constant"), ((), "level")])
def test_the_surrogate_is_the_density_of_the_differences(periods, trend):
    structure, data = bound(sx.Mbsts(periods, trend=trend))
    scales = np.array([0.7, 0.4, 0.3, 0.2])[: 1 + len(structure.scale_series)]
    logits = np.full(len(structure.slopes), 0.8)
    now = _parameters.from_position(structure, jnp.append(scales**2, logits), data)
    system = jax.device_get(_parameters.system(structure, now, data))
    moves = np.asarray(times(system.transition, np.eye(len(data.first_scale))))
    reads = np.vstack([system.loadings @ np.linalg.matrix_power(moves, t) for t in range(LENGTH)])
    whole = reads @ system.initial_factor**2 @ reads.T + scales[0] ** 2 * np.eye(LENGTH)
    for time in range(1, LENGTH):
        whole[time:, time:] += reads[:-time] * system.shock_variance @ reads[:-time].T
    weights = np.convolve([1, -2, 1] if trend == "slope" else [1, -1], np.ones(periods or 1))
    differences = linalg.convolution_matrix(weights, LENGTH, "valid")
    values = differences @ np.random.default_rng(0).normal(size=LENGTH)

    found = _excursion.surrogate(
        structure, jnp.append(scales, logits), (values, covariance.Prior(-1, 0, 1), data.bounds)
    )
    expected = stats.multivariate_normal(cov=differences @ whole @ differences.T).logpdf(values)
    expected += _parameters.log_prior_of_logits(structure, logits) if len(logits) else 0
    assert float(found) == pytest.approx(float(expected), abs=1e-8)


def changes_in_a_few_sweeps():
    """From the prior. Narrow first states and a wrong filling put the surrogate well off."""
    model = sx.Mbsts(4)
    structure, blank = bound(model)
    sweep = Sweep(structure, True, is_plain=True)
    guide = _ridges.blank(structure, blank)._replace(usual_scales=jnp.array([0.5, 0.2, 0.1, 0.05]))
    units = {"center": 0.0, "scale": 0.2, "change": 0.5}

    def features(state):
        position = _parameters.to_position(structure, state.parameters, blank)
        values = jnp.arctan(jnp.append(jnp.log(position[:4] / guide.usual_scales**2), position[4]))
        return jnp.append(values, values**2)

    def chain(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(length=LENGTH, **units)
        sites = {name: site["value"] for name, site in trace.items()}
        data = blank._replace(y=sites["y"].at[7].set(np.nan))
        nothing = spike_slab.State(jnp.zeros(0, bool), jnp.zeros(0))
        start = State(_record.parameters(structure, sites)[0], nothing, guide, jnp.zeros(LENGTH))
        keys = jax.random.split(jax.random.fold_in(key, 99), 3)
        end = jax.lax.scan(lambda s, k: sweep._move_without_states(k, s, data), start, keys)[0]
        return features(end) - features(start)

    keys = jax.random.split(jax.random.key(0), 4000)
    return np.asarray(jax.jit(lambda keys: jax.lax.map(chain, keys))(keys))


@pytest.mark.slow
def test_an_excursion_keeps_the_joint_distribution():
    changes = changes_in_a_few_sweeps()
    assert (np.mean(np.abs(changes) > 1e-6, axis=0) > 0.2).all()
    assert_mean(changes)


@pytest.mark.slow
def test_an_excursion_whose_gain_is_not_taken_back_is_caught(monkeypatch):
    walk = _excursion._walk

    def with_half_the_gain(*arguments):
        last, gain = walk(*arguments)
        return last, gain / 2

    monkeypatch.setattr(_excursion, "_walk", with_half_the_gain)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_mean(changes_in_a_few_sweeps())


@pytest.mark.parametrize(
    ("model", "gaps", "is_plain"),
    [
        (sx.Mbsts(12), 0, True),
        (sx.Mbsts(12, persistence=1), 10, True),
        (sx.Mbsts(12), 30, False),
        (sx.Mbsts(12, long_run_slope=0), 0, False),
        (sx.Mbsts(12, cycle=40), 0, False),
        (sx.Mbsts(12, harmonics=2), 0, False),
        (sx.Mbsts(30, harmonics="classical"), 0, False),
    ],
)
def test_only_a_plain_series_makes_excursions(model, gaps, is_plain):
    y = np.random.default_rng(0).normal(size=120)
    y[40 : 40 + gaps] = np.nan
    model, data = prepare(model, check_y(model, y), None)
    assert model.sweep(data).sweep.is_plain == is_plain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_excursions_run_at_their_limits_and_in_a_batch():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(960, 4)).cumsum(axis=0) + np.resize(rng.normal(0, 3, 24), 960)[:, None]
    short = {"draws": 20, "warmup": 30, "thin": 1}
    assert sx.fit(sx.Mbsts(24), y[:, 0], **short).sample_stats["acceptance_rate"].mean() > 0.8
    fits = sx.fit_many(sx.Mbsts(12), dict(enumerate(y[:120].T)), vectorize=True, **short)
    assert len(fits) == 4
