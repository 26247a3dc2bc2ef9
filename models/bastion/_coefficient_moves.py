"""Moves on the harmonics, edges and regressors, with the trend and outliers integrated out."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from ...samplers import horseshoe, regression, spike_slab
from ...samplers._random import split
from ...samplers.trend import cross_products
from . import _harmonic_seasons
from ._state import Data, HarmonicSeasons, Regression, State, adjusted, trend_system
from ._structure import EDGE_SCALE, Structure

# Once the normal equations are formed, a round costs nothing that grows with the series.
_SHRINKAGE_ROUNDS, _ROUNDS_IF_LONG = 5, 20


def step(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Draw the edges with the other coefficients integrated out, then those and their scales."""
    edge_key, rounds_key = split(key)
    gram, score = normal_equations(structure, state, data)
    before = state.seasons
    if isinstance(before, HarmonicSeasons) and len(before.edges):
        loadings = np.pad(structure.edge_loadings, ((0, structure.regressors), (0, 0)))
        evidence = regression.integrate(gram, score, prior_scale(structure, state), loadings)
        prior = EDGE_SCALE * data.roughness.fast / data.length
        sparse = regression.Sparse(before.edges, before.edge_shrinkage)
        (edges, scales), _ = regression.step_sparse(edge_key, sparse, *evidence, prior)
        # Edges must get their chance before the harmonics have shrunk enough to need them.
        held = jnp.where(
            state.rigid_sweeps > 0, before.edge_shrinkage.global_scale, scales.global_scale
        )
        scales = horseshoe.State(held, scales.scale / held)
        state = state._replace(seasons=before._replace(edges=edges, edge_shrinkage=scales))
        score = score - gram @ (loadings @ edges)

    def one_round(state: State, key: Array) -> tuple[State, None]:
        if structure.selected:
            key, selection_key = split(key)
            state = _select(selection_key, structure, state, gram, score)
        draw_key, season_key, regression_key = split(key, 3)
        last = jnp.zeros_like(score)  # An exact draw does not depend on it.
        drawn, _ = regression.step(draw_key, last, gram, score, prior_scale(structure, state))
        harmonic, values = jnp.split(drawn, [len(drawn) - structure.regressors])
        if isinstance(state.seasons, HarmonicSeasons):
            seasons = state.seasons._replace(coefficients=harmonic.reshape(-1, 2))
            shrinkage = _harmonic_seasons.step_shrinkage(season_key, structure, seasons, data)
            state = state._replace(seasons=seasons._replace(shrinkage=shrinkage))
        if state.regression is not None:
            _, scales, included = state.regression
            if structure.selected < structure.regressors:
                scales, _ = horseshoe.step(regression_key, scales, values, ~structure.is_selected)
            state = state._replace(regression=Regression(values, scales, included))
        return state, None

    keys = split(rounds_key, _ROUNDS_IF_LONG if data.is_long else _SHRINKAGE_ROUNDS)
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
    prior = spike_slab.Prior(jnp.full(count, special.logit(structure.inclusion)), jnp.eye(count))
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
    products = cross_products(trend_system(structure, state, data), columns, adjusted(state, data))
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
        own = shrinkage.scale
        scales.append(own if included is None else own.at[: len(included)].set(included))
    return jnp.concatenate(scales)
