"""The NumPyro model function of BATS and TBATS, which is their specification."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax

from ...samplers._loop import fused_with_gradient
from ...series._checks import positive
from ...series._errors import InputError
from .._call import has_values, series_of
from .._components import correlations
from ._distribution import InnovationsSeries, call_plainly
from ._frame import Frame
from ._parameters import DAMPING_BOUNDS
from ._structure import Structure, roots
from ._units import Units
from ._warp import Warp

if TYPE_CHECKING:
    from ._spec import Innovations

# The mean and the standard deviation. Within the admissible region they are nearly flat.
_NORMAL_PRIORS = {
    "alpha": (0.5, 1.0),
    "beta": (0.0, 0.5),
    "gamma": (0.0, 0.5),
    "gamma1": (0.0, 0.1),
    "gamma2": (0.0, 0.1),
}
_DEVIATIONS_TO_THE_BOUND = 5
_CENTER_OVER_SCALE = 100.0


def run(
    spec: "Innovations",
    y: Any,
    x: Any,
    length: int | None,
    center: float | None,
    scale: float | None,
    prior_scale: float | None,
) -> None:
    """The model in the data's own units. Arguments are those of ``Innovations.__call__``."""
    is_known = has_values(y)
    y, x, index = series_of(spec, y, x, length)
    frame = Frame.bind(spec, y if is_known else np.ones(len(index)), x, index)
    if not frame.choices.is_settled:
        raise InputError(
            f"{spec!r} leaves choices to a search. Settle every option, or call the model that a "
            "fit chose: summary(idata)['model']."
        )
    (usual,) = frame.units.values()
    spread = positive("scale", usual.spread if scale is None else scale)
    if center is None:
        center = usual.center if is_known else _CENTER_OVER_SCALE * spread * usual.is_transformed
    center = positive("center", center) if usual.is_transformed else center
    if prior_scale is not None or y is None:
        prior_scale = positive("prior_scale", spread if prior_scale is None else prior_scale)
    units = Units(center, spread, usual.is_transformed)
    structure = frame.structure if is_known else Structure(has_gaps=True)
    sites = _sample_bounded(frame)
    sites |= {label: numpyro.sample(label, own[0]) for label, own in _smoothing(frame).items()}
    position = _position(frame, sites)
    _observe(frame.unpadded(units), position, y, structure, prior_scale, call_plainly)


def warped(frame: Frame, units: Units) -> None:
    """The same density, in the coordinates of ``Warp`` and with fused loops, for our own NUTS."""
    warp, sites = Warp(frame, _wall_width(frame)), _sample_bounded(frame)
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
    sites = {site: inside[places] for site, places in _places(frame).items()}
    noise = position[-1] * frame.units[only.box_cox].spread
    return sites | Warp(frame, _wall_width(frame)).sites(inside) | {"noise_scale": noise}


def position_at(frame: Frame, sites: Mapping[str, Array]) -> Array:
    """The inverse of ``sites_near``."""
    position = Warp(frame, _wall_width(frame)).apply(sites, _position(frame, sites))[0]
    noise = sites["noise_scale"] / frame.units[frame.choices.largest.box_cox].spread
    return jnp.append(position, noise)


def _sample_bounded(frame: Frame) -> dict[str, Array]:
    """The power, the damping and the partial autocorrelations, which are all uniform."""
    ranges, sites = {"box_cox": frame.model.box_cox_bounds, "phi": DAMPING_BOUNDS}, {}
    for site, places in _places(frame).items():
        if site in ranges:
            sites[site] = numpyro.sample(site, dist.Uniform(*ranges[site]))
        elif site.endswith("correlations"):
            sites[site] = correlations(site, 1, 1, len(places))
    return sites


def _smoothing(frame: Frame) -> dict[str, tuple[dist.Distribution, int]]:
    """The prior and the place of each smoothing parameter that is free."""
    return {
        label: (dist.Normal(*_NORMAL_PRIORS[name]), place)
        for label, place in frame.parameters.free(frame.choices.largest).items()
        if (name := label.split("[")[0]) in _NORMAL_PRIORS
    }


def _observe(
    frame: Frame,
    position: Array,
    y: Any,
    structure: Structure,
    prior_scale: float | None,
    call: Callable[..., Any],
) -> None:
    (units,), data = frame.units.values(), frame.data(frame.choices.largest)

    # The prior fades from a modulus of one, and is negligible at the bound that estimates obey.
    here, arrays = lax.stop_gradient(position), (data.turns, data.loadings)
    found = call(roots, here, arrays, data.is_live, data.radius)
    values = jnp.where(data.is_live.ravel(), found.values + found.slopes @ (position - here), 0.5)
    excess = jnp.maximum(jnp.abs(values) - 1, 0) / _wall_width(frame)
    numpyro.factor("admissible", -jnp.sum(excess**2) / 2)

    noise = numpyro.sample("noise_scale", dist.HalfCauchy(units.spread))
    series = InnovationsSeries(
        position, noise, data, units, structure, frame.lead, len(frame.y), prior_scale, call
    )
    numpyro.sample("y", series, obs=y)


def _places(frame: Frame) -> dict[str, Any]:
    """Each site's place in a position, or its places."""
    sites: dict[str, Any] = {}
    for label, place in frame.parameters.free(frame.choices.largest).items():
        if "coefficient" in label:
            sites.setdefault(f"{label[:2]}_correlations", []).append(place)
        else:
            sites[label] = place
    return sites


def _position(frame: Frame, sites: Mapping[str, Array]) -> Array:
    parameters = frame.parameters
    position = jnp.asarray(parameters.position(frame.choices.largest, parameters.fixed))
    for site, places in _places(frame).items():
        if site in sites:
            position = position.at[np.array(places)].set(sites[site])
    return position


def _wall_width(frame: Frame) -> float:
    return (frame.radius - 1) / _DEVIATIONS_TO_THE_BOUND
