"""What a fit keeps of each draw of a sum, and under which names."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...series._periods import season_name
from .._components._names import ORIGIN, is_term
from ..base import Variable
from ._assembly import Assembly, Data, Latent
from ._states import MovingCoefficient

# For forecasts: the last states, the columns' coefficients, and the values that no row shows.
LAST_STATE, COLUMNS, HIDDEN = "last_state", "column_coefficient", "hidden_value"


def record(assembly: Assembly, latent: Latent, data: Data) -> dict[str, Array]:
    """Rows such as ``seasonal_scale[12]`` are stacked under their variable."""
    shown, last = assembly.shown(latent, data), data.setting.length - 1
    seasons = [shown.pop(season_name(period)) for period in assembly.periods]
    timed = assembly.timed(assembly.setting(data))
    shown |= {name: jnp.moveaxis(shown[name], 0, -1) for name in timed & shown.keys()}
    kept = {"trend": shown.pop("trend")} | ({"seasonal": jnp.stack(seasons)} if seasons else {})
    for name, rows in _by_variable(shown).items():
        kept[name] = jnp.stack([shown[row] for row in rows]) if rows != [name] else shown[name]
    hidden = [
        (value[last] if name in timed else value).ravel()
        for name, value in sorted(latent.values.items())
        if name.startswith("_")
    ]
    origin = {
        LAST_STATE: latent.states[last],
        COLUMNS: latent.coefficients,
        HIDDEN: jnp.concatenate([jnp.zeros(0), *hidden]),
    }
    return {name: 1.0 * value for name, value in (kept | origin).items() if value.size}


def _by_variable(rows: Mapping[str, Any]) -> dict[str, list[str]]:
    variables: dict[str, list[str]] = {}
    for row in sorted(rows, key=lambda row: (not is_term(row), row.partition("[")[0], row)):
        variables.setdefault(row.partition("[")[0], []).append(row)
    return variables


def layout(
    assembly: Assembly, data: Data, latent: Latent, unknown: np.ndarray
) -> tuple[dict[str, Variable], dict[str, np.ndarray]]:
    """The variables and their coordinates. ``latent`` holds only shapes.

    ``unknown`` is NaN at the times that lack a regressor.
    """
    rows, shapes = {}, {}

    def look(latent: Latent, data: Data) -> None:
        rows.update(_by_variable(assembly.shown(latent, data)))
        shapes.update({k: value.shape for k, value in record(assembly, latent, data).items()})

    jax.eval_shape(look, latent, data)
    moving = [term.name for term in assembly.terms if isinstance(term, MovingCoefficient)]
    names = assembly.regression.names if assembly.regression else ()
    of_moving = "regressor" if tuple(moving) == names else "dynamic_coefficient_regressor"
    coords = {
        "period": np.array(assembly.periods, float),
        "regressor": np.array(names),
        of_moving: np.array(moving),
    }
    known = {
        "seasonal": "period",
        "coefficient": "regressor",
        "included": "regressor",
        "dynamic_coefficient": of_moving,
    }
    variables = {}
    for name, shape in shapes.items():
        is_origin = name in (LAST_STATE, COLUMNS, HIDDEN)
        is_flat = is_origin or name in ("coefficient", "included")
        has_time = shape[-1:] == data.y.shape and not is_flat
        dims = [f"{name}_dim_{axis}" for axis in range(len(shape) - has_time)]
        labels = [row[len(name) + 1 : -1] for row in rows.get(name, ()) if row != name]
        if name in known:
            dims[0] = known[name]
        elif name == "ar_coefficient":
            dims[0], coords["lag"] = "lag", np.array(list(map(int, labels)))
        elif labels:
            coords[dims[0]] = np.array(labels)
        coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=False)} | coords
        variable = Variable(
            (*dims, *["time"] * has_time), group=ORIGIN if is_origin else "posterior"
        )
        variables[name] = variable._replace(offset=unknown) if name == "regression" else variable
    return variables, coords


def values_at_end(
    assembly: Assembly, data: Data, latent: Latent, draws: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each value by its name, with an axis of draws first. Any axis of time keeps its last row."""
    timed, found, first = assembly.timed(assembly.setting(data)), {}, 0
    shown = {name: None for name in latent.values if not name.startswith("_")}
    places = {row: (k, i) for k, rows in _by_variable(shown).items() for i, row in enumerate(rows)}
    for name, value in sorted(latent.values.items()):
        shape = (1, *value.shape[1:]) if name in timed else value.shape
        if name in shown:
            variable, place = places[name]
            array = draws[variable] if variable == name else draws[variable][:, place]
            array = array[..., -1] if name in timed else array
        else:
            array, first = (
                draws[HIDDEN][:, first : first + int(np.prod(shape))],
                first + int(np.prod(shape)),
            )
        found[name] = array.reshape(-1, *shape).astype(value.dtype)
    return found
