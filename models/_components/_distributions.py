"""NumPyro distributions that the models share."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax

from ...samplers import kalman
from ...samplers._autoregression import predictor
from ...series._errors import InputError
from .._prepare import NOISE, POWER, SIGNAL, Conditional, handed


class Autoregressive(dist.Distribution):
    """``loc`` plus AR noise that starts stationary and has innovations N(0, scale[t]^2).

    ``loc`` and ``scale`` have shape (time,). ``correlations`` has shape (lag,), and holds the
    partial autocorrelations.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "loc": dist.constraints.real_vector,
        "scale": dist.constraints.independent(dist.constraints.positive, 1),
        "correlations": dist.constraints.independent(dist.constraints.interval(-1, 1), 1),
    }
    support = dist.constraints.real_vector

    def __init__(self, loc: Array, scale: Array, correlations: Array) -> None:
        self.loc, self.scale, self.correlations = loc, scale, correlations
        super().__init__(event_shape=loc.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        coefficients, inflation = predictor(self.correlations, len(self.loc))
        normals = jax.random.normal(key, (*sample_shape, len(self.loc)))
        innovations = jnp.moveaxis(normals * self.scale * jnp.sqrt(inflation), -1, 0)

        def step(past: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            value = past @ inputs[0] + inputs[1]
            return jnp.concatenate([value[..., None], past], axis=-1)[..., :-1], value

        start = jnp.zeros((*sample_shape, len(self.correlations)))
        return self.loc + jnp.moveaxis(lax.scan(step, start, (coefficients, innovations))[1], 0, -1)

    def log_prob(self, value: Array) -> Array:
        noise, steps = value - self.loc, predictor(self.correlations, len(self.loc))
        scale = self.scale * jnp.sqrt(steps.inflation)
        return jnp.sum(jax.scipy.stats.norm.logpdf(noise, steps.predict(noise), scale), axis=-1)


class StudentAutoregressive(dist.Distribution):
    """``loc``, of shape (time,), plus AR(1) noise with Student-t innovations.

    Only the times that are ``used`` count. After a gap, an innovation has the scale that the
    missed ones would add up to if they were normal.
    """

    support = dist.constraints.real_vector
    pytree_data_fields = ("loc", "scale", "correlation", "freedom")
    pytree_aux_fields = ("used",)

    def __init__(
        self, loc: Array, scale: Array, correlation: Array, freedom: Array, used: np.ndarray
    ) -> None:
        self.loc, self.scale, self.correlation, self.freedom = loc, scale, correlation, freedom
        self.used = tuple(np.flatnonzero(used).tolist())
        super().__init__(event_shape=loc.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.filled(key, jnp.full((*sample_shape, len(self.loc)), jnp.nan))

    def filled(self, key: Array, value: Array) -> Array:
        """``value``, with each time that is NaN or is not used drawn given the earlier ones."""
        carried, scale = self._steps(times := np.arange(len(self.loc)))
        shocks = jax.random.t(key, self.freedom, value.shape) * scale
        known = jnp.where(np.isin(times, self.used), value - self.loc, jnp.nan)

        def step(last: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            noise = jnp.where(jnp.isnan(inputs[2]), inputs[0] * last + inputs[1], inputs[2])
            return noise, noise

        inputs = carried, jnp.moveaxis(shocks, -1, 0), jnp.moveaxis(known, -1, 0)
        path = lax.scan(step, jnp.zeros(value.shape[:-1]), inputs)[1]
        return self.loc + jnp.moveaxis(path, 0, -1)

    def log_prob(self, value: Array) -> Array:
        times = np.array(self.used)
        noise, (carried, scale) = (value - self.loc)[..., times], self._steps(times)
        steps = dist.StudentT(self.freedom, carried * jnp.roll(noise, 1, axis=-1), scale)
        return jnp.sum(steps.log_prob(noise), axis=-1)

    def _steps(self, times: np.ndarray) -> tuple[Array, Array]:
        """The share of the last value that each keeps, and the scale of the rest."""
        gaps, kinds = np.unique(np.diff(times), return_inverse=True)
        shares = jnp.stack([*(self.correlation ** int(gap) for gap in gaps), 0.0])
        scales = self.scale * jnp.sqrt((1 - shares**2) / (1 - self.correlation**2))
        return shares[np.append(-1, kinds)], scales[np.append(-1, kinds)]


class StateSpace(dist.Distribution):
    """A series from a linear Gaussian system, with the states integrated out.

    ``log_prob`` is ``kalman.log_likelihood``, and takes NaN as missing. It is improper unless
    the system has a ``prior_scale``, which ``sample`` therefore needs.

    Args:
        system: a ``seasonax.samplers.kalman.System``.
        shape: of the series, (time,) or (time, series).
        identified_by: as in ``kalman.log_likelihood``.
        loc: a known part of the series, which broadcasts to ``shape``.
        readouts: the components that ``fit`` reports, as ``Component.readouts`` gives them.
    """

    pytree_data_fields = ("system", "loc", "readouts")
    pytree_aux_fields = ("identified_by", "coefficients")

    def __init__(
        self,
        system: kalman.System,
        shape: tuple[int, ...],
        identified_by: int | None = None,
        loc: Any = 0.0,
        readouts: dict[str, Array] | None = None,
    ) -> None:
        self.system, self.identified_by, self.loc = system, identified_by, loc
        self.readouts = readouts
        # By name, the places of coefficients among the states and then the regressors.
        self.coefficients: tuple[tuple[str, tuple[int, ...]], ...] = ()
        super().__init__(event_shape=tuple(shape))

    @property
    def support(self) -> dist.constraints.Constraint:
        return dist.constraints.independent(dist.constraints.real, len(self.event_shape))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if not sample_shape:
            return self.loc + kalman.simulate(key, self.system, self.event_shape)
        keys = jax.random.split(key, sample_shape[0])
        return jax.vmap(lambda key: self.sample(key, sample_shape[1:]))(keys)

    def log_prob(self, value: Array) -> Array:
        if value.ndim > len(self.event_shape):
            return jax.vmap(self.log_prob)(value)
        if value.shape != self.event_shape:
            raise ValueError(f"The series has shape {value.shape}. Pass {self.event_shape}.")
        return kalman.log_likelihood(self.system, value - self.loc, self.identified_by)

    def _given(self, key: Array, y: Array) -> Conditional:
        """A draw of each readout and of the coefficients given ``y``, and then of a new y."""
        if not self.readouts:
            raise InputError(
                "StateSpace has no readouts, so its components are unknown. Pass them, or build it "
                "with the method distribution of seasonax.models.structural."
            )
        state_key, noise_key = jax.random.split(key)
        weights = jnp.stack(list(self.readouts.values()), axis=-2)
        if places := [place for _, each in self.coefficients for place in each]:
            units = jnp.eye(weights.shape[-1])[np.array(places)]
            units = jnp.broadcast_to(units, (*weights.shape[:-2], *units.shape))
            weights = jnp.concatenate([weights, units], -2)
        values = kalman.draw(state_key, self.system, y - self.loc, weights).values
        parts, rest = jnp.split(values.T, [len(self.readouts)])
        sites = dict(zip(self.readouts, parts, strict=True))
        for name, each in self.coefficients:
            paths, rest = jnp.split(rest, [len(each)])
            sites[name] = paths if name.endswith("dynamic_coefficient") else paths[:, 0]
        noise = dist.Normal(self.loc + parts.sum(axis=0), jnp.sqrt(self.system.noise_variance))
        density = noise.log_prob(jnp.nan_to_num(y))
        return Conditional(sites, noise.sample(noise_key), density, noise.loc)


def observe(series: dist.Distribution, y: Any) -> None:
    """The site of y, whose states are integrated out unless ``to_sites`` has handed them on."""
    if y is None and (signal := handed(SIGNAL)) is not None:
        if len(signal) != (shape := series.event_shape)[0]:
            raise InputError(f"length is {shape[0]}, but the result has {len(signal)}. Pass that.")
        noise = dist.MultivariateNormal(signal, scale_tril=handed(NOISE)).to_event(1)
        steps = [dist.transforms.ReshapeTransform(shape, signal.shape)]
        if (power := handed(POWER)) is not None:
            steps += (
                dist.transforms.AffineTransform(1, power),
                dist.transforms.PowerTransform(1 / power),
            )
        series = dist.TransformedDistribution(noise, steps)
    numpyro.sample("y", series, obs=y)
