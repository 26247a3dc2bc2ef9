"""Each move of the sweep against the NumPyro model's log density.

Gaussian conditionals are read off its Hessian. A move on scales must keep Stein's identity,
E[f'(u) + f(u) d log p / du] = 0, for every scale u that it updates.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from support import dense
from support.bastion import (
    LENGTH,
    OBSERVED,
    PUBLISHED,
    RECOMMENDED,
    ROUGHNESS,
    Problem,
    for_each,
    prior_draws,
)
from support.statistics import assert_gaussian, assert_mean

from seasonax.models.bastion import (
    _cycle_seasons,
    _harmonic_seasons,
    _moves,
    _whole_seasons,
)
from seasonax.models.bastion._state import adjusted, trend_system
from seasonax.samplers import _drift, horseshoe, regression, seasonal, trend
from seasonax.samplers._random import light_key, split, standard_normal
from seasonax.samplers.trend import step_swaps

pytestmark = pytest.mark.usefixtures("x64")
both_models = pytest.mark.parametrize(
    "structure", [RECOMMENDED, PUBLISHED], ids=["recommended", "published"]
)

REPLICATES = 3000
PATH = ["trend_shocks", "shift_shocks", "outlier_shocks", "y_missing"]


def one_draw(problem, index=0):
    sites = jax.tree.map(lambda values: values[index], prior_draws(problem, REPLICATES))
    return sites | {"y_missing": sites["y"][~OBSERVED]}


def gaussian_conditional(problem, names):
    """A function of sites: the mean and precision of ``names``, and the density without them."""

    @jax.jit
    def conditional(sites):
        position, unravel = ravel_pytree([sites[name] for name in names])

        def density(position):
            return problem.log_density(sites | dict(zip(names, unravel(position), strict=True)))

        value, gradient = jax.value_and_grad(density)(position)
        precision = -jax.hessian(density)(position)
        step = jnp.linalg.solve(precision, gradient)
        marginal = value + (gradient @ step - jnp.linalg.slogdet(precision)[1]) / 2
        return position + step, precision, marginal

    return conditional


def assert_conditional(from_normals, shape, problem, sites, names, integrated=()):
    mean, precision, _ = gaussian_conditional(problem, [*names, *integrated])(sites)
    actual = dense.moments(from_normals, shape)
    size = len(actual[0])
    dense.assert_same_gaussian(actual, (mean[:size], np.linalg.inv(precision)[:size, :size]), 1e-6)


@pytest.mark.slow
@both_models
def test_trend_and_missing_values(structure):
    problem = Problem(structure)
    sites = one_draw(problem)
    state, data = problem.state(sites), problem.data(sites)
    names = [name for name in PATH if name in sites and name != "outlier_shocks"]
    given = {name: sites[name] for name in sites if name != "y_missing"}

    def draw(normals):
        path = trend.from_normals(
            normals, trend_system(structure, state, data), adjusted(state, data)
        )
        drawn = problem.sites(state._replace(path=path), given)
        drawn["y_missing"] = drawn["y"][~OBSERVED]
        return jnp.concatenate([drawn[name] for name in names])

    assert_conditional(draw, (len(data.y), 3), problem, sites, names, ["outlier_shocks"])


@pytest.mark.slow
def test_coefficients_with_the_trend_integrated_out():
    problem = Problem(RECOMMENDED)
    sites = one_draw(problem)
    state = problem.state(sites)
    gram, score = _moves.normal_equations(RECOMMENDED, state, problem.data(sites))
    scale = _moves.prior_scale(RECOMMENDED, state)
    loadings = np.pad(RECOMMENDED.edge_loadings, ((0, 2), (0, 0)))

    def draw(normals):
        given_edges = score - gram @ loadings @ state.seasons.edges
        return regression.from_normals(normals, gram, given_edges, scale)

    def draw_edges(normals):
        evidence = regression.integrate(gram, score, scale, loadings)
        return regression.from_normals(normals, *evidence, state.seasons.edge_shrinkage.scale)

    names = ["season0_coefficients", "season1_coefficients", "regression_coefficients"]
    assert_conditional(draw, scale.shape, problem, sites, names, PATH)
    assert_conditional(draw_edges, (4,), problem, sites, ["edges"], names + PATH)


def test_published_season_with_the_outliers_integrated_out():
    problem = Problem(PUBLISHED)
    sites = one_draw(problem)
    state, data = problem.state(sites), problem.data(sites)
    shrinkage = horseshoe.State(*(part[1] for part in state.seasons.shrinkage))
    variance = _cycle_seasons.shock_variance(PUBLISHED, shrinkage, data)
    y = adjusted(state, data) - state.path.level + state.seasonal[1]
    precision = data.observed / (jnp.exp(state.noise.log_variance) + state.outlier.scale**2)

    def draw(normals):
        return seasonal.from_normals(normals, 7, variance, y, precision).shock[:LENGTH]

    assert_conditional(draw, y.shape, problem, sites, ["season1_shocks"], PATH[2:])


def test_drift(monkeypatch):
    def with_fixed_scale(key, scale, evidence, start_scale, prior_scale):
        normals = standard_normal(key, (len(evidence.score) + 1, 2))
        return _drift.from_normals(normals, evidence, start_scale, scale)

    monkeypatch.setattr(_drift, "_update", with_fixed_scale)
    problem, names = Problem(RECOMMENDED), ["season0_coefficients", "season0_drift_steps"]
    sites = one_draw(problem)
    mean, precision, _ = gaussian_conditional(problem, names)(sites)

    def chain(key, _):
        def step(state, key):
            return _harmonic_seasons.step_drift(key, RECOMMENDED, state, problem.data(sites)), None

        seasons = jax.lax.scan(step, problem.state(sites), split(light_key(key), 10))[0].seasons
        return ravel_pytree([seasons.coefficients[:2], seasons.drift_steps[0][:, :3]])[0]

    assert_gaussian(for_each(chain, {"y": np.zeros(5000)}), mean, precision)


def test_whole_seasons_with_the_trend_integrated_out(monkeypatch):
    monkeypatch.setattr(_whole_seasons, "_step_scales", lambda key, structure, old, *_: old)
    problem = Problem(RECOMMENDED)
    names = ["season0_coefficients", "season1_coefficients", "season0_drift_steps"]
    sites = one_draw(problem)
    mean, precision, _ = gaussian_conditional(problem, names + PATH)(sites)

    def draw(key, _):
        state, data = problem.state(sites), problem.data(sites)
        seasons = _whole_seasons.step(light_key(key), RECOMMENDED, state, data).seasons
        return ravel_pytree([seasons.coefficients, seasons.drift_steps[0][:, :3]])[0]

    draws = for_each(draw, {"y": np.zeros(5000)})
    size = draws.shape[1]
    assert_gaussian(draws, mean[:size], np.linalg.inv(np.linalg.inv(precision)[:size, :size]))


@both_models
def test_the_collapsed_density_of_the_global_parameters(structure):
    problem = Problem(structure)
    first = one_draw(problem)
    moved = ["log_variance", "trend_global", "shift_global", "outlier_global", "ar_correlations"]
    conditional = gaussian_conditional(problem, [name for name in PATH if name in first])
    collapsed, differences = jax.jit(_moves.log_density, static_argnums=0), []
    for other in (one_draw(problem, index) for index in range(4)):
        sites = first | {name: other[name] for name in moved if name in first}
        jacobian = jnp.log(
            sites["trend_global"] * sites["outlier_global"] * sites.get("shift_global", 1)
        )
        jacobian += jnp.log1p(-(sites.get("ar_correlations", jnp.zeros(0)) ** 2)).sum()
        ours = collapsed(structure, problem.state(sites), problem.data(sites))
        differences.append(ours - conditional(sites)[2] - jacobian)
    np.testing.assert_allclose(differences, differences[0], atol=1e-6)


def to_real_line(structure, name):
    """A site's bijection from the real line, and its inverse."""
    if name in ("ar_correlations", "volatility_persistence"):
        return jnp.tanh, jnp.arctanh
    if name in ("log_variance", "volatility_path"):
        return jnp.positive, jnp.positive
    if name == "volatility_scale" and not structure.published:
        high = structure.volatility_limit
        return lambda u: high * jax.nn.sigmoid(u), lambda x: jax.scipy.special.logit(x / high)
    low = structure.least_outlier * ROUGHNESS.fast / LENGTH * (name == "outlier_global")
    return lambda u: low + jnp.exp(u), lambda x: jnp.log(x - low)


