"""From the arrays that a user's function or sweep names to a result's variables, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...models._components._names import is_component, is_term, periods_of
from ...models.base import Data, Layout, Variable
from ...series._errors import InputError, first_few

_BY_REGRESSOR = ("coefficient", "dynamic_coefficient", "included")
_RESERVED = ("chain", "draw", "time", "period", "series", "regressor", "seasonal")


@dataclass(frozen=True)
class Naming:
    """Users put time first, as y has it. A result has it last, and stacks the seasons."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    y_shape: tuple[int, ...]
    moves_time: bool  # to the end of any array that starts with it

    @classmethod
    def of(cls, values: Mapping[str, Any], data: Data, owner: str) -> "Naming":
        """``owner`` is "function" or "sampler"."""
        noun, y_shape = "site" if owner == "function" else "entry", data.y.shape
        is_choice = np.shape(values.get("included", ())) == data.x.shape[1:] and owner == "sampler"
        reserved = (*_RESERVED, *["included"] * (not is_choice))
        if taken := [name for name in values if name in reserved or "/" in name]:
            remedy = "Name a season by its period, as in 'seasonal_12'"
            raise InputError(
                f"The {owner} has the {noun} {taken[0]!r}, which a result cannot hold. "
                f"{remedy if taken[0] == 'seasonal' else 'Rename it'}."
            )
        if "trend" not in values:
            remedy = "Add one from seasonax.models.priors, or use numpyro.deterministic"
            raise InputError(
                f"The {owner} records no trend, so there is no decomposition. "
                f"{remedy if owner == 'function' else 'Name the level of y trend in its state'}."
            )
        time, *series = y_shape
        fitting = {(), y_shape, y_shape[::-1], (time,), (*series,), (time, *[1] * len(series))}
        for name in filter(is_component, values):
            if np.shape(values[name]) not in fitting:
                raise InputError(
                    f"The {noun} {name!r} has shape {np.shape(values[name])}, but a component "
                    f"needs {y_shape}. Rename it, or record one value for each time."
                )
        shapes = tuple((name, np.shape(value)) for name, value in values.items())
        return cls(shapes, y_shape, owner == "sampler" or len(y_shape) > 1)

    def arrange(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """A record of one draw."""
        record = {}
        for name, shape in self.shapes:
            value = jnp.asarray(values[name], float)
            record[name] = jnp.moveaxis(value, 0, -1) if self._is_moved(name, shape) else value
            if is_component(name):
                record[name] = like_y(value, self.y_shape).T
        if seasons := periods_of(record):
            record["seasonal"] = jnp.stack([record.pop(name) for name in seasons], axis=-2)
        return record

    def restore(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The inverse of ``arrange``, for arrays with an axis of draws first."""
        values = dict(draws)
        for place, name in enumerate(periods_of(dict(self.shapes))):
            values[name] = draws["seasonal"][..., place, :]
        for name, shape in self.shapes:
            if is_component(name):  # It was broadcast to y's shape, so one copy is kept.
                entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)
                owners = np.asarray(like_y(entries, self.y_shape, np).T)
                places = np.unique(owners, return_index=True)[1]
                rows = values[name].reshape(len(values[name]), -1)
                values[name] = rows[:, places].reshape(-1, *shape)
            elif self._is_moved(name, shape):
                values[name] = np.moveaxis(values[name], -1, 1)
        return {name: values[name] for name, _ in self.shapes}

    def layout(self, data: Data, columns: Mapping[str, tuple[str, ...]] = {}) -> Layout:
        """``columns`` names the regressors of any coefficients that are not of all of x."""
        (length, *count), seasons = self.y_shape, periods_of(dict(self.shapes))
        variables, by_series = dict[str, Variable](), ("series",) * len(count)
        coords = {"period": np.array(list(seasons.values()))}
        coords |= {"series": np.array(data.series.names)} if count else {}
        for name, shape in self.shapes:
            if is_component(name):
                variables |= {} if name in seasons else {name: Variable((*by_series, "time"))}
                continue
            shape = (*shape[1:], shape[0]) if self._is_moved(name, shape) else shape
            labels = columns.get(name, data.regressors)
            dim = "regressor" if labels == data.regressors else f"{name}_regressor"
            is_effect = name in _BY_REGRESSOR or name in columns
            known: dict[tuple[int, ...], tuple[str, ...]] = {}
            if is_effect and labels:
                known = {
                    (len(labels), *count): (dim, *by_series),
                    (*count, len(labels)): (*by_series, dim),
                    (len(labels),): (dim,),
                }
            elif name == "noise_scale":
                known = {tuple(count): by_series}
            by_time = shape[-1:] == (length,) and shape not in known
            rest = shape[:-1] if by_time else shape
            dims = known.get(rest, tuple(f"{name}_dim_{axis}" for axis in range(len(rest))))
            coords = {k: np.arange(size) for k, size in zip(dims, rest, strict=True)} | coords
            coords |= {dim: np.array(labels)} if dim in dims else {}
            variables[name] = Variable((*dims, *["time"] * by_time))
        if seasons:
            variables["seasonal"] = Variable((*by_series, "period", "time"))
        return Layout(length, length, variables, coords)

    def unexplained(self, cause: str) -> str:
        """The note on components that do not add up."""
        others = [repr(k) for k, of in self.shapes if of == self.y_shape and not is_component(k)]
        return (
            f"The components {cause}, so there is no remainder and no adjusted series. A season "
            "needs a name such as 'seasonal_12', and any other term 'regression'."
            + f" These are not components: {first_few(others)}."
            * bool(others)
        )

    def _is_moved(self, name: str, shape: tuple[int, ...]) -> bool:
        is_first = len(shape) > 1 and shape[0] == self.y_shape[0] != shape[-1]
        return is_first and (self.moves_time or name.endswith("dynamic_coefficient"))


def like_y(component: Any, y_shape: tuple[int, ...], xp: Any = jnp) -> Any:
    """Spread over y's shape. A vector of y's length is common to all series."""
    shape = np.shape(component)
    if len(y_shape) > 1 and shape != y_shape and shape[-1:] == y_shape[:1]:
        component = xp.atleast_2d(component).T
    return xp.broadcast_to(component, y_shape)


def signal(values: Mapping[str, Any], y_shape: tuple[int, ...]) -> Array:
    """The sum of the terms of a decomposition."""
    terms = (like_y(values[name], y_shape) for name in sorted(filter(is_term, values)))
    return sum(terms, jnp.zeros(y_shape))
