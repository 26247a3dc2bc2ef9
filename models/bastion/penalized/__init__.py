"""Decomposition as penalised regression (sections 3 and 4 of the BASTION paper).

``identifiability`` says whether a set of penalties gives one decomposition. ``Penalized``
computes it, draws from its posterior and runs its NumPyro model.
"""

from ._identifiability import Collision, Identifiability, identifiability
from ._operators import Centering, SeasonalDifference, SeasonalRecurrence, SecondDifference
from ._spec import Penalized

__all__ = [
    "Centering",
    "Collision",
    "Identifiability",
    "Penalized",
    "SeasonalDifference",
    "SeasonalRecurrence",
    "SecondDifference",
    "identifiability",
]
