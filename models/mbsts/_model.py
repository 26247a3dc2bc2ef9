"""The NumPyro model function, which is the specification of both sweeps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy import special

from ...samplers import covariance, kalman, spike_slab
from ...samplers.kalman import _simulation
from ...series._checks import FEWEST_VALUES, is_whole
from ...series._errors import InputError
from ...series._periods import season_name
from .. import base
from .._components._distributions import StateSpace, observe
from .._components._scaling import regressor_scaling
from .._given import _sites
from .._prepare import Called, Conditional, announce, has_values, prepare_call
from . import _parameters, _record
from ._data import USUAL_CHANGE, Data, Scaling, arrays
from ._given import Given, correlation_matrix, domain_of
from ._options import Options, Plan
from ._parameters import DAMPING_CONCENTRATION, Parameters
from ._structure import DYNAMICS, Structure
from ._sweep import check_variation


def run(spec: Options, y: Any, x: Any, shape: Any, units: dict[str, Any], has_states: bool) -> None:
    plan, scaling, data, y, prepared = bind(spec, y, x, shape, units)
    structure = plan.structure
    given = Given(spec.priors, plan.rows)
    noise = (
        _given_noise(given, data)
        if given.names_noise
        else _noise(data.noise_prior, spec.expected_r2 is None)
    )
    parameters = Parameters(
        jnp.linalg.cholesky(noise),
        _with_given(
            given, plan.rows.scales, _scales(structure, data.scale_prior, spec.state_prior is None)
        ),
        _with_given(given, plan.rows.dynamics, _dynamics(structure, data.bounds)),
    )
    system = _parameters.system(structure, parameters, data)
    mean = scaling.center + np.arange(len(data.y))[:, None] * data.known_slope
    effect, states = jnp.zeros(()), None
    if structure.candidates:
        odds: Any = np.where(given.is_named(plan.rows.coefficients), -np.inf, data.slab.log_odds)
        usual = _coefficients(structure, data.slab._replace(log_odds=odds))
        effect = _parameters.regression(
            structure, _with_given(given, plan.rows.coefficients, usual), data
        )
    mean += effect
    if has_states:
        states = _states(structure, system, parameters.scales, len(data.y))
        for name, values in _components(structure, states, scaling, data).items():
            numpyro.deterministic(name, values)
        mean += states @ structure.loadings.T
        system = system._replace(shock_variance=jnp.zeros(1), initial_factor=system.diffuse)
    observe(StateSpace(system, data.y.shape, loc=mean), y)

    def conditional(key: Array) -> Conditional:
        path_key, noise_key = jax.random.split(key)
        path, _ = kalman.step(path_key, None, system, y - mean)
        found = _components(structure, path.states if states is None else states, scaling, data)
        seasons: Any = jnp.moveaxis(found.pop("seasonal"), 1, 0) if structure.seasons else []
        found |= dict(zip(map(season_name, structure.periods), seasons, strict=True))
        found |= {"regression": effect.T} if structure.candidates else {}
        noise = jax.random.normal(noise_key, y.shape) @ parameters.noise.T
        signal = mean + path.states @ structure.loadings.T
        replicate = signal + jnp.where(jnp.isnan(y), path.noise, noise)
        return Conditional({name: values.T for name, values in found.items()}, replicate)

    announce(Called(plan.model, prepared, conditional))


def bind(
    spec: Options, y: Any, x: Any, shape: Any, units: dict[str, Any]
) -> tuple[Plan, Scaling, Data, Any, base.Data]:
    """The arrays in the data's own units, the value of the site ``y``, and the prepared input."""
    is_known = has_values(y)
    if not is_known:
        y = y if y is None else y.reshape(len(y), -1)
    length, count = (0, 0) if is_known else _checked_shape(shape if y is None else y.shape)
    spec, prepared, y = prepare_call(spec, y, x, length, (count,))
    values, x = prepared.y.reshape(len(prepared.y), -1), prepared.x
    y, ones = values if is_known else y, np.ones(values.shape[1])
    plan = Plan.of(spec, len(values), prepared.series.names, prepared.regressors)
    check_variation(plan.structure, prepared)
    if is_known:
        scaling = Scaling.of(values, x, spec.standardize)
    else:
        usual = 0 * ones, ones, USUAL_CHANGE * ones
        scaling = Scaling(*usual, None, ones, *regressor_scaling(x))
    scaling = scaling.with_priors(spec.priors, spec.standardize)
    given: dict[str, Any] = {k: _by_series(k, v, ones) for k, v in units.items() if v is not None}
    scaling = scaling._replace(**given, unit=ones, x_unit=np.ones(x.shape[1]))
    if not is_known:
        variance = scaling.change**2 / 2 if spec.standardize else scaling.spread**2
        scaling = scaling._replace(covariance=np.diag(variance))
    return plan, scaling, arrays(plan, scaling, values, x, len(values)), y, prepared


