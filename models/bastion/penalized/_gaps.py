"""The changes that cost nothing when only some steps are observed."""

from collections.abc import Sequence

import numpy as np

from ....series._checks import check_memory
from ....series._errors import InputError, first_few
from ._kernels import basis, dimension
from ._operators import Component

# The bases have entries near 1, so a singular value is rounding or far above this.
_TOLERANCE = 1e-9
_COPIES = 6  # of the bases, in the factorisations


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
    bases = [basis(each.kernel, length) for each in components]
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
