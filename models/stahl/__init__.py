"""STAHL: seasonal, trend and holiday decomposition by LOESS (Daniel, Haller and Bellone, 2023)."""

from ._diagnostics import holiday_tests, subseries_variance
from ._spec import Stahl

__all__ = ["Stahl", "holiday_tests", "subseries_variance"]
