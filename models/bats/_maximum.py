"""Search, or keep earlier estimates, and report the chosen candidate in the data's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ...samplers._compiler import compiled, one_blas_thread
from ...series._errors import InputError
from ...series._periods import period_name, season_name
from ...series._transform import BoxCox
from .._given._option import Row, unit_rows, units
from .._likelihood import Maximum, Smoothing, Start, Surface
from ..base import Variable
from . import _moments
from ._frame import MOST_GROWTH, MOST_MODULUS, Frame, Units
from ._optimizer import Descents
from ._options import Candidate
from ._search import ENDING, Fit, Fits, Search
from ._structure import ALPHA, LEAST_NOISE, POWER, lag_coefficients

_GAMMAS = ("gamma", "gamma1", "gamma2")
_PERSISTENT = 5  # the sum of an innovation's effects on the errors, from then on
_PASSES_PER_PRODUCT = 20  # a matrix product's multiplications are this much cheaper than a filter's
# Parameters that are held may let the filter grow this much. The profile undoes the growth, at the
# cost of twice as many digits.
_MOST_HELD_GROWTH = 1e4
_DIFFERENCE = 1e-6
_CUT_SHORT = "To save time on a long series, the search ended while AIC was still falling."
_ON_ENDING = (
    f"To save time on a long series, its structure was chosen on the last {ENDING:,} rows. The "
    "harmonics were counted, and the parameters estimated, on all."
)
_DOUBTFUL_SEASON = (
    "The season may be noise: it wins only through a slightly unstable filter, and a constant one "
    "would lose to none. Compare with periods=()."
)
_RIGID_LEVEL = (
    "alpha is not above zero, so the level hardly moves and the bands hardly widen. If the level "
    "could wander, use method='nuts' or arma=False for long horizons."
)


@dataclass(frozen=True)
class BatsSurface(Surface):
    """A position is that of ``_structure``, and then the standardised noise's scale."""

    frame: Frame
    candidate: Candidate
    units: Units
    power: float  # that of the components' scale, which every draw shares

    @classmethod
    def bind(cls, frame: Frame, power: float) -> "BatsSurface":
        """The frame's largest candidate."""
        candidate = frame.choices.largest
        units, labels = frame.units[candidate.box_cox], frame.parameters.labels(candidate)
        coords = _coords(frame, candidate)
        return cls(
            length=len(frame.y),
            size=frame.lead + frame.size,
            variables=_variables(frame, labels, coords, *units.scale(power)),
            coords=coords,
            model=frame.model,
            data=frame.data(candidate),
            work=frame.work // _PASSES_PER_PRODUCT,
            free=len(frame.parameters.free(candidate)) + 1,
            transform=BoxCox(power) if candidate.box_cox else BoxCox.of(frame.model.log),
            frame=frame,
            candidate=candidate,
            units=units,
            power=power,
        )

    def estimates(self, position: np.ndarray) -> dict[str, float]:
        parameters = self.frame.parameters
        values = parameters.values(position[:-1])
        named = {label: values[place] for label, place in parameters.labels(self.candidate).items()}
        noise = position[-1] * self.units.scale(self.power)[0]
        return named | parameters.fixed | {"noise_scale": noise}

    def position(self, estimates: Mapping[str, float]) -> np.ndarray:
        noise = estimates["noise_scale"] / self.units.scale(self.power)[0]
        return np.append(self.frame.parameters.position(self.candidate, estimates), noise)

    def notes(self, position: np.ndarray) -> list[str]:
        if position[-1] < 100 * LEAST_NOISE:
            return ["y follows the trend and seasons exactly, so there is no noise to estimate."]
        ar, ma = lag_coefficients(position[self.frame.parameters.first_lag : -1].reshape(2, -1))
        if (1 + ma.sum()) / (1 - ar.sum()) > _PERSISTENT:
            return [
                "The ARMA errors last so long that they carry movements of the level. For a "
                "decomposition, add ar to the trend, or fit with arma=False."
            ]
        return []

    def smooth(self, position: np.ndarray) -> Smoothing:
        readouts, (factor, offset) = self._readouts(), self.units.scale(self.power)
        found = _moments.moments(self.frame, self.data, position, np.array([*readouts.values()]))
        has_level = np.array([weights[0] for weights in readouts.values()])
        has_x = np.array([weights[-1] > 0 for weights in readouts.values()])
        is_unknown = np.isnan(self.frame.regressors[0]).any(axis=1)[:, None] & has_x
        mean = np.where(is_unknown, np.nan, found.mean * factor + offset * has_level)
        (columns, sizes), covariance = self.frame.regressors, found.covariance * position[-1] ** 2
        effects = {"mean": found.coefficients, "sd": np.sqrt(np.diag(covariance))}
        return Smoothing(
            pd.DataFrame(mean, columns=list(readouts)),
            pd.DataFrame(found.variance * (position[-1] * factor) ** 2, columns=list(readouts)),
            found.errors / position[-1] / np.sqrt(found.inflation),
            pd.DataFrame(
                {name: effect * factor / sizes for name, effect in effects.items()},
                [f"coefficient[{name}]" for name in self.coords["regressor"]],
            ),
            (np.nan_to_num(columns), covariance * factor**2),
        )

    def ahead(self, position: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray, BoxCox]:
        found = _moments.moments(self.frame, self.data, position, self._readouts()["signal"][None])
        factor, offset, transform = self.units.near_one(self.power, self.frame.model.log)
        variance = (1 + found.variance[-horizon:, 0]) * (position[-1] * factor) ** 2
        return found.mean[-horizon:, 0] * factor + offset, variance, transform

    def record(self, key: Array, position: Array, data: Any) -> dict[str, Array]:
        frame, shared = self.frame, position.at[POWER].set(self.power)
        parts, regression, coefficients = _moments.draw_parts(frame, key, shared, data)
        ar, ma = lag_coefficients(position[frame.parameters.first_lag : -1].reshape(2, -1))
        labels = frame.parameters.labels(self.candidate)
        record = {label: position[place] for label, place in labels.items()} | {
            "trend": parts[:, 0],
            "seasonal": parts[:, 1:-2].T,
            "ar": parts[:, -2],
            "regression": regression,
            "coefficient": coefficients,
            "noise_scale": position[-1],
            "ar_coefficient": ar[: self.candidate.p],
            "ma_coefficient": ma[: self.candidate.q],
        }
        for name in _GAMMAS:
            record[name] = jnp.array([record[k] for k in labels if k.startswith(f"{name}[")])
        return {name: record[name] for name in self.variables}

    def draw_ahead(self, seed: int, positions: np.ndarray, horizon: int, count: int) -> np.ndarray:
        first, program = self.length - self.frame.lead - horizon, _moments.draw_ahead
        draw = compiled(program, self.frame.structure, horizon, count)
        paths = draw(np.uint32(seed), positions, self.data, first)
        undone = []
        for power, values in zip(positions[:, POWER], jax.device_get(paths), strict=True):
            factor, offset, transform = self.units.near_one(power, self.frame.model.log)
            undone.append(transform.inverse(values[:count] * factor + offset))
        return np.vstack(undone)

    def numpyro_model(self) -> None:
        from ._model import warped

        warped(self.frame, self.units)

    def prior_rows(self) -> dict[str, Row]:
        from ._model import prior_rows

        center, scale = units(self.model.priors, self.units.center, self.units.spread)
        return prior_rows(self.frame, scale) | unit_rows(center=center, scale=scale)

    @property
    def columns(self) -> np.ndarray:
        return self.frame.columns

    def less(self, is_known: np.ndarray, effect: Any) -> "BatsSurface":
        return replace(self, data=self.frame.less(self.data, is_known, effect / self.units.spread))

    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        from ._model import sites_near

        return sites_near(self.frame, position)

    def named_sites(self, estimates: Mapping[str, float]) -> dict[str, Any]:
        position = self.position(estimates)
        sites = {site: position[places] for site, places in self.frame.site_places.items()}
        return sites | {"noise_scale": position[-1] * self.units.spread}

    def from_sites(self, sites: Mapping[str, Array]) -> Array:
        from ._model import position_at

        return position_at(self.frame, sites)

    def _readouts(self) -> dict[str, np.ndarray]:
        seasons = [season_name(period) for period in self.coords["period"]]
        names = ["trend", *seasons, "ar", "regression"]
        readouts = dict(zip(names, np.eye(len(names)), strict=True))
        seasonal = sum((readouts[name] for name in seasons), np.zeros(len(names)))
        totals = {
            "seasonal": seasonal,
            "trend_and_seasonal": readouts["trend"] + seasonal,
            "signal": np.ones(len(names)),
        }
        return {k: readouts[k] for k in names if k in (*seasons, *self.variables)} | totals


