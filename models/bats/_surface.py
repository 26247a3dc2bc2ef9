"""The chosen candidate on one series, and its results in the data's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ...samplers._compiler import compiled
from ...series._periods import season_name
from ...series._transform import BoxCox
from .._likelihood import Smoothing, Surface
from ..base import Variable
from . import _moments
from ._frame import Frame, Units
from ._options import Candidate
from ._structure import LEAST_NOISE, POWER, lag_coefficients

_GAMMAS = ("gamma", "gamma1", "gamma2")
_PERSISTENT = 5  # the sum of an innovation's effects on the errors, from then on
_PASSES_PER_PRODUCT = 20  # a matrix product's multiplications are this much cheaper than a filter's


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
                {name: own * factor / sizes for name, own in effects.items()},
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
        paths = compiled(program, self.frame.structure, horizon, count)(
            np.uint32(seed), positions, self.data, first
        )
        undone = []
        for power, values in zip(positions[:, POWER], jax.device_get(paths), strict=True):
            factor, offset, transform = self.units.near_one(power, self.frame.model.log)
            undone.append(transform.inverse(values[:count] * factor + offset))
        return np.vstack(undone)

    def numpyro_model(self) -> None:
        from ._model import warped

        warped(self.frame, self.units)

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
