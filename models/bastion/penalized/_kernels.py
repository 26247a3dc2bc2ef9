"""The paths that a penalty leaves free, as sets of modes.

Each operator is a polynomial in the backshift whose roots are roots of unity. Mode ``d`` stands
for the frequencies j / d in lowest terms, so mode 1 is the constant. ``SLOPE`` is the second
difference's repeated root. Kernels then intersect as sets do, in exact arithmetic.
"""

import math
from functools import cache

import numpy as np

Modes = frozenset[int]
SLOPE, CONSTANT = 0, 1


def repeating(period: int) -> Modes:
    """The modes of every pattern with this period, which are its divisors."""
    small = [mode for mode in range(1, math.isqrt(period) + 1) if period % mode == 0]
    return frozenset(small + [period // mode for mode in small])


def dimension(modes: Modes) -> int:
    return sum(map(_frequencies, modes))


@cache
def _frequencies(mode: int) -> int:
    # Euler's totient: a period has as many frequencies as steps, shared among its divisors.
    return 1 if mode == SLOPE else mode - dimension(repeating(mode) - {mode})


def has_sum(mode: int, length: int) -> bool:
    """Whether centring acts on this mode. The slope is measured from the series' middle."""
    return mode == CONSTANT or (mode != SLOPE and length % mode != 0)


def basis(modes: Modes, length: int) -> np.ndarray:
    """(length, dimension) paths that span one component's kernel, with entries up to 1."""
    period = max(modes | {CONSTANT})
    paths = (np.arange(length)[:, None] % period == np.arange(period)).astype(float)
    if CONSTANT not in modes:
        paths = paths[:, 1:] - paths[:, :1]
    return np.column_stack([paths, np.linspace(-1, 1, length)]) if SLOPE in modes else paths


def in_words(modes: Modes) -> str:
    if SLOPE in modes:
        return "a straight line"
    if modes == {CONSTANT}:
        return "a constant"
    pattern = f"a pattern of period {max(modes)}"
    return f"a constant plus {pattern}" if CONSTANT in modes else pattern
