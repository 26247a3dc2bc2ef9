"""What a model estimates, under the names that a design may give its truths."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from ....models._components._scaling import regressor_scaling
from ....models.base import Layout
from ....series._errors import InputError, first_few
from ....series._periods import season_name
from ..._results._result import row_labels
from ._design import SIGNAL

_OF_SERIES = "series", "other_series"
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Offer:
    """The variables of a posterior. Draws of them have any axes of their own first."""

    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, np.ndarray]
    length: int
    is_joint: bool  # whether the design has an axis of series

    @classmethod
    def of_layout(cls, layout: Layout, is_joint: bool) -> "Offer":
        dims = {k: each.dims for k, each in layout.variables.items() if each.group == "posterior"}
        return cls(dims, layout.coords, layout.length, is_joint)

    @classmethod
    def of_posterior(cls, posterior: xr.Dataset, is_joint: bool) -> "Offer":
        dims = {str(name): tuple(map(str, each.dims[2:])) for name, each in posterior.items()}
        coords = {str(dim): posterior[dim].to_numpy() for dim in posterior.dims}
        return cls(dims, coords, posterior.sizes["time"], is_joint)

    @property
    def names(self) -> list[str]:
        """The variables, and what is made of them."""
        return [*self.dims, *self._seasons, *[SIGNAL] * ("seasonal" in self.dims)]

    def has(self, name: str) -> bool:
        """A name may also be one row of a parameter, such as ``coefficient[x0]``."""
        variable = name.partition("[")[0]
        return name in self.names or (variable in self.dims and name in self.rows(variable))

    def is_by_time(self, name: str) -> bool:
        return "time" in self._axes(name.partition("[")[0])

    def rows(self, name: str) -> list[str]:
        if "[" in name:
            return [name]
        return row_labels(name, *(self.coords[dim] for dim in self._axes(name) if dim != "time"))

    def pick(self, values: Mapping[str, Any], name: str) -> Any:
        """From draws of the variables to those of a name: (..., row, time or 1)."""
        if "[" in name:
            variable = name.partition("[")[0]
            return self.pick(values, variable)[..., [self.rows(variable).index(name)], :]
        if name == SIGNAL:
            return self.pick(values, "trend") + self.pick(values, "seasonal")
        variable = "seasonal" if name in self._seasons else name
        array = values[variable]
        front = array.shape[: array.ndim - len(self.dims[variable])]
        if variable == "seasonal":
            array = array.sum(axis=-2) if name == variable else array[..., self._seasons[name], :]
        return array.reshape(*front, -1, self.length if self.is_by_time(name) else 1)

    def laid_out(self, name: str, truth: Any) -> Any:
        """A design's array as ``pick`` gives a draw."""
        axes = ["time"] * self.is_by_time(name) if "[" in name else self._axes(name)
        shape = tuple(self.length if dim == "time" else len(self.coords[dim]) for dim in axes)
        order = -1 if "time" in axes else 1
        is_same = [size for size in shape[::order] if size > 1] == [k for k in truth.shape if k > 1]
        if not is_same:
            raise InputError(
                f"design returns {name!r} of shape {truth.shape}. Return {shape[::order]}, for "
                f"{', '.join(axes[::order]) or 'one number'}."
            )
        return truth.T.reshape(-1, self.length) if "time" in axes else truth.reshape(-1, 1)

    def about_zero(self, values: Mapping[str, Any], x: Any, centres: bool) -> dict[str, Any]:
        """Draws whose regression is zero where x is, as a design of one series has it.

        Args:
            centres: whether the model is known to measure x from its medians. If its regression
                is ``x @ coefficient`` less a constant, that constant is moved in any case.
        """
        if self.is_joint or not x.shape[1] or not {"coefficient", "regression"} <= self.dims.keys():
            return dict(values)
        if (x := self.columns_of(x)) is None:
            return dict(values)
        coefficients = self.pick(values, "coefficient")[..., 0]
        gaps = coefficients @ x.T - self.pick(values, "regression")[..., 0, :]
        is_constant = jnp.ptp(gaps, axis=-1) <= _ROUNDING * jnp.abs(gaps).max(axis=-1)
        usual = centres * coefficients @ regressor_scaling(x)[0]
        shift = jnp.where(is_constant, gaps[..., 0], usual)
        shift = shift.reshape(*shift.shape, *[1] * len(self.dims["trend"]))
        moved = {"trend": values["trend"] - shift, "regression": values["regression"] + shift}
        return dict(values) | moved

    def columns_of(self, x: Any) -> Any:
        """Those that the coefficients belong to, or None if the model has named them otherwise."""
        places = {f"x{place}": place for place in range(x.shape[1])}
        names = list(self.coords["regressor"]) if "regressor" in self.dims["coefficient"] else []
        return (
            x[:, np.array([places[k] for k in names])] if {*names} <= {*places} and names else None
        )

    @property
    def _seasons(self) -> dict[str, int]:
        periods = self.coords["period"] if "seasonal" in self.dims else ()
        return {season_name(period): place for place, period in enumerate(periods)}

    def _axes(self, name: str) -> list[str]:
        is_total = name in ("seasonal", SIGNAL, *self._seasons)
        hidden = ("period",) * is_total + _OF_SERIES * (not self.is_joint)
        return [dim for dim in self.dims["seasonal" if is_total else name] if dim not in hidden]


def not_estimated(
    unknown: Iterable[str], models: Iterable[str], names: Iterable[str]
) -> InputError:
    who, offered = list(dict.fromkeys(models)), [k for k in dict.fromkeys(names) if k != SIGNAL]
    return InputError(
        f"design returns {sorted(set(unknown) - {SIGNAL})}, which {first_few(who, 6)} "
        f"{'does' if len(who) == 1 else 'do'} not estimate. Return y and any of {offered}, or a "
        "row of the summary, or 'future'."
    )
