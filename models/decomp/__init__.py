"""Kitagawa's DECOMP, with classical and trigonometric seasons."""

from ._regression import trigonometric_regression
from ._spec import Decomp

__all__ = ["Decomp", "trigonometric_regression"]
