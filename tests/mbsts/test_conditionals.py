"""The NumPyro function against dense algebra, and each conditional against that function."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import mbsts as small
from support.mbsts import DEFAULT, IS_MISSING, LENGTH, ORDER, PUBLISHED
from support.statistics import assert_gaussian, assert_mean

from seasonax.models.mbsts import _parameters
from seasonax.models.mbsts._record import DYNAMICS
from seasonax.samplers import spike_slab
from seasonax.samplers._random import light_key
from seasonax.samplers.kalman import _simulation
from seasonax.samplers.kalman._likelihood import normal_equations

pytestmark = pytest.mark.usefixtures("x64")
SCALES = ["level_scale", "slope_scale", "seasonal_scale", "cycle_scale"]
both_priors = pytest.mark.parametrize("model", [DEFAULT, PUBLISHED], ids=["default", "published"])


def drawn(model, seed=1, **options):
    sites = jax.jit(lambda key: small.trace(model, {}, key, **options))(jax.random.key(seed))
    return {name: np.asarray(value) for name, value in sites.items() if name != "noise_floor"}


def with_gaps(sites):
    return sites | {"y": np.where(IS_MISSING, np.nan, sites["y"])}


@pytest.fixture(scope="module")
def sites():
    with jax.enable_x64(True):
        return drawn(PUBLISHED, states=True)


def likelihood(model, sites):
    ignored = {"y": np.full((LENGTH, 2), np.nan)}
    return small.density(model, sites) - small.density(model, sites | ignored)


def test_the_likelihood_is_the_dense_normal(sites):
    seen = ~IS_MISSING.ravel()
    normal = stats.multivariate_normal(
        small.mean(sites, LENGTH).ravel()[seen], small.covariance(sites, LENGTH)[np.ix_(seen, seen)]
    )
    found = jax.jit(lambda sites: likelihood(PUBLISHED, sites))(with_gaps(sites))
    assert_allclose(found, normal.logpdf(sites["y"].ravel()[seen]), 1e-9)


def test_the_explicit_states_follow_the_papers_equations(sites):
    _, loadings, *_ = small.matrices(sites)
    signal = sites["trend"] + sites["seasonal"].sum(axis=1) + sites["cycle"]
    assert_allclose(signal.T, states_of(sites) @ loadings.T + small.UNITS["center"], 1e-10)


def test_the_published_slab_is_equation_13(sites):
    _, data = small.bound(PUBLISHED, sites["y"])
    x = small.X[:LENGTH] - small.X[:LENGTH].mean(axis=0)
    assert_allclose(data.slab.precision, np.kron(np.eye(2), x.T @ x / LENGTH), 1e-12)
    assert_allclose(data.noise_prior.scatter, 2 * 0.2 * np.diag(small.UNITS["scale"] ** 2), 1e-6)


def test_the_simulation_smoother_against_dense_algebra(sites):
    """The series at its gaps depends on the states and on the other series' noise."""
    y = with_gaps(sites)["y"] - small.mean(sites, LENGTH)
    structure, data = small.bound(PUBLISHED, y + small.UNITS["center"])
    system = _parameters.system(structure, small.parameters(structure, sites), data)

    def draw(key):
        return _simulation.series(
            system, _simulation.step(light_key(key), None, system, data.y)[0]
        )[:LENGTH]

    draws = np.asarray(jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 4000)))
    assert_allclose(draws[0][~IS_MISSING], y[~IS_MISSING], 1e-9)
    precision, gaps = np.linalg.inv(small.covariance(sites, LENGTH)), IS_MISSING.ravel()
    block, pull = precision[np.ix_(gaps, gaps)], precision[np.ix_(gaps, ~gaps)] @ y[~IS_MISSING]
    assert_gaussian(draws[:, IS_MISSING], -np.linalg.solve(block, pull), block)


def as_sites(parameters):
    named = dict(zip(SCALES, jnp.split(parameters.scales, [2, 3, 5]), strict=True))
    dynamics = parameters.dynamics.at[2].set(jnp.exp(parameters.dynamics[2]))
    covariance = parameters.noise @ parameters.noise.T
    return (
        named
        | dict(zip(DYNAMICS, dynamics[:, None], strict=True))
        | {"noise_covariance": covariance}
    )


