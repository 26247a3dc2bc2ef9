"""The NumPyro model function of BATS and TBATS, which is their specification.

Each smoothing parameter has a steep boundary near zero and often a long tail. So for NUTS, ``Warp``
writes its distance from zero as a sinh.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax

from ...samplers._loop import fused_with_gradient
from ...series._checks import positive
from ...series._errors import InputError
from ...series._periods import season_name
from .._components._distributions import observe
from .._components._sites import correlations
from .._given._option import CENTER, REAL, SCALE, Row, lag_priors
from .._given._prior import Prior, in_words
from .._given._sites import WithPriors, known_effects, sample
from .._prepare import Called, Conditional, announce, has_values, prepare_call
from . import _filter, _moments, _structure
from ._frame import Frame, Units
from ._options import Options
from ._parameters import DAMPING_BOUNDS
from ._structure import Data, Structure, at, log_inflation, roots, system

# The mean and the standard deviation. Within the admissible region they are nearly flat.
_NORMAL_PRIORS = {
    "alpha": (0.5, 1.0),
    "beta": (0.0, 0.5),
    "gamma": (0.0, 0.5),
    "gamma1": (0.0, 0.1),
    "gamma2": (0.0, 0.1),
}
_DOMAINS = {"phi": (0.0, 1.0)}
_DEVIATIONS_TO_THE_BOUND = 5
_CENTER_OVER_SCALE = 100.0

_LENGTH = 5.0  # in which a parameter grows e-fold. Chains start a tenth of this apart.
_ALPHA_IN_WIDTHS = 50

# An explosive filter's gradient can overflow a kinetic energy to -inf, which NUTS would accept.
_VAST = 1e30


def run(spec: Options, y: Any, x: Any, length: int | None, *units: float | None) -> None:
    """The model in the data's own units. Arguments are those of ``Innovations.__call__``."""
    center, scale, prior_scale = units
    is_known = has_values(y)
    spec, prepared, y = prepare_call(spec, y, x, length)
    frame = Frame.bind(spec, prepared.y, prepared.frame, prepared.series.index)
    if not frame.choices.is_settled:
        raise InputError(
            f"{spec!r} leaves choices to a search. Settle every option, or call the model that a "
            "fit chose: summary(idata)['model']."
        )
    (usual,), given = frame.units.values(), dict(spec.priors)
    center, scale = (
        given.get(k) if v is None else v for k, v in ((CENTER, center), (SCALE, scale))
    )
    spread = positive("scale", usual.spread if scale is None else scale)
    if center is None:
        center = usual.center if is_known else _CENTER_OVER_SCALE * spread * usual.is_transformed
    center = positive("center", center) if usual.is_transformed else center
    if prior_scale is not None or y is None:
        prior_scale = positive("prior_scale", spread if prior_scale is None else prior_scale)
    units = Units(center, spread, usual.is_transformed)
    structure = frame.structure if is_known else Structure(has_gaps=True)
    sites = _sample_bounded(frame)
    sites |= {label: numpyro.sample(label, prior[0]) for label, prior in _smoothing(frame).items()}
    position = _position(frame, sites)
    frame = frame.unpadded(units)
    noise, known = _observe(frame, position, y, structure, prior_scale, call_plainly)
    position = jnp.append(position, noise / units.spread)
    announce(Called(spec, prepared, functools.partial(_conditional, frame, position, *known)))


def _conditional(
    frame: Frame, position: Array, is_known: np.ndarray, values: Array, key: Array
) -> Conditional:
    """A sampled power leaves no one scale, so each component is what it adds in y's units."""
    (units,), (parts_key, noise_key) = frame.units.values(), jax.random.split(key)
    data = jax.tree.map(jnp.asarray, frame.data(only := frame.choices.largest))
    effect = frame.columns @ values / units.spread
    drawn = _moments.draw_parts(frame, parts_key, position, frame.less(data, is_known, effect))
    parts, regression, coefficients = drawn[0], drawn[1] + effect, drawn[2] + values / units.spread
    terms = jnp.column_stack([parts[:, :-1], regression])
    totals = units.restore(jnp.cumsum(terms, axis=1), position[_structure.POWER])
    names = ["trend", *map(season_name, frame.seasons.periods), "ar", "regression"]
    sites = dict(zip(names, jnp.diff(totals, axis=1, prepend=0).T, strict=True))
    sites["coefficient"] = coefficients * units.spread
    has = {"ar": only.p + only.q, "regression": data.x.size, "coefficient": data.x.size}
    noise = position[-1] * jax.random.normal(noise_key, regression.shape)
    noise = jnp.where(np.isnan(frame.y), parts[:, -1], noise)
    replicate = units.restore(terms.sum(axis=1) + noise, position[_structure.POWER])
    return Conditional({name: sites[name] for name in sites if has.get(name, True)}, replicate)


