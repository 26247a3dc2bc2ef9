"""A tiny BASTION problem, and the map between NumPyro's sites and the sweep's state."""

from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.util import log_density

from seasonax.inference._compile import compile_program
from seasonax.models._harmonics import Season
from seasonax.models.bastion._model import model
from seasonax.models.bastion._state import CycleSeasons, HarmonicSeasons
from seasonax.models.bastion._structure import Structure
from seasonax.models.bastion._sweep import Sweep
from seasonax.samplers import horseshoe, trend, volatility
from seasonax.samplers._random import light_key

LENGTH, SIZE = 21, 32
OBSERVED = ~np.isin(np.arange(LENGTH), [0, 9, 10, 20])
# Rough enough that every sparse term shows in so few points.
ROUGHNESS = 3.0

_NARROW = {"first_level_sd": 2.0, "first_slope_sd": 0.5, "vague_log_variance_sd": 1.0}
RECOMMENDED = Structure(
    (4, 60), False, (Season(4, (1, 2), 8), Season(60, (1, 2), 120)), True, True, True, 2, **_NARROW
)
PUBLISHED = Structure((3, 7), True, (), True, True, False, 0, **_NARROW)
PLAIN = replace(
    RECOMMENDED,
    periods=(4,),
    seasons=RECOMMENDED.seasons[:1],
    outliers=False,
    volatility=False,
    ar_order=0,
)


def _pad(values, before=0, fill=0.0):
    return jnp.pad(values, (before, SIZE - before - len(values)), constant_values=fill)


