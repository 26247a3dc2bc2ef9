"""Choose among the candidates by AIC, moving from the best so far to its neighbours."""

from collections.abc import Iterator

import numpy as np

from . import _screening
from ._choices import NO_TREND, Candidate
from ._fits import FINE, Fit, Fits
from ._frame import Frame
from ._structure import ALPHA, BETA, GAMMAS, PHI

# Most series have a mode in which the level follows the data, and one in which it hardly moves.
_QUICK_ALPHA, _SLOW_ALPHA = 0.5, 0.05
_ARMA_STEPS = (1, 0), (0, 1), (1, 1), (2, 0), (-1, 0), (0, -1)
_BUDGET = 1e10  # in `Frame.work`; beyond it only the most promising neighbours are tried


def search(fits: Fits, earlier: np.ndarray | None) -> Fit | None:
    """The best fit, unless none is finite. ``earlier`` is a position that is worth trying."""
    frame = fits.frame
    colds = [frame.parameters.cold(alpha) for alpha in (_QUICK_ALPHA, _SLOW_ALPHA)]
    sources = colds if earlier is None else [earlier, *colds]
    first = _first_candidates(fits, colds)
    fits.fit((candidate, source) for candidate in first for source in sources)
    fits.fit((_with_slow_level(frame, fit) for fit in fits.ranked()[:3]), within=2)
    if not fits.found:
        return None

    left: set[Candidate] = set()
    while (best := fits.ranked()[0]).candidate not in left:
        left.add(best.candidate)
        source = _with_slope(frame, best)
        others = dict.fromkeys(_neighbours(fits, best))
        fits.fit(((other, source) for other in others if other not in left), within=0)
    fits.fit([(best.candidate, best.position)], FINE)
    return fits.ranked()[0]


def _first_candidates(fits: Fits, colds: list[np.ndarray]) -> list[Candidate]:
    """Each kind of trend with the fewest ARMA terms, with the seasons and without."""
    frame, least = fits.frame, fits.frame.choices.smallest
    top = frame.choices.largest._replace(p=least.p, q=least.q)
    if _has_harmonics_to_choose(frame):
        pilots = fits.with_constant_seasons((top, cold) for cold in colds)
        if pilots:
            top = top._replace(harmonics=_screening.harmonics(frame, min(pilots, key=_aic)))
    seasons = dict.fromkeys([top.harmonics, least.harmonics])
    every = [top._replace(trend=t, harmonics=h) for h in seasons for t in frame.choices.trend]
    return [candidate for candidate in every if fits.admit(candidate)] or [least]


def _neighbours(fits: Fits, fit: Fit) -> Iterator[Candidate]:
    frame, own = fits.frame, fit.candidate
    yield own._replace(box_cox=not own.box_cox)
    yield from (own._replace(trend=kind) for kind in frame.choices.trend)
    yield from (own._replace(p=own.p + i, q=own.q + j) for i, j in _ARMA_STEPS)
    if _has_harmonics_to_choose(frame) and any(own.harmonics):
        yield own._replace(harmonics=_screening.harmonics(frame, fit))


def _with_slow_level(frame: Frame, fit: Fit) -> tuple[Candidate, np.ndarray]:
    """A start from which an AR term, and not the level, follows the data."""
    source, lag = fit.position.copy(), frame.parameters.first_lag
    source[:GAMMAS][[ALPHA, BETA, PHI]] = 0.02, 2e-5, 0.97
    source[lag:], source[lag] = 0, 0.6
    return fit.candidate._replace(p=max(fit.candidate.p, 1)), source


def _with_slope(frame: Frame, fit: Fit) -> np.ndarray:
    """The fit's position, with values for a trend if it has none."""
    source = fit.position.copy()
    if fit.candidate.trend == NO_TREND:
        source[[BETA, PHI]] = frame.parameters.cold(max(source[ALPHA], 0.01))[[BETA, PHI]]
    return source


def _has_harmonics_to_choose(frame: Frame) -> bool:
    return frame.seasons.is_trigonometric and any(len(c) > 1 for c in frame.choices.harmonics)


def _aic(fit: Fit) -> float:
    return fit.aic
