"""BATS and TBATS, after De Livera, Hyndman and Snyder (2011)."""

from ._spec import Bats, Tbats

__all__ = ["Bats", "Tbats"]
