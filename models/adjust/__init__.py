"""Seasonal adjustment with no choices to make."""

from ._spec import Adjust

__all__ = ["Adjust"]
