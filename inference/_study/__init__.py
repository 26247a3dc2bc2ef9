"""Simulation studies: simulate, fit and score many replicates on the device."""

from ._report import Study
from ._run import study

__all__ = ["Study", "study"]
