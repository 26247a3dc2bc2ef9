"""DECOMP's NumPyro model function, which is its specification."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ...series._checks import positive
from ...series._errors import InputError
from .._call import has_values, series_of
from .._components import correlations
from .._distributions import StateSpace
from ._candidates import plan
from ._options import ONE_FACTOR, TWO_STEP
from ._structure import Data, Structure

if TYPE_CHECKING:
    from ._spec import Decomp

# The scale of a half-Cauchy prior, relative to the noise's, for shocks that accumulate.
_SLOW_PRIOR = 0.1
_SAMPLING_PRIOR_SCALE = 10.0


def model(
    structure: Structure,
    data: Data,
    y: Any,
    unit: float = 1.0,
    offset: Any = 0.0,
    prior_scale: float | None = None,
) -> None:
    """Half-Cauchy scales and uniform partial autocorrelations; then ``y`` given them."""
    count = len(structure.scale_labels)
    values = jnp.asarray(data.held).at[:count].multiply(unit)
    for place, label in enumerate(structure.scale_labels):
        if data.is_free[place]:
            relative = 1.0 if label in ("noise_scale", "ar_scale") else _SLOW_PRIOR
            values = values.at[place].set(numpyro.sample(label, dist.HalfCauchy(relative * unit)))
    if order := int(data.is_free[count:].sum()):
        values = values.at[count : count + order].set(correlations("ar_correlations", 1, 1, order))
    system = structure.system(values, data, prior_scale)
    series = StateSpace(system, data.y.shape, structure.identified_by, offset)
    numpyro.sample("y", series, obs=y)


def run(
    spec: "Decomp",
    y: Any,
    x: Any,
    length: int | None,
    center: float | None,
    scale: float | None,
    prior_scale: float | None,
) -> None:
    """The model in the data's own units. Arguments are those of ``Decomp.__call__``."""
    if not (is_known := has_values(y)):
        if any(season.kind in (TWO_STEP, ONE_FACTOR) for season in spec._seasons):
            raise InputError(f"{spec!r} takes its seasonal curve from the data. Pass y as values.")
        scale = 1.0 if scale is None else scale
    y, x, index = series_of(spec, y, x, length)
    frame, axes = plan(spec, y if is_known else np.zeros(len(index)), x, index)
    if searched := [name for name, orders in axes.items() if len(orders) > 1]:
        raise InputError(
            f"{spec!r} leaves {searched[0]} to a search. Give one number, or call the model that "
            "a fit chose: summary(idata)['model']."
        )
    cell = frame.cell(
        frame.highest, len(index), None if scale is None else positive("scale", scale)
    )
    if y is None and prior_scale is None:
        prior_scale = _SAMPLING_PRIOR_SCALE * cell.unit
    offset = (cell.center if center is None else center) + sum(cell.curves.values())
    data = cell.data._replace(x=cell.data.x * frame.x_scale)
    model(frame.structure, data, y, cell.unit, offset, prior_scale)
