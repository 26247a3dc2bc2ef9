"""Kitagawa's trigonometric terms: cos(w n), sin(w n), cos(2 w n), ..., with n counted from 1."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..series._checks import is_whole
from ..series._errors import InputError
from ..series._periods import period_name

# The share of a column that the earlier ones must leave unexplained.
_DISTINCT = 1e-6


def frequencies(period: float, shorter: Sequence[float] = ()) -> np.ndarray:
    """Every term's harmonic, negative for a sine, less those of the ``shorter`` periods."""
    harmonics = np.arange(1, math.floor(period / 2) + 1)
    for other in shorter:
        cycles = harmonics * other / period
        harmonics = harmonics[~np.isclose(cycles, cycles.round(), rtol=1e-9, atol=0)]
    terms = np.stack([harmonics, -harmonics], axis=1).ravel()
    return terms[terms != -period / 2]  # That sine is zero at every time.


def own_harmonics(period: float, periods: Sequence[float]) -> np.ndarray:
    """The period's harmonics that no shorter one of ``periods`` has."""
    terms = frequencies(period, [other for other in periods if other < period])
    return terms[terms > 0]


def waves(terms: np.ndarray, period: float, length: int) -> np.ndarray:
    """The values of some of ``frequencies``, shape (time, term)."""
    angles = 2 * np.pi * (np.outer(np.arange(1, length + 1), np.abs(terms)) % period / period)
    return np.where(terms > 0, np.cos(angles), np.sin(angles))


def is_distinct(design: np.ndarray) -> np.ndarray:
    """Whether each column is independent of the earlier ones."""
    unexplained = np.abs(np.diag(linalg.qr(design, mode="r")[0]))
    # A wave that is zero wherever y is observed is not quite zero in floating point.
    sizes = np.maximum(np.linalg.norm(design, axis=0), 1)
    return np.pad(unexplained, (0, len(sizes) - len(unexplained))) > _DISTINCT * sizes


def check_terms(name: str, count: object, period: float, shorter: Sequence[float] = ()) -> None:
    most = len(frequencies(period, shorter))
    if not is_whole(count, 0, most):
        raise InputError(
            f"{name} gives {count!r} for period {period_name(period)}. Pass a whole number from 0 "
            f"to {most}: each cosine and each sine is a term."
        )
