"""Any sum as a NumPyro function: the specification that its sweep is tested against."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...samplers import kalman
from ...samplers.kalman._simulation import run
from .._components._distributions import StateSpace
from .._components._names import is_component
from .._given import _sites
from .._given._option import coefficient_row
from .._prepare import Conditional, handed
from . import _noise
from ._assembly import Assembly, Data, Latent, domain_of, led, system_of
from ._states import Autoregression
from ._term import Values


def model(assembly: Assembly, data: Data, y: Any) -> Callable[[Array], Latent]:
    """``y`` is in the data's units, or None. It returns the latent values, given a key.

    Shocks and coefficients are standard normal sites, which their scales multiply. AR noise is
    integrated out of the site ``y``.
    """
    setting, given, values = assembly.setting(data), dict(assembly.priors), Values()
    for name, parameter in assembly.parameters(setting).items():
        if name in given:
            values[name] = _sites.sample(name, given[name], domain_of(parameter))
        else:
            values[name] = numpyro.sample(name, parameter.prior)
    for term in assembly.terms:
        values |= term.prior(values, setting)

    coefficients = jnp.zeros(0)
    if assembly.columns:
        scale = assembly.prior_scale(values, setting)
        coefficients = scale * _normals("_coefficients", scale.shape)
    if (regression := assembly.regression) is not None:
        for place in regression.given:
            row = coefficient_row(regression.names[place])
            value = _sites.sample(row, given[row]) * data.x_scale[place]
            coefficients = coefficients.at[assembly.columns[regression].start + place].set(value)

    blocks, noise = assembly.blocks(values, setting), None
    paths = [(jnp.zeros((len(setting.time), 0)),) * 2]
    for number, (term, (places, states)) in enumerate(blocks.items()):
        if isinstance(term, Autoregression) and term.is_noise:
            noise = places, system_of([states], assembly.noise_variance(values, setting))
            paths.append((0 * states.variance,) * 2)
            continue
        first = states.start @ _normals(f"_start_{number}", states.start.shape[1:])
        moves = states.variance > 0  # The root of zero has no gradient.
        sizes = moves * jnp.sqrt(jnp.where(moves, states.variance, 1.0))
        shocks = sizes * _normals(f"_shocks_{number}", sizes.shape)
        paths.append(
            (run((states.transition,), first, jnp.pad(shocks, ((0, 1), (0, 0))))[1:], shocks)
        )
    latent = Latent(values, coefficients, *map(jnp.hstack, zip(*paths, strict=True)))

    drawn = assembly.shown(latent, data)
    shown = _recorded(drawn, values, skipped=("ar",) * (noise is not None))
    ratio = shown.get("volatility", 1.0) / drawn.get(
        "volatility", 1.0
    )  # one, unless it is handed on
    center = sum(
        part for name, part in shown.items() if is_component(name) and name != "volatility"
    )
    is_seen = ~np.isnan(np.asarray(data.y))
    if noise is not None:
        variance = noise[1].shock_variance * jnp.append(ratio**2 + 0 * center, 1.0)[:, None]
        series = _Led(noise[1]._replace(shock_variance=variance), jnp.asarray(center))
        y = numpyro.sample("y", series, obs=None if y is None else jnp.where(is_seen, y, jnp.nan))
    else:
        if assembly.counts:
            is_seen &= np.asarray(data.sizes) > 0
            sizes = np.where(is_seen | (y is None), data.sizes, 1.0)
            series = _noise.distribution(
                assembly.counts, center, sizes, values.get(_noise.OVERDISPERSION)
            )
        else:
            series = dist.Normal(center, jnp.sqrt(assembly.noise_variance(values, setting)) * ratio)
        if y is None or is_seen.all():
            numpyro.sample("y", series, obs=y)
        else:
            numpyro.sample("y", series.mask(is_seen), obs=jnp.where(is_seen, y, 0))

    def with_noise(key: Array) -> Latent:
        if noise is None:
            return latent
        drawn, _ = kalman.step(key, None, noise[1], led(jnp.where(is_seen, y, jnp.nan) - center))
        states = latent.states.at[:, noise[0]].set(drawn.states[1:])
        return latent._replace(
            states=states, shocks=latent.shocks.at[:, noise[0]].set(drawn.shocks[:-1])
        )

    return with_noise


def _normals(name: str, shape: tuple[int, ...]) -> Array:
    drawn: Array = numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))
    return drawn


def _recorded(shown: Mapping[str, Array], values: Values, skipped: tuple[str, ...]) -> Values:
    """Those that are no sites yet. ``to_sites`` hands on a result's own components."""
    recorded = {}
    for name, value in shown.items():
        if name not in values and name not in (*skipped, "included"):
            value = value if (known := handed(f"_{name}")) is None else known
            recorded[name] = numpyro.deterministic(name, value)
    return recorded


class _Led(StateSpace):
    """For a system that has one time before the first."""

    def __init__(self, system: kalman.System, center: Array):
        super().__init__(system, center.shape, loc=center)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            return super().sample(key, sample_shape)
        return jnp.asarray(self.loc + kalman.simulate(key, self.system, (len(self.loc) + 1,))[1:])

    def log_prob(self, value: Array) -> Array:
        if value.ndim > 1:
            return super().log_prob(value)
        return jnp.asarray(kalman.log_likelihood(self.system, led(value - self.loc)))

    def _given(self, key: Array, y: Array) -> Conditional:
        """The noise as far as its past predicts it, and a y with new shocks."""
        drawn, _ = kalman.step(key, None, self.system, led(y - self.loc))
        predicted = drawn.states[1:, 0] - drawn.shocks[:-1, 0]
        noise = dist.Normal(self.loc + predicted, jnp.sqrt(self.system.shock_variance[:-1, 0]))
        new = jnp.where(jnp.isnan(y), self.loc + drawn.states[1:, 0], noise.sample(key))
        return Conditional({"ar": predicted}, new, noise.log_prob(jnp.nan_to_num(y)), noise.loc)