def check_stein_identity(structure, step, names, redraw=True):
    """Repeat ``step(key, structure, state, data)`` from exact posterior draws."""
    problem = Problem(structure)
    maps = {name: to_real_line(structure, name) for name in names}

    def chain(key, start):
        data, keys = problem.data(start), split(light_key(key), 16)
        state = jax.lax.scan(
            lambda state, key: (step(key, structure, state, data), None),
            problem.state(start),
            keys[1:],
        )[0]
        if redraw:
            system = trend_system(structure, state, data)
            state = state._replace(path=trend.draw(keys[0], system, adjusted(state, data)))
        sites = problem.sites(state, start)

        def density(real):
            pairs = {n: jax.jvp(maps[n][0], (u,), (jnp.ones_like(u),)) for n, u in real.items()}
            jacobian = sum(jnp.log(slope).sum() for _, slope in pairs.values())
            return problem.log_density(sites | {n: x for n, (x, _) in pairs.items()}) + jacobian

        real = {name: maps[name][1](sites[name]) for name in names}
        return {
            name: jnp.stack(
                [
                    score.mean(),
                    (1 - jnp.tanh(real[name]) ** 2 + jnp.tanh(real[name]) * score).mean(),
                    (real[name] - maps[name][1](start[name])).mean(),
                ]
            )
            for name, score in jax.grad(density)(real).items()
        }

    for name, terms in for_each(chain, prior_draws(problem, REPLICATES)).items():
        assert np.mean(terms[:, 2] != 0) > 0.5, f"{name} does not move"
        assert_mean(terms, name=name)


