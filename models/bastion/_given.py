"""The priors that a user gives, in BASTION's sweep and its NumPyro function.

They are in the data's units, and the sweep's state is in those of the data's spread.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import horseshoe
from ...samplers._autoregression import to_coefficients, to_correlations
from ...samplers._random import split
from ...series._periods import period_name
from .._given import _option
from .._given._option import CORRELATION, POSITIVE, Row, coefficient_row, lag_rows, names_lags
from .._given._scalar import Coefficients, Scalar
from ._state import Data, State
from ._structure import HARMONIC_SCALE, Roughness, Structure

# By its row, each global scale's place in the state and its site in the NumPyro function.
GLOBALS = {
    "trend_scale": ("slope", "trend_global"),
    "shift_scale": ("shift", "shift_global"),
    "outlier_scale": ("outlier", "outlier_global"),
}
PERSISTENCE, VOLATILITY = "volatility_persistence", "volatility_scale"


def season_row(period: float) -> str:
    return f"seasonal_scale[{period_name(period)}]"


def scalar(structure: Structure, row: str, start: Any = None) -> Scalar | None:
    """None if the row has its default prior."""
    if (prior := dict(structure.priors).get(row)) is None:
        return None
    domain = _option.lag_domain(structure.ar_order) if row.startswith("ar_") else POSITIVE
    return Scalar.given(prior, CORRELATION if row == PERSISTENCE else domain, start)


def is_held(structure: Structure, row: str) -> bool:
    return isinstance(dict(structure.priors).get(row), float)


def log_prior(structure: Structure, data: Data, row: str, scale: Array, usual: Array) -> Array:
    """Of a scale in the sweep's units, up to a constant. ``usual`` is its default prior's."""
    given = scalar(structure, row)
    return usual if given is None else given.log_prior(scale * data.spread)


def redraw(
    key: Array,
    structure: Structure,
    data: Data,
    row: str,
    scale: Array,
    log_likelihood: Callable[[Array], Array],
) -> Array:
    """A scale that has a given prior."""
    given = scalar(structure, row)
    assert given is not None
    moved = given.redraw(key, scale * data.spread, lambda size: log_likelihood(size / data.spread))
    return jnp.asarray(scale if given.is_held else moved / data.spread)


def with_season_scales(
    key: Array,
    structure: Structure,
    data: Data,
    old: horseshoe.State,
    new: horseshoe.State,
    is_used: np.ndarray,
) -> horseshoe.State:
    """In place of the conjugate draw of a global scale, a move that holds the products."""
    for i, (period, its_key) in enumerate(
        zip(structure.periods, split(key, len(is_used)), strict=True)
    ):
        if (row := season_row(period)) in dict(structure.priors):
            products = old.global_scale[i] * new.local_scale[i]

            def log_likelihood(scale: Array, products: Array = products[is_used[i]]) -> Array:
                return horseshoe.log_prior(products, scale).sum()

            scale = redraw(its_key, structure, data, row, old.global_scale[i], log_likelihood)
            new = horseshoe.State(
                new.global_scale.at[i].set(scale), new.local_scale.at[i].set(products / scale)
            )
    return new


def coefficients(structure: Structure, data: Data, first: int = 0) -> Coefficients:
    """``first`` is the place of the first regressor among all columns."""
    named = Coefficients.named(structure.priors, list(map(coefficient_row, structure.names)), first)
    return (
        named._replace(units=data.spread / data.x_scale[named.places - first])
        if named.priors
        else named
    )


def is_named(structure: Structure) -> np.ndarray:
    """Of each regressor."""
    rows = map(coefficient_row, structure.names or [""] * structure.regressors)
    return np.array([row in dict(structure.priors) for row in rows], bool)


def step_lags(
    key: Array, structure: Structure, state: State, log_likelihood: Callable[[State], Array]
) -> State:
    """Each AR coefficient in turn, where those and not the correlations have the priors."""
    lags, rows = to_coefficients(state.correlations), lag_rows(structure.ar_order)
    for place, (row, its_key) in enumerate(zip(rows, split(key, len(rows)), strict=True)):

        def density(value: Array, lags: Array = lags, place: int = place) -> Array:
            correlations = to_correlations(lags.at[place].set(value))
            found = log_likelihood(state._replace(correlations=correlations))
            return jnp.where(jnp.all(jnp.abs(correlations) < 1), found, -jnp.inf)

        given = scalar(structure, row) or Scalar(lambda value: -(value**2) / 2, None, None, 0.0)
        given = given._replace(step=jnp.minimum(given.step, 0.3))
        lags = lags.at[place].set(given.redraw(its_key, lags[place], density))
    return state._replace(correlations=to_correlations(lags))


def started(structure: Structure, state: State, data: Data) -> State:
    """With each row that has a given prior at a value that it allows."""

    def start(row: str, value: Array, unit: Any = data.spread) -> Array:
        given = scalar(structure, row, value * unit)
        return value if given is None else jnp.asarray(given.start / unit, float)

    if not structure.priors:
        return state
    noise = state.noise._replace(
        level=2 * jnp.log(start("noise_scale", state.sigma)),
        persistence=start(PERSISTENCE, state.noise.persistence, 1.0),
        scale=start(VOLATILITY, state.noise.scale, 1.0),
    )
    changes: dict[str, Any] = {"noise": noise}
    for row, (name, _) in GLOBALS.items():
        if (part := getattr(state, name)) is not None:
            changes[name] = part._replace(global_scale=start(row, part.global_scale))
    if state.seasons is not None:
        old = state.seasons.shrinkage
        scales = jnp.stack(list(map(start, map(season_row, structure.periods), old.global_scale)))
        changes["seasons"] = state.seasons._replace(shrinkage=old._replace(global_scale=scales))
    if names_lags(structure.priors):
        lags = _option.stationary_start(structure.priors, structure.ar_order)
        changes["correlations"] = jnp.asarray(to_correlations(lags))
    if state.regression is not None and (named := coefficients(structure, data)).priors:
        values = jnp.asarray(state.regression.coefficients).at[named.places].set(named.start)
        changes["regression"] = state.regression._replace(coefficients=values)
    return state._replace(**changes)


def in_function(structure: Structure, unit: Any, x_scale: Any, function: Any = None) -> Any:
    """A handler for the NumPyro function, whose sites are in this ``unit``."""
    from .._given._sites import WithPriors  # NumPyro is slow to import.

    handler = WithPriors(structure.priors, function).scalar(
        "noise_scale", "log_variance", POSITIVE, unit, True
    )
    handler.scalar(PERSISTENCE, domain=CORRELATION).scalar(VOLATILITY).lags()
    for row, (_, site) in GLOBALS.items():
        handler.scalar(row, site, unit=unit)
    for i, period in enumerate(structure.periods):
        handler.scalar(season_row(period), f"season{i}_global", unit=unit)
    rows, count = list(map(coefficient_row, structure.names)), structure.selected
    units = unit / np.broadcast_to(x_scale, structure.regressors)
    handler.entries(dict(enumerate(rows[:count])), "slab", units[:count])
    handler.entries(dict(enumerate(rows[count:])), "regression_coefficients", units[count:])
    return handler.included(is_named(structure)[:count])


def with_own_sites(
    structure: Structure, sites: dict[str, Any], unit: Any, x_scale: Any
) -> dict[str, Any]:
    """With those that the handler adds. Any axis of draws comes first."""
    more: dict[str, Any] = {}
    if names_lags(structure.priors):
        lags = to_coefficients(sites["ar_correlations"])
        more |= {row: lags[..., i] for i, row in enumerate(lag_rows(structure.ar_order))}
    for place in np.flatnonzero(is_named(structure)):
        site = "slab" if place < structure.selected else "regression_coefficients"
        value = sites[site][..., place - structure.selected * (site != "slab")]
        more |= {
            f"_{site}": sites[site],
            coefficient_row(structure.names[place]): value * unit / x_scale[place],
        }
    return sites | more


def rows(
    structure: Structure,
    names: tuple[str, ...],
    length: int,
    scale: float,
    guess: Roughness,
    x_scale: np.ndarray,
) -> dict[str, Row]:
    """The default priors, in the data's units."""

    def cauchy(share: Any, unit: Any, low: Any = 0.0, high: Any = np.inf) -> Row:
        words = f"{share:.3g} noise_scale" if structure.published else f"{scale * share * unit:.3g}"
        cut = f", cut to {scale * low:.3g} to {scale * high:.3g}" * bool(low or high < np.inf)
        return Row(f"HalfCauchy(scale={words}){cut}")

    (fast, slow), (mean, sd) = guess, structure.log_variance_prior(guess.fast)
    found = {
        "noise_scale": Row(f"LogNormal(loc={np.log(scale) + mean / 2:.3g}, scale={sd / 2:g})"),
        "trend_scale": cauchy(
            structure.trend_prior(length), slow, high=slow * structure.trend_limit
        ),
    }
    if structure.level_shifts:
        usual, most = structure.shift_prior(guess, length)
        found["shift_scale"] = cauchy(usual, 1.0, high=most)
    share = (1 if structure.published else HARMONIC_SCALE) / length
    found |= {season_row(period): cauchy(share, fast) for period in structure.periods}
    if structure.outliers:
        ends = np.array([structure.least_outlier, structure.most_outlier]) * fast / length
        found["outlier_scale"] = cauchy(structure.outlier_prior, fast, *ends)
    if structure.volatility:
        cut = f", cut at {structure.volatility_limit}" * (not structure.published)
        found[VOLATILITY] = Row(f"HalfNormal(scale={structure.volatility_prior}){cut}")
        found[PERSISTENCE] = Row("2 Beta(5, 1.5) - 1", CORRELATION)
    found |= _option.lag_priors(structure.ar_order, "2 Beta(8, 8) - 1")
    for name, size, is_selected in zip(names, scale / x_scale, structure.is_selected, strict=True):
        chance = structure.inclusion if is_selected else None
        found[coefficient_row(name)] = _option.coefficient_prior(size, not is_selected, chance)
    return found
