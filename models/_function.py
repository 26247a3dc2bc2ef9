"""All that a runner knows of a model that is only a NumPyro function."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..series._errors import InputError
from ._protocol import Model


class Future(NamedTuple):
    """Each has shape (draw, horizon)."""

    values: np.ndarray
    means: np.ndarray  # of the values, given the components


class FunctionModel(Model):
    """A model that is sampled by NUTS, and whose components are its deterministic sites."""

    _methods = ("nuts",)

    @abstractmethod
    def _run(self, y: np.ndarray, x: pd.DataFrame | None) -> None:
        """``y`` is in the data's units, and NaN where unobserved."""

    def _ahead(
        self, rng: np.random.Generator, draws: Mapping[str, np.ndarray], horizon: int, x: np.ndarray
    ) -> Future:
        """``x`` holds the past and the future."""
        raise self._without_code("A forecast")

    def _without_code(self, purpose: str) -> InputError:
        return InputError(
            f"{purpose} needs {self._name} itself, but a result holds no code. Call fit again. To "
            "forecast, end y with NaN, and read those times in posterior_predictive."
        )


@dataclass(frozen=True, repr=False)
class Function(FunctionModel):
    """A user's own. A result keeps its name alone, since a saved file holds no code."""

    periods: Any = ()
    _: KW_ONLY
    name: str
    function: Callable[..., Any] | None = field(default=None, compare=False)

    _why_no_other = "For a Gibbs sampler, add those of seasonax.parts. "

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Function":
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        return cls(name=name, function=function)

    @property
    def _name(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<NumPyro function {self.name}>"

    def _run(self, y: np.ndarray, x: pd.DataFrame | None) -> None:
        assert self.function is not None
        arguments = (y,) if x is None else (y, x.to_numpy())
        try:
            inspect.signature(self.function).bind(*arguments)
        except TypeError as error:
            raise InputError(
                f"{self.name} cannot be called as {self.name}({'y' if x is None else 'y, x'}): "
                f"{error}. It gets y, and x if fit does. Bind the rest with functools.partial."
            ) from None
        self.function(*arguments)

    def _describe(self) -> dict[str, Any]:
        return {"name": type(self).__name__, "options": {"name": self.name}}