def swaps_alone(key, structure, state, data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trend, "update_scales", lambda key, system, y, priors: system)
        return _moves.step_local(key, structure, state, data)


def correlations(key, structure, state, data):
    return _moves.step_correlations(key, state, data)


SEASONS = ["season0_global", "season0_local", "season1_global", "season1_local"]
OUTLIER = ["outlier_local", "outlier_mixing"]
VOLATILITY = ["log_variance", "volatility_persistence", "volatility_scale", "volatility_path"]
MOVES = {
    "local": (
        RECOMMENDED,
        _moves.step_local,
        ["trend_local", "shift_local", *OUTLIER],
    ),
    "swaps": (RECOMMENDED, swaps_alone, ["trend_local", "shift_local", *OUTLIER]),
    "slope swaps": (PUBLISHED, swaps_alone, ["trend_local"]),
    "coefficients": (
        RECOMMENDED,
        _moves.step_coefficients,
        [*SEASONS, "edge_global", "edge_local", "regression_global", "regression_local"],
    ),
    "drift": (RECOMMENDED, _harmonic_seasons.step_drift, ["season0_drift_scale"], False),
    "whole seasons": (
        RECOMMENDED,
        _whole_seasons.step,
        ["season0_global", "season1_global", "season0_drift_scale"],
    ),
    "correlations": (RECOMMENDED, correlations, ["ar_correlations"], False),
    "bounded volatility": (RECOMMENDED, _moves.step_volatility, VOLATILITY, False),
    "cycles": (PUBLISHED, _cycle_seasons.step, SEASONS),
    "horseshoe+": (
        PUBLISHED,
        _moves.step_outlier_scales,
        [*OUTLIER, "outlier_global"],
        False,
    ),
    "volatility": (PUBLISHED, _moves.step_volatility, VOLATILITY),
}


@pytest.mark.parametrize(
    "move",
    [pytest.param(k, marks=[pytest.mark.slow] * (MOVES[k][0] is PUBLISHED)) for k in MOVES],
)
def test_moves_on_scales(move):
    check_stein_identity(*MOVES[move])


def test_the_papers_misprinted_conditional_is_caught():
    """Appendix B.3 updates a C+(0, 1/N) scale as if it were C+(0, 1)."""

    def misprinted(key, structure, state, data):
        seasons = state.seasons
        step = jax.vmap(horseshoe.step, (0, 0, 0, None))
        shrinkage, _ = step(split(key), seasons.shrinkage, seasons.shocks, data.within(2))
        return state._replace(seasons=seasons._replace(shrinkage=shrinkage))

    with pytest.raises(AssertionError, match="global is off by"):
        check_stein_identity(PUBLISHED, misprinted, ["season0_global"], redraw=False)


SLOPE, LEVEL, OUTLIER_KIND = range(3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ([(LEVEL, 21), (OUTLIER_KIND, 20)], (LEVEL, 20)),
        ([(SLOPE, 20), (SLOPE, 21)], (LEVEL, 20)),
        ([(SLOPE, 21), (SLOPE, 22), (OUTLIER_KIND, 20)], (SLOPE, 20)),
    ],
    ids=["a late shift", "two slopes", "late slopes"],
)
def test_swaps_carry_a_jump_to_its_place(wrong, right):
    time = np.arange(40)
    y = 30.0 * (time >= 20) + np.random.default_rng(0).normal(size=40)
    variances = np.full((3, 40), 1e-6)
    variances[*zip((LEVEL, 0), *wrong, strict=True)] = 900
    system = trend.System(*variances[:2], np.ones(40), time >= 0, variances[2])
    scale = 1e-3 * (time > 1)
    priors = trend.PriorScales(scale, scale if right[0] == LEVEL else None, scale)
    keys = jax.random.split(jax.random.key(0), 200)
    ends, _ = jax.jit(jax.vmap(step_swaps, (0, None, None, None)))(keys, system, y, priors)
    assert np.mean(ends[right[0]][:, right[1]] == 900) > 0.05
