"""DECOMP's NumPyro model function, which is its specification."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...series._checks import positive
from ...series._errors import InputError
from .._components._distributions import StateSpace, observe
from .._components._sites import correlations
from .._given._option import CENTER, SCALE, Priors
from .._given._sites import WithPriors, known_effects
from .._prepare import Called, Conditional, announce, has_values, prepare_call
from ._candidates import plan
from ._options import ONE_FACTOR, TWO_STEP, Options
from ._structure import Data, Structure

# The scale of a half-Cauchy prior, relative to the noise's, for shocks that accumulate.
_SLOW_PRIOR = 0.1
_SAMPLING_PRIOR_SCALE = 10.0


def scale_prior(label: str, unit: float) -> dist.Distribution:
    return dist.HalfCauchy(unit * (1.0 if label in ("noise_scale", "ar_scale") else _SLOW_PRIOR))


def with_priors(priors: Priors, structure: Structure, unit: float) -> WithPriors:
    """For ``model``, whose scales are in this ``unit``."""
    handler = WithPriors(priors).lags()
    for label in structure.scale_labels:
        handler.scalar(label, unit=unit)
    return handler


def model(
    structure: Structure,
    data: Data,
    y: Any,
    unit: float = 1.0,
    offset: Any = 0.0,
    prior_scale: float | None = None,
    prior_unit: float | None = None,
) -> Array:
    """Half-Cauchy scales and uniform partial autocorrelations, which it returns; then ``y``."""
    count = len(structure.scale_labels)
    values = jnp.asarray(data.held).at[:count].multiply(unit)
    for place, label in enumerate(structure.scale_labels):
        if data.is_free[place]:
            values = values.at[place].set(
                numpyro.sample(label, scale_prior(label, prior_unit or unit))
            )
    if order := int(data.is_free[count:].sum()):
        values = values.at[count : count + order].set(correlations("ar_correlations", 1, 1, order))
    system = structure.system(values, data, prior_scale)
    series = StateSpace(system, data.y.shape, structure.identified_by, offset)
    observe(series, y)
    return values


def run(spec: Options, y: Any, x: Any, length: int | None, *units: float | None) -> None:
    """The model in the data's own units. Arguments are those of ``Decomp.__call__``."""
    center, scale, prior_scale = units
    given = dict(spec.priors)
    center, scale = (
        given.get(k) if v is None else v for k, v in ((CENTER, center), (SCALE, scale))
    )
    if not (is_known := has_values(y)):
        if any(season.kind in (TWO_STEP, ONE_FACTOR) for season in spec._seasons):
            raise InputError(f"{spec!r} takes its seasonal curve from the data. Pass y as values.")
        scale = 1.0 if scale is None else scale
    spec, prepared, y = prepare_call(spec, y, x, length)
    index = prepared.series.index
    frame, axes = plan(spec, prepared.y * is_known, prepared.frame, index)
    if searched := [name for name, orders in axes.items() if len(orders) > 1]:
        raise InputError(
            f"{spec!r} leaves {searched[0]} to a search. Give one number, or call the model that "
            "a fit chose: summary(idata)['model']."
        )
    unit = None if scale is None else positive("scale", scale)
    cell = frame.cell(frame.highest, len(index), unit)
    if y is None and prior_scale is None:
        prior_scale = _SAMPLING_PRIOR_SCALE * cell.unit
    known: dict[str, Any] = {"trend": cell.center if center is None else center, **cell.curves}
    offset = sum(known.values())
    data = cell.data._replace(x=cell.data.x * frame.x_scale)
    is_named, effects = known_effects(spec.priors, frame.x_names)
    if is_named.any():
        known["regression"] = data.x[:, : len(effects)] @ effects
        offset += known["regression"]
        data = data._replace(x=data.x * ~np.pad(is_named, (0, data.x.shape[1] - len(is_named))))
    with with_priors(spec.priors, frame.structure, 1.0):
        values = model(frame.structure, data, y, cell.unit, offset, prior_scale)

    def conditional(key: Array) -> Conditional:
        components = frame.structure.components(values, data)
        found = components.distribution(len(index), values[0], prior_scale, offset)._given(key, y)
        sites = found.sites | {name: found.sites[name] + part for name, part in known.items()}
        sites["coefficient"] = (
            sites.get("coefficient", jnp.zeros(0))[: len(frame.x_names)] + effects
        )
        has = {"ar": spec.ar_order, "regression": data.x.size, "coefficient": frame.x_names}
        return found._replace(sites={name: sites[name] for name in sites if has.get(name, True)})

    announce(Called(spec, prepared, conditional))
