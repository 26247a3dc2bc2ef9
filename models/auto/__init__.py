"""Automatic forecasts, from a pool of the other models."""

from ._spec import Auto

__all__ = ["Auto"]
