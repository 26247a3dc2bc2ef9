"""Your own sampler as a model. The verbs that fit it are exported by ``seasonax``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._geweke import geweke
    from ._gibbs import Gibbs
    from ._verbs._predictive import to_sites

__all__ = ["Gibbs", "geweke", "to_sites"]

_HOMES = {"Gibbs": "._gibbs", "geweke": "._geweke", "to_sites": "._verbs._predictive"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:  # Importing one verb must not import the others, nor NumPyro.
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