def warped(frame: Frame, units: Units) -> None:
    """The same density, in the coordinates of ``Warp`` and with fused loops, for our own NUTS."""
    warp, sites = Warp(frame, _penalty_width(frame)), _sample_bounded(frame)
    for site, places in warp.places.items():
        anywhere = dist.ImproperUniform(dist.constraints.real_vector, (), (len(places),))
        sites[site] = numpyro.sample(site, anywhere)
    position, log_jacobian = warp.apply(sites, _position(frame, sites))
    priors = [prior.log_prob(position[place]) for prior, place in _smoothing(frame).values()]
    numpyro.factor("smoothing_prior", sum(priors, log_jacobian))
    _observe(frame.unpadded(units), position, frame.y, frame.structure, None, fused_with_gradient)


def sites_near(frame: Frame, position: np.ndarray) -> dict[str, np.ndarray]:
    """The sites of ``warped``, a little inside their supports."""
    parameters, only = frame.parameters, frame.choices.largest
    inside = parameters.start(position[:-1], parameters.bounds(only))[0]
    sites = {site: inside[places] for site, places in frame.site_places.items()}
    noise = position[-1] * frame.units[only.box_cox].spread
    return sites | Warp(frame, _penalty_width(frame)).sites(inside) | {"noise_scale": noise}


def position_at(frame: Frame, sites: Mapping[str, Array]) -> Array:
    """The inverse of ``sites_near``."""
    position = Warp(frame, _penalty_width(frame)).apply(sites, _position(frame, sites))[0]
    noise = sites["noise_scale"] / frame.units[frame.choices.largest.box_cox].spread
    return jnp.append(position, noise)


def _sample_bounded(frame: Frame) -> dict[str, Array]:
    """The power, the damping and the partial autocorrelations; and those with given priors."""
    ranges, sites, given = _ranges(frame), {}, dict(frame.model.priors)
    for site, places in frame.site_places.items():
        if site in given:
            sites[site] = sample(site, given[site], _DOMAINS.get(site, REAL))
            if not isinstance(given[site], Prior):
                numpyro.deterministic(site, sites[site])
        elif site in ranges:
            sites[site] = numpyro.sample(site, dist.Uniform(*ranges[site]))
        elif site.endswith("correlations"):
            with WithPriors(frame.model.priors).lags(site[:2], _structure.LEAST_ARMA_ROOT):
                sites[site] = correlations(site, 1, 1, len(places))
    return sites


def _ranges(frame: Frame) -> dict[str, tuple[float, float]]:
    return {"box_cox": frame.model.box_cox_bounds, "phi": DAMPING_BOUNDS}


def prior_rows(frame: Frame, spread: float) -> dict[str, Row]:
    free, only = frame.parameters.free(frame.choices.largest), frame.choices.largest
    rows = {
        k: Row(in_words(dist.Uniform(*ends)), _DOMAINS.get(k, REAL))
        for k, ends in _ranges(frame).items()
        if k in free
    }
    for label in free:
        if usual := _NORMAL_PRIORS.get(label.split("[")[0]):
            rows[label] = Row(f"{in_words(dist.Normal(*usual))}, where admissible", REAL)
    for kind, order in (("ar", only.p), ("ma", only.q)):
        rows |= lag_priors(
            order * (f"{kind}_coefficient[1]" in free), "Uniform(low=-1, high=1)", kind
        )
    return rows | {"noise_scale": Row(in_words(dist.HalfCauchy(spread)))}