def _coords(frame: Frame, candidate: Candidate) -> dict[str, np.ndarray]:
    periods, has_season = np.array(frame.seasons.periods, float), np.array(candidate.harmonics) > 0
    return {
        "period": periods,
        "changing_period": periods[has_season],
        "turning_period": periods[has_season & (periods > 2)],  # A period of 2 has no second state.
        "lag": np.arange(1, candidate.p + 1),
        "ma_lag": np.arange(1, candidate.q + 1),
        "regressor": np.array([] if frame.x is None else list(frame.x)),
    }


def _variables(
    frame: Frame, labels: Mapping[str, int], coords: Mapping[str, Any], factor: float, offset: float
) -> dict[str, Variable]:
    unknown = np.where(np.isnan(frame.regressors[0]).any(axis=1), np.nan, 0.0)
    dims = dict.fromkeys(_GAMMAS, ("changing_period",))
    dims |= {"ar_coefficient": ("lag",), "ma_coefficient": ("ma_lag",)}
    if len(coords["turning_period"]) < len(coords["changing_period"]):
        dims["gamma2"] = ("turning_period",)
    names = [label.split("[")[0] for label in labels]
    variables = {"trend": Variable(("time",), factor, offset)}
    if frame.seasons.periods:
        variables["seasonal"] = Variable(("period", "time"), factor)
    if len(coords["lag"]) or len(coords["ma_lag"]):
        variables["ar"] = Variable(("time",), factor)
    if frame.x is not None:
        variables["regression"] = Variable(("time",), factor, unknown)
        variables["coefficient"] = Variable(("regressor",), factor)
    variables |= {name: Variable(dims.get(name, ())) for name in names}
    return variables | {"noise_scale": Variable((), factor)}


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
        if best is None and earlier is not None and start is not None and earlier.is_near:
            fits.fit([(only, start)])
            best = fits.found.get(only)
        search = Search(fits)
        if best is None and (chosen := search.from_ending()):
            best = Search(chosen).polished(chosen.ranked()[0])
            return Proposals(chosen.frame)._reported(chosen, best, None, [_ON_ENDING])
        best = best or search.run(start)
        if best is None:
            raise self._inadmissible()
        notes = [_CUT_SHORT] * search.was_cut_short + [_DOUBTFUL_SEASON] * search.doubts_season(
            best
        )
        return self._reported(fits, best, earlier if is_kept else None, notes)._replace(
            alerts=alerts
        )

    def _reported(self, fits: Fits, best: Fit, earlier: Start | None, notes: list[str]) -> Maximum:
        """With ``earlier``, the parameters were held at its estimates."""
        frame = self.frame
        surface = BatsSurface.bind(frame.narrowed(best.candidate), float(best.position[POWER]))
        position = np.append(best.position, self._noise(best))
        estimates = pd.Series(surface.estimates(position)).to_frame("mean")
        if earlier is not None:
            noise = {"noise_scale": estimates["mean"].iloc[-1]}
            estimates["mean"] = dict(earlier.estimates["mean"]) | noise
            estimates["sd"], converged = earlier.estimates["sd"], earlier.converged
        else:
            estimates["sd"], converged = self._standard_errors(best), best.converged
        freedom = frame.count - frame.estimated(best.candidate)
        estimates.loc["noise_scale", "sd"] = estimates["mean"].iloc[-1] / np.sqrt(2 * freedom)
        figures, table, notes = self._figures(best), self._table(fits), self._notes(best) + notes
        return Maximum(surface, position, estimates, converged, figures, table, notes)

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
        chosen = fit.candidate.harmonics
        rows = zip(frame.seasons.periods, chosen, frame.choices.harmonics, strict=True)
        for period, count, choices in rows:
            if not count and len(choices) > 1:
                notes.append(f"AIC left out the period {period_name(period)}, so it is zero.")
        if 3 * (estimated := frame.estimated(fit.candidate)) > frame.count:
            notes.append(
                f"{estimated} numbers were estimated from {frame.count} values, so the exact "
                "forecast bands are too narrow. Those of method='nuts' allow for that in full."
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