@pytest.mark.slow
@both_priors
def test_the_metropolis_target_is_the_density(model, sites):
    sites = with_gaps(sites)
    structure, data = small.bound(model, sites["y"])
    y = data.y - _parameters.regression(
        structure, (sites["included"] * sites["coefficient"]).ravel(), data
    )
    logs = np.linspace(-22, 6, 57)
    mixings = np.exp(np.array(list(product(logs, logs))))

    def flat(position):
        drawn = as_sites(_parameters.from_position(structure, position, data))
        drawn["noise_covariance"] = drawn["noise_covariance"][np.tril_indices(2)]
        return jnp.concatenate(list(drawn.values()))

    @jax.jit
    def difference(position):
        parameters = _parameters.from_position(structure, position, data)
        squares, constant = normal_equations(_parameters.system(structure, parameters, data), y)
        ours = _parameters.log_prior(structure, position, data) - (squares[0, 0] + constant) / 2
        moved = sites | as_sites(parameters)
        mixed = jax.vmap(lambda mixing: small.density(model, moved | {"noise_mixing": mixing}))
        exact = jax.nn.logsumexp(mixed(mixings) + np.log(mixings).sum(axis=1))
        return ours - exact - jnp.linalg.slogdet(jax.jacfwd(flat)(position))[1]

    positions = np.random.default_rng(0).uniform(0.3, 1, (4, 12)) / np.where(
        np.arange(12) == 1, 4, 1
    )
    gaps = [difference(position) for position in positions]
    assert np.ptp(gaps) < 1e-5


def states_of(sites):
    """In the order of the dense matrices."""
    transition, _, shocks, first = map(np.asarray, small.matrices(sites))
    back = np.argsort(ORDER)
    states = [first * sites["first_state"][back]]
    for normals in sites["shocks"][:, back]:
        states.append(transition @ states[-1] + shocks * normals)
    return np.array(states)


def given_states(model, sites, states):
    """The log density with the states themselves held, in place of their standard normals."""
    transition, _, shocks, first = small.matrices(sites)
    scale = jnp.where(shocks > 0, shocks, 1)
    normals = {
        "first_state": (states[0] / first)[ORDER],
        "shocks": ((states[1:] - states[:-1] @ transition.T) / scale)[:, ORDER],
    }
    jacobian = jnp.log(first).sum() + (LENGTH - 1) * jnp.log(scale).sum()
    return small.density(model, sites | normals, states=True) - jacobian


@pytest.mark.slow
@both_priors
def test_the_draws_given_the_states_satisfy_steins_identity(model, sites):
    """For any density p on the real line, E[(log p)'] = 0 and E[x (log p)'] = -1."""
    states, (structure, data) = states_of(sites), small.bound(model, sites["y"], padding=0)
    errors = sites["y"] - small.mean(sites, LENGTH) - states @ small.matrices(sites)[1].T
    lower, upper = np.array([[0, 0, np.log(4)], [1, 1, np.log(12)]])

    def sweep(now, key):
        keys, transition = jax.random.split(key, 3), small.matrices(as_sites(now))[0]
        shocks = jnp.pad(states[1:] - states[:-1] @ transition.T, ((0, 1), (0, 0)))
        path, keys = (
            _simulation.Path(states[:, ORDER], shocks[:, ORDER], errors),
            jax.vmap(light_key)(keys),
        )
        now = now._replace(scales=_parameters.draw_scales(keys[0], structure, now, path, data))
        now = now._replace(dynamics=_parameters.draw_dynamics(keys[1], structure, now, path, data))
        return now._replace(
            noise=_parameters.draw_noise(keys[2], now, jnp.asarray(errors), data)
        ), None

    def log_density(point):
        scales, logits, below, diagonal, mixing = jnp.split(point, [6, 9, 10, 12])
        noise = jnp.diag(jnp.exp(diagonal)).at[1, 0].set(below[0])
        now = _parameters.Parameters(
            noise, jnp.exp(scales), lower + (upper - lower) * jax.nn.sigmoid(logits)
        )
        moved = sites | as_sites(now) | {"noise_mixing": jnp.exp(mixing)}
        jacobian = scales.sum() + diagonal @ np.array([3, 2]) + mixing.sum() + now.dynamics[2]
        jacobian += jnp.sum(jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits))
        return given_states(model, moved, states) + jacobian

    def chain(key, chi_squares):
        now = jax.lax.scan(sweep, small.parameters(structure, sites), jax.random.split(key, 300))[0]
        inverse = jnp.diag(jnp.linalg.inv(now.noise @ now.noise.T))
        mixing = chi_squares / (inverse + 0.5 / small.UNITS["change"] ** 2)
        logits = jax.scipy.special.logit((now.dynamics - lower) / (upper - lower))
        parts = jnp.log(now.scales), logits, now.noise[1, :1], jnp.log(jnp.diag(now.noise))
        point = jnp.concatenate([*parts, jnp.log(mixing)])
        return point, jax.grad(log_density)(point)

    keys, extra = jax.random.split(jax.random.key(0), 1500), stats.chi2(4).rvs((1500, 2), 0)
    used = slice(None if model is DEFAULT else 12)
    points, scores = (np.asarray(array)[:, used] for array in jax.jit(jax.vmap(chain))(keys, extra))
    assert_mean(scores, 0)
    assert_mean((points - points.mean(axis=0)) * scores, -1)


