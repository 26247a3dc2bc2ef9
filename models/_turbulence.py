"""A level that has just moved a lot will go on moving for a while."""

import numpy as np

_MEMORY = 0.7  # the share of a shock's variance that is left after a step
_STEPS_REMEMBERED = 100


def coming_variances(changes: np.ndarray, horizon: int) -> np.ndarray:
    """Of the level's next shocks, given its past changes along the last axis.

    They add up to the square of a jump at the very end, and to a seventieth of that twelve steps
    after it. A steady slope counts for nothing.
    """
    shocks = (changes - np.median(changes, axis=-1, keepdims=True))[..., ::-1]
    shocks = shocks[..., :_STEPS_REMEMBERED]
    weights = (1 - _MEMORY) * _MEMORY ** np.arange(shocks.shape[-1])
    return np.asarray(np.multiply.outer(shocks**2 @ weights, _MEMORY ** np.arange(horizon)))