def _smoothing(frame: Frame) -> dict[str, tuple[dist.Distribution, int]]:
    """The prior and the place of each smoothing parameter that is free, and has no given one."""
    return {
        label: (dist.Normal(*_NORMAL_PRIORS[name]), place)
        for label, place in frame.parameters.free(frame.choices.largest).items()
        if (name := label.split("[")[0]) in _NORMAL_PRIORS and label not in dict(frame.model.priors)
    }


def _observe(
    frame: Frame,
    position: Array,
    y: Any,
    structure: Structure,
    prior_scale: float | None,
    call: Callable[..., Any],
) -> tuple[Array, tuple[np.ndarray, Array]]:
    """Returns the noise's scale, and ``known_effects``."""
    (units,), data = frame.units.values(), frame.data(frame.choices.largest)

    # The prior fades from a modulus of one, and is negligible at the bound that estimates obey.
    here, arrays = lax.stop_gradient(position), (data.turns, data.loadings)
    found = call(roots, here, arrays, data.is_live, data.radius)
    values = jnp.where(data.is_live.ravel(), found.values + found.slopes @ (position - here), 0.5)
    excess = jnp.maximum(jnp.abs(values) - 1, 0) / _penalty_width(frame)
    numpyro.factor("admissible", -jnp.sum(excess**2) / 2)

    priors = frame.model.priors
    with WithPriors(priors).scalar("noise_scale"):
        noise = numpyro.sample(
            "noise_scale", dist.HalfCauchy(dict(priors).get(SCALE, units.spread))
        )
    is_known, effects = known_effects(priors, [] if frame.x is None else list(frame.x))
    data = frame.less(data, is_known, np.zeros(len(frame.y)))
    series = InnovationsSeries(
        position, noise, data, units, structure, frame.lead, len(frame.y), prior_scale, call
    )
    if is_known.any():
        series.loc = frame.columns @ effects
    observe(series, y)
    return jnp.asarray(noise), (is_known, effects)


def _position(frame: Frame, sites: Mapping[str, Array]) -> Array:
    parameters = frame.parameters
    position = jnp.asarray(parameters.position(frame.choices.largest, parameters.fixed))
    for site, places in frame.site_places.items():
        if site in sites:
            position = position.at[np.array(places)].set(sites[site])
    return position


def _penalty_width(frame: Frame) -> float:
    return (frame.radius - 1) / _DEVIATIONS_TO_THE_BOUND