@pytest.mark.slow
@pytest.mark.parametrize("is_collapsed", [True, False])
def test_selection_and_coefficients_against_enumeration(is_collapsed, sites):
    sites = with_gaps(sites) if is_collapsed else sites
    structure, data = small.bound(PUBLISHED, sites["y"])
    now = small.parameters(structure, sites)
    if is_collapsed:
        system = _parameters.system(structure, now, data)
        regressors = data.x[:, None] * structure.membership
        both = normal_equations(system._replace(regressors=regressors), data.y)[0]
        gram, score = both[:-1, :-1], -both[:-1, -1]
    else:
        signal = np.pad(states_of(sites) @ small.matrices(sites)[1].T, ((0, 4), (0, 0)))
        left = jnp.nan_to_num(data.y - signal)
        gram, score = _parameters.normal_equations(structure, now, left, data)

    @jax.jit
    def integrated(included):
        """The density is quadratic in the slab, so Laplace's method is exact."""

        def of_slab(slab):
            moved = sites | {"included": included.reshape(2, 2), "coefficient": slab.reshape(2, 2)}
            return small.density(PUBLISHED, moved, states=not is_collapsed)

        value, gradient = jax.value_and_grad(of_slab)(jnp.zeros(4))
        precision = -jax.jacrev(jax.grad(of_slab))(jnp.zeros(4))
        mean = jnp.linalg.solve(precision, gradient)
        return value + (gradient @ mean - jnp.linalg.slogdet(precision)[1]) / 2, mean, precision

    models = np.array(list(product([False, True], repeat=4)))
    logs, means, precisions = map(np.array, zip(*map(integrated, models * 1), strict=True))

    def flip_odds(pattern):
        return spike_slab._log_odds(
            pattern, spike_slab._swept(pattern, data.slab, gram), data.slab, score
        )

    odds = jax.jit(jax.vmap(flip_odds))(models)
    assert_allclose(odds, logs[np.arange(16)[:, None] ^ [8, 4, 2, 1]] - logs[:, None], 1e-6, 1e-8)

    chances = special.softmax(logs)
    starts = models[np.random.default_rng(0).choice(16, 20_000, p=chances)]
    step = jax.vmap(
        lambda key, state: spike_slab.step(light_key(key), state, data.slab, gram, score)
    )
    included, coefficients = jax.device_get(
        jax.jit(step)(jax.random.split(jax.random.key(0), 20_000), starts)
    )
    numbers, best = included @ [8, 4, 2, 1], chances.argmax()
    errors = np.bincount(numbers, minlength=16) / 20_000 - chances
    assert (np.abs(errors) < 5 * np.sqrt(chances * (1 - chances) / 20_000) + 1e-4).all()
    chosen = models[best]
    assert_gaussian(
        coefficients[numbers == best][:, chosen],
        means[best][chosen],
        precisions[best][np.ix_(chosen, chosen)],
    )
