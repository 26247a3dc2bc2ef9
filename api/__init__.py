"""Seasonax: Bayesian models for seasonal time series, on JAX and NumPyro.

Choose a model such as ``Bastion(periods=(7, 365.25))``, ``fit`` it to a series, and pass the
result to ``components``, ``summary``, ``plot`` or ``save``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import models, samplers
    from ._plot import plot
    from .inference._components import components
    from .inference._diagnostics import ConvergenceWarning
    from .inference._fit import fit
    from .inference._storage import load, save
    from .inference._summary import summary
    from .models import Bastion
    from .series._datasets import us_births
    from .series._errors import DataWarning, InputError
    from .series._read import read

# Names are imported on first use, so that the command line starts without waiting for JAX.
_HOMES = {
    "Bastion": ".models",
    "ConvergenceWarning": ".inference._diagnostics",
    "DataWarning": ".series._errors",
    "InputError": ".series._errors",
    "components": ".inference._components",
    "fit": ".inference._fit",
    "load": ".inference._storage",
    "plot": "._plot",
    "read": ".series._read",
    "save": ".inference._storage",
    "summary": ".inference._summary",
    "us_births": ".series._datasets",
}

__all__ = [
    "Bastion",
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "components",
    "fit",
    "load",
    "models",
    "plot",
    "read",
    "samplers",
    "save",
    "summary",
    "us_births",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("seasonax")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'seasonax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
