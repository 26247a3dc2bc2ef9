"""Choose orders by regression on one fit, at a small part of the cost of fitting each."""

import numpy as np
from scipy import linalg

from ._choices import Candidate
from ._fits import Fit
from ._frame import Frame

_CHARGE_PER_HARMONIC = _CHARGE_PER_TERM = 4  # in AIC: two states, or a state and a coefficient
_RIDGE, _ARMA_RIDGE = 1e-12, 1e-4


def harmonics(frame: Frame, fit: Fit) -> tuple[int, ...]:
    """The counts with the least AIC if the parameters stay, and added harmonics are constant.

    Fitting each count would favour too many: a harmonic with nothing to explain still lowers the
    sum of squares, by way of a slightly unstable root.
    """
    gram, counts = fit.outcome.quadratic.details.gram, list(fit.candidate.harmonics)
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram = gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram))
    searched = [place for place, choices in enumerate(frame.choices.harmonics) if len(choices) > 1]
    for place in searched * min(len(searched), 2):
        masks = []
        for count in (0, frame.choices.harmonics[place][-1]):
            counts[place] = count
            masks.append(frame.is_profiled(fit.candidate._replace(harmonics=tuple(counts))))
        pairs, others = frame.seasons.pairs(place), np.flatnonzero(masks[0])
        own = np.arange(pairs.start, pairs.stop)[:, None] + [0, len(frame.seasons.cycles)]
        order = [*others, *own[masks[1][own]], len(gram) - 1]
        left = _left_over(gram[np.ix_(order, order)])[len(others) + masks[1][own].sum(1).cumsum()]
        aic = frame.count * np.log(left) + _CHARGE_PER_HARMONIC * np.arange(len(left))
        counts[place] = 1 + int(aic.argmin())
    return tuple(counts)


def arma_gains(frame: Frame, fit: Fit) -> dict[Candidate, float]:
    """What each higher AR or MA order promises to gain in AIC, by one Gauss-Newton step."""
    own, parameters, quadratic = fit.candidate, frame.parameters, fit.outcome.quadratic
    free, gains = list(parameters.free(own).values()), {}
    for side, order in enumerate([own.p, own.q]):
        first = parameters.first_lag + side * parameters.lags
        added = np.arange(first + order, first + parameters.lags)
        curvature = quadratic.curvature[np.ix_(*[[*free, *added]] * 2)]
        ridge = np.diag(_ARMA_RIDGE * (1 + np.diag(curvature)))
        # The others' slopes are only the walls' pressure.
        gradient = np.append(np.zeros(len(free)), quadratic.gradient[added])
        steps = linalg.solve_triangular(linalg.cholesky(curvature + ridge), gradient, trans=1)
        for more, gain in enumerate(np.cumsum(steps[len(free) :] ** 2) / 2, start=1):
            higher = own._replace(q=order + more) if side else own._replace(p=order + more)
            gains[higher] = gain - _CHARGE_PER_TERM * more
    return gains


def _left_over(gram: np.ndarray) -> np.ndarray:
    """The last column's sum of squares, after regression on no other, on one, and so on."""
    return np.cumsum(linalg.cholesky(gram, lower=True)[-1, ::-1] ** 2)[::-1]
