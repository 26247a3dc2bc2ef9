"""BASTION's moves on its scales and its coefficients, most with the paths integrated out."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from ...samplers import horseshoe, metropolis, regression, spike_slab, trend, volatility
from ...samplers._loop import when
from ...samplers._random import open_uniform, split
from ...samplers.trend import cross_products
from .._given._option import names_lags
from . import _given, _harmonic_seasons, _state
from ._state import CycleSeasons, Data, HarmonicSeasons, Regression, State
from ._structure import CORRELATION_CONCENTRATION, EDGE_SCALE, LEAST_NOISE, Structure

# In units of 1 / sqrt(N), a correlation's standard error near zero.
_CORRELATION_STEPS = (2.5, 5.0, 2.5)
# The shocks that the data begin to show, in units of the roughness, and that size's range in logs.
_PLAIN_SHOCKS, _PLAIN_RANGE = {"slope": 0.07, "shift": 1.0}, 1.5
# In the logs of those two scales, and in the first correlation, which trades with both.
_SMALL_SHOCK_STEPS = (2.5, 0, 0), (1.0, 0, -0.12), (1.0, -1.5, 0), (0.8, 0, 0), (0, 2.0, 0)
# The volatility is the cheapest path to draw and the slowest to mix.
_VOLATILITY_ROUNDS, _VOLATILITY_ROUNDS_IF_LONG = 3, 2
# Once the normal equations are formed, a round costs nothing that grows with the series.
_SHRINKAGE_ROUNDS, _SHRINKAGE_ROUNDS_IF_LONG = 5, 20


def step_local(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Update the local scale of every slope change, level shift and outlier."""
    slope, shift, outlier = state.slope, state.shift, state.outlier
    priors = trend.PriorScales(
        slope.global_scale * data.within(2) if structure.adaptive else None,
        None if shift is None else shift.global_scale * data.within(1),
        None if outlier is None else outlier.global_scale * outlier.mixing_scale * data.observed,
    )
    if all(prior is None for prior in priors):
        return state
    pass_key, swap_key, split_key = split(key, 3)
    y = _state.adjusted(state, data)
    system, _ = trend.step_scales(pass_key, _state.trend_system(structure, state, data), y, priors)
    # Swaps integrate out the outliers' mixing scales, which are therefore drawn afresh below.
    overall = None if outlier is None else outlier.global_scale * data.observed
    unmixed = priors._replace(outlier=overall)

    def swap(system: trend.System) -> trend.System:
        return trend.step_swaps(swap_key, system, y, unmixed)[0]

    if structure.adaptive or structure.level_shifts:
        system = _state.every(5, swap, system, state, data)
    variances = system.slope_variance, system.level_variance, system.outlier_variance
    for name, prior, variance in zip(("slope", "shift", "outlier"), priors, variances, strict=True):
        if prior is not None and variance is not None:
            old = getattr(state, name)
            local = jnp.where(prior > 0, jnp.sqrt(variance) / prior, old.local_scale)
            state = state._replace(**{name: old._replace(local_scale=local)})
    if state.outlier is not None:
        state = state._replace(outlier=horseshoe.resplit(split_key, state.outlier))
    return state


def step_global(key: Array, structure: Structure, state: State, data: Data) -> tuple[State, Array]:
    """Metropolis steps on ``position``; also returns their acceptance, NaN where none was made."""
    count = len(state.step_sizes)
    moving = np.arange(count)
    if data.is_long:  # A long series pins down sigma and the AR terms, so they skip this move.
        skipped = 0 if structure.is_smooth else structure.ar_order
        moving = moving[int(structure.volatility) : count - skipped]
    if structure.priors:
        rows = [
            "noise_scale",
            *(row for row, (name, _) in _given.GLOBALS.items() if name in _present(state)),
        ]
        is_free = [not _given.is_held(structure, row) for row in rows]
        moving = np.flatnonzero(is_free + [not names_lags(structure.priors)] * structure.ar_order)
        if not len(moving):
            return state, jnp.full(count, jnp.nan)
    moved, (acceptance,) = metropolis.step(
        key,
        position(state),
        lambda moved: log_density(structure, at_position(state, moved), data),
        jnp.diag(state.step_sizes)[moving],
    )
    return at_position(state, moved), jnp.full(count, jnp.nan).at[moving].set(acceptance)


