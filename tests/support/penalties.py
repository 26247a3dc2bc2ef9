"""Penalty operators as dense matrices."""

import numpy as np

from seasonax.models.bastion.penalized import (
    SeasonalDifference,
    SeasonalRecurrence,
    SecondDifference,
)


def dense_rows(operator, length):
    eye = np.eye(length)
    match operator:
        case SecondDifference():
            return np.diff(eye, 2, axis=0)
        case SeasonalDifference(period):
            return eye[period:] - eye[:-period]
        case SeasonalRecurrence(period):
            return np.array([eye[t : t + period].sum(axis=0) for t in range(length - period + 1)])
    return np.ones((1, length))
