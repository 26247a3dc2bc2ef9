"""Model specifications: shared components, then one folder for each paper."""

from . import structural
from .bastion import Bastion
from .decomp import Decomp

__all__ = ["Bastion", "Decomp", "structural"]
