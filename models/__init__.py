"""Model specifications: shared components, then one folder for each paper."""

from . import structural
from .bastion import Bastion
from .bats import Bats, Tbats
from .decomp import Decomp
from .mbsts import Mbsts
from .stahl import Stahl

__all__ = ["Bastion", "Bats", "Decomp", "Mbsts", "Stahl", "Tbats", "structural"]
