"""BASTION (Cho and Matteson): the model, its simulation ``designs`` and ``penalized`` forms."""

from importlib import import_module
from types import ModuleType

from ._spec import Bastion

__all__ = ["Bastion", "designs", "penalized"]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
