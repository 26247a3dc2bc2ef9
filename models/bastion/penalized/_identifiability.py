"""Theorems 1 and 2, by counting the modes that components share, and what gaps leave free."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ....series._checks import check_memory, whole
from ....series._errors import InputError, first_few
from . import _operators
from ._operators import Component, Modes, Penalties, dimension

# The bases have entries near 1, so a singular value is rounding or far above this.
_TOLERANCE = 1e-9
_COPIES = 6  # of the bases, in the factorisations


@dataclass(frozen=True)
class Collision:
    """Components that can trade a path at no cost, though no fewer of them can."""

    components: tuple[str, ...]
    dimension: int  #: the nullity of these components alone
    shared: str  #: what they trade, in words

    def __str__(self) -> str:
        *others, last = map(repr, self.components)
        names = ", ".join(others)
        return f"{names} and {last} can trade {self.shared} (dimension {self.dimension})"


@dataclass(frozen=True)
class Identifiability:
    """What ``identifiability`` found. Print it for a report.

    Collisions can overlap, so their dimensions need not add up to the nullity.
    """

    nullity: int  #: independent changes that alter neither the fit nor any penalty
    collisions: tuple[Collision, ...]

    @property
    def unique(self) -> bool:
        """Whether exactly one decomposition minimises the objective."""
        return self.nullity == 0

    def __str__(self) -> str:
        if self.unique:
            return "The decomposition is unique."
        heading = f"The decomposition is not unique (nullity {self.nullity}):"
        return "\n  ".join([heading, *map(str, self.collisions)])


def identifiability(penalties: Penalties, length: int) -> Identifiability:
    """Whether equation 2 or 3 has one solution (Theorems 1 and 2), and if not, why.

    The answer is exact, does not depend on the weights, and builds nothing of the series' size.

    Args:
        penalties: maps each component's name to an operator or a list of them.
        length: the number of steps, all taken as observed.

    Raises:
        InputError: if the series is too short to tell the operators' free paths apart.

    >>> from seasonax.models.bastion.penalized import SeasonalDifference, SecondDifference
    >>> print(identifiability({"trend": SecondDifference(), "year": SeasonalDifference(12)}, 60))
    The decomposition is not unique (nullity 1):
      'trend' and 'year' can trade a constant (dimension 1)
    """
    components, length = _operators.check_penalties(penalties), whole("length", length, 1)
    if length < (least := shortest_length(components)):
        raise InputError(
            f"length is {length}, too short to tell apart the paths that these penalties leave "
            f"free. Pass at least {least}, or use shorter periods."
        )
    return diagnose(components, length)


def shortest_length(components: Sequence[Component]) -> int:
    """From this length on, every operator has a row and ``diagnose`` is right.

    Distinct modes are independent once there are as many steps as dimensions (Vandermonde).
    That must hold among each component's operators, and among the components.
    """
    within = [[operator._kernel() for operator in each.operators] for each in components]
    groups = [*within, [each.kernel for each in components]]
    widest = max(dimension(kernel) for kernels in within for kernel in kernels)
    return max(widest + 1, *(dimension(frozenset().union(*kernels)) for kernels in groups))


def diagnose(components: Sequence[Component], length: int) -> Identifiability:
    collisions: list[Collision] = []
    # Centring stops a pair from trading only the constant or the alternating mode, which have
    # one dimension each. A chain through both takes three components, and none is longer.
    for group in (*combinations(components, 2), *combinations(components, 3)):
        names = tuple(each.name for each in group)
        is_minimal = not any(set(found.components) < set(names) for found in collisions)
        if is_minimal and (nullity := _nullity(group, length)):
            collisions.append(Collision(names, nullity, _describe(group, length)))
    return Identifiability(_nullity(components, length), tuple(collisions))


def _shared(components: Sequence[Component]) -> Modes:
    holders = Counter(mode for each in components for mode in each.kernel)
    return frozenset(mode for mode, count in holders.items() if count > 1)


def _nullity(components: Sequence[Component], length: int) -> int:
    kernels = [each.kernel for each in components]
    free = sum(map(dimension, kernels)) - dimension(frozenset().union(*kernels))
    # Trading a mode moves a sum from one holder to another, which a centred one forbids.
    unit = np.diag([float(each.centered) for each in components])
    moves = [
        unit[giver] - unit[taker]
        for giver, taker in combinations(range(len(kernels)), 2)
        if any(_operators.has_sum(mode, length) for mode in kernels[giver] & kernels[taker])
    ]
    return free - (int(np.linalg.matrix_rank(np.array(moves))) if moves else 0)


def _describe(components: Sequence[Component], length: int) -> str:
    shared = _shared(components)
    is_limited = any(
        _operators.has_sum(mode, length)
        for each in components
        if each.centered
        for mode in each.kernel & shared
    )
    return _operators.in_words(shared) + (" with zero sum" if is_limited else "")


def free_directions(components: Sequence[Component], observed: np.ndarray) -> np.ndarray:
    """(directions, time, component) changes that only centring rules out.

    Raises:
        InputError: if there is one that it does not rule out.
    """
    length, sizes = len(observed), [dimension(each.kernel) for each in components]
    check_memory(
        _COPIES * length * sum(sizes),
        f"y has {length} steps and the penalties leave {sum(sizes)} paths free",
        "Use shorter periods or fewer steps.",
    )
    bases = [_operators.basis(each.kernel, length) for each in components]
    unseen = np.split(_null_space(np.hstack(bases)[observed]), np.cumsum(sizes)[:-1], axis=1)
    directions = np.stack([part @ paths.T for part, paths in zip(unseen, bases, strict=True)], -1)

    sums = directions.sum(axis=1)[:, [each.centered for each in components]]
    if len(left := _null_space(sums.T / np.sqrt(length))):
        moved = np.abs(np.tensordot(left[0], directions, 1)).max(axis=0) > _TOLERANCE
        names = [repr(each.name) for each, moves in zip(components, moved, strict=True) if moves]
        raise InputError(
            f"y is missing {np.sum(~observed)} of {length} values, and the rest do not determine "
            f"{first_few(names)} (nullity {len(left)}). Observe every phase of each cycle, or add "
            "SecondDifference() to the seasonal components so that they bridge the gaps."
        )
    return directions


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """As orthonormal rows."""
    if matrix.size == 0:
        return np.eye(matrix.shape[1])
    _, singular, rows = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return rows[np.sum(singular > _TOLERANCE) :]