def _by_series(field: str, value: Any, ones: np.ndarray) -> Any:
    if isinstance(value, jax.core.Tracer):
        return value * ones
    least, kind = (-np.inf, "finite") if field == "center" else (0.0, "positive, finite")
    try:
        values = np.broadcast_to(np.asarray(value, float), ones.shape)
    except (TypeError, ValueError):
        values = np.nan * ones
    if not (np.isfinite(values) & (values > least)).all():
        raise InputError(
            f"{'scale' if field == 'spread' else field} is {value!r}. Pass a {kind} number, or one "
            f"for each of the {len(ones)} series."
        )
    return values * ones


def _checked_shape(shape: Any) -> tuple[int, int]:
    is_pair = isinstance(shape, tuple | list) and len(shape) == 2
    if not (is_pair and all(map(is_whole, shape, (FEWEST_VALUES, 1), (np.inf, np.inf)))):
        raise InputError(
            f"shape is {shape!r}. Pass y, a length or (time, series), of {FEWEST_VALUES} or more."
        )
    return shape[0], shape[1]


def _with_given(given: Given, rows: tuple[str, ...], values: Array) -> Array:
    """A row with a given prior has a site of its own, and its entry in the usual one is unused."""
    for place in np.flatnonzero(given.is_named(rows)):
        value = _sites.sample(row := rows[place], dict(given.priors)[row], domain_of(row))
        values = values.at[place].set(jnp.log(value) if row.startswith("cycle_period") else value)
    return values


def _given_noise(given: Given, data: Data) -> Array:
    def draw(row: str, usual: dist.Distribution) -> Array:
        if row in dict(given.priors):
            return _sites.sample(row, dict(given.priors)[row], domain_of(row))
        return jnp.asarray(numpyro.sample(row, usual))

    usual = (
        dist.FoldedDistribution(dist.StudentT(covariance.HALF_T_FREEDOM, 0, k)) for k in data.change
    )
    sizes = jnp.stack(list(map(draw, given.rows.noise, usual)))
    above = jnp.array([draw(row, dist.Uniform(-1.0, 1.0)) for row in given.rows.correlations])
    matrix = correlation_matrix(above, len(sizes))
    if len(sizes) > 2:
        is_valid = jnp.linalg.eigvalsh(matrix)[0] > 0
        numpyro.factor("is_correlation", jnp.where(is_valid, 0.0, -jnp.inf))
        matrix = jnp.where(is_valid, matrix, np.eye(len(sizes)))
    return matrix * sizes * sizes[:, None]


def _noise(prior: covariance.Prior, is_mixed: bool) -> Array:
    scatter = prior.scatter
    if is_mixed:
        mixing = dist.Gamma(0.5, 0.5 / prior.mixing).to_event(1)
        scatter = jnp.diag(numpyro.sample("noise_mixing", mixing))
    wishart = dist.InverseWishart(prior.freedom, scatter)
    covariance: Array = numpyro.sample("noise_covariance", wishart)
    if is_mixed:
        numpyro.factor("noise_floor", -jnp.trace(jnp.linalg.solve(covariance, prior.scatter)) / 2)
    return covariance


