"""Model specifications: shared components, then one folder for each paper."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import base, parts, structural
from .adjust import Adjust
from .auto import Auto
from .bastion import Bastion
from .bats import Bats, Tbats
from .decomp import Decomp
from .mbsts import Mbsts
from .stahl import Stahl

if TYPE_CHECKING:
    from . import priors

__all__ = [
    "Adjust",
    "Auto",
    "Bastion",
    "Bats",
    "Decomp",
    "Mbsts",
    "Stahl",
    "Tbats",
    "base",
    "parts",
    "priors",
    "structural",
]


def __getattr__(name: str) -> Any:
    if name == "priors":  # Most fits do without NumPyro, which is slow to import.
        return import_module(".priors", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