@dataclass(frozen=True)
class Problem:
    """Sites are a dictionary of every sampled value, with the complete series under "y"."""

    structure: Structure

    @property
    def _template(self):
        sweep = Sweep(self.structure)
        data = sweep.data(np.where(OBSERVED, 0.0, np.nan), SIZE)
        data = data._replace(roughness=jnp.float64(ROUGHNESS))
        return data, sweep.init(jax.random.key(0), data)

    def simulate(self, key, given=None):
        """Draw from the NumPyro model whichever sites are not given."""
        seeded = handlers.seed(handlers.substitute(model, given or {}), key)
        trace = handlers.trace(seeded).get_trace(
            self.structure, None, OBSERVED, roughness=ROUGHNESS
        )
        return {name: site["value"] for name, site in trace.items() if site["type"] == "sample"}

    @partial(jax.jit, static_argnums=0)
    def log_density(self, sites):
        latent = {"y_missing": sites["y"][~OBSERVED]} | sites
        y = latent.pop("y")
        return log_density(model, (self.structure, y, OBSERVED), {"roughness": ROUGHNESS}, latent)[
            0
        ]

    @partial(jax.jit, static_argnums=0)
    def data(self, sites):
        return self._template[0]._replace(y=_pad(sites["y"] * OBSERVED))

    @partial(jax.jit, static_argnums=0)
    def state(self, sites):
        structure, state = self.structure, self._template[1]
        given = handlers.trace(handlers.substitute(model, sites))
        trace = given.get_trace(structure, None, OBSERVED, roughness=ROUGHNESS)
        seasonal = jax.vmap(_pad)(trace["seasonal"]["value"])
        level, shocks = _pad(trace["trend"]["value"]), _pad(sites["trend_shocks"])
        if structure.published:  # Undo the centring.
            firsts = jnp.stack([sites[f"season{i}_shocks"][0] for i in range(len(seasonal))])
            means = firsts - seasonal[:, 0]
            level, seasonal = level - means.sum(), seasonal + means[:, None]
        shifts = _pad(sites.get("shift_shocks", jnp.zeros(0)), 1).at[0].set(shocks[0])
        outlier = _pad(OBSERVED * sites.get("outlier_shocks", 0.0))
        noise = _pad(sites["y"]) - level - seasonal.sum(axis=0) - outlier
        state = state._replace(
            path=trend.Path(level, shocks.at[0].set(0.0), shifts, outlier, noise),
            seasonal=seasonal,
            seasons=self._seasons(sites),
            slope=horseshoe.State(sites["trend_global"], _pad(sites["trend_local"], 2, 1.0)),
            correlations=sites.get("ar_correlations", jnp.zeros(0)),
            noise=state.noise._replace(level=sites["log_variance"]),
        )
        if structure.level_shifts:
            local = _pad(sites["shift_local"], 1, 1.0)
            state = state._replace(shift=state.shift._replace(local_scale=local))
        if structure.outliers:
            local = (_pad(sites[f"outlier_{part}"], 0, 1.0) for part in ("local", "mixing"))
            state = state._replace(outlier=horseshoe.PlusState(sites["outlier_global"], *local))
        if structure.volatility:
            parameters = sites["volatility_persistence"][0], sites["volatility_scale"]
            path = _pad(sites["volatility_path"])
            state = state._replace(noise=volatility.State(sites["log_variance"], *parameters, path))
        return state

    def _seasons(self, sites):
        def each(part, default=None):
            count = len(self.structure.periods)
            return [sites.get(f"season{i}_{part}", default) for i in range(count)]

        scales = jnp.stack(each("global"))
        if self.structure.published:
            local = jnp.stack([_pad(values, 2, 1.0) for values in each("local")])
            shocks = jnp.stack([_pad(values) for values in each("shocks")])
            return CycleSeasons(shocks, horseshoe.State(scales, local))
        blank = self._template[1].seasons
        local, steps = blank.shrinkage.local_scale, list(blank.drift_steps)
        for i, (values, moves) in enumerate(zip(each("local"), each("drift_steps"), strict=True)):
            local = local.at[i, : len(values)].set(values)
            if moves is not None:
                steps[i] = steps[i].at[:, : moves.shape[1]].set(moves)
        return HarmonicSeasons(
            jnp.concatenate(each("coefficients")),
            horseshoe.State(scales, local),
            tuple(steps),
            tuple(each("drift_scale", jnp.zeros(0))),
        )

    def sites(self, state, before):
        """The inverse of ``state``. What the sweep does not hold is carried over from before."""
        path, seasons = state.path, state.seasons
        signal = (path.level + state.seasonal.sum(axis=0) + path.outlier)[:LENGTH]
        sites = {
            "y": jnp.where(OBSERVED, before["y"], signal + path.noise[:LENGTH]),
            "log_variance": state.noise.level,
            "trend_global": state.slope.global_scale,
            "trend_local": state.slope.local_scale[2:LENGTH],
            "trend_shocks": path.slope_shock.at[0].set(path.level_shock[0])[:LENGTH],
            "shift_shocks": path.level_shock[1:LENGTH],
            "ar_correlations": state.correlations,
            "volatility_persistence": state.noise.persistence[None],
            "volatility_scale": state.noise.scale,
            "volatility_path": state.noise.path[:LENGTH],
        }
        if state.shift is not None:
            sites["shift_local"] = state.shift.local_scale[1:LENGTH]
        if state.outlier is not None:
            old_scale = (
                before["outlier_global"] * before["outlier_local"] * before["outlier_mixing"]
            )
            unseen = before["outlier_shocks"] / old_scale * state.outlier.scale[:LENGTH]
            sites["outlier_shocks"] = jnp.where(OBSERVED, path.outlier[:LENGTH], unseen)
            sites["outlier_global"] = state.outlier.global_scale
            sites["outlier_local"] = state.outlier.local_scale[:LENGTH]
            sites["outlier_mixing"] = state.outlier.mixing_scale[:LENGTH]
        first = 0
        for i, (scale, local) in enumerate(zip(*seasons.shrinkage, strict=True)):
            sites[f"season{i}_global"] = scale
            if self.structure.published:
                sites[f"season{i}_local"] = local[2:LENGTH]
                sites[f"season{i}_shocks"] = seasons.shocks[i, :LENGTH]
                continue
            plan = self.structure.seasons[i]
            terms = len(plan.weights)
            sites[f"season{i}_local"] = local[:terms]
            sites[f"season{i}_coefficients"] = seasons.coefficients[first : first + terms]
            sites[f"season{i}_drift_scale"] = seasons.drift_scales[i]
            sites[f"season{i}_drift_steps"] = seasons.drift_steps[i][:, : plan.segments(LENGTH)]
            first += terms
        return {name: sites[name] for name in before}

    def move(self, step, key, sites):
        """Apply ``step(key, state, data) -> state`` to sites."""
        return self.sites(step(key, self.state(sites), self.data(sites)), sites)


def for_each(function, sites):
    """``function(key, sites)`` for each of a batch of sites, with independent keys."""
    inputs = jax.random.split(jax.random.key(0), len(sites["y"])), sites

    def run(inputs):
        return jax.lax.map(lambda pair: function(light_key(pair[0]), pair[1]), inputs)

    return compile_program(run, inputs)(inputs)


@cache
def prior_draws(problem, count):
    """Sites from the NumPyro model. Each is also an exact posterior draw given its own y."""
    draw = jax.jit(jax.vmap(lambda key: problem.simulate(light_key(key))))
    return jax.device_get(draw(jax.random.split(jax.random.key(1), count)))