def step_small_shocks(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Move the trend's global scales with their small local ones, and leave the large as they are.

    A few plain shocks pin a global scale down if all must move with it, and the many small ones do
    if none may. Which stay is an auxiliary variable, whose chance rises with a shock's size.
    """
    names = [name for name in _PLAIN_SHOCKS if getattr(state, name) is not None]
    size_key, choice_key, move_key = split(key, 3)
    plain = jnp.exp(_PLAIN_RANGE * (2 * open_uniform(size_key) - 1)) * data.roughness.fast
    plain *= np.array([[_PLAIN_SHOCKS[name]] for name in names])
    is_free = jnp.stack([data.within(1 + (name == "slope")) for name in names])
    overall, local = (
        jnp.stack(each) for each in zip(*(getattr(state, k) for k in names), strict=True)
    )
    odds = (overall[:, None] * local / plain) ** 2
    stays = is_free & (open_uniform(choice_key, odds.shape) * (1 + odds) < odds)

    def moved(change: Array) -> State:
        factors = jnp.exp(change[: len(names)])
        parts = map(
            horseshoe.State, overall * factors, jnp.where(stays, local / factors[:, None], local)
        )
        first = jnp.arctanh(state.correlations) + change[-1] * (np.arange(structure.ar_order) == 0)
        scales: dict[str, Any] = dict(zip(names, parts, strict=True))
        return state._replace(correlations=jnp.tanh(first), **scales)

    def density(change: Array) -> Array:
        factors = jnp.exp(change[: len(names), None])
        terms = jnp.where(stays, factors + local**2 / factors, 1 + odds * factors**2)
        return log_density(structure, moved(change), data) - jnp.sum(jnp.log(terms), where=is_free)

    steps = np.array(_SMALL_SHOCK_STEPS)[:, [*range(len(names)), -1]]
    return moved(
        metropolis.step(move_key, jnp.zeros(len(names) + 1), density, jnp.asarray(steps))[0]
    )


def position(state: State) -> Array:
    """log(sigma^2), the log of each global scale, then atanh of each AR correlation."""
    scales = [getattr(state, name).global_scale for name in _present(state)]
    logs = jnp.log(jnp.stack(scales))
    return jnp.concatenate([state.noise.level[None], logs, jnp.arctanh(state.correlations)])


def at_position(state: State, position: Array) -> State:
    names = _present(state)
    logs = zip(names, position[1:], strict=False)
    scales = {k: getattr(state, k)._replace(global_scale=jnp.exp(log)) for k, log in logs}
    noise, rest = state.noise._replace(level=position[0]), position[1 + len(names) :]
    return state._replace(noise=noise, correlations=jnp.tanh(rest), **scales)


def log_density(structure: Structure, state: State, data: Data) -> Array:
    """The marginal posterior density of ``position``, up to a constant."""
    system = _state.trend_system(structure, state, data)
    log_likelihood = trend.log_likelihood(system, _state.adjusted(state, data))
    log_jacobian = sum(jnp.log(getattr(state, name).global_scale) for name in _present(state))
    correlations = correlations_log_prior(state.correlations)
    scales = level_log_prior(structure, state, data, state.noise.level)
    if state.shift is not None:
        scale = state.shift.global_scale
        prior, most = structure.shift_prior(data.roughness, data.length)
        usual = jnp.where(scale < most, horseshoe.log_prior(scale, prior), -jnp.inf)
        scales += _given.log_prior(structure, data, "shift_scale", scale, usual)
    return log_likelihood + log_jacobian + correlations + scales


def correlations_log_prior(correlations: Array) -> Array:
    """The density of their atanh: the Beta prior and the Jacobian are powers of 1 - r^2."""
    return CORRELATION_CONCENTRATION * jnp.sum(jnp.log1p(-(correlations**2)))


def level_log_prior(structure: Structure, state: State, data: Data, level: Array) -> Array:
    """Every prior term that holds ``level`` = log(sigma^2): its own, and the global scales'."""
    sigma = jnp.exp(level / 2)
    unit = _state.prior_unit(structure, sigma, data.roughness.fast)
    slow_unit = _state.prior_unit(structure, sigma, data.roughness.slow)
    prior_scale = slow_unit * structure.trend_prior(data.length)
    total = horseshoe.log_prior(state.slope.global_scale, prior_scale)
    if structure.is_smooth:
        most = slow_unit * structure.trend_limit
        total = jnp.where(state.slope.global_scale < most, total, -jnp.inf)
    given = partial(_given.log_prior, structure, data)
    total = given("trend_scale", state.slope.global_scale, total)
    if isinstance(state.seasons, CycleSeasons):
        scales = state.seasons.shrinkage.global_scale
        is_usual = [_given.season_row(k) not in dict(structure.priors) for k in structure.periods]
        total += jnp.sum(horseshoe.log_prior(scales, unit / data.length), where=np.array(is_usual))
    if state.outlier is not None:
        scale = state.outlier.global_scale
        usual = horseshoe.log_prior(scale, unit * structure.outlier_prior)
        size = scale * data.length / unit
        is_allowed = (structure.least_outlier < size) & (size < structure.most_outlier)
        total += given("outlier_scale", scale, jnp.where(is_allowed, usual, -jnp.inf))
    mean, sd = structure.log_variance_prior(data.roughness.fast)
    if (noise := _given.scalar(structure, "noise_scale")) is not None:
        return total + noise.log_prior(sigma * data.spread) + level / 2
    return jnp.where(sigma > LEAST_NOISE, total - ((level - mean) / sd) ** 2 / 2, -jnp.inf)


def _present(state: State) -> list[str]:
    return [name for name in ("slope", "shift", "outlier") if getattr(state, name) is not None]


def step_outlier_scales(key: Array, structure: Structure, state: State, data: Data) -> State:
    assert state.outlier is not None
    prior_scale = structure.outlier_prior * state.sigma
    values = state.path.outlier
    outlier, _ = horseshoe.step_plus(key, state.outlier, values, data.observed, prior_scale)
    if "outlier_scale" in dict(structure.priors):  # `step_global` moves it.
        outlier = outlier._replace(global_scale=state.outlier.global_scale)
    return state._replace(outlier=outlier)


def step_volatility(key: Array, structure: Structure, state: State, data: Data) -> State:
    innovations, options = _innovations(state), dict[str, Any]()
    for name, row in {
        "scale_log_prior": _given.VOLATILITY,
        "persistence_log_prior": _given.PERSISTENCE,
    }.items():
        if (given := _given.scalar(structure, row)) is not None:
            options[name] = given.log_prior_or_hold
    hold = -np.inf if _given.is_held(structure, "noise_scale") else 0.0

    def one_round(noise: volatility.State, key: Array) -> tuple[volatility.State, volatility.Info]:
        return volatility.step(
            key,
            noise,
            innovations,
            _state.noise_mask(structure, data),
            data.length,
            prior_scale=structure.volatility_prior,
            max_scale=structure.volatility_limit,
            level_log_prior=lambda level: hold + level_log_prior(structure, state, data, level),
            offset=(LEAST_NOISE / 10) ** 2,
            **options,
        )

    keys = split(key, _VOLATILITY_ROUNDS_IF_LONG if data.is_long else _VOLATILITY_ROUNDS)
    noise, _ = lax.scan(one_round, state.noise, keys)
    return state._replace(noise=noise)


def step_given_lags(key: Array, structure: Structure, state: State, data: Data) -> State:
    def log_likelihood(moved: State) -> Array:
        system = _state.trend_system(structure, moved, data)
        return jnp.asarray(trend.log_likelihood(system, _state.adjusted(state, data)))

    return _given.step_lags(key, structure, state, log_likelihood)


def step_correlations(key: Array, state: State, data: Data) -> State:
    order = len(state.correlations)
    precision = data.within() * jnp.exp(-state.noise.log_variance)

    def log_density(position: Array) -> Array:
        moved = state._replace(correlations=jnp.tanh(position))
        squares = jnp.sum(precision * _innovations(moved) ** 2)
        log_inflation = jnp.sum(jnp.log(moved.predictor.inflation[:order]))
        return correlations_log_prior(moved.correlations) - (squares + log_inflation) / 2

    steps = jnp.concatenate([size * jnp.eye(order) for size in _CORRELATION_STEPS])
    start = jnp.arctanh(state.correlations)
    moved, _ = metropolis.step(key, start, log_density, steps / jnp.sqrt(data.length))
    return state._replace(correlations=jnp.tanh(moved))


def _innovations(state: State) -> Array:
    predictor, noise = state.predictor, state.path.noise
    return (noise - predictor.predict(noise)) / jnp.sqrt(predictor.inflation)


def step_coefficients(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw the edges with the other coefficients integrated out, then those and their scales."""
    gram, score = normal_equations(structure, state, data)
    move = partial(_step_given_equations, key, structure, data=data, gram=gram, score=score)
    # With no noise, rounding can give the filter a negative variance. Whether it does depends on
    # nothing that this move changes, so the move can be left out.
    return when(jnp.isfinite(gram).all(), move, state)


def _step_given_equations(
    key: Array, structure: Structure, state: State, data: Data, gram: Array, score: Array
) -> State:
    edge_key, rounds_key = split(key)
    before, named = (
        state.seasons,
        _given.coefficients(structure, data, len(score) - structure.regressors),
    )
    known = jnp.zeros_like(score)  # the coefficients that have given priors
    if named.priors:
        assert state.regression is not None
        known = jnp.pad(state.regression.coefficients, (len(score) - structure.regressors, 0))
        edges = jnp.zeros_like(score)
        if isinstance(before, HarmonicSeasons):
            edges = jnp.pad(structure.edge_loadings @ before.edges, (0, structure.regressors))
        edge_key, named_key = split(edge_key)
        equations = gram, score - gram @ edges, prior_scale(structure, state)
        known = named.only(named.step(named_key, known, *equations))
        score = score - gram @ known
    if isinstance(before, HarmonicSeasons) and len(before.edges):
        loadings = np.pad(structure.edge_loadings, ((0, structure.regressors), (0, 0)))
        evidence = regression.integrate(gram, score, prior_scale(structure, state), loadings)
        prior = EDGE_SCALE * data.roughness.fast / data.length
        sparse = regression.Sparse(before.edges, before.edge_shrinkage)
        (edges, scales), _ = regression.step_sparse(edge_key, sparse, *evidence, prior)
        # Edges' scale is held early on, or it would vanish before the harmonics leave room.
        is_rigid = state.rigid_sweeps > 0
        held = jnp.where(is_rigid, before.edge_shrinkage.global_scale, scales.global_scale)
        scales = horseshoe.State(held, scales.scale / held)
        state = state._replace(seasons=before._replace(edges=edges, edge_shrinkage=scales))
        score = score - gram @ (loadings @ edges)

    def one_round(state: State, key: Array) -> tuple[State, None]:
        if structure.selected:
            key, selection_key = split(key)
            state = _select(selection_key, structure, state, gram, score)
        draw_key, season_key, regression_key = split(key, 3)
        last = jnp.zeros_like(score)  # The draw is exact, so the last values play no part.
        drawn, _ = regression.step(draw_key, last, gram, score, prior_scale(structure, state))
        harmonic, values = jnp.split(drawn + known, [len(drawn) - structure.regressors])
        if isinstance(state.seasons, HarmonicSeasons):
            seasons = state.seasons._replace(coefficients=harmonic.reshape(-1, 2))
            shrinkage = _harmonic_seasons.step_shrinkage(season_key, structure, seasons, data)
            shrinkage = _harmonic_seasons.kept_wide(shrinkage, state, data)
            state = state._replace(seasons=seasons._replace(shrinkage=shrinkage))
        if state.regression is not None:
            _, scales, included = state.regression
            if structure.selected < structure.regressors:
                is_shrunken = ~(structure.is_selected | _given.is_named(structure))
                scales, _ = horseshoe.step(regression_key, scales, values, is_shrunken)
            state = state._replace(regression=Regression(values, scales, included))
        return state, None

    keys = split(rounds_key, _SHRINKAGE_ROUNDS_IF_LONG if data.is_long else _SHRINKAGE_ROUNDS)
    state = lax.scan(one_round, state, keys)[0]
    if isinstance(before, HarmonicSeasons) and isinstance(state.seasons, HarmonicSeasons):
        old, new = (_harmonic_seasons.with_edges(structure, s) for s in (before, state.seasons))
        change = _harmonic_seasons.fixed_part(structure, new - old, data)
        state = state._replace(seasonal=state.seasonal + change)
    return state


def _select(key: Array, structure: Structure, state: State, gram: Array, score: Array) -> State:
    """Draw the indicators with every coefficient integrated out."""
    assert state.regression is not None
    assert state.regression.included is not None
    first, count = len(score) - structure.regressors, structure.selected
    others = prior_scale(structure, state).at[first : first + count].set(0.0)
    evidence = regression.integrate(gram, score, others, np.eye(len(score), count, -first))
    odds = np.where(_given.is_named(structure)[:count], -np.inf, special.logit(structure.inclusion))
    prior = spike_slab.Prior(jnp.asarray(odds), jnp.eye(count))
    chosen = spike_slab.State(state.regression.included, state.regression.coefficients[:count])
    (included, _), _ = spike_slab.step(key, chosen, prior, *evidence)
    return state._replace(regression=state.regression._replace(included=included))


def normal_equations(structure: Structure, state: State, data: Data) -> tuple[Array, Array]:
    """X' V^-1 X and X' V^-1 (y - drift), for X the harmonics and then the regressors.

    V is the covariance of trend, noise and outliers.
    """
    columns, current = list(data.columns), []
    if isinstance(state.seasons, HarmonicSeasons):
        current.append(_harmonic_seasons.with_edges(structure, state.seasons).ravel())
    if state.regression is not None:
        columns.append(data.x)
        current.append(state.regression.coefficients)
    products = cross_products(
        _state.trend_system(structure, state, data), columns, _state.adjusted(state, data)
    )
    gram = products[:-1, :-1]
    return gram, products[:-1, -1] + gram @ jnp.concatenate(current)


def prior_scale(structure: Structure, state: State) -> Array:
    """The prior standard deviation of the coefficient of each column of X."""
    scales = []
    if isinstance(state.seasons, HarmonicSeasons):
        shared = _harmonic_seasons.prior_scale(structure, state.seasons.shrinkage)
        scales.append(jnp.repeat(shared, 2))
    if state.regression is not None:
        _, shrinkage, included = state.regression
        shrunk = shrinkage.scale
        shrunk = shrunk if included is None else shrunk.at[: len(included)].set(included)
        scales.append(shrunk * ~_given.is_named(structure))
    return jnp.concatenate(scales)
