"""One model on many series."""

from ._fits import Fits
from ._run import fit_many

__all__ = ["Fits", "fit_many"]