def _scales(structure: Structure, prior: covariance.Prior, is_mixed: bool) -> Array:
    scales, first = [jnp.zeros(0)], 0
    for kind, series in structure.scales.items():
        rows, first = slice(first, first + len(series)), first + len(series)
        if not series:
            continue
        if is_mixed:
            scale = np.sqrt(prior.mixing[rows] / prior.freedom)
            each = dist.FoldedDistribution(dist.StudentT(prior.freedom, 0, scale))
        else:
            precision = dist.Gamma(prior.freedom / 2, prior.scatter[rows] / 2)
            each = dist.TransformedDistribution(precision, dist.transforms.PowerTransform(-0.5))
        scales.append(numpyro.sample(f"{kind}_scale", each.to_event(1)))
    return jnp.concatenate(scales)


def _dynamics(structure: Structure, bounds: np.ndarray) -> Array:
    """A site holds only the entries that are sampled."""
    names = [name for name, kind in DYNAMICS.items() for _ in structure.scales[kind]]
    values = jnp.asarray(bounds[0])
    for name in DYNAMICS:
        places = [i for i, other in enumerate(names) if other == name and structure.is_sampled[i]]
        if not places:
            continue
        if name == "cycle_period":
            prior = dist.LogUniform(*np.exp(bounds[:, places])).to_event(1)
            drawn = jnp.log(numpyro.sample(name, prior))
        else:
            power = np.full(len(places), DAMPING_CONCENTRATION if name == "cycle_damping" else 1.0)
            drawn = numpyro.sample(name, dist.Beta(power * 1.0, 1.0).to_event(1))
        values = values.at[np.array(places)].set(drawn)
    return values


def _coefficients(structure: Structure, prior: spike_slab.Prior) -> Array:
    """Equations 12 and 13. What is left out keeps a prior of its own, which nothing else sees."""
    shape = structure.size, structure.regressors
    places = np.ravel_multi_index((structure.owners, structure.columns), shape)
    size = shape[0] * shape[1]
    chances, mean, precision = np.zeros(size), np.zeros(size), np.eye(size)
    chances[places] = special.expit(prior.log_odds)
    precision[np.ix_(places, places)] = prior.precision
    mean[places] = 0 if prior.mean is None else prior.mean
    with numpyro.plate("series", shape[0], dim=-2), numpyro.plate("regressor", shape[1]):
        included = jnp.ravel(numpyro.sample("included", dist.Bernoulli(chances.reshape(shape))))
    precision = precision * jnp.where(np.eye(size), 1, included * included[:, None])
    normal = dist.MultivariateNormal(mean, precision_matrix=precision)
    slab = dist.TransformedDistribution(normal, dist.transforms.ReshapeTransform(shape, (size,)))
    return (included * jnp.ravel(numpyro.sample("coefficient", slab)))[places]


def _states(structure: Structure, system: kalman.System, scales: Array, length: int) -> Array:
    """Without the centers and the known slopes, which the recorded ``trend`` has."""
    size = len(structure.states)
    first = numpyro.sample("first_state", dist.Normal().expand([size]).to_event(1))
    shocks = numpyro.sample("shocks", dist.Normal().expand([length - 1, size]).to_event(2))
    shocks = jnp.pad(shocks, ((0, 1), (0, 0))) * (structure.shocked_by @ scales)
    return _simulation.run(system.transition, system.initial_factor @ first, shocks)


def _components(
    structure: Structure, states: Array, scaling: Scaling, data: Data
) -> dict[str, Array]:
    whole = states + _record.known_states(structure, np.arange(len(states))[:, None], data)
    found = {name: weights @ whole.T for name, weights in structure.readouts.items()}
    return found | {"trend": found["trend"] + scaling.center[:, None]}
