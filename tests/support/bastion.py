"""A tiny BASTION problem, and the map between NumPyro's sites and the sweep's state."""

from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.util import log_density

from seasonax.models._components._seasons import Season
from seasonax.models.bastion import _given
from seasonax.models.bastion._model import model
from seasonax.models.bastion._sites import sites_from_state, state_from_sites
from seasonax.models.bastion._structure import Roughness, Structure
from seasonax.models.bastion._sweep import Sweep
from seasonax.samplers._compiler import compile_program

LENGTH, SIZE = 21, 32
OBSERVED = ~np.isin(np.arange(LENGTH), [0, 9, 10, 20])
# Rough enough that every sparse term shows in so few points.
ROUGHNESS = Roughness(3.0, 60.0)

UNIT = 10.0  # of the data, in which given priors are

_NARROW = {"first_level_sd": 2.0, "first_slope_sd": 0.5, "vague_log_variance_sd": 1.0}
RECOMMENDED = Structure(
    periods=(4, 60),
    published=False,
    seasons=(Season(4, (1, 2), 8, edges=4), Season(60, (1, 2), 120)),
    outliers=True,
    volatility=True,
    level_shifts=True,
    ar_order=2,
    regressors=2,
    **_NARROW,
)
PUBLISHED = Structure((3, 7), True, (), True, True, False, 0, regressors=1, **_NARROW)
PLAIN = replace(
    RECOMMENDED,
    periods=(4,),
    seasons=(Season(4, (1, 2), 8),),
    regressors=0,
    outliers=False,
    volatility=False,
    ar_order=0,
)
SELECTING = replace(
    PLAIN,
    seasons=(Season(4, (1, 2), 8, is_fixed=True),),
    regressors=3,
    selected=2,
    inclusion=0.3,
    adaptive=False,
)


@dataclass(frozen=True)
class Problem:
    """Sites are a dictionary of every sampled value, with the complete series under "y"."""

    structure: Structure

    @property
    def _x(self):
        return np.random.default_rng(0).normal(size=(LENGTH, self.structure.regressors))

    @property
    def _x_scale(self):
        return np.arange(2.0, 2 + self.structure.regressors)

    def _model(self, y):
        with _given.in_function(self.structure, UNIT, self._x_scale):
            model(self.structure, y, OBSERVED, self._x, ROUGHNESS)

    def simulate(self, key, given=None):
        """Draw from the NumPyro model whichever sites are not given."""
        seeded = handlers.seed(handlers.substitute(self._model, given or {}), key)
        trace = handlers.trace(seeded).get_trace(None)
        drawn = {name: site for name, site in trace.items() if site["type"] == "sample"}
        return {name: site["value"] for name, site in drawn.items() if name != "ar_is_stable"}

    @partial(jax.jit, static_argnums=0)
    def log_density(self, sites):
        latent = {"y_missing": sites["y"][~OBSERVED]} | sites
        y = latent.pop("y")
        return log_density(self._model, (y,), {}, latent)[0]

    @partial(jax.jit, static_argnums=0)
    def data(self, sites):
        blank = Sweep(self.structure).data(np.where(OBSERVED, 0.0, np.nan), SIZE, self._x)
        y = jnp.pad(sites["y"] * OBSERVED, (0, SIZE - LENGTH))
        return blank._replace(y=y, roughness=ROUGHNESS, spread=UNIT, x_scale=self._x_scale)

    @partial(jax.jit, static_argnums=0)
    def state(self, sites):
        given = handlers.trace(handlers.substitute(self._model, sites)).get_trace(None)
        values = {name: site["value"] for name, site in given.items()}
        return state_from_sites(self.structure, values, self.data(sites))

    def sites(self, state, before, key=None):
        """The inverse of ``state``. What the sweep does not hold is carried over from before."""
        sites = sites_from_state(self.structure, state, self.data(before), LENGTH)
        sites["y"] = jnp.where(OBSERVED, before["y"], sites["y"])
        if state.outlier is not None:
            old_scale = (
                before["outlier_global"] * before["outlier_local"] * before["outlier_mixing"]
            )
            unseen = before["outlier_shocks"] / old_scale * state.outlier.scale[:LENGTH]
            sites["outlier_shocks"] = jnp.where(OBSERVED, sites["outlier_shocks"], unseen)
        if self.structure.selected:  # A slab that is left out keeps its prior.
            unseen = jax.random.normal(key, (self.structure.selected,))
            sites["included"] |= _given.is_named(self.structure)[: len(unseen)]
            sites["slab"] = jnp.where(sites["included"], sites["slab"], unseen)
        sites = _given.with_own_sites(self.structure, sites, UNIT, self._x_scale)
        for name in {"_slab", "_regression_coefficients"} & before.keys():  # Named ones are unused.
            count = self.structure.selected
            is_named = np.split(_given.is_named(self.structure), [count])[name != "_slab"]
            scale = (
                1.0 if name == "_slab" else sites["regression_global"] / before["regression_global"]
            )
            sites[name] = jnp.where(is_named, scale * before[name], sites[name])
        return {name: sites[name] for name in before}

    def move(self, step, key, sites):
        """Apply ``step(key, state, data) -> state`` to sites."""
        return self.sites(
            step(key, self.state(sites), self.data(sites)), sites, jax.random.fold_in(key, 99)
        )


def for_each(function, sites):
    """``function(key, sites)`` for each of a batch of sites, with independent keys."""
    inputs = jax.random.split(jax.random.key(0), len(sites["y"])), sites

    def run(inputs):
        return jax.lax.map(lambda pair: function(*pair), inputs)

    return compile_program(run, inputs)(inputs)


@cache
def prior_draws(problem, count):
    """Sites from the NumPyro model. Each is also an exact posterior draw given its own y."""
    draw = jax.jit(jax.vmap(problem.simulate))
    return jax.device_get(draw(jax.random.split(jax.random.key(1), count)))