class Warp:
    def __init__(self, frame: Frame, penalty_width: float):
        """A period's two gammas share a site, since their constraints meet where both are zero."""
        self.places: dict[str, list[int]] = {}
        self._units: dict[str, float] = {}
        for label, place in frame.parameters.free(frame.choices.largest).items():
            if label in dict(frame.model.priors):
                continue
            if label in ("alpha", "beta"):
                site, widths = f"{label}_warped", _ALPHA_IN_WIDTHS if label == "alpha" else 1.0
            elif label.startswith("gamma"):
                period = frame.seasons.periods[(place - _structure.GAMMAS) // 2]
                site, widths = f"gamma_warped[{period}]", 1.0
                widths *= 1 if frame.seasons.is_trigonometric else period  # All its roots share it.
            else:
                continue
            self.places.setdefault(site, []).append(place)
            self._units[site] = widths * penalty_width

    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        shifted, sites = position.copy(), {}
        shifted[_structure.BETA] -= self._least_beta(position)
        for site, places in self.places.items():
            values = shifted[places] / self._units[site]
            sites[site] = _LENGTH * values * np.arcsinh(size := _norm(values)) / size
        return sites

    def apply(self, sites: Mapping[str, Array], position: Array) -> tuple[Array, Any]:
        """``position`` with the smoothing parameters in, and the log Jacobian less a constant."""
        log_jacobian: Any = 0.0
        for site, places in self.places.items():
            size = _norm(point := sites[site] / _LENGTH)
            stretch = jnp.sinh(size) / size
            position = position.at[np.array(places)].set(self._units[site] * stretch * point)
            log_jacobian += jnp.log(jnp.cosh(size)) + (len(places) - 1) * jnp.log(stretch)
        return position.at[_structure.BETA].add(self._least_beta(position)), log_jacobian

    def _least_beta(self, position: Any) -> Any:
        """Where an eigenvalue passes through one, whatever the seasons do."""
        return (
            position[_structure.ALPHA] * (1 - 1 / position[_structure.PHI])
            if "beta_warped" in self.places
            else 0.0
        )


def _norm(values: Any) -> Any:
    return ((values**2).sum() + 1e-20) ** 0.5


def call_plainly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A fused loop needs our compiler options, which a user's own program lacks."""
    return function(*jax.tree.map(jnp.asarray, arguments))


class InnovationsSeries(dist.Distribution):
    """``log_prob`` takes NaN as missing. It is improper unless there is a ``prior_scale``.

    The first ``lead`` times are unobserved. ``noise`` and ``prior_scale`` are in the data's units.
    """

    pytree_data_fields = ("position", "noise", "data", "loc")
    pytree_aux_fields = ("units", "structure", "lead", "prior_scale", "call")
    support = dist.constraints.real_vector

    def __init__(
        self,
        position: Array,
        noise: Array,
        data: Data,
        units: Units,
        structure: Structure,
        lead: int,
        length: int,
        prior_scale: float | None,
        call: Callable[..., Any],
    ) -> None:
        self.position, self.noise, self.data, self.units = position, noise, data, units
        self.structure, self.lead, self.prior_scale, self.call = structure, lead, prior_scale, call
        self.loc: Any = 0.0
        super().__init__(event_shape=(length,), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            keys = jax.random.split(key, sample_shape[0])
            return jax.vmap(lambda key: self.sample(key, sample_shape[1:]))(keys)
        if self.prior_scale is None:
            raise ValueError("A flat prior cannot be sampled. Pass prior_scale.")
        data, units, length = self.data, self.units, len(self.data.y)
        normals = jax.random.normal(key, (length + len(data.is_profiled),)) / units.spread
        first_state, regression = at(self.prior_scale * normals[length:] * data.is_profiled, data)
        dynamics, nothing = system(self.position, data.turns, data.loadings), jnp.zeros(length)
        shocks, whole = self.noise * normals[:length, None], jnp.ones((1, first_state.shape[1]))
        parts = _filter.parts(dynamics, first_state[..., None], nothing, nothing > 0, shocks, whole)
        values = parts.sum(axis=(1, 2)) + regression
        y = units.restore(values, self.position[_structure.POWER])
        return self.loc + jnp.pad(y, (self.lead, 0), constant_values=jnp.nan)

    def log_prob(self, value: Array) -> Array:
        if value.ndim > 1:
            return jax.vmap(self.log_prob)(value)
        value = value - self.loc
        units, noise, observed = self.units, self.noise, ~jnp.isnan(value[self.lead :])
        y = units.standardize(jnp.where(observed, value[self.lead :], units.center), jnp)
        precision = 0.0 if self.prior_scale is None else (noise / self.prior_scale) ** 2
        data = self.data._replace(y=y, observed=observed)
        fit = self.structure.profile(self.position, data, precision, self.call)

        best, is_used = lax.stop_gradient(fit.best), fit.scales > 0  # The envelope theorem applies.
        squares = jnp.sum((fit.columns @ jnp.append(best, 1)) ** 2) + precision * best @ best
        half_log_determinant = jnp.log(jnp.diag(fit.factor) / jnp.where(is_used, fit.scales, 1))
        log_width = jnp.log(2 * jnp.pi * noise**2) / 2
        each_unknown = log_width if self.prior_scale is None else jnp.log(precision) / 2
        jacobian = (self.position[_structure.POWER] - 1) * units.stretch * y.sum()
        normalizer = is_used.sum() * each_unknown - observed.sum() * log_width + jacobian
        normalizer -= log_inflation(fit) / 2
        total = normalizer - half_log_determinant.sum() - squares * (units.spread / noise) ** 2 / 2
        return jnp.where(jnp.abs(total) < _VAST, total, -jnp.inf)
