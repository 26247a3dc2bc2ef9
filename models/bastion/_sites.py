"""Translate the sweep's state, or a result's draws, to the NumPyro function's sites and back."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import _drift, horseshoe, trend, volatility
from ...samplers._autoregression import to_correlations
from .._components._scaling import center_and_spread, regressor_scaling
from .._given._option import units
from .._prepare import UNITS
from . import _given, _harmonic_seasons
from ._state import CycleSeasons, Data, HarmonicSeasons, Regression, State, adjusted
from ._structure import Structure

Sites = Mapping[str, Array]
Draws = Mapping[str, np.ndarray]


def state_from_sites(structure: Structure, sites: Sites, data: Data) -> State:
    """``sites`` holds every sampled, deterministic and observed value, in standardised units."""
    size = data.y.shape[0]

    def padded(name: str, before: int = 0, fill: float = 0.0) -> Array:
        return _pad(sites.get(name, jnp.zeros(0)), size, before, fill)

    level, seasonal, shocks = padded("trend"), padded("seasonal"), padded("trend_shocks")
    seasons = _seasons(structure, sites, data) if structure.periods else None
    if isinstance(seasons, CycleSeasons):  # Undo the centring.
        means = seasons.shocks[:, 0] - seasonal[:, 0]
        level, seasonal = level - means.sum(), seasonal + means[:, None]
    shifts, outliers = padded("shift_shocks", 1).at[0].set(shocks[0]), padded("outlier")
    noise = padded("y") - level - seasonal.sum(axis=0) - outliers - padded("regression")

    shift = outlier = regression = None
    if structure.level_shifts:
        shift = horseshoe.State(sites["shift_global"], padded("shift_local", 1, 1.0))
    if structure.outliers:
        local, mixing = padded("outlier_local", 0, 1.0), padded("outlier_mixing", 0, 1.0)
        outlier = horseshoe.PlusState(sites["outlier_global"], local, mixing)
    if structure.regressors:
        included = sites["included"] > 0 if structure.selected else None
        chosen = jnp.zeros(0) if included is None else included * sites["slab"]
        local = sites.get("regression_local", jnp.zeros(0))
        local = _pad(local, structure.regressors, len(chosen), 1)
        shrinkage = horseshoe.State(sites.get("regression_global", jnp.ones(())), local)
        values = jnp.append(chosen, sites.get("regression_coefficients", jnp.zeros(0)))
        regression = Regression(values, shrinkage, included)
    return State(
        path=trend.Path(level, shocks.at[0].set(0.0), shifts, outliers, noise),
        seasonal=seasonal,
        seasons=seasons,
        slope=horseshoe.State(sites["trend_global"], padded("trend_local", 2, 1.0)),
        shift=shift,
        outlier=outlier,
        regression=regression,
        correlations=sites.get("ar_correlations", jnp.zeros(0)),
        noise=volatility.State(
            sites["log_variance"],
            sites.get("volatility_persistence", jnp.zeros(1))[0],
            sites.get("volatility_scale", jnp.zeros(())),
            padded("volatility_path"),
        ),
        step_sizes=jnp.full(
            2 + structure.level_shifts + structure.outliers + structure.ar_order, 0.5
        ),
        turn=jnp.zeros((), int),
        rigid_sweeps=jnp.zeros((), int),
    )


def sites_from_state(
    structure: Structure, state: State, data: Data, length: int
) -> dict[str, Array]:
    """Every latent site, and the series ``y`` with its gaps drawn. Unseen outliers are zero."""
    path, inside = state.path, slice(length)
    sites = {
        "y": (data.y - adjusted(state, data) + path.level + path.outlier + path.noise)[inside],
        "log_variance": state.noise.level,
        "trend_global": state.slope.global_scale,
        "trend_local": state.slope.local_scale[2:length],
        "trend_shocks": path.slope_shock.at[0].set(path.level_shock[0])[inside],
    }
    if structure.ar_order:
        sites["ar_correlations"] = state.correlations
    if structure.volatility:
        sites["volatility_persistence"] = state.noise.persistence[None]
        sites["volatility_scale"] = state.noise.scale
        sites["volatility_path"] = state.noise.path[inside]
    if state.shift is not None:
        sites["shift_global"] = state.shift.global_scale
        sites["shift_local"] = state.shift.local_scale[1:length]
        sites["shift_shocks"] = path.level_shock[1:length]
    if state.outlier is not None:
        sites["outlier_global"] = state.outlier.global_scale
        sites["outlier_local"] = state.outlier.local_scale[inside]
        sites["outlier_mixing"] = state.outlier.mixing_scale[inside]
        sites["outlier_shocks"] = path.outlier[inside]
    if state.regression is not None:
        values, (scale, local), included = state.regression
        sites["slab"], sites["regression_coefficients"] = jnp.split(values, [structure.selected])
        sites["regression_global"], sites["regression_local"] = scale, local[structure.selected :]
        if included is not None:
            sites["included"] = included.astype(int)
    seasons = state.seasons
    return sites if seasons is None else sites | _season_sites(structure, seasons, length)


def _season_sites(
    structure: Structure, seasons: HarmonicSeasons | CycleSeasons, length: int
) -> dict[str, Array]:
    sites: dict[str, Array] = {}
    for i, (scale, local) in enumerate(zip(*seasons.shrinkage, strict=True)):
        if isinstance(seasons, CycleSeasons):
            of_season = {"local": local[2:length], "shocks": seasons.shocks[i, :length]}
        else:
            plan = structure.seasons[i]
            of_season = {
                "local": local[1 : len(plan.weights)],
                "coefficients": seasons.coefficients[structure.rows[i]],
                "drift_scale": seasons.drift_scales[i],
                "drift_steps": seasons.drift_steps[i][:, : plan.segments(length)],
            }
        sites |= {f"season{i}_{k}": v for k, v in (of_season | {"global": scale}).items()}
    if isinstance(seasons, HarmonicSeasons):
        sites["edges"] = seasons.edges
        sites["edge_global"], sites["edge_local"] = seasons.edge_shrinkage
    return sites


def _seasons(structure: Structure, sites: Sites, data: Data) -> HarmonicSeasons | CycleSeasons:
    def each(part: str) -> list[Any]:
        count = len(structure.periods)
        return [sites.get(f"season{i}_{part}", jnp.zeros(0)) for i in range(count)]

    size, scales = data.y.shape[0], jnp.stack(each("global"))
    if structure.published:
        shrinkage = horseshoe.State(scales, _pad(jnp.stack(each("local")), size, 2, 1.0))
        return CycleSeasons(_pad(jnp.stack(each("shocks")), size), shrinkage)
    blank = _harmonic_seasons.start(structure, data, scales)
    most = blank.shrinkage.local_scale.shape[1]
    local = jnp.stack([_pad(values, most, 1, 1.0) for values in each("local")])
    return HarmonicSeasons(
        coefficients=jnp.concatenate(each("coefficients")),
        shrinkage=horseshoe.State(scales, local),
        edges=sites.get("edges", blank.edges),
        edge_shrinkage=horseshoe.State(
            sites.get("edge_global", jnp.ones(())), sites.get("edge_local", blank.edges)
        ),
        drift_steps=tuple(
            zeros.at[:, : steps.shape[1]].set(steps) if steps.size else zeros
            for zeros, steps in zip(blank.drift_steps, each("drift_steps"), strict=True)
        ),
        drift_scales=tuple(each("drift_scale")),
    )


def _pad(values: Array, size: int, before: int = 0, fill: float = 0.0) -> Array:
    widths = [(0, 0)] * (values.ndim - 1) + [(before, size - before - values.shape[-1])]
    return jnp.pad(values, widths, constant_values=fill)


def sites_from_draws(
    structure: Structure, draws: Draws, y: np.ndarray, x: np.ndarray
) -> dict[str, np.ndarray]:
    """Latent sites that give each draw's components and noise. A result has no local scales.

    Nor does it say how much of a change was a level shift or an edge, so those are zero here, and
    the trend's shocks and the harmonics hold all of it.
    """
    center, spread = units(structure.priors, *center_and_spread(y))
    noise, trend = draws["noise_scale"], (draws["trend"] - center) / spread
    count, length = trend.shape
    sites = {
        UNITS: np.tile([center, spread], (count, 1)),
        "log_variance": 2 * np.log(noise / spread),
        "trend_global": draws["trend_scale"] / spread,
        "trend_shocks": _twice_differenced(trend),
    }
    if structure.level_shifts:
        sites["shift_global"] = draws["shift_scale"] / spread
        sites["shift_shocks"] = np.zeros((count, length - 1))
    if edges := sum(season.edges for season in structure.seasons):
        sites["edges"] = np.zeros((count, edges))
    for i in range(len(structure.periods)):
        parts = _season_from_draws(structure, i, draws) | {"global": draws["seasonal_scale"][:, i]}
        sites |= {f"season{i}_{name}": values / spread for name, values in parts.items()}
    if structure.regressors:
        effects = draws["coefficient"] * regressor_scaling(x)[1] / spread
        slab, others = np.hsplit(effects, [structure.selected])
        sites |= {"regression_coefficients": others} if others.size else {}
        if slab.size:
            sites |= {"slab": slab, "included": draws["included"][:, : slab.shape[1]].astype(int)}
    if structure.outliers:
        sites["outlier_global"] = draws["outlier_scale"] / spread
        sites["outlier_shocks"] = draws["outlier"] / spread
    if structure.volatility:
        sites["volatility_scale"] = scale = draws["volatility_scale"]
        sites["volatility_persistence"] = draws["volatility_persistence"][:, None]
        sites["volatility_path"] = 2 * np.log(draws["volatility"] / noise[:, None]) / scale[:, None]
    if structure.ar_order:
        sites["ar_correlations"] = np.apply_along_axis(to_correlations, 1, draws["ar_coefficient"])
    return _given.with_own_sites(structure, sites, spread, regressor_scaling(x)[1])


def _season_from_draws(structure: Structure, i: int, draws: Draws) -> dict[str, np.ndarray]:
    values = draws["seasonal"][:, i]
    if structure.published:
        period = int(structure.periods[i])
        later = values[:, period:] - values[:, :-period]
        return {"shocks": np.hstack([_twice_differenced(values[:, :period]), later])}
    season, rows, length = structure.seasons[i], structure.rows[i], values.shape[1]
    coefficients, moving = draws["harmonic"][:, rows].copy(), season.drifting
    if not moving:
        return {"coefficients": coefficients}
    # From the last segment's coefficients, each earlier segment's values give its step.
    waves, steps = season.waves(length, length), [draws["drift_step"][:, rows][:, :moving]]
    to_come = 1 - _drift.ramp(season.spacing, structure.ar_order)
    for segment in reversed(range(season.segments(length) - 1)):
        times = slice(segment * season.spacing, (segment + 1) * season.spacing)
        gap = np.tensordot(coefficients, waves[..., times]) - values[:, times]
        design = (waves[:moving, :, times] * to_come).reshape(2 * moving, -1)
        steps.append((gap @ np.linalg.pinv(design)).reshape(-1, moving, 2))
        coefficients[:, :moving] -= steps[-1]
    drift = {
        "drift_steps": np.stack(steps[::-1], 2),
        "drift_scale": draws["drift_scale"][:, rows][:, :moving],
    }
    return drift | {"coefficients": coefficients}


def _twice_differenced(paths: np.ndarray) -> np.ndarray:
    """The first value, the first difference and the second differences of each row."""
    return np.hstack([paths[:, :1], np.diff(paths[:, :2]), np.diff(paths, 2)])
