"""Search, or keep earlier estimates, and report the result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...samplers._compiler import one_blas_thread
from ...series._errors import InputError
from ...series._periods import period_name
from .._likelihood import Maximum, Start
from ._fits import Fit, Fits
from ._frame import MOST_GROWTH, MOST_MODULUS, Frame
from ._optimizer import Descents
from ._search import Search
from ._structure import ALPHA, POWER
from ._surface import BatsSurface

# Parameters that are held may let the filter grow this much. The profile undoes the growth, at the
# cost of twice as many digits.
_MOST_HELD_GROWTH = 1e4
_DIFFERENCE = 1e-6
_CUT_SHORT = "To save time on a long series, the search ended while AIC was still falling."
_DOUBTFUL_SEASON = (
    "The season may be noise: it wins only through a slightly unstable filter, and a constant one "
    "would lose to none. Compare with periods=()."
)
_RIGID_LEVEL = (
    "alpha is not above zero, so the level hardly moves and the bands hardly widen. If the level "
    "could wander, use method='nuts' or arma=False for long horizons."
)


@dataclass(frozen=True)
class Proposals:
    """Candidates that are proposed one after another, each from the results of the last."""

    frame: Frame

    def largest(self, estimates: Mapping[str, float] | None = None) -> BatsSurface:
        return BatsSurface.bind(self.frame, 1 if estimates is None else estimates.get("box_cox", 1))

    def maximize(self, largest: BatsSurface, start: Start | None, bar: Any) -> Maximum:
        with one_blas_thread():
            return self._maximum(Fits(self.frame, Descents(bar)), start)

    def _maximum(self, fits: Fits, earlier: Start | None) -> Maximum:
        frame = self.frame
        alerts: tuple[str, ...] = ()
        only, parameters = frame.choices.largest, frame.parameters
        start = None if earlier is None else parameters.position(only, earlier.estimates["mean"])
        is_held = earlier is not None and earlier.is_held
        best = fits.hold(only, start, _MOST_HELD_GROWTH) if is_held and start is not None else None
        if is_held and best is None:
            alerts = (
                f"Over {len(frame.y)} values the earlier estimates would let errors grow more than "
                f"{_MOST_HELD_GROWTH:,.0f}-fold, so they were estimated again.",
            )
        is_kept = best is not None
        if not is_kept and frame.choices.is_settled and not parameters.free(only):
            best = fits.hold(only, parameters.position(only, parameters.fixed), _MOST_HELD_GROWTH)
        search = Search(fits)
        best = best or search.run(start)
        if best is None:
            raise self._inadmissible()
        surface = BatsSurface.bind(frame.narrowed(best.candidate), float(best.position[POWER]))
        position = np.append(best.position, self._noise(best))
        estimates = pd.Series(surface.estimates(position)).to_frame("mean")
        if earlier is not None and is_kept:
            noise = {"noise_scale": estimates["mean"].iloc[-1]}
            estimates["mean"] = dict(earlier.estimates["mean"]) | noise
            estimates["sd"], converged = earlier.estimates["sd"], earlier.converged
        else:
            estimates["sd"], converged = self._standard_errors(best), best.converged
        freedom = frame.count - frame.estimated(best.candidate)
        estimates.loc["noise_scale", "sd"] = estimates["mean"].iloc[-1] / np.sqrt(2 * freedom)
        figures, table, notes = self._figures(best), self._table(fits), self._notes(best)
        notes += [_CUT_SHORT] * search.was_cut_short
        notes += [_DOUBTFUL_SEASON] * search.doubts_season(best)
        return Maximum(surface, position, estimates, converged, figures, table, notes, alerts)

    def _noise(self, fit: Fit) -> float:
        """Unlike the likelihood's SSE / n, this allows for what was estimated."""
        freedom = self.frame.count - self.frame.estimated(fit.candidate)
        return float(np.sqrt(fit.outcome.quadratic.details.squares / freedom))

    def _standard_errors(self, fit: Fit) -> pd.Series:
        """From the curvature, as if there were no constraints. A flat direction makes them vast."""
        parameters = self.frame.parameters
        free = list(parameters.free(fit.candidate).values())
        labels = parameters.labels(fit.candidate)
        curvature = fit.outcome.quadratic.curvature[np.ix_(free, free)] / 2
        scales = np.sqrt(np.maximum(np.diag(curvature), 1e-12))
        sizes, axes = np.linalg.eigh(curvature / scales / scales[:, None])
        moves = np.eye(parameters.size)[free] * _DIFFERENCE
        slopes = [parameters.values(fit.position + move) for move in moves]
        slopes = np.reshape(slopes, moves.shape) - parameters.values(fit.position)
        along = axes.T @ (slopes / _DIFFERENCE / scales[:, None])
        errors = np.sqrt(1 / np.maximum(sizes, 1e-12) @ along**2)
        return pd.Series({label: errors[place] for label, place in labels.items()})

    def _figures(self, fit: Fit) -> dict[str, float | str]:
        count, criterion = self.frame.count, fit.value + self.frame.criterion_offset()
        return {
            "descriptor": self.frame.descriptor(fit.candidate, fit.position),
            "log_likelihood": float(count * (np.log(count / 2 / np.pi) - 1) - criterion) / 2,
            "aic": criterion + 2 * self.frame.charged(fit.candidate),
            "criterion": criterion,
            "largest_modulus": self._largest_modulus(fit),
        }

    def _largest_modulus(self, fit: Fit) -> float:
        """Of D as the paper writes it, where a season of BATS always has an eigenvalue of one."""
        moduli, parameters = [np.abs(fit.outcome.memory).max()], self.frame.parameters
        if fit.candidate.q:
            moduli += [*np.abs(np.roots([1, *parameters.values(fit.position)[-parameters.lags :]]))]
        is_redundant = any(fit.candidate.harmonics) and not self.frame.seasons.is_trigonometric
        return float(max(*moduli, is_redundant))

    def _table(self, fits: Fits) -> pd.DataFrame:
        rows = []
        for fit in fits.ranked():
            figures = self._figures(fit)
            rows.append(
                {key: figures[key] for key in ("descriptor", "log_likelihood", "aic")}
                | {"parameters": self.frame.charged(fit.candidate), "converged": fit.converged}
            )
        return pd.DataFrame(rows)

    def _notes(self, fit: Fit) -> list[str]:
        frame, model, notes = self.frame, self.frame.model, []
        if model.box_cox is None and not model.log and True not in frame.choices.box_cox:
            notes.append("y has zero or negative values, so no Box-Cox transform was tried.")
        rows = zip(
            frame.seasons.periods, fit.candidate.harmonics, frame.choices.harmonics, strict=True
        )
        for period, count, choices in rows:
            if not count and len(choices) > 1:
                notes.append(
                    f"AIC left out the season of period {period_name(period)}, so it is zero."
                )
        if 3 * (estimated := frame.estimated(fit.candidate)) > frame.count:
            notes.append(
                f"{estimated} numbers were estimated from {frame.count} values, so the forecast "
                "bands are too narrow. Those of method='nuts' allow for that."
            )
        if fit.position[ALPHA] <= 0 and "alpha" not in frame.parameters.fixed:
            notes.append(_RIGID_LEVEL)
        if self._largest_modulus(fit) > frame.radius * (1 + _DIFFERENCE):
            notes.append(
                "The parameters that were held make the filter less stable than estimates may: "
                f"its largest modulus is {self._largest_modulus(fit):.4f}."
            )
        live = frame.is_live(fit.candidate).ravel()
        if (live & ~frame.is_identified[: len(live)]).any():
            notes.append("Some part of a cycle is never observed. Its season is only extrapolated.")
        return notes

    def _inadmissible(self) -> Exception:
        if not self.frame.model.fixed:
            return FloatingPointError(
                "The likelihood is infinite or NaN at every start, so there is no result. Look for "
                "values many orders of magnitude beyond the rest, or narrow box_cox_bounds."
            )
        return InputError(
            f"fixed holds {dict(self.frame.model.fixed)}, which makes the filter unstable: no "
            f"eigenvalue may exceed {MOST_MODULUS}, or {MOST_GROWTH:g} when raised to the power "
            f"{len(self.frame.y)}. Hold other values, or fewer."
        )
